"""--normalize in every command, and the merges that `mend` proposes in such columns."""

import json
import sqlite3
import tomllib
import unicodedata
from collections import Counter
from contextlib import closing

import duckdb
import pandas as pd
import pytest
from conftest import examples
from hypothesis import given
from hypothesis import strategies as st

import rsrepair_sql as rs

SPELLINGS = [
    *("Leeds", "LEEDS", " leeds", "Leeds\u00a0", "Leds", "New York", "new  york", "New\tYork "),
    *(
        "Caf\u00e9",
        "CAFE\u0301",
        "Cafe",
        "\u039f\u0394\u039f\u03a3",
        "\u03bf\u03b4\u03bf\u03c2",
        None,
    ),
]
tables = st.lists(st.tuples(*[st.sampled_from(SPELLINGS)] * 2), min_size=1, max_size=25)


def normal(text):
    return text and " ".join(unicodedata.normalize("NFC", text).casefold().split())


def frame(rows, columns="k v"):
    return pd.DataFrame(rows, columns=columns.split(), dtype="string")


@examples(15)
@given(rows=tables)
def test_a_repair_is_that_of_the_normal_forms_and_keeps_its_cells(rows):
    result = rs.repair(frame(rows), fds="k -> v", normalize="*")
    pairs = Counter((normal(k), normal(v)) for k, v in rows)
    best = sum(max(n for (k, _), n in pairs.items() if k == key) for key in {k for k, _ in pairs})
    assert result.report.rows_kept == best
    assert result.kept.fetchall() == [
        row for row, kept in zip(rows, result.mask, strict=True) if kept
    ]


@examples(15)
@given(rows=tables)
def test_mend_gives_each_value_its_commonest_spelling_and_logs_that(rows):
    result, counts = rs.mend(frame(rows), normalize="v"), Counter(v for _, v in rows)
    mended = result.mended.fetchall()
    for (k, old), (key, new) in zip(rows, mended, strict=True):
        most = max(n for text, n in counts.items() if normal(text) == normal(old))
        assert (key, normal(new), counts[new]) == (k, normal(old), most)
    assert len({v for _, v in mended}) == len({normal(v) for v in counts})
    pairs = enumerate(zip(rows, mended, strict=True), 1)
    edits = [(at, "v", old[1], new[1], "normalize: v") for at, (old, new) in pairs if old != new]
    assert [line[:5] for line in result.changes.fetchall()] == edits


TOWNS = frame(
    [("1", "Leeds")] * 5
    + [("1", "LEEDS "), ("1", "leeds"), ("1", "Leds"), ("2", "York"), ("2", "york")]
)


@pytest.mark.parametrize(
    ("rules", "removed"),
    [
        ({"unique": "v"}, 7),
        ({"unique": "*"}, 7),
        ({"require": "v = 'LEEDS'"}, 3),
        ({"require": "v IN ('leeds', 'YORK ') OR k = '9'"}, 1),
        ({"require": "CASE v WHEN 'YORK' THEN false ELSE true END"}, 2),
        ({"require": "coalesce(v, '') LIKE 'LE%'"}, 2),
        ({"require": "regexp_matches(v, '^[A-Z]')"}, 2),
        ({"require": "v = trim(v)"}, 1),
        ({"require": "v NOT LIKE '% '"}, 1),
        ({"require": "v ILIKE 'leeds'"}, 3),
        ({"require": "v NOT ILIKE '% '"}, 1),
        ({"not_null": "v", "missing": "v:YORK"}, 2),
        ({"not_null": "v", "null_text": "YORK"}, 2),
        ({"fds": "k -> v WHERE v <> 'LEDS'"}, 0),
        ({"shares": "v:LEEDS<=50%"}, 4),
    ],
)
def test_every_rule_and_share_takes_them_as_one(rules, removed):
    assert rs.repair(TOWNS, **rules, normalize="v").report.rows_removed == removed


def test_reports_show_the_usual_spelling():
    report = rs.check(TOWNS, fds="k -> v", unique="v", preserve="v", normalize="v").to_dict()
    assert [one["values"] for one in report["dependencies"][0]["examples"][0]["options"]] == [
        ["Leeds"],
        ["Leds"],
    ]
    assert "leeds" not in json.dumps(report)
    repair = rs.repair(TOWNS, fds="k -> v", preserve="v", exempt="v:LEDS", normalize="v").report
    assert [(one.value, one.before) for one in repair.groups] == [
        ("Leds", 1),
        ("Leeds", 7),
        ("York", 2),
    ]
    assert repair.rules.normalize == ("v",)


@pytest.mark.parametrize("dialect", ["duckdb", "sqlite", "postgres"])
def test_the_query_for_a_warehouse_finds_the_same_rows(dialect, request, caplog):
    rows = [("1", "New York"), ("1", " new   YORK"), ("2", "Leeds"), ("2", "Leds")]
    rows += [] if dialect == "sqlite" else [("3", "caf\u00e9"), ("3", "cafe\u0301")]
    rules = {"fds": "k -> v", "normalize": "v", "shares": "v:NEW YORK>=30%"}
    query = rs.check_sql("t", **rules, dialect=dialect)
    connect = {"duckdb": duckdb.connect, "sqlite": lambda: sqlite3.connect(":memory:")}
    with closing(connect.get(dialect, lambda: request.getfixturevalue("db").connection)()) as con:
        con.execute("CREATE TABLE t (k TEXT, v TEXT)")
        con.execute(f"INSERT INTO t VALUES {', '.join(map(repr, rows))}")
        assert sorted(row[1] for row in con.execute(query).fetchall()) == ["Leds", "Leeds"]
    assert ("still tells apart Unicode forms" in caplog.text) == (dialect == "sqlite")
    assert "may not run" not in caplog.text


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl", "xlsx"])
@pytest.mark.slow_after(2)
def test_votes_give_the_usual_spelling_in_every_format(tmp_path, suffix):
    table = frame([("1", "leeds"), ("1", "Leds"), *[("1", "Leeds")] * 3, ("2", "LEEDS")])
    source, output = tmp_path / f"in.{suffix}", tmp_path / f"out.{suffix}"
    rs.repair(table, not_null="k", output=source)
    result = rs.mend(source, fds="k -> v", normalize="v", output=output)
    assert [line[4] for line in result.changes.fetchall()] == [
        "normalize: v",
        "k -> v",
        "normalize: v",
    ]
    assert {v for _, v in rs.repair(output, not_null="k").kept.fetchall()} == {"Leeds"}


def test_respelling_spares_ids_protected_rows_and_what_a_rule_needs():
    table = frame([("ab", "Leeds"), ("ab", "Leeds"), ("AB", "leeds"), ("cd", "LEEDS")])
    assert rs.mend(table, normalize="*", id="k").report.edits == 2
    assert rs.mend(table, normalize="v", protect="k = 'cd'").report.edits == 1
    assert rs.mend(table, normalize="*", columns="k").report.edits == 1
    guarded = rs.mend(table, normalize="v", require="k <> 'cd' OR contains(v, 'EE')").report
    assert (guarded.edits, guarded.proposed) == (1, 1)


def test_a_repair_that_removes_rows_for_their_spelling_leads_with_the_flag():
    rows = [(str(n), town, "x") for n in range(20) for town in ["Leeds"] * 6 + ["LEEDS"] * 5]
    table = frame([*rows, ("0", "Leeds", "y")], "k v w")
    report = rs.repair(table, fds="k -> v, w").report
    assert [(c.kind, c.flags) for c in report.concerns[:1]] == [("spellings", "--normalize v")]
    assert "may be false" not in repr(report)
    assert rs.repair(table, fds="k -> v, w", normalize="v").report.rows_removed == 1


def test_suggest_normalizes_words_and_leaves_codes():
    columns = {
        "town": ["Leeds", "LEEDS", "Leeds", "York ", "York", "York"],
        "unit": ["power mW", "power MW", "power mW", "kW", "kW", "kW"],
        "token": ["aBcdEf", "AbcDef", "aBcdEf", "x", "x", "x"],
        "state": ["NY", "NY ", "NY", "CA", "CA", "CA"],
    }
    report = rs.suggest(pd.concat([pd.DataFrame(columns)] * 20))
    assert report.rules.normalize == ("town", "state")
    assert [one.column for one in report.spellings if one.doubt] == ["unit", "token"]
    assert tomllib.loads(report.to_toml())["normalize"] == ["town", "state"]
    assert repr(report).index("--normalize town") < repr(report).index("Chosen")


LICENCES = frame(
    [
        (str(n), value)
        for n, value in enumerate(
            ["CC BY"] * 9 + ["CC-BY", "cc-by", "CC-BY"] + ["Public domain"] * 20 + ["Pubic domain"]
            + ["S\u00e3o Paulo"] * 2 + ["Sao Paulo", "1.5", "15", "A-", "A", "C++", "C"]
            + ["(5)", "5", "1e5", "1e-5", "\u043c\u043e\u0438", "\u043c\u043e\u0439"]
            + ["Ward A"] * 9 + ["Ward B", "2023"] + ["2024"] * 9
        )
    ]
)  # fmt: skip


def test_merges_are_proposed_by_value_and_never_made():
    result = rs.mend(LICENCES, normalize="v")
    assert (result.report.edits, result.report.proposed) == (1, 3)
    assert result.proposals.select("row, old, new, cells").fetchall() == [
        (None, "CC-BY", "CC BY", 3),
        (None, "Sao Paulo", "S\u00e3o Paulo", 1),
        (None, "Pubic domain", "Public domain", 1),
    ]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
@pytest.mark.slow_after(2)
def test_one_line_edits_every_cell_of_its_value_and_the_log_undoes_it(cli, tmp_path, suffix):
    LICENCES.to_csv(tmp_path / "in.csv", index=False)
    cli("mend", "in.csv", "--normalize", "v", "-o", "a.csv", "--proposals", f"todo.{suffix}")
    applying = ["--apply", f"todo.{suffix}", "--changes", "log.csv", "--json"]
    assert json.loads(cli("mend", "a.csv", *applying, "-o", "b.csv").stdout)["edits"] == 5
    assert Counter(pd.read_csv(tmp_path / "b.csv")["v"])["CC BY"] == 12
    again = cli("mend", "b.csv", "--apply", f"todo.{suffix}")
    assert (again.exit_code, "no cell of v is 'CC-BY'" in again.stderr) == (2, True)
    log = pd.read_csv(tmp_path / "log.csv").rename(columns={"old": "new", "new": "old"})
    rs.mend(tmp_path / "b.csv", apply=log, output=tmp_path / "c.csv")
    assert (tmp_path / "c.csv").read_text() == (tmp_path / "a.csv").read_text()


def test_merges_are_about_the_mended_rows_and_spare_protected_values():
    table = frame([("1", "Leeds")] * 10 + [("1", "Leds"), ("2", "Leeds."), ("3", "Leedz")])
    result = rs.mend(table, fds="k -> v", normalize="v", protect="k = '3'")
    assert result.proposals.select("old, context").fetchall() == [("Leeds.", "k = 2")]
    assert rs.mend(result, apply=result.proposals).report.edits == 1


def test_a_merge_that_would_break_a_rule_says_so():
    result = rs.mend(
        frame([("a", "Leeds")] * 20 + [("b", "Leds")] * 3), fds="v -> k", normalize="v"
    )
    ((why, cells),) = result.proposals.select("why, cells").fetchall()
    assert ("would break v -> k" in why, cells) == (True, 3)


def test_a_literal_is_lowered_as_the_cells_are():
    table = frame([("1", "\u0130zmir"), ("2", "\u0130ZM\u0130R")])
    assert rs.check(table, require="v = '\u0130zmir'", normalize="v").ok


def test_a_column_without_text_gets_a_warning():
    (warning,) = rs.check(pd.DataFrame({"k": [1]}), unique="k", normalize="k").warnings
    assert "holds no text" in warning


def test_a_line_for_a_cell_goes_before_one_for_its_value():
    edits = pd.DataFrame(
        {
            "row": [None, "1"],
            "column": "v",
            "old": "Leeds",
            "new": ["Ely", "Rye"],
            "cells": ["5", None],
        }
    )
    mended = rs.mend(TOWNS, apply=edits).mended.fetchall()
    assert [v for _, v in mended[:6]] == ["Rye", *["Ely"] * 4, "LEEDS "]


def test_in_place_on_postgres(db):
    db("UPDATE patients SET city = upper(city) WHERE id % 9 = 0")
    options = {"table": "patients", "normalize": "city", "in_place": True}
    rs.repair(db.url, **options, fds="zip -> city")
    assert rs.mend(db.url, **options).report.edits == len(db.rows("patients_changes")) > 0
    assert rs.check(db.url, table="patients", fds="zip -> city").ok
