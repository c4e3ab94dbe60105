"""Narrowing: prune by needs, bound and search in turns, for as long as the problem shrinks.

A remainder goes in, and a smaller one comes out that still holds every repair better than the
incumbent, since only bounds drop classes. Fewer classes give better prices and repairs, which in
turn drop more.
"""

from rsrepair_sql.algorithms.auto.bounds.implied_chains import viable_in_chains
from rsrepair_sql.algorithms.auto.branching import Branching
from rsrepair_sql.algorithms.auto.needs import Needs
from rsrepair_sql.algorithms.auto.remainder import Remainder, is_small
from rsrepair_sql.algorithms.auto.weight_prices import price_weights
from rsrepair_sql.algorithms.common.search import Search

# A round costs about as much as the last, so one that leaves this part of the classes ends it.
_STALLED = 0.7


def narrow(search: Search, remainder: Remainder) -> Remainder:
    """Prune, bound and search in rounds, until a round drops few classes."""
    sub, pricing = remainder.sub, remainder.pricing
    while True:
        size = len(sub.problem)
        sub = sub.keep(viable_in_chains(search, sub.problem, Needs(sub.problem, pricing)))
        if search.problem.weighted and len(sub.problem.keys):
            pricing = price_weights(search, sub, pricing)
        branching = Branching(search, sub, pricing)
        sub = branching.start()
        if len(sub.problem) >= _STALLED * size or (search.problem.weighted and is_small(sub)):
            return Remainder(sub, pricing, branching)
