"""Several related tables, repaired together."""

import json
import os
import shutil
import subprocess
import sys
import uuid
from itertools import combinations

import duckdb
import pandas as pd
import pyarrow as pa
import pytest
from conftest import ROOT, examples
from hypothesis import given
from hypothesis import strategies as st
from junitparser import JUnitXml

import rsrepair_sql as rs
from rsrepair_sql.tables.places.local_files import folders
from rsrepair_sql.tables.places.local_files.place import LocalFiles

CLINIC = ROOT / "examples" / "clinic"
RULES = CLINIC / "rules.toml"
NAMES = ["people", "visits", "readings"]


def rules_file(folder, **tables):
    lines = ["format = 2"]
    for name, settings in tables.items():
        lines += [f"[tables.{name}]", *(f"{k} = {json.dumps(v)}" for k, v in settings.items())]
    (path := folder / "rules.toml").write_text("\n".join(lines))
    return path


@st.composite
def schemas(draw):
    """Up to three tables of a few rows, with any references among them, cycles too."""
    names, small = "tuv"[: draw(st.integers(1, 3))], st.integers(0, 3)
    row = st.fixed_dictionaries(
        {"id": small, "k": small, "g": st.integers(0, 1), "ok": st.sampled_from([1, 1, 1, 1, 0])}
        | {f"to_{name}": st.one_of(small, small, st.none()) for name in names}
    )
    tables = {name: draw(st.lists(row, min_size=1, max_size=6)) for name in names}
    some = st.lists(st.sampled_from(names), max_size=2, unique=True)
    parents = {name: draw(some) for name in names}
    rules = {
        name: {
            "require": ["ok = 1"],
            "unique": draw(st.sampled_from([[], ["id"], ["k"]])),
            "references": [f"to_{one} -> {one}(id)" for one in parents[name]],
            "referenced_by": [n for n in names if name in parents[n] and draw(small) == 0],
            "shares": draw(st.sampled_from([[], [], ["g:1<=50%"]])),
        }
        for name in names
    }
    return tables, parents, rules


def holds_alone(rows, rules):
    keys = [[row[key] for row in rows] for key in rules["unique"]]
    is_fair = not rules["shares"] or 2 * sum(row["g"] for row in rows) <= len(rows)
    return is_fair and all(row["ok"] for row in rows) and all(len({*k}) == len(k) for k in keys)


def has_parents(rows, parents, kept):
    return all(
        r[f"to_{p}"] in {None, *(one["id"] for one in kept[p])} for r in rows for p in parents
    )


def has_children(name, rows, rules, kept):
    children = rules["referenced_by"]
    return all(any(c[f"to_{name}"] == r["id"] for c in kept[n]) for r in rows for n in children)


def subsets(rows):
    return (list(own) for size in range(len(rows) + 1) for own in combinations(rows, size))


@examples(150)
@given(schema=schemas())
def test_random_schemas_agree_with_the_brute_force(schema, tmp_path_factory):
    tables, parents, rules = schema
    frames = {
        n: pa.table({c: pa.array([r[c] for r in rows], pa.int64()) for c in rows[0]})
        for n, rows in tables.items()
    }
    result = rs.repair(
        frames, rules=rules_file(tmp_path_factory.mktemp("r"), **rules), allow_empty=True
    )
    kept = {
        n: [r for r, stays in zip(tables[n], result.tables[n].mask, strict=True) if stays]
        for n in tables
    }
    for report in result.report.tables:
        name = report.table
        assert holds_alone(kept[name], rules[name])
        assert has_parents(kept[name], parents[name], kept)
        assert has_children(name, kept[name], rules[name], kept)
        assert len(result.removed[name].fetchall()) == len(tables[name]) - len(kept[name])
        # Its best, given its parents' kept rows, and with any children that can then stay.
        others = [n for n in rules[name]["referenced_by"] if n != name]
        best = max(
            len(own)
            for own in subsets(tables[name])
            if holds_alone(own, rules[name])
            and has_parents(own, parents[name], kept | {name: own})
            and has_children(name, own, rules[name], kept | {name: own})
        )
        assert len(kept[name]) <= best <= report.upper_bound
        assert report.optimal == (len(kept[name]) == report.upper_bound)
        is_simple = not any(r["referenced_by"] for r in rules.values()) and not others
        if is_simple and all(p < n for n in tables for p in parents[n]):
            assert report.optimal


def test_the_clinic_from_a_folder_with_each_rows_reason(cli, tmp_path):
    done = cli(
        "repair",
        CLINIC,
        "--rules",
        RULES,
        "-o",
        "clean/",
        "--removed",
        "gone",
        "--explain",
        "--html",
        "r.html",
    )
    assert "The removals from people cost visits" in done.stdout
    assert "The kept rows went to clean/." in done.stdout
    assert rs.check("clean", rules=RULES).ok
    for name in NAMES:
        given, kept, gone = (pd.read_csv(f"{f}/{name}.csv") for f in (CLINIC, "clean", "gone"))
        assert len(given) == len(kept) + len(gone)
        assert list(kept) == list(given)
    visits = pd.read_csv("gone/visits.csv").drop_duplicates("person").set_index("person")
    assert visits._rsrepair_detail[8] == "person = 8: its row in people went"
    assert visits._rsrepair_reason[77] == "references: person -> people(id)"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["clean", "gone", "r.html"]


def test_check_has_a_report_and_a_suite_for_each_table(cli):
    done = cli("check", CLINIC, "--rules", RULES, "--junit", "tests.xml", "--json")
    tables = json.loads(done.stdout)["tables"]
    assert (done.exit_code, [(t["table"], t["ok"]) for t in tables]) == (
        1,
        [(n, False) for n in NAMES],
    )
    assert [(one.name, one.tests) for one in JUnitXml.fromfile("tests.xml")] == list(
        zip(NAMES, [3, 3, 2], strict=True)
    )


def test_a_folder_is_replaced_whole_or_not_at_all(cli, tmp_path, monkeypatch):
    job = ["repair", CLINIC, "--rules", RULES, "-o", "clean"]
    (clean := tmp_path / "clean").mkdir()
    older = {"notes.txt": "mine", "people.csv": "old", "readings.csv": "old"}
    for name, text in older.items():
        (clean / name).write_text(text)
    assert "already exists" in cli(*job).stderr
    assert cli(*job, "--overwrite", "--max-removed", "10%").exit_code == 1
    stage = LocalFiles.stage
    with monkeypatch.context() as patch:
        patch.setattr(LocalFiles, "stage", lambda p, rows: stage(p, rows) - ("readings" in str(p)))
        assert cli(*job, "--overwrite").exit_code == 2
    assert {path.name: path.read_text() for path in clean.iterdir()} == older
    assert cli(*job, "--overwrite").exit_code == 0
    assert {path.stem for path in clean.iterdir()} == {"notes", *NAMES}
    assert (clean / "notes.txt").read_text() == "mine"
    assert rs.check(clean, rules=RULES)
    assert [path.name for path in tmp_path.iterdir()] == ["clean"]
    assert "never overwritten" in cli("repair", "clean", *job[2:], "--overwrite").stderr


KILLED = """
import os, sys, rsrepair_sql as rs
from rsrepair_sql.tables.places.duck_tables.place import DuckTable
from rsrepair_sql.tables.places.local_files.place import LocalFiles

def then_die(step):
    return lambda *arguments: (step(*arguments), os._exit(9))

DuckTable.delete, LocalFiles.publish = then_die(DuckTable.delete), then_die(LocalFiles.publish)
where = {"in_place": True} if sys.argv[1].endswith("duckdb") else {"output": "clean"}
rs.repair(sys.argv[1], rules=sys.argv[2], **where)
"""


@pytest.mark.parametrize("source", [CLINIC, "clinic.duckdb"])
def test_a_kill_after_the_first_table_leaves_all_as_they_were(tmp_path, source):
    with duckdb.connect(tmp_path / "clinic.duckdb") as con:
        load(con.execute)
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    killed = subprocess.run(
        [sys.executable, "-c", KILLED, source, RULES], cwd=tmp_path, env=environment
    )
    assert (killed.returncode, (tmp_path / "clean").exists()) == (9, False)
    with duckdb.connect(tmp_path / "clinic.duckdb") as con:
        assert [len(con.table(name)) for (name,) in con.sql("SHOW TABLES").fetchall()] == [
            40,
            142,
            95,
        ]


def load(run, keys=("", "", ""), action=""):
    people, visits, readings = keys
    run(f"CREATE TABLE people (id INT {people}, born DATE, language TEXT)")
    run(f"CREATE TABLE visits (id INT, person INT {visits} {action}, day DATE)")
    run(f"CREATE TABLE readings (visit INT {readings}, kind TEXT, value INT)")
    for name in NAMES:
        for row in (CLINIC / f"{name}.csv").read_text().splitlines()[1:]:
            if not (visits and ",77," in row and name == "visits"):
                cells = ", ".join(f"'{cell}'" if cell else "NULL" for cell in row.split(","))
                run(f"INSERT INTO {name} VALUES ({cells})")


def test_a_duckdb_file_in_place_to_a_schema_and_to_another_file(cli):
    with duckdb.connect("clinic.duckdb") as con:
        load(con.execute)
    job, wanted = (
        ["repair", "clinic.duckdb", "--rules", RULES],
        rs.repair(CLINIC, rules=RULES).report,
    )
    for flags in (
        ["--output-schema", "clean"],
        ["-o", "new.duckdb", "--removed", "new.duckdb"],
        ["--in-place"],
    ):
        assert cli(*job, *flags).exit_code == 0
    with duckdb.connect("clinic.duckdb") as con:
        con.execute("ATTACH 'new.duckdb'")
        for one in wanted.tables:
            names = [f"{place}{one.table}" for place in ("clean.", "new.", "")]
            names += [f"{name}_removed" for name in names[1:]]
            counts = [len(con.sql(f"FROM {name}")) for name in names]
            assert counts == [one.rows_kept] * 3 + [one.rows_removed] * 2
        con.execute("USE clean")
        assert rs.check(con, rules=RULES)


def test_duckdb_refuses_declared_keys_in_place_and_undoes_all_after_an_error():
    with duckdb.connect() as con:
        load(con.execute, ("PRIMARY KEY", "REFERENCES people (id)", ""))
        with pytest.raises(rs.RepairError, match=r"declared foreign key.*--output-schema"):
            rs.repair(con, rules=RULES, in_place=True)
    with duckdb.connect() as con:
        load(con.execute, ("PRIMARY KEY", "", ""))
        con.execute(
            "CREATE TABLE bills (person INT REFERENCES people (id)); INSERT INTO bills VALUES (8)"
        )
        before = con.sql(
            "SELECT table_name, estimated_size FROM duckdb_tables() ORDER BY 1"
        ).fetchall()
        with pytest.raises(rs.RepairError, match="Nothing was changed"):
            rs.repair(con, rules=RULES, in_place=True)
        assert [
            (name, len(con.table(name))) for (name,) in con.sql("SHOW TABLES").fetchall()
        ] == before


@pytest.mark.parametrize("action", ["", "ON DELETE CASCADE", "ON DELETE RESTRICT"])
def test_postgres_changes_all_tables_under_their_keys(db, action):
    load(db, ("PRIMARY KEY", "REFERENCES people (id)", ""), action)
    report = rs.repair(db.url, rules=RULES, output_schema="Clean").report
    rs.repair(db.url, rules=RULES, in_place=True)
    for one in report.tables:
        assert len(db.rows(one.table)) == len(db.rows(f"clean.{one.table}")) == one.rows_kept
        assert len(db.rows(f"{one.table}_removed")) == one.rows_removed > 0
    assert rs.check(db.url, rules=RULES)


def test_postgres_takes_a_cycle_and_undoes_all_when_a_key_is_not_in_the_rules(db, tmp_path):
    db("CREATE TABLE a (id INT PRIMARY KEY, b INT); CREATE TABLE b (id INT PRIMARY KEY, a INT)")
    db("INSERT INTO a VALUES (1, 1), (2, 2); INSERT INTO b VALUES (1, 1), (2, 2)")
    db("ALTER TABLE a ADD FOREIGN KEY (b) REFERENCES b")
    db("ALTER TABLE b ADD FOREIGN KEY (a) REFERENCES a ON DELETE SET NULL")
    a, before = {"require": ["id > 1"], "references": ["b -> b(id)"]}, db.state()
    with pytest.raises(rs.RepairError, match="nothing was changed"):
        rs.repair(db.url, rules=rules_file(tmp_path, a=a, b={"unique": ["id"]}), in_place=True)
    assert db.state() == before
    rs.repair(
        db.url, rules=rules_file(tmp_path, a=a, b={"references": ["a -> a(id)"]}), in_place=True
    )
    assert db.rows("a") == db.rows("b") == ["(2,2)"]


PEOPLE = pd.DataFrame({"id": [1, 2, 3, 4], "mail": list("aabc"), "age": [30, 30, 10, 40]})
VISITS = pd.DataFrame({"person": [1, 2, 2, 3, 4, 9], "n": range(6)})
CHILD = {"references": ["person -> people(id)"]}


def repaired(folder, people, visits=CHILD):
    rules = rules_file(folder, visits=visits, people=people)
    return rs.repair({"people": PEOPLE, "visits": VISITS}, rules=rules)


@pytest.mark.parametrize("rule", [{"unique": ["mail"]}, {"fds": ["mail -> id"]}])
def test_of_tied_rows_the_one_with_more_children_stays(tmp_path, rule):
    assert repaired(tmp_path, rule).kept["people"].df().id.tolist() == [2, 3, 4]


def test_a_child_of_an_ineligible_parent_is_not_eligible_and_an_orphan_is(tmp_path):
    _, visits = repaired(tmp_path, {"eligible": ["age >= 20"]}).report.tables
    assert [(one.step, one.rows) for one in visits.flow] == [
        ("input", 6),
        ("eligible: person -> people(id)", 5),
        ("references: person -> people(id)", 4),
    ]


def test_a_protected_row_protects_its_parent(tmp_path):
    result = repaired(tmp_path, {"unique": ["mail"]}, CHILD | {"protect": ["n = 0"]})
    assert result.kept["people"].df().id.tolist() == [1, 3, 4]
    with pytest.raises(rs.NoRepairError, match=r"In visits: parent removed.*1 protected row"):
        repaired(tmp_path, {"require": ["id > 1"]}, CHILD | {"protect": ["n = 0"]})


def test_a_parent_that_loses_its_last_child_goes_and_is_not_called_optimal(tmp_path):
    result = repaired(tmp_path, {"referenced_by": ["visits"]}, CHILD | {"unique": ["n > 2"]})
    people, visits = result.report.tables
    assert (people.rows_kept, people.upper_bound, people.optimal) == (2, 4, False)
    assert [(one.rule, one.rows, one.table) for one in people.removed_by][1] == (
        "children removed: visits",
        2,
        "visits",
    )
    assert (visits.rows_kept, visits.optimal) == (2, True)


def test_a_rule_sees_the_parent_that_stays_where_its_key_repeats(tmp_path):
    people = pd.DataFrame({"id": [1, 1], "born": [9, 0], "version": [1, 2]})
    rules = rules_file(
        tmp_path,
        people={"unique": ["id"], "prefer": "version DESC"},
        visits=CHILD | {"require": ["n >= people.born"], "unit": "person"},
    )
    assert rs.repair({"people": people, "visits": VISITS}, rules=rules).tables["visits"].mask[0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--preserve", "language"], "is about one table"),
        (["-o", "one.csv"], "not to one file"),
        (["--in-place"], "DuckDB or PostgreSQL"),
        (["-o", "."], "Choose a new folder"),
        (["--table", "nobody"], "no table 'nobody'"),
        (["--engine", "spark"], "one at a time"),
    ],
)
def test_what_several_tables_cannot_do_is_refused_before_any_work(cli, tmp_path, flags, message):
    shutil.copytree(CLINIC, tmp_path / "raw")
    done = cli("repair", "raw", "--rules", RULES, *flags)
    assert (done.exit_code, message in " ".join(done.stderr.split())) == (2, True), done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["raw"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-o", "clean", "--removed", "clean/gone"], "side by side"),
        (["-o", "clean/kept", "--removed", "clean"], "side by side"),
        (["-o", "clean", "--removed", "clean/gone.duckdb"], "side by side"),
        (["-o", "clean", "--html", "clean/people.csv"], "another name"),
        (["-o", "clean"], "a second version of that table"),
        (["--output-schema", "clean"], "--output-schema needs all tables in one"),
    ],
)
def test_no_output_spoils_a_folder_of_tables(cli, tmp_path, flags, message):
    (clean := tmp_path / "clean").mkdir()
    (clean / "visits.parquet").write_text("older")
    done = cli("repair", CLINIC, "--rules", RULES, "--overwrite", *flags)
    assert (done.exit_code, message in " ".join(done.stderr.split())) == (2, True), done.stderr
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["clean", "visits.parquet"]


def test_a_table_never_replaces_the_removed_rows_of_another(tmp_path):
    rules = rules_file(tmp_path, a={"require": ["id > 1"]}, a_removed={"unique": ["id"]})
    both = dict.fromkeys(["output", "removed"], tmp_path / "out")
    with pytest.raises(rs.RepairError, match=r"both be .*a_removed\.parquet"):
        rs.repair({"a": PEOPLE, "a_removed": PEOPLE}, rules=rules, **both, overwrite=True)


def test_a_swapped_folder_keeps_its_group_and_what_others_write_there(tmp_path, monkeypatch):
    (clean := tmp_path / "clean").mkdir()
    (clean / "notes.txt").write_text("older")
    group = max([*os.getgroups(), 4321 if os.getuid() == 0 else os.getgid()])
    os.chown(clean, -1, group)
    clean.chmod(0o2770)
    swap = folders._swap

    def write_and_swap(one, other):
        if other == clean:
            (clean / "notes.txt").unlink()
            for name in ("notes.txt", "late.txt"):
                (clean / name).write_text("newer")
        return swap(one, other)

    monkeypatch.setattr(folders, "_swap", write_and_swap)
    rs.repair(CLINIC, rules=RULES, output=clean)
    assert [path.read_text() for path in clean.glob("*.txt")] == ["newer"] * 2
    assert {path.stat().st_gid for path in (clean, clean / "people.csv")} == {group}
    assert clean.stat().st_mode & 0o7777 == 0o2770


def test_a_folder_whose_files_take_no_links_is_refused_before_any_work(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    (clean := tmp_path / "clean").mkdir()
    (clean / "notes.txt").write_text("another user's")
    monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(rs.RepairError, match="Choose a new folder"):
        rs.repair(CLINIC, rules=RULES, output=clean, removed=tmp_path / "gone")
    assert list(tmp_path.iterdir()) == [clean]


def test_a_folder_that_fails_last_tells_what_was_written(tmp_path):
    def progress(step):
        if step == "Writing":
            (tmp_path / "gone").write_text("in the way")

    with duckdb.connect() as con:
        load(con.execute)
        with pytest.raises(rs.RepairError, match=r"written before that: .*table readings"):
            rs.repair(con, rules=RULES, in_place=True, removed=tmp_path / "gone", progress=progress)


def test_a_uuid_matches_its_text_in_either_case(tmp_path):
    own, other = (str(uuid.UUID(int=n)) for n in (171, 172))
    texts = pd.DataFrame({"person": [own, own.upper(), other, "none", None]})
    rules = rules_file(tmp_path, people={"unique": ["id"]}, visits=CHILD)
    with duckdb.connect() as con:
        con.execute(f"CREATE TABLE people AS SELECT '{own}'::UUID AS id")
        con.from_df(texts).create("visits")
        assert rs.repair(con, rules=rules).tables["visits"].mask.tolist() == [1, 1, 0, 0, 1]


def check_a_parent_in_another_schema(run, source, folder, own_schema):
    run("CREATE SCHEMA archive")
    for name, rows in {"p": "(1), (2)", "archive.p": "(2), (3)", "c": "(1), (3), (3)"}.items():
        run(f"CREATE TABLE {name} AS SELECT * FROM (VALUES {rows}) AS v(id)")
    for schema, kept in {"archive": 2, own_schema: 0}.items():
        child = {"references": [f"id -> {schema}.p(id)"]}
        rules = rules_file(folder, p={"require": ["id > 1"]}, c=child)
        assert rs.repair(source, rules=rules, allow_empty=True).report.tables[1].rows_kept == kept
        warnings = rs.repair(source, table="p", rules=rules).report.warnings
        assert any("without a parent" in one for one in warnings) == (schema == own_schema)
    assert not rs.check(source, table="p", references="id -> archive.p(id)")


def test_a_parent_in_another_schema_is_not_the_table_of_its_name(tmp_path):
    with duckdb.connect() as con:
        check_a_parent_in_another_schema(con.execute, con, tmp_path, "main")


def test_nor_is_it_on_postgres(db, tmp_path):
    check_a_parent_in_another_schema(db, db.url, tmp_path, "public")


def test_a_table_in_another_schema_is_checked_against_the_parent_there(con, tmp_path):
    con.execute("CREATE SCHEMA clean; CREATE TABLE clean.visits AS SELECT 1 AS person")
    con.execute("CREATE TABLE people AS SELECT 1 AS id")
    rules = rules_file(tmp_path, people={"unique": ["id"]}, visits=CHILD)
    assert rs.check(con, table="clean.visits", rules=rules)
    con.execute("CREATE TABLE clean.people AS SELECT 2 AS id")
    assert not rs.check(con, table="clean.visits", rules=rules)
