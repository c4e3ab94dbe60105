"""DuckDB's own types, extreme values included, come back from tables and from text."""

import csv

import duckdb
from conftest import examples
from hypothesis import given
from hypothesis import strategies as st

import rsrepair_sql as rs


def every_type(con):
    """DuckDB's own list of its types, each with its least and its greatest value."""
    return con.sql("FROM test_all_types()").columns


@examples(8)
@given(data=st.data(), destination=st.sampled_from(["table", "in place", "file"]))
def test_tables_of_any_types_come_back_cell_for_cell(tmp_path_factory, data, destination):
    folder = tmp_path_factory.mktemp("round")
    with duckdb.connect(folder / "a.duckdb") as con:
        names = data.draw(
            st.lists(st.sampled_from(every_type(con)), min_size=20, max_size=20, unique=True)
        )
        cells = ", ".join(f'"{name}"' for name in names)
        con.execute(
            f"CREATE TABLE t AS SELECT v, {cells} FROM test_all_types(), (VALUES (1), (1), (2)) AS"
            " _(v)"
        )
        expected = con.sql("SELECT CAST(COLUMNS(*) AS TEXT) FROM t WHERE v = 1").fetchall()
        types = con.table("t").types
    options = {
        "table": {"output_table": "u"},
        "in place": {"in_place": True},
        "file": {"output": folder / "b.duckdb"},
    }
    rs.repair(folder / "a.duckdb", fds="-> v", keep_rows=False, **options[destination])
    with duckdb.connect(folder / ("b.duckdb" if destination == "file" else "a.duckdb")) as con:
        kept = con.table("u" if destination == "table" else "t")
        assert (kept.types, kept.project("CAST(COLUMNS(*) AS TEXT)").fetchall()) == (
            types,
            expected,
        )


def test_every_type_goes_to_csv_as_its_whole_text(tmp_path):
    with duckdb.connect() as con:
        con.execute("CREATE TABLE t AS SELECT 1 AS k, * FROM test_all_types()")
        rs.repair("t", connection=con, fds="k -> k", output=tmp_path / "a.csv", keep_rows=False)
        expected = con.sql("SELECT coalesce(CAST(COLUMNS(*) AS TEXT), '') FROM t").fetchall()
    with (tmp_path / "a.csv").open(newline="", encoding="utf-8") as file:
        assert list(map(tuple, csv.reader(file)))[1:] == expected
