"""Whatever goes wrong, the source is whole and nothing half-written has a final name."""

import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import duckdb
import pandas as pd
import pytest
from conftest import COMMAND, EXAMPLE, run_cli

import rsrepair_sql as rs

RULES = {"fds": ["zip -> city"], "preserve": ["language"]}

BIG_ROWS = 1_500_000


def query(database, statement):
    with duckdb.connect(database) as con:
        return con.sql(statement).fetchall()


@pytest.fixture(scope="module")
def big_original(tmp_path_factory):
    path = tmp_path_factory.mktemp("big") / "big.duckdb"
    with duckdb.connect(path) as con:
        con.execute(
            "CREATE TABLE t AS SELECT i % 100 AS k, i % 7 = 0 AS v,"
            f" md5(i::TEXT) AS filler FROM range({BIG_ROWS}) t(i)"
        )
    return path


@pytest.fixture
def big(big_original, tmp_path):
    return Path(shutil.copy(big_original, tmp_path))


def stop_during(statement, how, *arguments, scratch):
    """Send a signal just after a statement starts, and return the exit code."""
    scratch.mkdir()
    command = [*COMMAND, *map(str, arguments), "--show-sql", "--temp-dir", scratch]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True
    ) as process:
        assert any(line.startswith(statement) for line in process.stderr)
        time.sleep(0.02)
        process.send_signal(how)
        process.stderr.read()
    return process.returncode


@pytest.mark.parametrize(
    ("how", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 130)]
)
@pytest.mark.slow_after(1)
def test_a_stop_while_writing_a_file_leaves_the_older_output(big, tmp_path, how, code):
    (output := tmp_path / "out.csv").write_text("older")
    before = big.read_bytes()
    assert (
        stop_during(
            "COPY",
            how,
            "repair",
            big,
            "--fd",
            "k -> v",
            "-o",
            output,
            "--overwrite",
            scratch=tmp_path / "scratch",
        )
        == code
    )
    assert (output.read_text(), big.read_bytes() == before) == ("older", True)
    if code == 130:
        assert sorted(path.name for path in tmp_path.rglob("*")) == [
            "big.duckdb",
            "out.csv",
            "scratch",
        ]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.parametrize(
    ("statement", "flags"),
    [("CREATE TABLE", ["--output-table", "clean"]), ("DELETE", ["--in-place"])],
)
@pytest.mark.slow
def test_a_stop_while_writing_tables_changes_nothing(big, tmp_path, statement, flags, how):
    fingerprint = "SELECT count(*), sum(hash(t)), (SELECT count(*) FROM duckdb_tables()) FROM t"
    before = query(big, fingerprint)
    assert stop_during(
        statement, how, "repair", big, "--fd", "k -> v", *flags, scratch=tmp_path / "scratch"
    ) in (-9, 130)
    assert query(big, fingerprint) == before


@pytest.mark.parametrize("name", ["out.parquet", "out.csv", "out.duckdb"])
@pytest.mark.slow_after(1)
def test_a_failing_write_leaves_nothing(big, tmp_path, name):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    done = run_cli("repair", big, "--fd", "k -> v", "-o", tmp_path / name, preexec_fn=small_disk)
    assert (done.returncode, "Unexpected" in done.stderr) == (2, False)
    assert [path.name for path in tmp_path.iterdir()] == ["big.duckdb"]


def test_an_existing_destination_needs_overwrite(database, tmp_path):
    (tmp_path / "a.csv").write_text("older")
    (tmp_path / "a.csv").chmod(0o600)
    rs.repair(database, **RULES, output_table="clean")
    for destination in (
        {"output": tmp_path / "a.csv"},
        {"removed": tmp_path / "a.csv"},
        {"output_table": "CLEAN"},
    ):
        with pytest.raises(rs.RepairError, match="already exists"):
            rs.repair(database, table="patients", **RULES, **destination)
    rs.repair(
        database,
        table="patients",
        fds="zip -> city",
        output=tmp_path / "a.csv",
        output_table="clean",
        overwrite=True,
    )
    assert query(database, "SELECT count(*) FROM clean") == [(159,)]
    assert (len(pd.read_csv(tmp_path / "a.csv")), (tmp_path / "a.csv").stat().st_mode & 0o777) == (
        159,
        0o600,
    )


def test_the_source_is_never_a_destination(database, tmp_path):
    (tmp_path / "link.duckdb").symlink_to(database)
    for destination in (
        {"output": tmp_path / "link.duckdb"},
        {"output_table": "main.Patients"},
        {"removed_table": "patients"},
    ):
        with pytest.raises(rs.RepairError, match="is the source"):
            rs.repair(database, **RULES, **destination, overwrite=True)


@pytest.mark.parametrize(
    "source",
    [
        {"query": "SELECT * FROM patients WHERE age > 50"},
        {"query": "SELECT * FROM patients WHERE false"},
        {"table": "older"},
    ],
)
def test_a_table_that_the_source_reads_is_not_overwritten(database, source):
    with duckdb.connect(database) as con:
        con.execute("CREATE VIEW older AS FROM patients WHERE age > 50")
    with pytest.raises(rs.RepairError, match="source reads"):
        rs.repair(database, **source, **RULES, output_table="patients", overwrite=True)


def test_writing_to_another_database_keeps_its_other_tables(database):
    rs.repair(EXAMPLE, **RULES, output=database, output_table="clean")
    assert query(database, "SELECT count(*), (SELECT count(*) FROM clean) FROM patients") == [
        (200, 147)
    ]


def test_in_place_keeps_the_schema_and_always_saves_the_removed_rows(database, tmp_path):
    schema = "SELECT sql, comment, index_count FROM duckdb_tables() WHERE table_name = 'patients'"
    before, rows = query(database, schema), query(database, "FROM patients")
    report = rs.repair(database, **RULES, in_place=True, removed=tmp_path / "gone.csv").report
    assert "table patients_removed" in [item.to for item in report.written]
    rs.repair(database, table="patients", shares="language:Spanish>=50%", in_place=True)
    parts = (
        "FROM patients UNION ALL SELECT * EXCLUDE (_rsrepair_reason) FROM (FROM patients_removed"
        " UNION ALL FROM patients_removed_2)"
    )
    assert sorted(query(database, parts)) == rows
    assert query(database, schema) == before
    assert query(database, "SELECT count(*) FROM patients") == [(72,)]


def test_in_place_with_a_column_named_rowid_and_duplicates(con):
    con.execute(
        "CREATE TABLE t (rowid INT, flipped AS (NOT g), g BOOL); INSERT INTO t SELECT 0,"
        " i < 2 FROM range(9) t(i)"
    )
    rs.repair("t", connection=con, shares="g:true>=50%", in_place=True)
    assert con.sql("SELECT g, count(*) FROM t GROUP BY g ORDER BY g").fetchall() == [
        (False, 2),
        (True, 2),
    ]


def test_a_foreign_key_blocks_in_place_and_all_stays(database, tmp_path):
    with duckdb.connect(database) as con:
        con.execute(
            "CREATE TABLE visits (id INT REFERENCES patients (id)); INSERT INTO visits VALUES (126)"
        )
    with pytest.raises(rs.RepairError, match="Nothing was changed"):
        rs.repair(database, table="patients", **RULES, in_place=True, removed=tmp_path / "gone.csv")
    assert query(
        database, "SELECT count(*), (SELECT count(*) FROM duckdb_tables()) FROM patients"
    ) == [(200, 2)]
    assert list(tmp_path.iterdir()) == [database]


def test_a_source_that_changes_during_the_run_is_noticed(tmp_path):
    source, frame = tmp_path / "a.parquet", pd.read_csv(EXAMPLE)
    frame.to_parquet(source)

    def progress(message):
        if message == "Writing":
            frame[::-1].to_parquet(source)

    with pytest.raises(rs.RepairError, match="has changed"):
        rs.repair(source, **RULES, output=tmp_path / "b.csv", progress=progress)
    assert list(tmp_path.iterdir()) == [source]


def test_in_place_never_takes_another_table_of_a_like_name(con):
    con.execute("CREATE SCHEMA archive; CREATE SCHEMA live; CREATE SCHEMA first")
    names = ["archive.t", "live.t", '"Ä"', '"ä"']
    for name in names:
        con.execute(f"CREATE TABLE {name} AS FROM patients")
    with pytest.raises(rs.RepairError, match="ambiguous"):
        rs.repair("t", connection=con, **RULES, in_place=True)
    con.execute("SET search_path = 'first,live'")
    for name in ("t", "ä"):
        rs.repair(name, connection=con, **RULES, in_place=True)
    assert [len(con.sql(f"FROM {name}").fetchall()) for name in names] == [200, 147, 200, 147]


@pytest.mark.parametrize("locked", [False, True])
@pytest.mark.parametrize("name", ['"Plain"', '"a.b"', '"say ""é"" \\ twice"'])
def test_a_relations_table_is_known_by_any_name(con, name, locked):
    con.execute(f"CREATE TABLE {name} AS FROM patients; SET lock_configuration = {locked}")
    with pytest.raises(rs.RepairError, match="source reads"):
        rs.repair(con.sql(f"FROM {name}"), **RULES, output_table=name, overwrite=True)


def test_a_file_behind_a_view_a_query_or_a_relation_is_the_source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.csv").write_bytes(EXAMPLE.read_bytes())
    writing = {"fds": "zip -> city", "output": "p.csv", "overwrite": True}
    with duckdb.connect() as con:
        con.execute("CREATE VIEW inner_view AS FROM 'p.csv'; CREATE VIEW v AS FROM inner_view")
        for source, query in (
            ("v", None),
            (None, "FROM read_csv('*.csv')"),
            (con.read_csv("p.csv"), None),
        ):
            with pytest.raises(rs.RepairError, match="is the source"):
                rs.repair(source, connection=con, query=query, **writing)
    result = rs.repair("p.csv", fds="zip -> city")
    monkeypatch.chdir(tmp_path.parent)
    with pytest.raises(rs.RepairError, match="is the source"):
        result.write(tmp_path / "p.csv", overwrite=True)
    assert (tmp_path / "p.csv").read_bytes() == EXAMPLE.read_bytes()


def test_a_word_is_no_switch_and_the_rules_are_no_destination(con, tmp_path):
    with pytest.raises(rs.RepairError, match="Give True or False"):
        rs.repair("patients", connection=con, fds="zip -> city", in_place="no")
    (rules := tmp_path / "rules.csv").write_text("zip -> city")
    with pytest.raises(rs.RepairError, match="holds the rules"):
        rs.repair(EXAMPLE, fd_file=rules, output=rules, overwrite=True)


def test_a_failure_after_the_commit_says_what_was_written(con, tmp_path):
    def take_the_name(message):
        if message == "Finishing":
            (tmp_path / "r.csv").touch()

    options = {"in_place": True, "removed": tmp_path / "r.csv", "progress": take_the_name}
    with pytest.raises(rs.RepairError, match="patients_removed, the change to table patients"):
        rs.repair("patients", connection=con, fds="zip -> city", **options)
