"""The weights that give the preserved groups their totals back, or those of the target."""

import math
from dataclasses import dataclass

import numpy as np

from rsrepair_sql.algorithms.capped_raking import CappedRaking
from rsrepair_sql.algorithms.raking import Margin, effective_rows, rake
from rsrepair_sql.arrays import Floats, Ints, float_sum_by
from rsrepair_sql.steps.detecting.groups import Grouping, Groups
from rsrepair_sql.steps.partitioning.partition import Partition


@dataclass(frozen=True, eq=False, kw_only=True)
class Factors:
    """A row's weight is its --weight, or 1, times the factor of its combination, up to `cap`."""

    by_combination: Floats
    cap: float
    effective_rows: float
    # Of the kept rows' weights.
    totals: Floats
    smallest: float
    largest: float
    capped_rows: int

    @property
    def total(self) -> float:
        """The sum of the kept rows' weights."""
        return float(self.totals.sum())


def wanted_total(groups: Groups, totals: Floats) -> float:
    """What all weights should add up to, given each combination's total in the input."""
    return groups.population or float(totals.sum())


def margins_of(groups: Groups, totals: Floats) -> dict[Grouping, Margin]:
    """From each combination's total in the input, what each preserved group with a floor needs."""
    margins: dict[Grouping, Margin] = {}
    sums = {g: float_sum_by(g.of_combination, totals, len(g.values)) for g in groups.groupings}
    for grouping in groups.groupings:
        if shares := groups.target_shares.get(grouping.terms):
            sums[grouping] = np.array(shares, float) * wanted_total(groups, totals)
    for demand in groups.demands:
        if demand.from_preserve:
            grouping = demand.grouping
            if grouping not in margins:
                margins[grouping] = Margin(grouping.of_combination, np.zeros(len(grouping.values)))
            margins[grouping].targets[demand.value] = sums[grouping][demand.value]
    return margins


def factors_for(parts: Partition, kept: Ints, max_weight: float | None = None) -> Factors | None:
    """None if no weights on these rows of each class meet every margin, and any --max-weight."""
    margins, scale = _margins_and_scale(parts)
    if (factors := rake(scale * weight_totals(parts, kept), margins)) is None:
        return None
    plain = _described(parts, kept, scale * factors, cap=math.inf)
    if max_weight is None or plain.largest * kept.sum() <= max_weight * plain.total:
        return plain
    found = _capped_raking(parts, kept, plain).solve(max_weight) if margins else None
    return found and _described(parts, kept, scale * found[0], cap=found[1])


def smallest_max_weight(parts: Partition, kept: Ints, plain: Factors, too_low: float) -> float:
    """The least --max-weight under which these rows have weights. `plain` are those without one."""
    enough = plain.largest * int(kept.sum()) / plain.total
    if not _margins_and_scale(parts)[0]:
        return math.ceil(100 * enough) / 100
    return _capped_raking(parts, kept, plain).smallest_cap(too_low, enough)


def _margins_and_scale(parts: Partition) -> tuple[list[Margin], float]:
    """The scale takes the input's weights to the target's total, before any group's factor."""
    groups, before = parts.findings.groups, weight_totals(parts, parts.rows)
    scale = wanted_total(groups, before) / before.sum() if before.any() else 1
    return list(margins_of(groups, before).values()), float(scale)


def _capped_raking(parts: Partition, kept: Ints, plain: Factors) -> CappedRaking:
    """Set up the fitting of capped weights to the groups' totals."""
    margins, scale = _margins_and_scale(parts)
    return CappedRaking(scale * parts.weights.given, kept, parts.combinations, margins, plain.total)


def _described(parts: Partition, kept: Ints, factors: Floats, *, cap: float) -> Factors:
    """Bundle factors with their capped weights' range, totals and effective rows."""
    uncapped = parts.weights.given * factors[parts.combinations]
    weights = np.minimum(uncapped, cap)
    used = weights[kept > 0] if kept.any() else np.zeros(1)
    return Factors(
        by_combination=factors,
        cap=cap,
        effective_rows=effective_rows(weights, kept),
        totals=float_sum_by(parts.combinations, weights * kept, len(factors)),
        smallest=float(used.min()),
        largest=float(used.max()),
        capped_rows=int(kept[uncapped > cap].sum()),
    )


def weight_totals(parts: Partition, rows: Ints) -> Floats:
    """The weight of these rows of each class, by combination."""
    combinations = len(parts.findings.groups.rows)
    return float_sum_by(parts.combinations, rows * parts.weights.given, combinations)
