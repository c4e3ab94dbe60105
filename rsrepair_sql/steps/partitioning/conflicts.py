"""The conflicts of all rules together, in the form that a Problem takes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rsrepair_sql.algorithms.paper.fd_cleanser import cleansing_order
from rsrepair_sql.arrays import Ints, factorize_where, firsts, size_of
from rsrepair_sql.steps.detecting.kinds.labelling import Choices, Conflicts


def merge_alike(all_conflicts: list[Conflicts]) -> list[Conflicts]:
    """Dependencies with one left side and no different exemptions are one."""
    families: dict[object, list[Conflicts]] = {}
    for conflicts in all_conflicts:
        rule = conflicts.rule
        families.setdefault(
            (frozenset(rule.left), rule.where, frozenset(rule.non_null)), []
        ).append(conflicts)
    merged = [_merged(family) for family in families.values()]
    return [
        merged[index] for index in cleansing_order([conflicts.rule.left for conflicts in merged])
    ]


def _merged(family: list[Conflicts]) -> Conflicts:
    """Combine several dependencies' conflicts into one, over their joint keys and options."""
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
