"""S3 as a source and a destination, with the guarantees that local files have."""

import gzip
import io
import os
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import duckdb
import pandas as pd
import pytest
from conftest import EXAMPLE, run_cli
from fsspec.asyn import sync_wrapper
from interruptions import Relay, during_the_search, killed_at
from servers import FLAGS, RULES, unused_port

import rsrepair_sql as rs
from rsrepair_sql.tables.places.s3 import store, uploading


def assert_refused(bucket, message, source=EXAMPLE, **options):
    before = bucket.state()
    with pytest.raises(rs.RepairError, match=message) as caught:
        rs.repair(source, **RULES, **options)
    assert not re.search("\n|dummy-secret|hunter2", str(caught.value))
    assert (bucket.state(), bucket.open_uploads()) == (before, [])


@pytest.mark.parametrize(
    "name", ["a.csv", "a b%20[1]#?.tsv.gz", "a.parquet", "a.jsonl", "a.xlsx", "a.duckdb"]
)
def test_every_format_goes_both_ways(bucket, tmp_path, name):
    local = rs.repair(EXAMPLE, **RULES, output=tmp_path / name)
    report = rs.repair(EXAMPLE, **RULES, output=bucket / name).report
    assert report.written[0].to.endswith(bucket / name)
    (copy := tmp_path / f"copy-{name}").write_bytes(bucket.get(name))
    rows = [
        rs.repair(source, fds="zip -> city").kept.fetchall()
        for source in (tmp_path / name, bucket / name, copy)
    ]
    assert rows[0] == rows[1] == rows[2]
    assert len(rows[0]) == local.report.rows_kept


def test_a_prefix_and_a_glob_are_read_with_their_partitions(bucket):
    for sex in "FM":
        bucket.put(f"t/sex={sex}/part.csv.gz", gzip.compress(b"k,v\n1,a\n"))
    (
        bucket.put("t/_SUCCESS", b""),
        bucket.put("t/empty/", b""),
        bucket.put("t2/other.csv", b"x\n1\n"),
    )
    for source in ("t", "t/", "t/*/*.gz", "t/**/part.csv.gz"):
        kept = rs.repair(bucket / source, fds="k -> v").kept.fetchall()
        assert kept == [("1", "a", "F"), ("1", "a", "M")]


@pytest.mark.slow
def test_a_listing_of_several_pages_is_read_whole(bucket):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: bucket.put(f"t/_{n}", b""), range(1000)))
    bucket.put("t/A.csv", b"k\n1\n"), bucket.put("t/z.csv", b"k\n1\n")
    assert rs.check(bucket / "t", unique="k").rows == 2


def test_an_object_is_never_a_pattern(bucket):
    bucket.put("g1.csv", b"k\nother\n")
    assert rs.repair(bucket.put("g[1].csv", b"k\nown\n"), unique="k").kept.fetchall() == [("own",)]


def test_reading_options_and_messages_name_the_object(bucket):
    url = bucket.put("a.csv", b"k|v\n1|a\n1|a|b\n")
    with pytest.raises(rs.RepairError, match=re.escape(f"{url}, line 3")):
        rs.check(url, fds="k -> v", delimiter="|")
    with pytest.raises(rs.RepairError, match="--sheet is for excel"):
        rs.check(bucket.put("b.csv", b"k,v\n1,a\n"), fds="k -> v", sheet="one")
    assert "/tmp" not in rs.check_sql(bucket / "b.csv", fds="k -> v")
    assert rs.check(bucket / "b.csv", unique="n", query="SELECT k AS n FROM source").ok


def test_two_tables_share_a_database_and_its_other_tables_stay(bucket, tmp_path):
    rs.repair(EXAMPLE, **RULES, output=bucket / "a.duckdb", output_table="a", removed_table="b")
    assert_refused(bucket, "already exists", output=bucket / "a.duckdb", output_table="b")
    assert_refused(bucket, "already exists", output=bucket / "a.duckdb")
    rs.repair(EXAMPLE, **RULES, output=bucket / "a.duckdb", output_table="c")
    (tmp_path / "a.duckdb").write_bytes(bucket.get("a.duckdb"))
    with duckdb.connect(tmp_path / "a.duckdb") as con:
        counts = [con.sql(f"FROM {name}").shape[0] for name in "abc"]
    assert counts == [147, 53, 147]
    assert rs.check(bucket / "a.duckdb", query="FROM b", unique="id").rows == 53
    assert_refused(
        bucket, "need a DuckDB or PostgreSQL source", bucket / "a.duckdb", table="a", in_place=True
    )


def test_refusals(bucket):
    source = bucket.put("in/a.csv", EXAMPLE.read_bytes())
    bucket.put("old.csv", b"older")
    assert_refused(bucket, "already exists", output=bucket / "old.csv")
    for given in (source, bucket / "in", bucket / "in/*.csv"):
        assert_refused(
            bucket, "is the source", given, output=source.replace("s3:", "s3a:"), overwrite=True
        )
    assert_refused(bucket, "same destination", output=bucket / "x.csv", removed=bucket / "x.csv")
    assert_refused(bucket, f"what format {bucket / 'x.txt2'}", output=bucket / "x.txt2")
    assert_refused(bucket, "is a prefix", output=bucket / "out/")
    assert_refused(bucket, "is no object", bucket / "nothing.csv")
    assert_refused(bucket, "Check the bucket's name", "s3://no-such-bucket/a.csv")
    assert_refused(bucket, "no S3 address", "s3://writer:hunter2@tests/a.csv")
    assert_refused(bucket, "no S3 address", f"{source}?X-Amz-Signature=hunter2")
    assert_refused(bucket, "this output is a local file", html=bucket / "r.html")


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ("_delta_log/0.json", "Delta Lake table.*Give that folder itself"),
        ("metadata/v1.metadata.json", "Iceberg table.*not supported"),
        (".hoodie/hoodie.properties", "Hudi table"),
    ],
)
def test_the_files_of_a_table_format_are_not_read_as_they_lie(bucket, log, message):
    bucket.put(f"t/{log}", b"{}"), bucket.put("t/data/a.csv", EXAMPLE.read_bytes())
    for source in ("t/data", "t/data/*.csv", "*/data/a.csv"):
        assert_refused(bucket, message, bucket / source)


def test_wrong_keys_and_a_missing_right_are_found_before_the_search(bucket, monkeypatch):
    source, steps = bucket.put("a.csv", EXAMPLE.read_bytes()), []
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "reader")
    assert rs.check(source, **RULES).rows == 200
    assert_refused(
        bucket, "Cannot write.*their policy", source, output=bucket / "b.csv", progress=steps.append
    )
    assert steps == ["Reading the table"]
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hunter2")
    assert_refused(bucket, "Check the credentials", source)
    monkeypatch.delenv("AWS_ACCESS_KEY_ID"), monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert_refused(bucket, "Set AWS_ACCESS_KEY_ID", source)


def test_a_server_that_is_down(bucket):
    down = os.environ | {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{unused_port()}"}
    done = run_cli("check", bucket / "a.csv", *FLAGS, env=down)
    assert (done.returncode, done.stderr.count("Error"), "AWS_ENDPOINT_URL" in done.stderr) == (
        2,
        1,
        True,
    )


@pytest.mark.parametrize("name", ["out.csv", "out.duckdb"])
def test_an_object_that_appears_during_the_run_stays(bucket, name):
    second_writer = during_the_search(lambda: bucket.put(name, b"theirs"))
    with pytest.raises(rs.RepairError, match="written by another program"):
        rs.repair(EXAMPLE, **RULES, output=bucket / name, progress=second_writer)
    assert (bucket.state(), bucket.open_uploads()) == ({name: b"theirs"}, [])


def test_a_database_that_changes_during_the_run_stays(bucket):
    rs.repair(EXAMPLE, **RULES, output=bucket / "a.duckdb")
    second_writer = during_the_search(lambda: bucket.put("a.duckdb", b"theirs"))
    with pytest.raises(rs.RepairError, match="written by another program"):
        rs.repair(
            EXAMPLE, **RULES, output=bucket / "a.duckdb", output_table="b", progress=second_writer
        )
    assert bucket.get("a.duckdb") == b"theirs"


def test_an_object_that_changes_while_it_is_read_is_an_error(bucket, monkeypatch):
    url = bucket.put("a.csv", EXAMPLE.read_bytes())
    monkeypatch.setattr(store, "_BLOCK", 1000)
    with closing(
        Relay(
            bucket.endpoint, rb"bytes=1000-", lambda: bucket.put("a.csv", b"x" * 9000), cuts=False
        )
    ) as relay:
        monkeypatch.setenv("AWS_ENDPOINT_URL", relay.url)
        with pytest.raises(rs.RepairError, match="changed while it was read"):
            rs.check(url, **RULES)


def test_an_output_of_several_parts(bucket, monkeypatch):
    monkeypatch.setattr(uploading, "_PART_BYTES", 5 << 20)
    frame = pd.DataFrame({"k": range(1100), "text": [f"{n}" + "x" * 10_000 for n in range(1100)]})
    rs.repair(frame, unique="k", output=bucket / "big.csv", keep_rows=False)
    assert pd.read_csv(io.BytesIO(bucket.get("big.csv"))).equals(frame)


STAGES = {"part": rb"PUT [^ ]*partNumber", "end": rb"POST [^ ]*uploadId"}


@pytest.mark.parametrize(
    ("stage", "answer_lost", "message"),
    [
        ("part", True, "Check the network"),
        ("end", False, "whole or as it was"),
        ("end", True, "whole or as it was"),
    ],
)
def test_a_cut_connection_leaves_the_older_object_or_the_whole_new_one(
    bucket, monkeypatch, stage, answer_lost, message
):
    bucket.put("out.csv", b"older")
    with closing(Relay(bucket.endpoint, STAGES[stage], answer_lost=answer_lost)) as relay:
        monkeypatch.setenv("AWS_ENDPOINT_URL", relay.url)
        with pytest.raises(rs.RepairError, match=message):
            rs.repair(EXAMPLE, **RULES, output=bucket / "out.csv", overwrite=True)
    is_written = stage == "end" and answer_lost
    assert len(bucket.get("out.csv").splitlines()) == (148 if is_written else 1)


@pytest.mark.parametrize(("stage", "lines"), [("part", 1), ("end", 148)])
@pytest.mark.slow
def test_a_kill_leaves_the_older_object_or_the_whole_new_one(bucket, stage, lines):
    url = bucket.put("out.csv", b"older")
    killed_at(
        bucket.endpoint,
        STAGES[stage],
        lambda _: ["repair", EXAMPLE, *FLAGS, "-o", url, "--overwrite"],
    )
    assert {name: len(data.splitlines()) for name, data in bucket.state().items()} == {
        "out.csv": lines
    }


def test_row_rules_with_weights_from_postgres_to_s3(db, bucket):
    options = {
        "require": "visits > 5",
        "unique": "age, zip",
        "preserve": "language",
        "reweight": "w",
    }
    rs.repair(db.url, table="patients", **options, output=bucket / "out.parquet", keep_rows=False)
    kept = pd.read_parquet(io.BytesIO(bucket.get("out.parquet")))
    assert kept.groupby("language").w.sum().round(6).tolist() == [150, 50]
    assert (kept.visits.min() > 5, kept.duplicated(["age", "zip"]).any()) == (True, False)


@pytest.mark.parametrize(
    ("name", "request_line"),
    [
        ("out.csv", STAGES["end"]),
        ("out.delta", rb"POST [^ ]*parquet\?uploadId"),
        ("out.delta", rb"POST [^ ]*json\?uploadId"),
    ],
)
def test_one_lost_answer_is_not_taken_for_another_writer(bucket, monkeypatch, name, request_line):
    with closing(Relay(bucket.endpoint, request_line, answer_lost=True, once=True)) as relay:
        monkeypatch.setenv("AWS_ENDPOINT_URL", relay.url)
        rs.repair(EXAMPLE, **RULES, output=bucket / name)
        assert relay.fired
        assert rs.check(bucket / name, **RULES).rows == 147


def test_a_prefix_is_read_in_one_state(bucket, monkeypatch):
    for name in "abcdefgh":
        bucket.put(f"p/{name}.csv", b"k,v\n1,old\n")
    bucket.put("p/day=1_$folder$", b"")
    assert rs.check(bucket / "p", fds="k -> v").ok

    def rewrite():
        bucket.put("p/h.csv", b"k,v\n1,new\n")

    with closing(Relay(bucket.endpoint, rb"GET [^ ]*/a\.csv", rewrite, cuts=False)) as relay:
        monkeypatch.setenv("AWS_ENDPOINT_URL", relay.url)
        with pytest.raises(rs.RepairError, match="changed while it was read"):
            rs.check(bucket / "p", fds="k -> v")


def test_every_object_of_a_prefix_is_read_or_named(bucket):
    for name in ("part-0.csv", "000000_0", "part.0"):
        bucket.put(f"t/{name}", b"k\n1\n")
    bucket.put("t/_SUCCESS", b"")
    report = rs.check(bucket / "t", unique="k")
    assert (report.rows, "part.0" in report.warnings[0]) == (2, True)
    assert rs.check(bucket / "t/*", unique="k").rows == 3


def test_an_empty_first_page_does_not_hide_a_delta_log(bucket, monkeypatch):
    """AWS may answer so, and our server never does."""
    import s3fs

    rs.repair(EXAMPLE, **RULES, output=bucket / "t.delta")
    rs.repair(EXAMPLE, unique="zip", output=bucket / "t.delta", overwrite=True)
    for name, data in bucket.state().items():
        bucket.put(name.replace("t.delta", "plain"), data)
    live, call = rs.check(bucket / "t.delta", **RULES).rows, s3fs.S3FileSystem._call_s3

    async def with_an_empty_page(self, method, *more, **request):
        if method != "list_objects_v2" or "_delta_log" not in request.get("Prefix", ""):
            return await call(self, method, *more, **request)
        if request.pop("ContinuationToken", None) is None:
            return {"IsTruncated": True, "NextContinuationToken": "start"}
        return await call(self, method, *more, **request)

    monkeypatch.setattr(s3fs.S3FileSystem, "call_s3", sync_wrapper(with_an_empty_page))
    assert rs.check(bucket / "plain", **RULES).rows == live < 100


@pytest.mark.parametrize("source", ["people", "people/", "people/*.csv"])
def test_keys_that_may_read_only_one_prefix(bucket, monkeypatch, source):
    bucket.files.call_s3(
        "put_object", Bucket="tests", Key="people/a.csv", Body=EXAMPLE.read_bytes()
    )
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "narrow")
    assert rs.check(f"s3://tests/{source}", **RULES).rows == 200
    with pytest.raises(rs.RepairError, match="policy allows"):
        rs.check(bucket.put("a.csv", b"k\n1\n"), unique="k")
