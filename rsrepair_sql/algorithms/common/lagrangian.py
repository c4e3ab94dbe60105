"""Prices for the groups, which turn the shares into a plain weighted problem.

With a multiplier of 0 or more for each share, every valid repair is worth at most
`base + sum(values of its live classes)`. That holds for any multipliers, so bounds never rest
on the accuracy of the linear program that looks for good ones.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsrepair_sql.algorithms.common.post_clean import group_ranges
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.tree import Choice, Tree
from rsrepair_sql.arrays import Bools, Floats, float_sum_by
from rsrepair_sql.problem import Problem
from rsrepair_sql.solvers.cuts import GrowingProgram

# In units of the multiplier under which only that share counts.
_LARGEST_MULTIPLIER = 1e3
_TIE_BREAK = 0.001
_CLOSE_ENOUGH = 0.01
_TOTALS_TRIED = 20_000
_CORNERS = 3


class Prices:
    def __init__(self, problem: Problem, multipliers: Floats) -> None:
        shares, self.multipliers = problem.shares, np.maximum(multipliers, 0)
        self.fixed_rows = problem.fixed_rows
        self.by_group = self.multipliers @ shares.slopes
        self.margins = problem.weights + self.by_group[problem.groups]
        self.gains = problem.rows * np.maximum(self.margins, 0)
        # Among equally priced choices, the one with more rows leaves more to work with.
        self.values = self.gains + problem.rows * (_TIE_BREAK / max(problem.rows.sum(), 1))
        base = (
            problem.fixed_value
            + self.multipliers @ shares.slacks
            + self.by_group @ problem.fixed_rows
        )
        # Floating-point sums err by at most their length times their size times epsilon.
        everything = problem.supply(np.ones(len(problem), bool))
        size = float(self.multipliers @ (np.abs(shares.slopes) @ everything + 1))
        size += problem.fixed_value + float(problem.rows @ problem.weights)
        length = len(problem) + shares.groups + len(multipliers) + 16
        self.error = float(4 * length * size * np.finfo(float).eps)
        self.base = float(base) + self.error


@dataclass(frozen=True)
class Bound:
    """`value` bounds every repair, and `value - regret[c]` those that have class `c` alive."""

    prices: Prices
    value: float
    regret: Floats

    @classmethod
    def of(cls, prices: Prices, choice: Choice) -> "Bound":
        return cls(prices, prices.base + choice.value, choice.regret)

    def report(self, search: Search) -> None:
        """Pass the bound on, tightened by the fact that each group needs whole rows."""
        search.limit(self.value)
        shares, prices = search.problem.shares, self.prices
        if search.problem.weighted or not shares.separate or search.proved:
            return
        margins, least = np.maximum(1 + prices.by_group, 0), prices.fixed_rows
        worth = self.value - prices.base + 2 * prices.error
        stop = max(search.target, search.bound - _TOTALS_TRIED // shares.groups)
        totals = np.arange(search.bound, stop - 1, -1)
        low, _ = group_ranges(shares, least, least, totals, totals)
        needed = (low - least) @ margins + np.maximum(totals - low.sum(axis=1), 0) * margins.min()
        search.limit(totals[needed <= worth].max(initial=stop - 1))

    def hopeful(self, target: int) -> Bools:
        """The classes that can have a row in a repair worth `target` or more."""
        return self.value - self.regret + np.minimum(self.prices.margins, 0) >= target

    def prune(self, sub: Subproblem, target: int) -> Subproblem:
        """Drop the classes that no such repair keeps, and fix those that all of them keep whole."""
        hopeful = self.hopeful(target)
        free = (sub.problem.subset(hopeful).options < 0).all(axis=0)
        needed = np.zeros(len(hopeful), bool)
        needed[hopeful] = free & (self.value - self.prices.margins[hopeful] < target)
        return sub.fix(needed, hopeful)


class Market:
    """Cutting planes: the multipliers under which the repairs seen so far are worth the least."""

    def __init__(self, problem: Problem) -> None:
        shares = problem.shares
        self._problem, self._count = problem, len(shares.inequalities)
        self._unit = max(int(problem.weights.max(initial=1)), 1)
        self._heaviest = np.zeros(shares.groups)
        np.maximum.at(self._heaviest, problem.groups, problem.weights)
        # Variables: the multipliers, a price for each group, and the best repair's worth.
        prices = np.zeros(shares.groups)
        self._program = GrowingProgram(
            costs=np.r_[shares.slacks + shares.slopes @ problem.fixed_rows + 1e-7, prices, 1],
            lower=np.r_[np.zeros(self._count), -self._heaviest / self._unit, 0],
            upper=np.r_[_LARGEST_MULTIPLIER / shares.needs, prices + np.inf, np.inf],
        )
        for group, slopes in enumerate(shares.slopes.T):
            factors = np.concatenate([-slopes, np.zeros(shares.groups + 1)])
            factors[self._count + group] = 1
            self._program.require(factors, 0)

    def add(self, alive: NDArray[Any], prices: Prices) -> None:
        """Record a repair, or a fractional one, with the rows that pay at these prices."""
        problem = self._problem
        floor = np.maximum(prices.by_group, -self._heaviest)[problem.groups]
        rows = problem.rows * (alive * (problem.weights + floor >= 0))
        counts = float_sum_by(problem.groups, rows, problem.shares.groups)
        factors = np.concatenate([np.zeros(self._count), -counts, [1]])
        self._program.require(factors, float(rows @ problem.weights) / self._unit)

    def clear(self, seconds: float) -> tuple[Floats, float] | None:
        """The multipliers, and the value of the best blend of the repairs seen."""
        solved = self._program.solve(seconds)
        if solved is None:
            return None
        return solved[0][: self._count] * self._unit, solved[
            1
        ] * self._unit + self._problem.fixed_value

    def blend(self) -> Floats:
        """The part that each recorded repair has in the last `clear`."""
        return self._program.duals()[self._problem.shares.groups :]


def no_prices(problem: Problem) -> Prices:
    return Prices(problem, np.zeros(len(problem.shares.inequalities)))


def corner_prices(problem: Problem, prices: Prices) -> list[Prices]:
    """No prices, and prices under which only one share's rows count, for the largest shares."""
    needs = problem.shares.needs
    dearest = np.argsort(-prices.multipliers * needs, kind="stable")[:1]
    chosen = dict.fromkeys([*dearest.tolist(), *np.argsort(-needs, kind="stable").tolist()])
    weight = float(problem.weights.max(initial=1))
    corners = [weight / needs[n] * (np.arange(len(needs)) == n) for n in list(chosen)[:_CORNERS]]
    return [no_prices(problem), *(Prices(problem, corner) for corner in corners)]


def price_tree(
    search: Search, problem: Problem, tree: Tree, prices: Prices, rounds: int
) -> tuple[Bound, list[Bools]]:
    """The lowest bound that the tree gives, and the choices whose blend comes closest to it."""
    market, choices = Market(problem), []
    best, parts, misses = None, np.ones(1), 0
    for _ in range(rounds):
        choice = tree.best(prices.values)
        choices.append(np.packbits(choice.alive))
        bound = Bound.of(prices, choice)
        misses = misses + 1 if best and best.value <= bound.value else 0
        if best is None or not misses:
            best = bound
            best.report(search)
        if not problem.shares.inequalities or search.seconds_left <= 0 or search.proved:
            break
        market.add(choice.alive, prices)
        if (cleared := market.clear(search.seconds_left)) is None:
            break
        parts = market.blend()
        noise = 2 * best.prices.error + 1e-7 * best.value * problem.weighted
        if best.value - cleared[1] <= _CLOSE_ENOUGH + noise:
            break
        # Staying near the best multipliers damps the swings of plain cutting planes.
        inertia = 0.5 if len(prices.multipliers) > 2 and misses % 3 < 2 else 0
        prices = Prices(problem, inertia * best.prices.multipliers + (1 - inertia) * cleared[0])
    assert best is not None
    used = np.argsort(-parts)[: max(np.count_nonzero(parts > 1e-9), 1)]
    blend = [np.unpackbits(choices[n], count=len(problem)).view(bool) for n in used]
    return best, [_dealt(tree, blend, parts[used]), *blend] if len(blend) > 1 else blend


def _dealt(tree: Tree, blend: list[Bools], parts: Floats) -> Bools:
    """A quick rounding: the top keys take turns among the choices, in proportion to their parts."""
    golden_steps = tree.units() * 0.6180339887 % 1
    turns = np.searchsorted(np.cumsum(parts)[:-1] / parts.sum(), golden_steps)
    return np.asarray(np.array(blend)[turns, np.arange(len(turns))])
