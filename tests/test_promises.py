"""What was written for a release, or by it, still works. `released/` holds both, unchanged."""

import gzip
import json
import os
import shutil
import subprocess
import sys
from functools import cache

import duckdb
import pytest
from conftest import COMMAND, ROOT

import rsrepair_sql as rs

pytestmark = pytest.mark.xdist_group("promises")  # so that each script runs once
RELEASED = ROOT / "tests" / "released"
RELEASES = sorted(folder.name for folder in RELEASED.iterdir())


def stored(*patterns):
    found = (path for pattern in patterns for path in RELEASED.glob(f"*/stored/{pattern}"))
    return sorted((path.parents[1].name, path.name) for path in found)


TABLES = [
    *((release, name, None) for release, name in stored("*.csv", "*.parquet")),
    *(("1.0", "tables.duckdb", table) for table in ("kept", "visits_removed")),
    *(("1.1", "tables.duckdb", table) for table in ("mended", "changes", "visits_changes")),
    *(("1.2", "tables.duckdb", table) for table in ("visits", "visits_removed")),
]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """A copy of `released/`."""
    copy = shutil.copytree(RELEASED, tmp_path_factory.mktemp("user") / "work")
    for release in RELEASES:
        database = copy / release / "stored" / "tables.duckdb"
        database.write_bytes(gzip.decompress(database.with_suffix(".duckdb.gz").read_bytes()))
    return copy


@cache
def after_its_script(folder):
    done = subprocess.run(
        [sys.executable, "script.py", *COMMAND],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return folder


def slow_but_for_the_first_release(cases):
    return [
        pytest.param(*case, marks=[] if case[0] == RELEASES[0] else pytest.mark.slow)
        for case in cases
    ]


def typed_paths(value, path=""):
    yield path, type(value).__name__
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from typed_paths(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from typed_paths(item, f"{path}[]")


def contents(path, table=None):
    with duckdb.connect(path if table else ":memory:") as con:
        rows = con.sql(f"FROM '{table or path}'")
        return rows.columns, rows.types, rows.fetchall()


@pytest.mark.parametrize("release", RELEASES)
def test_all_that_was_public_still_is(release):
    then = json.loads((RELEASED / release / "public_surface.json").read_text())
    now = json.loads((ROOT / "tests" / "public_surface.json").read_text())
    for part, names in then.items():
        assert set(names.split()) - set(now[part].split()) == set(), part


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_rules_file_means_the_same(release):
    folder = RELEASED / release
    then = json.loads((folder / "stored" / "repair.json").read_text())
    now = rs.repair(folder / "visits.csv", rules=folder / "rules.toml").to_dict()
    for key in ("rows_kept", "objective", "weight", "optimal"):
        assert now[key] == then[key]
    assert [d["rule"] for d in now["dependencies"]] == [d["rule"] for d in then["dependencies"]]


@pytest.mark.parametrize(
    ("release", "file"), [("1.1", "stored/suggested.toml"), ("1.2", "rules.toml")]
)
def test_suggested_rules_and_the_rules_of_a_report_can_be_set_again(release, file):
    folder = RELEASED / release
    then = json.loads((folder / "stored" / "check.json").read_text())
    for rules in ({"rules": folder / file}, then["rules"]):
        now = rs.check(folder / "visits.csv", **rules).to_dict()
        assert (now["dependencies"], now["groups"]) == (then["dependencies"], then["groups"])


@pytest.mark.parametrize(("release", "name"), slow_but_for_the_first_release(stored("*.json")))
def test_a_report_has_every_released_key_with_its_type(folders, release, name):
    then, now = (
        set(
            typed_paths(json.loads((after_its_script(folders / release) / side / name).read_text()))
        )
        for side in ("stored", "out")
    )
    assert then - now == set()


@pytest.mark.parametrize(("release", "name", "table"), slow_but_for_the_first_release(TABLES))
def test_a_table_is_written_as_it_was_and_is_a_source(folders, release, name, table):
    then, now = (after_its_script(folders / release) / side / name for side in ("stored", "out"))
    columns, _, rows = before = contents(then, table)
    assert contents(now, table) == before
    kept = rs.repair(then, table=table, fds='"#1", "#2" -> ("#1" IS NULL)').kept
    assert (kept.columns, len(kept.fetchall())) == (columns, len(rows))


@pytest.mark.parametrize(
    ("name", "table"),
    [("changes.csv", None), ("changes.parquet", None), ("tables.duckdb", "visits_changes")],
)
def test_a_released_changes_log_redoes_and_undoes_its_run(folders, tmp_path, name, table):
    folder = folders / "1.1"
    raw, mended = folder / "visits.csv", folder / "stored" / "mended.csv"
    with duckdb.connect(folder / "stored" / name if table else ":memory:") as con:
        log = con.sql(f"FROM '{table or folder / 'stored' / name}'").df()

    rs.mend(raw, apply=log if table else folder / "stored" / name, output=tmp_path / "redone.csv")
    assert (tmp_path / "redone.csv").read_bytes() == mended.read_bytes()

    swapped = log.rename(columns={"old": "new", "new": "old"})
    rs.mend(mended, apply=swapped, output=tmp_path / "undone.csv")
    assert (tmp_path / "undone.csv").read_bytes() == raw.read_bytes()


def test_released_proposals_are_applied_as_they_were(tmp_path):
    stored = RELEASED / "1.2" / "stored"
    rs.mend(stored / "mended.csv", apply=stored / "proposals.csv", output=tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes() == (stored / "reviewed.csv").read_bytes()
    assert rs.check(tmp_path / "out.csv", rules=stored / "suggested.toml").rows == 62
