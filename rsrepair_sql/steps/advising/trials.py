"""Trying other shares on the counts of a job, and wording the flags that ask for them."""

import time
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from rsrepair_sql.algorithms.estimates import LiveRows
from rsrepair_sql.arrays import Bools
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.parts.decisions import Concern
from rsrepair_sql.report.parts.wording import worth
from rsrepair_sql.spelling import Setting, as_flags
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.solving.planner import Planner

# Fewer rows than this are not worth a flag.
LEAST_GAIN = 5


class Kept(NamedTuple):
    """What a valid repair keeps. `value` is in whole weights."""

    value: int
    rows: int
    optimal: bool = False


class Trials:
    """All searches share one short deadline. Past it, and on large tables, estimates remain."""

    def __init__(
        self,
        job: Job,
        parts: Partition,
        planner: Planner,
        starts: Sequence[Bools],
        *,
        algorithm: str,
        deadline: float | None = None,
    ) -> None:
        """`starts` are sets of live classes from which to estimate."""
        self.job, self.parts, self.planner, self.starts = job, parts, planner, starts
        self.algorithm, self.groups = algorithm, parts.findings.groups
        self.deadline = deadline or time.monotonic() + planner.seconds_to_explain

    @property
    def has_time(self) -> bool:
        """Whether the deadline for trials is still ahead."""
        return time.monotonic() < self.deadline

    @property
    def has_conflicts(self) -> bool:
        """Whether any rows conflict under the rules."""
        return self.planner.has_conflicts

    @cached_property
    def _live(self) -> list[LiveRows]:
        """The live rows of each distinct starting choice of classes."""
        task = self.planner.task(self.planner.demands)
        different = {alive.tobytes(): alive for alive in self.starts}.values()
        return [LiveRows(task, alive, self.planner.solver) for alive in different]

    def estimate(self, demands: Sequence[Demand], *, by_solver: bool = True) -> Kept:
        """The best that PostClean makes of the starts."""
        shares = self.groups.shares(demands)
        found = (live.under(shares, by_solver=by_solver and self.has_time) for live in self._live)
        return max((Kept(*one.merit) for one in found if one), default=Kept(0, 0))

    def search(self, demands: Sequence[Demand], start: Plan | None, useful_from: int = 0) -> Kept:
        """The estimate, improved for as long as a repair may still reach `useful_from`."""
        best = self.estimate(demands)
        if not self.has_conflicts and self.parts.problem.shares.separate:
            return best._replace(optimal=not self.parts.problem.weighted)
        if plan := self.planner.try_plan(demands, start, self.deadline, useful_from):
            return max(best, Kept(plan.value, int(plan.kept.sum()), plan.value >= plan.bound))
        return best

    def allows(self, kept: Kept) -> bool:
        """Whether such a repair would be written."""
        return kept.rows > 0 and self.job.allows_keeping(kept.rows, self.parts.findings.rows)

    def keeps(self, kept: Kept) -> str:
        """Such as "keeps at least 40 rows"."""
        job = self.job
        amount = worth(self.parts.weights.in_units(kept.value), job.rules.given.weight, job.noun)
        return f"keeps {'' if kept.optimal else 'at least '}{amount}"

    def under_auto(self, *flags: Setting) -> list[Setting]:
        """The advised figures are those of `auto`, which another algorithm may not reach."""
        return [*flags, *([] if self.algorithm == "auto" else [Setting("--algorithm", "auto")])]

    def concern(
        self, kind: str, rows: int, message: str, flags: Sequence[Setting] = (), rows_kept: int = 0
    ) -> Concern:
        """Build a concern with flags to try; promise kept rows only without weights."""
        # With weights, more weight can mean fewer rows, so no number of rows is promised.
        is_promise = rows_kept and self.job.rules.weight is None
        return Concern(
            kind=kind,
            rows=rows,
            message=message,
            flags=as_flags(flags) or None,
            rows_kept=rows_kept if is_promise else None,
        )
