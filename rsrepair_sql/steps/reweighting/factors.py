"""The weights that restore the preserved groups under a plan."""

from dataclasses import dataclass

import numpy as np

from rsrepair_sql.algorithms.raking import Margin, effective_rows, rake
from rsrepair_sql.arrays import Floats, Ints, factorize, float_sum_by
from rsrepair_sql.errors import NoRepairError, plural
from rsrepair_sql.report.wording import named_value
from rsrepair_sql.spelling import Setting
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
        if demand.kind == "rounded":
            grouping = demand.grouping
            if grouping not in margins:
                margins[grouping] = Margin(grouping.of_combination, np.zeros(len(grouping.values)))
            margins[grouping].targets[demand.value] = sums[grouping][demand.value]
    return margins


def factors_for(parts: Partition, kept: Ints) -> Factors | None:
    """None if no weights on these rows of each class restore every margin."""
    margins = margins_of(parts.findings.groups, _totals(parts, parts.rows))
    if (factors := rake(_totals(parts, kept), list(margins.values()))) is None:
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


def _totals(parts: Partition, rows: Ints) -> Floats:
    combinations = len(parts.findings.groups.rows)
    return float_sum_by(parts.combinations, rows * parts.weights.given, combinations)


def no_weights(parts: Partition, kept: Ints) -> NoRepairError:
    """The error for a plan that has no factors. It names the largest combination that is gone."""
    groups, before, after = parts.findings.groups, _totals(parts, parts.rows), _totals(parts, kept)
    margins = margins_of(groups, before)
    for grouping, margin in margins.items():
        left = float_sum_by(margin.groups, after, len(margin.targets))
        if (lost := np.flatnonzero((margin.targets > 0) & (left <= 0))).size:
            name = named_value(grouping.label, grouping.text(int(lost[0])))
            what = "row with a weight above 0" if parts.problem.weighted else "row"
            return NoRepairError(
                f"No weights can restore {name}, since the repair keeps no such {what}. Keep one"
                f" with {Setting('--protect')}, or give up the group with {Setting('--exempt')}."
            )
    cells = factorize(*(grouping.of_combination for grouping in margins))
    is_gone = (np.bincount(cells, after) <= 0)[cells]
    labels = " and ".join(grouping.label for grouping in margins)
    if not is_gone.any():
        return NoRepairError(
            f"No weights were found that restore {labels} together. Preserve fewer columns, or"
            f" lower {Setting('--tolerance')}."
        )
    example = int(np.argmax(np.bincount(cells, before)[cells] * is_gone))
    name = " and ".join(named_value(g.label, g.text(g.of_combination[example])) for g in margins)
    rows = plural(int(groups.rows[cells == cells[example]].sum()), "row")
    return NoRepairError(
        f"No weights restore {labels} together, since the repair keeps nothing of {name} ({rows})."
        " Preserve fewer columns, or spare those rows from the rule that removes them."
    )
