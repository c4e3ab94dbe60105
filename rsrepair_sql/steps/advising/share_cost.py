"""What the shares cost, and which of them stand in the way."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from rsrepair_sql.arrays import Bools, Ints
from rsrepair_sql.problem import Plan
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.solving.planner import Planner


@dataclass(frozen=True, eq=False)
class Plain:
    """A repair without the shares: all rows of these classes."""

    alive: Bools
    value: int

    @classmethod
    def of(cls, parts: Partition, alive: Bools) -> "Plain":
        """Value the repair that keeps every row of the live classes."""
        return cls(alive, int((parts.rows * alive) @ parts.weights.whole))


def live_rows(parts: Partition, plan: Plan) -> Ints:
    """The rows of each class that the plan had before shares were enforced."""
    return parts.rows * plan.alive if plan.before_shares is None else plan.before_shares


def find_plain(planner: Planner, parts: Partition, plan: Plan) -> Plain:
    """A quick plain repair shows most costs. Only where it shows none does a search decide."""
    if not planner.demands or (plan.kept == parts.rows).all():
        return Plain.of(parts, plan.alive)
    alive, is_best = planner.quick_plain(plan.alive)
    plain = Plain.of(parts, alive)
    if not is_best and plain.value <= plan.value == plan.bound:
        deadline = time.monotonic() + planner.seconds_to_explain
        if (better := planner.try_plan([], plan, deadline)) and better.value > plain.value:
            return Plain.of(parts, better.alive)
    return plain


def binding(parts: Partition, demands: Sequence[Demand], plan: Plan, plain: Plain) -> list[Demand]:
    """The shares that stand in the way of a better repair. There are none if it costs nothing."""
    costs_nothing = plain.value <= (plan.bound if plan.within_gap else plan.value)
    # Where every weight is 0, the search counts rows, and no share costs any weight.
    if not demands or costs_nothing or not parts.weights.unit:
        return []
    groups, total = parts.findings.groups, int(plan.kept.sum())
    kept, live, unshared = (
        groups.counts_for(parts.by_combination(rows), demands)
        for rows in (plan.kept, live_rows(parts, plan), parts.rows * plain.alive)
    )
    next_total, plain_total = total + groups.forced_multiple(demands), int(parts.rows @ plain.alive)
    blocking = [
        demand
        for demand, count, supply in zip(demands, kept, live, strict=True)
        if _blocks(demand, count=count, supply=supply, total=total, next_total=next_total)
    ]
    # A share can cost rows through the options that it forces, though its group has rows to spare.
    pairs = zip(demands, unshared, strict=True)
    return blocking or [demand for demand, count in pairs if not demand.holds(count, plain_total)]


def _blocks(demand: Demand, *, count: int, supply: int, total: int, next_total: int) -> bool:
    """Whether this share demand stands in the way of keeping more rows."""
    if demand.is_ceiling:
        return supply > count and not demand.holds(count + 1, next_total)
    none_spare = supply > 0 and not demand.holds(supply - 1, total)
    return none_spare or not demand.holds(supply, next_total)


def falling_short(parts: Partition, demands: Sequence[Demand], plain: Plain) -> dict[Demand, int]:
    """The floors that the plain repair breaks, with the rows it has of each. The worst come first.

    Only these groups can be blamed for a cost: a group that loses no row is never among them.
    """
    rows = parts.rows * plain.alive
    counts, total = (
        parts.findings.groups.counts_for(parts.by_combination(rows), demands),
        int(rows.sum()),
    )
    short = {
        demand: count
        for demand, count in zip(demands, counts, strict=True)
        if not demand.is_ceiling and not demand.holds(count, total)
    }
    # By the total at which each floor asks for more rows than its group has.
    order = sorted(short, key=lambda d: (short[d] + d.rounds_down) / d.limit)
    return {demand: short[demand] for demand in order}
