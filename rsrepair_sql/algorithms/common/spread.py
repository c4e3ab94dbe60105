"""Spreading the rows that a group must lose evenly over it.

In go the live classes and each group's count; out come the rows to keep of each class. Live classes
are in no conflict, so any choice among rows of one group and weight is as valid and as heavy.
"""

import numpy as np

from rsrepair_sql.algorithms.common.search import heaviest_rows
from rsrepair_sql.arrays import Bools, Ints, number, running_sum_by, size_of, sum_by
from rsrepair_sql.problem import Problem


def spread(problem: Problem, alive: Bools, counts: Ints, random: np.random.Generator) -> Ints:
    """The rows to keep of each class. Classes of one group and weight lose in proportion.

    Systematic sampling rounds the proportions: each class gets its due within one row, and every
    row has the same chance.
    """
    lots = number(problem.groups, problem.weights)
    rows = problem.rows * alive
    supply = sum_by(lots, rows, size_of(lots))
    wanted = sum_by(lots, heaviest_rows(problem, alive, counts), len(supply))
    kept = np.where((wanted == supply)[lots], rows, 0)
    order = random.permutation(np.flatnonzero(((wanted > 0) & (wanted < supply))[lots] & alive))
    order = order[np.argsort(lots[order], kind="stable")]
    lot, offsets = lots[order], random.integers(np.maximum(supply, 1))
    before = running_sum_by(lot, rows[order]).astype(object if rows.sum() > 2**31 else np.int64)

    def due(through: Ints) -> Ints:
        return np.asarray((through * wanted[lot] + offsets[lot]) // supply[lot])

    kept[order] = due(before + rows[order]) - due(before)
    return kept
