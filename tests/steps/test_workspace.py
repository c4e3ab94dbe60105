"""Several tables on one engine."""

import dataclasses

import duckdb
import pandas as pd
import pytest
from conftest import EXAMPLE

from rsrepair_sql import RepairError
from rsrepair_sql.engines.templates import aliased, select
from rsrepair_sql.errors import Mistakes
from rsrepair_sql.options import Options
from rsrepair_sql.rules.ruleset import gather_rules
from rsrepair_sql.steps.detecting.findings import detect
from rsrepair_sql.steps.opening.open_job import bind_job, open_workspace, read_job
from rsrepair_sql.tables.places.read_request import ReadRequest


def job_of(workspace, given=None, **options):
    options = Options(**options)
    rules = gather_rules(options, Mistakes(), required=False)
    if given is None:
        return read_job(workspace, rules, Mistakes())
    source = workspace.source.open_beside(given, options)
    table = source.read(ReadRequest())
    workspace.writer.protect(source.place)
    return bind_job(workspace, source, table, rules, Mistakes())


def test_tables_of_every_local_kind_have_their_own_rules_and_can_be_joined(database, tmp_path):
    frame = pd.read_csv(EXAMPLE).head(30)
    frame.head(20).to_parquet(parquet := tmp_path / "some.parquet")
    with open_workspace(EXAMPLE, Options()) as workspace:
        first = job_of(workspace, fds="zip -> city")
        others = [job_of(workspace, given, unique="id") for given in (database, frame, parquet)]
        for other, rows in zip(others, (200, 30, 20), strict=True):
            pairs = select(first.table.rows).select("1")
            pairs = pairs.join(aliased(other.table.rows, "o"), on="CAST(r.c0 AS INT) = o.c0")
            assert workspace.engine.count(pairs) == rows
            assert [(rule.label, rule.check().ok) for rule in detect(other).rules] == [
                ("unique: id", True)
            ]
        assert not detect(first).rules[0].check().ok
        with pytest.raises(dataclasses.FrozenInstanceError):
            first.table = others[0].table


def test_databases_and_tables_of_one_name_stay_apart(tmp_path):
    paths = [tmp_path / folder / "shop.duckdb" for folder in "ab"]
    for path, rows in zip(paths, (3, 5), strict=True):
        path.parent.mkdir()
        with duckdb.connect(path) as con:
            con.execute(f"CREATE TABLE t AS FROM range({rows}); CREATE TABLE u AS FROM t LIMIT 2")
    with open_workspace(paths[0], Options(table="t")) as workspace:
        jobs = [
            job_of(workspace, paths[1], table="t"),
            job_of(workspace, paths[1], query="FROM t WHERE range > 0"),
            job_of(workspace, paths[0], table="u"),
            job_of(workspace),
        ]
        assert [workspace.engine.count(job.table.rows) for job in jobs] == [5, 4, 2, 3]


@pytest.mark.parametrize("destination", ["output", "html"])
def test_no_output_may_replace_a_further_source(tmp_path, destination):
    (other := tmp_path / "other.csv").write_text("a,b\n1,2\n")
    with open_workspace(EXAMPLE, Options(**{destination: other}, overwrite=True)) as workspace:
        job_of(workspace)
        with pytest.raises(RepairError, match="is the source"):
            job_of(workspace, other)


def test_a_small_table_leaves_the_result_and_a_larger_table_all_threads():
    def threads(connection):
        return connection.sql("SELECT current_setting('threads')").fetchall()[0][0]

    usual = threads(duckdb.connect())
    with open_workspace(EXAMPLE, Options()) as workspace:
        job_of(workspace)
        assert threads(workspace.engine.connection) == 1
    assert threads(workspace.engine.connection) == usual
    with open_workspace(EXAMPLE, Options()) as workspace:
        for given in (None, pd.DataFrame({"a": range(50_000)}), EXAMPLE):
            job_of(workspace, given)
        assert threads(workspace.engine.connection) == usual
