"""What was written for release 1.0, or by it, still works. `released/` holds both, unchanged."""

import gzip
import json
import os
import shutil
import subprocess
import sys

import duckdb
import pytest
from conftest import COMMAND, ROOT

import rsrepair_sql as rs

pytestmark = pytest.mark.xdist_group("promises")  # so that the script runs once
TABLES = [
    ("kept.csv", None),
    ("removed.csv", None),
    ("kept.parquet", None),
    ("removed.parquet", None),
    ("tables.duckdb", "kept"),
    ("tables.duckdb", "visits_removed"),
    ("pairs.csv", None),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    copy = shutil.copytree(ROOT / "tests" / "released", tmp_path_factory.mktemp("user") / "work")
    packed = (copy / "stored" / "tables.duckdb.gz").read_bytes()
    (copy / "stored" / "tables.duckdb").write_bytes(gzip.decompress(packed))
    return copy


@pytest.fixture(scope="module")
def script(folder):
    return subprocess.run(
        [sys.executable, "script.py", *COMMAND],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )


def typed_paths(value, path=""):
    yield path, type(value).__name__
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from typed_paths(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from typed_paths(item, f"{path}[]")


def contents(path, table):
    with duckdb.connect(path if table else ":memory:") as con:
        rows = con.sql(f"FROM '{table or path}'")
        return rows.columns, rows.types, rows.fetchall()


def test_a_released_script_still_runs(script):
    assert script.returncode == 0, script.stderr


def test_a_released_rules_file_means_the_same(folder):
    then = json.loads((folder / "stored" / "repair.json").read_text())
    now = rs.repair(folder / "visits.csv", rules=folder / "rules.toml").to_dict()
    for key in ("rows_kept", "objective", "weight", "optimal"):
        assert now[key] == then[key]
    assert [d["rule"] for d in now["dependencies"]] == [d["rule"] for d in then["dependencies"]]


@pytest.mark.usefixtures("script")
@pytest.mark.parametrize("command", ["check", "repair", "cost", "compare", "conflicts"])
def test_a_report_has_every_released_key_with_its_type(folder, command):
    then, now = (
        set(typed_paths(json.loads((folder / side / f"{command}.json").read_text())))
        for side in ("stored", "out")
    )
    assert then - now == set()


@pytest.mark.usefixtures("script")
@pytest.mark.parametrize(("name", "table"), TABLES)
def test_a_table_is_written_as_it_was(folder, name, table):
    assert contents(folder / "out" / name, table) == contents(folder / "stored" / name, table)


@pytest.mark.parametrize(("name", "table"), TABLES[:-1])
def test_a_released_table_is_a_source(folder, name, table):
    path = folder / "stored" / name
    columns, _, rows = contents(path, table)
    kept = rs.repair(path, table=table, fds="id -> city").kept
    assert (kept.columns, len(kept.fetchall())) == (columns, len(rows))
