"""Which classes conflict under each rule, and all of that in the form that a Problem takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sqlglot import exp

from rsrepair_sql.algorithms.paper.fd_cleanser import cleansing_order
from rsrepair_sql.arrays import Bools, Ints, factorize_where, firsts, size_of
from rsrepair_sql.rules.binding import BoundDependency


@dataclass(frozen=True, eq=False, kw_only=True)
class Choices:
    """One rule's choices. Two classes conflict if they have the same key and different options."""

    label: str
    # The option of each class, or -1 where it has no conflict.
    options: Ints
    # The key of each option. It is sorted.
    option_keys: Ints

    @classmethod
    def of_unique(cls, label: str, keys: Ints) -> "Choices":
        """Under a unique key, each class is an option. `keys` has its key, or -1."""
        options = factorize_where(keys >= 0, keys, np.arange(len(keys)))
        in_order = np.sort(factorize_where(keys >= 0, keys)[keys >= 0])
        return cls(label=label, options=options, option_keys=in_order)

    @property
    def keys(self) -> Ints:
        """The key of each class, or -1."""
        return np.append(self.option_keys, -1)[self.options]

    def beaten_by(self, kept: Bools) -> Bools:
        """The classes that conflict with a kept one."""
        is_picked = np.zeros(len(self.option_keys) + 1, bool)
        is_picked[self.options[kept]] = True
        picks = np.bincount(self.option_keys[is_picked[:-1]], minlength=size_of(self.option_keys))
        has_picked_rival = picks[self.option_keys] > is_picked[:-1]
        return np.append(has_picked_rival, False)[self.options]

    def class_pairs(self) -> int:
        contested = self.options >= 0
        squares = [
            int((np.bincount(ids[contested]) ** 2).sum()) for ids in (self.keys, self.options)
        ]
        return (squares[0] - squares[1]) // 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Conflicts(Choices):
    """The choices under a dependency, whose options are values."""

    rule: BoundDependency
    # The options with their values, as sql/options.sql gives them.
    table: exp.Table


def merge_alike(all_conflicts: list[Conflicts]) -> list[Conflicts]:
    """Dependencies with one left side and no different exemptions are one."""
    families: dict[object, list[Conflicts]] = {}
    for conflicts in all_conflicts:
        rule = conflicts.rule
        families.setdefault((frozenset(rule.left), rule.where, frozenset(rule.needs)), []).append(
            conflicts
        )
    merged = [_merged(family) for family in families.values()]
    return [
        merged[index] for index in cleansing_order([conflicts.rule.left for conflicts in merged])
    ]


def _merged(family: list[Conflicts]) -> Conflicts:
    if len(family) == 1:
        return family[0]
    contested = np.any([one.options >= 0 for one in family], axis=0)
    keys = factorize_where(contested, *(one.keys for one in family))
    options = factorize_where(contested, keys, *(one.options for one in family))
    return replace(family[0], options=options, option_keys=keys[firsts(options)])


def stack(all_conflicts: Sequence[Choices], classes: int) -> tuple[Ints, Ints]:
    """Number options and keys across all rules."""
    options, keys = np.full((len(all_conflicts), classes), -1), np.zeros(0, np.int64)
    for row, conflicts in zip(options, all_conflicts, strict=True):
        row[:] = np.where(conflicts.options >= 0, conflicts.options + len(keys), -1)
        keys = np.append(keys, conflicts.option_keys + size_of(keys))
    return options, keys
