"""PostClean on counts too large for a brute force, against the paper's loop over every size."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
from conftest import examples
from counts_oracle import problems
from hypothesis import given
from hypothesis import strategies as st

from rsrepair_sql.algorithms.common.raked_post_clean import raked_post_clean
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.spread import spread
from rsrepair_sql.problem import Inequality, Problem, Shares

NO_OPTIONS = np.zeros(0, int)


def free_rows(rows, weights, groups, shares):
    return Problem.of(
        *map(np.array, (rows, weights, groups)), np.zeros((0, len(rows)), int), NO_OPTIONS, shares
    )


def best_of_size(total, weights, fixed, rules):
    """`weights` lists each group's rows, heaviest first."""
    needed, optional = [], []
    for group, own in enumerate(weights):
        due = {kind: share * total for members, kind, share in rules if members == [group]}
        low = (
            max(math.ceil(due.get("floor", 0)), math.floor(due.get("rounded", 0)), fixed[group])
            - fixed[group]
        )
        high = min(math.floor(due.get("ceiling", total)) - fixed[group], len(own))
        if low > high:
            return -1
        needed, optional = needed + own[:low], optional + own[low:high]
    more = total - sum(fixed) - len(needed)
    return (
        sum(fixed) + sum(needed) + sum(sorted(optional)[::-1][:more])
        if 0 <= more <= len(optional)
        else -1
    )


@examples(400)
@given(random=st.integers(0, 2**32).map(np.random.default_rng), weighted=st.booleans())
def test_post_clean_finds_the_best_size(random, weighted, solver):
    count = int(random.integers(2, 5))
    rows, groups = random.integers(1, 25, 14), random.integers(0, count, 14)
    weights = random.integers(0, 6, 14) if weighted else np.ones(14, int)
    fixed = random.integers(0, 40, count) * random.integers(0, 2, count)
    parts, total = random.multinomial(97, np.ones(count) / count), int(rows.sum() + fixed.sum())
    whole, kinds = (
        int(random.choice([97, 98, 98, 130])),
        random.choice(["floor", "floor", "rounded", "ceiling"], count),
    )
    rules = [
        ([group], str(kinds[group]), Fraction(int(parts[group]), whole)) for group in range(count)
    ]
    if weighted and random.random() < 0.5:
        # Only the rows that the floors leave room for weigh anything, so more can be worth less.
        rules, weights = [([g], "floor", share) for (g,), _, share in rules[1:]], (groups == 0) * 1
    shares = Shares(count, tuple(Inequality.of(*rule, total) for rule in rules))
    problem = replace(
        free_rows(rows, weights, groups, shares), fixed_rows=fixed, fixed_value=int(fixed.sum())
    )
    search = Search(problem, solver, np.inf)
    assert search.post_clean(np.ones(14, bool))
    listed = [
        sorted(np.repeat(weights, rows * (groups == group)).tolist())[::-1]
        for group in range(count)
    ]
    expected = max(best_of_size(size, listed, fixed.tolist(), rules) for size in range(total + 1))
    assert (search.incumbent.value if search.incumbent else -1) == expected


def test_a_size_that_fixed_rows_leave_no_room_in_is_still_found(solver):
    shares = Shares(
        3,
        tuple(
            Inequality.of(*rule, 10**6)
            for rule in [([0], "floor", Fraction(49, 100)), ([1], "floor", Fraction(509, 1000))]
        ),
    )
    problem = replace(
        free_rows([520, 530], [1, 1], [0, 1], shares), fixed_rows=np.array([0, 0, 1]), fixed_value=1
    )
    search = Search(problem, solver, np.inf)
    search.post_clean(np.ones(2, bool))
    fitting = [
        n
        for n in range(1062)
        if math.ceil(n * Fraction(49, 100)) + math.ceil(n * Fraction(509, 1000)) + 1 <= n
        and n * 509 <= 530_000
    ]
    assert search.incumbent.value == max(fitting)


def test_a_smaller_repair_can_weigh_more_than_the_largest(solver):
    random, smaller = np.random.default_rng(0), 0
    for _ in range(400):
        # Rounding the floors up can leave less room for the only rows that weigh anything.
        rules = [
            ([group], "floor", Fraction(int(random.integers(3, 15)), 47)) for group in (1, 2, 3)
        ]
        supply = [90, *random.integers(1, 12, 3).tolist()]
        shares = Shares(4, tuple(Inequality.of(*rule, 200) for rule in rules))
        search = Search(free_rows(supply, [1, 0, 0, 0], [0, 1, 2, 3], shares), solver, np.inf)
        search.post_clean(np.ones(4, bool))
        listed = [[int(group == 0)] * rows for group, rows in enumerate(supply)]
        values = [best_of_size(size, listed, [0] * 4, rules) for size in range(140)]
        assert search.incumbent.value == max(values)
        smaller += [value for value in values if value >= 0][-1] < max(values)
    assert smaller > 3


def test_every_row_of_a_group_has_the_same_chance_to_stay():
    problem = free_rows([1, 8], [1, 1], [0, 0], Shares(1))
    draws = [
        spread(problem, np.ones(2, bool), np.array([3]), np.random.default_rng(seed))
        for seed in range(600)
    ]
    assert {int(draw.sum()) for draw in draws} == {3}
    assert 170 < sum(draw[0] for draw in draws) < 230


@examples(150)
@given(case=problems(layers=(0, 0), weights=False, fixed=True))
def test_raking_gives_valid_counts_or_none(case):
    problem = case.problem
    supply = problem.supply(np.ones(len(problem), bool))
    if (counts := raked_post_clean(problem.shares, problem.fixed_rows, supply)) is not None:
        assert problem.shares.hold(counts)
        assert ((problem.fixed_rows <= counts) & (counts <= supply)).all()
