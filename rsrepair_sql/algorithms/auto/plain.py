"""The best repair without shares, for any values of the classes, and a bound on it.

Dominance decides most keys. A linear program decides the rest: under two unique keys its optimum is
whole, and under other rules nearly always. Where that program is too hard, belief propagation or
dual decomposition stands in for it. Ties fall at random, and so evenly on the groups.
"""

import contextlib
import time
from dataclasses import replace

import numpy as np

from rsrepair_sql.algorithms.auto.bounds.dual_decomposition import DualDecomposition
from rsrepair_sql.algorithms.auto.bounds.single_dependencies import single_dependency_bound
from rsrepair_sql.algorithms.auto.bounds.tolls import packing_bound
from rsrepair_sql.algorithms.auto.dominance import Values, outdone, undominated, unit_scale
from rsrepair_sql.algorithms.auto.needs import Needs
from rsrepair_sql.algorithms.auto.repairs.belief_propagation import packing_repair
from rsrepair_sql.algorithms.common.coordinate_ascent import greedy
from rsrepair_sql.algorithms.common.search import Search, SearchOver
from rsrepair_sql.algorithms.common.tie_breaking import make_maximal
from rsrepair_sql.arrays import (
    Bools,
    Floats,
    Ints,
    factorize,
    firsts,
    float_sum_by,
    size_of,
    sum_by,
)
from rsrepair_sql.problem import Problem, Shares
from rsrepair_sql.solvers.model import Model, ModelBuilder, Outcome

# The linear solver gets programs of up to this many entries, and so many seconds of its work.
_MOST_ENTRIES, _EFFORT = 200_000, 0.35
# Solvers see values in units of this part of the largest, rounded up.
_RESOLUTION = 2**30
_TEMPERATURES = (0.15, 0.07, 0.04, 0.02, 0.01, 0.005)
# Without the solver, this part of the open classes comes alive between two rounds of dominance.
_DECIDED, _FEWEST_DECIDED = 0.03, 5
# In variables.
_SMALL_TANGLE = 400
# With more classes, belief propagation goes first. The linear solver follows only if that repair
# has this part of its bound, since a wider gap means an optimum that is far from whole.
_LARGE_TANGLE, _NEARLY_WHOLE = 2_000, 0.992
_PASSES = 2
_TOLERANCE = 1e-6


class PlainRepairs:
    def __init__(self, search: Search, problem: Problem) -> None:
        self._search, self._problem = search, problem
        self._has_failed = self._has_succeeded = False

    def best(self, values: Floats) -> tuple[Bools, float]:
        """Classes in no conflict with a large sum of `values`, and a bound on any such sum.

        Classes of no value are left out.
        """
        search, scale = self._search, unit_scale(values)
        # Rounding up keeps the bound valid.
        whole = np.ceil(values * scale).astype(np.int64)
        alive = whole > 0
        rest, classes = self._problem.in_conflict(alive)
        search.work += 10 * rest.entries
        core, classes = _reduced(rest.shuffled(search.random), classes, whole, alive)
        # Under two keys the linear program is exact without this.
        for _ in range(_PASSES if len(core.options) > 2 else 0):
            if not (is_outdone := outdone(core, whole[classes])).any():
                break
            alive[classes[is_outdone]] = False
            rest, still_open = core.in_conflict(~is_outdone)
            core, classes = _reduced(rest, classes[still_open], whole, alive)
        alive[classes] = False
        bound = float(whole @ alive)
        if len(core):
            alive[classes], most = self._solve(core, whole[classes])
            bound += most
        return alive, bound / scale

    def _solve(self, core: Problem, values: Ints) -> tuple[Bools, float]:
        """The best conflict-free classes found, shares aside, and a bound on their value."""
        # Classes with the same options are alive together, so they become one, of that many rows.
        option_sets = factorize(*core.options)
        worth = sum_by(option_sets, values, size_of(option_sets))
        options, ones = core.options[:, firsts(option_sets)], np.ones_like(worth)
        merged = Problem.of(worth, ones, 0 * ones, options, core.keys, Shares(1))
        alive, bound = greedy(merged, worth.astype(float)), float(single_dependency_bound(merged))
        if worth @ alive >= bound:
            return alive[option_sets], bound
        found, most = self._beat(merged, alive)
        return max(alive, found, key=lambda one: int(worth @ one))[option_sets], min(bound, most)

    def _beat(self, problem: Problem, alive: Bools) -> tuple[Bools, float]:
        """A repair that should be better than `alive`, and a bound."""
        search, packed = self._search, None
        is_tangle = len(problem.options) > 2 and len(problem) > _LARGE_TANGLE
        if is_tangle and _suits_packing(problem) and not self._has_succeeded:
            found = packing_repair(problem, search.random, search.deadline)
            packed = found, packing_bound(problem, search.deadline)
            self._has_failed |= bool(problem.rows @ found < _NEARLY_WHOLE * packed[1])
        if not (relaxed := self._by_program(problem)) and packed:
            return packed
        parts, bound = relaxed or self._by_decomposition(problem, alive)
        return _rounded(problem, parts, search.random, search.deadline), bound

    def _by_program(self, problem: Problem) -> tuple[Floats, float] | None:
        """The part in which each class is alive, and a bound. After a failure it tries no more."""
        if self._has_failed or problem.entries > _MOST_ENTRIES:
            return None
        model, unit = _packing_program(problem)
        outcome = self._search.solver.relax(
            model, self._search.deadline, _EFFORT, by_dual_simplex=False
        )
        if outcome.point is None or outcome.duals is None:
            self._has_failed, self._has_succeeded = True, False
            return None
        self._has_succeeded = True
        point, bound = self._with_tangles_solved(model, outcome.point, outcome.duals)
        return point[: len(problem)], unit * bound

    def _with_tangles_solved(
        self, model: Model, point: Floats, duals: Floats
    ) -> tuple[Floats, float]:
        """Make the small connected parts of the point whole, and return it with a bound.

        Three rows that pair off on three keys are half alive each, though only one can stay.
        """
        bound, is_fraction = model.bound_from(duals), abs(point - np.rint(point)) > _TOLERANCE
        if not is_fraction.any():
            return point, bound
        of_row, of_variable = model.connected_parts()
        is_tangle = np.bincount(of_variable, is_fraction, len(of_row) + len(point)) > 0
        is_tangle &= np.bincount(of_variable, minlength=len(is_tangle)) <= _SMALL_TANGLE
        if not len(free := np.flatnonzero(is_tangle[of_variable])):
            return point, bound
        tangles = model.restricted(np.zeros(len(point), np.int64), free, model.upper[free]).build()
        outcomes = self._search.solver.solve(
            tangles, self._search.deadline, effort=_EFFORT, name="cp-sat"
        )
        if (last := [Outcome(), *outcomes][-1]).point is None:
            return point, bound
        point[free] = last.point
        rest = replace(model, upper=model.upper * ~is_tangle[of_variable])
        return point, min(bound, rest.bound_from(duals * ~is_tangle[of_row]) + last.bound)

    def _by_decomposition(self, problem: Problem, alive: Bools) -> tuple[Floats, float]:
        """The same, roughly, in time that grows only with the size. `alive` is a repair to beat."""
        unit = int(problem.rows.max()) // _RESOLUTION + 1
        weighted = replace(problem, rows=problem.weights, weights=-(-problem.rows // unit))
        inner, parts = self._search.inner(weighted, _EFFORT), np.full(len(problem), 0.5)
        inner.post_clean(alive)
        bounds = DualDecomposition(inner, weighted, Needs(weighted, rows=False))
        node = bounds.root()
        with contextlib.suppress(SearchOver):
            for temperature in _TEMPERATURES:
                node = bounds.tighten_root(node, temperature)
                parts = np.append(node.x, 1)[problem.options].min(axis=0).clip(0.01, 0.99)
        return parts, float(unit * inner.bound)


def _suits_packing(problem: Problem) -> bool:
    """Whether no two classes share an option, and one temperature suits their worths."""
    is_packing = np.count_nonzero(problem.options >= 0) == len(problem.keys)
    return bool(is_packing and problem.rows.std() <= problem.rows.mean())


def _reduced(rest: Problem, classes: Ints, values: Ints, alive: Bools) -> tuple[Problem, Ints]:
    """Clear in `alive` the dominated `classes`, whose problem is `rest`. Return the open ones."""
    own = values[classes] << 9  # larger units lose less where a value is split
    left = undominated(rest, Values(least=own, most=own))
    alive[classes[~left]] = False
    core, still_open = rest.in_conflict(left)
    return core, classes[still_open]


def _packing_program(problem: Problem) -> tuple[Model, int]:
    """A variable for each class, and one for each option with several. Return its unit, too."""
    builder, unit = ModelBuilder(), int(problem.rows.max()) // _RESOLUTION + 1
    switches = builder.variables(np.ones(len(problem)), -(-problem.rows // unit))
    dependencies, classes = np.nonzero(problem.options >= 0)
    options = problem.options[dependencies, classes]
    is_shared, picks = np.bincount(options) > 1, np.zeros(len(problem.keys), np.int64)
    picks[options] = switches[classes]
    picks[is_shared] = builder.variables(np.ones(np.count_nonzero(is_shared)))
    builder.add(builder.rows(np.ones(size_of(problem.keys)))[problem.keys], picks, 1)
    # A class needs its shared options. Classes that are rivals elsewhere need them only together.
    is_linked = np.append(is_shared, False)[problem.options]
    rivalries = np.where(is_linked, -1, problem.class_keys)
    has_none = (rivalries < 0).all(axis=0)
    for keys in (*rivalries, np.where(has_none, np.arange(len(problem)), -1)):
        dependencies, classes = np.nonzero(is_linked & (keys >= 0))
        options = problem.options[dependencies, classes]
        sets = factorize(options, keys[classes])
        links = builder.rows(np.zeros(size_of(sets)))
        builder.add(links[sets], switches[classes], 1)
        builder.add(links, picks[options[firsts(sets)]], -1)
    return builder.build(), unit


def _rounded(
    problem: Problem, parts: Floats, random: np.random.Generator, deadline: float
) -> Bools:
    """Follow the whole parts. Then, in turns with dominance, take the classes that cost least."""
    is_beaten = problem.beaten_by(parts > 1 - _TOLERANCE).any(axis=0)
    alive = np.asarray((parts > _TOLERANCE) & ~is_beaten)
    rest, classes = problem.in_conflict(alive)
    while len(rest):
        worth = rest.rows * parts[classes]
        if time.monotonic() > deadline:
            alive[classes] = greedy(rest, worth)
            break
        loads = float_sum_by(rest.options.ravel() + 1, np.tile(worth, len(rest.options)), 0)[1:]
        rivals = np.append(np.bincount(rest.keys, loads)[rest.keys] - loads, 0)[rest.options].sum(
            axis=0
        )
        best = np.argsort(rivals / worth * (1 + 0.01 * random.random(len(rest))))
        best = best[: int(_DECIDED * len(rest)) + _FEWEST_DECIDED]
        taken = np.zeros(len(rest), bool)
        ranked = replace(rest.subset(best), rows=np.arange(len(best), 0, -1))
        taken[best] = make_maximal(ranked, np.zeros(len(best), bool))
        left = np.asarray(~rest.beaten_by(taken).any(axis=0))
        alive[classes[~left]] = False
        rest, still_open = rest.in_conflict(left)
        rest, classes = _reduced(rest, classes[still_open], problem.rows, alive)
    return make_maximal(problem, alive)
