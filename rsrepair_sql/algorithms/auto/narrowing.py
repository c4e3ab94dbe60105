"""Narrowing a problem whose dependencies are no chain: search, bound and prune in turns."""

from itertools import islice

import numpy as np

from rsrepair_sql.algorithms.auto.bounds.dual_decomposition import Splitter
from rsrepair_sql.algorithms.auto.repairs.local_search import Climber, local_search
from rsrepair_sql.algorithms.common.lagrangian import Bound, Prices, corner_prices
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.tree import implied_chain
from rsrepair_sql.arrays import Bools, size_of
from rsrepair_sql.problem import Problem

_ROUNDS = 8
_CHAINS = 5
_CHAIN_LENGTH = 6
_TEMPERATURES = (0.15, 0.07, 0.04, 0.02, 0.01, 0.005, 0.002)
_STEPS = 50
_GOOD_SHRINK = 0.95


def narrow_tangle(search: Search, sub: Subproblem) -> tuple[Subproblem, Bound]:
    """Return the remaining problem with its last bound, which has not been used to prune it."""
    prices = local_search(search, sub, thorough=False)
    for turn in range(_ROUNDS):
        size = len(sub.problem)
        sub = sub.keep(hopeful_in_chains(search, sub.problem, prices))
        search.check()
        prices = local_search(search, sub, thorough=turn == 0)
        bound = split_bound(search, sub, prices)
        if turn == _ROUNDS - 1 or bound.hopeful(search.target).sum() >= _GOOD_SHRINK * size:
            break
        sub = bound.prune(sub, search.target)
    return sub, bound


def hopeful_in_chains(search: Search, problem: Problem, prices: Prices) -> Bools:
    """The classes that no implied chain rules out, at these prices or at extreme ones.

    An option that gains one group a little and wipes out another blends well, which keeps the
    priced bound high. Pricing each group alone shows that no good repair has it.
    """
    layers = range(len(problem.options))
    tries = [Prices(problem, prices.multipliers), *corner_prices(problem, prices)]
    # The dependencies with the fewest keys have the heaviest options.
    coarsest = sorted(
        layers, key=lambda layer: np.count_nonzero(np.bincount(problem.class_keys[layer] + 1))
    )
    hopeful = np.ones(len(problem), bool)
    for top in coarsest[:_CHAINS]:
        search.check()
        tree = implied_chain(
            problem, [top, *(layer for layer in coarsest if layer != top)][:_CHAIN_LENGTH]
        )
        for priced in tries:
            bound = Bound.of(priced, tree.best(priced.values * hopeful))
            bound.report(search)
            hopeful &= bound.hopeful(search.target)
    return hopeful


def split_bound(search: Search, sub: Subproblem, prices: Prices) -> Bound:
    """Cool the dual decomposition down, and round its fractional repair on the way."""
    problem = sub.problem
    splitter, climber = Splitter(problem, prices), Climber(problem)
    x = 1 / np.bincount(problem.keys, minlength=size_of(problem.keys))[problem.keys]
    best = splitter.loads(x, 1.0)
    value, seen = splitter.value(best), set[bytes]()
    for temperature in _TEMPERATURES:
        before = value
        for x, loads in islice(splitter.ascend(x, temperature), _STEPS):  # noqa: B007, B020
            search.check_time()
            if (found := splitter.value(loads)) < value:
                best, value = loads, found
        splitter.bound(best).report(search)
        search.check()
        picked = climber.climb(climber.heaviest(x), prices.values)
        if picked.tobytes() not in seen and (problem.shares.separate or not seen):
            seen.add(picked.tobytes())
            search.settle(sub.lift(problem.alive_under(picked)))
            search.check()
        if before - value < 0.001 * (value - search.target):
            break
    return splitter.bound(best)
