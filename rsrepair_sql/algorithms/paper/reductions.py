"""Running a heuristic on what the exact reductions leave, as the paper does.

In go a problem and a heuristic; out come live classes. Different leaves of the tree conflict only
through keys above them, which the DP decides, so consistent parts give a consistent whole.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.tree import reduce_exactly
from rsrepair_sql.algorithms.paper.candidates import Budget
from rsrepair_sql.algorithms.paper.lhs_chain_dp import best_classes
from rsrepair_sql.arrays import Bools, Ints
from rsrepair_sql.problem import Problem

# Given a part of the problem and the positions of its classes, the classes that stay alive.
Heuristic = Callable[[Problem, Ints], Bools]


def after_reductions(problem: Problem, heuristic: Heuristic, budget: Budget) -> Bools:
    """Run the heuristic on each part that cannot be reduced, and combine the results by the DP."""
    tree = reduce_exactly(problem)
    alive = np.ones(len(problem), bool)
    if not tree.exact:
        order = np.argsort(tree.leaves, kind="stable")
        for classes in np.split(order, np.cumsum(np.bincount(tree.leaves))[:-1]):
            if len(classes) > 1:
                budget.spend(3000 + len(problem.keys))
                part = problem.subset(classes)
                if len(part.keys):
                    alive[classes] = heuristic(part, classes)
    return alive & best_classes(replace(problem, rows=problem.rows * alive), tree, budget)


def offer_reduced(search: Search, alive: Bools) -> None:
    """Offer a result of `after_reductions`. On a chain no heuristic ran, so it is the optimum."""
    search.post_clean(alive)
    if reduce_exactly(search.problem).exact:
        search.declare_optimal()
