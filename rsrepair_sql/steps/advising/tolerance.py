"""Finding the smallest --tolerance that keeps the rows which go only for the shares."""

from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction

from rsrepair_sql.problem import Plan
from rsrepair_sql.report.parts.decisions import Concern
from rsrepair_sql.rules.shares import format_fraction
from rsrepair_sql.spelling import Setting, as_typed
from rsrepair_sql.steps.advising.share_cost import Plain
from rsrepair_sql.steps.advising.trials import LEAST_GAIN, Kept, Trials
from rsrepair_sql.steps.detecting.groups import Demand

_SMALL = [Fraction(n, 1000) for n in (1, 2, 5, 10, 20, 30, 50, 100)]
_LARGER = [Fraction(n, 100) for n in (15, 20, 30, 50)]
# With many groups, the last rows take a far higher tolerance than this part of them does.
_GOOD_ENOUGH = 0.9


def at_tolerance(trials: Trials, tolerance: Fraction) -> list[Demand]:
    """The job's share demands, each with this tolerance."""
    return [demand.with_tolerance(tolerance) for demand in trials.planner.demands]


def tolerance_flag(tolerance: Fraction) -> Setting:
    """The --tolerance setting for this fraction."""
    return Setting("--tolerance", format_fraction(tolerance))


def small_tolerance(trials: Trials, plan: Plan, plain: Plain) -> Concern | None:
    """Where shares cause most removals: a small tolerance under which the plain repair is valid."""
    parts, rows = trials.parts, trials.parts.rows * plain.alive
    total, kept = int(rows.sum()), int(plan.kept.sum())
    gain, removed = total - kept, parts.findings.rows - kept
    if gain < LEAST_GAIN or 2 * gain <= removed:
        return None
    counts = trials.groups.counts_for(parts.by_combination(rows), trials.planner.demands)
    for tolerance in _SMALL:
        demands = zip(at_tolerance(trials, tolerance), counts, strict=True)
        if all(demand.holds(count, total) for demand, count in demands):
            cause = (
                f"{gain:,} of the {removed:,} removed {trials.job.noun}s had no conflict, and went"
                " only to hold the shares exactly."
            )
            return _concern(trials, plan, cause, tolerance, Kept(plain.value, total))
    return None


def tolerance_for_many(
    trials: Trials, plan: Plan, plain: Plain, short: Sequence[Demand]
) -> Concern | None:
    """Where many groups fall short: the smallest tolerance that brings nearly all of the gain."""
    wanted = plan.bound + _GOOD_ENOUGH * (plain.value - plan.bound)
    steps, found = [*_SMALL, *_LARGER], dict[Fraction, Kept]()

    def is_enough(tolerance: Fraction) -> bool:
        """Estimate and record this tolerance's repair; say if it keeps enough."""
        found[tolerance] = trials.estimate(at_tolerance(trials, tolerance))
        return found[tolerance].value >= wanted

    tolerance = steps[min(bisect_left(steps, True, key=is_enough), len(steps) - 1)]
    if found[tolerance].value <= plan.bound or found[tolerance].rows < plan.kept.sum() + LEAST_GAIN:
        return None
    fault = f"lose a larger part of their {trials.job.noun}s than the table does"
    cause = (
        f"{len(short):,} groups {'fall short of the target' if trials.job.target else fault}, and"
        " the worst of them sets the size of all. So many groups need a tolerance."
    )
    return _concern(trials, plan, cause, tolerance, found[tolerance])


def _concern(
    trials: Trials, plan: Plan, cause: str, tolerance: Fraction, kept: Kept
) -> Concern | None:
    """Advise another tolerance and say what it keeps, if that repair is allowed."""
    if not trials.allows(kept):
        return None
    flags = trials.under_auto(tolerance_flag(tolerance))
    message = f"{cause} {as_typed(flags)} {trials.keeps(kept)}."
    gain = kept.rows - int(plan.kept.sum())
    return trials.concern("small_tolerance", gain, message, flags, kept.rows)
