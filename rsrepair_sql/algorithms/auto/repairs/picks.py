"""One option for each key, with the effect of every single change kept up to date.

A change costs only the classes of the two options involved, so a local search can weigh all moves
at each step without a pass over the problem.
"""

import numpy as np

from rsrepair_sql.arrays import Bools, Ints, float_sum_by, size_of
from rsrepair_sql.problem import Problem


class Picks:
    """The picked option of each key, and the rows that each other pick would keep.

    `rows[g, o]` counts the rows of group `g` that have option `o` and would be alive if it were
    picked, so a move's effect is the difference of two columns.
    """

    def __init__(self, problem: Problem) -> None:
        """Index the classes by option and the options by key. Call `reset` before any use."""
        self._problem, count = problem, len(problem.keys)
        # The extra option stands for "none", and is always picked.
        self._options = np.where(problem.options < 0, count, problem.options).T.copy()
        order = np.argsort(self._options.ravel(), kind="stable")
        self._classes = order // max(len(problem.options), 1)
        self._starts = np.searchsorted(self._options.ravel()[order], np.arange(count + 1)).tolist()
        self._key_starts = np.searchsorted(
            problem.keys, np.arange(size_of(problem.keys) + 1)
        ).tolist()
        self._cells = self._options + (problem.groups * (count + 1))[:, None]
        self._sizes = problem.rows.astype(float)

    def reset(self, picked: Bools) -> None:
        """Start again from these picks, one for each key, and recount everything."""
        problem = self._problem
        self._unpicked = np.append(~picked, False)
        self.current = np.flatnonzero(picked)[problem.keys]
        self.misses = self._unpicked[self._options].sum(axis=1)
        self.rows = np.zeros((problem.shares.groups, len(self._unpicked)))
        self._count(np.flatnonzero(self.misses <= 1), 1)
        self.supply = float_sum_by(problem.groups, self._sizes * (self.misses == 0), len(self.rows))

    @property
    def picked(self) -> Bools:
        return ~self._unpicked[:-1]

    def missing(self, one_class: int) -> Ints:
        """List the options of this class that are not picked."""
        options = self._options[one_class]
        return np.asarray(options[self._unpicked[options]])

    def _count(self, classes: Ints, sign: int) -> None:
        """Add these classes' rows to the tallies in `rows`, or with a sign of -1 take them out."""
        counted = self._unpicked[self._options[classes]] == self.misses[classes, None]
        rows = counted * (sign * self._sizes[classes, None])
        np.add.at(self.rows.reshape(-1), self._cells[classes].ravel(), rows.ravel())

    def pick(self, option: int) -> int:
        """Change a key's option, and tell how many classes that touched."""
        before, key = self.current[option], self._problem.keys[option]
        losing = self._classes[self._starts[before] : self._starts[before + 1]]
        gaining = self._classes[self._starts[option] : self._starts[option + 1]]
        self.supply += self.rows[:, option] - self.rows[:, before]
        near = np.concatenate(
            [losing[self.misses[losing] <= 1], gaining[self.misses[gaining] <= 2]]
        )
        self._count(near, -1)
        self.misses[losing] += 1
        self.misses[gaining] -= 1
        self._unpicked[before], self._unpicked[option] = True, False
        self._count(near, 1)
        self.current[self._key_starts[key] : self._key_starts[key + 1]] = option
        return len(losing) + len(gaining)
