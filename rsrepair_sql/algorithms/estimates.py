"""Quick repairs for explaining a plan: what could be kept without the shares, or with fewer.

In goes a Task; out come valid repairs that need not be optimal. They exist, so "at least this much
could be kept" is true of each.
"""

import contextlib
from dataclasses import replace

import numpy as np

from rsrepair_sql.algorithms.common.coordinate_ascent import greedy
from rsrepair_sql.algorithms.common.search import Repair, Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.tree import reduce_exactly
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.arrays import Bools
from rsrepair_sql.errors import NotApplicableError
from rsrepair_sql.problem import Shares
from rsrepair_sql.solvers.process import Solver

# Up to this many classes, sorting them into a tree takes a few hundredths of a second.
_TREE_CLASSES = 50_000
# For PostClean on several columns, which takes the solver. Its cap on work ends it long before.
_SOLVER_SECONDS = 5.0


def plain_repair(task: Task, start: Bools) -> tuple[Bools, bool]:
    """Repair quickly without shares. Return the live classes, and whether they are proved optimal.

    The result weighs at least as much as the live classes `start`.
    """
    problem = task.problem
    assert task.protected is not None and task.excluded is not None
    allowed = ~task.excluded
    if task.protected.any():
        allowed &= ~problem.beaten_by(task.protected).any(axis=0)
    worth = problem.rows * problem.weights * allowed
    values = worth.astype(float)
    tree = reduce_exactly(problem) if len(problem) <= _TREE_CLASSES else None
    if tree and tree.exact:
        found, exact = tree.best(values).alive, True
    else:
        found, exact = greedy(problem, values), len(problem.options) <= 1
    best = max((found & allowed) | task.protected, start, key=lambda alive: int(worth @ alive))
    return best, exact


class LiveRows:
    """The rows of some live classes, to which other shares can be applied at little cost."""

    def __init__(self, task: Task, alive: Bools, solver: Solver) -> None:
        self.problem = Subproblem.whole(task.problem).fix(task.fixed, alive).problem
        self._solver = solver

    def under(self, shares: Shares, *, by_solver: bool = True) -> Repair | None:
        """Run PostClean with these shares. Return None if it finds no valid repair."""
        search = Search(replace(self.problem, shares=shares), self._solver, _SOLVER_SECONDS)
        with contextlib.suppress(NotApplicableError):
            search.post_clean(np.ones(len(self.problem), bool), by_solver=by_solver)
        return search.incumbent
