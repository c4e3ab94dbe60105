"""Grouping and summing on NumPy arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]


def size_of(ids: Ints) -> int:
    """How many distinct values dense ids have."""
    return int(ids.max(initial=-1)) + 1


def factorize(*columns: NDArray[Any]) -> Ints:
    """Number the distinct rows of integer columns from 0, in sorted order."""
    ids = np.zeros(len(columns[0]), np.int64)
    if not len(ids):
        return ids
    span = 1
    for column in columns:
        values = column.astype(np.int64) - int(column.min())
        if span * size_of(values) >= 2**62:
            ids, values = _dense(ids), _dense(values)
            span = size_of(ids)
        ids = ids * size_of(values) + values
        span *= size_of(values)
    return _dense(ids)


def _dense(values: Ints) -> Ints:
    if size_of(values) > 8 * len(values):
        bits = len(values).bit_length()
        if size_of(values) >> (63 - bits):
            return np.unique(values, return_inverse=True)[1]
        # Sorting values that carry their position is several times faster than an argsort.
        ordered = np.sort(values << bits | np.arange(len(values)))
        ids = np.empty(len(values), np.int64)
        ids[ordered & ((1 << bits) - 1)] = np.cumsum(np.diff(ordered >> bits, prepend=-1) > 0) - 1
        return ids
    present = np.zeros(size_of(values), bool)
    present[values] = True
    return np.asarray((np.cumsum(present) - 1)[values])


def factorize_where(mask: Bools, *columns: NDArray[Any]) -> Ints:
    """As `factorize` for the rows in `mask`, and -1 for the others."""
    ids = np.full(len(mask), -1)
    ids[mask] = factorize(*(column[mask] for column in columns))
    return ids


def firsts(ids: Ints) -> Ints:
    """The first position of each dense id. Negative ids are passed over."""
    positions = np.flatnonzero(ids >= 0)
    first = np.full(size_of(ids), len(ids))
    np.minimum.at(first, ids[positions], positions)
    return first


def sum_by(ids: Ints, values: Ints, size: int) -> Ints:
    sums = np.zeros(size, np.int64)
    np.add.at(sums, ids, values)
    return sums


def float_sum_by(ids: Ints, values: NDArray[Any], size: int) -> Floats:
    return np.bincount(ids, values, size).astype(np.float64, copy=False)


def run_starts(sorted_ids: Ints) -> Ints:
    return np.flatnonzero(np.diff(sorted_ids, prepend=-1))


def max_by(sorted_ids: Ints, values: NDArray[Any]) -> NDArray[Any]:
    return np.maximum.reduceat(values, run_starts(sorted_ids))


def argmax_by(sorted_ids: Ints, values: NDArray[Any]) -> Ints:
    """The first position of the largest value for each id."""
    best = np.flatnonzero(values == max_by(sorted_ids, values)[sorted_ids])
    return best[run_starts(sorted_ids[best])]


def running_sum_by(sorted_ids: Ints, values: Ints) -> Ints:
    """For each position, the sum of the earlier values with the same id."""
    before = np.cumsum(values) - values
    starts = run_starts(sorted_ids)
    return np.asarray(before - np.repeat(before[starts], np.diff(starts, append=len(values))))


def number_bags(owners: Ints, items: Ints, longest: int = 64) -> Ints:
    """Give owners with the same multiset of items one id. Longer bags stay apart."""
    order = np.lexsort((items, owners))
    items = items[order]
    lengths = np.bincount(owners)
    starts = np.cumsum(lengths) - lengths
    ids = np.where(lengths > longest, -1 - np.arange(len(lengths)), 0)
    for position in range(min(longest, int(lengths.max(initial=0)))):
        going = np.flatnonzero((lengths > position) & (lengths <= longest))
        ids[going] = factorize(ids[going], items[starts[going] + position])
    return factorize(lengths, ids)
