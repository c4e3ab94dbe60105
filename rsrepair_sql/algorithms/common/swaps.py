"""Swaps: a live class gives way to a rival that conflicts with no other live class.

Under `--unique id`, if a man and a woman share an id and the man stays, keeping the woman instead
is a swap. It moves one row from one group to another, and changes nothing else.
"""

from dataclasses import dataclass

import numpy as np

from rsrepair_sql.arrays import Bools, Floats, Ints, factorize, firsts, size_of
from rsrepair_sql.problem import Problem


@dataclass(frozen=True, eq=False)
class Swaps:
    """In swap `i`, class `leaving[i]` gives way to class `entering[i]`."""

    leaving: Ints
    entering: Ints

    @classmethod
    def among(cls, problem: Problem, alive: Bools, candidates: Bools) -> "Swaps":
        """Find the swap of each candidate class that conflicts with exactly one live class."""
        entering, live = np.flatnonzero(candidates & ~alive), np.flatnonzero(alive)
        # The lowest and the highest number among each candidate's live rivals.
        lowest, highest = np.full(len(entering), len(problem)), np.full(len(entering), -1)
        size = size_of(problem.keys) + 1
        for keys, is_beaten in zip(problem.class_keys, problem.beaten_by(alive), strict=True):
            first, last = np.full(size, len(problem)), np.full(size, -1)
            np.minimum.at(first, keys[live], live)
            np.maximum.at(last, keys[live], live)
            own = np.flatnonzero(is_beaten[entering])
            lowest[own] = np.minimum(lowest[own], first[keys[entering[own]]])
            highest[own] = np.maximum(highest[own], last[keys[entering[own]]])
        return cls(lowest, entering).subset(lowest == highest)

    def __len__(self) -> int:
        return len(self.leaving)

    def subset(self, wanted: Ints | Bools) -> "Swaps":
        return Swaps(self.leaving[wanted], self.entering[wanted])

    def independent(self, problem: Problem, scores: Floats) -> "Swaps":
        """Keep swaps of which any can be made together. The higher score wins, and comes first."""
        swaps = self.subset(np.argsort(-scores, kind="stable"))
        swaps = swaps.subset(np.sort(firsts(factorize(swaps.leaving))))
        for keys, options in zip(problem.class_keys, problem.options, strict=True):
            key, own = factorize(keys[swaps.entering]), options[swaps.entering]
            swaps = swaps.subset(own == own[firsts(key)][key])
        return swaps

    def applied_to(self, alive: Bools) -> Bools:
        after = alive.copy()
        after[self.leaving], after[self.entering] = False, True
        return after
