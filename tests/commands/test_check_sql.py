"""The query of `check --sql`, run on other databases."""

import contextlib
import sqlite3

import pytest
import sqlglot
from conftest import EXAMPLE

import rsrepair_sql as rs


@pytest.mark.parametrize("dialect", ["postgres", "snowflake", "bigquery", "spark", "mysql", "tsql"])
def test_the_standalone_query_finds_the_same_rows_in_other_dialects(con, dialect):
    rules = {
        "fds": ["zip -> lower(city) WHERE age > 20", "-> language WHERE id < 9"],
        "shares": "language:Spanish<=10%",
    }
    expected = (
        con.sql(rs.check_sql(EXAMPLE, **rules))
        .order("id::INT")
        .project("id::INT, _rsrepair_reason")
        .fetchall()
    )
    (query,) = sqlglot.transpile(
        rs.check_sql("patients", dialect=dialect, **rules), dialect, "duckdb"
    )
    query = query.replace("TEXT(MAX)", "TEXT")  # older sqlglot leaves T-SQL's length in
    assert con.sql(query).order("id").project("id, _rsrepair_reason").fetchall() == expected
    assert 150 < len(expected) < 200


def test_the_standalone_query_runs_on_sqlite():
    query = rs.check_sql("t", dialect="sqlite", fds="k -> v", shares="v:b>=1/5", nulls="ignore")
    with contextlib.closing(sqlite3.connect(":memory:")) as other:
        other.executescript(
            "CREATE TABLE t (k, v); INSERT INTO t VALUES (1, 'a'), (1, 'b'), (1, NULL), (2, 'a')"
        )
        assert other.execute(query).fetchall() == [(1, "a", "k -> v"), (1, "b", "k -> v")]
