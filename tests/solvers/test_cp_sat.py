"""OR-Tools through its public API, which serves every release that the shortcut does not."""

import numpy as np
import pytest

from rsrepair_sql.solvers import cp_sat
from rsrepair_sql.solvers.model import ModelBuilder, Request


def knapsack(limit):
    builder = ModelBuilder()
    builder.add(builder.rows(limit), builder.variables([1, 1, 1], [5, 4, 3]), [4, 3, 2])
    return Request(builder.build(), False, effort=None, seconds=30, seed=0, solver="cp-sat")


@pytest.mark.parametrize("solve", [cp_sat.solve, cp_sat.solve_through_cp_model])
def test_points_and_proofs_come_back(solve):
    reported = []
    outcome = solve(knapsack(6), reported.append)
    assert (outcome.point.tolist(), outcome.bound) == ([1, 0, 1], 8)
    assert [1, 0, 1] in [one.point.tolist() for one in reported if one.point is not None]
    assert solve(knapsack(-1), reported.append).bound == -np.inf
