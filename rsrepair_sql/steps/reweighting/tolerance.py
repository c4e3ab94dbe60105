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
from typing import NamedTuple

from rsrepair_sql.arrays import Ints
from rsrepair_sql.problem import Plan
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.reweighting.factors import factors_for
from rsrepair_sql.steps.reweighting.needed_rows import one_row_of, with_needed_combinations
from rsrepair_sql.steps.solving.planner import Planner

# The number of trials between the two ends, by the number of classes.
_TRIALS = ((300, 20), (100_000, 5), (10**9, 3))
# The trials may take this part of the time limit.
_PART_OF_TIME = 0.5
# An interval that does not touch the best trial must be this many times as wide to come first.
_AWAY_FROM_BEST = 4


class _Trial(NamedTuple):
    """A plan, and then what it is ranked by."""

    plan: Plan
    # Whether it has weights, and stays within --max-removed.
    is_allowed: bool
    # Under --target: it has weights, and removes no sound row. To drop such rows can even the
    # weights out a little, but only loses what they tell.
    is_preferred: bool
    effective_rows: float


@dataclass(frozen=True, kw_only=True)
class Loosened:
    tolerance: Fraction
    # The shares at that tolerance, with a floor of one row for each group that needed it.
    demands: list[Demand]
    plan: Plan
    # A trial under the shares as they are without weights, to show what those bought.
    strict: Plan | None


def lowest_percent(parts: Partition, kept: Ints) -> int | None:
    """The lowest tolerance, in whole percents, at which these kept rows hold the shares."""
    groups, total, percent = parts.findings.groups, int(kept.sum()), 0
    counts = groups.counts_for(parts.by_combination(kept), groups.demands)
    for demand, count in zip(groups.demands, counts, strict=True):
        while not demand.with_tolerance(Fraction(percent, 100)).holds(count, total):
            if (percent := percent + 1) > 100:
                return None
    return percent


class ToleranceSearch:
    def __init__(self, job: Job, parts: Partition, planner: Planner) -> None:
        """Start the clocks for the trials and for the whole search."""
        self._job, self._parts, self._planner = job, parts, planner
        self._deadline = time.monotonic() + job.options.time_limit
        self._trials_end = time.monotonic() + _PART_OF_TIME * job.options.time_limit
        # A group that one search has lost has such a floor in all later ones.
        self._one_row_floors: list[Demand] = []
        # By percent: the best repair so far that is valid from that tolerance up.
        self._found: dict[int, _Trial] = {}
        self._tried: set[int] = set()

    def run(self) -> Loosened:
        """Choose a tolerance unless one is given, and plan the repair at it."""
        given, algorithm = self._job.rules.given, self._job.options.algorithm
        strict = self._planner.trial(self._demands(Fraction(0)), None, self._trials_end)
        start, tolerance = self._try(0, known=strict), given.tolerance
        if not given.has_tolerance and (percent := self._best_percent()) is not None:
            tolerance, start = Fraction(percent, 100), self._found[percent].plan

        def search(demands: list[Demand]) -> Plan:
            """Plan the repair with the chosen algorithm in the time left."""
            own = start if algorithm == "auto" else None
            seconds = max(self._deadline - time.monotonic(), 0)
            return self._planner.plan(algorithm, demands, seconds, start=own)

        plan = self._with_every_group(tolerance, search)
        assert plan
        demands = self._demands(tolerance)
        if algorithm == "auto" and not factors_for(self._parts, plan.kept):
            plan = with_needed_combinations(
                self._parts, self._planner, demands, plan, start, self._deadline
            )
        return Loosened(tolerance=tolerance, demands=demands, plan=plan, strict=strict)

    def _best_percent(self) -> int | None:
        """Try several tolerances and return the best, in percent."""
        self._try(100)
        if not self._planner.has_conflicts and any(t.is_preferred for t in self._found.values()):
            return self._best()  # any lower tolerance would remove sound rows
        # If the loosest repair is valid at 60%, say, then 61% and up would find the same one.
        end = max(self._found, default=100)
        for _ in range(next(n for most, n in _TRIALS if len(self._parts.rows) <= most)):
            if (percent := self._next_percent(end)) is None:
                break
            self._try(percent)
        return self._best()

    def _best(self) -> int | None:
        """The best-ranked tolerance so far in percent, the lowest on a tie."""
        ranks = {p: one[1:] for p, one in sorted(self._found.items())}
        return max(ranks, key=lambda percent: ranks[percent], default=None)

    def _next_percent(self, end: int) -> int | None:
        """The middle of the most promising interval between two tolerances that are known."""
        best = self._best()
        most = self._found[best].effective_rows if best is not None else 0
        # No repair has more effective rows than rows, and a lower tolerance keeps no more of those.
        first = max((p for p, one in self._found.items() if one.plan.kept.sum() <= most), default=0)
        known = sorted(p for p in {first, end, *self._tried, *self._found} if first <= p <= end)
        low, high = max(
            (pair for pair in pairwise(known) if pair[1] - pair[0] > 1),
            key=lambda pair: (pair[1] - pair[0]) * (_AWAY_FROM_BEST if best in pair else 1),
            default=(0, 0),
        )
        return (low + high + 1) // 2 if high else None

    def _try(self, percent: int, known: Plan | None = None) -> Plan | None:
        """`known` is the result of a trial that has been run at this tolerance already."""
        below = [other for other in self._found if other <= percent]
        start = self._found[max(below)].plan if below else None
        self._job.progress(f"Trying a tolerance of {percent}%")
        self._tried.add(percent)

        def search(demands: list[Demand]) -> Plan | None:
            """Reuse the known plan if no floors were added, else run a trial."""
            if known and not self._one_row_floors:
                return known
            return self._planner.trial(demands, start, self._trials_end)

        plan = self._with_every_group(Fraction(percent, 100), search)
        if plan and plan.kept.any():
            self._record(plan)
            # Putting back the rows that went only for the shares gives a second repair for free,
            # which is valid at some higher tolerance.
            rows = self._parts.rows * plan.alive
            self._record(replace(plan, kept=rows, value=int(rows @ self._parts.weights.whole)))
        return plan

    def _record(self, plan: Plan) -> None:
        """File a plan under the lowest tolerance that it meets."""
        parts, total = self._parts, int(plan.kept.sum())
        if (percent := lowest_percent(parts, plan.kept)) is None:
            return
        factors, rows = factors_for(parts, plan.kept), parts.findings.rows
        is_allowed = self._job.allows_keeping(total, rows)
        is_preferred = bool(self._job.target) and total == parts.rows @ plan.alive
        trial = _Trial(plan, False, False, 0)
        if factors:
            trial = _Trial(plan, is_allowed, is_preferred, factors.effective_rows)
        # The full search would find the one that keeps more, whatever its effective rows.
        if percent not in self._found or plan.value > self._found[percent].plan.value:
            self._found[percent] = trial

    def _demands(self, tolerance: Fraction) -> list[Demand]:
        """The share demands at this tolerance, plus the floors of one row."""
        own = self._parts.findings.groups.demands
        return [*(demand.with_tolerance(tolerance) for demand in own), *self._one_row_floors]

    def _with_every_group(
        self, tolerance: Fraction, search: Callable[[list[Demand]], Plan | None]
    ) -> Plan | None:
        """Search, and again with a floor of one row for each preserved group that has none."""
        parts, groups = self._parts, self._parts.findings.groups
        preserved = [demand for demand in groups.demands if demand.from_preserve]
        while (plan := search(self._demands(tolerance))) and plan.kept.any():
            counts = groups.counts_for(parts.by_combination(plan.kept), preserved)
            if not (
                lost := [one for one, count in zip(preserved, counts, strict=True) if not count]
            ):
                break
            self._one_row_floors += [one_row_of(parts, one.grouping, one.value) for one in lost]
        return plan
