"""A quick PostClean for shares on several columns, which needs no solver and proves nothing.

For a total, raking gives fractional counts that nearly meet the margins. Those are rounded, and
single rows then move between groups until the margins hold. Totals are tried from a cap downward.
"""

import numpy as np

from rsrepair_sql.algorithms.common.cells import Cells
from rsrepair_sql.algorithms.common.post_clean import margins_cap
from rsrepair_sql.arrays import Floats, Ints, float_sum_by, sum_by
from rsrepair_sql.problem import Shares

# After a total has been met, so many tries look for a larger one.
_BISECTIONS = 5
# Moves in a row that may leave the margins no nearer.
_PATIENCE = 30


def raked_post_clean(shares: Shares, least: Ints, supply: Ints) -> Ints | None:
    """Valid counts from `least` to `supply`, or None if it finds none."""
    step, random = shares.capped_step, np.random.default_rng(0)

    def at(steps: int) -> Ints | None:
        """Counts by group for a total of this many steps, or None if none are found."""
        groups, sizes = np.arange(shares.groups), np.maximum(supply, 1)
        cells = Cells.under(shares, groups=groups, sizes=sizes, total=steps * step)
        return _counts(cells, least, supply, random)

    tried, stride, best = margins_cap(shares, supply) // step, 1, None
    failed = tried + 1
    while tried * step >= max(least.sum(), 1) and (best := at(tried)) is None:
        failed, tried, stride = tried, max(tried - stride, tried // 2), stride * 4
    for _ in range(_BISECTIONS):
        if best is None or (middle := (tried + failed) // 2) == tried:
            break
        if (found := at(middle)) is None:
            failed = middle
        else:
            tried, best = middle, found
    return best


def _counts(cells: Cells, lower: Ints, upper: Ints, random: np.random.Generator) -> Ints | None:
    """Whole counts within these limits that meet the margins: raked, rounded, then nudged. Or
    None."""
    raked = cells.rake(lower, upper)
    if (
        abs(raked.sum() - cells.total) + _misses(cells, raked)
        > 2 * len(cells.margins) + cells.total * 1e-5
    ):
        return None
    # Rounding the running sum keeps the total, and nearly the margins.
    counts = np.diff(np.floor(np.cumsum(raked) + 0.5).astype(np.int64), prepend=0).clip(
        lower, upper
    )
    least_missed, idle = np.inf, 0
    while not cells.hold(counts):
        missed = _misses(cells, counts) + abs(counts.sum() - cells.total)
        least_missed, idle = min(missed, least_missed), 0 if missed < least_missed else idle + 1
        if idle > _PATIENCE:
            return None
        for change, ends in ((1, upper), (-1, lower)):
            if change * (counts.sum() - cells.total) <= 0:
                costs = _cost_of_change(cells, counts, change) + random.random(len(counts))
                if (can_change := counts != ends).any():
                    counts[np.argmin(np.where(can_change, costs, np.inf))] += change
                    if counts.sum() == cells.total and cells.hold(counts):
                        return counts
    return counts


def _misses(cells: Cells, counts: Ints | Floats) -> float:
    """The rows by which the margins are missed, in all."""
    sums = [(float_sum_by(m.of_cell, counts, len(m.least)), m) for m in cells.margins]
    return sum(float(abs(rows - np.clip(rows, m.least, m.most)).sum()) for rows, m in sums)


def _cost_of_change(cells: Cells, counts: Ints, change: int) -> Ints:
    """For each cell: by how many rows the margins are missed more if its count changes so."""
    costs = np.zeros_like(counts)
    for margin in cells.margins:
        rows = sum_by(margin.of_cell, counts, len(margin.least))
        before, after = (
            abs(n - np.clip(n, margin.least, margin.most)) for n in (rows, rows + change)
        )
        costs += (after - before)[margin.of_cell]
    return costs
