"""Sources and destinations that are not what they seem get their true cause."""

import contextlib
import os
import re
import resource
import sqlite3

import duckdb
import pyarrow as pa
import pytest
from conftest import EXAMPLE, run_cli

import rsrepair_sql as rs

FD = {"fds": "zip -> city"}


@pytest.mark.parametrize(
    ("log", "name"),
    [
        ("_delta_log/0.json", "Delta Lake"),
        ("metadata/v1.metadata.json", "Iceberg"),
        (".hoodie/x", "Hudi"),
    ],
)
@pytest.mark.parametrize("source", ["lake/t", "lake/t/data", "lake/t/**/*.parquet", "lake"])
def test_a_table_formats_folder_is_refused_by_name(tmp_path, log, name, source):
    is_read_by_log = (name, source) == ("Delta Lake", "lake/t")  # and this log is empty
    for path in (tmp_path / "lake/t" / log, part := tmp_path / "lake/t/data/a.parquet"):
        path.parent.mkdir(parents=True)
        path.touch()
    duckdb.read_csv(str(EXAMPLE)).to_parquet(str(part))
    with pytest.raises(rs.RepairError, match="Cannot read" if is_read_by_log else f"{name} table"):
        rs.check(tmp_path / source, **FD)


@pytest.mark.parametrize("url", ["https://127.0.0.1/a.csv?x=1", "gs://127.0.0.1/*.parquet"])
def test_a_url_is_called_one(url):
    with pytest.raises(rs.RepairError, match="is a URL") as caught:
        rs.check(url, **FD)
    assert ("spark" in str(caught.value)) == url.startswith("gs")
    with pytest.raises(rs.RepairError, match="is a URL"):
        rs.repair(EXAMPLE, **FD, output=url.replace("?x=1", ""))


def test_a_sqlite_file_named_db_is_called_one_and_left_alone(tmp_path):
    with contextlib.closing(sqlite3.connect(path := tmp_path / "a.db")) as other:
        other.executescript("CREATE TABLE t (zip, city)")
    before = path.read_bytes()
    for source, options in ((path, {}), (EXAMPLE, {"output": path, "output_table": "u"})):
        with pytest.raises(rs.RepairError, match="is a SQLite database"):
            rs.repair(source, **FD, **options)
    assert path.read_bytes() == before


def test_a_leftover_log_beside_a_new_database_is_refused(tmp_path):
    (tmp_path / "a.duckdb.wal").write_text("older")
    with pytest.raises(rs.RepairError, match="left from an earlier database"):
        rs.repair(EXAMPLE, **FD, output=tmp_path / "a.duckdb")
    assert [path.name for path in tmp_path.iterdir()] == ["a.duckdb.wal"]


def test_the_machines_time_zone_changes_nothing(tmp_path):
    duckdb.sql(
        "COPY (FROM (VALUES (TIMESTAMPTZ '2020-01-01 23:00:00+00', 1), (TIMESTAMPTZ '2020-01-02"
        f" 01:00:00+00', 2)) AS t(ts, rate)) TO '{tmp_path}/a.parquet'"
    )
    arguments = ["check", tmp_path / "a.parquet", "--fd", "ts::DATE -> rate"]
    assert run_cli(*arguments, env={**os.environ, "TZ": "Asia/Tokyo"}).returncode == 0


def test_a_frames_nanosecond_durations_are_not_cut_in_silence():
    def repair(nanoseconds):
        frame = pa.table({"k": [1], "span": pa.array([nanoseconds], pa.duration("ns"))})
        return rs.repair(frame, fds="k -> span").report

    with pytest.raises(rs.RepairError, match=r"'span' has values that DuckDB cannot hold exactly"):
        repair(1001)
    assert not repair(1000).warnings


def test_every_file_of_a_folder_is_read_or_named(tmp_path):
    for name in ("part-0.parquet", "000000_0", "part.0"):
        duckdb.sql(f"COPY (SELECT 1 AS k) TO '{tmp_path / name}' (FORMAT parquet)")
    (tmp_path / "_SUCCESS").touch()
    report = rs.check(tmp_path, unique="k")
    assert (report.rows, "part.0" in report.warnings[0]) == (2, True)
    assert rs.check(tmp_path / "*", unique="k").rows == 3


@pytest.mark.parametrize("name", ["out.csv", "out.parquet", "out.duckdb"])
@pytest.mark.slow_after(2)
def test_a_full_disk_is_named_and_nothing_is_left(tmp_path, name):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    source = tmp_path / "in.parquet"
    duckdb.sql(f"COPY (SELECT md5(n::TEXT) AS k FROM range(50000) AS r(n)) TO '{source}'")
    done = run_cli(
        "repair", source, "--not-null", "k", "-o", tmp_path / name, preexec_fn=small_disk
    )
    assert re.fullmatch(r"Error: Cannot write: the disk at /\S* is full[^{\n]*\n", done.stderr)
    assert list(tmp_path.iterdir()) == [source]
