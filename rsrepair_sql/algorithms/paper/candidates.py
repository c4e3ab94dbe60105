"""Candidate sets: the count vectors of repairs that no other repair dominates.

Sets go in, and their union or their sums come out, with back-pointers. A repair with at least as
many rows of every group can be cut down to the other, so dropping the dominated one loses nothing:
of (3, 1), (2, 1) and (0, 2), the second goes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rsrepair_sql import limits
from rsrepair_sql.arrays import Ints, factorize, firsts
from rsrepair_sql.errors import NotApplicableError
from rsrepair_sql.spelling import Setting

# Counts formed at once while adding two sets: 8 MB, however long the sets are.
_CHUNK = 1 << 20
# Candidates compared with the survivors at once. Larger blocks waste work on dominated ones.
_BLOCK = 512
# With three groups or more, pruning compares every two candidates in every group. Past a
# billion comparisons, each of the DP's many steps would take seconds.
_MOST_COMPARISONS = 20_000**2 * 3


@dataclass(frozen=True, eq=False)
class Candidates:
    """Row `i` of `counts` is a candidate. `origins[i]` is its back-pointer.

    In a sum it holds an index into each summand; in a union, an option and an index into its set.
    """

    counts: Ints
    origins: Ints
    summands: tuple["Candidates", ...] = ()


class Budget:
    """Stops a DP that outgrows memory or, inside `auto`, the work that it is worth.

    Work is counted in array elements; the constants that callers add stand for Python's overhead.
    """

    def __init__(self, check_time: Callable[[], None], work: float = np.inf) -> None:
        self._check_time, self._work, self._bytes = check_time, work, 0

    def spend(self, work: float) -> None:
        """Count work done, and raise if the work or the time has run out."""
        self._work -= work
        if self._work < 0:
            raise self.exceeded()
        self._check_time()

    def count_memory(self, size: int) -> None:
        """Count `size` more bytes in use, and raise if that passes the memory limit."""
        self._bytes += size
        if self._bytes > limits.CANDIDATE_BYTES:
            raise self.exceeded()

    @staticmethod
    def exceeded() -> NotApplicableError:
        """The error for candidate sets that would not fit in memory."""
        return NotApplicableError(
            "The candidate sets would outgrow memory, as they do with many groups or keys. Use"
            f" {Setting('--algorithm', 'auto')}."
        )


def undominated(counts: Ints, budget: Budget) -> Ints:
    """Find the positions of the Pareto-optimal candidates: the paper's ReprInsert for a whole set.

    >>> undominated(np.array([[3, 1], [2, 1], [0, 2]]), Budget(lambda: None)).tolist()
    [0, 2]
    """
    budget.spend(10 * counts.size + 1000 * max(counts.shape[1], 3))
    if counts.shape[1] <= 2:
        order = np.lexsort((-counts[:, -1], -counts[:, 0]))
        second = counts[order, -1]
        return np.asarray(order[second > np.maximum.accumulate(np.r_[-1, second[:-1]])])
    distinct = firsts(factorize(*counts.T))
    order = distinct[np.argsort(-counts[distinct].sum(axis=1), kind="stable")]
    staying = order[:0]
    for start in range(0, len(order), _BLOCK):
        block = order[start : start + _BLOCK]
        rivals = counts[np.concatenate([staying, block])]
        budget.spend(len(block) * rivals.size / 8)
        covered = np.ones((len(block), len(rivals)), bool)
        for ours, theirs in zip(counts[block].T, np.ascontiguousarray(rivals.T), strict=True):
            covered &= ours[:, None] <= theirs
        staying = np.concatenate([staying, block[covered.sum(axis=1) == 1]])
        if len(staying) ** 2 * counts.shape[1] > _MOST_COMPARISONS:
            raise budget.exceeded()
    return staying


def union(counts: Ints, sizes: Sequence[int], budget: Budget) -> Candidates:
    """Unite the candidate sets of a key's options: the paper's ConsensusReduction.

    `counts` stacks the sets, and `sizes` gives their lengths.
    """
    ends = np.cumsum(sizes)
    staying = undominated(counts, budget)
    part = np.searchsorted(ends, staying, side="right")
    origins = np.stack([part, staying - np.concatenate([[0], ends])[part]], axis=1)
    budget.count_memory(len(staying) * 8 * (counts.shape[1] + 2))
    return Candidates(counts[staying], origins)


def add(one: Candidates, other: Candidates, budget: Budget) -> Candidates:
    """Sum each candidate of one set with each of the other: the paper's CommonLHSReduction."""
    origins = np.zeros((0, 2), np.int64)
    for pairs in _promising_pairs(one.counts, other.counts, budget):
        origins = np.concatenate([origins, pairs])
        origins = origins[
            undominated(one.counts[origins[:, 0]] + other.counts[origins[:, 1]], budget)
        ]
    budget.count_memory(len(origins) * 8 * (one.counts.shape[1] + 2))
    return Candidates(
        one.counts[origins[:, 0]] + other.counts[origins[:, 1]], origins, (one, other)
    )


def _promising_pairs(one: Ints, other: Ints, budget: Budget) -> Iterator[Ints]:
    """Yield, in chunks, the pairs of places in the two sets whose sums may be undominated."""
    pairs = len(one) * len(other)
    span = int(np.ptp(one[:, 0]) + np.ptp(other[:, 0])) + 1
    # A table by first count pays when it is smaller than the pairs, fits in memory, and there are
    # enough pairs to outweigh its Python loop.
    if one.shape[1] == 2 and span < min(pairs, 16 * _CHUNK) and pairs > 4096:
        swap = len(one) < len(other)
        found = _best_pair_for_each_count(*((other, one) if swap else (one, other)), span, budget)
        yield found[:, ::-1] if swap else found
        return
    size = _CHUNK // one.shape[1] + 1
    for start in range(0, pairs, size):
        yield np.stack(np.divmod(np.arange(start, min(start + size, pairs)), len(other)), axis=1)


def _best_pair_for_each_count(long: Ints, short: Ints, span: int, budget: Budget) -> Ints:
    """With two groups, only the largest second count for each first count can stay."""
    budget.spend(len(long) * len(short) / 2)
    first, second = long[:, 0] - long[:, 0].min(), long[:, 1]
    best, partner = np.full(span, -1), np.zeros((span, 2), np.int64)
    for index, (shift, gain) in enumerate((short - [short[:, 0].min(), 0]).tolist()):
        budget.spend(0)
        better = np.flatnonzero(second + gain > best[shift:][first])
        places = first[better] + shift
        best[places], partner[places, 0], partner[places, 1] = second[better] + gain, better, index
    return partner[best >= 0]
