"""Rules from dbt's YAML and manifest."""

import importlib.util
import json
import random
import subprocess
import sys
from pathlib import Path

import duckdb
import jinja2
import pandas as pd
import pytest
import yaml
from junitparser import JUnitXml

import rsrepair_sql as rs
from rsrepair_sql import limits

ROWS = pd.DataFrame(
    {
        "id": [1, 2, 3, 4, 5],
        "a": pd.array([1, 1, None, None, 9], "Int64"),
        "b": pd.array([2, 1, 5, 5, None], "Int64"),
        "s": ["x", "y", " ", None, "xy"],
    }
)
EXPECT = "dbt_expectations.expect_"


def write(path, **sections):
    Path(path).write_text(yaml.safe_dump({"version": 2, **sections}))
    return path


def with_tests(folder, *tests):
    return write(folder / "schema.yml", models=[{"name": "t", "data_tests": list(tests)}])


def on(column, **arguments):
    return {"column_name": column, **arguments}


@pytest.mark.parametrize(
    ("kind", "arguments", "failing"),
    [
        ("not_null", on("a"), [3, 4]),
        ("not_null", on("a", where="s IS NOT NULL"), [3]),
        ("unique", on("a"), [1, 2]),
        ("unique", on("a", where="b > 1"), []),
        ("unique", on("id % 4"), [1, 5]),
        ("accepted_values", on("s", values=["x", "y"]), [3, 5]),
        ("accepted_values", on("a", values=[1], quote=False), [5]),
        ("dbt_utils.not_accepted_values", on("a", values=[1]), [1, 2]),
        ("dbt_utils.accepted_range", on("b", min_value=1, inclusive=False), [2]),
        ("dbt_utils.accepted_range", on("a", max_value="b - 1"), [2]),
        ("dbt_utils.expression_is_true", {"expression": "a < b -- a comment"}, [2]),
        ("dbt_utils.expression_is_true", on("b", expression="> 1"), [2]),
        ("dbt_utils.not_empty_string", on("s"), [3]),
        ("dbt_utils.not_empty_string", on("s", trim_whitespace=False), []),
        ("dbt_utils.unique_combination_of_columns", {"combination_of_columns": ["a", "b"]}, [3, 4]),
        (EXPECT + "compound_columns_to_be_unique", {"column_list": ["a", "b"]}, [3, 4]),
        (EXPECT + "compound_columns_to_be_unique", {"column_list": ["a"]}, [1, 2]),
        (
            EXPECT + "compound_columns_to_be_unique",
            {"column_list": ["a", "b"], "ignore_row_if": "any_value_is_missing"},
            [],
        ),
        (EXPECT + "column_values_to_be_null", on("a", row_condition="b = 1"), [2]),
        (EXPECT + "column_values_to_be_between", on("b", max_value=5, strictly=True), [3, 4]),
        (EXPECT + "column_values_to_not_be_in_set", on("s", value_set=["x"]), [1]),
        (EXPECT + "column_value_lengths_to_equal", on("s", value=1), [5]),
        (EXPECT + "column_values_to_match_regex", on("s", regex=r"^\w"), [3]),
        (EXPECT + "column_values_to_not_match_like_pattern", on("s", like_pattern="x%"), [1, 5]),
        (
            EXPECT + "column_values_to_match_regex_list",
            on("s", regex_list=["x", "y"], match_on="all"),
            [1, 2, 3],
        ),
        (
            EXPECT + "column_pair_values_A_to_be_greater_than_B",
            {"column_A": "b", "column_B": "a"},
            [2],
        ),
        (
            EXPECT + "select_column_values_to_be_unique_within_record",
            {"column_list": ["a", "b"]},
            [2, 3, 4, 5],
        ),
        (
            EXPECT + "select_column_values_to_be_unique_within_record",
            {"column_list": ["a", "b"], "ignore_row_if": "any_value_is_missing"},
            [2],
        ),
        (EXPECT + "column_values_to_be_in_set", on("s", value_set=["x", "y"]), [3, 4, 5]),
    ],
)
def test_each_test_fails_the_rows_that_it_fails_in_dbt(tmp_path, con, kind, arguments, failing):
    con.from_df(ROWS).create("t")
    config = {"where": arguments["where"]} if "where" in arguments else {}
    own = {name: value for name, value in arguments.items() if name != "where"}
    for settings in (arguments, {"arguments": arguments}, {"arguments": own, "config": config}):
        rules = with_tests(tmp_path, {kind: settings})
        query = rs.check_sql("t", connection=con, rules=rules)
        assert sorted(row[0] for row in con.sql(query).fetchall()) == failing
        report = rs.check(ROWS, rules=rules)
        assert (report.row_rules[0].rows, report.unused) == (len(failing), ())


def test_each_test_that_is_not_used_is_listed_with_its_cause(tmp_path):
    causes = {
        "is no test of one row": {"dbt_utils.recency": {"field": "a"}},
        "Jinja": {"accepted_values": on("s", values="{{ var('kinds') }}")},
        "disabled": {"not_null": on("a", config={"enabled": False})},
        "no column 'gone'": {"not_null": on("gone")},
        "subquery": {"not_null": on("a", where="id IN (SELECT 1)")},
        "read_text": {"dbt_utils.expression_is_true": {"expression": "read_text('x') = s"}},
        "argument group_by": {"unique": on("s", group_by=["a"])},
        "parent teams": {"relationships": on("a", to="ref('teams')", field="id")},
        "no condition": {"dbt_utils.expression_is_true": {"expression": "a + 1"}},
        "project's own": {"accepted_range": on("a", max_value=1)},
        "tests of mine": {"mine.not_null": on("b")},
    }
    rules = with_tests(tmp_path, {"not_null": on("s")}, *causes.values())
    report = rs.repair(ROWS, rules=rules).report
    assert report.rows_removed == 1
    for cause, unused in zip(causes, report.to_dict()["unused"], strict=True):
        assert cause in unused["why"]
    assert "not_null_t_gone" in str(report)
    with pytest.raises(rs.RepairError, match="None of the table's rules can be used"):
        rs.check(ROWS, rules=with_tests(tmp_path, *causes.values()))


def test_a_test_that_only_warns_is_counted_and_removes_nothing(tmp_path):
    rules = with_tests(
        tmp_path,
        {"not_null": on("a", severity="WARN")},
        {"unique": on("b", config={"error_if": ">10"})},
    )
    report = rs.repair(ROWS, rules=rules).report
    assert (report.rows_removed, [one.rows for one in report.unused]) == (0, [2, 2])
    assert "not_null_t_a fails for 2 rows, and removes none" in report.warnings[0]
    assert rs.check(ROWS, rules=rules)


def test_a_test_keeps_its_name_in_reasons_flows_and_junit(tmp_path):
    rules = with_tests(
        tmp_path,
        {"not_null": on("a", name="a_is_known")},
        {"unique": on("a", where="b > 0")},
        {"unique": on("a", where="b > 1")},
        "dbt_utils.recency",
    )
    result = rs.repair(ROWS, rules=rules)
    assert set(result.removed.df()["_rsrepair_reason"]) == {"a_is_known", "unique_t_a"}
    assert "a_is_known" in json.dumps(result.report.to_dict()["flow"])
    rs.check(ROWS, rules=rules, junit=tmp_path / "junit.xml")
    (suite,) = JUnitXml.fromfile(str(tmp_path / "junit.xml"))
    assert [(case.name, case.is_skipped) for case in suite] == [
        ("a_is_known", False),
        ("unique_t_a", False),
        ("unique_t_a (2)", False),
        ("dbt_utils_recency_t_", True),
    ]


def test_the_source_decides_which_tables_the_rules_are_for(cli):
    for folder in ("data", "models/deep"):
        Path(folder).mkdir(parents=True)
    Path("data/people.csv").write_text("id,age\n1,30\n2,\n")
    Path("data/visits.csv").write_text("person\n1\n2\n3\n")
    link = {"relationships": {"to": "source('raw', 'people')", "field": "id"}}
    people = {"name": "people", "columns": [{"name": "age", "tests": ["not_null"]}]}
    write("models/deep/raw.yml", sources=[{"name": "raw", "tables": [people]}])
    write(
        "models/seeds.yaml",
        seeds=[
            {"name": n, "columns": [{"name": "person", "tests": [link]}]}
            for n in ("visits", "bills")
        ],
    )
    both = rs.repair("data", rules="models").report
    assert {one.table: one.rows_kept for one in both.tables} == {"people": 1, "visits": 1}
    assert [(one.table, one.why) for one in both.unused] == [
        ("bills", "The source lacks its table.")
    ]
    assert rs.repair("data/visits.csv", rules="models").report.rows_kept == 2
    assert "1 row of visits without" in str(
        rs.repair("data", table="people", rules="models").report
    )
    query = cli("check", "{{ ref('visits') }}", "--rules", "models", "--sql").stdout
    assert "FROM {{ ref('visits') }}" in query
    assert "FROM {{ source('raw', 'people') }}" in query
    with pytest.raises(rs.RepairError, match="no table 'nurses'"):
        rs.check("data", table="nurses", rules="models")


def test_a_table_of_another_schema_is_not_taken_for_a_source(tmp_path, con):
    con.execute("CREATE SCHEMA prod; CREATE TABLE prod.t AS SELECT NULL::INT AS a")
    tables = [{"name": "t", "tests": [{"not_null": on("a")}]}]
    rules = write(tmp_path / "s.yml", sources=[{"name": "dev", "tables": tables}])
    with pytest.raises(rs.RepairError, match="none of the tables"):
        rs.repair(con, rules=rules, in_place=True)


def test_on_postgres_a_missing_value_matches_no_regex(tmp_path):
    for word, kept in (("", [1, 5]), ("not_", [2, 3, 4])):
        test = {f"{EXPECT}column_values_to_{word}match_regex": on("s", regex="x")}
        result = rs.repair(ROWS, rules=with_tests(tmp_path, test), dialect="postgres")
        assert list(result.kept.df()["id"]) == kept


def required(name, column, **more):
    return {"name": name, "tests": [{"not_null": on(column)}], **more}


def used(report):
    return {(t.table, rule.rule) for t in report.tables or [report] for rule in t.row_rules}


def test_a_source_and_the_model_of_its_name_keep_their_own_tests(tmp_path, con):
    con.execute("CREATE SCHEMA raw; CREATE TABLE raw.t AS SELECT 1 AS a, NULL::INT AS b")
    sources = [{"name": "raw", "tables": [required("t", "a")]}]
    rules = write(tmp_path / "s.yml", models=[required("t", "b")], sources=sources)
    assert used(rs.check(con, rules=rules)) == {("raw.t", "source_not_null_raw_t_a")}
    assert rs.check(con, rules=rules, table="t")
    con.execute("CREATE TABLE main.t AS SELECT NULL::INT AS a, 1 AS b")
    for table in (None, "t", "raw.t", "{{ source('raw', 't') }}", "{{ ref('t') }}"):
        assert rs.check(con, rules=rules, table=table)
    with pytest.raises(rs.RepairError, match=r"about raw\.t, and not main\.t"):
        rs.check(con, rules=write(rules, sources=sources), table="t")


def test_a_source_whose_schema_is_jinja_is_not_the_model_of_its_name(tmp_path):
    sources = [{"name": "raw", "schema": "{{ var('s') }}", "tables": [required("t", "a")]}]
    rules = write(tmp_path / "s.yml", models=[required("t", "id")], sources=sources)
    assert rs.check(ROWS, rules=rules, table="t")
    assert not rs.check(ROWS, rules=rules, table="{{ source('raw', 't') }}")


def test_junit_lists_the_tests_of_absent_and_disabled_tables(tmp_path):
    off = required("off", "a", config={"enabled": False})
    rules = write(tmp_path / "s.yml", models=[required("t", "id"), required("gone", "a"), off])
    assert rs.check({"t": ROWS, "off": ROWS}, rules=rules, junit=tmp_path / "junit.xml")
    cases = [case for suite in JUnitXml.fromfile(str(tmp_path / "junit.xml")) for case in suite]
    assert [case.name for case in cases if case.is_skipped] == ["not_null_off_a", "not_null_gone_a"]


def table_node(kind="model", **more):
    return {"resource_type": kind, "name": "t", "schema": "main", "database": "db", **more}


def not_null_node(name, table, column, macro="dbt"):
    return {
        "resource_type": "test",
        "name": name,
        "test_metadata": {"name": "not_null", "kwargs": on(column)},
        "depends_on": {"nodes": [table], "macros": [f"macro.{macro}.test_not_null"]},
    }


def manifest(folder, nodes, disabled=()):
    whole = {"metadata": {}, "nodes": nodes, "disabled": {"all": list(disabled)}}
    (folder / "manifest.json").write_text(json.dumps(whole))
    return folder / "manifest.json"


def test_namesakes_in_two_databases_are_two_tables(tmp_path, con):
    con.from_df(ROWS).create("t")
    far = table_node("source", source_name="far", database="lake")
    rules = manifest(tmp_path, {"m": table_node(), "s": far, "x": not_null_node("x", "s", "a")})
    assert rs.check(con, rules=rules, table="t", unique="id")
    with pytest.raises(rs.RepairError, match=r"could be .*ref\('t'\).*source\('far', 't'\)"):
        rs.check(con, rules=rules)


def test_a_manifest_and_a_definition_of_one_table_add_up(tmp_path):
    rules = manifest(tmp_path, {"m": table_node(), "x": not_null_node("x", "m", "a")})
    (tmp_path / "t.sql").write_text("CREATE TABLE main.t (b INT NOT NULL)")
    assert len(used(rs.check({"t": ROWS}, rules=[rules, tmp_path / "t.sql"]))) == 2


def test_a_plain_ref_means_the_latest_version(tmp_path):
    nodes = {f"v{n}": table_node(alias=f"t_v{n}", version=n, latest_version=2) for n in (1, 2)}
    nodes |= {"x": not_null_node("x", "v1", "a"), "y": not_null_node("y", "v2", "id")}
    assert rs.check(ROWS, rules=manifest(tmp_path, nodes), table="{{ ref('t') }}")


def test_no_test_of_a_manifest_is_lost_or_taken_for_another(tmp_path):
    query = {"resource_type": "test", "name": "lonely"}
    nodes = {"m": table_node(), "x": not_null_node("x", "m", "id"), "q": query}
    nodes["own"] = not_null_node("own", "m", "a", macro="shop")
    disabled = [
        query | {"name": "off", "refs": [{"name": "t"}]},
        not_null_node("orphan", "model.off", "a") | {"config": {"enabled": False}},
    ]
    report = rs.check({"t": ROWS}, rules=manifest(tmp_path, nodes, disabled))
    assert report
    assert [one.name for one in report.unused] == ["own", "off", "lonely", "orphan"]


def test_a_query_for_dbt_keeps_a_users_braces_from_jinja():
    query = rs.check_sql("{{ ref('t') }}", require="s <> '{{ 1 + 1 }}{% x'")
    rendered = jinja2.Template(query).render(ref=str)
    assert rendered == rs.check_sql("t", require="s <> '{{ 1 + 1 }}{% x'")


BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.yml", BOMB, "aliases written out"),
        ("s.yml", "a: &a [*a]", "aliases written out"),
        ("s.yml", "[" * 200, "100 levels"),
        ("s.yml", "models:\n - a: [", "line 3 is no YAML"),
        ("s.yml", "a: !!python/object/apply:os.getcwd []", "is no YAML"),
        ("s.yml", "models: 3", "no models, seeds or sources"),
        ("manifest.json", '{"results": []}', "no manifest of dbt"),
        ("manifest.json", "[" * 100_000, "no manifest of dbt"),
    ],
    ids=range(8),
)
def test_a_bad_file_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(rs.RepairError, match=message):
        rs.check(ROWS, rules=tmp_path / name)


def test_a_manifest_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "manifest.json").open("wb") as file:
        file.truncate(limits.MANIFEST_BYTES + 1)
    with pytest.raises(rs.RepairError, match="over the limit"):
        rs.check(ROWS, rules=tmp_path / "manifest.json")


PROJECT = """
sources:
  - name: raw
    tables:
      - name: teams
        identifier: team_list
        columns: [{name: id, data_tests: [unique, not_null]}]
  - name: app
    schema: main
    tables:
      - name: people
        columns:
          - name: id
            data_tests: [not_null, {unique: {config: {where: "kind <> 'b'"}}}]
          - name: kind
            data_tests:
              - accepted_values: {arguments: {values: [a, b, "it''s"]}}
              - not_null: {config: {severity: warn}}
          - name: team
            data_tests:
              - relationships: {arguments: {to: "source('raw', 'teams')", field: id}}
              - relationships:
                  arguments: {to: "ref('codes')", field: code}
                  config: {where: "kind = 'a'"}
seeds:
  - name: codes
    config: {alias: code_list}
    columns: [{name: code, data_tests: [unique]}]
"""


@pytest.mark.slow
def test_real_dbt_fails_before_the_repair_and_passes_after_it(cli):
    if not importlib.util.find_spec("dbt"):
        pytest.skip("needs dbt-duckdb")
    for folder in ("models", "seeds", "tests"):
        Path(folder).mkdir()
    flags = {"send_anonymous_usage_stats": False}
    Path("dbt_project.yml").write_text(
        yaml.safe_dump({"name": "p", "profile": "p", "flags": flags})
    )
    outputs = {"d": {"type": "duckdb", "path": "db.duckdb"}}
    Path("profiles.yml").write_text(yaml.safe_dump({"p": {"target": "d", "outputs": outputs}}))
    Path("models/schema.yml").write_text(PROJECT)
    Path("seeds/codes.csv").write_text("code\n1\n2\n2\n3\n")
    ours = rs.check_sql("{{ source('app', 'people') }}", rules="models/schema.yml")
    Path("tests/ours.sql").write_text(ours)
    pick = random.Random(1).choice
    rows = [
        (pick([None, *range(90)]), pick(["a", "b", "c", "it's", None]), pick([None, *range(7)]))
        for _ in range(200)
    ]
    with duckdb.connect("db.duckdb") as con:
        con.execute("CREATE SCHEMA raw; CREATE TABLE people (id INT, kind TEXT, team INT)")
        con.execute("CREATE TABLE raw.team_list AS SELECT unnest([1, 2, 2, 3, 4, NULL]) AS id")
        con.executemany("INSERT INTO people VALUES (?, ?, ?)", rows)

    def dbt(command):
        subprocess.run(
            [sys.executable, "-m", "dbt.cli.main", command], capture_output=True, check=False
        )
        results = json.loads(Path("target/run_results.json").read_text())["results"]
        return {one["unique_id"].split(".")[2]: one["status"] for one in results}

    dbt("seed")
    before = dbt("test")
    assert sorted(before.values()) == ["fail"] * 9 + ["warn"]
    for rules in ("target/manifest.json", "models/schema.yml"):
        report = rs.check("db.duckdb", rules=rules)
        broken = {rule.rule for one in report.tables for rule in one.row_rules if not rule.ok}
        assert broken == {name for name in before if before[name] == "fail"} - {"ours"}
    assert (
        cli("repair", "db.duckdb", "--rules", "target/manifest.json", "--in-place").exit_code == 0
    )
    assert sorted(dbt("test").values()) == ["pass"] * 9 + ["warn"]
    with duckdb.connect("db.duckdb") as con:
        assert len(con.sql("FROM people")) > 50
