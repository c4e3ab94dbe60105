"""The program on families of bundles, against a brute force on class counts."""

from fractions import Fraction

import numpy as np
from conftest import examples
from counts_oracle import Counted, seeds
from hypothesis import given
from hypothesis import strategies as st

from rsrepair_sql.algorithms.auto.divisible_keys import is_divisible, solve_by_families
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.problem import Inequality, Problem, Shares


def bundled(random, sizes):
    """Bundles of these sizes with one choice of two, a key with another, and a free class."""
    kinds = [(random.integers(3), random.choice([0, 1, 1, 3])) for _ in range(5)]
    classes = [(size, key, *kind) for key, size in enumerate(sizes) for kind in kinds[:2]]
    classes += [(1, len(sizes), *kind) for kind in kinds[2:4]]
    rows, keys, groups, weights = np.array([*classes, (2, -1, *kinds[4])]).T
    rules = [
        (
            [group],
            random.choice(["floor", "ceiling", "rounded"]),
            Fraction(int(random.integers(1, 4)), 7),
        )
        for group in range(2)
    ]
    shares = Shares(3, tuple(Inequality.of(*rule, rows=100) for rule in rules))
    options = np.append(np.arange(len(classes)), -1)[None]
    return Counted(Problem.of(rows, weights, groups, options, keys[:-1], shares), rules)


@examples(60)
@given(random=seeds, sizes=st.sampled_from([(1, 2), (1, 2, 3), (1, 1, 2), (2, 3), (3,)]))
def test_it_bounds_any_bundles_and_solves_those_that_add_up_to_every_number(solver, random, sizes):
    case = bundled(random, sizes)
    assert is_divisible(case.problem)
    search = Search(case.problem, solver, np.inf)
    solve_by_families(search, Subproblem.whole(case.problem))
    assert search.bound >= case.optimum
    if sizes[0] == 1:
        assert search.incumbent.value == search.bound == case.optimum


def test_options_with_different_rows_are_no_bundle():
    ones, options = np.ones(2, np.int64), np.array([[0, 1]])
    assert not is_divisible(
        Problem.of(np.array([1, 2]), ones, 0 * ones, options, 0 * ones, Shares(1))
    )
