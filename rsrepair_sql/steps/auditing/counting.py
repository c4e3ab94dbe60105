"""The flow of an audit: the rows and groups of each stage, and with --id what became of rows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, fill, named, select, union_all
from rsrepair_sql.report.parts.figures import GroupLoss
from rsrepair_sql.report.parts.flow import INPUT, FlowStep
from rsrepair_sql.steps.comparing.groups import count_by_step
from rsrepair_sql.steps.explaining.flow import input_and_ineligible, steps_of
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.eligibility import ineligible_alone


@dataclass(frozen=True, kw_only=True)
class LaterStage:
    name: str
    # Its eligible rows, in the columns of the first stage, of which it lacks these.
    rows: Relation
    lacking: set[int]


def flow_through(job: Job, stages: Sequence[LaterStage]) -> tuple[FlowStep, ...]:
    """The input, each --eligible, and each stage. A stage removes what it has fewer of."""
    job.progress("Counting the stages")
    names = [INPUT, *(condition.label for condition in job.rules.eligible)]
    later = [(stage.rows, exp.convert(-n)) for n, stage in enumerate(stages, start=1)]
    totals, groups = count_by_step(job, [*input_and_ineligible(job), *later])
    flow = list(steps_of(job, names, totals, groups, alone=[None, *ineligible_alone(job)]))
    earlier = LaterStage(name=INPUT, rows=job.table.rows, lacking=set())
    for n, stage in enumerate(stages, start=1):
        step = _next_step(flow[-1], stage.name, totals[-n], [group.rows for group in groups], -n)
        flow.append(_by_id(job, earlier, stage, step) if job.rules.id else step)
        earlier = stage
    return tuple(flow)


def _next_step(
    before: FlowStep, name: str, rows: int, groups: Sequence[Counter[int]], step: int
) -> FlowStep:
    losses = [
        GroupLoss(
            column=group.column,
            value=group.value,
            rows=counts[step],
            removed=max(group.rows - counts[step], 0),
        )
        for group, counts in zip(before.groups, groups, strict=True)
    ]
    return FlowStep(step=name, rows=rows, removed=max(before.rows - rows, 0), groups=tuple(losses))


def _by_id(job: Job, earlier: LaterStage, later: LaterStage, step: FlowStep) -> FlowStep:
    """The step with its rows removed, added and changed, in the columns that both stages have."""
    assert job.rules.id
    table, lacking = job.table, earlier.lacking | later.lacking
    shared = [i for i in range(len(table.names)) if i not in lacking and table.plain_columns([i])]
    items = {
        "id": job.rules.id.sql,
        "content": job.engine.row_hash([job.rules.columns[i].value for i in shared]),
    }
    both = [
        select(stage.rows, *named({**items, "is_later": exp.convert(n)}))
        for n, stage in enumerate((earlier, later))
    ]
    (counts,) = job.engine.fetch(fill("changed_ids", stages=union_all(both)))
    removed, added, changed = (int(count or 0) for count in counts)
    return replace(step, removed=removed, added=added, changed=changed)


def rows_whose_id_stays(job: Job, last: LaterStage) -> exp.Select:
    """The rows of the first stage, as they were there, whose id the last stage has."""
    assert job.rules.id
    ids = select(last.rows, *named({"kept_id": job.rules.id.sql})).distinct()
    is_own = exp.NullSafeEQ(this=exp.paren(job.rules.id.sql), expression=exp.column("kept_id"))
    return select(job.table.rows).select("r.*").join(ids.subquery("k"), on=is_own)
