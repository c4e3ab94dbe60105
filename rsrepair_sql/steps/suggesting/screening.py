"""Which dependencies are worth counting, from an estimate of their score.

In a sample in random order, set each row beside the next one of its key. The part of those pairs
that differ in a column, over the part of any pairs that do, is one minus the score. One sort of the
sample thus tries a left side against every column at once.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from rsrepair_sql.arrays import Floats, Ints, factorize
from rsrepair_sql.steps.evidence.sampling import Samples

# The pairs compared for one column and for a wider left side, of which there are far more.
_PAIRS, _WIDE_PAIRS = 5_000, 600
_CONVINCING_PAIRS = 20


@dataclass(frozen=True)
class Estimates:
    """For one left side, by right-hand column."""

    left: tuple[int, ...]
    scores: Floats
    # The standard error of each score.
    errors: Floats
    # The part of the pairs with one key that differ.
    differing: Floats
    # How many of the pairs would differ if the key said nothing.
    by_chance: Floats

    def reach(self, rights: list[int]) -> float:
        """How many of these columns the left side determines.

        A column in which a few values repeat by luck seems to determine all others. What rests on
        so few pairs counts for nothing, so that it cannot use up the counts.
        """
        return float((self.scores * (self.by_chance >= _CONVINCING_PAIRS))[rights].sum())


def screen(samples: Samples, among: Iterable[int], width: int) -> Iterator[Estimates]:
    """Every left side of this many of these columns."""
    ordered = sorted(among, key=lambda term: (samples.variety[term], term))
    varieties: dict[int, Floats] = {}
    for place, finest in enumerate(ordered[width - 1 :], start=width - 1):
        codes = samples.around(finest)
        if id(codes) not in varieties:  # most columns share one sample
            varieties[id(codes)] = _variety(codes)
        variety = varieties[id(codes)]
        for others in combinations(ordered[:place], width - 1):
            yield _estimate(codes, variety, tuple(sorted((*others, finest))))


def _variety(codes: Ints) -> Floats:
    """For each column, the chance that two present values differ."""
    counts = [np.bincount(column[column >= 0]) for column in codes.T]
    return np.array([1 - (n * (n - 1.0)).sum() / max(n.sum() * (n.sum() - 1.0), 1) for n in counts])


def _estimate(codes: Ints, variety: Floats, left: tuple[int, ...]) -> Estimates:
    """From pairs of sampled rows that share this left side: how well it determines each column."""
    keys, bits = codes[:, left[0]].astype(np.int64), len(codes).bit_length()
    is_whole = keys >= 0
    for place, term in enumerate(left[1:], start=2):
        is_whole &= (side := codes[:, term]) >= 0
        # Three codes side by side would leave no room for the row's position.
        keys = (keys << bits | side) if place == 2 else factorize(keys, side)
    ordered = np.sort((keys << bits | np.arange(len(codes)))[is_whole])
    keys, rows = ordered >> bits, ordered & ((1 << bits) - 1)
    repeats = np.flatnonzero(keys[1:] == keys[:-1])
    repeats = repeats[:: len(repeats) // (_PAIRS if len(left) == 1 else _WIDE_PAIRS) + 1]
    one, other = codes[rows[repeats]], codes[rows[repeats + 1]]
    present = (one >= 0) & (other >= 0)
    # The counts fit 16 bits, in which they add up several times faster.
    pairs, conflicts = (
        marks.sum(axis=0, dtype=np.uint16).astype(np.int64)
        for marks in (present, present & (one != other))
    )
    expected = np.maximum(pairs * variety, 1e-9)
    scores = np.where(pairs * variety > 0, 1 - conflicts / expected, 0)
    scores[list(left)] = 0
    return Estimates(
        left,
        scores,
        errors=np.sqrt(conflicts + 1) / expected,
        differing=conflicts / np.maximum(pairs, 1),
        by_chance=expected,
    )
