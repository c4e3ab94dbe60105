"""--references on one table, whose parent is only read."""

import json

import duckdb
import pandas as pd
import pytest
from conftest import ROOT

import rsrepair_sql as rs

CLINIC = ROOT / "examples" / "clinic"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "teams.csv").write_text("year,id,born\n2020,A,1990\n2021,B,2030\n")
    (tmp_path / "pay.csv").write_text("year,team,n\n2020,A,1\n2020,B,2\n,B,3\n2021,B,4\n2022,,5\n")
    return tmp_path


@pytest.mark.parametrize("parent", ["teams", "teams.csv"])
def test_every_command_takes_a_key_of_several_columns_and_exempts_a_missing_part(
    cli, folder, parent
):
    job = ["pay.csv", "--references", rule := f"year, team -> {parent}(year, id)"]
    assert (
        cli("repair", *job, "-o", "kept.csv", "--removed", "gone.csv", "--explain").exit_code == 0
    )
    assert pd.read_csv("kept.csv").n.tolist() == [1, 3, 4, 5]
    assert pd.read_csv("gone.csv").iloc[0, 3:].tolist() == [
        f"references: {rule}",
        2,
        f"year, team = 2020, B: {parent} has no such row",
    ]
    checked = cli("check", *job, "--json", "--junit", "tests.xml")
    assert (checked.exit_code, json.loads(checked.stdout)["row_rules"][0]["rows"]) == (1, 1)
    assert json.loads(cli("conflicts", *job, "--json").stdout)["total"] == 1
    assert json.loads(cli("cost", *job, "--preserve", "n > 9", "--json").stdout)["exact"]
    assert [row[2] for row in duckdb.sql(cli("check", *job, "--sql").stdout).fetchall()] == ["2"]
    assert cli("repair", *job, "-o", "teams.csv", "--overwrite").exit_code == 2


@pytest.mark.parametrize(
    ("texts", "typed", "matches"),
    [
        (["1", "2.0", " 3", "4", "x"], [1, 2, 3], [1, 1, 1, 0, 0]),
        (["007", "010", "011"], [7, 10], [1, 1, 0]),
        (["1.50", "2", "2.1"], [1.5, 2.0], [1, 1, 0]),
        (["9007199254740993", "9007199254740992"], [9007199254740993], [1, 0]),
        (["25/03/2024", "26/03/2024"], [pd.Timestamp("2024-03-25")], [1, 0]),
        (["TRUE", "false"], [True], [1, 0]),
    ],
)
def test_text_and_typed_keys_match_by_their_meaning_both_ways(folder, texts, typed, matches):
    pd.DataFrame({"k": texts}).to_csv("texts.csv", index=False)
    pd.DataFrame({"k": typed}).to_parquet("typed.parquet")
    rule = {"references": "k -> typed.parquet"}
    assert rs.repair("texts.csv", **rule).mask.tolist() == matches
    assert (
        len(
            duckdb.sql(
                rs.check_sql("texts.csv", **rule | {"references": "k -> texts.csv"})
            ).fetchall()
        )
        == 0
    )
    assert rs.repair("typed.parquet", references="k -> texts.csv").mask.all()


@pytest.mark.parametrize(("ours", "flag"), [("7.0", "references"), ("ab ", "normalize")])
def test_texts_that_nearly_match_get_advice_that_works(folder, ours, flag):
    pd.DataFrame({"k": ["7", "AB"]}).to_csv("parent.csv", index=False)
    child = pd.DataFrame({"k": [ours, "7"]})
    report = rs.repair(child, references="k -> parent.csv").report
    assert report.rows_kept == 1
    advised = report.warnings[0].partition(f"--{flag} ")[2].strip('".')
    assert rs.repair(child, **{"references": "k -> parent.csv", flag: advised}).mask.all()


def test_a_rule_and_a_share_may_name_a_parents_column_which_is_not_written(folder):
    rules = {"references": "team -> teams(id)", "require": "year >= teams.born"}
    result = rs.repair("pay.csv", **rules, not_null="*", by="teams.born", output="kept.csv")
    assert (folder / "kept.csv").read_text() == "year,team,n\n2020,A,1\n"
    assert [group.value for group in result.report.flow[0].groups] == ["1990", "2030", None]
    assert list(result.removed.df().n) == ["2", "3", "4", "5"]
    weighted = rs.repair(
        "pay.csv",
        references=rules["references"],
        require="n <> 2",
        preserve="teams.born",
        reweight="w",
    )
    assert weighted.kept.df().w.tolist() == [1, 1.5, 1.5, 1]
    (folder / "teams.csv").write_text("id,born\nA,1\nA,2\n")
    with pytest.raises(
        rs.RepairError, match=r"several rows with id = A, and they differ in teams.born"
    ):
        rs.repair("pay.csv", **rules)
    for function in (rs.mend, rs.check_sql):
        with pytest.raises(rs.RepairError, match="names a parent's column"):
            function("pay.csv", **rules)


@pytest.mark.parametrize("parent", ["staff", "staff.csv"])
def test_a_table_that_refers_to_itself_loses_whole_chains(folder, parent):
    bosses = [None, *range(2999)]
    staff = pd.DataFrame({"id": range(3000), "boss": pd.array(bosses, "Int64")})
    staff.to_csv("staff.csv", index=False)
    report = rs.repair("staff.csv", references=f"boss -> {parent}(id)", require="id <> 10").report
    assert (report.rows_kept, report.optimal) == (10, True)
    assert [one.rows for one in report.removed_by] == [1, 0, 2989]


def test_mend_makes_no_edit_that_would_lose_a_parent(folder):
    pd.DataFrame({"city": ["Leds"]}).to_csv("cities.csv", index=False)
    table = pd.DataFrame({"zip": 1, "city": ["Leeds"] * 5 + ["Leds"]})
    assert rs.mend(table, fds="zip -> city").report.edits == 1
    assert rs.mend(table, fds="zip -> city", references="city -> cities.csv").report.edits == 0


def test_one_table_of_several_reads_the_others_and_warns_of_new_orphans():
    rules = CLINIC / "rules.toml"
    for source, table in ((CLINIC, "people"), (CLINIC / "people.csv", None)):
        report = rs.repair(source, table=table, rules=rules).report
        assert {one.rule: one.rows for one in report.removed_by}["referenced by: visits"] == 1
        assert any(
            "of visits without a parent under person -> people(id)" in w for w in report.warnings
        )
    assert rs.check(CLINIC / "visits.csv", rules=rules).row_rules[1].rows == 1
    with pytest.raises(rs.RepairError, match="Choose one with --table"):
        rs.mend(CLINIC, rules=rules)


def test_a_query_for_a_warehouse_takes_the_rules_word(db):
    db("CREATE TABLE zips AS SELECT DISTINCT zip AS code FROM patients WHERE zip <> '01102'")
    rule = {"references": "zip -> zips(code)"}
    found = db(rs.check_sql("patients", **rule, dialect="postgres"))
    assert len(found) == rs.check(db.url, table="patients", **rule).row_rules[0].rows > 0
    rs.repair(db.url, table="patients", **rule, in_place=True)
    assert db("SELECT count(*) FROM patients_removed") == [(len(found),)]
    assert rs.check(db.url, table="patients", **rule)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("team", "cannot be read"),
        ("team -> teams(year, id)", "as many columns"),
        ("team -> team(id)", "no table 'team'. Did you mean 'teams'"),
        ("team -> teams(idd)", "In teams: There is no column 'idd'"),
        ("teem -> teams(id)", "no column 'teem'"),
        ("team -> none.csv(id)", "Cannot read the parent none.csv"),
    ],
)
def test_a_bad_reference_is_refused_with_its_cause(folder, rule, message):
    with pytest.raises(rs.RepairError, match=message):
        rs.check("pay.csv", references=rule)


def test_a_query_reads_the_parents_key_as_it_reads_the_childs(db, folder):
    db("CREATE TABLE teams AS SELECT 2020 AS year, 'A' AS id")
    db("CREATE TABLE pay AS SELECT * FROM (VALUES (2020, 'A'), (2021, 'a')) AS v(year, team)")
    by_name = {"references": "team -> teams(id)", "normalize": "team"}
    for source in ("pay", "pay.csv"):
        assert db(rs.check_sql(source, **by_name, dialect="postgres")) == []
    query = rs.check_sql("pay.csv", references="year -> teams(year)", dialect="postgres")
    assert [row[0] for row in db(query)] == [2021]
