"""Choosing, among equally good repairs, the one that looks most like the input.

Shares fix only the margins of the table of combinations. To keep half of the women and half of the
young, a solver may as well keep every young woman and old man, and nobody else. So, with the rows
and the weight of a plan fixed, its rows are spread anew:

1. The fewest combinations lose all their rows.
2. Then their Kullback-Leibler divergence from the input's is least.

A row gives way only to one of equal weight, and a key is decided anew only where it is tied.
"""

import contextlib
import time
from dataclasses import replace

import numpy as np

from rsrepair_sql.algorithms.common.cells import Cells
from rsrepair_sql.algorithms.common.moves import Moves
from rsrepair_sql.algorithms.common.search import heaviest_rows
from rsrepair_sql.algorithms.common.spread import spread
from rsrepair_sql.algorithms.spreading.program import Stock, improve
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.arrays import Bools, Floats, Ints, factorize, firsts, size_of, sum_by
from rsrepair_sql.errors import SolverError
from rsrepair_sql.matrices import sparse
from rsrepair_sql.problem import Plan, Shares
from rsrepair_sql.solvers.process import Solver

# Only a cap: the rounds end when one gains next to nothing, which is usually the second.
_ROUNDS = 6
# Tables of many combinations get fewer rounds: two, or as many as cover this number of them.
_COMBINATIONS_IN_ALL = 30_000
# Looking for swaps among so many options takes as long as a combination does.
_OPTIONS_PER_COMBINATION = 5
# Up to here a further round is quick, and gains the last few rows' worth of divergence.
_FEW_COMBINATIONS = 1_000
_SMALL_TABLE, _LARGE_GAIN = 300, 0.25
# Swaps alone must promise this part of the divergence, and so much more for each row.
_SWAP_PART, _SWAP_GAIN = 0.04, 1.5e-4
# Only a guard: caps on the solver's work end the rounds long before.
_SECONDS = 20.0


def spread_over_combinations(task: Task, plan: Plan, solver: Solver) -> Plan:
    """Return a plan with as many rows and as much weight, spread over `task.combinations`."""
    if task.combinations is None or not plan.kept.any() or not task.combinations.any():
        return plan
    spreading = _Spreading(task, plan, factorize(task.combinations))
    with contextlib.suppress(SolverError):  # the repair is valid as it is
        spreading.run(solver)
    return spreading.result()


class _Spreading:
    """The live classes, and the rows to keep of each combination, as they improve."""

    def __init__(self, task: Task, plan: Plan, combinations: Ints) -> None:
        """Regroup the problem by combination, and work out the ideal count of each."""
        whole, size = task.problem, size_of(combinations)
        self._plan, self._protected = plan, task.fixed
        self._allowed = ~task.fixed if task.excluded is None else ~(task.fixed | task.excluded)
        self._random = np.random.default_rng(task.seed)
        # Here each combination is a group, and the protected rows are fixed.
        fixed_rows = sum_by(combinations, whole.rows * task.fixed, size)
        self._problem = replace(
            whole, groups=combinations, shares=Shares(size), fixed_rows=fixed_rows
        )
        self._cells = Cells.under(
            whole.shares,
            groups=whole.groups[firsts(combinations)],
            sizes=sum_by(combinations, whole.rows, size),
            total=int(plan.kept.sum()),
        )
        self._alive = plan.alive
        self._start = self._counts = sum_by(combinations, plan.kept, size)
        # No counts of the live classes do less harm, so that only swaps can help.
        self._needs_swaps = len(self._cells.margins) <= 1 and not whole.weighted
        if self._needs_swaps:
            self._take(self._alive, self._cells.fill(fixed_rows, self._supply()))
        # No swaps lead to less harm than these counts, which need not be possible.
        could_live = (self._alive | ~self._minorities()) & self._allowed
        self._ideal = self._cells.fill(fixed_rows, self._problem.supply(could_live))

    def run(self, solver: Solver) -> None:
        """Even out the kept rows over the combinations, in rounds, while each gains enough."""
        deadline = time.monotonic() + _SECONDS
        size = len(self._ideal) + len(self._problem.keys) // _OPTIONS_PER_COMBINATION
        rounds = int(np.clip(_COMBINATIONS_IN_ALL // size, 2, _ROUNDS))
        for number in range(rounds):
            before = self._counts
            if not (stock := self._stock()):
                return
            # Raking knows nothing of the rows that each weight must keep.
            from_raking = number == 0 and size_of(stock.weights) == 1
            self._improve(stock, solver, deadline, from_raking=from_raking)
            # A round on a large table is worth its time only after one that gained much.
            part = _LARGE_GAIN if size > _SMALL_TABLE else 0
            if not (from_raking or self._cells.is_notably_better(self._counts, before, part)):
                return

    def _stock(self) -> Stock | None:
        """What can be exchanged, unless that could gain next to nothing."""
        cells, problem, live = self._cells, self._problem, self._alive & ~self._protected
        if not self._is_worth_seeking(self._ideal):
            return None
        swaps = self._tied_swaps() if len(problem.keys) else None
        if self._needs_swaps and not swaps:
            return None
        stock = Stock(problem, live, heaviest_rows(problem, live, self._counts), swaps)
        return stock if self._is_worth_seeking(cells.fill(*stock.ranges)) else None

    def _is_worth_seeking(self, counts: Ints) -> bool:
        """Whether these counts would cut the harm by enough to justify a search."""
        if not self._needs_swaps:
            return self._cells.is_notably_better(counts, self._counts)
        # Starting the solver takes longer than many a job, so swaps alone must promise more.
        empty, divergence = self._cells.harm(counts)
        least_gain = _SWAP_PART * divergence + _SWAP_GAIN * self._cells.total
        return (empty, divergence + least_gain) < self._cells.harm(self._counts)

    def _minorities(self) -> Bools:
        """Mark the classes with an option that has fewer rows than the one that its key picked."""
        problem, sizes = self._problem, np.zeros(len(self._problem.keys) + 1, np.int64)
        for options in problem.options:
            sizes += sum_by(options, problem.rows, len(sizes))
        picked = sizes[:-1] * problem.picked_by(self._alive)
        is_smaller = sizes[:-1] < sum_by(problem.keys, picked, size_of(problem.keys))[problem.keys]
        return np.asarray(np.append(is_smaller, False)[problem.options].any(axis=0))

    def _improve(self, stock: Stock, solver: Solver, deadline: float, *, from_raking: bool) -> None:
        """Let the solver look for counts closer to the input, and take them if the rows are
        there."""
        cells = self._cells
        solver.start()
        centre = self._rounded(cells.rake(*stock.ranges)) if from_raking else self._counts
        if not (found := improve(cells, stock, solver, deadline, centre)):
            return
        alive = found.swaps.made(self._allowed) if found.swaps else self._alive
        if (found.counts <= self._problem.supply(alive & ~self._protected)).all():
            self._take(alive, found.counts)
        # Raked counts have the least divergence, but for their rounding.
        is_as_raked = from_raking and cells.harm(found.counts) <= cells.harm(centre)
        is_best = found.is_best or (is_as_raked and len(centre) > _FEW_COMBINATIONS)
        self._needs_swaps = is_best and not found.swaps

    def result(self) -> Plan:
        """The plan with the best counts found, or the original plan if none were better."""
        if self._counts is self._start:
            return self._plan
        problem, protected = self._problem, self._protected
        kept = spread(problem, self._alive & ~protected, self._counts, self._random)
        kept[protected] = problem.rows[protected]
        return replace(self._plan, kept=kept, alive=self._alive, value=int(kept @ problem.weights))

    def _rounded(self, counts: Floats) -> Ints:
        """Round up or down at random, which leaves the margins nearly as they are."""
        return np.floor(counts + self._random.random(len(counts))).astype(np.int64)

    def _supply(self) -> Ints:
        return self._problem.supply(self._alive & ~self._protected)

    def _take(self, alive: Bools, counts: Ints) -> None:
        """Adopt these live classes and counts if they do less harm than the present ones."""
        if self._cells.harm(counts) < self._cells.harm(self._counts):
            self._alive, self._counts = alive, counts

    def _tied_swaps(self) -> Moves:
        """The swaps that keep as many rows of each weight and overrule no majority, best first."""
        problem = self._problem
        swaps = Moves.around(problem, self._alive, self._random)
        is_tie = ~swaps.having(
            entering=self._minorities() | ~self._allowed, leaving=self._protected
        )
        weights = factorize(problem.weights)
        by_weight = sparse(
            np.arange(len(problem)), weights, problem.rows, (len(problem), size_of(weights))
        )
        swaps = swaps.subset(
            is_tie & (abs(swaps.changes @ by_weight) @ np.ones(size_of(weights)) == 0)
        )
        # If there are too many, those for the combinations that lack most are the likeliest.
        supply = self._supply()
        lack = np.log((self._ideal + 1) / (supply + 1)) + (supply == 0)
        noise = (lack.std() + 1e-9) * self._random.gumbel(size=len(swaps))
        order = np.argsort(-(swaps.changes @ lack[problem.groups] + noise))
        # Among many combinations, each swap adds rows to the program.
        return swaps.subset(order[: _FEW_COMBINATIONS if len(supply) > _FEW_COMBINATIONS else None])
