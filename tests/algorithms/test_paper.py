"""The parts of the paper's algorithms, each alone."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from conftest import examples
from counts_oracle import problems, seeds
from hypothesis import assume, given
from hypothesis import strategies as st

from rsrepair_sql.algorithms.common.program import (
    compact_pairs_relaxation,
    pairs_program,
)
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.paper import candidates
from rsrepair_sql.algorithms.paper.conflict_degrees import conflict_degrees
from rsrepair_sql.algorithms.paper.fd_cleanser import cleansing_order, fd_cleanser
from rsrepair_sql.algorithms.paper.lp_rounding import _Rounding
from rsrepair_sql.algorithms.run import run
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.errors import NotApplicableError
from rsrepair_sql.problem import Inequality, Problem, Shares

UNLIMITED = candidates.Budget(lambda: None)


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


def test_fd_cleanser_starts_with_the_commonest_left_hand_column():
    assert cleansing_order([(0,), (1, 2), (2,), (2, 4)])[:2] == [1, 2]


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
