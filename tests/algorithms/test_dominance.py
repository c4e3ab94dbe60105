"""Dominance, exact prices and the gap, against a brute force on class counts."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest
from conftest import examples
from counts_oracle import problems, seeds
from hypothesis import given
from hypothesis import strategies as st

from rsrepair_sql.algorithms.auto import dominance, stages
from rsrepair_sql.algorithms.auto.dominance import Values, undominated, undominated_for_shares
from rsrepair_sql.algorithms.auto.exact_prices import _PlainSolver, price_exactly
from rsrepair_sql.algorithms.auto.remainder import Remainder
from rsrepair_sql.algorithms.common.lagrangian import Prices
from rsrepair_sql.algorithms.common.search import Search, SearchOver
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.run import run
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.problem import Problem, Shares


def within(kept, left):
    return ~kept[:, ~left].any(axis=1)


@examples(360)
@given(case=problems(fixed=True))
def test_a_best_repair_is_left_under_any_shares_and_weights(case):
    left = undominated_for_shares(case.problem)
    assert case.values[within(case.repairs, left)].max(initial=-1) == case.optimum


@examples(240)
@given(case=problems(), random=seeds)
def test_a_best_choice_is_left_for_any_values_in_the_range(case, random):
    size = len(case.problem)
    least = random.choice([0, 100, 100, 300, 900], size)
    most = least + random.choice([0, 0, 50], size)
    left = undominated(case.problem, Values(least=least, most=most))
    for _ in range(4):
        worth = (case.consistent > 0) @ np.where(random.random(size) < 0.5, least, most)
        assert worth[within(case.consistent, left)].max() == worth.max()


@examples(240)
@given(case=problems(), random=seeds, margin=st.sampled_from([1, 100, 250]))
def test_a_margin_spares_every_choice_that_close_to_the_best(case, random, margin):
    values = random.choice([0, 100, 100, 300, 900], len(case.problem))
    left = undominated(case.problem, Values(least=values, most=values, margin=margin))
    worth = (case.consistent > 0) @ values
    assert within(case.consistent, left)[worth > worth.max() - margin].all()


def test_large_keys_close_together_though_no_row_is_sure():
    # Ten rows agree at two keys. One row differs at the first key, and one at the second.
    problem = Problem.of(
        rows=np.array([10, 1, 1]),
        weights=np.ones(3, int),
        groups=np.zeros(3, int),
        options=np.array([[0, 1, 0], [2, 2, 3]]),
        keys=np.array([0, 0, 1, 1]),
        shares=Shares(1),
    )
    values = Values(least=problem.rows * 100, most=problem.rows * 100)
    assert not dominance._losers_alone(problem, values).any()
    assert undominated_for_shares(problem).tolist() == [True, False, False]


@examples(60)
@given(case=problems(fixed=True), random=seeds)
def test_the_priced_problem_is_solved_exactly_with_or_without_a_core(case, random, solver):
    problem = case.problem
    search = Search(problem, solver, np.inf)
    plain = _PlainSolver(search, Subproblem.whole(problem), stages._run_other_stages)
    multipliers = random.exponential(1, len(problem.shares.inequalities))
    for step in (1, 1.02, 0.97, 3):
        prices = Prices(problem, multipliers * step)
        choice, best = plain.best(prices), ((case.consistent > 0) @ prices.gains).max()
        assert case.conflict_free(choice.alive[None])[0]
        assert best <= choice.value + 1e-9
        assert prices.gains @ choice.alive == pytest.approx(choice.value, abs=1e-3)


@examples(90)
@given(case=problems(fixed=True))
def test_exact_prices_bound_and_prune_soundly(case, solver):
    search = Search(case.problem, solver, np.inf)
    whole = Remainder(Subproblem.whole(case.problem))
    with contextlib.suppress(SearchOver):
        sub = price_exactly(search, whole, stages._run_other_stages).sub
        left = sub.lift(np.ones(len(sub.problem), bool))
        assert within(case.repairs, left)[case.values >= search.target].all()
    assert search.bound >= case.optimum
    assert search.incumbent is None or search.incumbent.value <= case.optimum


@examples(60)
@given(case=problems(), gap=st.sampled_from([0.1, 0.4, 1]), turn=st.integers(1, 8))
def test_a_gap_ends_the_search_within_that_part_of_the_best(case, gap, turn, solver):
    # Ending a solve early costs a new solver process, so the ILP runs less often.
    for algorithm in ("auto", "global-ilp") if turn == 8 else ("auto",):
        plan = run(replace(Task(case.problem, algorithm), gap=gap), solver)
        assert case.valid(plan.kept)
        assert (1 - gap) * plan.bound - 1e-9 <= plan.value <= case.optimum <= plan.bound
        assert not plan.timed_out
