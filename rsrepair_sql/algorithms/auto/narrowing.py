"""Narrowing a problem whose dependencies are no chain: search, bound and prune in turns.

A subproblem goes in, and a smaller one comes out that still holds every repair better than the
incumbent, since only reduced costs drop classes. Fewer classes give better prices and repairs,
which in turn drop more.
"""

from rsrepair_sql.algorithms.auto.bounds.dual_decomposition import decomposition_bound
from rsrepair_sql.algorithms.auto.bounds.implied_chains import viable_in_chains
from rsrepair_sql.algorithms.auto.repairs.local_search import local_search
from rsrepair_sql.algorithms.common.lagrangian import LagrangianBound
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem

# A round costs about as much as the last, so one that leaves this part of the classes ends it.
_STALLED = 0.95
# Only a cap, for problems that shrink slowly but steadily.
_ROUNDS = 8


def narrow(search: Search, sub: Subproblem) -> tuple[Subproblem, LagrangianBound]:
    """Return the remaining problem with its last bound, which has not been used to prune it."""
    prices = local_search(search, sub, thorough=False)
    for turn in range(_ROUNDS):
        size = len(sub.problem)
        sub = sub.keep(viable_in_chains(search, sub.problem, prices))
        search.check()
        prices = local_search(search, sub, thorough=turn == 0)
        bound = decomposition_bound(search, sub, prices)
        if turn == _ROUNDS - 1 or bound.viable(search.target).sum() >= _STALLED * size:
            break
        sub = bound.prune(sub, search.target)
    return sub, bound
