"""Choosing a plan for a partition, or explaining why there is none."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from rsrepair_sql.algorithms.registry import ALGORITHMS, Structure
from rsrepair_sql.algorithms.run import Failure, run
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.arrays import Ints
from rsrepair_sql.errors import NoRepairError, NotApplicableError, plural
from rsrepair_sql.options import SearchOptions
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.wording import amount
from rsrepair_sql.rules.theory import CHAIN, NP_HARD, simplify
from rsrepair_sql.solvers.process import Solver
from rsrepair_sql.steps.applying import name_classes
from rsrepair_sql.steps.groups import Demand
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partition import Partition, class_pairs

# Finding the few shares to blame only improves an error, so it must not hold that up for long.
_BLAME_SECONDS = 1.0
_MOST_SUSPECTS = 12
_MOST_NAMED_ROWS = 3
# By the number of classes. Tiny problems end long before their limit, which only spares them a
# different explanation on a busy machine. Large ones get estimates alone.
_EXPLAINING_SECONDS = ((300, 10.0), (20_000, 1.0))


def check_applicable(job: Job, algorithm: str) -> None:
    """Refuse, before any work, an algorithm of the paper that cannot take these rules."""
    rules, wanted = job.rules, ALGORITHMS[algorithm]
    beyond = {
        "--weight": rules.weight is not None,
        "--protect": rules.protect is not None,
        "shares on several columns": len(rules.groupings) > 1,
    }
    if wanted.every_rule:
        return
    if unfit := [name for name, used in beyond.items() if used]:
        raise NotApplicableError(
            f"It cannot take {' or '.join(unfit)}. Use --algorithm auto or global-ilp."
        )
    if wanted.needs is Structure.CHAIN and simplify(rules).case != CHAIN:
        raise NotApplicableError(
            "It needs an LHS chain, whose left sides nest, and these do not. Use --algorithm auto."
        )
    if wanted.needs is Structure.TRACTABLE and simplify(rules).case == NP_HARD:
        raise NotApplicableError(
            "These dependencies are NP-hard even without shares. Use ilp-baseline."
        )


@contextmanager
def naming(algorithm: str) -> Iterator[None]:
    try:
        yield
    except NotApplicableError as error:
        raise NotApplicableError(f"Cannot run {algorithm}. {error}") from None


@contextmanager
def open_solver(options: SearchOptions) -> Iterator[Solver]:
    with closing(Solver(options.solver, options.seed)) as solver:
        yield solver


class Planner:
    def __init__(self, job: Job, parts: Partition, solver: Solver) -> None:
        self._job, self._parts, self.solver = job, parts, solver
        self.demands = parts.findings.groups.demands
        self._check_protected()
        self._check_majorities()

    @cached_property
    def _pairs(self) -> Ints:
        return class_pairs(self._job, self._parts)

    def task(self, demands: Sequence[Demand], deadline: float = np.inf) -> Task:
        parts = self._parts
        return Task(
            parts.problem_for(demands),
            seconds=deadline - time.monotonic(),
            seed=self._job.options.seed,
            protected=parts.protected,
            excluded=parts.outvoted,
            steps=parts.steps,
            polish=False,
        )

    def _wanted_groups(self, demands: Sequence[Demand]) -> list[tuple[int, ...]]:
        floors = [demand for demand in demands if demand.kind == "rounded" and demand.limit]
        return [self._parts.findings.groups.members(demand) for demand in floors]

    def plan(
        self, algorithm: str, demands: Sequence[Demand], seconds: float, start: Plan | None = None
    ) -> Plan:
        parts, deadline = self._parts, time.monotonic() + seconds

        def listener(best: int | None, bound: int) -> None:
            values = [
                "none yet" if v is None else amount(parts.weights.in_units(v))
                for v in (best, bound)
            ]
            self._job.progress(f"Searching with {algorithm}: best {values[0]}, bound {values[1]}")

        self._job.progress(f"Searching with {algorithm}")
        by_pairs = self._job.options.formulation == "pairs" and ALGORITHMS[algorithm].program
        pairs = self._pairs if by_pairs else None
        task = replace(
            self.task(demands, deadline),
            algorithm=algorithm,
            pairs=pairs,
            polish=True,
            wanted_groups=self._wanted_groups(demands),
            start=start,
            listener=listener,
        )
        outcome = run(task, self.solver)
        if isinstance(outcome, Failure):
            if not outcome.proved:
                raise NoRepairError(
                    "No repair that keeps the protected rows was found in time. Raise --time-limit."
                )
            raise NoRepairError(
                f"No repair keeps the protected rows and {self._blame()}, or protect fewer rows."
            )
        return outcome

    @property
    def seconds_to_explain(self) -> float:
        """The time that further searches may take, when all they add is an explanation."""
        seconds = next((s for most, s in _EXPLAINING_SECONDS if len(self._parts.rows) <= most), 0)
        return min(seconds, self._job.options.time_limit)

    def try_plan(
        self, demands: Sequence[Demand], start: Plan, deadline: float, useful_from: int = 0
    ) -> Plan | None:
        """Search under looser demands than those of `start`, if there is time."""
        if deadline <= time.monotonic():
            return None
        task = replace(self.task(demands, deadline), start=start, useful_from=useful_from)
        try:
            outcome = run(task, self.solver)
        except NotApplicableError:
            return None
        return None if isinstance(outcome, Failure) else outcome

    def refuse_empty(self, algorithm: str, plan: Plan) -> None:
        if plan.kept.any() or not self._parts.rows.any():
            return
        if plan.bound == 0:
            what = "weight" if self._parts.problem.weighted else "row"
            raise NoRepairError(
                f"No repair keeps any {what} and {self._blame()}, or pass --allow-empty."
            )
        rules = ", ".join(
            list(dict.fromkeys(demand.rule for demand in self.demands))[:_MOST_SUSPECTS]
        )
        advice = "Raise --time-limit" if algorithm == "auto" else "Use --algorithm auto"
        raise NoRepairError(
            f"{algorithm} found no repair that keeps a row{rules and f' and satisfies {rules}'},"
            f" though one may exist. {advice}, or pass --allow-empty."
        )

    def _blame(self) -> str:
        """Name few rules that are enough to leave no repair."""
        suspects = list(dict.fromkeys(demand.rule for demand in self.demands))
        deadline = time.monotonic() + _BLAME_SECONDS
        for rule in suspects[:_MOST_SUSPECTS]:
            others = [
                demand for demand in self.demands if demand.rule != rule and demand.rule in suspects
            ]
            outcome = run(self.task(others, deadline), self.solver)
            if others and (
                outcome.proved
                if isinstance(outcome, Failure)
                else outcome.bound == 0 and not outcome.kept.any()
            ):
                suspects.remove(rule)
        if self._parts.outvoted.any():
            suspects.insert(0, f"--majority {self._job.rules.given.settings()['majority']}")
        named = " together with ".join(suspects[:_MOST_SUSPECTS])
        step = self._parts.findings.groups.forced_multiple(self.demands)
        if step > 1:
            return (
                f"satisfies {named}. The total would have to be a multiple of {step:,}."
                " Use --preserve, relax a share"
            )
        return f"satisfies {named}. Relax {'one of them' if suspects[1:] else 'it'}"

    def _check_protected(self) -> None:
        protected = self._parts.protected
        for layer in self._parts.layers.values():
            if (clashing := np.flatnonzero(layer.beaten_by(protected) & protected)).size:
                one = clashing[0]
                rivals = (
                    protected
                    & (layer.keys == layer.keys[one])
                    & (layer.options != layer.options[one])
                )
                rows = name_classes(self._job, self._parts, [int(one), int(rivals.argmax())])
                raise NoRepairError(
                    f"Protected rows conflict on {layer.rule.label}: {' and '.join(rows)}."
                    " Mend one of them, or narrow --protect."
                )

    def _check_majorities(self) -> None:
        parts = self._parts
        if not (clashing := np.flatnonzero(parts.protected & parts.outvoted)).size:
            return
        rule = parts.layers[int(parts.outvoted_in[clashing[0]])].rule
        rows = name_classes(self._job, parts, clashing[:_MOST_NAMED_ROWS].tolist())
        count = int(parts.rows[clashing].sum())
        more = f" and {count - len(rows):,} more" if count > len(rows) else ""
        raise NoRepairError(
            f"--majority would remove {plural(count, 'protected row')}, first on {rule.label}:"
            f" {'; '.join(rows)}{more}. Mend the values, narrow --protect, or raise --majority."
        )
