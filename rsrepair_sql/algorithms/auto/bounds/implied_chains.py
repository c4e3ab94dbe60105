"""Bounds and reduced costs from the chains that any dependencies imply.

In go prices; out come the classes that may still be in a better repair. Every repair satisfies each
implied chain, so a class that no good choice of one chain has alive is in no good repair. Dropped
classes count as worthless in the next chain, which is sound for the same reason.
"""

import numpy as np

from rsrepair_sql.algorithms.common.lagrangian import LagrangianBound, Prices, corner_prices
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.tree import implied_chain
from rsrepair_sql.arrays import Bools
from rsrepair_sql.problem import Problem

# Each level of each chain is a sort of all classes, so with hundreds of dependencies only the
# coarsest are used. Deeper levels add little, as their nodes hold few classes.
_CHAINS = 5
_CHAIN_LENGTH = 6


def viable_in_chains(search: Search, problem: Problem, prices: Prices) -> Bools:
    """The classes that no implied chain rules out, at these prices or at extreme ones.

    An option that gains one group a little and wipes out another blends well, which keeps the
    priced bound high. Pricing each group alone shows that no good repair has it.
    """
    dependencies = range(len(problem.options))
    tries = [Prices(problem, prices.multipliers), *corner_prices(problem, prices)]
    # The dependencies with the fewest keys have the heaviest options.
    coarsest = sorted(
        dependencies,
        key=lambda dependency: np.count_nonzero(np.bincount(problem.class_keys[dependency] + 1)),
    )
    viable = np.ones(len(problem), bool)
    for top in coarsest[:_CHAINS]:
        search.check()
        tree = implied_chain(
            problem,
            [top, *(dependency for dependency in coarsest if dependency != top)][:_CHAIN_LENGTH],
        )
        for priced in tries:
            bound = LagrangianBound.of(priced, tree.best(priced.values * viable))
            bound.report(search)
            viable &= bound.viable(search.target)
    return viable
