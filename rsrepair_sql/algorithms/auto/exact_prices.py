"""The Lagrangian bound with its subproblem solved exactly, for tables that dominance settles.

Under prices the shares are gone, so dominance decides nearly all keys, and a search of its own
decides the few that are left. If that search runs out of effort, its bound stands in for its value.
The result is far closer than a relaxation's bound. The repairs that the cutting planes blend differ
in few keys, and a search among those finds one that meets the shares.

With two groups it often takes one step: all of the price goes to the scarcer group, whose rows are
repaired alone, and the other's rows are fitted around them.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rsrepair_sql.algorithms.auto.dominance import LARGEST_TOTAL, Values, undominated
from rsrepair_sql.algorithms.auto.needs import Pricing
from rsrepair_sql.algorithms.auto.remainder import Remainder
from rsrepair_sql.algorithms.common.coordinate_ascent import greedy
from rsrepair_sql.algorithms.common.cutting_planes import lowest_bound
from rsrepair_sql.algorithms.common.lagrangian import LagrangianBound, Prices, no_prices
from rsrepair_sql.algorithms.common.search import Search, SearchOver
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.tree import Choice
from rsrepair_sql.arrays import Bools, Floats, Ints
from rsrepair_sql.problem import Problem, Shares

RunStages = Callable[[Search], None]

# Only a cap: the cutting planes stop when they meet the bound.
_ROUNDS = 200
# The most classes that dominance may leave to a search, at each step.
_MOST_LEFT = 6_000
# That search sees values in units of this part of the largest, rounded up.
_RESOLUTION = 2**20
# In seconds of the solver's work: for each such search, and for the one among the blend.
_STEP_EFFORT, _BLEND_EFFORT = 0.25, 2.0
# A step reuses an earlier step's dominance if no value has moved by more than this factor.
_REACH = 1.3


def price_exactly(search: Search, remainder: Remainder, run_stages: RunStages) -> Remainder:
    """Bound and repair under exact prices, and drop the options that the bound then rules out."""
    sub = remainder.sub
    plain = _PlainSolver(search, sub, run_stages)
    found = lowest_bound(search, sub.problem, plain.best, no_prices(sub.problem), _ROUNDS)
    search.stop_if_done()
    if found is None:
        return remainder
    bound, blend, _ = found
    for alive in blend[:2]:
        search.post_clean(sub.lift(alive))
    search.stop_if_done()
    if len(blend) > 1:
        _search_within(search, sub.keep(np.any(blend, axis=0)), run_stages)
    search.stop_if_done()
    viable = _viable(sub.problem, bound, search.target)
    return Remainder(sub.keep(viable), Pricing(bound.prices.multipliers))


def _scale(values: Floats) -> float:
    """A power of two that makes whole numbers of the values, with room for sums and margins."""
    return float(2.0 ** np.floor(np.log2(LARGEST_TOTAL / 4 / (values.sum() + 1))))


def _rounded_up(values: Floats) -> Ints:
    return np.asarray(np.ceil(values), np.int64)


def _viable(problem: Problem, bound: LagrangianBound, target: int) -> Bools:
    """An option that loses by more than the gap is in no repair worth `target`."""
    gains = np.asarray(bound.prices.gains, float)
    scale = _scale(gains)
    margin = min(int((bound.value - target) * scale) + 1, LARGEST_TOTAL)
    least = np.asarray(gains * scale, np.int64)
    return undominated(problem, Values(least=least, most=least + 1, margin=margin))


@dataclass(frozen=True)
class _Core:
    """What dominance leaves in conflict for any values from `least` to `most`."""

    least: Floats
    most: Floats
    left: Bools
    problem: Problem
    classes: Ints

    @classmethod
    def around(cls, problem: Problem, values: Floats) -> "_Core":
        least, most, scale = values / _REACH, values * _REACH, _scale(values)
        whole = Values(least=np.asarray(least * scale, np.int64), most=_rounded_up(most * scale))
        left = undominated(problem, whole) & (values > 0)
        smaller, classes = problem.in_conflict(left)
        return cls(least, most, left, problem=smaller, classes=classes)

    def covers(self, values: Floats) -> bool:
        return bool((values >= self.least).all() and (values <= self.most).all())


class _PlainSolver:
    """Finds the best repair without shares, for any values of the classes."""

    def __init__(self, search: Search, sub: Subproblem, run_stages: RunStages) -> None:
        self._search, self._sub, self._run_stages = search, sub, run_stages
        self._core: _Core | None = None
        self._last: Floats | None = None

    def best(self, prices: Prices) -> Choice | None:
        """The live classes of that repair and a bound on its value, unless too much is left."""
        values, whole = np.asarray(prices.gains, float), self._sub.problem
        core = self._core_for(values)
        alive = core.left.copy() if core else values > 0
        rest, classes = (core.problem, core.classes) if core else whole.in_conflict(alive)
        self._search.spend(10 * rest.entries)
        scale = _scale(values)
        rest, classes = _drop_losers(alive, rest, classes, _rounded_up(values[classes] * scale))
        if len(classes) > _MOST_LEFT:
            return None
        alive[classes] = False
        # Rounding up may have tied two values that differ by less than one unit.
        value = float(values @ alive) + len(values) / scale
        if len(classes):
            alive[classes], added = self._search_rest(rest, values[classes])
            value += added
        if not values.all():
            _fit_around(whole, alive)
        if core is None:  # the early steps, whose repairs differ most
            self._search.post_clean(self._sub.lift(alive))
        return Choice(value=value, alive=alive, reduced_costs=np.zeros(len(values)))

    def _core_for(self, values: Floats) -> _Core | None:
        """A core that holds for these values. One is made once the steps have become short."""
        last, self._last = self._last, values
        if self._core and self._core.covers(values):
            return self._core
        if last is None or (values > last * _REACH).any() or (values * _REACH < last).any():
            return None
        self._core = _Core.around(self._sub.problem, values)
        return self._core

    def _search_rest(self, problem: Problem, values: Floats) -> tuple[Bools, float]:
        unit = max(float(values.max()), 1e-9) / _RESOLUTION
        rest = Problem.of(
            rows=np.ones(len(problem), np.int64),
            weights=_rounded_up(values / unit),
            groups=np.zeros(len(problem), np.int64),
            options=problem.options,
            keys=problem.keys,
            shares=Shares(1),
        )
        inner = self._search.inner(rest, _STEP_EFFORT)
        with contextlib.suppress(SearchOver):
            self._run_stages(inner)
        assert inner.incumbent
        return inner.incumbent.alive, inner.bound * unit


def _drop_losers(alive: Bools, rest: Problem, classes: Ints, values: Ints) -> tuple[Problem, Ints]:
    """Clear in `alive` the dominated `classes`, whose problem is `rest`. Return the open ones."""
    left = undominated(rest, Values(least=values, most=values))
    alive[classes[~left]] = False
    rest, still_open = rest.in_conflict(left)
    return rest, classes[still_open]


def _fit_around(problem: Problem, alive: Bools) -> None:
    """Add to `alive` many of the rows that conflict with none of it: those that had no price."""
    waiting = np.flatnonzero(~alive & ~problem.beaten_by(alive).any(axis=0))
    alive[waiting] = greedy(problem.subset(waiting))


def _search_within(search: Search, sub: Subproblem, run_stages: RunStages) -> None:
    """Offer the best repair that a short search finds among these classes."""
    inner = search.inner(sub.problem, _BLEND_EFFORT)
    inner.tighten_bound(search.bound)
    with contextlib.suppress(SearchOver):
        run_stages(inner)
    if inner.incumbent:
        search.offer(sub.lift(inner.incumbent.alive), inner.incumbent.counts)
