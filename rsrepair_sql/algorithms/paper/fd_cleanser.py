"""The paper's FDCleanser: repair optimally for one dependency after another.

In goes a problem; out come live classes. One dependency alone is a chain, which the DP solves, and
removing rows never breaks one that already holds. The result is valid, but need not be optimal.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rsrepair_sql.algorithms.common.post_clean import post_clean
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.spread import spread
from rsrepair_sql.algorithms.common.tree import implied_chain
from rsrepair_sql.algorithms.paper.candidates import Budget
from rsrepair_sql.algorithms.paper.lhs_chain_dp import best_classes
from rsrepair_sql.algorithms.paper.reductions import after_reductions, offer_reduced
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.arrays import Bools, Ints
from rsrepair_sql.problem import Problem


def run_fd_cleanser(search: Search, task: Task) -> None:
    offer_reduced(search, fd_cleanser(search.problem, search.seed, Budget(search.check_time)))


def cleansing_order(left_sides: Sequence[Sequence[int]]) -> list[int]:
    """Order dependencies: next is the first that has the commonest left-hand term of those left.

    >>> cleansing_order([[0], [1, 2], [1]])
    [1, 0, 2]
    """
    remaining, order = list(range(len(left_sides))), []
    while remaining:
        uses = Counter(term for index in remaining for term in left_sides[index])
        ((commonest, _),) = uses.most_common(1)
        order.append(next(index for index in remaining if commonest in left_sides[index]))
        remaining.remove(order[-1])
    return order


def fd_cleanser(problem: Problem, seed: int, budget: Budget) -> Bools:
    """Repair for each dependency in turn, and return the live classes.

    The problem's dependencies must already be in `cleansing_order`.
    """
    random = np.random.default_rng(seed)

    def cleanse(part: Problem, _: Ints) -> Bools:
        """Repair one dependency after another, and return the classes that are left alive."""
        rows = part.rows
        for dependency in range(len(part.options)):
            budget.spend(20 * len(part))
            left = replace(part, rows=rows)
            alive = best_classes(left, implied_chain(left, [dependency]), budget) & (rows > 0)
            counts = post_clean(left.shares, left.fixed_rows, left.supply(alive))
            assert counts is not None
            rows = spread(left, alive, counts, random)
        return rows > 0

    return after_reductions(problem, cleanse, budget)
