"""Each step of `auto` alone, since small tables rarely reach the later ones."""

import contextlib
import math
from dataclasses import replace
from fractions import Fraction
from itertools import islice, product

import numpy as np
import pytest
from conftest import examples
from counts_oracle import Counted, problems, repeated, seeds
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
from rsrepair_sql.algorithms.common.cutting_planes import price_tree
from rsrepair_sql.algorithms.common.lagrangian import LagrangianBound, Prices, no_prices
from rsrepair_sql.algorithms.common.program import (
    choices_program,
    compact_pairs_relaxation,
    pairs_program,
)
from rsrepair_sql.algorithms.common.search import Search, SearchOver
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.tie_breaking import make_maximal, prefer_majorities
from rsrepair_sql.algorithms.common.tree import implied_chain, reduce_exactly
from rsrepair_sql.algorithms.paper import candidates
from rsrepair_sql.algorithms.paper.conflict_degrees import conflict_degrees
from rsrepair_sql.algorithms.paper.fd_cleanser import cleansing_order, fd_cleanser
from rsrepair_sql.algorithms.paper.lp_rounding import _Rounding
from rsrepair_sql.algorithms.run import run
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.errors import NotApplicableError
from rsrepair_sql.problem import Inequality, Problem, Shares

UNLIMITED = candidates.Budget(lambda: None)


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


@examples(300)
@given(case=problems(layers=(0, 0), several=False, fixed=True))
def test_post_clean_is_exact_with_and_without_weights(case, solver):
    search = Search(case.problem, solver, np.inf)
    assert search.post_clean(np.ones(len(case.problem), bool))
    assert (search.incumbent.value if search.incumbent else -1) == case.optimum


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


@examples(200)
@given(case=problems())
def test_a_tree_called_exact_is_exact(case):
    tree = reduce_exactly(case.problem)
    assume(tree.exact)
    choice = tree.best((case.problem.rows * case.problem.weights).astype(float))
    assert case.conflict_free(choice.alive[None])[0]
    assert choice.value == (case.consistent @ case.problem.weights).max()


@examples(150)
@given(case=problems(layers=(2, 4)))
def test_flattening_keeps_the_optimum(case, solver):
    sub, search = (
        enumerate_components(Subproblem.whole(case.problem)),
        Search(case.problem, solver, np.inf),
    )
    search.solve(sub, choices_program(sub.problem), complete=True)
    assert search.incumbent.value == search.bound == case.optimum


@examples(60)
@given(case=problems(layers=(1, 1), weights=False, several=False), times=st.integers(2, 9))
def test_merged_twins_have_the_optimum_of_unmerged_keys(case, times, solver):
    problem, optima = repeated(case.problem, times), []
    programs = [choices_program(problem, merge_twins=merge) for merge in (True, False)]
    for program in programs:
        search = Search(problem, solver, np.inf)
        search.solve(Subproblem.whole(problem), program, complete=True)
        optima += [search.incumbent.value, search.bound]
    assert optima == [run(Task(problem, "lhs-chain-dp"), solver).value] * 4
    assert len(programs[0].model.upper) <= len(choices_program(case.problem).model.upper)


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
def test_local_and_neighbourhood_search_claim_no_false_bound(case, solver):
    problem, search = case.problem, Search(case.problem, solver, np.inf)
    whole = Subproblem.whole(problem)
    with contextlib.suppress(SearchOver):
        prices = local_search(search, whole, thorough=True)
        search_neighbourhoods(
            search, whole, LagrangianBound(prices, np.inf, np.zeros(len(problem)))
        )
        assert search.incumbent.value == case.optimum or not len(problem.keys)
    assert search.incumbent.value <= case.optimum <= search.bound


@examples(60)
@given(case=problems(weights=False))
def test_the_compact_relaxation_has_the_optimum_of_the_pairs(case, solver):
    pairs = np.array(case.conflicts, int).reshape(-1, 2).T
    optima = []
    for program in (compact_pairs_relaxation(case.problem), pairs_program(case.problem, pairs)):
        (outcome,) = solver.solve(program.model, np.inf, relaxed=True)
        optima.append(outcome.point @ program.model.objective)
    assert optima[0] == pytest.approx(optima[1])
    assert optima[0] >= case.optimum - 1e-6


@examples(150)
@given(case=problems())
def test_degrees_count_each_conflicting_row_once(case):
    expected = np.zeros(len(case.problem), int)
    for one, other in case.conflicts:
        expected[[one, other]] += case.problem.rows[[other, one]]
    assert conflict_degrees(case.problem, lambda: None).tolist() == expected.tolist()


@examples(150)
@given(case=problems(weights=False), random=seeds)
def test_polishing_keeps_the_counts_and_leaves_nothing_to_add(case, random):
    problem, kept = case.problem, random.choice(case.repairs)
    counts = replace(problem, rows=kept).supply(kept > 0)
    alive = make_maximal(problem, prefer_majorities(problem, kept > 0, counts))
    assert (problem.supply(alive) >= counts).all()
    grown = alive | np.eye(len(problem), dtype=bool)
    assert (case.conflict_free(grown) == alive).all()


def test_the_search_takes_no_invalid_repair(solver):
    shares = Shares(2, (Inequality.of([1], "floor", Fraction(1, 2), 6),))
    problem = Problem.of(
        *map(np.array, ([2, 2, 2], [1, 1, 1], [0, 1, 1], [[0, 1, 0]], [0, 0])), shares
    )
    search = Search(problem, solver, np.inf)
    for alive, counts in [([1, 1, 0], [2, 2]), ([1, 0, 1], [2, 1]), ([1, 0, 1], [2, 3])]:
        search.offer(np.array(alive, bool), np.array(counts))
        assert search.incumbent.value == 0
    search.offer(np.array([1, 0, 1], bool), np.array([2, 2]))
    assert search.incumbent.value == Counted(problem, [([1], "floor", Fraction(1, 2))]).optimum == 4


@pytest.mark.parametrize("groups", [1, 2, 3])
@examples(15)
@given(random=seeds)
def test_sums_of_candidate_sets_are_the_undominated_sums(groups, random):
    def frontier():
        parts = random.multinomial(400, np.ones(groups) / groups, 1) + random.integers(
            0, 90, (90, groups)
        )
        parts[:, -1] = (
            parts.sum(axis=1).max() - parts[:, :-1].sum(axis=1) + random.integers(0, 2, 90)
        )
        return candidates.union(parts[: 90 if groups < 3 else 20], [1] * 90, UNLIMITED)

    one, other = frontier(), frontier()
    sums = np.unique([a + b for a, b in product(one.counts, other.counts)], axis=0)
    expected = sums[(sums[:, None] <= sums).all(axis=2).sum(axis=1) == 1]
    found = candidates.add(one, other, UNLIMITED)
    assert sorted(found.counts.tolist()) == expected.tolist()


def test_long_two_group_sets_add_up_like_short_ones():
    line = (
        np.stack([np.arange(100), 300 - np.arange(100) ** 2 // 40 - np.arange(100)], axis=1) + 100
    )
    one, other = (
        candidates.union(part, [1] * len(part), UNLIMITED) for part in (line[:70], line[:, ::-1])
    )
    sums = (one.counts[:, None] + other.counts).reshape(-1, 2)
    expected = sums[candidates.undominated(sums, UNLIMITED)]
    assert candidates.add(one, other, UNLIMITED).counts.tolist() == expected.tolist()


def test_a_dp_that_would_outgrow_memory_names_auto(solver):
    random = np.random.default_rng(0)
    options = np.repeat(np.arange(200), 8)[None]
    shares = Shares(8, tuple(Inequality.of([g], "floor", Fraction(1, 9), 10**6) for g in range(8)))
    rows, groups = random.integers(1, 99, 1600), np.tile(np.arange(8), 200)
    problem = Problem.of(rows, np.ones(1600, int), groups, options, np.arange(200) // 10, shares)
    with pytest.raises(NotApplicableError, match="--algorithm auto"):
        run(Task(problem, "lhs-chain-dp"), solver)


@examples(200)
@given(share=st.fractions(0, 1, max_denominator=10**20), rows=st.integers(1, 40))
def test_a_share_with_a_huge_denominator_keeps_its_meaning(share, rows):
    totals = np.arange(rows + 1)
    for kind, rounding in (("floor", math.ceil), ("ceiling", math.floor), ("rounded", math.floor)):
        rule = Inequality.of([0], kind, share, rows)
        assert rule.denominator <= rows
        assert rule.limit(totals).tolist() == [rounding(share * total) for total in range(rows + 1)]


def test_limits_are_exact_for_ten_billion_rows():
    share, total = Fraction(3_333_333_337, 10**10 + 1), 10**10 - 7
    rule = Inequality.of([0], "floor", share, 10**10 + 1)
    assert rule.limit(np.array([total])).tolist() == [math.ceil(share * total)]


def test_fd_cleanser_starts_with_the_commonest_left_hand_column():
    assert cleansing_order([(0,), (1, 2), (2,), (2, 4)])[:2] == [1, 2]


def billions(rules, rows, groups, options):
    total = sum(rows)
    shares = Shares(max(groups) + 1, tuple(Inequality.of(*rule, total) for rule in rules))
    return Problem.of(*map(np.array, (rows, [1] * len(rows), groups, [options], [0, 0])), shares)


def test_two_preserved_columns_are_solved_with_billions_of_rows(solver):
    rows = [10**9 + 7, 10**9 + 9, 10**9 + 21, 10**9 - 63, 1001]
    counts = [rows[0] + rows[4], *rows[1:4]]
    rules = [
        (pair, "rounded", Fraction(counts[pair[0]] + counts[pair[1]], sum(rows)))
        for pair in ([0, 1], [2, 3], [0, 2], [1, 3])
    ]
    plan = run(Task(billions(rules, rows, [0, 1, 2, 3, 0], [0, -1, -1, -1, 1])), solver)
    assert sum(rows) - 2010 < plan.value <= plan.bound


@pytest.mark.parametrize(
    ("rule", "optimum"),
    [(([1], "floor", Fraction(3, 5)), 5), (([1], "ceiling", Fraction(2, 5)), 5)],
)
def test_contradicting_shares_need_no_scan_of_billions_of_totals(rule, optimum, solver):
    preserved = [([group], "rounded", Fraction(1, 2)) for group in (0, 1)]
    assert (
        run(Task(billions([*preserved, rule], [10**10] * 2, [0, 1], [-1, -1])), solver).value
        == optimum
    )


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
@given(case=problems(fixed=True))
def test_a_program_with_a_target_still_has_the_repairs_that_just_reach_it(case, solver):
    assume(len(case.repairs))
    reached, beyond = (
        list(solver.solve(choices_program(case.problem, case.optimum + extra).model, np.inf))[-1]
        for extra in (0, 1)
    )
    assert (reached.bound + case.problem.fixed_value, beyond.bound) == (case.optimum, -np.inf)


@examples(100)
@given(case=problems(), random=seeds)
def test_solving_a_part_never_lowers_the_bound(case, random, solver):
    search = Search(case.problem, solver, np.inf)
    with contextlib.suppress(SearchOver):
        improve_within(
            search, Subproblem.whole(case.problem).keep(random.random(len(case.problem)) < 0.5)
        )
    assert search.bound >= case.optimum


@examples(200)
@given(case=problems(weights=False, several=False), by_representation=st.booleans())
def test_the_roundings_follow_the_papers_pseudocode(case, by_representation, solver):
    problem, classes = case.problem, range(len(case.problem))
    rivals = [[b if a == own else a for a, b in case.conflicts if own in (a, b)] for own in classes]
    floors = {
        rule.members[0]: float(rule.share) for rule in problem.shares.inequalities if rule.sign > 0
    }
    x = np.full(len(problem), 0.5)
    found = _Rounding(Search(problem, solver, np.inf), problem, x.copy()).run(by_representation)
    while waiting := [own for own in classes if x[own] == 0.5]:
        if by_representation:
            mass = np.bincount(problem.groups, problem.rows * x)
            ratios = {
                g: mass[g] / floors[g] if g in floors else np.inf for g in problem.groups[waiting]
            }
            assume(list(ratios.values()).count(min(ratios.values())) == 1)
            waiting = [own for own in waiting if problem.groups[own] == min(ratios, key=ratios.get)]
        own = min(waiting, key=lambda own: problem.rows[rivals[own]].sum())
        x[own], x[rivals[own]] = 1, 0
    assert found.tolist() == (x == 1).tolist()


def test_fd_cleanser_applies_the_shares_after_each_dependency():
    # The first dependency leaves group 0 with rows that the shares cannot use. Had they stayed,
    # they would still be alive at the end.
    shares = Shares(2, (Inequality.of([1], "floor", Fraction(1), 20),))
    options = [[0, 1, 0, -1, -1], [-1, 2, 3, 2, -1]]
    problem = Problem.of(
        *map(np.array, ([2, 1, 1, 3, 9], [1] * 5, [1, 1, 1, 1, 0], options, [0, 0, 1, 1])), shares
    )
    assert fd_cleanser(problem, 0, UNLIMITED).tolist() == [True, False, False, True, False]
