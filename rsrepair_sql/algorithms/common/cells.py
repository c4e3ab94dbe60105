"""The table of combinations: what the shares ask of its margins, and how unlike the input it is.

A *cell* is one combination of the share columns' values, such as Asian women.
"""

from dataclasses import dataclass

import numpy as np

from rsrepair_sql.arrays import Floats, Ints, float_sum_by, running_sum_by, sum_by
from rsrepair_sql.problem import InequalityBatch, Shares

# A gain in divergence is too small to see if it is below both: for each row, and for all together.
_LEAST_GAIN_PER_ROW, _LEAST_GAIN = 1e-5, 0.5
# Raking only says where to look, so it need not converge.
_SWEEPS = 60


@dataclass(frozen=True, eq=False)
class MarginRange:
    """Sets of cells that do not overlap, such as the values of a column, and the rows of each.

    Set 0 has the cells that no share of this margin names.
    """

    of_cell: Ints
    least: Ints
    most: Ints


@dataclass(frozen=True, eq=False)
class Cells:
    """Each cell's rows in the input, and the margins that the shares allow at a fixed total."""

    sizes: Ints
    total: int
    margins: list[MarginRange]

    @classmethod
    def under(cls, shares: Shares, *, groups: Ints, sizes: Ints, total: int) -> "Cells":
        """`groups` has the group of each cell."""
        ranges: dict[tuple[int, ...], list[int]] = {}
        limits = InequalityBatch(shares.inequalities).limits(np.array([total]))[0].tolist()
        for rule, limit in zip(shares.inequalities, limits, strict=True):
            ends = ranges.setdefault(rule.members, [0, total])
            ends[rule.sign < 0] = max(ends[0], limit) if rule.sign > 0 else min(ends[1], limit)
        layers: list[tuple[Ints, list[list[int]]]] = []
        for members, ends in ranges.items():
            own = np.array(members)
            layer = next((layer for layer in layers if not layer[0][own].any()), None)
            if layer is None:
                layers.append(layer := (np.zeros(shares.groups, np.int64), [[0, total]]))
            layer[0][own] = len(layer[1])
            layer[1].append(ends)
        return cls(
            sizes, total, [MarginRange(ids[groups], *np.array(ends).T) for ids, ends in layers]
        )

    def harm(self, counts: Ints) -> tuple[int, float]:
        """The number of empty cells, and the divergence from the input times the total."""
        expected = self.sizes * (self.total / self.sizes.sum())
        divergence = counts @ np.log(np.maximum(counts, 1) / expected)
        return int(np.count_nonzero(counts == 0)), round(float(divergence), 9)

    @property
    def least_gain(self) -> float:
        return min(_LEAST_GAIN_PER_ROW * self.total, _LEAST_GAIN)

    def is_notably_better(self, counts: Ints, other: Ints, part: float = 0) -> bool:
        """Fewer empty cells, or a gain that can be seen and is this part of what is left."""
        empty, divergence = self.harm(counts)
        return (empty, divergence * (1 + part) + self.least_gain) < self.harm(other)

    def hold(self, counts: Ints) -> bool:
        """Tell whether these rows of each cell have the total and meet every margin."""
        sums = [(sum_by(m.of_cell, counts, len(m.least)), m) for m in self.margins]
        in_range = all(((m.least <= rows) & (rows <= m.most)).all() for rows, m in sums)
        return in_range and int(counts.sum()) == self.total

    def fill(self, lower: Ints, upper: Ints) -> Ints:
        """The least harmful counts from `lower` to `upper` that meet the first margin.

        With no other margin that is the answer, and else no valid counts do less harm.
        """
        for margin in self.margins[:1]:
            fewest, most = (sum_by(margin.of_cell, n, len(margin.least)) for n in (lower, upper))
            lower, upper = [
                _apportion(self.sizes, lower, upper, margin.of_cell, np.clip(end, fewest, most))
                for end in (margin.least, margin.most)
            ]
        return _apportion(self.sizes, lower, upper, np.zeros_like(lower), np.array([self.total]))

    def rake(self, lower: Ints, upper: Ints) -> Floats:
        """The least harmful fractions from `lower` to `upper` that nearly meet all margins."""
        everything = np.array([self.total])
        margins = [*self.margins, MarginRange(np.zeros_like(lower), everything, everything)]
        if (with_a_row := np.clip(1, lower, upper)).sum() <= self.total:
            lower = with_a_row
        scaled = self.sizes * (self.total / self.sizes.sum())
        factors = [np.ones(len(margin.least)) for margin in margins]
        for _ in range(_SWEEPS):
            is_met = True
            for margin, factor in zip(margins, factors, strict=True):
                counts = np.clip(scaled, lower, upper)
                sums = float_sum_by(margin.of_cell, counts, len(factor))
                # Only the cells between their ends follow a change of the factor.
                moving = float_sum_by(margin.of_cell, counts * (counts == scaled), len(factor))
                moving = np.maximum(moving, sums / 8 + 1e-9)
                steps = [1 + (end - sums) / moving for end in (margin.least, margin.most)]
                # A factor goes back toward 1 unless its set is at the end of its range.
                step = np.clip(np.clip(1 / factor, *steps), 0.5, 2)
                factor *= step
                scaled *= step[margin.of_cell]
                is_met &= bool((abs(step - 1) * moving < 0.05).all())
            if is_met:
                break
        return np.asarray(np.clip(scaled, lower, upper))


def cost_of_rows(sizes: Ints, start: Ints, end: Ints) -> Floats:
    """The divergence that each row adds, on average, as a cell grows from `start` to `end` rows."""
    added = end - start
    # This is (end * log(end) - start * log(start)) / added, in a form that loses no digits.
    growth = start * np.log1p(added / np.maximum(start, 1)) / added
    return np.asarray(np.log(end / sizes) + growth)


def _apportion(sizes: Ints, lower: Ints, upper: Ints, sets: Ints, totals: Ints) -> Ints:
    """Share out each set's total among its cells, with the least harm.

    Each further row of a cell costs more than the last, so the cheapest rows of a set are the best.

    >>> sizes, zeros = np.array([1, 40, 60]), np.zeros(3, int)
    >>> _apportion(sizes, zeros, np.array([1, 40, 3]), zeros, np.array([10])).tolist()
    [1, 6, 3]
    """
    with_a_row = np.clip(1, lower, upper)
    has_enough = (sum_by(sets, with_a_row, len(totals)) <= totals)[sets]
    lower, upper = np.where(has_enough, with_a_row, lower), np.where(has_enough, upper, with_a_row)
    # Bisect on the cost of the dearest row. `fewer` never has too many rows, nor `more` too few.
    cheap, dear = np.full(len(totals), -np.log(sizes.max()) - 1), np.full(len(totals), 2.0)
    fewer, more = lower, upper
    for _ in range(60):  # more halvings than a double has bits
        ends = [sum_by(sets, counts, len(totals)) for counts in (fewer, more)]
        if ((ends[0] == totals) | (ends[1] == totals)).all():
            break
        cost = (cheap + dear) / 2
        counts = np.floor(sizes * np.exp(cost - 1)[sets] + 0.5).astype(np.int64)
        counts += cost_of_rows(sizes, counts, counts + 1) <= cost[sets]
        counts = np.clip(counts, fewer, more)
        is_over = sum_by(sets, counts, len(totals)) > totals
        cheap, dear = np.where(is_over, cheap, cost), np.where(is_over, cost, dear)
        fewer, more = np.where(is_over[sets], fewer, counts), np.where(is_over[sets], counts, more)
    # What is left is tied.
    order, short = np.argsort(sets, kind="stable"), totals - sum_by(sets, fewer, len(totals))
    tied, counts = (more - fewer)[order], fewer.copy()
    counts[order] += np.clip(short[sets[order]] - running_sum_by(sets[order], tied), 0, tied)
    return counts
