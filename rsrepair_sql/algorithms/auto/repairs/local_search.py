"""Iterated local search: coordinate ascent from many starts, at prices that favour short groups.

In goes a subproblem. Each round's repair is offered to the search and becomes a cutting plane,
which sets the next prices. Out come the last prices, which the bounds then use.
"""

import numpy as np

from rsrepair_sql.algorithms.common.coordinate_ascent import CoordinateAscent
from rsrepair_sql.algorithms.common.cutting_planes import CuttingPlanes
from rsrepair_sql.algorithms.common.lagrangian import Prices, no_prices
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.arrays import Bools, size_of
from rsrepair_sql.problem import Problem

# Entries of the problem visited in all rounds together: small problems get many starts, large few.
_WORK = 3_000_000
# A round has this much overhead for each dependency, in entries, however small the problem is.
_ROUND_OVERHEAD = 2_000
# The prices need a few rounds to settle. The cap keeps tiny problems from using up `_WORK`.
_FEWEST_ROUNDS, _MOST_ROUNDS = 6, 400
# The first rounds start from a fresh vote, as the incumbent says little before the prices settle.
_FRESH_ROUNDS = 4
# What a class that lacks another option still counts in the first sweeps. It lets two keys move
# together; it falls toward 0 so that the last sweeps count only live classes.
_LENIENCY = (0.3, 0.1)


def local_search(search: Search, sub: Subproblem, *, thorough: bool) -> Prices:
    problem, random = sub.problem, search.random
    ascent, planes, prices = CoordinateAscent(problem), CuttingPlanes(problem), no_prices(problem)
    rounds = _WORK // (problem.options.size + _ROUND_OVERHEAD * len(problem.options) + 1)
    rounds = min(max(rounds, _FEWEST_ROUNDS), _MOST_ROUNDS)
    rounds = min(rounds if thorough else _FEWEST_ROUNDS, 2 * size_of(problem.keys) + 2)
    cheap = problem.shares.separate and not problem.weighted
    multipliers, found = prices.multipliers, []
    for turn in range(rounds):
        if turn < _FRESH_ROUNDS or search.incumbent is None:
            picked = ascent.improve(ascent.vote(prices.values), prices.values, _LENIENCY)
        else:
            start = _shaken(
                search,
                ascent,
                problem,
                problem.picked_by(sub.lower(search.incumbent.alive)),
                prices,
            )
            picked = ascent.improve(start, prices.values, _LENIENCY[random.integers(3) :])
        alive = problem.alive_under(picked)
        planes.add(alive, prices)
        found.append(np.packbits(alive))
        if cheap or turn == 0:
            search.post_clean(sub.lift(alive))
        search.check()
        if solved := planes.solve(search.seconds_left):
            multipliers = solved[0]
        # Every other round tries milder prices, as the exact ones favour extreme repairs.
        prices = Prices(problem, multipliers * (1 if turn % 2 == 0 else random.uniform(0.5, 1)))
    if not cheap and solved:
        for best in np.argsort(-planes.blend())[:2]:
            search.post_clean(sub.lift(np.unpackbits(found[best], count=len(problem)).view(bool)))
            search.check()
    return Prices(problem, multipliers)


def _shaken(
    search: Search, ascent: CoordinateAscent, problem: Problem, picked: Bools, prices: Prices
) -> Bools:
    """The same picks, but for a few keys that take a random option, more likely a heavy one."""
    random, options = search.random, problem.options
    chance = np.ones(len(picked) + 1)
    np.add.at(chance, options, np.broadcast_to(prices.values, options.shape))
    # Cubing the noise lets a light option win now and then. The part of the keys that is shaken
    # varies, since no one size of jump suits every problem.
    drawn = ascent.heaviest(chance[:-1] * random.random(len(picked)) ** 3)
    shaken = random.random(size_of(problem.keys)) < random.uniform(0.05, 0.6)
    return np.where(shaken[problem.keys], drawn, picked)
