"""What all algorithms build on: trees, programs, shares and the search state."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from conftest import examples
from counts_oracle import Counted, problems, repeated, seeds
from hypothesis import assume, given
from hypothesis import strategies as st

from rsrepair_sql.algorithms.common.program import (
    choices_program,
)
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.tie_breaking import make_maximal, prefer_majorities
from rsrepair_sql.algorithms.common.tree import reduce_exactly
from rsrepair_sql.algorithms.run import run
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.problem import Inequality, Problem, Shares


@examples(300)
@given(case=problems(layers=(0, 0), several=False, fixed=True))
def test_post_clean_is_exact_with_and_without_weights(case, solver):
    search = Search(case.problem, solver, np.inf)
    assert search.post_clean(np.ones(len(case.problem), bool))
    assert (search.incumbent.value if search.incumbent else -1) == case.optimum


@examples(200)
@given(case=problems())
def test_a_tree_called_exact_is_exact(case):
    tree = reduce_exactly(case.problem)
    assume(tree.exact)
    choice = tree.best((case.problem.rows * case.problem.weights).astype(float))
    assert case.conflict_free(choice.alive[None])[0]
    assert choice.value == (case.consistent @ case.problem.weights).max()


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


@examples(150)
@given(case=problems(weights=False), random=seeds)
def test_polishing_keeps_the_counts_and_leaves_nothing_to_add(case, random):
    problem, kept = case.problem, random.choice(case.repairs)
    counts = replace(problem, rows=kept).supply(kept > 0)
    alive = make_maximal(
        problem, prefer_majorities(problem, kept > 0, counts, problem.rows % 2 == 0)
    )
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


@examples(100)
@given(case=problems(fixed=True))
def test_a_program_with_a_target_still_has_the_repairs_that_just_reach_it(case, solver):
    assume(len(case.repairs))
    reached, beyond = (
        list(solver.solve(choices_program(case.problem, case.optimum + extra).model, np.inf))[-1]
        for extra in (0, 1)
    )
    assert (reached.bound + case.problem.fixed_value, beyond.bound) == (case.optimum, -np.inf)
