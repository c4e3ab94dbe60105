"""The comparison of a table before and after, and the quick paths beside it."""

import duckdb
import numpy as np
import pandas as pd
import pytest
import sqlglot
from conftest import EXAMPLE, ROOT, examples
from hypothesis import given
from hypothesis import strategies as st
from sqlglot import exp

import rsrepair_sql as rs
from rsrepair_sql.engines.templates import fill, left_join, select
from rsrepair_sql.steps.comparing import comparison, totals
from rsrepair_sql.steps.evidence.nearness import may_be_near
from rsrepair_sql.steps.selecting import drawing


@pytest.fixture(scope="module")
def survey():
    random, size = np.random.default_rng(4), 6000
    table = pd.DataFrame(
        {
            "sex": random.choice(["F", "M"], size),
            "town": [f"town {n}" if n else "Zanzibar" for n in random.integers(0, 60, size)],
            "pay": random.integers(10, 99, size).astype(float),
        }
    )
    is_lost = (random.random(size) < np.where(table.sex == "F", 0.3, 0.05)) | (
        table.town == "Zanzibar"
    )
    table.loc[np.flatnonzero(is_lost)[5], "pay"] = 3e6
    return table.assign(income=np.where(is_lost, None, 1))


@pytest.mark.parametrize("sample_rows", [50_000, 1500, 3000])
def test_the_figures_are_those_of_the_whole_table(survey, monkeypatch, sample_rows):
    monkeypatch.setattr(comparison, "_SAMPLE_ROWS", sample_rows)
    monkeypatch.setattr(totals, "_LEAST_LOST", 400)  # which only the largest sample has
    result = rs.repair(survey, not_null="income")
    report, kept, lost = result.report, survey[result.mask], survey[~result.mask]
    assert [(e.column, e.value, e.before, e.after) for e in report.effects] == [
        ("pay", None, survey.pay.sum(), kept.pay.sum()),
        ("town", "Zanzibar", (survey.town == "Zanzibar").sum(), 0),
    ]
    assert [
        (g.value, g.rows, g.removed) for g in report.removed_by[0].groups if g.column == "sex"
    ] == [(sex, (survey.sex == sex).sum(), (lost.sex == sex).sum()) for sex in "FM"]
    said = {concern.kind: concern.message for concern in report.concerns}
    assert said.keys() == {"uneven", "total", "vanished"}
    assert "most of them for not null: income" in said["vanished"]


@pytest.mark.parametrize("sample_rows", [50_000, 300])
def test_edits_are_compared_in_the_same_way(monkeypatch, sample_rows):
    monkeypatch.setattr(comparison, "_SAMPLE_ROWS", sample_rows)
    table = pd.DataFrame({"city": (["Leeds"] * 5 + ["LEEDS"]) * 200})
    effects = rs.mend(table, normalize="city").report.effects
    assert [(e.value, e.before, e.after) for e in effects] == [("LEEDS", 200, 0)]
    assert rs.mend(table, normalize="city", diagnostics=False).report.effects == ()


def test_no_diagnostics_keeps_the_rows_and_the_concerns_about_keys(cli):
    rules = {"fds": "zip -> city", "preserve": "language"}
    full, quick = rs.repair(EXAMPLE, **rules), rs.repair(EXAMPLE, **rules, diagnostics=False)
    assert full.mask.tolist() == quick.mask.tolist()
    assert (len(full.report.effects), quick.report.effects) == (2, ())
    assert quick.report.concerns == tuple(c for c in full.report.concerns if c.kind != "vanished")
    shown = ["Some removed rows" in one.report.to_html() for one in (full, quick)]
    assert shown == [True, False]
    done = cli("repair", EXAMPLE, "--fd", "zip -> city", "--no-diagnostics", "--show-sql")
    assert ("by_side" in done.stderr, "moves language" in done.output) == (False, False)


def test_without_diagnostics_a_real_value_is_not_called_a_typo():
    cities = [(key, "Leeds" if n < 18 else "Zanzibar") for key in range(30) for n in range(20)]
    table = pd.DataFrame(cities, columns=["zip", "city"])
    report = rs.repair(table, fds="zip -> city", diagnostics=False).report
    assert (report.mendable, [one.column for one in report.not_compared]) == (0, ["zip", "city"])


def test_no_query_compiles_a_pattern_for_each_row():
    for path in (ROOT / "sql").glob("*.sql"):
        calls = sqlglot.parse_one(path.read_text()).find_all(exp.RegexpLike, exp.RegexpReplace)
        assert [call.sql() for call in calls if call.expression.find(exp.Column)] == []


def test_a_value_that_a_key_concern_names_is_still_news_in_another_column():
    cities = ["Leeds"] * 30 + ["York"] * 12
    table = pd.DataFrame({"zip": 1, "city": cities, "born_in": cities})
    concerns = rs.repair(table, fds="zip -> city").report.concerns
    assert [c.message.split(" were")[0] for c in concerns if c.kind == "vanished"] == [
        "All 12 rows with born_in = York"
    ]


@pytest.mark.parametrize("more", [{}, {"id": "town"}, {"seed": 3, "unique": "town, pay"}])
@pytest.mark.slow_after(2)
def test_ranking_all_rows_draws_those_that_the_buckets_do(survey, monkeypatch, more):
    rules = {"not_null": "income", "preserve": "sex", "diagnostics": False, **more}
    ranked = rs.repair(survey, **rules).mask
    monkeypatch.setattr(drawing, "_FEW_ROWS", -1)
    assert ranked.tolist() == rs.repair(survey, **rules).mask.tolist()


@examples(20)
@given(pairs=st.lists(st.tuples(*[st.text("abİB1 .", max_size=6)] * 2), min_size=60, max_size=60))
def test_the_quick_test_of_nearness_never_denies_what_sql_finds(pairs):
    frame = pd.DataFrame(pairs, columns=["own_text", "winner_text"])
    frame = frame.assign(rule=0, wins_elsewhere=False)
    query = fill("near_spellings", pairs=sqlglot.table("frame")).sql("duckdb")
    near = duckdb.sql(f"SELECT own_text, winner_text FROM ({query}) WHERE is_misspelt").fetchall()
    assert [pair for pair in near if not may_be_near(*pair)] == []


def test_a_query_that_grows_later_leaves_those_that_hold_it_as_they_were():
    inner = select(sqlglot.table("t"), sqlglot.column("a"))
    outer = select(inner, sqlglot.column("a"))
    before = outer.sql()
    left_join(inner, sqlglot.table("u"), "u", sqlglot.condition("TRUE"))
    inner.select("b", copy=False).where("a > 0", copy=False)
    assert outer.sql() == before == "SELECT a FROM (SELECT a FROM t AS r) AS r"
