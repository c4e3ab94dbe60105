"""Spreading the rows that a group must lose evenly over it.

In go the live classes and each group's count; out come the rows to keep of each class. Live classes
are in no conflict, so any choice among rows of one group and weight is as valid and as heavy.
"""

import numpy as np

from rsrepair_sql.algorithms.common.search import heaviest_rows
from rsrepair_sql.arrays import Bools, Ints, factorize, running_sum_by, size_of, sum_by
from rsrepair_sql.problem import Problem


def spread(problem: Problem, alive: Bools, counts: Ints, random: np.random.Generator) -> Ints:
    """The rows to keep of each class. Classes of one group and weight lose in proportion.

    Systematic sampling rounds the proportions: each class gets its due within one row, and every
    row has the same chance.
    """
    strata = factorize(problem.groups, problem.weights)
    rows = problem.rows * alive
    supply = sum_by(strata, rows, size_of(strata))
    wanted = sum_by(strata, heaviest_rows(problem, alive, counts), len(supply))
    kept = np.where((wanted == supply)[strata], rows, 0)
    order = random.permutation(np.flatnonzero(((wanted > 0) & (wanted < supply))[strata] & alive))
    order = order[np.argsort(strata[order], kind="stable")]
    stratum, offsets = strata[order], random.integers(np.maximum(supply, 1))
    before = running_sum_by(stratum, rows[order]).astype(object if rows.sum() > 2**31 else np.int64)

    def due(through: Ints) -> Ints:
        return np.asarray((through * wanted[stratum] + offsets[stratum]) // supply[stratum])

    kept[order] = due(before + rows[order]) - due(before)
    return kept
