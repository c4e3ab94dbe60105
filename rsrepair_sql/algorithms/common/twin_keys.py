"""Merging interchangeable keys ("twins"), so that they share one integer variable for each option.

In goes a Problem; out comes which options need a variable, and how to map a solution back to the
keys. Twins have options with the same counts and share no class with another key, so swapping their
picks changes no count: if 500 keys each offer two men or one woman, only how many pick the woman
matters.
"""

import numpy as np

from rsrepair_sql.arrays import Bools, Ints, factorize, factorize_multisets, firsts, size_of
from rsrepair_sql.problem import Problem


class TwinKeys:
    """`modelled` options get a variable. `copies` is how many keys each key stands for."""

    def __init__(self, problem: Problem, merge: bool = True) -> None:
        """Group interchangeable keys, and mark one option of each kind to stand for its copies."""
        self._keys = problem.keys
        kinds = _option_kinds(problem) if merge else np.arange(len(problem.keys))
        self._families = factorize_multisets(problem.keys, kinds)
        # Options of one family and kind are the same choice, whichever key they belong to.
        self._choices = factorize(self._families[problem.keys], kinds)
        self.copies = np.bincount(self._families)[self._families]
        self.modelled = np.zeros(len(problem.keys), bool)
        self.modelled[firsts(self._choices)] = True

    def picked(self, uses: Ints) -> Bools:
        """Pick an option for each key, given how many twins the solver has `uses` pick each one."""
        key_order = np.argsort(self._families, kind="stable")
        starts = np.searchsorted(self._families[key_order], np.arange(size_of(self._families)))
        dealt = np.repeat(np.arange(size_of(self._choices)), uses[firsts(self._choices)])
        family = self._families[self._keys[firsts(self._choices)]][dealt]
        nth = np.arange(len(dealt)) - np.searchsorted(family, family)
        wanted = np.full(len(self._families), -1)
        wanted[key_order[starts[family] + nth]] = dealt
        matching = np.flatnonzero(wanted[self._keys] == self._choices)
        picked = np.zeros(len(self._keys), bool)
        picked[matching[firsts(factorize(self._keys[matching]))]] = True
        return picked


def _option_kinds(problem: Problem) -> Ints:
    """Options with the same rows get one number, unless their key is tied to other keys."""
    dependencies, classes = np.nonzero(problem.options >= 0)
    options = problem.options[dependencies, classes]
    kinds = factorize_multisets(
        options, factorize(problem.groups, problem.weights, problem.rows)[classes]
    )
    tied = np.zeros(size_of(problem.keys), bool)
    tied[problem.keys[options[np.bincount(classes)[classes] > 1]]] = True
    return factorize(np.where(tied[problem.keys], -1 - np.arange(len(kinds)), kinds))
