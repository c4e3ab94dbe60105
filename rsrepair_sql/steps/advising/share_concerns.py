"""Everything that there is to say of the shares of a repair, in the order in which to say it."""

from collections.abc import Mapping

from rsrepair_sql.algorithms.registry import ALGORITHMS
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.parts.decisions import Concern
from rsrepair_sql.steps.advising.combinations import distorted_combination
from rsrepair_sql.steps.advising.contradiction import contradiction
from rsrepair_sql.steps.advising.costly_groups import costly_group
from rsrepair_sql.steps.advising.share_cost import Plain, falling_short
from rsrepair_sql.steps.advising.tolerance import small_tolerance, tolerance_for_many
from rsrepair_sql.steps.advising.trials import Trials
from rsrepair_sql.steps.advising.weights import costly_shares, lightest_rows
from rsrepair_sql.steps.detecting.groups import Demand

# With more real groups than this short of their floors, no few of them are the cause, unless giving
# those up brings most of all that the shares cost.
_MANY_GROUPS, _PART_AMONG_MANY = 20, 0.75


def share_concerns(
    trials: Trials, plan: Plan, plain: Plain, *, is_repair: bool
) -> tuple[Concern | None, list[Concern]]:
    """The concern that leads the report, if any does, and the others."""
    if not trials.planner.demands:
        return None, []
    given, has_weights = trials.job.rules.given, trials.job.rules.given.reweight is not None
    has_cost = plain.value > plan.bound and bool(trials.parts.weights.unit)
    # Whatever else could be said follows from that. --reweight cannot do without its --preserve.
    if has_cost and not has_weights and (found := contradiction(trials, plan)):
        return found, []
    leading, others = lightest_rows(trials, plan, plain, is_repair=is_repair), []
    # What --preserve costs at a tolerance that --reweight chose is no concern.
    if has_cost and (not has_weights or given.shares or given.has_tolerance):
        short = falling_short(trials.parts, trials.planner.demands, plain)
        leading = leading or costly_shares(trials, plan, plain, short, is_repair=is_repair)
        others += [] if has_weights else _looser_shares(trials, plan, plain, short)
    if ALGORITHMS[trials.algorithm].every_rule:  # the others do not spread their rows
        others.append(distorted_combination(trials, plan))
    return leading, [concern for concern in others if concern]


def _looser_shares(
    trials: Trials, plan: Plan, plain: Plain, short: Mapping[Demand, int]
) -> list[Concern | None]:
    """What giving up a few groups would bring, and what a tolerance would."""
    preserved = [demand for demand in short if demand.from_preserve]
    # A typo loses all its rows, and a real group only some.
    are_many = sum(short[demand] > 0 for demand in preserved) > _MANY_GROUPS
    return [
        costly_group(trials, plan, plain, list(short), least_part=_PART_AMONG_MANY * are_many),
        tolerance_for_many(trials, plan, plain, preserved)
        if are_many
        else small_tolerance(trials, plan, plain),
    ]
