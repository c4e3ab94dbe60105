"""Everything that there is to say of the shares of a repair, in the order in which to say it."""

from rsrepair_sql.algorithms.registry import ALGORITHMS
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.parts.decisions import Concern
from rsrepair_sql.steps.advising.combinations import distorted_combination
from rsrepair_sql.steps.advising.costly_groups import costly_group
from rsrepair_sql.steps.advising.share_cost import Plain, falling_short
from rsrepair_sql.steps.advising.tolerance import small_tolerance, tolerance_for_many
from rsrepair_sql.steps.advising.trials import Trials
from rsrepair_sql.steps.advising.weights import costly_shares, lightest_rows

# With more real groups than this short of their floors, no few of them are the cause, unless giving
# those up brings most of all that the shares cost.
_MANY_GROUPS, _PART_AMONG_MANY = 20, 0.75


def share_concerns(
    trials: Trials, plan: Plan, plain: Plain, *, is_repair: bool
) -> tuple[Concern | None, list[Concern]]:
    """The concern that leads the report, if any does, and the others."""
    if not trials.planner.demands:
        return None, []
    leading, others = lightest_rows(trials, plan, plain, is_repair=is_repair), []
    if trials.job.rules.given.reweight is not None:  # its tolerance is chosen, or the user's own
        return leading, []
    if plain.value > plan.bound and trials.parts.weights.unit:
        short = falling_short(trials.parts, trials.planner.demands, plain)
        leading = leading or costly_shares(trials, plan, plain, short, is_repair=is_repair)
        preserved = [demand for demand in short if demand.from_preserve]
        # A typo loses all its rows, and a real group only some.
        are_many = sum(short[demand] > 0 for demand in preserved) > _MANY_GROUPS
        others += [
            costly_group(trials, plan, plain, list(short), least_part=_PART_AMONG_MANY * are_many),
            tolerance_for_many(trials, plan, plain, preserved)
            if are_many
            else small_tolerance(trials, plan, plain),
        ]
    if ALGORITHMS[trials.algorithm].every_rule:  # the others do not spread their rows
        others.append(distorted_combination(trials, plan))
    return leading, [concern for concern in others if concern]
