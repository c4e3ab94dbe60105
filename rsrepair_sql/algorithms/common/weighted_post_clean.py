"""PostClean with weights, for shares on one column: branch and bound over the total.

In go the live classes; out come the counts with the most weight. A smaller total can weigh more
than the largest, so all are searched. For a range of totals, the loosest floors and ceilings in it,
filled with the heaviest rows, bound every total inside; ranges that cannot win are dropped.
"""

import numpy as np

from rsrepair_sql.algorithms.common.post_clean import can_meet, group_ranges, post_clean, total_cap
from rsrepair_sql.arrays import Bools, Ints, factorize
from rsrepair_sql.problem import Problem

# A round's cost is mostly NumPy's overhead, so wide rounds are cheap: ten cover a billion totals.
_BRANCHES = 8
# Ranges times groups in one round, which caps its memory. Past it the result is not called exact.
_LARGEST_FRONTIER = 400_000


def heaviest_counts(problem: Problem, alive: Bools) -> tuple[Ints | None, bool]:
    """The counts with the most weight, and whether they are proved to be the best."""
    shares, least, supply = problem.shares, problem.fixed_rows, problem.supply(alive)
    best = post_clean(shares, least, supply)
    if best is None or (best == supply).all() or not best.any():
        return best, True
    stock = _RowsByWeight(problem, alive)
    best_value, exact = stock.value(best[None] - least)[0], True

    def relax(first: Ints, last: Ints) -> tuple[Ints, Ints]:
        """For totals from `first` to `last` steps: counts at least as heavy as any valid ones."""
        smallest, largest = first * shares.step, last * shares.step
        low, high = group_ranges(shares, least, supply, smallest, largest)
        fits = can_meet(low, high, smallest, largest)
        counts = stock.heaviest(low - least, np.maximum(low, high) - least, largest - least.sum())
        return counts + least, np.where(fits, stock.value(counts), -1)

    first, last = np.array([0]), np.array([total_cap(shares, supply) // shares.step])
    while len(first):
        edges = first[:, None] + (last + 1 - first)[:, None] * np.arange(_BRANCHES + 1) // _BRANCHES
        first, last = edges[:, :-1].ravel(), edges[:, 1:].ravel() - 1
        first, last = first[first <= last], last[first <= last]
        counts, values = relax(last, last)
        if values.max() > best_value:
            best, best_value = counts[values.argmax()], values.max()
        bounds = relax(first, last)[1]
        viable = np.flatnonzero((bounds > best_value) & (first < last))
        room = _LARGEST_FRONTIER // (_BRANCHES * shares.groups) + 1
        exact &= len(viable) <= room
        viable = viable[np.argsort(-bounds[viable], kind="stable")[:room]]
        first, last = first[viable], last[viable]
    return best, exact


class _RowsByWeight:
    """The live rows of each group, heaviest first. Methods take one row of counts per case."""

    def __init__(self, problem: Problem, alive: Bools) -> None:
        """Order the live classes by group, heaviest first, with running sums of rows and weight."""
        order = problem.by_weight[alive[problem.by_weight]]
        rows, weights = problem.rows[order], problem.weights[order]
        ranks = factorize(-weights)
        self._levels = int(ranks.max(initial=0)) + 1
        self._places = problem.groups[order] * self._levels + ranks
        self._origins = np.arange(problem.shares.groups) * self._levels
        self._starts = np.searchsorted(self._places, self._origins)
        self._weights = np.append(weights, 0)
        self._rows = np.concatenate([[0], np.cumsum(rows)])
        self._values = np.concatenate([[0], np.cumsum(rows * weights)])

    def value(self, counts: Ints) -> Ints:
        """For each row of `counts`, the weight of that many of the heaviest rows of each group."""
        ends = self._rows[self._starts] + counts
        last = np.searchsorted(self._rows, ends, side="right") - 1
        through = self._values[last] + (ends - self._rows[last]) * self._weights[last]
        return np.asarray((through - self._values[self._starts]).sum(axis=1))

    def _heavier_than(self, ranks: Ints) -> Ints:
        """For each rank of weight, how many rows of each group are heavier."""
        ends = np.searchsorted(self._places, self._origins + ranks[:, None])
        return np.asarray(self._rows[ends] - self._rows[self._starts])

    def heaviest(self, low: Ints, high: Ints, totals: Ints) -> Ints:
        """The heaviest counts from `low` to `high` with at most these totals."""
        below, above = np.zeros_like(totals), np.full_like(totals, self._levels)
        for _ in range(self._levels.bit_length()):
            middle = (below + above + 1) // 2
            fits = np.clip(self._heavier_than(middle), low, high).sum(axis=1) <= totals
            below, above = np.where(fits, middle, below), np.where(fits, above, middle - 1)
        counts = np.clip(self._heavier_than(below), low, high)
        tied = np.clip(self._heavier_than(np.minimum(below + 1, self._levels)), low, high) - counts
        short = (totals - counts.sum(axis=1))[:, None]
        return np.asarray(counts + np.clip(short - (np.cumsum(tied, axis=1) - tied), 0, tied))
