"""Finding the multipliers with the lowest Lagrangian bound, by Kelley's cutting planes.

In goes a way to choose the best classes under any prices, such as a tree. Out come the lowest
bound, and the choices whose blend meets the shares best. Each choice seen is a plane under the
bound as a function of the multipliers, and a small linear program proposes the lowest point above
them all. The bound is then computed afresh at that point, so an inaccurate program can only make it
looser.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsrepair_sql.algorithms.common.lagrangian import LagrangianBound, Prices, no_prices
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.tree import Choice, Tree, implied_chain, reduce_exactly
from rsrepair_sql.arrays import Bools, Floats, float_sum_by
from rsrepair_sql.problem import Problem
from rsrepair_sql.solvers.cuts import GrowingProgram
from rsrepair_sql.solvers.process import Solver

# Keeps the first, nearly empty programs bounded. At 1, only that share's rows would count.
_LARGEST_MULTIPLIER = 1e3
# In rows. Bounds are rounded down to whole rows, so the last hundredth seldom changes one.
_CLOSE_ENOUGH = 0.01
# For algorithms that only report a bound: enough for a few shares, and small beside their own work.
_QUICK_ROUNDS = 12


class CuttingPlanes:
    """The linear program for the multipliers under which the best repair seen is worth least."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        """Start a linear program over a multiplier for each share and a price for each group."""
        shares = problem.shares
        self._problem, self._count = problem, len(shares.inequalities)
        self._unit = max(int(problem.weights.max(initial=1)), 1)
        self._heaviest = np.zeros(shares.groups)
        np.maximum.at(self._heaviest, problem.groups, problem.weights)
        # Variables: the multipliers, a price for each group, and the best repair's worth.
        prices = np.zeros(shares.groups)
        # A trace of cost on each multiplier makes the smallest of equally good ones win.
        self._program = GrowingProgram(
            solver,
            costs=np.r_[shares.slacks + shares.slopes @ problem.fixed_rows + 1e-7, prices, 1],
            lower=np.r_[np.zeros(self._count), -self._heaviest / self._unit, 0],
            upper=np.r_[_LARGEST_MULTIPLIER / shares.required_fractions, prices + np.inf, np.inf],
        )
        for group, slopes in enumerate(shares.slopes.T):
            factors = np.concatenate([-slopes, np.zeros(shares.groups + 1)])
            factors[self._count + group] = 1
            self._program.require(factors, 0)

    def add(self, alive: NDArray[Any], prices: Prices) -> None:
        """Add a repair's cutting plane, counting its rows whose priced worth is not negative."""
        problem = self._problem
        floor = np.maximum(prices.by_group, -self._heaviest)[problem.groups]
        rows = problem.rows * (alive * (problem.weights + floor >= 0))
        counts = float_sum_by(problem.groups, rows, problem.shares.groups)
        factors = np.concatenate([np.zeros(self._count), -counts, [1]])
        self._program.require(factors, float(rows @ problem.weights) / self._unit)

    def solve(self, seconds: float) -> tuple[Floats, float] | None:
        """The multipliers, and the value of the best blend of the repairs seen."""
        solved = self._program.solve(seconds)
        if solved is None:
            return None
        point, cost = solved
        return point[: self._count] * self._unit, cost * self._unit + self._problem.fixed_value

    def blend(self) -> Floats:
        """The weight of each added repair in the mixture that the last `solve` found."""
        return self._program.duals()[self._problem.shares.groups :]


def price_tree(
    search: Search, problem: Problem, tree: Tree, prices: Prices, rounds: int
) -> tuple[LagrangianBound, list[Bools]]:
    """Minimise the tree's Lagrangian bound. Return it, and live classes to try as repairs.

    Those are the choices in the best blend, after a quick rounding of it if there are several.
    """
    found = lowest_bound(search, problem, lambda at: tree.best(at.values), prices, rounds)
    assert found
    best, blend, parts = found
    return best, [_round_by_turns(tree, blend, parts), *blend] if len(blend) > 1 else blend


def lowest_bound(
    search: Search,
    problem: Problem,
    choose: Callable[[Prices], Choice | None],
    prices: Prices,
    rounds: int,
) -> tuple[LagrangianBound, list[Bools], Floats] | None:
    """The lowest bound found, and the choices of the best blend with their parts, largest first.

    `choose` finds and bounds the best repair at given prices, with no regard to shares. If it gives
    None instead, the steps end there.
    """
    planes, choices = None, []
    best, parts, misses = None, np.ones(1), 0
    for _ in range(rounds):
        if (choice := choose(prices)) is None:
            break
        choices.append(np.packbits(choice.alive))
        bound = LagrangianBound.of(prices, choice)
        misses = misses + 1 if best and best.value <= bound.value else 0
        if best is None or not misses:
            best = bound
            best.report(search)
        if not problem.shares.inequalities or search.seconds_left <= 0 or search.settled:
            break
        # Made late, since loading its solver takes longer than many a whole search.
        planes = planes or CuttingPlanes(problem, search.solver)
        planes.add(choice.alive, prices)
        if (solved := planes.solve(search.seconds_left)) is None:
            break
        parts = planes.blend()
        noise = 2 * best.prices.error + 1e-7 * best.value * problem.weighted
        if best.value - solved[1] <= _CLOSE_ENOUGH + noise:
            break
        # Staying near the best multipliers damps the swings of plain cutting planes. Every third
        # miss takes the plain step, so that the damping cannot stall the search.
        inertia = 0.5 if len(prices.multipliers) > 2 and misses % 3 < 2 else 0
        prices = Prices(problem, inertia * best.prices.multipliers + (1 - inertia) * solved[0])
    if best is None:
        return None
    used = np.argsort(-parts)[: max(np.count_nonzero(parts > 1e-9), 1)]
    blend = [np.unpackbits(choices[n], count=len(problem)).view(bool) for n in used]
    return best, blend, parts[used]


def _round_by_turns(tree: Tree, blend: list[Bools], parts: Floats) -> Bools:
    """A quick rounding: the top keys take turns among the choices, in proportion to their parts."""
    # Multiples of the golden ratio fill the unit interval evenly, whatever their number.
    golden_steps = tree.units() * 0.6180339887 % 1
    turns = np.searchsorted(np.cumsum(parts)[:-1] / parts.sum(), golden_steps)
    return np.asarray(np.array(blend)[turns, np.arange(len(turns))])


def quick_bound(search: Search) -> None:
    """Give the search a first bound, from the exact tree or else from one implied chain."""
    problem = search.problem
    tree = reduce_exactly(problem)
    tree = tree if tree.exact else implied_chain(problem, range(len(problem.options)))
    price_tree(search, problem, tree, no_prices(problem), rounds=_QUICK_ROUNDS)
