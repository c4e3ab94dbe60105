"""A bound for any dependencies, by dual decomposition.

Split each class's value among its options in any way. Then no repair is worth more than the sum,
over the keys, of the heaviest option's load. The best split gives the LP bound of the `choices`
program. It is approached by smoothing: a class sends its value to the options that a fractional
repair `x` picks least, in proportion to `exp(-x / temperature)`, and `x` climbs toward the loads.
"""

from collections.abc import Iterator

import numpy as np

from rsrepair_sql.algorithms.common.lagrangian import Bound, Prices
from rsrepair_sql.arrays import Floats, Ints, float_sum_by, max_by, size_of
from rsrepair_sql.problem import Problem

_COLDEST = 1 / 600  # below this, exp(-1 / temperature) underflows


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


class Splitter:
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
        self.entries = int(starts[-1])

    def loads(self, x: Floats, temperature: float) -> Floats:
        pull = np.exp(-np.clip(x, 0, 1) / temperature)
        return np.asarray(pull * (self._incidence.T @ (self._gains / (self._incidence @ pull))))

    def value(self, loads: Floats) -> float:
        return self._prices.base + self._sure + float(max_by(self._problem.keys, loads).sum())

    def bound(self, loads: Floats) -> Bound:
        keys = self._problem.keys
        regret = np.append(max_by(keys, loads)[keys] - loads, 0)[self._problem.options].sum(axis=0)
        return Bound(self._prices, self.value(loads), regret)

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
