"""Of the largest repairs, the one that is taken looks most like the input."""

from collections import Counter
from fractions import Fraction
from itertools import product

import numpy as np
import pandas as pd
import pytest
from conftest import examples
from counts_oracle import Counted, problems, seeds
from hypothesis import given

import rsrepair_sql as rs
from rsrepair_sql.algorithms.run import run
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.problem import Inequality, Problem, Shares

EXACT = ["auto", "global-ilp"]


def harm(counts, sizes):
    """The combinations that are empty, and the Kullback-Leibler divergence from the input."""
    counts, sizes = np.asarray(counts), np.asarray(sizes)
    parts = counts[counts > 0] / counts.sum()
    return int((counts == 0).sum()), float(parts @ np.log(parts * sizes.sum() / sizes[counts > 0]))


def by_combination(kept, combinations):
    return np.bincount(combinations, kept).astype(int)[np.unique(combinations)]


def without_conflicts(random):
    """Two or three share columns, some values without a share, barred rows and perhaps weights."""
    shape = [(2, 2), (2, 3), (3, 2), (2, 2, 2), (5,)][random.integers(5)]
    values = np.indices(shape).reshape(len(shape), -1)
    sound = random.choice(values.shape[1], random.integers(4, 8))
    combinations = np.r_[sound, random.choice(values.shape[1], 3)]
    barred = np.arange(len(combinations)) >= len(sound)
    rows = np.where(barred, random.integers(0, 2, len(barred)), 1) + random.integers(
        0, 3, len(barred)
    )
    rows[barred] = np.maximum(rows[barred], 1)
    rules, total = [], int(rows.sum())
    for column, size in zip(values, shape, strict=True):
        for value in range(size):
            members = np.flatnonzero(column == value).tolist()
            share = Fraction(int(rows[np.isin(combinations, members)].sum()), total)
            kind = random.choice(["rounded", "rounded", "rounded", "floor", "ceiling", "none"])
            share = share if kind == "rounded" else Fraction(int(random.integers(1, 4)), 5)
            if kind != "none" and 0 < share < 1:
                rules.append((members, str(kind), share))
    shares = Shares(values.shape[1], tuple(Inequality.of(*rule, total) for rule in rules))
    weights = random.integers(1, random.choice([2, 2, 4]), len(rows))
    nothing = np.zeros((0, len(rows)), int), np.zeros(0, int)
    problem = Problem.of(rows, weights, combinations, *nothing, shares)
    return Counted(problem, rules, excluded=barred), combinations


@pytest.mark.parametrize("algorithm", EXACT)
@examples(80)
@given(random=seeds)
def test_without_conflicts_a_brute_force_agrees_on_all_three_preferences(random, algorithm, solver):
    case, combinations = without_conflicts(random)
    problem = case.problem
    task = Task(problem, algorithm, excluded=case.excluded, combinations=combinations)
    plan = run(task, solver)
    assert case.valid(plan.kept)
    assert plan.value == plan.bound == case.optimum
    if not plan.kept.any():
        return
    of_weight = problem.weights[:, None] == np.unique(problem.weights)
    rivals = case.repairs[(case.repairs @ of_weight == plan.kept @ of_weight).all(axis=1)]
    sizes = by_combination(problem.rows, combinations)
    best = min(harm(by_combination(kept, combinations), sizes) for kept in rivals)
    assert harm(by_combination(plan.kept, combinations), sizes) == pytest.approx(best, abs=1e-4)


@examples(120)
@given(case=problems(), random=seeds)
def test_with_conflicts_the_optimum_stays_and_the_harm_does_not_grow(case, random, solver):
    problem = case.problem
    combinations = problem.groups * 2 + random.integers(0, 2, len(problem))
    protected = (random.random(len(problem)) < 0.1) & (np.arange(len(problem)) == 0)
    task = Task(problem, protected=protected)
    plain, spread = (
        run(task, solver),
        run(Task(**{**vars(task), "combinations": combinations}), solver),
    )
    if not hasattr(plain, "kept") or not plain.kept.any():
        return
    assert case.valid(spread.kept)
    assert (spread.kept == problem.rows)[protected].all()
    assert not spread.kept[~spread.alive].any()
    assert not problem.beaten_by(spread.alive)[:, spread.alive].any()
    figures = [(one.value, one.bound, one.kept.sum()) for one in (plain, spread)]
    assert figures[0] == figures[1]
    sizes = by_combination(problem.rows, combinations)
    before, after = (harm(by_combination(one.kept, combinations), sizes) for one in (plain, spread))
    assert after <= (before[0], before[1] + 1e-9)


def survey(rows_each=40, shape=(3, 2, 4)):
    """Equally large combinations. Half of the rows of race 0 lack a reading."""
    cells = product(*map(range, shape), range(rows_each))
    table = pd.DataFrame(cells, columns=["race", "sex", "age", "nth"])
    table["reading"] = np.where((table.race == 0) & (table.nth % 2 == 0), None, 1)
    return table.assign(id=range(len(table)), w=2.5)


def kept_counts(table, mask, columns):
    return table.assign(is_kept=np.asarray(mask)).groupby(columns).is_kept.sum()


MARGINS = {"preserve": ["race", "sex", "age"], "not_null": "reading"}


@pytest.mark.parametrize(
    "options", [{}, {"algorithm": "global-ilp"}, {"id": "id"}, {"weight": "w"}, {"seed": 5}]
)
def test_margins_are_held_by_taking_from_every_combination(options):
    table = survey()
    result = rs.repair(table, **MARGINS, **options)
    counts = kept_counts(table, result.mask, ["race", "sex", "age"])
    assert (result.report.rows_kept, result.report.optimal) == (482, True)
    assert (counts.min(), counts.max()) == (20, 21)


def test_under_reweight_the_rows_that_a_tolerance_lets_back_are_spread():
    table = survey()
    result = rs.repair(table, **MARGINS, reweight="factor", tolerance="20%")
    counts = kept_counts(table, result.mask, ["race", "sex", "age"])
    assert counts[0].tolist() == [20] * 8
    assert counts[[1, 2]].max() - counts[[1, 2]].min() <= 1


@pytest.mark.parametrize(
    "rules",
    [
        {"preserve": "g", "min_group": 20, "tolerance": "10%"},
        {"preserve": "g", "exempt": [f"g:s{n}" for n in range(8)], "tolerance": "10%"},
        {"shares": "g:a>=40%"},
    ],
)
def test_groups_without_a_floor_lose_in_proportion(rules):
    rows = [("a", n % 2 or None) for n in range(100)] + [("b", 1)] * 100
    rows += [(f"s{n % 8}", 1) for n in range(80)]
    table = pd.DataFrame(rows, columns=["g", "x"])
    kept = Counter(table.g[rs.repair(table, **rules, not_null="x").mask])
    small = [kept[f"s{n}"] for n in range(8)]
    assert max(small) - min(small) <= 1
    assert abs(sum(small) / 80 - kept["b"] / 100) < 0.1


@pytest.mark.parametrize("rule", [{"unique": "k"}, {"fds": "k -> id"}])
@pytest.mark.parametrize("options", [{}, {"algorithm": "global-ilp"}, {"id": "id"}])
@pytest.mark.slow_after(2)
def test_ties_between_duplicates_go_to_the_combinations_that_need_them(rule, options):
    # Each key has one row of every combination, so any choice keeps equally many.
    table = pd.DataFrame(product(range(120), "xy", "pqr"), columns=[*"kab"])
    table["id"] = range(len(table))
    result = rs.repair(table, preserve=["a", "b"], **rule, **options)
    assert result.report.rows_kept == 120
    assert set(kept_counts(table, result.mask, ["a", "b"])) <= {19, 20, 21}


def test_the_spread_overrules_no_majority():
    rows = [(k, "right", "a") for k in range(30) for _ in range(2)]
    rows += [(k, "typo", "rare") for k in range(30)] + [(99, "right", "b")] * 60
    table = pd.DataFrame(rows, columns=[*"kvg"])
    result = rs.repair(table, fds="k -> v", shares="g:b<=90%")
    assert set(table.v[result.mask]) == {"right"}


def test_thousands_of_combinations_all_keep_rows():
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.integers(0, 14, (40_000, 3)), columns=[*"abc"])
    table["x"] = np.where((table.a == 0) & (random.random(len(table)) < 0.4), None, 1)
    result = rs.repair(table, preserve=[*"abc"], not_null="x", drift=False)
    counts, sizes = kept_counts(table, result.mask, [*"abc"]), table.groupby([*"abc"]).size()
    emptied, divergence = harm(counts, sizes)
    assert result.report.optimal
    assert emptied == (table.groupby([*"abc"]).x.count() == 0).sum()
    assert divergence < 0.004


def test_tied_options_that_span_several_combinations_are_swapped_whole():
    options = [(0, "F", "young"), (0, "M", "old"), (1, "F", "old"), (1, "M", "young")]
    table = pd.DataFrame([(k, *row) for k in range(100) for row in options], columns=[*"kvab"])
    result = rs.repair(table, fds="k -> v", preserve=["a", "b"])
    assert kept_counts(table, result.mask, ["a", "b"]).tolist() == [50] * 4
