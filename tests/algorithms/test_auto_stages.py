"""Each step of `auto` alone, since small tables rarely reach the later ones."""

import contextlib
import re
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from conftest import ROOT, examples
from counts_oracle import problems, repeated, seeds
from hypothesis import assume, given
from hypothesis import strategies as st

from rsrepair_sql.algorithms.auto import stages
from rsrepair_sql.algorithms.auto.bounds.dual_decomposition import DualDecomposition
from rsrepair_sql.algorithms.auto.bounds.implied_chains import viable_in_chains
from rsrepair_sql.algorithms.auto.bounds.single_dependencies import single_dependency_bound
from rsrepair_sql.algorithms.auto.branching import Branching
from rsrepair_sql.algorithms.auto.closing import close_gap
from rsrepair_sql.algorithms.auto.narrowing import narrow
from rsrepair_sql.algorithms.auto.needs import Needs, Pricing, last_true
from rsrepair_sql.algorithms.auto.remainder import Remainder
from rsrepair_sql.algorithms.auto.repairs.blend_rounding import round_blend
from rsrepair_sql.algorithms.auto.repairs.picks import Picks
from rsrepair_sql.algorithms.auto.repairs.restricted_solve import (
    improve_within,
)
from rsrepair_sql.algorithms.auto.repairs.tabu_search import TabuSearch
from rsrepair_sql.algorithms.auto.stages import STAGES
from rsrepair_sql.algorithms.common.cutting_planes import price_tree
from rsrepair_sql.algorithms.common.lagrangian import LagrangianBound, Prices, no_prices
from rsrepair_sql.algorithms.common.search import Search, SearchOver
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.tree import implied_chain, reduce_exactly


def any_prices(problem, random):
    count = len(problem.shares.inequalities)
    return Prices(
        problem, random.exponential(random.choice([0.3, 3]), count) * random.integers(0, 2, count)
    )


def assert_sound(bound, case, solver):
    """The bound holds, and pruning for any target spares every repair that reaches it."""
    assert bound.value >= case.optimum or not len(case.repairs)
    search = Search(case.problem, solver, np.inf)
    bound.report(search)
    assert search.bound >= case.optimum
    for target in range(max(case.optimum - 2, 0), case.optimum + 1):
        good = case.repairs[case.values >= target]
        smaller = bound.prune(Subproblem.whole(case.problem), target)
        assert not good[:, ~smaller.lift(np.ones(len(smaller.problem), bool))].any()
        assert (good[:, smaller.fixed] == case.problem.rows[smaller.fixed]).all()


@examples(120)
@given(case=problems(fixed=True), random=seeds)
def test_implied_chains_bound_and_prune_soundly(case, random, solver):
    prices = any_prices(case.problem, random)
    tree = implied_chain(case.problem, random.permutation(len(case.problem.options)))
    assert_sound(LagrangianBound.of(prices, tree.best(prices.values)), case, solver)


@examples(120)
@given(case=problems(chain=True, fixed=True))
def test_the_best_prices_bound_and_prune_soundly(case, solver):
    problem, search = case.problem, Search(case.problem, solver, np.inf)
    bound, blend = price_tree(search, problem, reduce_exactly(problem), no_prices(problem), 50)
    assert search.bound >= case.optimum
    assert case.conflict_free(np.array(blend)).all()
    assert_sound(bound, case, solver)


def any_pricing(case, random):
    """Random multipliers, half the time with the true cap on the total."""
    multipliers = any_prices(case.problem, random).multipliers
    if random.random() < 0.5:
        return Pricing(multipliers)
    most = case.repairs.sum(axis=1).max(initial=0) + case.problem.fixed_rows.sum()
    return Pricing(np.append(multipliers, random.exponential()), int(most))


def short_of_the_optimum(case, solver, random):
    """A search whose incumbent is the second best repair, or any worse one."""
    search, worse = Search(case.problem, solver, np.inf), case.repairs[case.values < case.optimum]
    assume(len(worse))
    second = worse[(worse @ case.problem.weights).argmax()]
    kept = second if random.random() < 0.7 else random.choice(worse)
    search.offer(kept > 0, replace(case.problem, rows=kept).supply(kept > 0))
    assume(search.incumbent.value < case.optimum)
    return search


@examples(120)
@given(case=problems(fixed=True))
def test_one_dependency_alone_is_a_bound(case):
    assert single_dependency_bound(case.problem) >= case.optimum


@examples(120)
@given(case=problems(fixed=True), random=seeds)
def test_every_repair_meets_the_needs_of_its_value_and_of_all_lower_ones(case, random):
    assume(len(case.repairs))
    needs, nth = Needs(case.problem, any_pricing(case, random)), random.integers(len(case.repairs))
    classes = np.flatnonzero(case.repairs[nth])
    supply = needs.supply(classes, np.ones(len(classes)))
    assert (needs.of_values(np.arange(case.values[nth] + 1)) <= supply).all()
    assert (needs.of_value(int(case.values[nth])) <= supply).all()


@given(low=st.integers(-5, 10**6), size=st.integers(0, 10**6), last=st.integers(-9, 2 * 10**6))
def test_the_last_number_to_pass_is_found(low, size, last):
    high = low + size - 1
    assert last_true(lambda tried: tried <= last, low, high) == max(min(last, high), low - 1)


@examples(150)
@given(case=problems(fixed=True), random=seeds, temperature=st.sampled_from([1, 0.1, 0.002]))
def test_dual_decomposition_spares_every_better_repair(case, random, temperature, solver):
    search, problem = short_of_the_optimum(case, solver, random), case.problem
    bounds = DualDecomposition(search, problem, Needs(problem, any_pricing(case, random)))
    node = bounds.tighten(bounds.tighten(bounds.root(), 0.15), temperature)
    assert node.bound >= case.optimum
    assert not case.repairs[case.values >= search.target][:, ~node.possible].any()


@examples(150)
@given(case=problems(fixed=True), random=seeds)
def test_pruning_by_needs_spares_every_better_repair(case, random, solver):
    search = short_of_the_optimum(case, solver, random)
    viable = viable_in_chains(search, case.problem, Needs(case.problem, any_pricing(case, random)))
    assert search.bound >= case.optimum
    assert not case.repairs[case.values >= search.target][:, ~viable].any()


@examples(40)
@given(case=problems(layers=(2, 4), fixed=True), random=seeds)
def test_branching_alone_finds_and_proves_the_optimum(case, random, solver):
    search, bounds = Search(case.problem, solver, np.inf), []
    search._listener = lambda best, bound: bounds.append(bound)
    branching = Branching(search, Subproblem.whole(case.problem), any_pricing(case, random))
    # Without the tabu search, a repair that a split loses is not found by another way.
    branching._search_from = lambda node, patience: None
    with pytest.raises(SearchOver):
        branching.start()
        branching.run(np.inf)
    assert (search.incumbent.value if search.incumbent else -1) == case.optimum == min(bounds)


@examples(40)
@given(case=problems(layers=(2, 4), fixed=True))
def test_the_solver_closes_a_gap_that_branching_leaves(case, solver):
    search, sub = Search(case.problem, solver, np.inf), Subproblem.whole(case.problem)
    idle = Branching(search, sub, Pricing())
    idle.root, idle.run = idle._bounds.root(), lambda work: None
    with pytest.MonkeyPatch.context() as patch:  # it refuses a name that the solver lacks
        shared = SimpleNamespace(solve=solver.solve, close=lambda: None)
        patch.setattr(solver, "open_one_beside", lambda: shared)
        with pytest.raises(SearchOver):
            close_gap(search, Remainder(sub, branching=idle))
    assert (search.incumbent.value if search.incumbent else -1) == case.optimum == search.bound


@examples(40)
@given(case=problems(layers=(2, 4), fixed=True))
def test_narrowing_keeps_the_optimum_in_reach(case, solver):
    search, reachable = Search(case.problem, solver, np.inf), -1
    with contextlib.suppress(SearchOver):
        sub = narrow(search, Remainder(Subproblem.whole(case.problem))).sub
        inside = sub.lift(np.ones(len(sub.problem), bool))
        reachable = case.values[~case.repairs[:, ~inside].any(axis=1)].max(initial=-1)
    best = search.incumbent.value if search.incumbent else -1
    assert max(reachable, best) == case.optimum <= search.bound


@examples(50)
@given(case=problems(fixed=True))
def test_the_cap_on_the_total_is_the_most_rows_of_any_repair(case, solver):
    assume(case.problem.weighted and len(case.repairs))
    search = Search(case.problem, solver, np.inf)
    with mock.patch.object(stages, "_MANY_SHARES", 0):
        capped = stages.cap_total(search, Remainder(Subproblem.whole(case.problem)))
    most = case.repairs.sum(axis=1).max() + case.problem.fixed_rows.sum()
    assert capped.pricing.most_rows == most


@examples(40)
@given(case=problems(layers=(1, 2), chain=True, several=False))
def test_a_rounded_blend_has_no_conflict_and_few_open_keys(case, solver):
    problem = repeated(case.problem, 200)
    search, tree = Search(problem, solver, np.inf), reduce_exactly(problem)
    bound, blend = price_tree(search, problem, tree, no_prices(problem), 50)
    assume(not search.proved)
    rounded, alternatives = round_blend(search, problem, tree.units(), blend, bound.prices)
    assert not problem.beaten_by(rounded)[:, rounded].any()
    assert len(set(tree.units()[alternatives & ~rounded])) <= 2 * problem.shares.groups + 2


@examples(60)
@given(case=problems(), random=seeds)
def test_picks_know_the_effect_of_every_move(case, random):
    problem = case.problem
    assume(len(problem.keys))
    picks = Picks(problem)
    picks.reset(np.diff(problem.keys, prepend=-1) > 0)
    for _ in range(8):
        option = random.choice(np.flatnonzero(~picks.picked))
        expected = picks.supply + picks.rows[:, option] - picks.rows[:, picks.current[option]]
        picks.pick(option)
        assert (problem.supply(problem.alive_under(picks.picked)) == expected).all()


@examples(40)
@given(case=problems(layers=(2, 4), weights=False, several=False))
def test_tabu_search_reaches_the_optimum_under_floors(case, solver):
    problem, search = case.problem, Search(case.problem, solver, np.inf)
    assume(len(problem.keys) and all(kind == "floor" for _, kind, _ in case.rules))
    with contextlib.suppress(SearchOver):
        tabu = TabuSearch(search, Subproblem.whole(problem))
        tabu.run(np.diff(problem.keys, prepend=-1) > 0, patience=3e6)
    assert search.incumbent.value == case.optimum <= search.bound


@examples(60)
@given(case=problems(), random=seeds)
def test_solving_a_part_never_lowers_the_bound(case, random, solver):
    search = Search(case.problem, solver, np.inf)
    with contextlib.suppress(SearchOver):
        improve_within(
            search, Subproblem.whole(case.problem).keep(random.random(len(case.problem)) < 0.5)
        )
    assert search.bound >= case.optimum


def test_the_manual_lists_the_stages_in_their_order():
    manual = (ROOT / "docs" / "reference" / "algorithms.md").read_text(encoding="utf-8")
    assert re.findall(r"(?m)^\d+\. `(\w+)`", manual) == [stage.__name__ for stage in STAGES]
