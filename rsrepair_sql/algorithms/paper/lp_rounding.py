"""The paper's two roundings of the LP relaxation of the `pairs` program.

In goes a problem; out come live classes. Rounding a class up sets all its rivals to 0, so the
result is consistent whatever the LP gave. The greedy rounding takes the class with the fewest
conflicts next; the representation-aware one first turns to the group that is furthest below its
floor.
"""

from collections import deque

import numpy as np

from rsrepair_sql.algorithms.common.program import (
    compact_pairs_relaxation,
    pairs_program,
    pairs_within,
)
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.paper.candidates import Budget
from rsrepair_sql.algorithms.paper.conflict_degrees import conflict_degrees
from rsrepair_sql.algorithms.paper.reductions import after_reductions, offer_reduced
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.arrays import Bools, Floats, Ints, float_sum_by, size_of
from rsrepair_sql.errors import NotApplicableError
from rsrepair_sql.problem import Problem
from rsrepair_sql.spelling import Setting

# The LP solvers' tolerance: a value this near to 0 or 1 stands for it.
_WHOLE = 1e-6


def run_greedy_rounding(search: Search, task: Task) -> None:
    offer_reduced(search, lp_rounding(search, task.pairs, by_representation=False))


def run_representation_rounding(search: Search, task: Task) -> None:
    offer_reduced(search, lp_rounding(search, task.pairs, by_representation=True))


def lp_rounding(search: Search, pairs: Ints | None, by_representation: bool) -> Bools:
    """Solve and round the LP of each part that the reductions leave. Return the live classes."""

    def round_part(part: Problem, classes: Ints) -> Bools:
        own = None if pairs is None else pairs_within(pairs, classes, len(search.problem))
        return _Rounding(search, part, _relax(search, part, own)).run(by_representation)

    return after_reductions(search.problem, round_part, Budget(search.check_time))


def _relax(search: Search, problem: Problem, pairs: Ints | None) -> Floats:
    """The part of each class that the LP keeps."""
    program = compact_pairs_relaxation(problem) if pairs is None else pairs_program(problem, pairs)
    for outcome in search.solver.solve(program.model, search.deadline, relaxed=True):
        if outcome.point is not None:
            return program.liveness(outcome.point)
    search.check_time()
    raise NotApplicableError(
        f"The LP solver found no solution in time. Use {Setting('--algorithm', 'auto')}."
    )


class _Rounding:
    """Rounds an LP solution a class at a time, since its rows have the same conflicts."""

    def __init__(self, search: Search, problem: Problem, x: Floats) -> None:
        """Snap nearly whole values of the fractional solution `x`, and index the classes by key."""
        self._search, self._problem = search, problem
        self._x = np.where(x < _WHOLE, 0, np.where(x > 1 - _WHOLE, 1, x))
        self._decided = np.zeros(size_of(problem.keys), bool)
        self._mass = float_sum_by(problem.groups, problem.rows * self._x, problem.shares.groups)
        dependencies, classes = np.nonzero(problem.options >= 0)
        order = np.argsort(problem.options[dependencies, classes], kind="stable")
        self._members, self._options = classes[order], problem.options[dependencies, classes][order]
        self._starts = np.searchsorted(
            problem.keys[self._options], np.arange(len(self._decided) + 1)
        )

    def run(self, by_representation: bool) -> Bools:
        """Round classes up, fewest conflicts first, and if asked from the neediest group."""
        problem = self._problem
        order = np.argsort(conflict_degrees(problem, self._search.check_time), kind="stable")
        # Whole classes first, in case the solver's tolerance has left a rival a trace above 0.
        for index in order[self._x[order] == 1].tolist():
            self._round_up(index)
        floors = np.array(problem.shares.tightest[0], float)
        queues = problem.groups if by_representation else np.zeros_like(problem.groups)
        waiting: dict[int, deque[int]] = {}
        for index in order[(self._x[order] > 0) & (self._x[order] < 1)].tolist():
            waiting.setdefault(int(queues[index]), deque()).append(index)
        while waiting:
            queue = min(waiting, key=lambda g: self._mass[g] / floors[g] if floors[g] else np.inf)
            self._round_up(waiting[queue].popleft())
            if not waiting[queue]:
                del waiting[queue]
        return np.asarray(self._x == 1)

    def _round_up(self, index: int) -> None:
        """Keep this class unless it is out, and put out all that conflict with it."""
        self._search.check_time()
        if self._x[index] == 0:
            return
        self._set(np.array([index]), 1)
        for option in self._problem.options[:, index].tolist():
            if option >= 0 and not self._decided[key := self._problem.keys[option]]:
                self._decided[key] = True
                span = slice(self._starts[key], self._starts[key + 1])
                self._set(self._members[span][self._options[span] != option], 0)

    def _set(self, classes: Ints, value: int) -> None:
        """Set these classes to 0 or 1, and update their groups' fractional row counts."""
        change = self._problem.rows[classes] * (value - self._x[classes])
        np.add.at(self._mass, self._problem.groups[classes], change)
        self._x[classes] = value
