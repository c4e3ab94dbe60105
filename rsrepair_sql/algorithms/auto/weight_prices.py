"""Lagrangian multipliers for weighted rows, under dependencies that are no chain.

In goes a subproblem; out come the multipliers with the lowest bound seen. Dual decomposition gives
a fractional repair at some multipliers, and cutting planes through those repairs give the next.
Any multipliers give a true bound, so no proof rests on this. Each repair is rounded and offered.
"""

from dataclasses import replace

import numpy as np

from rsrepair_sql.algorithms.auto.bounds.dual_decomposition import DualDecomposition
from rsrepair_sql.algorithms.auto.needs import Needs, Pricing
from rsrepair_sql.algorithms.common.coordinate_ascent import CoordinateAscent
from rsrepair_sql.algorithms.common.cutting_planes import CuttingPlanes
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem

# Cutting planes need a few rounds for each share. The cap leaves time for the rest.
_ROUNDS_PER_SHARE, _MOST_ROUNDS = 4, 40
# Warm enough for the first to follow a change of multipliers, and cold enough for a fair bound.
_TEMPERATURES = (0.07, 0.02)
# The rounds end when the planes promise no more than this part of the bound.
_CLOSE_ENOUGH = 0.002


def price_weights(search: Search, sub: Subproblem, pricing: Pricing) -> Pricing:
    """Search for the multipliers with the lowest bound, and offer the repairs found on the way."""
    problem = sub.problem
    best = multipliers = pricing.prices(problem).multipliers
    planes, ascent = (
        CuttingPlanes(pricing.capped(problem), search.solver),
        CoordinateAscent(problem),
    )
    lowest, node = np.inf, None
    for _ in range(min(_ROUNDS_PER_SHARE * len(best), _MOST_ROUNDS)):
        pricing = replace(pricing, multipliers=multipliers)
        prices = pricing.prices(problem)
        bounds = DualDecomposition(search, problem, Needs(problem, pricing, rows=False))
        node = bounds.root() if node is None else replace(bounds.root(), x=node.x)
        target = search.target
        for temperature in _TEMPERATURES:
            node = bounds.tighten_root(node, temperature)
        alive = np.append(node.x, 1)[problem.options].min(axis=0, initial=1)
        if (value := prices.base + node.ratio * (target - prices.base)) < lowest:
            best, lowest = multipliers, value
            picked = ascent.improve(ascent.heaviest(node.x), prices.values)
            search.post_clean(sub.lift(problem.alive_under(picked)))
        planes.add(alive, prices)
        solved = planes.solve(search.seconds_left)
        if solved is None or lowest - solved[1] <= _CLOSE_ENOUGH * lowest:
            break
        # Staying near the best multipliers damps the swings of plain cutting planes.
        multipliers = (best + solved[0]) / 2
    return replace(pricing, multipliers=best)
