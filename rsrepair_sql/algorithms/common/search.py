"""The state of a search: the incumbent (the best repair so far), a proved bound, and the clock.

Algorithms put in repairs through `offer`, `post_clean` and `solve`, and bounds through
`tighten_bound` and `declare_optimal`. Each repair is checked here in exact arithmetic, so only the
bounds are taken on trust. The incumbent is optimal once the bound is below `target`.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from rsrepair_sql.algorithms.common.post_clean import largest_total, margins_cap, post_clean
from rsrepair_sql.algorithms.common.program import LARGEST_TERM, Program, choices_program
from rsrepair_sql.algorithms.common.raked_post_clean import raked_post_clean
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.weighted_post_clean import heaviest_counts
from rsrepair_sql.arrays import (
    Bools,
    Ints,
    factorize,
    firsts,
    float_sum_by,
    running_sum_by,
    size_of,
    sum_by,
)
from rsrepair_sql.problem import Problem, Shares
from rsrepair_sql.solvers.model import Outcome
from rsrepair_sql.solvers.process import Solver

# With shares on several columns PostClean is a solve, and a search needs many of them. Each gets
# about a second's work, on a model of a size that the solver finishes in that time.
_POST_CLEAN_EFFORT = 1.0
_POST_CLEAN_CLASSES = 4_000


class SearchOver(Exception):
    """The search is settled, or time is up."""


@dataclass(frozen=True, eq=False)
class Repair:
    """Classes with no conflict among them, and how many of their rows each group keeps."""

    alive: Bools
    counts: Ints
    value: int

    @property
    def merit(self) -> tuple[int, int]:
        """What repairs are compared by: their value, and then their number of rows."""
        return self.value, int(self.counts.sum())


def heaviest_rows(problem: Problem, alive: Bools, counts: Ints) -> Ints:
    """The rows to keep of each class so that each group has its count, heaviest first."""
    order = problem.by_weight
    rows, groups = (problem.rows * alive)[order], problem.groups[order]
    kept = np.empty_like(rows)
    kept[order] = np.clip(
        (counts - problem.fixed_rows)[groups] - running_sum_by(groups, rows), 0, rows
    )
    return kept


class Search:
    """The incumbent, bound and deadline of one run. It checks every repair that it is offered."""

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        seconds: float,
        *,
        seed: int = 0,
        listener: Callable[[int | None, int], None] | None = None,
        effort: float | None = None,
        useful_from: int = 0,
        gap: float = 0.0,
        grace: float = 0.0,
    ) -> None:
        """Start the clock, offer the fixed rows alone as a first repair, and set a first bound."""
        self.problem, self.solver = problem, solver
        self.deadline = time.monotonic() + seconds
        self.seed, self.effort, self.gap = seed, effort, gap
        self._grace = grace
        self.random = np.random.default_rng(seed)
        self.incumbent: Repair | None = None
        self.has_solvers_repair = False
        # A repair without shares has been through PostClean.
        self.has_plain_repair = False
        self.bound = problem.fixed_value + int(problem.rows @ problem.weights)
        # In units of about 10 ns. Budgets count this, so that results do not depend on the clock.
        self.work = 0
        self._listener, self._useful_from = listener, useful_from
        self._supply = problem.supply(np.ones(len(problem), bool))
        self.offer(np.zeros(len(problem), bool), problem.fixed_rows)
        is_capped = not (problem.weighted or problem.shares.separate)
        self.tighten_bound(margins_cap(problem.shares, self._supply) if is_capped else self.bound)

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def target(self) -> int:
        """The least value that would beat the incumbent."""
        if self.incumbent is None:
            return 0
        return self.incumbent.value + (
            1 if self.problem.weighted else self.problem.shares.capped_step
        )

    @property
    def proved(self) -> bool:
        """Whether the bound shows that no repair beats the incumbent."""
        return self.bound < self.target

    @property
    def settled(self) -> bool:
        """Whether the search can stop: no better repair exists, or none that is worth finding."""
        return self.bound < max(self.target, self._useful_from) or self.is_within_gap

    @property
    def is_within_gap(self) -> bool:
        """Whether the incumbent lacks at most the part `gap` of the bound."""
        return bool(
            self.incumbent
            and self.gap
            and self.bound - self.incumbent.value <= self.gap * self.bound
        )

    def inner(self, problem: Problem, effort: float) -> "Search":
        """A search of another problem, with this one's solver and deadline, and capped effort."""
        effort = min(self.effort or effort, effort)
        return Search(problem, self.solver, self.seconds_left, seed=self.seed, effort=effort)

    @contextmanager
    def overtime(self) -> Iterator[None]:
        """Give the block the seconds of `grace`, even if the time limit comes sooner."""
        deadline = self.deadline
        self.deadline = max(deadline, time.monotonic() + self._grace)
        try:
            yield
        finally:
            self.deadline = deadline

    def stop_if_done(self) -> None:
        """End the search if it is settled or time is up."""
        if self.settled:
            raise SearchOver
        self.check_time()

    def spend(self, work: int) -> None:
        """Count work done, and raise SearchOver if time is up."""
        self.work += work
        self.check_time()

    def check_time(self) -> None:
        """Raise `SearchOver` once the deadline has passed."""
        if self.seconds_left <= 0:
            raise SearchOver

    def tighten_bound(self, bound: float) -> None:
        """Record that no repair which beats the incumbent is worth more than `bound`."""
        problem = self.problem
        whole = math.floor(min(max(bound, -1), self.bound))
        if not problem.weighted and whole >= 0:
            whole -= whole % problem.shares.step
            if problem.shares.separate:
                total = largest_total(problem.shares, problem.fixed_rows, self._supply, whole)
                whole = -1 if total is None else total
        self.bound = max(whole, self.incumbent.value) if self.incumbent else whole
        self._notify()

    def declare_optimal(self) -> None:
        """Record that an exact method has shown that no repair beats the incumbent."""
        self.tighten_bound(-np.inf)

    def offer(self, alive: Bools, counts: Ints | None) -> None:
        """Make this the incumbent if it is valid and better. `counts` go by group."""
        problem = self.problem
        if (
            counts is None
            or (counts < problem.fixed_rows).any()
            or (counts > problem.supply(alive)).any()
        ):
            return
        value = int(counts.sum() - problem.fixed_rows.sum())
        if problem.weighted:
            value = int(heaviest_rows(problem, alive, counts) @ problem.weights)
        repair = Repair(alive=alive, counts=counts, value=problem.fixed_value + value)
        better = self.incumbent is None or repair.merit > self.incumbent.merit
        if better and problem.shares.hold(counts) and not problem.beaten_by(alive)[:, alive].any():
            self.incumbent = repair
            self._notify()

    def _notify(self) -> None:
        """Tell the listener, if any, the best value so far and the bound."""
        if self._listener:
            self._listener(self.incumbent.value if self.incumbent else None, self.bound)

    def post_clean(self, alive: Bools, *, by_solver: bool = True) -> bool:
        """Offer the best counts for these conflict-free classes. Return whether that is proved.

        Without `by_solver`, shares on several columns may lose a little more than they must.
        """
        problem, supply = self.problem, self.problem.supply(alive)
        if problem.shares.hold(supply):
            self.offer(alive, supply)
            return True
        if not problem.shares.separate:
            counts = raked_post_clean(problem.shares, problem.fixed_rows, supply)
            self.offer(alive, counts)
            cap = margins_cap(problem.shares, supply)
            if (
                counts is not None
                and not problem.weighted
                and counts.sum() + problem.shares.step > cap
            ):
                return True
            if by_solver or counts is None:
                self._post_clean_by_solver(alive)
            return False
        if problem.weighted:
            counts, exact = heaviest_counts(problem, alive)
        else:
            counts, exact = post_clean(problem.shares, problem.fixed_rows, supply), True
        self.offer(alive, counts)
        return exact

    def _post_clean_by_solver(self, alive: Bools) -> None:
        """Let the solver choose how many live rows each group keeps, and offer that repair."""
        small = _coarse(Subproblem.whole(self.problem).keep(alive).problem)
        # With billions of rows, exact shares overflow the solver. `offer` checks the real ones.
        largest = LARGEST_TERM // (int(self._supply.sum()) + 2)
        rules = tuple(rule.approximated(largest) for rule in small.shares.inequalities)
        program = choices_program(replace(small, shares=Shares(small.shares.groups, rules)))
        # Even when time is up, one short solve is needed to have any repair at all.
        grace = 0 if self.incumbent and self.incumbent.value else 1
        deadline = max(self.deadline, time.monotonic() + grace)
        outcomes = self.solver.solve(program.model, deadline, effort=_POST_CLEAN_EFFORT)
        points = [outcome.point for outcome in outcomes if outcome.point is not None]
        self.offer(alive, points[-1][program.counters] if points else None)

    def solve(
        self, sub: Subproblem, program: Program, *, complete: bool, effort: float | None = None
    ) -> int:
        """Run the solver on a program for `sub`, and pass its outcomes to `take`."""
        outcomes = self.solver.solve(program.model, self.deadline, effort=effort)
        return self.take(outcomes, sub, program, complete=complete)

    def end_unless_proved(self) -> None:
        """Treat time as up if a solve with no cap on its effort ended without a proof.

        Solvers stop a little before the time limit when they expect their next step to overrun.
        """
        if self.effort is None and not (self.proved or self.is_within_gap):
            self.deadline = min(self.deadline, time.monotonic())

    def take(
        self, outcomes: Iterable[Outcome], sub: Subproblem, program: Program, *, complete: bool
    ) -> int:
        """Offer a solver's repairs of `sub`, and return its bound on `sub`.

        `complete` says that `sub` holds every better repair, so the search gets that bound too.
        """
        bound, fixed = self.bound, sub.problem.fixed_value
        for outcome in outcomes:
            if outcome.point is not None:
                alive = sub.lift(program.read_alive(outcome.point))
                self.offer(alive, outcome.point[program.counters])
                self.has_solvers_repair = True
            if outcome.bound < bound - fixed:
                bound = -1 if outcome.bound == -np.inf else math.floor(outcome.bound) + fixed
                if complete:
                    self.tighten_bound(bound)
            if self.is_within_gap:
                break
        return bound


def _coarse(problem: Problem) -> Problem:
    """Merge classes of one group and similar weight, to keep a model small."""
    if len(problem) <= _POST_CLEAN_CLASSES:
        return problem
    order = problem.by_weight
    bands = factorize(
        problem.groups[order], np.arange(len(order)) * _POST_CLEAN_CLASSES // len(order)
    )
    rows = sum_by(bands, problem.rows[order], size_of(bands))
    weights = float_sum_by(bands, (problem.rows * problem.weights)[order], len(rows)) // rows
    return replace(
        problem.subset(order[firsts(bands)]), rows=rows, weights=weights.astype(np.int64)
    )
