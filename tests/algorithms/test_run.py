"""Every algorithm against a brute force on class counts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import examples
from counts_oracle import Counted, problems, seeds
from hypothesis import assume, given

import rsrepair_sql as rs
from rsrepair_sql.algorithms.common.search import Search, SearchOver
from rsrepair_sql.algorithms.registry import ALGORITHMS, EXACT
from rsrepair_sql.algorithms.run import run
from rsrepair_sql.algorithms.task import Task

PAPERS = {"weights": False, "several": False}


def solve(case, solver, algorithm, pairs=False, **more):
    ends = np.array(case.conflicts, int).reshape(-1, 2).T if pairs else None
    plan = run(Task(case.problem, algorithm, pairs=ends, excluded=case.excluded, **more), solver)
    assert case.valid(plan.kept)
    assert plan.kept @ case.problem.weights == plan.value <= case.optimum <= plan.bound
    return plan


def assert_exact(plan, case):
    assert plan.value == plan.bound == case.optimum
    assert plan.kept.sum() == case.repairs[case.values == case.optimum].sum(axis=1).max()


@examples(140)
@given(case=problems())
def test_auto_is_exact(case, solver):
    assert_exact(solve(case, solver, "auto"), case)


@examples(70)
@given(case=problems(chain=True))
def test_auto_is_exact_on_chains(case, solver):
    assert_exact(solve(case, solver, "auto"), case)


@examples(50)
@given(case=problems())
def test_a_search_gives_up_only_when_no_repair_is_of_use(case, solver):
    reachable = solve(case, solver, "auto", polish=False, useful_from=case.optimum)
    assert reachable.value == reachable.bound == case.optimum
    solve(case, solver, "auto", polish=False, useful_from=case.optimum + 1)
    everything = int(case.problem.rows @ case.problem.weights)
    with pytest.raises(SearchOver):
        Search(case.problem, solver, np.inf, useful_from=everything + 1).stop_if_done()


@examples(140)
@given(case=problems(layers=(0, 3), chain=True, **PAPERS))
def test_the_dp_is_exact(case, solver):
    assert_exact(solve(case, solver, "lhs-chain-dp"), case)


@pytest.mark.parametrize("pairs", [False, True])
@pytest.mark.parametrize("name", ["solver", "gurobi"])
@examples(40)
@given(case=problems())
def test_both_formulations_are_exact_on_both_solvers(case, request, name, pairs):
    assert_exact(solve(case, request.getfixturevalue(name), "global-ilp", pairs), case)


@pytest.mark.parametrize("algorithm", ["fd-cleanser", "lp-greedy-rounding", "lp-repr-rounding"])
@examples(40)
@given(case=problems(**PAPERS), chain=problems(chain=True, **PAPERS))
def test_heuristics_are_valid_and_exact_on_chains(case, chain, solver, algorithm):
    solve(case, solver, algorithm)
    assert_exact(solve(chain, solver, algorithm), chain)


@pytest.mark.parametrize("pairs", [False, True])
@examples(24)
@given(case=problems(**PAPERS))
def test_roundings_are_valid_with_gurobi(case, gurobi, pairs):
    solve(case, gurobi, "lp-repr-rounding", pairs)


@examples(40)
@given(case=problems(**PAPERS))
def test_baselines_keep_their_promises_before_post_clean(case, solver):
    total, best = case.problem.rows.sum(), case.consistent.sum(axis=1).max()
    for algorithm in ("ilp-baseline", "vc-approx-baseline", "muse-baseline"):
        plan = solve(case, solver, algorithm)
        plain = plan.before_shares
        assert case.conflict_free(plain[None])[0]
        assert plan.value == case.values[(case.repairs <= plain).all(axis=1)].max()
        if algorithm == "ilp-baseline":
            assert plain.sum() == best
        if algorithm == "vc-approx-baseline":
            assert total - plain.sum() <= 2 * (total - best)


@examples(50)
@given(case=problems(**PAPERS))
def test_muse_follows_step_semantics(case, solver):
    rows = case.problem.rows
    rivals = [
        {b if a == own else a for a, b in case.conflicts if own in (a, b)}
        for own in range(len(rows))
    ]
    left = set(range(len(rows)))
    for own in sorted(left, key=lambda own: -sum(rows[rival] for rival in rivals[own])):
        if rivals[own] & left:
            left.remove(own)
    assert set(np.flatnonzero(solve(case, solver, "muse-baseline").before_shares)) == left


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@examples(15)
@given(case=problems(chain=True, **PAPERS), non_chain=problems(**PAPERS))
def test_with_no_time_there_is_still_a_valid_repair_and_bound(case, non_chain, solver, algorithm):
    solve(case if "dp" in algorithm else non_chain, solver, algorithm, seconds=0)


@examples(40)
@given(case=problems(**PAPERS))
def test_auto_is_never_worse_than_its_start(case, solver):
    start = solve(case, solver, "fd-cleanser")
    assert (
        solve(case, solver, "auto", seconds=0, start=replace(start, bound=0)).value >= start.value
    )


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@examples(18)
@given(case=problems(chain=True, **PAPERS), non_chain=problems(**PAPERS), random=seeds)
def test_outvoted_classes_go_and_the_rest_is_solved_as_well(
    case, non_chain, random, solver, algorithm
):
    case = case if "dp" in algorithm else non_chain
    case = Counted(case.problem, case.rules, excluded=random.random(len(case.problem)) < 0.3)
    plan = solve(case, solver, algorithm, pairs=ALGORITHMS[algorithm].program)
    if ALGORITHMS[algorithm].kind is EXACT:
        assert_exact(plan, case)


@examples(24)
@given(case=problems(layers=(2, 4)))
def test_a_search_with_no_time_is_bounded_by_the_plain_repair(case, solver):
    assume(case.problem.shares.inequalities)
    plain = Counted(case.problem.without_shares(), []).optimum
    assert case.optimum <= run(Task(case.problem, seconds=0), solver).bound <= plain


@pytest.mark.parametrize("shares", [{}, {"preserve": "g"}, {"preserve": ["g", "n % 2"]}])
def test_rows_of_weight_0_are_put_back_when_time_is_up(shares):
    rows = [(n % 40, n % 7 % 2, n % 3, n, 1 + n % 5) for n in range(400)]
    rows += [(1000 + n, 0, n % 3, n, 0) for n in range(600)]
    table = pd.DataFrame(rows, columns=[*"kvgnw"])
    rules = {"fds": ["k -> v", "v, n % 9 -> g WHERE w > 0"], "weight": "w", **shares}
    assert rs.repair(table, **rules, time_limit=0).mask[400:].sum() > 550
