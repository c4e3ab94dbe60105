"""Which rows need which others: a child its parent, and under `referenced_by` a parent a child.

It works on arrays by `row_id`, in which each key is a number.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsrepair_sql.arrays import Bools, Ints
from rsrepair_sql.steps.job import ForeignKey

# In the keys of the rows that need another: this row needs none.
EXEMPT = -1
# After so many scans for the rows of some keys, sorting the rows by key pays.
_SCANS = 8


@dataclass(eq=False, kw_only=True)
class RowNeed:
    """Each row of `table` needs a row of `other` with its key."""

    table: str
    other: str
    # The key of each row of `table`, from 0 to `size`. No row of `other` has the key `size`.
    keys: Ints
    # For each way in which a row of `other` can have a key: that key, or a negative number.
    others_keys: Sequence[Ints]
    size: int
    # The reference under which a child needs its parent. None where a parent needs a child.
    key: ForeignKey | None
    _scans: int = 0

    def counts(self, rows: Bools) -> Ints:
        """For each key, how many of these rows of `other` have it."""
        own = (keys[rows & (keys >= 0)] for keys in self.others_keys)
        return sum(
            (np.bincount(keys, minlength=self.size + 1) for keys in own),
            np.zeros(self.size + 1, np.int64),
        )

    def unmet(self, rows: Bools) -> Bools:
        """The rows of `table` whose key none of these rows of `other` has."""
        return np.append(self.counts(rows) == 0, False)[self.keys]

    def others_of(self, rows: Bools) -> Bools:
        """The rows of `other` that have the key of any of these rows."""
        is_wanted = np.zeros(self.size + 2, bool)
        is_wanted[self.keys[rows]] = True
        is_wanted[-1] = False
        return np.asarray(np.any([is_wanted[keys] for keys in self.others_keys], axis=0))

    def rows_with(self, keys: Ints) -> Ints:
        """The rows of `table` that have one of these keys."""
        self._scans += 1
        if self._scans <= _SCANS:
            is_wanted = np.zeros(self.size + 2, bool)
            is_wanted[keys] = True
            return np.flatnonzero(is_wanted[self.keys])
        order, starts = self._by_key
        sizes = starts[keys + 1] - starts[keys]
        offsets = np.repeat(starts[keys] - np.cumsum(sizes) + sizes, sizes)
        return np.asarray(order[offsets + np.arange(sizes.sum())])

    @cached_property
    def _by_key(self) -> tuple[Ints, Ints]:
        """The row positions sorted by key, and where each key's run starts among them."""
        order = np.argsort(self.keys, kind="stable")
        return order, np.searchsorted(self.keys[order], np.arange(self.size + 2))


def cascade(alive: Mapping[str, Bools], needs: Sequence[RowNeed]) -> dict[RowNeed, Bools]:
    """Remove rows with an unmet need until none is left. Return the rows that each need takes.

    A row that goes is blamed on a row that went before it, so no two blame each other.
    """
    alive = {name: rows.copy() for name, rows in alive.items()}
    counts = {need: need.counts(alive[need.other]) for need in needs}
    taken = {need: np.zeros(len(need.keys), bool) for need in needs}
    waiting = [
        (need, np.flatnonzero(np.append(counts[need] == 0, False)[need.keys])) for need in needs
    ]
    for need, rows in waiting:  # which grows as rows go
        rows = rows[alive[need.table][rows]]
        alive[need.table][rows], taken[need][rows] = False, True
        for later in (one for one in needs if one.other == need.table and len(rows)):
            keys = np.concatenate([own[rows] for own in later.others_keys])
            np.subtract.at(counts[later], keys := keys[keys >= 0], 1)
            if len(emptied := np.unique(keys[counts[later][keys] == 0])):
                waiting.append((later, later.rows_with(emptied)))
    return taken


def parents_first(names: Sequence[str], needs: Sequence[RowNeed]) -> list[str]:
    """The tables, each after its parents. A cycle is entered at any of its tables."""
    parents = {
        n: {need.other for need in needs if need.key and need.table == n} - {n} for n in names
    }
    order: list[str] = []
    while left := [name for name in names if name not in order]:
        name, seen = next((n for n in left if parents[n] <= {*order}), left[0]), []
        while name not in seen and (waited_for := [n for n in left if n in parents[name]]):
            seen.append(name)
            name = waited_for[0]
        order.append(name)
    return order
