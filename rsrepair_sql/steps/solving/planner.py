"""Running an algorithm on a partition, under all of its shares or some."""

import copy
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from rsrepair_sql.algorithms.estimates import plain_repair
from rsrepair_sql.algorithms.registry import ALGORITHMS
from rsrepair_sql.algorithms.run import Failure, run
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.arrays import Bools, Ints
from rsrepair_sql.errors import NoRepairError, NotApplicableError
from rsrepair_sql.options import SearchOptions
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.parts.wording import amount
from rsrepair_sql.rules.shares import parse_fraction
from rsrepair_sql.solvers.process import Solver
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition, class_pairs
from rsrepair_sql.steps.solving.no_repair import MOST_SUSPECTS, blame, refuse_wiped_groups
from rsrepair_sql.steps.solving.protected_rows import refuse_lost_protection
from rsrepair_sql.steps.solving.slips import tied_slips

# By the number of classes. Tiny problems end long before their limit, which only spares them a
# different explanation on a busy machine. Large ones get estimates alone.
_TINY_CLASSES = 300
_EXPLAINING_SECONDS = ((_TINY_CLASSES, 10.0), (20_000, 1.0))
# A trial ends this close to its bound, or after about so many seconds of work in one stage.
_TRIAL_GAP, _TRIAL_EFFORT = 0.01, 0.1
# Whether stricter demands can be met, and at about what cost, needs no closer answer than this.
_ROUGH_GAP = 0.05


@contextmanager
def open_solver(options: SearchOptions) -> Iterator[Solver]:
    """Provide the solver that the options name, and close it afterwards."""
    with closing(Solver(options.solver, options.seed)) as solver:
        yield solver


class Planner:
    """Finds any number of plans for one partition. A demand is one group's floor or ceiling."""

    def __init__(self, job: Job, parts: Partition, solver: Solver) -> None:
        """Refuse at once if protected rows or required groups cannot be kept."""
        self.job, self.parts, self.solver = job, parts, solver
        self.demands = parts.findings.groups.demands
        refuse_lost_protection(job, parts)
        refuse_wiped_groups(job, parts)

    def changed(self, job: Job, parts: Partition) -> Self:
        """A planner for the same classes under other settings."""
        other = copy.copy(self)
        other.job, other.parts, other.demands = job, parts, parts.findings.groups.demands
        return other

    @property
    def has_conflicts(self) -> bool:
        """Whether any key has competing values."""
        return bool(self.parts.problem.keys.size)

    def run(self, task: Task) -> Plan | Failure:
        """Every search goes through here."""
        return run(task, self.solver)

    def quick_plain(self, start: Bools) -> tuple[Bools, bool]:
        """Live classes without the shares, no worse than `start`, and whether they are the best."""
        return plain_repair(self.task([]), start)

    def settled(self, plan: Plan) -> tuple[Self, Plan]:
        """The plan as its rows will be drawn, and a planner whose partition explains it."""
        return self, plan

    @cached_property
    def _pairs(self) -> Ints:
        """The pairs of row classes that conflict."""
        return class_pairs(self.job, self.parts)

    def task(self, demands: Sequence[Demand], deadline: float = np.inf) -> Task:
        """What `auto` would be given for these demands."""
        parts = self.parts
        return Task(
            parts.problem_for(demands),
            seconds=deadline - time.monotonic(),
            seed=self.job.options.seed,
            protected=parts.protected,
            excluded=parts.outvoted | parts.barred,
            steps=parts.steps,
            polish=False,
        )

    @cached_property
    def slips(self) -> Bools:
        """The classes whose value looks like a slip for a commoner one."""
        return tied_slips(self.job, self.parts)

    def _wanted_groups(self, demands: Sequence[Demand]) -> list[tuple[int, ...]]:
        """The value combinations of each group whose floor may round down to zero."""
        floors = [demand for demand in demands if demand.rounds_down and demand.limit]
        return [self.parts.findings.groups.members(demand) for demand in floors]

    def plan(
        self, algorithm: str, demands: Sequence[Demand], seconds: float, start: Plan | None = None
    ) -> Plan:
        """The best plan found in this time. `start` is a valid one to improve on."""
        parts, deadline = self.parts, time.monotonic() + seconds

        def listener(best: int | None, bound: int) -> None:
            """Show the search's best value and bound as progress."""
            values = [
                "none yet" if v is None else amount(parts.weights.in_units(v))
                for v in (best, bound)
            ]
            self.job.progress(f"Searching with {algorithm}: best {values[0]}, bound {values[1]}")

        self.job.progress(f"Searching with {algorithm}")
        by_pairs = self.job.options.formulation == "pairs" and ALGORITHMS[algorithm].program
        pairs = self._pairs if by_pairs else None
        task = replace(
            self.task(demands, deadline),
            algorithm=algorithm,
            pairs=pairs,
            polish=True,
            slips=self.slips,
            children=parts.labels.get("children"),
            combinations=parts.combinations,
            gap=float(parse_fraction(self.job.options.gap, "gap")),
            wanted_groups=self._wanted_groups(demands),
            start=start,
            listener=listener,
        )
        outcome = self.run(task)
        if isinstance(outcome, Failure):
            if not outcome.proved:
                raise NoRepairError(
                    "No repair that keeps the protected rows was found in time. Raise"
                    f" {Setting('--time-limit')}."
                )
            raise NoRepairError(
                f"No repair keeps the protected rows and {self._blame(demands)}, or protect fewer"
                " rows."
            )
        return outcome

    @property
    def seconds_to_explain(self) -> float:
        """The time that further searches may take, when all they add is an explanation."""
        seconds = next((s for most, s in _EXPLAINING_SECONDS if len(self.parts.rows) <= most), 0)
        return min(seconds, self.job.options.time_limit)

    def try_plan(
        self, demands: Sequence[Demand], start: Plan | None, deadline: float, useful_from: int = 0
    ) -> Plan | None:
        """Search if there is time. `start`, if given, must be valid under these demands."""
        if deadline <= time.monotonic():
            return None
        task = replace(self.task(demands, deadline), start=start, useful_from=useful_from)
        if start is None and len(self.parts.rows) > _TINY_CLASSES:
            task = replace(task, gap=_ROUGH_GAP, effort=_TRIAL_EFFORT)
        try:
            outcome = self.run(task)
        except NotApplicableError:
            return None
        return None if isinstance(outcome, Failure) else outcome

    def trial(self, demands: Sequence[Demand], start: Plan | None, deadline: float) -> Plan | None:
        """A short search for a good plan, which need not be the best."""
        gap = _TRIAL_GAP if len(self.parts.rows) > _TINY_CLASSES else 0
        task = replace(
            self.task(demands, deadline),
            start=start,
            gap=gap,
            effort=_TRIAL_EFFORT,
            combinations=self.parts.combinations,
        )
        outcome = self.run(task)
        return None if isinstance(outcome, Failure) else outcome

    def refuse_empty(self, algorithm: str, plan: Plan, demands: Sequence[Demand]) -> None:
        """Raise if the plan keeps nothing, and say which shares are the cause."""
        if plan.kept.any() or not self.parts.rows.any():
            return
        if plan.bound == 0:
            what = "weight" if self.parts.problem.weighted else "row"
            raise NoRepairError(
                f"No repair keeps any {what} and {self._blame(demands)}, or pass"
                f" {Setting('--allow-empty')}, which removes every row."
            )
        rules = ", ".join(list(dict.fromkeys(demand.rule for demand in demands))[:MOST_SUSPECTS])
        advice = (
            f"Raise {Setting('--time-limit')}"
            if algorithm == "auto"
            else f"Use {Setting('--algorithm', 'auto')}"
        )
        raise NoRepairError(
            f"{algorithm} found no repair that keeps a row{rules and f' and satisfies {rules}'},"
            f" though one may exist. {advice}, or pass {Setting('--allow-empty')}, which"
            " removes every row."
        )

    def _blame(self, demands: Sequence[Demand]) -> str:
        """Say which demands make a repair impossible, by searching again."""

        def search(demands: Sequence[Demand], deadline: float) -> Plan | Failure:
            """Search for a plan under these demands until the deadline."""
            return self.run(self.task(demands, deadline))

        return blame(self.job, self.parts, demands, search)
