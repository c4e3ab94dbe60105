"""Data frames, relations and the caller's connection."""

import gc
import json
from contextlib import closing
from types import SimpleNamespace

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from conftest import EXAMPLE

import rsrepair_sql as rs
from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.options import EngineOptions
from rsrepair_sql.tables.places.in_memory.relations import copied

RULES = {"fds": ["zip -> city"], "preserve": ["language"]}


def state(con):
    catalogs = ("tables", "views", "databases", "variables", "settings")
    first = {
        "tables": "table_name",
        "views": "view_name",
        "databases": "database_name",
        "variables": "name",
        "settings": "name, value",
    }
    return [
        sorted(con.sql(f"SELECT {first[name]} FROM duckdb_{name}()").fetchall(), key=str)
        for name in catalogs
    ]


def test_a_mask_keeps_a_frames_index_and_dtypes():
    frame = (
        pd.read_csv(EXAMPLE, dtype={"language": "category", "age": "Int16"})
        .set_index("id")
        .iloc[::-1]
    )
    frame[7] = [1, "mixed", None, 2.5] * 50
    result = rs.repair(frame, **RULES)
    assert frame[result.mask].dtypes.equals(frame.dtypes)
    assert frame[result.mask].visits.tolist() == result.kept.df().visits.tolist()
    assert result.mask.sum() == 147


@pytest.mark.parametrize(
    "convert",
    [lambda f: f, pl.DataFrame.lazy, pl.DataFrame.to_arrow, lambda f: f.to_arrow().to_reader()],
)
def test_polars_and_arrow_are_sources(convert):
    frame = pl.read_csv(EXAMPLE)
    result = rs.repair(convert(frame), **RULES)
    assert frame.filter(result.mask).rows() == result.kept.fetchall()
    assert result.report.rows_kept == 147


def test_the_connection_is_left_as_it_was(con, tmp_path):
    con.execute("SET preserve_insertion_order = false; CREATE VIEW adults AS FROM patients")
    before = state(con)
    results = [
        rs.repair(source, connection=con, **RULES)
        for source in ("patients", "main.adults", EXAMPLE)
    ]
    results.append(rs.repair(con.table("patients"), **RULES))
    results[0].write(tmp_path / "a.parquet", removed=tmp_path / "b.duckdb")
    for function in (rs.check, rs.cost, rs.conflicts):
        function("patients", connection=con, **RULES)
    with pytest.raises(rs.NoRepairError):
        rs.repair("patients", connection=con, **RULES, protect="true")
    assert state(con) == before
    con.execute("BEGIN; DROP TABLE patients; COMMIT")
    assert [len(result.kept.fetchall()) for result in results] == [147] * 4


def test_work_happens_inside_the_callers_transaction(con):
    con.execute(
        "BEGIN; DELETE FROM patients WHERE id <= 10; INSERT INTO patients VALUES (999, '01105',"
        " 'Typo', 'English', 1, 1)"
    )
    for bad in (
        "zip -> nope",
        "zip -> city + 1",
        "zip -> CAST(city AS INT)",
        "zip -> lower(age, 1, 2)",
    ):
        with pytest.raises(rs.RepairError):
            rs.repair("patients", connection=con, fds=bad)
    result = rs.repair("patients", connection=con, **RULES, in_place=True)
    assert result.report.rows_in == 191
    assert con.sql("FROM patients").fetchall() == result.kept.fetchall()
    assert con.sql("SELECT id FROM patients_removed WHERE city = 'Typo'").fetchall() == [(999,)]
    con.execute("ROLLBACK")
    assert con.sql(
        "SELECT count(*), (SELECT count(*) FROM duckdb_tables()) FROM patients"
    ).fetchall() == [(200, 1)]


def test_a_read_only_connection_works_and_refuses_tables_up_front(database):
    with duckdb.connect(database, read_only=True) as con:
        assert rs.repair("patients", connection=con, **RULES).report.rows_kept == 147
        with pytest.raises(rs.RepairError, match="read-only"):
            rs.repair("patients", connection=con, **RULES, output_table="clean")


def test_a_result_does_not_hold_the_database_file(database):
    result = rs.repair(database, **RULES)
    with duckdb.connect(database) as con:
        con.execute("DELETE FROM patients")
        with pytest.raises(rs.RepairError, match="connection="):
            rs.check(database, **RULES)
    assert len(result.kept.fetchall()) == 147


def test_a_result_can_be_used_in_sql_and_written_to_a_table(con):
    result = rs.repair("patients", connection=con, **RULES)
    result.write(output_table="clean", removed_table="gone")
    assert con.sql("FROM clean").fetchall() == result.kept.fetchall()
    assert len(result.removed.join(con.table("patients"), "id").fetchall()) == 53


@pytest.mark.parametrize("mended", [False, True])
def test_rows_outlive_their_result(mended):
    source = rs.mend(EXAMPLE, fds="id -> city") if mended else EXAMPLE
    rows = rs.repair(source, **RULES).kept.filter("city <> ''")
    del source
    gc.collect()
    assert len(rows.fetchall()) == 147


def test_a_connection_that_reads_no_variables_gets_its_rows(con):
    con.execute("SET python_enable_replacements = false; BEGIN")
    assert len(rs.repair("patients", connection=con, **RULES).kept.fetchall()) == 147
    con.execute("COMMIT")


def test_a_relation_is_repaired_on_its_own_connection_and_disturbs_no_other(con):
    other = duckdb.connect().execute("FROM range(300000)")
    assert other.fetchone() == (0,)
    result = rs.repair(con.table("patients"), **RULES, output_table="clean")
    assert len(result.kept.join(con.table("clean"), "id").fetchall()) == 147
    assert len(other.fetchall()) == 299999


def test_a_relation_works_when_no_variable_holds_its_connection():
    store = SimpleNamespace(con=duckdb.connect())
    patients = store.con.read_csv(str(EXAMPLE))
    kept = rs.repair(patients, **RULES).kept
    assert (len(kept.fetchall()), kept.types) == (147, patients.types)


def test_a_copied_relation_has_its_types_values_and_time_zone(con):
    con.execute("SET TimeZone = 'Asia/Tokyo'")
    given = con.sql("SELECT *, [hugeint] AS nested, '[1,  2]'::JSON AS j FROM test_all_types()")
    with closing(DuckEngine(EngineOptions())) as engine:
        copy = copied(engine, given)
        assert (copy.columns, copy.types) == (given.columns, given.types)
        as_text = "COLUMNS(*)::VARCHAR"
        assert copy.project(as_text).fetchall() == given.project(as_text).fetchall()


@pytest.mark.parametrize("unit", ["us", "ns"])
def test_the_earliest_timestamps_do_not_stop_a_repair(unit):
    times = pa.array([2 - 2**63] * 3, pa.timestamp(unit))
    table = pa.table({"k": [1, 1, 1], "v": [1, 1, 2], "at": times})
    assert rs.repair(table, fds="k -> v").mask.tolist() == [True, True, False]


def test_a_query_that_changes_is_evaluated_once(con):
    query = "SELECT (random() * 20)::INT AS k, (random() * 2)::INT AS v FROM range(5000)"
    for source, options in ((con.sql(query), {}), (None, {"connection": con, "query": query})):
        result = rs.repair(source, fds="k -> v", **options)
        assert len(result.kept.distinct().fetchall()) == 21
        assert len(result.kept.fetchall()) + len(result.removed.fetchall()) == 5000


def test_rows_stay_in_order_across_threads_and_row_groups(con, tmp_path):
    con.execute(
        "COPY (SELECT i, i % 1000 AS k, i % 7 = 0 AS v,"
        f" i % 5 = 0 AS g FROM range(500000) t(i)) TO '{tmp_path}/a.parquet'"
    )
    con.execute(
        f"CREATE TABLE big AS FROM '{tmp_path}/a.parquet'; DELETE FROM big WHERE i % 11 = 0"
    )
    for source in (tmp_path / "a.parquet", "big"):
        result = rs.repair(
            source,
            connection=con,
            fds="k -> v",
            shares="g:true>=30%",
            output=tmp_path / "b.parquet",
            overwrite=True,
        )
        for rows in (result.kept, result.removed, con.read_parquet(str(tmp_path / "b.parquet"))):
            assert (np.diff(rows.fetchnumpy()["i"]) > 0).all()


@pytest.mark.parametrize("rows", [0, 1, 3])
@pytest.mark.parametrize("function", [rs.repair, rs.cost, rs.compare, rs.check, rs.conflicts])
def test_empty_single_and_clean_tables(function, rows):
    table = pa.table(
        {"k": pa.array(range(rows), pa.int64()), "g": pa.array(["F"] * rows, pa.string())}
    )
    result = function(table, fds="k -> g", shares="g:F>=50%", preserve="g")
    found = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert found.get("with_shares", found.get("results", [found])[0]).get("rows_removed", 0) == 0
    assert found.get("ok", True)
    assert result.report.format == 1
    assert str(result) and result.report.to_html()


def test_reports_are_frozen_and_print_safely():
    result = rs.repair(pd.DataFrame({"g": ["<b>\x1b[31m[bold]"]}), preserve="g")
    with pytest.raises(AttributeError):
        result.report.optimal = False
    assert "<b>\\x1b[31m[bold]" in repr(result)
    assert "&lt;b&gt;" in result._repr_html_()


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (EXAMPLE, {"fd": "a"}, "Did you mean 'fds'"),
        (EXAMPLE, {"time_limit": float("nan"), "seed": -1}, "2 mistakes"),
        (EXAMPLE, {"connection": "shop.duckdb"}, "DuckDB connection"),
        (EXAMPLE, {"sheet": "x"}, "--sheet is for excel"),
        (EXAMPLE, {"memory_limit": "lots"}, "2GB"),
        (42, {}, "no source"),
    ],
)
def test_wrong_arguments_are_repair_errors(source, options, message):
    with pytest.raises(rs.RepairError, match=message):
        rs.repair(source, **RULES, **options)


def test_the_callers_sort_order_changes_nothing(con):
    con.execute("DELETE FROM patients WHERE id = 5")
    expected = rs.repair("patients", connection=con, **RULES)
    con.execute("SET default_order = 'desc'")
    result = rs.repair("patients", connection=con, **RULES)
    assert result.report.groups == expected.report.groups
    assert result.removed.fetchall() == expected.removed.fetchall()


def test_pandas_periods_bins_and_a_named_index(tmp_path):
    frame = pd.DataFrame(
        {"k": [1, 2, 3, 4], "year": pd.period_range("2020", periods=4, freq="Y")}
    ).rename_axis("id")
    frame["band"] = pd.cut(frame.k, [0, 1, 2, 4])
    result = rs.repair(frame, preserve="band", output=tmp_path / "a.csv")
    assert result.kept.fetchall()[0] == (1, "2020", "(0, 1]")
    assert "reset_index()" in result.report.warnings[0]


def test_a_check_is_true_only_when_every_rule_holds():
    assert rs.check(EXAMPLE, fds="id -> city")
    assert not rs.check(EXAMPLE, fds="zip -> city")
