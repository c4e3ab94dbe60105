"""Dominance, exact prices and the gap, against a brute force on class counts."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from conftest import examples
from counts_oracle import Counted, problems, seeds
from hypothesis import assume, given
from hypothesis import strategies as st

from rsrepair_sql.algorithms.auto import dominance
from rsrepair_sql.algorithms.auto.dominance import Values, undominated, undominated_for_shares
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


@examples(200)
@given(random=seeds, margin=st.sampled_from([0, 0, 2]))
def test_enclosed_keys_close_a_larger_one_soundly(random, margin):
    """Most accounts lie within one zip code, and some rows have an email in common."""
    size = 11
    account = random.integers(0, 5, size)
    zip_code = np.where(random.random(size) < 0.9, account % 2, random.integers(0, 2, size))
    city = 2 * zip_code + (random.random(size) < 0.3)
    email = np.where(
        random.random(size) < 0.7, 10 + np.arange(size), 5 + random.integers(0, 2, size)
    )
    options = np.array([np.arange(size), size + np.arange(size), 2 * size + city])
    ones, values = np.ones(size, int), random.integers(1, 5, size)
    problem = Problem.of(
        ones, values, 0 * ones, options, np.r_[account, email, 30, 30, 31, 31], Shares(1)
    )
    assume(len(problem.keys))
    case = Counted(problem, [])
    losers = dominance._losers_enclosed(problem, Values(least=values, most=values, margin=margin))
    is_left = within(case.repairs, problem.alive_under(~losers))
    assert is_left[case.values == case.optimum].any()
    assert is_left[case.values > case.optimum - margin].all()


def test_a_zip_code_closes_though_each_of_its_accounts_is_repeated():
    options = np.array([[0, 1, 2, 3, -1], [4, 4, 4, 4, 5]])
    ones = np.ones(5, int)
    problem = Problem.of(ones, ones, 0 * ones, options, np.array([0, 0, 1, 1, 2, 2]), Shares(1))
    losers = dominance._losers_enclosed(problem, Values(least=ones, most=ones))
    assert problem.alive_under(~losers).tolist() == [True] * 4 + [False]


@examples(60)
@given(case=problems(), gap=st.sampled_from([0.1, 0.4, 1]), turn=st.integers(1, 8))
def test_a_gap_ends_the_search_within_that_part_of_the_best(case, gap, turn, solver):
    # Ending a solve early costs a new solver process, so the ILP runs less often.
    for algorithm in ("auto", "global-ilp") if turn == 8 else ("auto",):
        plan = run(replace(Task(case.problem, algorithm), gap=gap), solver)
        assert case.valid(plan.kept)
        assert (1 - gap) * plan.bound - 1e-9 <= plan.value <= case.optimum <= plan.bound
        assert not plan.timed_out


@pytest.mark.parametrize("small_key", [2, 8])
@examples(150)
@given(case=problems(layers=(2, 4)), random=seeds)
def test_a_best_choice_has_no_outdone_class(case, random, small_key):
    assume(len(case.problem.keys))
    values = random.integers(1, 4, len(case.problem))
    with mock.patch.object(dominance, "_SMALL_KEY", small_key):
        left = ~dominance.outdone(case.problem, values)
    worth = (case.consistent > 0) @ values
    assert worth[within(case.consistent, left)].max() == worth.max()


def test_of_three_rows_that_pair_off_on_three_keys_one_is_left():
    options, ones = np.array([[0, 1, -1], [-1, 2, 3], [4, -1, 5]]), np.ones(3, int)
    problem = Problem.of(ones, ones, 0 * ones, options, np.repeat(np.arange(3), 2), Shares(1))
    assert dominance.outdone(problem, ones).sum() == 2
