"""What holds for every format."""

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import EXAMPLE
from hypothesis import strategies as st

import rsrepair_sql as rs

TEXT = st.text(max_size=4)


def test_equality_is_that_of_group_by(tmp_path):
    nan = float("nan")
    table = pa.table(
        {
            "k": [nan, nan, nan, 0.0, -0.0, -0.0, 1.0, 1.0],
            "v": [nan, nan, 1.0, 1.0, 2.0, 2.0, 0.0, -0.0],
        }
    )
    pq.write_table(table, tmp_path / "a.parquet")
    assert rs.repair(tmp_path / "a.parquet", fds="k -> v").mask.tolist() == [1, 1, 0, 0, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("same", "alike", "other"),
    [
        ("[1, NULL]", "[1, NULL]", "[1, 2]"),
        ("{'a': NULL::INT}", "{'a': NULL::INT}", "NULL"),
        ("MAP {1: 2}", "MAP {1: 2}", "MAP {1: 3}"),
        ("1.10", "1.1", "1.11"),
        (
            "TIMESTAMPTZ '2020-01-01 12:00:00+00'",
            "TIMESTAMPTZ '2020-01-01 13:00:00+01'",
            "TIMESTAMPTZ '2020-01-01 12:00:00+01'",
        ),
        ("'Boston'", "'BOSTON'", "'Austin'"),
    ],
)
def test_odd_types_work_on_both_sides_and_in_shares(con, same, alike, other):
    kind = "TEXT COLLATE NOCASE" if "Boston" in same else con.sql(f"SELECT {same}").types[0]
    con.execute(
        f"CREATE TABLE t (k {kind}, v {kind}); INSERT INTO t VALUES ({same}, {other}), ({alike},"
        f" {same}), ({same}, {alike}), ({other}, {other})"
    )
    assert rs.repair("t", connection=con, fds="k -> v", preserve="k").mask.tolist() == [0, 1, 1, 1]


@pytest.mark.parametrize(
    "suffix", ["csv", "tsv", "csv.gz", "parquet", "json", "jsonl", "xlsx", "duckdb"]
)
@pytest.mark.slow_after(2)
def test_odd_names_and_values_survive_every_format(tmp_path, suffix):
    names = [
        "rowid",
        "file_row_number",
        "group",
        "b.a",
        'a"b',
        "_rsrepair_reason",
        "row_id",
        "c1",
        "n",
    ]
    odd = ["'; DROP TABLE t;--", "<script>", "[bold]", "=1+1", 'q"', "#N/A", "back\\slash"]
    rows = [("k", "same", *odd), ("k", "other", *odd), ("k", "same", *odd)]
    table = pa.table(list(zip(*rows, strict=True)), names=names)
    rules = {
        "fds": 'rowid, group, b.a, "a""b", c1 -> file_row_number, n',
        "shares": "group:'''; DROP TABLE t;--'>=1",
    }
    rs.repair(table, fds="rowid -> rowid", output=tmp_path / f"a.{suffix}")
    result = rs.repair(
        tmp_path / f"a.{suffix}",
        **rules,
        output=tmp_path / f"b.{suffix}",
        removed=tmp_path / "c.csv",
    )
    assert result.removed.columns == [*names, "_rsrepair_reason_2"]
    again = rs.repair(tmp_path / f"b.{suffix}", **rules)
    assert (again.kept.columns, again.kept.fetchall()) == (names, rows[::2])


def test_a_new_database_has_the_storage_version_of_duckdb_1_4(tmp_path):
    rs.repair(EXAMPLE, fds="zip -> city", output=tmp_path / "a.duckdb", removed_table="gone")
    with duckdb.connect(tmp_path / "a.duckdb", read_only=True) as con:
        assert con.sql(
            "SELECT tags['storage_version'] FROM duckdb_databases() WHERE path IS NOT NULL"
        ).fetchall() == [("v1.4.0+",)]
        assert con.sql(
            "SELECT count(*), min(zip), typeof(min(age)), (SELECT count(*) FROM gone) FROM patients"
        ).fetchall() == [(159, "01101", "BIGINT", 41)]
    assert [path.name for path in tmp_path.iterdir()] == ["a.duckdb"]
