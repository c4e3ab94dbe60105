"""PostClean for shares on one column: the largest valid counts within a supply, by arithmetic.

In go the rows of each group that are in no conflict; out come the rows to keep of each. At a given
total, the shares give each group a range of counts, and the total can be met exactly when it lies
between the sums of the ranges' ends. Totals are tried from a proved cap downward.

With 2 red, 5 blue and 5 green rows and floors of 1/4, red caps the total at 8: keep 2, 3 and 3.
"""

import numpy as np

from rsrepair_sql.arrays import Bools, Ints
from rsrepair_sql.problem import Shares

# Totals times groups tested in one array operation: 8 MB, past which larger blocks gain nothing.
_LARGEST_BLOCK = 1 << 20


def group_ranges(
    shares: Shares, least: Ints, supply: Ints, smallest: Ints, largest: Ints
) -> tuple[Ints, Ints]:
    """The fewest and most rows of each group (columns) for each range of totals (rows)."""
    low, high = np.tile(least, (len(smallest), 1)), np.tile(supply, (len(smallest), 1))
    floors, ceilings = shares.sides
    for side in floors:
        low[:, side.groups] = np.maximum(low[:, side.groups], side.limits(smallest))
    for side in ceilings:
        high[:, side.groups] = np.minimum(high[:, side.groups], side.limits(largest))
    return low, high


def can_meet(low: Ints, high: Ints, smallest: Ints, largest: Ints) -> Bools:
    """Tell, for each range of totals, whether counts from `low` to `high` can sum to one in it."""
    fits = (low <= high).all(axis=1) & (low.sum(axis=1) <= largest) & (high.sum(axis=1) >= smallest)
    return np.asarray(fits)


def _is_too_small(shares: Shares, least: Ints, total: int) -> bool:
    """Whether the rows that must stay rule out this total, and so all smaller ones too."""
    floors, ceilings = shares.tightest
    groups = list(zip(least.tolist(), floors, ceilings, strict=True))
    crowded = (
        sum(floors) <= 1 and sum(max(rows, floor * total - 1) for rows, floor, _ in groups) > total
    )
    return crowded or any(rows > ceiling * total for rows, _, ceiling in groups)


def total_cap(shares: Shares, supply: Ints) -> int:
    """The total past which some floor, or the ceilings together, would run out of rows."""
    rows = supply.tolist()
    cap = int(min(sum(rows), shares.contradiction_cap))
    for rule in shares.inequalities:
        if rule.sign > 0 and rule.numerator:
            cap = min(
                cap, (rule.denominator * rows[rule.members[0]] + rule.slack) // rule.numerator
            )
    while shares.sides[1]:
        pairs = zip(shares.tightest[1], rows, strict=True)
        capped = [(share, count) for share, count in pairs if share < 1 and share * cap < count]
        room, rest = 1 - sum(share for share, _ in capped), sum(rows) - sum(n for _, n in capped)
        if room <= 0 or rest // room >= cap:
            break
        cap = rest // room
    return int(cap)


def margins_cap(shares: Shares, supply: Ints) -> int:
    """A proved cap on the rows of any repair, for shares on any columns.

    Past it, a floor lacks rows inside its groups, or a ceiling outside them.
    """
    cap = total = int(supply.sum())
    for rule in shares.inequalities:
        inside = int(supply[list(rule.members)].sum())
        rows, need = inside, rule.numerator
        if rule.sign < 0:
            rows, need = total - inside, rule.denominator - rule.numerator
        cap = min(cap, (rule.denominator * rows + rule.slack) // need) if need else cap
    return cap


def largest_total(shares: Shares, least: Ints, supply: Ints, cap: int | None = None) -> int | None:
    """The most rows that satisfy the shares with `least` to `supply` of each group, if any do."""
    top = total_cap(shares, supply) if cap is None else min(cap, total_cap(shares, supply))
    step, bottom, block = shares.capped_step, int(least.sum()), 16
    top -= top % step
    # Rounding to whole rows can spoil a total, usually only the first few below the cap.
    while top >= bottom:
        totals = np.arange(top, max(top - block * step, bottom - 1), -step)
        fits = can_meet(*group_ranges(shares, least, supply, totals, totals), totals, totals)
        if fits.any():
            return int(totals[fits][0])
        if bottom and _is_too_small(shares, least, top):
            break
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
    for _ in range(60):  # more halvings than a double has bits
        middle = (below + above) / 2
        too_many = np.clip(np.floor(middle * supply), low, high).sum() > total
        below, above = (below, middle) if too_many else (middle, above)
    counts: Ints = np.clip(np.floor(below * supply).astype(np.int64), low, high)
    while (short := total - int(counts.sum())) > 0:
        counts[np.flatnonzero(counts < high)[:short]] += 1
    return counts
