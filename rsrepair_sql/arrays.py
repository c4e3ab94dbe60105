"""Grouping and summing on NumPy arrays: what GROUP BY does in SQL.

Ids are "dense" if they use every number from 0 to their maximum, as `factorize` makes them.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]


def size_of(ids: Ints) -> int:
    """Count the distinct values of dense ids: the largest plus 1, or 0 if there are none."""
    return int(ids.max(initial=-1)) + 1


def factorize(*columns: NDArray[Any]) -> Ints:
    """Number the distinct rows of integer columns from 0, in sorted order, like `dense_rank() - 1`.

    >>> factorize(np.array([30, 10, 30, 30]), np.array([1, 5, 1, 0])).tolist()
    [2, 0, 2, 1]
    """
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
    """Each value's rank among the distinct ones: [7, 3, 7] gives [1, 0, 1]."""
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
    """Factorize the rows in `mask`, and give the others -1.

    >>> factorize_where(np.array([True, False, True]), np.array([30, 10, 20])).tolist()
    [1, -1, 0]
    """
    ids = np.full(len(mask), -1)
    ids[mask] = factorize(*(column[mask] for column in columns))
    return ids


def firsts(ids: Ints) -> Ints:
    """Find the first position of each dense id, ignoring negative ids.

    >>> firsts(np.array([1, -1, 0, 1])).tolist()
    [2, 0]
    """
    positions = np.flatnonzero(ids >= 0)
    first = np.full(size_of(ids), len(ids))
    np.minimum.at(first, ids[positions], positions)
    return first


def sum_by(ids: Ints, values: Ints, size: int) -> Ints:
    """Sum the values of each id below `size`, in exact integers.

    >>> sum_by(np.array([0, 2, 0]), np.array([5, 7, 1]), 4).tolist()
    [6, 0, 7, 0]
    """
    sums = np.zeros(size, np.int64)
    np.add.at(sums, ids, values)
    return sums


def float_sum_by(ids: Ints, values: NDArray[Any], size: int) -> Floats:
    """Sum the values for each id, as floats."""
    return np.bincount(ids, values, size).astype(np.float64, copy=False)


def run_starts(sorted_ids: Ints) -> Ints:
    """Find where each run of equal ids starts. The ids must not be negative.

    >>> run_starts(np.array([0, 0, 1, 3, 3])).tolist()
    [0, 2, 3]
    """
    return np.flatnonzero(np.diff(sorted_ids, prepend=-1))


def max_per_id(sorted_ids: Ints, values: NDArray[Any]) -> NDArray[Any]:
    """Find the largest value of each id.

    >>> max_per_id(np.array([0, 0, 1]), np.array([4, 9, 2])).tolist()
    [9, 2]
    """
    return np.maximum.reduceat(values, run_starts(sorted_ids))


def argmax_by(sorted_ids: Ints, values: NDArray[Any]) -> Ints:
    """Find the position of each dense id's largest value. The first wins a tie.

    >>> argmax_by(np.array([0, 0, 1, 1]), np.array([4, 9, 2, 2])).tolist()
    [1, 2]
    """
    best = np.flatnonzero(values == max_per_id(sorted_ids, values)[sorted_ids])
    return best[run_starts(sorted_ids[best])]


def running_sum_by(sorted_ids: Ints, values: Ints) -> Ints:
    """Sum, for each position, the earlier values with the same id.

    >>> running_sum_by(np.array([0, 0, 0, 1, 1]), np.array([5, 1, 2, 7, 3])).tolist()
    [0, 5, 6, 0, 7]
    """
    before = np.cumsum(values) - values
    starts = run_starts(sorted_ids)
    return np.asarray(before - np.repeat(before[starts], np.diff(starts, append=len(values))))


def factorize_multisets(owners: Ints, items: Ints, longest: int = 64) -> Ints:
    """Give each owner an id, the same for owners with the same multiset of items.

    An owner of more than `longest` items gets an id of its own. Here 0 and 2 both own {7, 8}:

    >>> factorize_multisets(np.array([0, 0, 1, 2, 2]), np.array([7, 8, 7, 8, 7])).tolist()
    [1, 0, 1]
    """
    order = np.lexsort((items, owners))
    items = items[order]
    lengths = np.bincount(owners)
    starts = np.cumsum(lengths) - lengths
    ids = np.where(lengths > longest, -1 - np.arange(len(lengths)), 0)
    for position in range(min(longest, int(lengths.max(initial=0)))):
        going = np.flatnonzero((lengths > position) & (lengths <= longest))
        ids[going] = factorize(ids[going], items[starts[going] + position])
    return factorize(lengths, ids)


def ranks_within(groups: Ints, *keys: NDArray[Any]) -> Ints:
    """Each item's rank from 0 within its group, by these keys in turn.

    >>> ranks_within(np.array([0, 1, 0, 0]), np.array([30, 5, 10, 20])).tolist()
    [2, 0, 0, 1]
    """
    order, ranks = np.lexsort((*reversed(keys), groups)), np.zeros(len(groups), np.int64)
    ranks[order] = running_sum_by(groups[order], np.ones(len(order), np.int64))
    return ranks
