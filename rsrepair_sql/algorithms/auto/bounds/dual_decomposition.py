"""A bound for any dependencies and all needs at once, by dual decomposition.

In go the classes that are still possible. Out comes a proof that none of their repairs beats the
incumbent, or else a bound, the classes that stay possible, and a fractional repair.

Give each need a price. Picks that meet every need supply rows worth at least the needs themselves.
Split each class's worth among its options in any way: then no picks supply more than the sum, over
the keys, of the heaviest option's load. So a sum below the needs' worth refutes them, whatever the
prices and the split. The best of both give the linear program's bound. They are approached by
smoothing: a class sends its worth to the options that a fractional repair `x` picks least, in
proportion to `exp(-x / temperature)`; `x` climbs toward the loads; and a need's price rises while
`x` misses it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rsrepair_sql.algorithms.auto.needs import Needs, last_true
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.arrays import Bools, Floats, Ints, factorize, max_per_id, run_starts, size_of
from rsrepair_sql.problem import Problem

# Steps at one temperature, after which dropping the classes that are ruled out pays for itself.
_STEPS = 20
# How fast prices follow the shortfall, times the root of the temperature: a colder fractional
# repair moves less in a step, and faster prices would make the two swing. One step changes a price
# by a third at most.
_RATE, _LARGEST_CHANGE = 1.5, 0.3
# A price that has fallen to this can still come back within two rounds of steps.
_LEAST_PRICE = 1e-5
# Far more than the floating-point error of sums that add up to about 1, even with 10^7 terms.
_ERROR = 1e-8
# A step's overhead, in the units of `Search.spend`.
_STEP_WORK = 15_000


@dataclass(frozen=True, kw_only=True)
class BranchNode:
    """The classes that are possible in one part of the search, and where pricing stands there."""

    possible: Bools
    # The fractional repair: the part in which each option is picked.
    x: Floats
    prices: Floats
    # No repair of these classes that beats the incumbent is worth more.
    bound: int
    # The bound on the supply, over the needs' worth. It is 1 or more, or the node would be gone.
    ratio: float = np.inf


class DualDecomposition:
    def __init__(self, search: Search, problem: Problem, needs: Needs) -> None:
        """Build the sparse matrix of which class takes which option."""
        from scipy.sparse import csr_matrix

        self._search, self._problem, self._needs = search, problem, needs
        self._wanted = lru_cache(maxsize=1)(needs.of_value)
        options = problem.options.T
        starts = np.concatenate([[0], np.cumsum((options >= 0).sum(axis=1))]).astype(np.int32)
        entries = np.ones(starts[-1]), options[options >= 0].astype(np.int32), starts
        self._incidence = csr_matrix(entries, shape=(len(problem), len(problem.keys)))
        self._free = (options < 0).all(axis=1)

    def root(self) -> BranchNode:
        """Make the first node: every class is possible, and a key's options are equally picked."""
        keys = self._problem.keys
        # The gains already have the shares priced in, so rows only get a price if they run short.
        rows_price = _LEAST_PRICE if self._problem.weighted else 1
        return BranchNode(
            possible=np.ones(len(self._problem), bool),
            x=1 / np.bincount(keys, minlength=size_of(keys))[keys],
            prices=np.append(np.full(len(self._needs.members), rows_price), 1),
            bound=self._search.bound,
        )

    def values(self, node: BranchNode) -> Floats:
        """What each possible class is worth at the node's prices."""
        wanted = self._wanted(self._search.target)
        return self._needs.worth(node.prices * (wanted > 0) / np.maximum(wanted, 1)) * node.possible

    def tighten_root(self, node: BranchNode, temperature: float) -> BranchNode:
        """Tighten a node that holds every better repair, and give the search its bound."""
        tighter = self.tighten(node, temperature)
        self._search.tighten_bound(tighter.bound if tighter else -1)
        self._search.stop_if_done()
        assert tighter
        return tighter

    def tighten(self, node: BranchNode, temperature: float) -> BranchNode | None:
        """Improve the node's bound and drop the classes it rules out. None means it is refuted."""
        target = self._search.target
        if node.bound < target:
            return None
        wanted = self._wanted(target)
        if not (wanted > 0).any():
            return node
        # Prices are for whole needs and add up to 1, so that the needs are worth 1.
        scale = (wanted > 0) / np.maximum(wanted, _ERROR)
        prices = _normalised(node.prices, scale > 0)
        contested = np.flatnonzero(node.possible & ~self._free)
        free = np.flatnonzero(node.possible & self._free)
        sure = self._needs.supply(free, np.ones(len(free)))
        incidence = self._incidence[contested]
        used = np.flatnonzero(np.bincount(incidence.indices, minlength=len(node.x)))
        incidence = incidence[:, used]
        transposed, keys = incidence.T, factorize(self._problem.keys[used])
        starts = run_starts(keys)
        x = ahead = _onto_simplices(keys, starts, node.x[used])
        ratio, best_loads, best_prices, run = np.inf, x, prices, 0
        for _ in range(_STEPS):
            self._search.spend(incidence.nnz + 10 * len(used) + _STEP_WORK)
            clipped = np.clip(ahead, 0, 1)
            pull = np.exp(-clipped / temperature)
            pulls = incidence @ pull
            loads = pull * (transposed @ (self._needs.worth(prices * scale, contested) / pulls))
            found = (prices * scale) @ sure + np.maximum.reduceat(loads, starts).sum()
            if found < ratio:
                ratio, best_loads, best_prices = found, loads, prices
                if ratio < 1 - _ERROR:
                    return None
            supplied = scale * (
                sure + self._needs.supply(contested, incidence @ (pull * clipped) / pulls)
            )
            lack = 1 - supplied / max(float(prices @ supplied), _ERROR)
            change = np.clip(_RATE * temperature**0.5 * lack, -_LARGEST_CHANGE, _LARGEST_CHANGE)
            prices = _normalised(prices * np.exp(change), scale > 0)
            following = _onto_simplices(keys, starts, ahead + temperature * np.log(loads + 1e-300))
            # Momentum, restarted whenever the step turns against it.
            run = 0 if (following - ahead) @ ((following - x) * loads) < 0 else run + 1
            x, ahead = following, following + run / (run + 3) * (following - x)
        possible, all_x = node.possible.copy(), np.zeros(len(node.x))
        reduced_costs = incidence @ (max_per_id(keys, best_loads)[keys] - best_loads)
        possible[contested], all_x[used] = ratio - reduced_costs >= 1 - _ERROR, x

        def affordable(values: Ints) -> Bools:
            """For each value, whether the best prices so far allow a repair worth that."""
            return np.asarray(
                self._needs.of_values(values) @ (best_prices * scale) <= ratio + _ERROR
            )

        bound = last_true(affordable, target, node.bound)
        return BranchNode(
            possible=possible, x=all_x, prices=prices, bound=bound, ratio=float(ratio)
        )


def _onto_simplices(keys: Ints, starts: Ints, point: Floats) -> Floats:
    """The nearest point whose entries are 0 or more and add up to 1 for each key."""
    if not len(keys):
        return point
    active = np.flatnonzero(point > np.maximum.reduceat(point, starts)[keys] - 1)
    while True:
        owners, values = keys[active], point[active]
        shift = (np.bincount(owners, values) - 1) / np.bincount(owners)
        staying = values > shift[owners]
        if staying.all():
            return np.maximum(point - shift[keys], 0)
        active = active[staying]


def _normalised(prices: Floats, in_use: Bools) -> Floats:
    """The prices scaled to sum to 1: above 0 where they are in use, and 0 elsewhere."""
    prices = np.maximum(prices, _LEAST_PRICE) * in_use
    return np.asarray(prices / prices.sum())
