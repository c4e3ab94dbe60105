"""Witnesses: other columns that a key determines, and that so tell whether two rows are one entity.

If permit 100 is a cafe in two rows and a school in a third, the address says which it is. With the
same address the name is an error, and with another one the permit is used twice.
"""

from collections.abc import Iterable

import numpy as np

from rsrepair_sql.arrays import Ints, argmax_by, factorize, firsts

# A witness differs within a key at most a quarter as often as it does between any two rows,
_LEAST_SCORE = 0.75
# in a sample in which chance alone would have made this many conflicts.
_LEAST_CONFLICTS = 10


def find_witnesses(codes: Ints, left: tuple[int, ...], among: Iterable[int]) -> list[int]:
    """Those columns of a sample that the left side determines, the most varied first."""
    codes = codes[(codes[:, left] >= 0).all(axis=1)]
    keys, variety_of = factorize(*codes[:, left].T), {}
    # Comparing each row with its key's first rules most columns out at a glance.
    first = codes[firsts(keys)[keys]]
    is_later = np.arange(len(keys)) != firsts(keys)[keys]
    compared = (codes >= 0) & (first >= 0) & is_later[:, None]
    often_differs = 2 * (compared & (codes != first)).sum(axis=0) > compared.sum(axis=0)
    for column in (column for column in among if not often_differs[column]):
        present = codes[:, column] >= 0
        own_keys, values = keys[present], codes[present, column]
        if not (repeats := len(values) - np.count_nonzero(np.bincount(own_keys))):
            continue
        options = factorize(own_keys, values)
        conflicts = (1 - np.bincount(options)[options] / np.bincount(own_keys)[own_keys]).sum()
        variety = 1 - ((np.bincount(values) / len(values)) ** 2).sum()
        by_chance = repeats * variety
        if by_chance >= _LEAST_CONFLICTS and conflicts <= (1 - _LEAST_SCORE) * by_chance:
            variety_of[column] = variety
    return sorted(variety_of, key=lambda column: -variety_of[column])


def part_of_strangers(codes: Ints, left: tuple[int, ...], right: int) -> float:
    """In a sample: the part of the exceptions that differ from their key in most witnesses too."""
    codes = codes[(codes[:, [*left, right]] >= 0).all(axis=1)]
    if not len(codes):
        return 0.0
    keys = factorize(*codes[:, left].T)
    options = factorize(keys, codes[:, right])
    first_rows = firsts(options)
    winners = argmax_by(keys[first_rows], np.bincount(options))[keys]
    losing = options != winners
    others = [column for column in range(codes.shape[1]) if column not in (*left, right)]
    witnesses = find_witnesses(codes[~losing], left, others)
    own, usual = codes[losing][:, witnesses], codes[first_rows[winners[losing]]][:, witnesses]
    compared = (own >= 0) & (usual >= 0)
    is_stranger = 2 * (compared & (own != usual)).sum(axis=1) > compared.sum(axis=1)
    return float(is_stranger.mean()) if losing.any() else 0.0
