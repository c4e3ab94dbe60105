"""The rows that weights cannot do without.

Every preserved group needs a row. With two preserved columns, a combination may need one too: if
only Asian women and white men are left, then Asians and women weigh the same, whatever the weights.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from rsrepair_sql.arrays import size_of, sum_by
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.parts.wording import named_value
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.groups import Demand, Grouping
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.reweighting.factors import factors_for
from rsrepair_sql.steps.solving.planner import Planner

# Each costs a search.
_MOST_COMBINATIONS = 8


def one_row_of(parts: Partition, grouping: Grouping, value: int) -> Demand:
    """A floor that asks for exactly one row, at any total up to the table's size."""
    return Demand(
        rule=f"a row of {named_value(grouping.label, grouping.text(value))} for"
        f" {Setting('--reweight')}",
        grouping=grouping,
        value=value,
        share=Fraction(1, parts.findings.rows),
    )


def with_needed_combinations(
    parts: Partition,
    planner: Planner,
    demands: list[Demand],
    best: Plan,
    other: Plan | None,
    deadline: float,
) -> Plan:
    """For a `best` plan that has no weights: the largest plan found that has, or else `best`.

    The lost combinations get a row each, the largest first. `other` is a valid plan that may do.
    """
    groups = parts.findings.groups
    size = size_of(groups.merged)
    combinations = Grouping("combination", (), [(str(n),) for n in range(size)], groups.merged)
    sizes, plan, tried = sum_by(groups.merged, groups.rows, size), best, set[int]()
    while len(tried) < _MOST_COMBINATIONS and not factors_for(parts, plan.kept):
        left = combinations.totals(parts.by_combination(plan.kept))
        if not (lost := set(np.flatnonzero(left == 0).tolist()) - tried):
            break
        tried.add(largest := max(sorted(lost), key=lambda one: sizes[one]))
        more = [*demands, one_row_of(parts, combinations, largest)]
        if (found := planner.trial(more, None, deadline)) and found.kept.any():
            plan, demands = found, more
    usable = [one for one in (plan, other) if one and factors_for(parts, one.kept)]
    if not usable:
        return best
    return replace(
        max(usable, key=lambda one: one.value), bound=best.bound, gave_way_to_weights=True
    )
