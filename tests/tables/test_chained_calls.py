"""One result as the next call's source, and what a result needs after its call has ended."""

import datetime as dt
import gc
import gzip
import json

import duckdb
import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest
from conftest import EXAMPLE

import rsrepair_sql as rs

CITIES = ["Leeds", "Leeds", "Leeds", "Leds", "Rye", "Rye", "Ely"]
ZIPS = [1, 1, 1, 1, 2, 2, 2]
RULE = {"fds": "zip -> city"}


def write_source(path):
    if path.suffix == ".jsonl":
        lines = (
            f'{{"zip": {z}, "city": "{c}", "n": 1.50, "ok": true}}'
            for z, c in zip(ZIPS, CITIES, strict=True)
        )
        path.write_text("\n".join(lines))
    elif path.suffix == ".csv":
        lines = (f'{z};{c};36" wide\r\n' for z, c in zip(ZIPS, CITIES, strict=True))
        path.write_bytes(("\ufeffzip;city;size\r\n" + "".join(lines)).encode())
    elif path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in [
            ("zip", "city", "day"),
            *((z, c, dt.datetime(2024, 1, z)) for z, c in zip(ZIPS, CITIES, strict=True)),
        ]:
            book.active.append(row)
        book.save(path)
    else:
        times = pd.date_range("2024-01-01", periods=7, tz="Asia/Tokyo")
        frame = pd.DataFrame(
            {"zip": ZIPS, "city": CITIES, "at": times}, index=pd.RangeIndex(5, 12, name="n")
        )
        frame.to_parquet(path, compression="zstd")


def read_back(path):
    if path.suffix == ".xlsx":
        return [
            (c.value, c.number_format) for row in openpyxl.load_workbook(path).active for c in row
        ]
    if path.suffix == ".parquet":
        frame, codec = (
            pd.read_parquet(path),
            pq.read_metadata(path).row_group(0).column(0).compression,
        )
        return frame.to_dict(), frame.dtypes.to_dict(), codec
    return path.read_bytes()


@pytest.mark.parametrize(
    ("suffix", "output"),
    [
        *((suffix, suffix) for suffix in (".csv", ".jsonl", ".xlsx", ".parquet")),
        *((suffix, ".parquet") for suffix in (".csv", ".jsonl", ".xlsx")),
        (".parquet", ".csv"),
    ],
)
@pytest.mark.slow_after(2)
def test_a_result_as_a_source_gives_what_its_file_gives(suffix, output, tmp_path):
    source, between = tmp_path / f"in{suffix}", tmp_path / f"mended{suffix}"
    direct, later, filed = (tmp_path / f"{name}{output}" for name in "abc")
    write_source(source)
    rs.mend(source, **RULE, output=between)
    rs.repair(between, **RULE, output=filed)
    result = rs.repair(rs.mend(source, **RULE), **RULE, output=direct)
    gc.collect()
    result.write(later)
    assert read_back(direct) == read_back(later) == read_back(filed)
    assert rs.check(result, **RULE).rows == result.report.rows_kept == 6


def test_a_byte_order_mark_stays(tmp_path):
    write_source(source := tmp_path / "in.csv")
    rs.repair(source, fds="city -> zip", output=tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes() == source.read_bytes()


def test_the_temporary_folder_lives_as_long_as_the_result(tmp_path):
    write_source(source := tmp_path / "in.parquet")
    (packed := tmp_path / "in.parquet.gz").write_bytes(gzip.compress(source.read_bytes()))
    (scratch := tmp_path / "scratch").mkdir()
    result = rs.repair(packed, **RULE, temp_dir=scratch, memory_limit="60MB", threads=1)
    result.write(tmp_path / "out.parquet")
    rows = result.kept
    del result
    gc.collect()
    spilling = "SELECT md5(i::TEXT) FROM kept, range(2000000) AS r(i) WHERE zip = 2 AND n = 9"
    rows.query("kept", f"CREATE TABLE large AS {spilling}")
    assert any(scratch.glob("*/spill/*"))
    assert rows.query("kept", "SELECT count(*) FROM large").fetchall() == [(2_000_000,)]
    rows.query("kept", "DROP VIEW kept")  # which on DuckDB 1 holds the rows and the connection
    del rows
    gc.collect()
    assert list(scratch.iterdir()) == []


def test_the_commonest_form_of_a_value_is_written(tmp_path):
    with duckdb.connect() as con:
        con.execute("CREATE TABLE t (k INT, v TEXT COLLATE NOCASE)")
        con.executemany(
            "INSERT INTO t VALUES (1, ?)", [[v] for v in ["CEDAR", *["Cedar"] * 6, "Cedr"]]
        )
        assert rs.mend("t", connection=con, fds="k -> v").changes.select("new").fetchall() == [
            ("Cedar",)
        ]
    forms = ["3", 3, 3, 3, None]
    (source := tmp_path / "in.json").write_text(json.dumps([{"k": 1, "v": v} for v in forms]))
    rs.mend(source, fds="k -> v", output=tmp_path / "out.json")
    assert [row["v"] for row in json.loads((tmp_path / "out.json").read_text())] == [
        "3",
        3,
        3,
        3,
        3,
    ]
    book = openpyxl.Workbook()
    for row in [("k", "v"), *((1, v) for v in forms)]:
        book.active.append(row)
    book.save(tmp_path / "in.xlsx")
    rs.mend(tmp_path / "in.xlsx", fds="k -> v", output=tmp_path / "out.xlsx")
    assert list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values)[-1] == (1, 3)


def test_a_table_is_never_written_where_the_caller_cannot_find_it():
    first = rs.mend(EXAMPLE, fds="zip -> city")
    with pytest.raises(rs.RepairError, match="holds no database open"):
        rs.repair(first, unique="id", output_table="clean")
    with pytest.raises(rs.RepairError, match="holds no database open"):
        rs.repair(first, unique="id").write(output_table="clean")
    with pytest.raises(rs.RepairError):
        rs.repair(first.mended, unique="id", output_table="clean")

    con = duckdb.connect()
    own = rs.mend(con.read_csv(str(EXAMPLE)), connection=con, fds="zip -> city")
    rs.repair(own, unique="id", output_table="clean")
    assert con.table("clean").shape == (200, 6)
