"""Choosing the tolerance whose repair has the most effective rows.

Effective rows rise with the tolerance while it lets sound rows back in, and fall once a group is
left with few rows and large weights. Short searches, called trials, close in on that peak in whole
percents. Only the chosen tolerance gets a full search.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

from rsrepair_sql.problem import Plan
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.reweighting.factors import factors_for
from rsrepair_sql.steps.solving.planner import Planner

# The number of trials between the two ends, by the number of classes.
_TRIALS = ((300, 20), (100_000, 5), (10**9, 3))
# The trials may take this part of the time limit.
_PART_OF_TIME = 0.5
# An interval that does not touch the best trial must be this many times as wide to come first.
_AWAY_FROM_BEST = 4


@dataclass(frozen=True, kw_only=True)
class Loosened:
    tolerance: Fraction
    # The shares at that tolerance, with a floor of one row for each group that needed it.
    demands: list[Demand]
    plan: Plan
    # A trial with no tolerance, to show what the weights bought.
    strict: Plan | None


class ToleranceSearch:
    def __init__(self, job: Job, parts: Partition, planner: Planner) -> None:
        self._job, self._parts, self._planner = job, parts, planner
        self._deadline = time.monotonic() + job.options.time_limit
        self._trials_end = time.monotonic() + _PART_OF_TIME * job.options.time_limit
        self._one_row_floors: list[Demand] = []
        # By percent: a valid repair, and its rank.
        self._found: dict[int, tuple[Plan, tuple[bool, float]]] = {}
        self._tried: set[int] = set()

    def run(self) -> Loosened:
        given, algorithm = self._job.rules.given, self._job.options.algorithm
        start = strict = self._try(0)
        tolerance = given.tolerance
        if not given.has_tolerance and (percent := self._best_percent()) is not None:
            tolerance, start = Fraction(percent, 100), self._found[percent][0]

        def search(demands: list[Demand]) -> Plan:
            own = start if algorithm == "auto" else None
            seconds = max(self._deadline - time.monotonic(), 0)
            return self._planner.plan(algorithm, demands, seconds, start=own)

        plan = self._with_every_group(tolerance, search)
        assert plan
        # A repair with more rows than the trial's may lack a combination that the weights need.
        if start and algorithm == "auto" and not factors_for(self._parts, plan.kept):
            plan = (
                replace(start, bound=plan.bound) if factors_for(self._parts, start.kept) else plan
            )
        return Loosened(
            tolerance=tolerance, demands=self._demands(tolerance), plan=plan, strict=strict
        )

    def _best_percent(self) -> int | None:
        self._try(100)
        # From where the loosest repair is valid, no tolerance keeps more.
        end = max(self._found, default=100)
        for _ in range(next(n for most, n in _TRIALS if len(self._parts.rows) <= most)):
            if (percent := self._next_percent(end)) is None:
                break
            self._try(percent)
        return self._best()

    def _best(self) -> int | None:
        return max(sorted(self._found), key=lambda percent: self._found[percent][1], default=None)

    def _next_percent(self, end: int) -> int | None:
        """The middle of the most promising interval between two tolerances that are known."""
        best = self._best()
        most = self._found[best][1][1] if best is not None else 0
        # No repair has more effective rows than rows, and a lower tolerance keeps no more of those.
        start = max(
            (p for p, (plan, _) in self._found.items() if plan.kept.sum() <= most), default=0
        )
        known = sorted(p for p in {start, end, *self._tried, *self._found} if start <= p <= end)
        low, high = max(
            (pair for pair in pairwise(known) if pair[1] - pair[0] > 1),
            key=lambda pair: (pair[1] - pair[0]) * (_AWAY_FROM_BEST if best in pair else 1),
            default=(0, 0),
        )
        return (low + high + 1) // 2 if high else None

    def _try(self, percent: int) -> Plan | None:
        below = [known for known in self._found if known <= percent]
        start = self._found[max(below)][0] if below else None
        self._job.progress(f"Trying a tolerance of {percent}%")
        self._tried.add(percent)
        plan = self._with_every_group(
            Fraction(percent, 100),
            lambda demands: self._planner.trial(demands, start, self._trials_end),
        )
        if plan and plan.kept.any():
            self._record(plan)
            # With the rows that only the shares took, it is a repair for a higher tolerance.
            rows = self._parts.rows * plan.alive
            self._record(replace(plan, kept=rows, value=int(rows @ self._parts.weights.whole)))
        return plan

    def _record(self, plan: Plan) -> None:
        """File a plan under the lowest tolerance that it meets."""
        parts, groups, total = self._parts, self._parts.findings.groups, int(plan.kept.sum())
        counts = groups.counts_for(parts.by_combination(plan.kept), groups.demands)
        percent = 0
        for demand, count in zip(groups.demands, counts, strict=True):
            while not _loosened(demand, Fraction(percent, 100)).holds(count, total):
                if (percent := percent + 1) > 100:
                    return
        factors, rows = factors_for(parts, plan.kept), parts.findings.rows
        limit = self._job.rules.given.max_removed
        is_allowed = limit is None or rows - total <= limit.rows_of(rows)
        rank = (is_allowed, factors.effective_rows) if factors else (False, 0.0)
        # The full search would find the one that keeps more, whatever its rank.
        if percent not in self._found or plan.value > self._found[percent][0].value:
            self._found[percent] = plan, rank

    def _demands(self, tolerance: Fraction) -> list[Demand]:
        own = self._parts.findings.groups.demands
        return [*(_loosened(demand, tolerance) for demand in own), *self._one_row_floors]

    def _with_every_group(
        self, tolerance: Fraction, search: Callable[[list[Demand]], Plan | None]
    ) -> Plan | None:
        """Search, and again with a floor of one row for each preserved group that has none."""
        parts, groups = self._parts, self._parts.findings.groups
        preserved = [demand for demand in groups.demands if demand.kind == "rounded"]
        while (plan := search(self._demands(tolerance))) and plan.kept.any():
            counts = groups.counts_for(parts.by_combination(plan.kept), preserved)
            if not (
                lost := [one for one, count in zip(preserved, counts, strict=True) if not count]
            ):
                break
            # At any total up to the table's size, this share asks for exactly one row.
            self._one_row_floors += [
                Demand(
                    rule=f"a row of {demand.name} for {Setting('--reweight')}",
                    grouping=demand.grouping,
                    value=demand.value,
                    kind="floor",
                    share=Fraction(1, parts.findings.rows),
                )
                for demand in lost
            ]
        return plan


def _loosened(demand: Demand, tolerance: Fraction) -> Demand:
    """The tolerance is for --preserve alone."""
    return replace(demand, tolerance=tolerance) if demand.kind == "rounded" else demand
