"""Exchanging rows, and the plain repairs under it, against a brute force."""

import contextlib
from itertools import product
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from conftest import examples
from counts_oracle import problems, repeated, seeds
from hypothesis import assume, given

import rsrepair_sql as rs
from rsrepair_sql.algorithms.auto import plain, stages
from rsrepair_sql.algorithms.auto.bounds.tolls import packing_bound
from rsrepair_sql.algorithms.auto.exchanging.finishing import finish_total
from rsrepair_sql.algorithms.auto.exchanging.totals import Cut
from rsrepair_sql.algorithms.auto.plain import PlainRepairs
from rsrepair_sql.algorithms.auto.remainder import Remainder
from rsrepair_sql.algorithms.auto.repairs.belief_propagation import packing_repair
from rsrepair_sql.algorithms.common.lagrangian import Prices
from rsrepair_sql.algorithms.common.moves import Moves
from rsrepair_sql.algorithms.common.search import Search, SearchOver
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.tie_breaking import make_maximal
from rsrepair_sql.algorithms.run import run
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.problem import Problem, Shares


def any_cut(case, random):
    """Random prices, with the brute force's best plain repair under them."""
    count = len(case.problem.shares.inequalities)
    multipliers = random.exponential(1, count) * random.integers(0, 2, count)
    prices = Prices(case.problem, multipliers, per_row=random.normal())
    return Cut(prices, prices.base + ((case.consistent > 0) @ prices.gains).max())


def totals_of(case):
    return case.repairs.sum(axis=1) + case.problem.fixed_rows.sum()


@pytest.mark.parametrize("most_entries", [plain._MOST_ENTRIES, 0])
@examples(100)
@given(case=problems(layers=(1, 4)), random=seeds)
def test_a_plain_repair_is_valid_and_its_bound_holds(case, random, solver, most_entries):
    values = random.choice([0, 1, 1, 1, 2.5, random.random()], len(case.problem))
    with mock.patch.object(plain, "_MOST_ENTRIES", most_entries):
        alive, bound = PlainRepairs(Search(case.problem, solver, np.inf), case.problem).best(values)
    best = ((case.consistent > 0) @ values).max()
    assert case.conflict_free(alive[None])[0]
    assert best <= bound + 1e-12
    if most_entries:
        assert values @ alive == pytest.approx(best) == bound


def packing(cells, worth):
    """A class for each column of `cells`, which has its value of each unique key, or -1."""
    keys = np.where(cells < 0, -1, cells * len(cells) + np.arange(len(cells))[:, None])
    options = np.where(cells < 0, -1, np.arange(cells.size).reshape(cells.shape))
    ones = np.ones_like(worth)
    return Problem.of(worth, ones, 0 * ones, options, keys.ravel().clip(0), Shares(1))


@pytest.mark.parametrize("deadline", [0, np.inf])
@examples(60)
@given(random=seeds)
def test_a_packing_is_valid_and_its_bound_holds(random, deadline):
    cells = random.integers(-1, 4, (random.integers(1, 5), 9))
    worth = random.choice([1, 1, 2, 3, 10 ** random.integers(13)], 9)
    problem = packing(cells, worth)
    conflicts = ((cells[:, None] == cells[..., None]) & (cells[:, None] >= 0)).any(axis=0)
    subsets = np.array(list(product([0, 1], repeat=9)))
    is_valid = ((subsets @ np.triu(conflicts, 1)) * subsets).sum(axis=1) == 0
    assert packing_bound(problem, deadline) >= (subsets[is_valid] @ worth).max()
    alive = packing_repair(problem, random, deadline)
    assert not np.triu(conflicts, 1)[alive][:, alive].any()


@pytest.mark.parametrize(("heaviest", "gap"), [(1, 0.02), (1_000, 0.005)])
def test_three_unrelated_keys_end_near_their_bound(heaviest, gap, solver):
    random = np.random.default_rng(0)
    worth = random.integers(1, heaviest + 1, 8_000)
    problem = packing(random.integers(0, 3_200, (3, 8_000)), worth)
    alive, bound = PlainRepairs(Search(problem, solver, np.inf), problem).best(worth * 1.0)
    assert not problem.beaten_by(alive)[:, alive].any()
    assert bound >= worth @ alive >= (1 - gap) * bound


@examples(100)
@given(case=problems(), random=seeds)
def test_independent_moves_can_be_made_in_any_selection(case, random):
    problem = case.problem
    assume(len(problem.keys))
    alive, other = (make_maximal(problem, random.choice(case.consistent) > 0) for _ in range(2))
    moves = Moves.around(problem, alive, random, [other])
    moves = moves.subset(random.permutation(len(moves)))
    for chosen in (moves.independent(), moves.independent() & (random.random(len(moves)) < 0.5)):
        after = alive + np.asarray(moves.subset(chosen).changes.sum(axis=0)).ravel()
        assert set(after) <= {0, 1}
        assert case.conflict_free(after[None])[0]


@examples(150)
@given(case=problems(fixed=True), random=seeds)
def test_a_cut_bounds_every_repair_at_its_total(case, random):
    assume(len(case.repairs))
    assert (any_cut(case, random).at(case.problem, totals_of(case)) >= case.values).all()


@examples(100)
@given(case=problems(fixed=True), random=seeds)
def test_finishing_a_total_finds_its_best_repair(case, random, solver):
    assume(len(case.repairs))
    search, total = Search(case.problem, solver, np.inf), int(random.choice(totals_of(case)))
    assume(case.problem.weighted or total >= search.target)
    assert finish_total(search, Subproblem.whole(case.problem), any_cut(case, random), total)
    assert search.incumbent.value >= case.values[totals_of(case) == total].max()


def exchanged(problem, solver):
    """The search after that stage alone, and what it leaves."""
    search, left = Search(problem, solver, np.inf), None
    always = mock.patch.object(stages, "_suits_exchanges", return_value=True)
    with always, contextlib.suppress(SearchOver):
        left = stages.exchange_rows(search, Remainder(Subproblem.whole(problem))).sub
    return search, left


@examples(250)
@given(case=problems(layers=(0, 3), fixed=True))
def test_exchanges_bound_and_prune_soundly(case, solver):
    search, left = exchanged(case.problem, solver)
    assert search.bound >= case.optimum >= (search.incumbent.value if search.incumbent else -1)
    if left and (better := case.values >= search.target).any():
        possible = left.lift(np.ones(len(left.problem), bool))
        assert not case.repairs[better][:, ~possible].any()


@examples(25)
@given(case=problems(layers=(1, 3), several=False))
def test_on_many_copies_exchanges_agree_with_the_integer_program(case, solver):
    problem = repeated(case.problem, 12)
    search, best = exchanged(problem, solver)[0], run(Task(problem, "global-ilp"), solver)
    assert search.incumbent.value <= best.value <= search.bound


def signups(rows, seed=0):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(random.integers(0, [rows // 2, rows, 12, 2, 5], (rows, 5)))
    table.columns = ["account", "email", "region", "sex", "age"]
    table["zip"] = table.account % (rows // 50)
    table["city"] = np.where(random.random(rows) < 0.03, -table.index, table.zip)
    return table.assign(w=random.integers(1, 4, rows))


JOBS = [
    {"unique": "account", "preserve": ["region", "sex", "age"]},
    {"unique": ["account", "email"], "preserve": "region"},
    {"unique": ["account", "email"], "fds": "zip -> city", "preserve": "region"},
    {"unique": ["account", "email"], "shares": "sex:1>=75%", "weight": "w"},
    {"fds": ["account -> email", "email -> account"], "preserve": "account % 40"},
]


@pytest.mark.parametrize("rules", JOBS)
@pytest.mark.slow_after(2)
def test_duplicates_with_shares_are_proved(rules):
    assert rs.repair(signups(8_000), **rules, drift=False).report.optimal


@pytest.mark.parametrize("rows", [400, 8_000])
@pytest.mark.parametrize("rules", JOBS[:3])
@pytest.mark.slow_after(2)
def test_with_no_time_the_repair_is_still_near_the_plain_one(rules, rows):
    table = signups(rows)
    unshared = rs.repair(table, **{**rules, "preserve": []}, drift=False).report.rows_kept
    kept = rs.repair(table, **rules, time_limit=0, drift=False).report.rows_kept
    # Ties that fall at random leave each group within a few standard errors of its share.
    assert kept >= unshared * (1 - 3 / np.sqrt(unshared / 12))


def test_with_no_time_exchanges_still_beat_repairing_and_then_trimming():
    table, keys = signups(8_000), {"unique": ["account", "email"], "drift": False}
    plain = table.region[rs.repair(table, **keys).mask].value_counts()
    trimmed = ((plain + 1) / table.region.value_counts(normalize=True)).min()
    assert rs.repair(table, **keys, preserve="region", time_limit=0).report.rows_kept >= trimmed
