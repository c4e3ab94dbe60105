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
from rsrepair_sql.algorithms.common.search import heaviest_rows
from rsrepair_sql.algorithms.common.spread import spread
from rsrepair_sql.algorithms.common.swaps import Swaps
from rsrepair_sql.algorithms.common.tie_breaking import make_maximal
from rsrepair_sql.algorithms.spreading.program import Stock, improve
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.arrays import Bools, Floats, Ints, factorize, firsts, size_of, sum_by
from rsrepair_sql.errors import SolverError
from rsrepair_sql.problem import Plan, Shares
from rsrepair_sql.solvers.process import Solver

# Only a cap: the rounds end when one gains next to nothing, which is usually the second.
_ROUNDS = 6
# Tables of many combinations get fewer rounds: two, or as many as cover this number of them.
_COMBINATIONS_IN_ALL = 30_000
# Up to here a further round is quick, and gains the last few rows' worth of divergence.
_FEW_COMBINATIONS = 1_000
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
        whole, size = task.problem, size_of(combinations)
        self._plan, self._protected = plan, task.fixed
        self._allowed = ~task.fixed if task.excluded is None else ~(task.fixed | task.excluded)
        self._random = np.random.default_rng(task.seed)
        # Here each combination is a group, and the protected rows are fixed.
        fixed_rows = sum_by(combinations, whole.rows * task.fixed, size)
        self._problem = replace(
            whole, groups=combinations, shares=Shares(size), fixed_rows=fixed_rows
        )
        self._weighted = whole.weighted
        self._cells = Cells.under(
            whole.shares,
            groups=whole.groups[firsts(combinations)],
            sizes=sum_by(combinations, whole.rows, size),
            total=int(plan.kept.sum()),
        )
        self._alive = plan.alive
        self._start = self._counts = sum_by(combinations, plan.kept, size)

    def run(self, solver: Solver) -> None:
        cells, problem, deadline = self._cells, self._problem, time.monotonic() + _SECONDS
        # With one column and no weights, arithmetic is exact, and only swaps can do better.
        is_settled = len(cells.margins) <= 1 and not self._weighted
        if is_settled:
            self._take(self._alive, cells.fill(problem.fixed_rows, self._supply()))
        ideal = cells.fill(problem.fixed_rows, problem.supply(self._allowed))
        for number in range(int(np.clip(_COMBINATIONS_IN_ALL // len(ideal), 2, _ROUNDS))):
            if not cells.is_notably_better(ideal, self._counts):
                return
            swaps, before = self._tied_swaps(ideal), self._counts
            if is_settled and not len(swaps):
                return
            live = self._alive & ~self._protected
            stock = Stock(problem, live, heaviest_rows(problem, live, before), swaps)
            if not cells.is_notably_better(cells.fill(*stock.ranges), before):
                return
            solver.start()
            # Raking knows nothing of the rows that each weight must keep.
            is_raked = number == 0 and size_of(stock.weights) == 1
            centre = self._rounded(cells.rake(*stock.ranges)) if is_raked else before
            if not (found := improve(cells, stock, solver, deadline, centre)):
                if is_raked:
                    continue
                return
            self._take(self._swapped(found.swaps), found.counts)
            if not cells.is_notably_better(self._counts, before):
                return
            # Raked counts have the least divergence, but for their rounding.
            is_as_raked = (
                is_raked
                and len(ideal) > _FEW_COMBINATIONS
                and cells.harm(found.counts) <= cells.harm(centre)
            )
            is_settled = (found.is_best or is_as_raked) and not len(found.swaps)

    def result(self) -> Plan:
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
        if self._cells.harm(counts) < self._cells.harm(self._counts):
            self._alive, self._counts = alive, counts

    def _tied_swaps(self, ideal: Ints) -> Swaps:
        """Independent swaps between classes of equal rows and weight that overrule no majority."""
        problem = self._problem
        swaps = Swaps.among(problem, self._alive, self._allowed)
        old, new = swaps.leaving, swaps.entering
        is_tie = (problem.rows[old] == problem.rows[new]) & ~self._protected[old]
        is_tie &= problem.weights[old] == problem.weights[new]
        is_tie &= problem.groups[old] != problem.groups[new]
        for keys, options in zip(problem.class_keys, problem.options, strict=True):
            sizes = sum_by(options, problem.rows, len(problem.keys) + 1)
            is_tie &= (keys[old] != keys[new]) | (sizes[options[old]] <= sizes[options[new]])
        swaps = swaps.subset(is_tie)
        # Where a class could give way to several, the combination that lacks most is likeliest.
        supply = self._supply()
        lack = np.log((ideal + 1) / (supply + 1)) + (supply == 0)
        noise = (lack.std() + 1e-9) * self._random.gumbel(size=len(swaps))
        return swaps.independent(problem, lack[problem.groups[swaps.entering]] + noise)

    def _swapped(self, swaps: Swaps) -> Bools:
        """The live classes after the swaps, with any that those set free."""
        if not len(swaps):
            return self._alive
        alive, usable = swaps.applied_to(self._alive), self._allowed | self._protected
        alive[usable] = make_maximal(self._problem.subset(usable), alive[usable])
        return alive
