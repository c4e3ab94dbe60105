"""A repair's flow: each removed row counts for the first rule, as written, that it breaks.

All rules are solved at once, so this order changes no row's fate. `removed_by` has a fixed order
instead: conditions, unique keys, dependencies.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Ints, max_per_id, sum_by
from rsrepair_sql.engines.templates import Relation, call, named, select
from rsrepair_sql.report.parts.figures import GroupLoss
from rsrepair_sql.report.parts.flow import INPUT, FlowStep
from rsrepair_sql.steps.comparing.groups import GroupBySteps, count_by_step
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.eligibility import first_unmet, ineligible_alone
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.selecting.class_rows import classified, spread_to_patterns
from rsrepair_sql.steps.selecting.drawing import Selection


def flow_of(job: Job, parts: Partition, selection: Selection) -> tuple[FlowStep, ...]:
    """The input, each --eligible, each rule, and the shares."""
    rules, labels = parts.findings.removing_rules, selection.reasons.labels
    order = sorted(range(len(rules)), key=lambda number: rules[number].position)
    order += range(len(rules), len(labels))
    eligible = [condition.label for condition in job.rules.eligible]
    # The step of each reason. Step 0 is the input.
    steps = np.argsort(order) + 1 + len(eligible)
    of_class = steps[selection.reasons.of_class]
    for choices in parts.choices:
        is_beaten = choices.beaten_by(selection.plan.kept > 0)
        of_class = np.minimum(
            of_class, np.where(is_beaten, steps[labels.index(choices.label)], steps.max())
        )
    # A class knows only the first rule that bars it, which may not be the first that was written.
    overtaking = [n for n in order if n < len(rules) and (steps[:n] > steps[n]).any()]
    lost = _lost_by_step(job, parts, selection, of_class, {n: int(steps[n]) for n in overtaking})
    if lost is None:
        totals, groups = _from_classes(parts, selection, of_class)
    else:
        totals, groups = count_by_step(job, [*input_and_ineligible(job), lost])
    names = [INPUT, *eligible, *(labels[number] for number in order)]
    if not (job.rules.groupings or totals[len(names) - 1]):  # no heuristic removed a row
        names.pop()
    if (
        job.rules.given.unit is not None
    ):  # under conflicts, the units that a rule takes need a search
        return steps_of(job, names, totals, groups, alone=())
    alone = _alone(job, parts)
    return steps_of(
        job,
        names,
        totals,
        groups,
        alone=[None, *ineligible_alone(job), *(alone[n] for n in order if n < len(rules))],
    )


def input_and_ineligible(job: Job) -> list[tuple[Relation, exp.Expr]]:
    """For `count_by_step`: all rows as step 0, and from 1 the rows that each --eligible takes."""
    parts: list[tuple[Relation, exp.Expr]] = [(job.whole_table.rows, exp.convert(0))]
    if job.rules.eligible:
        number = first_unmet(job.rules.eligible)
        outside = select(job.whole_table.rows, exp.Star()).where(number >= 0, copy=False)
        parts.append((outside, number + 1))
    return parts


def steps_of(
    job: Job,
    names: Sequence[str],
    totals: Counter[int],
    groups: Sequence[GroupBySteps],
    *,
    alone: Sequence[int | None],
) -> tuple[FlowStep, ...]:
    """The flow from counts that have the input as step 0, and what each later step removes."""
    faults = {c.label: c.fault for c in (*job.rules.eligible, *job.rules.row_rules.conditions)}

    def left(rows: Counter[int], step: int) -> int:
        """The starting rows less those removed up to and including this step."""
        return rows[0] - sum(removed for own, removed in rows.items() if 0 < own <= step)

    return tuple(
        FlowStep(
            step=name,
            rows=left(totals, n),
            removed=totals[n] if n else 0,
            groups=tuple(
                GroupLoss(
                    column=g.column,
                    value=g.value,
                    rows=left(g.rows, n),
                    removed=g.rows[n] if n else 0,
                )
                for g in groups
            ),
            alone=alone[n] if n < len(alone) else None,
            _fault=faults.get(name),
        )
        for n, name in enumerate(names)
    )


def _lost_by_step(
    job: Job, parts: Partition, selection: Selection, of_class: Ints, overtaking: dict[int, int]
) -> tuple[Relation, exp.Expr] | None:
    """The removed rows and SQL for their step, or None if the classes tell all that is asked.

    `overtaking` has the step of each rule, by its number, that must be tested on the rows.
    """
    rules, verdicts, tests = parts.findings.removing_rules, selection.verdicts, []
    step = exp.column("step")
    query = exp.select("r.*")
    for number, own_step in overtaking.items() if parts.barred.any() else ():
        if is_broken := rules[number].broken_beside(verdicts.rows(kept=True), query, f"k{number}"):
            tests.append(exp.If(this=is_broken, true=call("least", step, own_step)))
    if not (tests or job.rules.by or job.rules.eligible):
        return None
    patterns = spread_to_patterns(job, parts, selection.plan.kept < parts.rows, step=of_class)
    rows = classified(job, parts, verdicts.rows(kept=False), patterns, ["step"])
    query.from_(rows.subquery("r", copy=False), copy=False)
    query.select(
        *named({"first_step": exp.Case(ifs=tests, default=step) if tests else step}), copy=False
    )
    return query, exp.column("first_step")


def _from_classes(
    parts: Partition, selection: Selection, of_class: Ints
) -> tuple[Counter[int], list[GroupBySteps]]:
    """As `count_by_step`, with no query."""
    groups, lost = parts.findings.groups, parts.rows - selection.plan.kept
    by_step = {0: groups.rows}
    for step in np.flatnonzero(np.bincount(of_class[lost > 0])).tolist():
        by_step[step] = parts.by_combination(lost * (of_class == step))
    by_value = {step: groups.by_value(rows) for step, rows in by_step.items()}
    return Counter({step: int(rows.sum()) for step, rows in by_step.items()}), [
        GroupBySteps(
            column=group.column,
            value=group.value,
            rows=Counter({step: rows[place] for step, rows in by_value.items()}),
        )
        for place, group in enumerate(groups.counts())
    ]


def _alone(job: Job, parts: Partition) -> list[int]:
    """The rows that each rule would take by itself. For a sole row rule, the classes tell that."""
    rules = parts.findings.removing_rules
    if len(job.rules.row_rules.labels) != 1:
        return [rule.min_removals() for rule in rules]
    removals = int(parts.rows[parts.barred].sum())
    for choices in parts.other_choices:
        rows = sum_by(choices.options + 1, parts.rows, len(choices.option_keys) + 1)[1:]
        removals += int(rows.sum() - max_per_id(choices.option_keys, rows).sum())
    return [removals, *(rule.min_removals() for rule in rules[1:])]
