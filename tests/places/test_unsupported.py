"""Places that are not supported, or whose extra is missing, get a refusal that says so."""

import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from conftest import EXAMPLE

import rsrepair_sql as rs


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sqlite:///people.db", "SQLite, which is not supported"),
        ("iceberg://lake/people", "Iceberg, which is not supported"),
        ("snowflake://ann:hunter2@account/db", "Snowflake, and reading or writing a warehouse"),
        ("jdbc:redshift://host/db?password=hunter2", "Redshift"),
        ("mysql+pymysql://ann:hunter2@host/db", "MySQL, which is not supported"),
        ("gs://lake/people.delta", "only s3:// and postgresql://"),
    ],
)
def test_a_url_is_refused_in_both_directions(name, message):
    for source, output in ((name, None), (EXAMPLE, name)):
        with pytest.raises(rs.RepairError, match=message) as caught:
            rs.repair(source, fds="zip -> city", output=output)
        assert "hunter2" not in str(caught.value)


def test_sqlite_files_and_iceberg_folders(tmp_path):
    for name in ("a.sqlite", "a.db"):
        with closing(sqlite3.connect(tmp_path / name)) as connection:
            connection.execute("CREATE TABLE t (a)")
    (tmp_path / "ice" / "metadata").mkdir(parents=True)
    (tmp_path / "ice" / "metadata" / "v1.metadata.json").write_text("{}")
    for name, system in (("a.sqlite", "SQLite"), ("a.db", "SQLite"), ("ice", "Iceberg")):
        with pytest.raises(rs.RepairError, match=f"{system}.*not supported"):
            rs.check(tmp_path / name, fds="a -> b")
    for name, system in (("b.sqlite", "SQLite"), ("b.iceberg", "Iceberg")):
        with pytest.raises(rs.RepairError, match=f"{system}, which is not supported"):
            rs.repair(EXAMPLE, fds="zip -> city", output=tmp_path / name)


@pytest.mark.parametrize(
    ("module", "output", "extra"),
    [
        ("adbc_driver_postgresql.dbapi", "postgresql://127.0.0.1/db", "postgres"),
        ("s3fs", "s3://lake/a.csv", "s3"),
        ("deltalake", "a.delta", "delta"),
    ],
)
def test_a_missing_extra_is_named(monkeypatch, module, output, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(rs.RepairError, match=rf"pip install .*\[{extra}\]"):
        rs.repair(EXAMPLE, fds="zip -> city", output=output)


def test_a_run_on_files_loads_none_of_the_other_places():
    program = (
        f"import sys, rsrepair_sql as rs; rs.repair({str(EXAMPLE)!r}, fds='zip -> city');"
        " print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert "places.local_files" in loaded
    assert not [
        name
        for name in ("adbc", "s3fs", "deltalake", "places.postgres", "places.s3")
        if name in loaded
    ]
