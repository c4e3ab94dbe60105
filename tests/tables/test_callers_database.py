"""The caller's settings change no result, and `mend --in-place` meets indexes and computed
columns."""

import csv

import duckdb
import pytest

import rsrepair_sql as rs

SETTINGS = [
    "integer_division = true",
    "default_collation = 'nocase'",
    "default_order = 'desc'",
    "default_null_order = 'nulls_first'",
    "ieee_floating_point_ops = false",
    "preserve_insertion_order = false",
    "preserve_identifier_case = false",
    "errors_as_json = true",
    "arrow_large_buffer_size = true",
]


@pytest.fixture
def con():
    with duckdb.connect() as connection:
        connection.execute(
            "CREATE TABLE t AS SELECT i AS n, i % 8 AS Zip, CASE WHEN i % 16 = 0 AND i < 100 THEN"
            " 'Hamlet' WHEN i = 3 THEN 'TOWN3' WHEN i = 5 THEN NULL ELSE 'Town' || i % 8 END AS"
            " city FROM range(200) AS r(i)"
        )
        yield connection


def results(con):
    rules = {"connection": con, "fds": ["Zip -> city", "n / 400 -> Zip"]}
    mended, repaired = rs.mend("t", **rules), rs.repair("t", **rules, preserve="Zip")
    reports = [rs.check("t", **rules), rs.suggest("t", connection=con), mended, repaired]
    rows = [(r.columns, r.fetchall()) for r in (mended.changes, mended.proposals, repaired.removed)]
    return [report.to_dict() | {"seconds": 0} for report in reports], rows


def test_settings_change_no_result_and_are_left_as_they_were(con):
    expected = results(con)
    for setting in SETTINGS:
        con.execute(f"SET {setting}")
    before = con.sql("SELECT name, value FROM duckdb_settings()").fetchall()
    assert results(con) == expected
    assert con.sql("SELECT name, value FROM duckdb_settings()").fetchall() == before


def test_the_callers_own_query_keeps_their_settings(con):
    con.execute("SET integer_division = true")  # DuckDB 1 reads it as it parses
    con.execute("CREATE VIEW halves AS SELECT 3 / 2 AS k, 1 AS v")
    for source in ("halves", con.sql("SELECT 3 / 2 AS k, 1 AS v")):
        assert rs.repair(source, connection=con, fds="k -> v").kept.fetchall() == [(1, 1)]


def test_a_locked_setting_that_would_change_the_result_is_refused(con):
    con.execute("SET integer_division = true; SET lock_configuration = true")
    with pytest.raises(rs.RepairError, match="RESET integer_division"):
        rs.check("t", connection=con, fds="Zip -> city")


def test_the_log_and_the_proposals_name_rows_where_they_are_after_an_update(con, tmp_path):
    con.execute("UPDATE t SET city = 'Far' WHERE n = 9; CREATE INDEX by_city ON t (city)")
    todo = tmp_path / "todo.csv"
    rs.mend("t", connection=con, fds="Zip -> city", in_place=True, proposals=todo)
    table = con.sql("SELECT n, city FROM t").fetchall()
    logged = [table[row - 1] for (row,) in con.sql("SELECT row FROM t_changes").fetchall()]
    assert logged == [(3, "Town3"), (5, "Town5")]
    (line,) = csv.DictReader(todo.read_text().splitlines())
    assert table[int(line["row"]) - 1] == (9, "Far")


def test_a_generated_column_is_left_out(con):
    con.execute(
        "CREATE TABLE g (Zip INT, city TEXT, loud AS (upper(city))); INSERT INTO g SELECT Zip, city"
        " FROM t"
    )
    rules = {"connection": con, "fds": "Zip -> city, loud", "in_place": True}
    with pytest.raises(rs.RepairError, match="loud is a generated column"):
        rs.mend("g", **rules, columns="loud")
    assert [one.column for one in rs.mend("g", **rules).report.columns] == ["city"]
    assert con.sql("SELECT count(*) FROM g WHERE loud IS NULL").fetchall() == [(0,)]


def test_an_update_that_a_reference_blocks_names_the_edited_column(con):
    con.execute(
        "CREATE TABLE parent (n INT PRIMARY KEY, Zip INT, city TEXT); INSERT INTO parent FROM t;"
        " CREATE INDEX by_city ON parent (city); CREATE TABLE child (n INT REFERENCES parent (n));"
        " INSERT INTO child VALUES (3)"
    )
    with pytest.raises(rs.RepairError, match=r"Cannot update city in parent.*Nothing was changed"):
        rs.mend("parent", connection=con, fds="Zip -> city", in_place=True)
    assert con.sql("FROM parent EXCEPT FROM t").fetchall() == []


def test_a_setting_that_an_aborted_transaction_cannot_restore_is_named(caplog):
    con = duckdb.connect()
    con.execute(
        "CREATE TABLE t(id INT PRIMARY KEY, k INT, v TEXT); CREATE TABLE child(i INT REFERENCES t);"
        " INSERT INTO t VALUES (1, 1, 'a'), (2, 1, 'b'), (3, 1, 'b'); INSERT INTO child VALUES (1);"
        " SET integer_division = true; BEGIN"
    )
    with pytest.raises(rs.RepairError):
        rs.repair("t", connection=con, fds="k -> v", in_place=True)
    con.rollback()
    con.execute(caplog.records[-1].getMessage().partition("run: ")[2])
    assert con.sql("SELECT 1 / 2").fetchall() == [(0,)]
