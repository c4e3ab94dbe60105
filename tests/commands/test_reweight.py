"""--reweight: looser shares, and a column of weights that restores them."""

import json
from dataclasses import replace
from fractions import Fraction

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import EXAMPLE, examples
from hypothesis import given
from hypothesis import strategies as st
from ipfn.ipfn import ipfn
from oracle import cases

import rsrepair_sql as rs
from rsrepair_sql.algorithms.raking import Margin, rake
from rsrepair_sql.steps.reweighting import factors

RULES = {"fds": "zip -> city", "preserve": "language"}
FLAGS = ["--fd", "zip -> city", "--preserve", "language"]


def kish(weights):
    return sum(weights) ** 2 / sum(weight**2 for weight in weights)


@examples(25)
@given(case=cases(), percent=st.sampled_from([None, None, 0, 30, 100]))
def test_the_repair_and_its_weights_agree_with_the_brute_force(case, percent):
    case = replace(case.without_shares(), preserve=[("g",)], majority=None)
    sizes = pd.Series([str(row["g"]) for row in case.rows]).value_counts()
    complete = [
        kept for kept in case.consistent_subsets() if len({r["g"] for r in kept}) == len(sizes)
    ]
    rules = case.rules() | {"tolerance": percent and f"{percent}%", "reweight": "v"}
    try:
        result = rs.repair(case.table(), **rules)
    except rs.NoRepairError:
        loosest = replace(case, tolerance=Fraction(100 if percent is None else percent, 100))
        assert not any(map(loosest.shares_hold, complete))
        return
    report, kept = result.report, result.kept.df()
    assert percent in (None, round(report.reweighting.tolerance * 100))
    case.tolerance = Fraction(round(report.reweighting.tolerance * 100), 100)
    rows = [case.rows[number] for number in kept.id]
    assert case.valid(rows)
    assert report.optimal
    assert len(rows) == max(len(one) for one in complete if case.shares_hold(one))
    sums = kept.v.groupby([str(row["g"]) for row in rows]).sum()
    assert sums.to_dict() == pytest.approx(sizes.to_dict())
    assert report.reweighting.effective_rows == pytest.approx(kish(kept.v))
    assert (report.reweighting.smallest, report.reweighting.largest) == (min(kept.v), max(kept.v))


@pytest.mark.filterwarnings("ignore:.*:DeprecationWarning")
@pytest.mark.parametrize("seed", range(5))
def test_raking_agrees_with_ipfn(seed):
    random, shape = np.random.default_rng(seed), (2, 5, 3)
    before = random.integers(1, 100, shape).astype(float)
    after = np.ceil(before * random.random(shape))
    after[0, 0, 0] = 0
    totals = [before.sum(axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
    expected = ipfn(after.copy(), totals, [[0], [1], [2]], convergence_rate=1e-13, rate_tolerance=0)
    margins = [Margin(g.ravel(), total) for g, total in zip(np.indices(shape), totals, strict=True)]
    found = after.ravel() * rake(after.ravel(), margins)
    assert found == pytest.approx(expected.iteration().ravel(), rel=1e-8)


def test_raking_finishes_margins_that_nearly_determine_each_other():
    one, other = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    cells = np.array([1e4, 1, 1, 1e4])
    margins = [Margin(one, np.array([6e4, 4e4])), Margin(other, np.array([60_001.0, 39_999.0]))]
    raked = cells * rake(cells, margins)
    for margin in margins:
        assert np.bincount(margin.groups, raked) == pytest.approx(margin.targets, rel=1e-9)
    assert rake(np.array([1.0, 0, 0, 1.0]), margins) is None


def test_the_chosen_tolerance_is_as_good_as_any_step_of_the_sweep():
    report = rs.repair(EXAMPLE, **RULES, reweight="w").report
    sweep = rs.cost(EXAMPLE, **RULES, sweep=True).sweep
    assert sweep[0].effective_rows == pytest.approx(147, abs=0.1)
    assert report.reweighting.effective_rows >= max(step.effective_rows for step in sweep)
    assert "effective rows, where removal alone keeps 147 rows" in " ".join(repr(report).split())
    again = rs.repair(EXAMPLE, **report.to_dict()["rules"])
    assert again.report.rows_kept == report.rows_kept
    assert "--reweight weight" in rs.repair(EXAMPLE, **RULES).report.concerns[0].flags


def test_every_margin_of_a_given_weight_holds_and_an_exempt_group_has_no_factor():
    table = pd.read_csv(EXAMPLE).assign(band=lambda t: t.age // 30)
    options = {"preserve": ["language", "band"], "exempt": "band:0", "weight": "visits"}
    kept = rs.repair(table, fds="zip -> city", **options, reweight="w").kept.df()
    for column, first in (("language", 0), ("band", 1)):
        wanted, found = table.groupby(column).visits.sum(), kept.groupby(column).w.sum()
        assert found.to_numpy()[first:] == pytest.approx(wanted.to_numpy()[first:], rel=1e-9)
    alone = rs.repair(
        table, not_null="id", require="id > 50", preserve="band", exempt="band:0", reweight="w"
    )
    assert set(alone.kept.df().query("band == 0").w) == {1}


def read_back(path):
    if path.suffix == ".xlsx":
        header, *rows = openpyxl.load_workbook(path).active.values
        return pd.DataFrame(rows, columns=header)
    if path.suffix == ".duckdb":
        with duckdb.connect(path) as con:
            return con.sql("FROM t").df()
    return duckdb.sql(f"FROM '{path}'").df()


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl", "xlsx", "duckdb"])
@pytest.mark.slow_after(2)
def test_the_column_comes_last_in_every_format(tmp_path, suffix):
    name, source, output = 'w, "new"', tmp_path / f"in.{suffix}", tmp_path / f"out.{suffix}"
    table = {"output_table": "t"} if suffix == "duckdb" else {}
    rs.repair(EXAMPLE, unique="id", output=source, **table)
    result = rs.repair(source, **RULES, reweight=name, output=output, **table)
    # A result that is passed on has the column too.
    chained = rs.repair(result, unique="id").kept.df()
    for kept in (read_back(output), chained):
        assert list(kept.columns) == [*pd.read_csv(EXAMPLE).columns, name]
        sums = kept[name].astype(float).groupby(kept.language).sum()
        assert sums.to_dict() == pytest.approx({"English": 150, "Spanish": 50})
    assert read_back(output)[name].dtype == float
    assert name not in result.removed.columns


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([*FLAGS, "--reweight", "Visits"], "has a column 'visits' already"),
        ([*FLAGS[:2], "--reweight", "w"], "Add --preserve"),
        ([*FLAGS, "--reweight", " "], "--reweight"),
        ([*FLAGS, "--reweight", "w", "--in-place"], "adds a column"),
    ],
)
def test_a_bad_request_is_refused_and_nothing_is_written(cli, tmp_path, flags, message):
    done = cli("repair", EXAMPLE, *flags, "--removed", "gone.csv")
    assert (done.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert message in " ".join(done.stderr.split())


def test_margins_that_no_weights_meet_exit_1_with_the_cause(cli, tmp_path):
    rows = ["F,a,1"] * 3 + ["M,b,1"] * 3 + ["F,b,"] * 2
    (tmp_path / "t.csv").write_text("\n".join(["sex,town,v", *rows]))
    flags = ["--not-null", "v", "--preserve", "sex", "--preserve", "town", "--reweight", "w"]
    done = cli("repair", "t.csv", *flags, "-o", "out.csv")
    assert done.exit_code == 1
    assert "keeps nothing of sex = F and town = b (2 rows)" in " ".join(done.stderr.split())
    assert not (tmp_path / "out.csv").exists()


def test_wrong_weights_are_never_written(tmp_path, monkeypatch):
    monkeypatch.setattr(factors, "rake", lambda cells, margins: np.full(len(cells), 1.25))
    with pytest.raises(rs.RepairError, match="do not restore language"):
        rs.repair(EXAMPLE, **RULES, reweight="w", output=tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())


def test_an_empty_table_gets_an_empty_column():
    result = rs.repair(pd.read_csv(EXAMPLE)[:0], **RULES, reweight="w")
    assert (result.kept.columns[-1], result.report.reweighting.effective_rows) == ("w", 0)


def test_the_sweep_shows_effective_rows(cli, tmp_path):
    done = cli("cost", EXAMPLE, *FLAGS, "--sweep", "--json", "--html", "page.html")
    steps = json.loads(done.stdout)["sweep"]
    assert all(0 < step["effective_rows"] <= step["rows_kept"] for step in steps)
    assert "Effective rows" in (tmp_path / "page.html").read_text()


def table_of(names, *counted):
    return pd.DataFrame([row for count, *row in counted for _ in range(count)], columns=list(names))


def said(report):
    return " ".join(repr(report).split())


def test_a_combination_that_the_weights_need_gets_a_row():
    table = table_of(
        "kvab", (10, 1, 1, "x", "p"), (10, 2, 1, "y", "q"), (5, 1, 2, "x", "q"), (5, 3, 1, "x", "p")
    )
    rules = {"fds": "k -> v", "preserve": ["a", "b"], "reweight": "w"}
    for tolerance in (None, "50%"):
        report = rs.repair(table, **rules, tolerance=tolerance).report
        assert (report.rows_kept, report.upper_bound, report.optimal) == (20, 25, False)
        assert "loses a combination of groups" in said(report)
        assert "too large for the solver" not in said(report)


def test_the_report_names_the_row_that_a_group_must_keep():
    table = table_of("kvg", (50, 1, 1, "a"), (1, 1, 2, "b"), (49, 2, 1, "a"))
    report = rs.repair(table, fds="k -> v", preserve="g", reweight="w", tolerance="10%").report
    assert [group.value for group in report.groups if group.binding] == ["b"]
    assert "must keep a row of g = b" in said(report)
    assert "removal alone keeps 99 rows" in said(report)
    assert "--tolerance" not in said(report)


def test_the_report_warns_of_shares_that_the_weights_do_not_restore():
    table = table_of(["g", "ok"], (40, "a", 1), (40, "a", 0), (10, "b", 1), (10, "b", 0))
    rules = {"require": "ok = 1", "preserve": "g", "reweight": "w"}
    assert "sum to 90 and not 100" in said(rs.repair(table, **rules, exempt="g:b").report)
    assert "holds for the rows" in said(rs.repair(table, **rules, shares="g:b>=30%").report)
    assert "Warning" not in said(rs.repair(table, **rules).report)


def test_with_weight_effective_rows_are_set_beside_effective_rows():
    strict = rs.repair(EXAMPLE, **RULES, weight="visits").kept.df().visits.astype(float)
    report = rs.repair(EXAMPLE, **RULES, weight="visits", reweight="w", tolerance="50%").report
    assert f"removal alone leaves {strict.sum() ** 2 / (strict**2).sum():.0f}." in said(report)
