"""PostClean for shares on one column: the largest valid counts within a supply, by arithmetic."""

from fractions import Fraction

import numpy as np

from rsrepair_sql.arrays import Bools, Ints
from rsrepair_sql.problem import Shares

_LARGEST_BLOCK = 1 << 20


def group_ranges(
    shares: Shares, least: Ints, supply: Ints, smallest: Ints, largest: Ints
) -> tuple[Ints, Ints]:
    """The fewest and most rows of each group (columns) for each range of totals (rows)."""
    low, high = np.tile(least, (len(smallest), 1)), np.tile(supply, (len(smallest), 1))
    for rule in shares.inequalities:
        (group,) = rule.members
        if rule.sign > 0:
            low[:, group] = np.maximum(low[:, group], rule.limit(smallest))
        else:
            high[:, group] = np.minimum(high[:, group], rule.limit(largest))
    return low, high


def can_meet(low: Ints, high: Ints, smallest: Ints, largest: Ints) -> Bools:
    fits = (low <= high).all(axis=1) & (low.sum(axis=1) <= largest) & (high.sum(axis=1) >= smallest)
    return np.asarray(fits)


def total_cap(shares: Shares, supply: Ints) -> int:
    """The total past which some floor, or the ceilings together, would run out of rows."""
    rows = supply.tolist()
    cap, ceilings = sum(rows), [Fraction(1)] * shares.groups
    for rule in shares.inequalities:
        (group,) = rule.members
        if rule.sign < 0:
            ceilings[group] = min(ceilings[group], rule.share)
        elif rule.numerator:
            cap = min(cap, (rule.denominator * rows[group] + rule.slack) // rule.numerator)
    while True:
        pairs = zip(ceilings, rows, strict=True)
        capped = [(share, count) for share, count in pairs if share < 1 and share * cap < count]
        room, rest = 1 - sum(share for share, _ in capped), sum(rows) - sum(n for _, n in capped)
        if room <= 0 or rest // room >= cap:
            return int(cap)
        cap = rest // room


def largest_total(shares: Shares, least: Ints, supply: Ints, cap: int | None = None) -> int | None:
    """The most rows that satisfy the shares with `least` to `supply` of each group, if any do."""
    top = total_cap(shares, supply) if cap is None else min(cap, total_cap(shares, supply))
    step, bottom, block = min(shares.step, 2**62), int(least.sum()), 16
    top -= top % step
    # Rounding to whole rows can spoil a total, usually only the first few below the cap.
    while top >= bottom:
        totals = np.arange(top, max(top - block * step, bottom - 1), -step)
        fits = can_meet(*group_ranges(shares, least, supply, totals, totals), totals, totals)
        if fits.any():
            return int(totals[fits][0])
        top, block = int(totals[-1]) - step, min(block * 8, _LARGEST_BLOCK // shares.groups + 1)
    return None


def post_clean(shares: Shares, least: Ints, supply: Ints) -> Ints | None:
    """The rows to keep of each group. Where there is a choice, groups lose in proportion."""
    total = largest_total(shares, least, supply)
    if total is None:
        return None
    totals = np.array([total])
    (low,), (high,) = group_ranges(shares, least, supply, totals, totals)
    if total in (low.sum(), high.sum()):
        return np.asarray(low if total == low.sum() else high)
    below, above = 0.0, 1.0
    for _ in range(60):
        middle = (below + above) / 2
        too_many = np.clip(np.floor(middle * supply), low, high).sum() > total
        below, above = (below, middle) if too_many else (middle, above)
    counts: Ints = np.clip(np.floor(below * supply).astype(np.int64), low, high)
    while (short := total - int(counts.sum())) > 0:
        counts[np.flatnonzero(counts < high)[:short]] += 1
    return counts
