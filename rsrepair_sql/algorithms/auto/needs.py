"""Turning the shares into "needs": the whole rows that a repair of a given value must have.

With many groups, a few small ones set the total, through floors that round to whole rows, and a
Lagrangian bound misses that. Once the value is fixed, each share becomes a need: a number of live
rows that some set of groups must supply. Needs never fall as the value grows, so picks that miss
the needs of one value reach no higher value either.

With floors of 1/4 for red and blue, 10 rows need 3 red rows, 3 blue ones, and 10 in all.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rsrepair_sql.algorithms.common.lagrangian import Prices, no_prices
from rsrepair_sql.algorithms.common.post_clean import can_meet, group_ranges
from rsrepair_sql.arrays import Floats, Ints, float_sum_by
from rsrepair_sql.problem import Inequality, Problem, Shares

# Totals tested in one array operation, which costs about as much as testing one.
_AT_ONCE = 64


@dataclass(frozen=True)
class Pricing:
    """Lagrangian multipliers: one for each share, and one for a proved cap on the total."""

    multipliers: Floats | None = None
    most_rows: int | None = None

    def capped(self, problem: Problem) -> Problem:
        """Add the cap on the total to the problem as a share. Use the result only for pricing."""
        if self.most_rows is None:
            return problem
        groups = problem.shares.groups
        cap = Inequality(
            tuple(range(groups)), sign=-1, numerator=0, denominator=1, slack=self.most_rows
        )
        return replace(problem, shares=Shares(groups, (*problem.shares.inequalities, cap)))

    def prices(self, problem: Problem) -> Prices:
        capped = self.capped(problem)
        return no_prices(capped) if self.multipliers is None else Prices(capped, self.multipliers)


class Needs:
    """The needs of a problem: one for each share, then one for the total, then one for weight.

    `members[n, g]` tells whether group `g` supplies need `n`, for all but the last. That one is the
    Lagrangian gains, under `pricing`, that it takes to reach a value, and is 0 without weights.
    With `rows=False`, a value asks for those gains and for no total.
    """

    def __init__(
        self, problem: Problem, pricing: Pricing | None = None, *, rows: bool = True
    ) -> None:
        """Mark the groups that count towards each share's need, and last those for all rows."""
        self._lagrangian, self._asks_for_rows = (pricing or Pricing()).prices(problem), rows
        self._problem, self._rules = problem, problem.shares.inequalities
        self.members: Floats = np.ones((len(self._rules) + 1, problem.shares.groups))
        for members, rule in zip(self.members, self._rules, strict=False):
            # A ceiling needs rows from outside its groups.
            members[:] = rule.sign < 0
            members[list(rule.members)] = rule.sign > 0
        self._fixed = (self.members @ problem.fixed_rows).astype(np.int64)

    def of_totals(self, totals: Ints) -> Ints:
        """Compute the needs (columns) of each total (rows), less what the fixed rows supply."""
        rows = [r.limit(totals) if r.sign > 0 else totals - r.limit(totals) for r in self._rules]
        return np.asarray(np.column_stack([*rows, totals]) - self._fixed)

    def of_total(self, total: int) -> Ints:
        """Compute the needs of this total, or of the next one that the shares may allow."""
        shares, least = self._problem.shares, self._problem.fixed_rows
        totals = np.array([total + -total % shares.capped_step])
        if shares.separate and shares.step == 1:
            totals = total + np.arange(_AT_ONCE)
            plenty = np.full_like(least, totals[-1])
            fits = can_meet(*group_ranges(shares, least, plenty, totals, totals), totals, totals)
            totals = totals[[fits.argmax()]]
        return np.asarray(self.of_totals(totals)[0])

    def of_values(self, values: Ints) -> Floats:
        """Compute the needs (columns), with the one for weight, of each repair value (rows)."""
        gains = (values - self._lagrangian.base) * self._problem.weighted
        return np.column_stack([self.of_totals(self.fewest_rows(values)), gains])

    def of_value(self, value: int) -> Floats:
        """Compute the needs of one repair value, skipping totals as `of_total` does."""
        gains = (value - self._lagrangian.base) * self._problem.weighted
        return np.append(self.of_total(int(self.fewest_rows(np.array([value]))[0])), gains)

    def worth(self, prices: Floats, classes: Ints | slice = slice(None)) -> Floats:
        """Value each class by what it supplies, given a price for one unit of each need."""
        problem = self._problem
        worth: Floats = (
            problem.rows[classes] * (prices[:-1] @ self.members)[problem.groups[classes]]
        )
        return worth + prices[-1] * self._lagrangian.gains[classes] if prices[-1] else worth

    def supply(self, classes: Ints, alive: Floats) -> Floats:
        """Sum what these classes supply to each need. `alive` is the live fraction of each."""
        problem = self._problem
        rows = problem.rows[classes] * alive
        by_group = float_sum_by(problem.groups[classes], rows, problem.shares.groups)
        gains = (self._lagrangian.gains[classes] * alive).sum() if problem.weighted else 0
        return np.append(self.members @ by_group, gains)

    def fewest_rows(self, values: Ints) -> Ints:
        """The total that it takes to reach each value, even with the heaviest rows."""
        missing = np.maximum(values - self._problem.fixed_value, 0) * self._asks_for_rows
        if not self._problem.weighted:
            return np.asarray(self._fixed[-1] + missing)
        rows, reached, weights = self._heaviest_first
        last = np.maximum(np.searchsorted(reached, missing) - 1, 0)
        return np.asarray(self._fixed[-1] + rows[last] - (reached[last] - missing) // weights[last])

    @cached_property
    def _heaviest_first(self) -> tuple[Ints, Ints, Ints]:
        """The rows and the value before each class, and its weight. Imagined rows come last."""
        problem = self._problem
        order = np.argsort(-problem.weights, kind="stable")
        order = order[problem.weights[order] > 0]
        rows, weights = problem.rows[order], problem.weights[order]
        return np.r_[0, np.cumsum(rows)], np.r_[0, np.cumsum(rows * weights)], np.r_[weights, 1]

    def largest_total(self, supply: Floats) -> int:
        """The largest total whose needs this supply meets, which has an entry for each need."""
        most = int(supply[-1] + self._fixed[-1])
        return last_true(lambda totals: (self.of_totals(totals) <= supply).all(axis=1), 0, most)


def last_true(test: Callable[[Ints], ArrayLike], low: int, high: int) -> int:
    """Find the last number from `low` to `high` that passes `test`, or `low - 1` if none does.

    `test` takes an array, and must pass up to some number and fail after it.

    >>> last_true(lambda numbers: numbers**2 <= 50, 0, 1000)
    7
    """
    while low <= high:
        tried = np.arange(high, low - 1, -((high - low) // _AT_ONCE + 1))
        passed = np.asarray(test(tried))
        failed = tried[: passed.argmax()] if passed.any() else tried
        low = int(tried[len(failed)]) + 1 if passed.any() else low
        high = int(failed[-1]) - 1 if len(failed) else high
    return high
