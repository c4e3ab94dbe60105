"""The Lagrangian bound: prices for the groups turn the shares into a plain weighted problem.

In go multipliers, one of 0 or more for each share; out comes a value for each class. A valid repair
meets every share, so adding each share's surplus times its multiplier never lowers its worth. It is
thus worth at most `base + sum(values of its live classes)`, and any bound on that sum which ignores
the shares bounds it too. This holds for any multipliers, so no proof rests on how they were found.

Under a floor of 1/2 for women, a multiplier of 2 prices a woman at 2 and a man at 0: no repair
keeps more than twice the most women that the dependencies allow.
"""

from dataclasses import dataclass

import numpy as np

from rsrepair_sql.algorithms.common.post_clean import group_ranges
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.tree import Choice
from rsrepair_sql.arrays import Bools, Floats
from rsrepair_sql.problem import Problem

# What all rows together add to break ties. It is far below 1, so it cannot lift a bound by a row.
_TIE_BREAK = 0.001
# Totals times groups that `report` tests for whole rows. It runs at every step, so it stays small.
_TOTALS_TRIED = 20_000


class Prices:
    """The value of each class once the shares are priced in by these multipliers.

    `margins` is one row's weight plus its group's price. `gains` is what the class adds if it is
    alive: its rows times that margin, or 0 if the margin is negative.

    `per_row` is a further price on every row. A bound must take it off again, for a known total.
    """

    def __init__(self, problem: Problem, multipliers: Floats, per_row: float = 0.0) -> None:
        """Work out each class's gain under these multipliers, and a margin for rounding."""
        shares, self.multipliers = problem.shares, np.maximum(multipliers, 0)
        self.fixed_rows = problem.fixed_rows
        self.per_row = per_row
        self.by_group = self.multipliers @ shares.slopes + per_row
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
        size += abs(per_row) * float(everything.sum())
        length = len(problem) + shares.groups + len(multipliers) + 16
        self.error = float(4 * length * size * np.finfo(float).eps)
        self.base = float(base) + self.error


@dataclass(frozen=True)
class LagrangianBound:
    """`value` bounds every repair, and `value - reduced_costs[c]` those with class `c` alive."""

    prices: Prices
    value: float
    reduced_costs: Floats

    @classmethod
    def of(cls, prices: Prices, choice: Choice) -> "LagrangianBound":
        return cls(prices, value=prices.base + choice.value, reduced_costs=choice.reduced_costs)

    def report(self, search: Search) -> None:
        """Pass the bound on, tightened by the fact that each group needs whole rows.

        At a given total, each group needs its floor rounded to whole rows, and the other rows are
        worth at least the cheapest price. A total whose rows cost more than the live classes can
        be worth is out of reach.
        """
        search.tighten_bound(self.value)
        shares, prices = search.problem.shares, self.prices
        if search.problem.weighted or not shares.separate or search.proved:
            return
        margins, least = np.maximum(1 + prices.by_group, 0), prices.fixed_rows
        worth = self.value - prices.base + 2 * prices.error
        stop = max(search.target, search.bound - _TOTALS_TRIED // shares.groups)
        totals = np.arange(search.bound, stop - 1, -1)
        low, _ = group_ranges(shares, least=least, supply=least, smallest=totals, largest=totals)
        needed = (low - least) @ margins + np.maximum(totals - low.sum(axis=1), 0) * margins.min()
        search.tighten_bound(totals[needed <= worth].max(initial=stop - 1))

    def viable(self, target: int) -> Bools:
        """The classes that can have a row in a repair worth `target` or more."""
        return self.value - self.reduced_costs + np.minimum(self.prices.margins, 0) >= target

    def prune(self, sub: Subproblem, target: int) -> Subproblem:
        """Fix by reduced costs: drop classes in no repair worth `target`, and fix those in all."""
        viable = self.viable(target)
        free = (sub.problem.subset(viable).options < 0).all(axis=0)
        needed = np.zeros(len(viable), bool)
        needed[viable] = free & (self.value - self.prices.margins[viable] < target)
        return sub.fix(needed, viable)


def no_prices(problem: Problem) -> Prices:
    """Prices with all multipliers 0, under which a row is worth its own weight."""
    return Prices(problem, np.zeros(len(problem.shares.inequalities)))
