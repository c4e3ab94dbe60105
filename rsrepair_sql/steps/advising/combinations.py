"""Noticing when the shares force a combination of groups to be emptied or far out of proportion.

The spread has done what it can, so whatever is left is the shares' doing. A combination is set
against what it would have if the input were scaled to the repair's margins.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from rsrepair_sql.algorithms.raking import Margin, rake
from rsrepair_sql.arrays import Floats, Ints, float_sum_by
from rsrepair_sql.errors import plural
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.parts.decisions import Concern
from rsrepair_sql.report.parts.wording import named_value
from rsrepair_sql.spelling import as_typed
from rsrepair_sql.steps.advising.tolerance import at_tolerance, tolerance_flag
from rsrepair_sql.steps.advising.trials import LEAST_GAIN, Kept, Trials
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.reweighting.factors import factors_for
from rsrepair_sql.steps.reweighting.tolerance import lowest_percent

# A combination is far out of proportion at half or twice its due, if that is so many rows off.
_TIMES, _FEWEST_ROWS = 2, 10
_PERCENTS = (5, 10, 20, 50)
# Each costs a search.
_MOST_SHARES_TRIED = 4


@dataclass(frozen=True, kw_only=True)
class _Distortion:
    """The distorted combinations, worst first, and every combination's rows."""

    worst: Ints
    live: Ints
    kept: Ints
    due: Floats


def distorted_combination(trials: Trials, plan: Plan) -> Concern | None:
    """A concern if the shares empty a combination of groups, or leave it far from its due."""
    if not (found := _distortion(trials, plan, trials.planner.demands)):
        return None
    worst, groups = int(found.worst[0]), trials.groups
    # An intersection names its columns' values, too.
    named = [
        g for g in groups.groupings if not any({*g.terms} < {*o.terms} for o in groups.groupings)
    ]
    name = " and ".join(named_value(g.label, g.text(g.of_combination[worst])) for g in named)
    live, kept = plural(int(found.live[worst]), f"sound {trials.job.noun}"), int(found.kept[worst])
    if kept:
        message = (
            f"To hold the shares, {name} keeps {kept:,} of its {live}, where"
            f" {found.due[worst]:,.0f} would be in proportion."
        )
    else:
        message = f"To hold the shares, {name} loses all of its {live}."
    if others := len(found.worst) - 1:
        message += f" They also distort {plural(others, 'more combination')}."
    rows = round(float(abs(found.kept - found.due)[found.worst].sum()))
    if (remedy := _tolerance_that_avoids(trials, plan)) and trials.allows(remedy[1]):
        flags = trials.under_auto(tolerance_flag(remedy[0]))
        message += f" {as_typed(flags)} avoids that, and {trials.keeps(remedy[1])}."
        return trials.concern("distorted_combination", rows, message, flags, remedy[1].rows)
    if rule := _share_to_drop(trials, plan, worst):
        message += f" Dropping {rule} avoids that, and loosening it may."
    else:
        message += " Only fewer or looser shares can avoid that."
    return trials.concern("distorted_combination", rows, message)


def _distortion(trials: Trials, plan: Plan, demands: Sequence[Demand]) -> _Distortion | None:
    """The combinations that this plan empties or leaves far from their due, or None."""
    parts, groups = trials.parts, trials.groups
    live, kept = parts.by_combination(parts.rows * plan.alive), parts.by_combination(plan.kept)
    if not kept.any() or (kept == live).all():
        return None
    due = _due(trials, kept, demands)
    is_emptied = (kept == 0) & (live >= LEAST_GAIN)
    for demand in demands:
        if demand.is_ceiling and not demand.limit:  # the user asked for that
            is_emptied &= demand.grouping.of_combination != demand.value
    # Rows that a rule took are not the shares' doing. With --weight, the weights choose.
    reach = np.minimum(due, live)
    is_far = (_TIMES * kept < reach) & (reach - kept >= _FEWEST_ROWS)
    is_far |= (kept > _TIMES * due) & (kept - due >= _FEWEST_ROWS)
    is_far &= len(groups.groupings) > 1 and not parts.problem.weighted
    worst = np.flatnonzero(is_emptied | is_far)
    worst = worst[np.lexsort((-abs(kept - due)[worst], -(live * is_emptied)[worst]))]
    return _Distortion(worst=worst, live=live, kept=kept, due=due) if len(worst) else None


def _due(trials: Trials, kept: Ints, demands: Sequence[Demand]) -> Floats:
    """The input, scaled to the repair's total and to its rows of each group that has a share."""
    groups = trials.groups
    margins = [Margin(np.zeros_like(kept), np.array([float(kept.sum())]))]
    for grouping in groups.groupings:
        named = [demand.value for demand in demands if demand.grouping is grouping]
        sets = np.where(np.isin(grouping.of_combination, named), grouping.of_combination + 1, 0)
        margins.append(Margin(sets, float_sum_by(sets, kept, 0)))
    is_open = np.all([(margin.targets > 0)[margin.groups] for margin in margins], axis=0)
    factors = rake(groups.rows * is_open * 1.0, margins)
    in_proportion = groups.rows * (kept.sum() / groups.rows.sum())
    return np.where(is_open, kept if factors is None else groups.rows * factors, in_proportion)


def _tolerance_that_avoids(trials: Trials, plan: Plan) -> tuple[Fraction, Kept] | None:
    """The lowest tolerance tried under which no combination is distorted, and what it keeps."""
    parts, live = trials.parts, trials.parts.rows * plan.alive
    if not trials.job.rules.preserve_terms:
        return None
    keeps_all = lowest_percent(parts, live)
    for percent in _PERCENTS:
        tolerance = Fraction(percent, 100)
        is_between = trials.job.rules.given.tolerance < tolerance and percent < (keeps_all or 100)
        if is_between and (better := _undistorted(trials, plan, at_tolerance(trials, tolerance))):
            return tolerance, Kept(better.value, int(better.kept.sum()))
    if keeps_all is None or not _can_be_written(trials, live):
        return None
    return Fraction(keeps_all, 100), Kept(int(live @ parts.weights.whole), int(live.sum()))


def _share_to_drop(trials: Trials, plan: Plan, combination: int) -> str | None:
    """Find a share rule whose dropping ends the distortion, or None."""
    job, demands = trials.job, trials.planner.demands
    # --reweight cannot do without a --preserve.
    is_needed = job.rules.given.reweight is not None and len(job.rules.preserve_terms) == 1
    optional = [demand for demand in demands if not (is_needed and demand.from_preserve)]
    own_first = sorted(optional, key=lambda d: d.grouping.of_combination[combination] != d.value)
    for rule in list(dict.fromkeys(demand.rule for demand in own_first))[:_MOST_SHARES_TRIED]:
        if _undistorted(trials, plan, [demand for demand in demands if demand.rule != rule]):
            return rule
    return None


def _undistorted(trials: Trials, plan: Plan, demands: Sequence[Demand]) -> Plan | None:
    """A plan under these looser demands, if there is time to find one and it distorts nothing."""
    found = trials.planner.trial(demands, plan, trials.deadline) if trials.has_time else None
    if not found or _distortion(trials, found, demands):
        return None
    return found if _can_be_written(trials, found.kept) else None


def _can_be_written(trials: Trials, kept: Ints) -> bool:
    """Whether weights exist for these kept rows, or none are asked for."""
    return trials.job.rules.given.reweight is None or bool(factors_for(trials.parts, kept))
