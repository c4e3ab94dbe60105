"""Parquet: what readers get wrong, folders, metadata and the choice of writer."""

import json
import subprocess
import sys
from datetime import datetime
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rsrepair_sql as rs
from rsrepair_sql.tables.formats.parquet import footer, schema, thrift

# The third row is removed.
ROWS = {"zip": ["1", "1", "1", "2"], "city": ["A", "A", "B", "C"]}
KEPT = [0, 1, 3]
INT96 = {"use_deprecated_int96_timestamps": True, "store_schema": False}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "parts").mkdir()


def write(columns, path="a.parquet", **settings):
    pq.write_table(pa.table(columns), path, **settings)


def repair(source="a.parquet", fds="zip -> city", **options):
    """The warnings."""
    result = rs.repair(source, fds=fds, output="b.parquet", overwrite=True, **options)
    return " ".join(result.report.warnings)


def edit_schema(path, edit):
    """For what other writers produce, and PyArrow cannot."""
    whole = footer.read_footer(path)
    edit({element[schema.NAME].decode(): element for element in whole[footer.SCHEMA]}, whole)
    footer.replace_footer(path, whole)


def test_int96_keeps_far_dates_for_other_readers():
    dates = [datetime(9999, 12, 31), datetime(2021, 5, 1), None, datetime(1, 1, 1)]
    write({**ROWS, "t": dates, "inside": [[{"t": date}] for date in dates]}, **INT96)
    assert "DuckDB" not in repair()
    assert duckdb.sql("SELECT t, inside[1].t FROM 'b.parquet'").fetchall() == [
        (dates[row], dates[row]) for row in KEPT
    ]


@pytest.mark.parametrize("nest", [lambda kind: kind, pa.list_])
def test_int96_is_compared_to_the_nanosecond(nest):
    times = [1_700_000_000_123_456_700 + step for step in (0, 100, 0)]
    values = [[time] for time in times] if nest is pa.list_ else times
    write({"k": [1] * 3, "t": pa.array(values, nest(pa.timestamp("ns")))}, **INT96)
    warnings = repair(fds="k -> t")
    if duckdb.__version__.startswith("1."):
        assert "'t' to the microsecond" in warnings
    else:
        assert pl.read_parquet("b.parquet").equals(pl.read_parquet("a.parquet")[[0, 2]])


def test_int96_with_nanoseconds_and_far_dates_warns():
    fine = pa.array([1, 2, 3, 4], pa.timestamp("ns"))
    write({**ROWS, "fine": fine, "far": [datetime(9999, 12, 31)] * 4}, **INT96)
    assert "'fine' to the microsecond" in repair()
    assert pq.read_table("b.parquet")["fine"].to_pylist() == fine.take(KEPT).to_pylist()


@pytest.mark.parametrize("settings", [INT96, {}])
def test_timestamps_beyond_duckdb_can_only_be_copied(settings):
    times = pa.array([0, 2**54, -(2**54), 2**55], pa.timestamp("ms"))
    write({**ROWS, "t": times}, **settings)
    assert "'t' has a timestamp outside" in repair()
    before, after = (
        pq.read_table(path, coerce_int96_timestamp_unit="ms") for path in ("a.parquet", "b.parquet")
    )
    assert after.equals(before.take(KEPT))
    for options in ({"fds": "zip -> t"}, {"fds": "zip -> city", "output": "b.csv"}):
        with pytest.raises(rs.RepairError, match="'t' has a timestamp outside"):
            rs.repair("a.parquet", **options)


def test_a_reference_system_stays(tmp_path):
    point = b"\x01\x01" + bytes(19)
    write({**ROWS, "shape": [point] * 4}, store_schema=False)
    crs = thrift.Struct().put(1, thrift.BINARY, b"srid:5070")
    geometry = thrift.Struct().put(17, thrift.STRUCT, crs)
    edit_schema(
        tmp_path / "a.parquet",
        lambda named, _: named["shape"].put(schema.LOGICAL, thrift.STRUCT, geometry),
    )
    repair()
    types = "SELECT logical_type FROM parquet_schema('b.parquet') WHERE name = 'shape'"
    assert "srid:5070" in duckdb.sql(types).fetchall()[0][0]


def test_a_map_without_values_is_a_list_of_keys(tmp_path):
    keys = pa.list_(pa.field("key", pa.int32(), nullable=False))
    write({"k": [1] * 3, "m": pa.array([[1, 2], [3], [1, 2]], keys)}, store_schema=False)

    def call_it_a_map(named, _):
        del named["m"][schema.LOGICAL]
        named["m"][schema.CONVERTED] = schema.CONVERTED_TYPES.index("MAP")

    edit_schema(tmp_path / "a.parquet", call_it_a_map)
    repair(fds="k -> m")
    assert pq.read_table("b.parquet")["m"].to_pylist() == [[1, 2], [1, 2]]
    assert pq.read_metadata("b.parquet").schema.equals(pq.read_metadata("a.parquet").schema)


def test_a_list_in_the_old_layout_stays(tmp_path):
    items = pa.list_(pa.field("element", pa.int32(), nullable=False))
    write({**ROWS, "old": pa.array([[1, 2], [], [3], None], items)}, store_schema=False)

    def drop_the_middle_level(named, whole):
        whole[footer.SCHEMA].remove(named["list"])
        named["element"][schema.REPETITION] = schema.REPEATED

    edit_schema(tmp_path / "a.parquet", drop_the_middle_level)
    repair()
    assert duckdb.sql("SELECT old FROM 'b.parquet'").fetchall() == [([1, 2],), ([],), (None,)]


def test_filters_find_values_that_do_not_sort_as_they_are_stored():
    unsigned = pa.array([1, 2**64 - 1, 0, 2**63], pa.uint64())
    write({**ROWS, "u": unsigned, "d": [Decimal(n) for n in (-1, 1, 0, 2)], "l": [[1]] * 4})
    repair()
    for condition in ("u = 1", f"u = {2**64 - 1}", "d = -1", "d = 2"):
        assert len(duckdb.sql(f"FROM 'b.parquet' WHERE {condition}").fetchall()) == 1


@pytest.mark.parametrize("more", [{}, {"nested": [[1]] * 4}])
@pytest.mark.parametrize(
    "index",
    [pd.RangeIndex(4, name="id"), pd.RangeIndex(20, 0, -5), pd.RangeIndex(1, 5, name="zip")],
)
def test_pandas_reads_each_rows_own_id(index, more):
    times = pd.date_range("2024-01-01", periods=4, tz="Asia/Tokyo", unit="us")
    frame = pd.DataFrame({**ROWS, "t": times, **more}, index=index)
    frame.to_parquet("a.parquet")
    repair(removed="c.parquet")
    given = pd.read_parquet("a.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet("b.parquet"), given.iloc[KEPT])
    pd.testing.assert_frame_equal(pd.read_parquet("c.parquet").iloc[:, :-1], given.iloc[[2]])


def test_the_default_index_adds_no_column():
    pd.DataFrame(ROWS).to_parquet("a.parquet")
    repair()
    assert pq.read_schema("b.parquet").names == ["zip", "city"]


@pytest.mark.parametrize("more", [{}, {"nested": [[1]] * 4}])
def test_each_file_has_its_own_ids_and_partition(tmp_path, more):
    frame = pd.DataFrame({**ROWS, **more}, index=pd.RangeIndex(101, 105, name="id"))
    for year, rows in ((2023, frame[:1]), (2024, frame[1:])):
        (tmp_path / f"parts/year={year}").mkdir()
        rows.to_parquet(f"parts/year={year}/a.parquet")
    repair("parts")
    assert pd.read_parquet("b.parquet")["year"].to_dict() == {101: 2023, 102: 2024, 104: 2024}


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (pa.array([2**60 + 1]), pa.array([0.5])),
        (pa.array([[{"n": 2**60 + 1}]]), pa.array([[{"n": 0.5}]])),
        (pa.array([Decimal("0.12345678901234567890123")]), pa.array([0.5])),
        (pa.array([2**24 + 1]), pa.array([0.5], pa.float32())),
        (pa.array([1], pa.duration("s")), pa.array([1], pa.duration("ms"))),
    ],
)
def test_a_merge_that_would_change_a_value_is_refused(first, second):
    write({"k": [1], "id": first}, "parts/a.parquet")
    write({"k": [2], "id": second}, "parts/b.parquet")
    with pytest.raises(rs.RepairError, match="'id'"):
        repair("parts", "k -> id")


def test_an_exact_merge_names_the_column_that_it_widens():
    write({"id": [1, 2], "gone": pa.nulls(2)}, "parts/a.parquet", compression="zstd")
    write({"gone": ["x"], "id": [0.5]}, "parts/b.parquet", compression="gzip")
    warnings = repair("parts", "id -> gone")
    assert "'id' is read as DOUBLE" in warnings
    assert "compressed with zstd, where the source has gzip" in warnings
    assert pq.read_table("b.parquet")["id"].to_pylist() == [1, 2, 0.5]


def test_metadata_stays_as_far_as_it_holds():
    spark = b"org.apache.spark.sql.parquet.row.metadata"
    for number in (1, 2):
        shape = {"encoding": "WKB", "crs": None, "geometry_types": [], "bbox": [number] * 4}
        geo = json.dumps({"version": "1.0.0", "primary_column": "g", "columns": {"g": shape}})
        table = pa.table({**ROWS, "g": [b"\x01\x01" + bytes(19)] * 4})
        metadata = {"owner": "us", "batch": str(number), "geo": geo, spark: "{}"}
        pq.write_table(table.replace_schema_metadata(metadata), f"parts/{number}.parquet")
    assert "'batch'" in repair("parts", removed="c.parquet")
    kept, removed = (pq.read_metadata(path).metadata for path in ("b.parquet", "c.parquet"))
    assert kept.keys() == {b"owner", b"geo", b"ARROW:schema", spark}
    assert removed.keys() == kept.keys() - {spark}
    assert b"crs" in kept[b"geo"]
    assert b"bbox" not in kept[b"geo"]


@pytest.mark.parametrize("last", [[1] * 4, [[1]] * 4])
def test_names_that_sql_cannot_tell_apart_stay(last):
    names = ["zip", "city", "a", "A", "a", "", "file_row_number", "a.b"]
    columns = [*ROWS.values(), *([number] * 4 for number in range(5)), last]
    pq.write_table(pa.table(columns, names=names), "a.parquet")
    repair()
    assert pq.ParquetFile("b.parquet").read().equals(pa.table(columns, names=names).take(KEPT))


@pytest.mark.parametrize("kind", [pa.int64(), pa.list_(pa.string())])
def test_a_table_without_rows(kind):
    write({"zip": pa.array([], pa.string()), "city": pa.array([], kind)})
    repair(removed="c.parquet")
    assert pq.read_table("b.parquet").equals(pq.read_table("a.parquet"))


def test_rows_and_reasons_stay_together_over_many_row_groups():
    ids = np.arange(300_000)
    lists = pa.ListArray.from_arrays(np.arange(len(ids) + 1, dtype=np.int32), ids)
    write({"zip": ids // 3, "city": ids % 3 == 0, "id": lists}, row_group_size=70_000)
    repair(removed="c.parquet", explain=True)
    kept, removed = pq.read_table("b.parquet"), pq.read_table("c.parquet")
    assert np.array_equal(kept["id"].combine_chunks().flatten(), ids[ids % 3 > 0])
    assert np.array_equal(removed["id"].combine_chunks().flatten(), ids[::3])
    assert np.array_equal(removed["_rsrepair_row"], ids[::3] + 1)


def test_a_result_writes_later():
    write({**ROWS, "t": pa.array([1, 2, 3, 4], pa.timestamp("ms", "Asia/Tokyo"))})
    rs.repair("a.parquet", fds="zip -> city").write("b.parquet")
    assert pq.read_table("b.parquet").equals(pq.read_table("a.parquet").take(KEPT))


def test_ordinary_columns_need_no_pyarrow():
    pd.DataFrame(ROWS).to_parquet("a.parquet")
    code = (
        "import sys; sys.modules['pyarrow.parquet'] = None; import rsrepair_sql as rs;"
        " rs.repair('a.parquet', fds='zip -> city', output='b.parquet')"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_damaged_footer_is_named(tmp_path):
    write(ROWS)
    whole = (tmp_path / "a.parquet").read_bytes()
    size = int.from_bytes(whole[-8:-4], "little")
    for damaged in (whole[:-1], whole[:6], whole[: -8 - size] + b"\x19" * size + whole[-8:]):
        (tmp_path / "a.parquet").write_bytes(damaged)
        with pytest.raises(rs.RepairError, match="not a valid Parquet file"):
            repair()


def test_a_footer_is_encoded_as_it_was(tmp_path):
    write({f"column {number}": [-(2**63), number] for number in range(20)})
    path = tmp_path / "a.parquet"
    assert path.read_bytes().endswith(footer.file_end(footer.read_footer(path)))


def test_decimals_that_duckdb_would_round_are_refused_elsewhere(tmp_path):
    pq.write_table(
        pa.table({"k": [1], "big": pa.array([Decimal(10**50 + 1)], pa.decimal256(60))}),
        tmp_path / "a.parquet",
    )
    for options in ({"fds": "k -> big"}, {"fds": "k -> k", "output": tmp_path / "b.csv"}):
        with pytest.raises(rs.RepairError, match="more than 38 digits"):
            rs.repair(tmp_path / "a.parquet", **options)


def test_types_that_parquet_lacks_lose_no_digits(tmp_path):
    rows = duckdb.sql(
        f"SELECT 1 AS k, {2**100 + 1}::HUGEINT AS big, INTERVAL 1 MICROSECOND AS span,"
        " 'a'::ENUM('a') AS e"
    )
    report = rs.repair(rows, fds="k -> big", output=tmp_path / "a.parquet").report
    assert pq.read_table(tmp_path / "a.parquet").to_pylist() == [
        {"k": 1, "big": str(2**100 + 1), "span": "00:00:00.000001", "e": "a"}
    ]
    assert len(report.warnings) == 3
