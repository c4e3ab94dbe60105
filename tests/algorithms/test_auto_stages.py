"""Each step of `auto` alone, since small tables rarely reach the later ones."""

import contextlib
import re
from dataclasses import replace
from itertools import islice

import numpy as np
from conftest import ROOT, examples
from counts_oracle import problems, repeated, seeds
from hypothesis import assume, given
from hypothesis import strategies as st

from rsrepair_sql.algorithms.auto.bounds.dual_decomposition import DualDecomposition
from rsrepair_sql.algorithms.auto.bounds.implied_chains import viable_in_chains
from rsrepair_sql.algorithms.auto.bounds.scarce_groups import relax_to_scarce_groups
from rsrepair_sql.algorithms.auto.narrowing import narrow
from rsrepair_sql.algorithms.auto.repairs.blend_rounding import round_blend
from rsrepair_sql.algorithms.auto.repairs.local_search import local_search
from rsrepair_sql.algorithms.auto.repairs.neighbourhoods import (
    improve_within,
    search_neighbourhoods,
)
from rsrepair_sql.algorithms.auto.small_components import enumerate_components
from rsrepair_sql.algorithms.auto.stages import STAGES
from rsrepair_sql.algorithms.common.cutting_planes import price_tree
from rsrepair_sql.algorithms.common.lagrangian import LagrangianBound, Prices, no_prices
from rsrepair_sql.algorithms.common.program import (
    choices_program,
)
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


@examples(200)
@given(case=problems(fixed=True), random=seeds)
def test_implied_chains_bound_and_prune_soundly(case, random, solver):
    prices = any_prices(case.problem, random)
    tree = implied_chain(case.problem, random.permutation(len(case.problem.options)))
    assert_sound(LagrangianBound.of(prices, tree.best(prices.values)), case, solver)


@examples(200)
@given(case=problems(chain=True, fixed=True))
def test_the_best_prices_bound_and_prune_soundly(case, solver):
    problem, search = case.problem, Search(case.problem, solver, np.inf)
    bound, blend = price_tree(search, problem, reduce_exactly(problem), no_prices(problem), 50)
    assert search.bound >= case.optimum
    assert case.conflict_free(np.array(blend)).all()
    assert_sound(bound, case, solver)


@examples(200)
@given(case=problems(fixed=True), random=seeds, temperature=st.sampled_from([1, 0.1, 0.001]))
def test_every_split_bounds_and_prunes_soundly(case, random, temperature, solver):
    problem = case.problem
    assume(len(problem.keys))
    decomposition = DualDecomposition(problem, any_prices(problem, random))
    for _, loads in islice(
        decomposition.ascend(random.random(len(problem.keys)), temperature), 0, 30, 14
    ):
        assert_sound(decomposition.bound(loads), case, solver)


@examples(150)
@given(case=problems(fixed=True), random=seeds)
def test_pruning_at_extreme_prices_spares_the_optimum(case, random, solver):
    search = Search(case.problem, solver, np.inf)
    worse = case.repairs[case.values < case.optimum]
    assume(len(worse))
    kept = worse[(worse @ case.problem.weights).argmax()]
    search.offer(kept > 0, replace(case.problem, rows=kept).supply(kept > 0))
    assume(search.incumbent.value < case.optimum)
    viable = viable_in_chains(search, case.problem, any_prices(case.problem, random))
    assert not case.repairs[case.values == case.optimum][:, ~viable].any()


@examples(100)
@given(case=problems(layers=(2, 4), fixed=True))
def test_narrowing_a_tangle_keeps_the_optimum_in_reach(case, solver):
    search, reachable = Search(case.problem, solver, np.inf), -1
    with contextlib.suppress(SearchOver):
        sub, _ = narrow(search, Subproblem.whole(case.problem))
        inside = sub.lift(np.ones(len(sub.problem), bool))
        reachable = case.values[~case.repairs[:, ~inside].any(axis=1)].max(initial=-1)
    assert (
        max(reachable, search.incumbent.value if search.incumbent else -1)
        == case.optimum
        <= search.bound
    )


@examples(150)
@given(case=problems(layers=(2, 4)))
def test_flattening_keeps_the_optimum(case, solver):
    sub, search = (
        enumerate_components(Subproblem.whole(case.problem)),
        Search(case.problem, solver, np.inf),
    )
    search.solve(sub, choices_program(sub.problem), complete=True)
    assert search.incumbent.value == search.bound == case.optimum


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
@given(case=problems(layers=(2, 4)))
def test_local_search_claims_no_false_bound(case, solver):
    search = Search(case.problem, solver, np.inf)
    with contextlib.suppress(SearchOver):
        local_search(search, Subproblem.whole(case.problem), thorough=True)
    assert search.incumbent.value <= case.optimum <= search.bound


@examples(60)
@given(case=problems(layers=(2, 4)), random=seeds)
def test_neighbourhood_search_lifts_a_worse_repair_to_the_optimum(case, random, solver):
    problem, search = case.problem, Search(case.problem, solver, np.inf)
    assume(len(problem.keys) and case.optimum)
    kept = random.choice(case.repairs[case.values < case.optimum])
    search.offer(kept > 0, replace(problem, rows=kept).supply(kept > 0))
    assume(search.incumbent.value < case.optimum)
    bound = LagrangianBound(no_prices(problem), np.inf, np.zeros(len(problem)))
    with contextlib.suppress(SearchOver):
        search_neighbourhoods(search, Subproblem.whole(problem), bound)
    assert search.incumbent.value == case.optimum <= search.bound


@examples(150)
@given(case=problems(fixed=True), random=seeds)
def test_the_relaxation_over_scarce_groups_is_a_bound(case, random, solver):
    problem, search = case.problem, Search(case.problem, solver, np.inf)
    prices = any_prices(problem, random)
    prices.by_group = -100.0 * (random.random(problem.shares.groups) < 0.6)
    with contextlib.suppress(SearchOver):
        relax_to_scarce_groups(search, Subproblem.whole(problem), prices)
    assert search.bound >= case.optimum


@examples(100)
@given(case=problems(), random=seeds)
def test_solving_a_part_never_lowers_the_bound(case, random, solver):
    search = Search(case.problem, solver, np.inf)
    with contextlib.suppress(SearchOver):
        improve_within(
            search, Subproblem.whole(case.problem).keep(random.random(len(case.problem)) < 0.5)
        )
    assert search.bound >= case.optimum


def test_the_manual_lists_the_stages_in_their_order():
    manual = (ROOT / "docs" / "algorithms.md").read_text(encoding="utf-8")
    assert re.findall(r"(?m)^\d+\. `(\w+)`", manual) == [stage.__name__ for stage in STAGES]
