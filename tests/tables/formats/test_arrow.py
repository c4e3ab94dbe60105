"""Arrow IPC and Feather files: read with their types, under the guards for data frames."""

import gzip
import warnings
from datetime import date
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rsrepair_sql as rs

TABLE = pa.table({"k": [1, 2**60 + 1, 3], "v": [1.0, None, 0.1], "t": ["02134", "", None]})
KINDS = ["file", "zstd", "stream", "old stream", "feather 1"]


def as_bytes(table, kind="file"):
    sink = pa.BufferOutputStream()
    if kind == "feather 1":
        with warnings.catch_warnings(action="ignore"):
            from pyarrow import feather

            feather.write_feather(table, sink, version=1)
    else:
        options = pa.ipc.IpcWriteOptions(
            compression="zstd" if kind == "zstd" else None, use_legacy_format=kind == "old stream"
        )
        start = pa.ipc.new_stream if "stream" in kind else pa.ipc.new_file
        with start(sink, table.schema, options=options) as writer:
            writer.write_table(table, max_chunksize=2)
    return sink.getvalue().to_pybytes()


def copied(source, tmp_path, **options):
    out = tmp_path / "out.parquet"
    rs.repair(source, not_null="k", output=out, overwrite=True, **options)
    return pq.read_table(out).to_pydict()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["a.feather", "a.csv", "a.arrow.gz"])
def test_each_kind_is_read_under_any_name(tmp_path, kind, name):
    pack = gzip.compress if name.endswith(".gz") else bytes
    (tmp_path / name).write_bytes(pack(as_bytes(TABLE, kind)))
    assert copied(tmp_path / name, tmp_path) == TABLE.to_pydict()


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_that_is_cut_anywhere_is_named(tmp_path, kind):
    data = as_bytes(TABLE, kind)
    for size in {*range(24, len(data), 104), len(data) - 8, len(data) - 4}:
        (tmp_path / "a").write_bytes(data[:size])
        with pytest.raises(rs.RepairError, match=r"Arrow file that cannot be read.*whole"):
            rs.check(tmp_path / "a", not_null="k")


def test_a_damaged_feather_1_file_does_not_end_the_process(tmp_path):
    data = as_bytes(TABLE, "feather 1")
    start = len(data) - 8 - int.from_bytes(data[-8:-4], "little")  # of the metadata
    (tmp_path / "a").write_bytes(data[:start] + b"\xf0\xff\xff\x7f" + data[start + 4 :])
    with pytest.raises(rs.RepairError, match="Arrow file that cannot be read"):
        rs.check(tmp_path / "a", not_null="k")


@pytest.mark.parametrize("first", [TABLE, TABLE.schema.empty_table()])
def test_a_second_stream_is_not_passed_over(tmp_path, first):
    (tmp_path / "a").write_bytes(as_bytes(first, "stream") + as_bytes(TABLE, "stream"))
    with pytest.raises(rs.RepairError, match="more follows"):
        rs.check(tmp_path / "a", not_null="k")


@pytest.mark.parametrize("kind", KINDS[:4])
def test_a_file_without_rows(tmp_path, kind):
    (tmp_path / "a").write_bytes(as_bytes(TABLE.schema.empty_table(), kind))
    assert copied(tmp_path / "a", tmp_path) == {"k": [], "v": [], "t": []}


@pytest.mark.parametrize(
    "column",
    [
        pa.array([1], pa.duration("ns")),
        pa.array([1], pa.timestamp("ns", "UTC")),
        pa.array([Decimal(1)], pa.decimal256(50)),
        pa.array(pd.period_range("2020-01", periods=1, freq="M").array),
    ],
    ids=lambda column: str(column.type),
)
def test_cells_that_duckdb_would_change_are_kept_or_refused(tmp_path, column):
    (tmp_path / "a.arrow").write_bytes(as_bytes(pa.table({"k": [1], "x": column})))
    try:
        copied(tmp_path / "a.arrow", tmp_path)
    except rs.RepairError as error:
        assert "The column 'x'" in str(error)
    else:
        assert pq.read_table(tmp_path / "out.parquet")["x"].chunk(0).equals(column)


def test_a_folder_is_merged_unless_a_value_would_change(tmp_path):
    def put(name, **columns):
        (tmp_path / "in" / name).mkdir(parents=True, exist_ok=True)
        (tmp_path / "in" / name / "a.arrow").write_bytes(as_bytes(pa.table(columns)))

    put("year=1", k=pa.array([1], pa.int8()), c=pa.array(["x"]).dictionary_encode())
    put("year=2", d=[date(2020, 1, 1)], k=[2**60 + 1], c=pa.array(["y"]).dictionary_encode())
    assert copied(tmp_path / "in", tmp_path) == {
        "k": [1, 2**60 + 1],
        "c": ["x", "y"],
        "d": [None, date(2020, 1, 1)],
        "year": [1, 2],
    }
    put("year=3", k=[0.5])
    with pytest.raises(rs.RepairError, match="cannot be merged"):
        copied(tmp_path / "in", tmp_path)


def test_an_encoding_is_refused(tmp_path):
    (tmp_path / "a.arrow").write_bytes(as_bytes(TABLE))
    with pytest.raises(rs.RepairError, match="--encoding is for"):
        copied(tmp_path / "a.arrow", tmp_path, encoding="cp1252")
