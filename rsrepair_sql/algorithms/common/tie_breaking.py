"""Choosing among equally good repairs: side with more rows wherever the counts allow it.

Live classes go in and come out. Both steps leave each group at least the rows that the repair keeps
of it, and add no conflict, so the same counts, and the proof for them, still hold.
"""

import numpy as np

from rsrepair_sql.arrays import Bools, Ints, argmax_by, factorize, firsts, float_sum_by, size_of
from rsrepair_sql.problem import Problem

# Keys times groups that are reconsidered, largest gains first. It caps a loop in Python.
_LARGEST_TABLE = 200_000
# As a part of any option's rows, this is less than one row.
_A_LITTLE = 2.0**-36


def make_maximal(problem: Problem, alive: Bools) -> Bools:
    """Add classes until each of the others conflicts with a live one."""
    alive = alive.copy()
    while (waiting := np.flatnonzero(~alive & ~problem.beaten_by(alive).any(axis=0))).size:
        # Each key sides with its largest waiting class, so the largest of all always gets in.
        # Scrambling the ties keeps a long chain of conflicts from taking a round for each link.
        waiting = waiting[np.lexsort((waiting * 2654435761 % 2**32, -problem.rows[waiting]))]
        joining = np.ones(len(waiting), bool)
        for keys, options in zip(
            problem.class_keys[:, waiting], problem.options[:, waiting], strict=True
        ):
            keys = factorize(keys)
            joining &= options == options[firsts(keys)][keys]
        alive[waiting[joining]] = True
    return alive


def prefer_majorities(
    problem: Problem, alive: Bools, counts: Ints, slips: Bools, children: Ints | int = 0
) -> Bools:
    """Switch keys to their largest option wherever each group still has its `counts`.

    Where a group has rows to spare, a solver may have picked a typo at no cost. Of two options
    with as many rows, the one with fewer `children` counts as the smaller, and else one whose
    classes are `slips`.
    """
    rows = problem.rows * (1 - _A_LITTLE * slips) + children / (2 * np.sum(children) + 1)
    picked = problem.picked_by(alive)
    spare = problem.supply(alive) - counts
    misses = ~np.append(picked, True)[problem.options]
    for dependency, options in enumerate(problem.options):
        is_blocked = np.delete(misses, dependency, axis=0).any(axis=0)
        classes = np.flatnonzero(~is_blocked & (options >= 0))
        sizes = float_sum_by(options[classes], rows[classes], len(picked))
        largest = argmax_by(problem.keys, sizes)
        gains = sizes[largest] - float_sum_by(problem.keys, sizes * picked, len(largest))
        if not len(keys := np.flatnonzero(gains > 0)):
            continue
        keys = keys[np.argsort(-gains[keys], kind="stable")]
        keys = keys[: _LARGEST_TABLE // problem.shares.groups]
        slot = np.full(size_of(problem.keys), len(keys))
        slot[keys] = np.arange(len(keys))
        own = options[classes]
        signs = (largest[problem.keys[own]] == own).astype(np.int64) - picked[own]
        changes = np.zeros((len(keys) + 1, problem.shares.groups), np.int64)
        np.add.at(
            changes,
            (slot[problem.keys[own]], problem.groups[classes]),
            signs * problem.rows[classes],
        )
        switched = np.zeros(len(largest), bool)
        for key, change in zip(keys.tolist(), changes, strict=False):
            if (spare + change).min() >= 0:
                spare, switched[key] = spare + change, True
        picked[switched[problem.keys]] = False
        picked[largest[switched]] = True
        misses[dependency] = ~np.append(picked, True)[options]
    return np.asarray(~misses.any(axis=0))
