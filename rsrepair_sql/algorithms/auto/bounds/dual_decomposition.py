"""A bound for any dependencies, by dual decomposition.

In go prices; out comes a Lagrangian bound, with a reduced cost for each class.

Split each class's value among its options in any way. Then no repair is worth more than the sum,
over the keys, of the heaviest option's load. The best split gives the LP bound of the `choices`
program. It is approached by smoothing: a class sends its value to the options that a fractional
repair `x` picks least, in proportion to `exp(-x / temperature)`, and `x` climbs toward the loads.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from rsrepair_sql.algorithms.common.coordinate_ascent import CoordinateAscent
from rsrepair_sql.algorithms.common.lagrangian import LagrangianBound, Prices
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.arrays import Floats, Ints, float_sum_by, max_by, size_of
from rsrepair_sql.problem import Problem

_COLDEST = 1 / 600  # below this, exp(-1 / temperature) underflows
# Warm steps converge fast to a loose bound, and cold ones slowly to a tight one. Each temperature
# is about half the last, so that `_STEPS` are enough to follow the optimum from one to the next.
_TEMPERATURES = (0.15, 0.07, 0.04, 0.02, 0.01, 0.005, 0.002)
_STEPS = 50
# Cooling stops when a temperature closes less than this part of the gap.
_LEAST_PROGRESS = 0.001


def onto_simplices(keys: Ints, point: Floats) -> Floats:
    """The nearest point whose entries are 0 or more and add up to 1 for each key."""
    size = size_of(keys)
    active = np.flatnonzero(point > max_by(keys, point)[keys] - 1)
    while True:
        owners = keys[active]
        shift = (float_sum_by(owners, point[active], size) - 1) / np.bincount(
            owners, minlength=size
        )
        staying = point[active] > shift[owners]
        if staying.all():
            return np.maximum(point - shift[keys], 0)
        active = active[staying]


class DualDecomposition:
    def __init__(self, problem: Problem, prices: Prices) -> None:
        from scipy.sparse import csr_matrix

        self._problem, self._prices = problem, prices
        contested = (problem.options >= 0).any(axis=0)
        paying = contested & (prices.gains > 0)
        self._sure = float(prices.gains[~contested].sum())
        self._gains = prices.gains[paying]
        options = problem.options[:, paying].T
        starts = np.concatenate([[0], np.cumsum((options >= 0).sum(axis=1))])
        entries = (
            np.ones(starts[-1]),
            options[options >= 0].astype(np.int32),
            starts.astype(np.int32),
        )
        self._incidence = csr_matrix(entries, shape=(len(options), len(problem.keys)))

    def loads(self, x: Floats, temperature: float) -> Floats:
        pull = np.exp(-np.clip(x, 0, 1) / temperature)
        return np.asarray(pull * (self._incidence.T @ (self._gains / (self._incidence @ pull))))

    def value(self, loads: Floats) -> float:
        return self._prices.base + self._sure + float(max_by(self._problem.keys, loads).sum())

    def bound(self, loads: Floats) -> LagrangianBound:
        keys = self._problem.keys
        reduced_costs = np.append(max_by(keys, loads)[keys] - loads, 0)[self._problem.options].sum(
            axis=0
        )
        return LagrangianBound(self._prices, value=self.value(loads), reduced_costs=reduced_costs)

    def ascend(self, x: Floats, temperature: float) -> Iterator[tuple[Floats, Floats]]:
        """Better and better points, each with the loads of a valid split."""
        keys, ahead, run = self._problem.keys, x, 0
        temperature = max(temperature, _COLDEST)
        while True:
            loads = self.loads(ahead, temperature)
            following = onto_simplices(keys, ahead + temperature * np.log(loads + 1e-300))
            # Momentum, restarted whenever the step turns against it.
            run = 0 if (following - ahead) @ ((following - x) * loads) < 0 else run + 1
            x, ahead = following, following + run / (run + 3) * (following - x)
            yield x, loads


def decomposition_bound(search: Search, sub: Subproblem, prices: Prices) -> LagrangianBound:
    """Cool the dual decomposition down, and round its fractional repair on the way."""
    problem = sub.problem
    decomposition, ascent = DualDecomposition(problem, prices), CoordinateAscent(problem)
    x = 1 / np.bincount(problem.keys, minlength=size_of(problem.keys))[problem.keys]
    best = decomposition.loads(x, 1.0)
    value, seen = decomposition.value(best), set[bytes]()
    for temperature in _TEMPERATURES:
        before = value
        for x, loads in islice(decomposition.ascend(x, temperature), _STEPS):  # noqa: B007, B020
            search.check_time()
            if (found := decomposition.value(loads)) < value:
                best, value = loads, found
        decomposition.bound(best).report(search)
        search.check()
        picked = ascent.improve(ascent.heaviest(x), prices.values)
        if picked.tobytes() not in seen and (problem.shares.separate or not seen):
            seen.add(picked.tobytes())
            search.post_clean(sub.lift(problem.alive_under(picked)))
            search.check()
        if before - value < _LEAST_PROGRESS * (value - search.target):
            break
    return decomposition.bound(best)
