"""The flow of an audit: the rows and groups of each stage, and with --id what became of rows."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from sqlglot import exp

from rsrepair_sql.report.parts.flow import INPUT, FlowStep
from rsrepair_sql.steps.auditing.aligning import AlignedStage
from rsrepair_sql.steps.auditing.ids import count_changes, rows_by_fate
from rsrepair_sql.steps.comparing.groups import count_by_step
from rsrepair_sql.steps.explaining.flow import input_and_ineligible, steps_of
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.eligibility import ineligible_alone


def flow_through(job: Job, stages: Sequence[AlignedStage]) -> tuple[FlowStep, ...]:
    """The input, each --eligible, and each later stage. `stages` have only their eligible rows.

    Without --id, a stage removes what it has fewer of.
    """
    job.progress("Counting the stages")
    names = [INPUT, *(condition.label for condition in job.rules.eligible)]
    # The later stages are counted as the steps -1, -2, ...
    later = [(stage.rows, exp.convert(-n)) for n, stage in enumerate(stages) if n]
    totals, groups = count_by_step(job, [*input_and_ineligible(job), *later])
    flow = list(steps_of(job, names, totals, groups, alone=[None, *ineligible_alone(job)]))
    for n, (earlier, stage) in enumerate(pairwise(stages), start=1):
        before = flow[-1]
        step = FlowStep(
            step=stage.name,
            rows=totals[-n],
            removed=max(before.rows - totals[-n], 0),
            groups=tuple(
                replace(was, rows=now.rows[-n], removed=max(was.rows - now.rows[-n], 0))
                for was, now in zip(before.groups, groups, strict=True)
            ),
        )
        flow.append(_by_id(job, earlier, stage, step) if job.rules.id else step)
    return tuple(flow)


def _by_id(job: Job, earlier: AlignedStage, later: AlignedStage, step: FlowStep) -> FlowStep:
    """The step with its rows added and changed, and as removed only those whose ids are gone."""
    changes = count_changes(job, earlier, later)
    step = replace(step, removed=changes.removed, added=changes.added, changed=changes.changed)
    if not (step.groups and (changes.added or changes.changed)):
        return step
    gone = rows_by_fate(job, earlier.rows, later.rows, stay=False)
    _, groups = count_by_step(job, [(gone, exp.convert(0))])
    removed = {(group.column, group.value): group.rows[0] for group in groups}
    return replace(
        step,
        groups=tuple(replace(g, removed=removed.get((g.column, g.value), 0)) for g in step.groups),
    )
