"""Delta tables, local and on S3: read by the log, and changed only by a whole new version."""

import datetime
import json
import resource
import struct
import subprocess
import uuid
import zlib
from contextlib import closing
from decimal import Decimal

import duckdb
import pandas as pd
import pyarrow as pa
import pytest
from conftest import COMMAND, EXAMPLE, run_cli
from deltalake import DeltaTable, write_deltalake
from interruptions import Relay, during_the_search, killed_at
from servers import FLAGS, RULES

import rsrepair_sql as rs
from rsrepair_sql.tables.places import read_request
from rsrepair_sql.tables.places.delta import copying, reading

PATIENTS = pa.Table.from_pandas(pd.read_csv(EXAMPLE, dtype={"zip": str}), preserve_index=False)


def opened(path, **options):
    settings = {"aws_allow_http": "true"} if str(path).startswith("s3:") else None
    return DeltaTable(str(path), storage_options=settings, **options)


def rows(path, **options):
    return sorted(pa.table(opened(path, **options).scan()).to_pylist(), key=repr)


def write(path, table=PATIENTS, **options):
    settings = {"aws_allow_http": "true"} if str(path).startswith("s3:") else None
    write_deltalake(str(path), table, storage_options=settings, **options)
    return str(path)


@pytest.fixture(params=["local", "s3"])
def folder(request, tmp_path):
    return tmp_path if request.param == "local" else request.getfixturevalue("bucket")


def test_only_live_rows_are_read(folder):
    path = write(folder / "plain name")
    write(path, PATIENTS.slice(0, 50), mode="overwrite")
    assert rs.check(path, **RULES).rows == 50


def test_rows_under_a_deletion_vector_are_not_read(tmp_path):
    path = write(tmp_path / "t", configuration={"delta.enableDeletionVectors": "true"})
    log = tmp_path / "t" / "_delta_log"
    lines = map(json.loads, (log / f"{0:020}.json").read_text().splitlines())
    (add,) = [line["add"] for line in lines if "add" in line]
    # The protocol's format: a magic number, then a 64-bit Roaring bitmap of one array container.
    bitmap = struct.pack("<IQIIIHHI3H", 1681511377, 1, 0, 12346, 1, 0, 2, 16, 0, 1, 7)
    vector = tmp_path / "t" / f"deletion_vector_{uuid.uuid4()}.bin"
    vector.write_bytes(
        b"\1" + struct.pack(">I", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
    )
    described = {
        "storageType": "p",
        "pathOrInlineDv": vector.as_uri(),
        "offset": 1,
        "sizeInBytes": len(bitmap),
        "cardinality": 3,
    }
    actions = [
        {"remove": {"path": add["path"], "dataChange": True}},
        {"add": add | {"deletionVector": described}},
    ]
    (log / f"{1:020}.json").write_text("\n".join(map(json.dumps, actions)))
    rs.repair(path, **RULES, in_place=True)
    found = [row["id"] for name in ("t", "t_removed.delta") for row in rows(tmp_path / name)]
    assert sorted(found) == sorted(set(range(1, 201)) - {1, 2, 8})


@pytest.mark.parametrize(
    "options",
    [
        {"partition_by": ["language"], "description": "the only copy"},
        {"configuration": {"delta.columnMapping.mode": "name"}},
        {"configuration": {"delta.enableChangeDataFeed": "true"}},
    ],
)
@pytest.mark.slow_after(2)
def test_in_place_commits_one_version_that_can_be_undone(folder, options):
    path = write(folder / "t.delta", **options)
    before, described = rows(path), opened(path).metadata()
    report = rs.repair(path, **RULES, in_place=True).report
    assert [one.to for one in report.written] == [
        str(folder / "t_removed.delta"),
        f"{path}, version 1",
    ]
    removed = rows(folder / "t_removed.delta")
    assert {row.pop("_rsrepair_reason") for row in removed} == {"zip -> city", "share"}
    assert (len(removed), sorted(rows(path) + removed, key=repr)) == (53, before)
    assert rs.check(path, fds="zip -> city").ok
    assert (opened(path).metadata().partition_columns, rows(path, version=0)) == (
        options.get("partition_by", []),
        before,
    )
    for name in ("id", "description", "configuration"):
        assert getattr(opened(path).metadata(), name) == getattr(described, name)
    rs.repair(path, fds="zip -> city", in_place=True)
    assert opened(path).version() == 1


def test_the_same_rows_go_however_the_files_lie(tmp_path, monkeypatch):
    scattered = PATIENTS.drop_columns("id")
    one = write(tmp_path / "one", scattered)
    other = write(tmp_path / "other", scattered.take(list(range(199, -1, -1))), partition_by="age")
    rs.repair(one, **RULES, in_place=True)
    monkeypatch.setattr(read_request, "READ_WHOLE_BYTES", 0)
    monkeypatch.setattr(reading, "_BATCH_BYTES", 500)
    report = rs.repair(other, **RULES, in_place=True, keep_rows=False, explain=True).report
    assert rows(one) == rows(other)
    assert any("2 columns that no rule names" in warning for warning in report.warnings)
    for row in rows(tmp_path / "other_removed.delta"):
        assert row["_rsrepair_reason"] == "share" or row["zip"] in row["_rsrepair_detail"]


def test_every_type_survives(tmp_path):
    cells = {
        "day": datetime.date(1, 1, 1),
        "at": datetime.datetime(2020, 1, 1, 0, 0, 0, 1, datetime.UTC),
        "naive": datetime.datetime(2020, 1, 1),
        "price": Decimal("1.50"),
        "blob": b"\0",
        "nested": {"a": [1, None], "b": None},
        "Odd Name": -0.0,
    }
    table = pa.Table.from_pylist([{"k": 1, "v": v, **cells} for v in ["Boston"] * 6 + ["Bostn"]])
    table = table.set_column(
        7, "nested", table["nested"].cast(pa.struct({"a": pa.list_(pa.int8()), "b": pa.string()}))
    )
    table = table.append_column("map", pa.array([[("a", 1)]] * 7, pa.map_(pa.string(), pa.int32())))
    path = write(tmp_path / "t", table)
    before = rows(path)
    rs.repair(path, fds="k -> v", output=tmp_path / "kept.delta")
    rs.repair(path, fds="k -> v").write(tmp_path / "later.delta")
    rs.mend(path, fds="k -> v", in_place=True)
    assert rows(tmp_path / "kept.delta") == rows(tmp_path / "later.delta") == before[1:]
    assert rows(path) == [before[1]] * 7
    assert (
        opened(tmp_path / "kept.delta").schema()
        == opened(path).schema()
        == opened(path, version=0).schema()
    )


def test_types_that_delta_lacks_lose_no_digit(tmp_path):
    query = """SELECT 255::UTINYINT AS k, 18446744073709551615::UBIGINT AS big,
        TIME '01:02:03' AS t, TIMESTAMP_NS '2020-01-01 00:00:00.000000001' AS fine,
        TIMESTAMP_NS '2020-01-01' AS whole, NULL AS gap, [200::UTINYINT] AS list"""
    with duckdb.connect() as con:
        report = rs.repair(con.sql(query), unique="k", output=tmp_path / "t.delta").report
    assert list(rows(tmp_path / "t.delta")[0].values()) == [
        *(255, 2**64 - 1, "01:02:03", "2020-01-01 00:00:00.000000001"),
        *(datetime.datetime(2020, 1, 1), None, "[200]"),
    ]
    assert sum("Delta has no type" in warning for warning in report.warnings) == 3


def test_a_date_beyond_deltas_years_is_text(tmp_path):
    given = duckdb.sql("SELECT 1 AS k, 'infinity'::DATE AS d, 'infinity'::TIMESTAMP AS t")
    report = rs.repair(given, unique="k", output=tmp_path / "t.delta").report
    assert rows(tmp_path / "t.delta") == [{"k": 1, "d": "infinity", "t": "infinity"}]
    assert "d has dates outside" in report.warnings[0]


def test_a_new_version_needs_the_columns_of_the_partitions(folder):
    path = write(folder / "t", PATIENTS, partition_by=["language"])
    with pytest.raises(rs.RepairError, match="partitioned by language"):
        rs.repair(PATIENTS.drop(["language"]), unique="id", output=path, overwrite=True)
    rs.repair(PATIENTS, **RULES, output=path, overwrite=True)
    assert len(rows(path)) == 147


def test_a_new_table_and_a_new_version_of_it(folder):
    path = str(folder / "out.delta")
    rs.repair(EXAMPLE, **RULES, output=path)
    with pytest.raises(rs.RepairError, match="already exists"):
        rs.repair(EXAMPLE, **RULES, output=path)
    rs.repair(EXAMPLE, **RULES, reweight="w", output=path, overwrite=True)
    assert (len(rows(path, version=0)), round(sum(row["w"] for row in rows(path)))) == (147, 200)
    rs.repair(
        path, query="SELECT zip FROM source WHERE false", unique="zip", output=folder / "none.delta"
    )
    assert rows(folder / "none.delta") == []


def test_proposals_are_applied_in_place_and_the_changes_undo_them(folder, tmp_path):
    path = write(folder / "t.delta", PATIENTS.drop_columns("id"), partition_by="language")
    doubtful = [rows(path)[0] | {"zip": "09", "city": city} for city in ("Ayr", "Ayr", "Troon")]
    write(path, pa.Table.from_pylist(doubtful), mode="append")
    proposals = tmp_path / "proposals.csv"
    report = rs.mend(path, fds="zip -> city", in_place=True, proposals=proposals).report
    mended = rows(path)
    assert len(rows(folder / "t_changes.delta")) == report.edits > 0
    assert rs.mend(path, apply=proposals, in_place=True).report.edits == report.proposed > 0
    assert {row["city"] for row in rows(path) if row["zip"] == "09"} == {"Ayr"}
    log = pd.DataFrame(rows(folder / "t_changes_2.delta"))
    rs.mend(path, apply=log.rename(columns={"old": "new", "new": "old"}), in_place=True)
    assert rows(path) == mended


def test_an_edit_that_names_only_a_position_is_refused(tmp_path):
    edits = pd.DataFrame({"row": [1], "column": ["age"], "old": ["23"], "new": ["24"]})
    with pytest.raises(rs.RepairError, match="rows keep no position"):
        rs.mend(write(tmp_path / "t"), apply=edits, in_place=True)


@pytest.mark.parametrize("moment", ["Verifying", "Finishing"])
def test_a_second_writer_comes_first_and_loses_nothing(folder, moment):
    path = write(folder / "t")
    append = during_the_search(lambda: write(path, PATIENTS.slice(0, 1), mode="append"), moment)
    with pytest.raises(rs.RepairError, match=r"Another writer committed.*Run again.$"):
        rs.repair(path, **RULES, in_place=True, progress=append)
    assert (len(rows(path)), opened(path).version()) == (201, 1)
    # The backup of the refused change is gone, so its name is free again.
    assert rs.repair(path, **RULES, in_place=True).report.written[0].to.endswith("t_removed.delta")


def test_a_table_that_appears_during_the_run_stays(folder):
    path = folder / "out.delta"
    theirs = during_the_search(lambda: write(path, PATIENTS.slice(0, 1)))
    with pytest.raises(rs.RepairError, match="appeared during the run"):
        rs.repair(EXAMPLE, **RULES, output=path, progress=theirs)
    assert len(rows(path)) == 1


def test_rows_that_are_not_the_verified_ones_are_never_committed(tmp_path, monkeypatch):
    path = write(tmp_path / "t")
    monkeypatch.setattr(copying._NewCells, "applied", lambda self, cells, start: cells)
    with pytest.raises(rs.RepairError, match="not the verified ones"):
        rs.mend(path, fds="zip -> city", in_place=True)
    assert (opened(path).version(), [one.name for one in tmp_path.iterdir()]) == (0, ["t"])


def test_refusals(tmp_path):
    path = write(tmp_path / "t.delta")
    locked = write(tmp_path / "locked", configuration={"delta.appendOnly": "true"})
    (tmp_path / "bare.delta").mkdir(), (tmp_path / "bare.delta" / "a.csv").write_text("k\n1\n")
    before = sorted(tmp_path.rglob("*"))
    for source, options, message in [
        (path, {"output": path}, "is the source"),
        (path, {"output": f"{path}/inner.delta"}, "is the source"),
        (path, {"removed": f"{path}/_delta_log/x.json"}, "is the source"),
        (path, {"html": f"{path}/r.html"}, "is the source"),
        (f"{path}/*.parquet", {}, "Give that folder itself"),
        (next(tmp_path.glob("t.delta/*.parquet")), {"output": path}, "is the source"),
        (path, {"output_table": "clean"}, "need a DuckDB or PostgreSQL source"),
        (path, {"in_place": True, "query": "FROM source"}, "needs a stored table"),
        (locked, {"in_place": True}, "append-only"),
        (path, {"output": locked}, "append-only"),
        (tmp_path / "bare.delta", {}, "has no Delta log"),
        (path, {"output": tmp_path / "bare.delta"}, "holds files but no Delta log"),
        (path, {"output": tmp_path / "no" / "t.delta"}, "does not exist"),
        (path, {"output": tmp_path / "a%20b.delta"}, "misreads the %"),
    ]:
        with pytest.raises(rs.RepairError, match=message):
            rs.repair(source, **RULES, **options, overwrite=True)
    assert sorted(tmp_path.rglob("*")) == before


def test_a_damaged_table_gets_one_line(tmp_path):
    path = write(tmp_path / "t")
    next(tmp_path.glob("t/*.parquet")).unlink()
    with pytest.raises(rs.RepairError, match=r"^Cannot read [^\n]*Restore that"):
        rs.check(path, **RULES)
    (tmp_path / "t" / "_delta_log" / f"{1:020}.json").write_text("{")
    with pytest.raises(rs.RepairError, match=r"^Cannot read [^\n]*$"):
        rs.check(path, **RULES)


@pytest.fixture
def large(tmp_path):
    query = "SELECT n, n % 999 AS k, n % 50 = 0 AS v, md5(n::TEXT) AS t FROM range(300000) AS r(n)"
    with duckdb.connect() as con:
        return write(tmp_path / "t", con.sql(query).to_arrow_table())


def test_a_full_disk_changes_nothing(large, tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    done = run_cli("repair", large, "--fd", "k -> v", "--in-place", preexec_fn=small_disk)
    assert (done.returncode, "Free some space" in " ".join(done.stderr.split())) == (2, True)
    assert (opened(large).version(), [one.name for one in tmp_path.iterdir()]) == (0, ["t"])


@pytest.mark.parametrize("sign", [".rsrepair-*", "t_removed.delta"])
@pytest.mark.slow
def test_a_kill_on_disk_loses_no_row(large, tmp_path, sign):
    command = [*COMMAND, "repair", large, "--fd", "k -> v", "--in-place", "--temp-dir", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not any(tmp_path.glob(sign)):
            pass
        process.kill()
    backup = tmp_path / "t_removed.delta"
    counts = (opened(large).count(), opened(backup).count() if backup.exists() else 0)
    assert counts in [(300_000, 0), (300_000, 6_000), (294_000, 6_000)]


# Each request, and the rows in the table and in its backup once the server has acted on it.
STAGES = [
    (rb"PUT [^ ]*_removed.delta/part", 200, 0),
    (rb"POST [^ ]*_removed.delta/_delta_log/0[^ ]*uploadId", 200, 53),
    (rb"PUT [^ ]*/t/part", 200, 53),
    (rb"PUT [^ ]*/t/_delta_log/0", 147, 53),
]


def counts_on(bucket):
    has_backup = any(name.startswith("t_removed.delta/_delta_log") for name in bucket.state())
    return len(rows(bucket / "t")), len(rows(bucket / "t_removed.delta")) if has_backup else 0


@pytest.mark.parametrize(("stage", "left", "saved"), STAGES)
@pytest.mark.slow
def test_a_kill_on_s3_loses_no_row(bucket, stage, left, saved):
    path = write(bucket / "t")
    killed_at(bucket.endpoint, stage, lambda _: ["repair", path, *FLAGS, "--in-place"])
    assert counts_on(bucket) == (left, saved)


@pytest.mark.parametrize(("stage", "left", "saved"), STAGES)
@pytest.mark.slow
def test_a_cut_connection_loses_no_row(bucket, monkeypatch, stage, left, saved):
    path = write(bucket / "t")
    with (
        closing(Relay(bucket.endpoint, stage, answer_lost=True)) as relay,
        monkeypatch.context() as patch,
    ):
        patch.setenv("AWS_ENDPOINT_URL", relay.url)
        with pytest.raises(rs.RepairError, match=r"^[^\n]*(connection was lost|Check the network)"):
            rs.repair(path, **RULES, in_place=True)
    assert counts_on(bucket) == (left, saved)
