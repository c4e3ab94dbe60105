"""The weights that restore the preserved groups under a plan."""

from dataclasses import dataclass

import numpy as np

from rsrepair_sql.algorithms.raking import Margin, effective_rows, rake
from rsrepair_sql.arrays import Floats, Ints, float_sum_by
from rsrepair_sql.steps.detecting.groups import Grouping, Groups
from rsrepair_sql.steps.partitioning.partition import Partition


@dataclass(frozen=True, eq=False, kw_only=True)
class Factors:
    """A row's weight is its --weight, or 1, times the factor of its combination of groups."""

    by_combination: Floats
    effective_rows: float
    # Of the kept rows' weights.
    total: float
    smallest: float
    largest: float


def margins_of(groups: Groups, totals: Floats) -> dict[Grouping, Margin]:
    """From each combination's total in the input, that of each preserved group with a floor."""
    margins: dict[Grouping, Margin] = {}
    sums = {g: float_sum_by(g.of_combination, totals, len(g.values)) for g in groups.groupings}
    for demand in groups.demands:
        if demand.from_preserve:
            grouping = demand.grouping
            if grouping not in margins:
                margins[grouping] = Margin(grouping.of_combination, np.zeros(len(grouping.values)))
            margins[grouping].targets[demand.value] = sums[grouping][demand.value]
    return margins


def factors_for(parts: Partition, kept: Ints) -> Factors | None:
    """None if no weights on these rows of each class restore every margin."""
    margins = margins_of(parts.findings.groups, weight_totals(parts, parts.rows))
    if (factors := rake(weight_totals(parts, kept), list(margins.values()))) is None:
        return None
    weights = parts.weights.given * factors[parts.combinations]
    used = weights[kept > 0] if kept.any() else np.zeros(1)
    return Factors(
        by_combination=factors,
        effective_rows=effective_rows(weights, kept),
        total=float(weights @ kept),
        smallest=float(used.min()),
        largest=float(used.max()),
    )


def weight_totals(parts: Partition, rows: Ints) -> Floats:
    """The weight of these rows of each class, by combination."""
    combinations = len(parts.findings.groups.rows)
    return float_sum_by(parts.combinations, rows * parts.weights.given, combinations)
