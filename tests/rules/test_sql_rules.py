"""Rules from CREATE TABLE, and from a database's catalog. What they keep must load."""

import random

import duckdb
import pandas as pd
import pytest

import rsrepair_sql as rs

SCHEMA = """
CREATE SCHEMA clean;
CREATE TABLE clean.teams (year INT, code TEXT, name TEXT UNIQUE, PRIMARY KEY (year, code));
CREATE TABLE clean.people (
    id INT CONSTRAINT people_key PRIMARY KEY,
    "Full name" VARCHAR(20) NOT NULL,
    kind VARCHAR(5) CONSTRAINT known_kind CHECK (kind IN ('a', 'b;', 'c')),
    pay NUMERIC(9, 4) CHECK (pay BETWEEN -5 AND 0.0005 OR pay > 100),
    year INT,
    team TEXT,
    CHECK (kind NOT IN ('c', 'd') OR "Full name" LIKE 'A%'),
    FOREIGN KEY (year, team) REFERENCES clean.teams
);
CREATE UNIQUE INDEX one_name ON clean.people (lower("Full name"));
"""
FOR_POSTGRES = """
ALTER TABLE ONLY clean.people ADD CHECK (team ~ '^[xy]');
CREATE UNIQUE INDEX one_c ON clean.people (year, team) NULLS NOT DISTINCT WHERE kind = 'c';
ALTER TABLE clean.people ADD CONSTRAINT whole FOREIGN KEY (year, team)
    REFERENCES clean.teams (year, code) MATCH FULL;
"""
STAGING = """
CREATE TABLE teams (year INT, code TEXT, name TEXT);
CREATE TABLE people
    (id INT, "Full name" VARCHAR(20), kind VARCHAR(5), pay NUMERIC(9, 4), year INT, team TEXT);
"""


def fill(run, seed):
    """Random rows in the staging tables."""
    pick = random.Random(seed).choice
    run(STAGING)
    years, codes = [1, 2, 1, 2, "NULL"], ["'x'", "'y'", "'z'", "'x'", "NULL"]
    names = ["NULL", *(f"'{letter}{n}'" for letter in "Aab" for n in range(40))]
    kinds, pays = ["'a'", "'b;'", "'c'", "'d'", "NULL"], [-6, -5, 0.0005, 0.0006, 101, "NULL"]
    tables = {
        "teams": (12, years, codes, names),
        "people": (300, ["NULL", *range(200)], names, kinds, pays, years, codes),
    }
    for table, (count, *columns) in tables.items():
        rows = (", ".join(str(pick(values)) for values in columns) for _ in range(count))
        run(f"INSERT INTO {table} VALUES ({'), ('.join(rows)})")


def loads_and_nothing_else_does(run, source, error, rules):
    """The kept rows load, and then the database refuses each removed one."""
    report = rs.repair(source, output_schema="kept", **rules).report
    assert report.unused == ()
    assert all(one.rows_kept and one.rows_removed for one in report.tables)
    for table in ("teams", "people"):
        run(f"INSERT INTO clean.{table} SELECT * FROM kept.{table}")
    run(
        "CREATE TABLE gone AS SELECT row_number() OVER () AS n, * FROM (SELECT * FROM people"
        " EXCEPT SELECT * FROM kept.people) AS r"
    )
    for number in range(1, 100):
        with pytest.raises(error, match=r"(?i)constraint"):
            run(
                'INSERT INTO clean.people SELECT id, "Full name", kind, pay, year, team'
                f" FROM gone WHERE n = {number}"
            )
    return report


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("way", ["like", "rules"])
def test_what_is_kept_loads_on_duckdb(tmp_path, con, way, seed):
    con.execute(SCHEMA)
    fill(con.execute, seed)
    (tmp_path / "schema.sql").write_text(SCHEMA.replace("clean.", ""))
    rules = {"like": "clean"} if way == "like" else {"rules": tmp_path / "schema.sql"}
    loads_and_nothing_else_does(con.execute, con, duckdb.ConstraintException, rules)


@pytest.mark.parametrize("way", ["like", "rules"])
def test_what_is_kept_loads_on_postgres(tmp_path, db, way):
    db(SCHEMA + FOR_POSTGRES)
    fill(db, 3)
    (tmp_path / "schema.sql").write_text((SCHEMA + FOR_POSTGRES).replace("clean.", "public."))
    rules = (
        {"like": "clean"}
        if way == "like"
        else {"rules": tmp_path / "schema.sql", "dialect": "postgres"}
    )
    report = loads_and_nothing_else_does(db, db.url, Exception, rules)
    assert {"known_kind", "people_key"} <= {one.rule for one in report.tables[1].removed_by}


def test_like_gives_one_table_the_constraints_of_another(cli):
    with duckdb.connect("db.duckdb") as con:
        con.execute("CREATE TABLE teams (id INT PRIMARY KEY); INSERT INTO teams VALUES (1)")
        con.execute(
            "CREATE TABLE people (id INT UNIQUE, boss INT REFERENCES people (id), team INT"
            " REFERENCES teams (id))"
        )
        con.execute(
            "CREATE TABLE new AS FROM (VALUES (1, NULL, 1), (2, 1, 2), (3, 2, 1), (4, 1, 1)) t(id,"
            " boss, team)"
        )
    assert (
        cli("repair", "db.duckdb", "--table", "new", "--like", "people", "--in-place").exit_code
        == 0
    )
    with duckdb.connect("db.duckdb") as con:
        assert con.sql("SELECT id FROM new ORDER BY id").fetchall() == [(1,), (4,)]
    for source, like, message in [
        ("db.duckdb", "peple", "Did you mean 'people'"),
        ("db.duckdb", "new", "has no constraints"),
        (pd.DataFrame({"id": [1]}), "people", "no DuckDB file"),
    ]:
        with pytest.raises(rs.RepairError, match=message):
            rs.check(source, like=like)


def checked(folder, script, dialect="postgres"):
    (folder / "s.sql").write_text(script)
    return rs.check(pd.DataFrame({"a": [1], "b": [2]}), rules=folder / "s.sql", dialect=dialect)


@pytest.mark.parametrize(
    ("dialect", "script", "labels"),
    [
        (
            "mysql",
            "CREATE TABLE `t` (`a` INT, UNIQUE KEY k (a, b), KEY z (a)) ENGINE=InnoDB",
            ["k"],
        ),
        (
            "tsql",
            "CREATE TABLE [t] ([a] INT, CONSTRAINT p PRIMARY KEY CLUSTERED ([a] ASC))\nGO",
            ["p (not null: a)", "p"],
        ),
        (
            "postgres",
            "\\restrict x\nSET a = 1; CREATE FUNCTION f() RETURNS int AS $$ DROP TABLE t; $$;"
            "CREATE TABLE t (a INT NOT NULL, b INT, CONSTRAINT c CHECK (a > 0));"
            "ALTER TABLE t OWNER TO me; ALTER TABLE T DROP CONSTRAINT c;"
            "ALTER TABLE t ALTER COLUMN a DROP NOT NULL, ALTER COLUMN b SET NOT NULL",
            ["not null: b"],
        ),
    ],
)
def test_a_script_counts_as_its_last_statement_leaves_it(tmp_path, dialect, script, labels):
    assert [one.rule for one in checked(tmp_path, script, dialect).row_rules] == labels


def test_constraints_get_the_guards_of_any_rule(tmp_path):
    causes = {
        "GETENV": "CHECK (getenv('HOME') <> a::text)",
        "one row alone": "CHECK (a < extract(year FROM now()))",
        "remainder": "CHECK (a / b > 0)",
        "exclusion": "EXCLUDE USING gist (a WITH =)",
        "primary key of p": "FOREIGN KEY (a) REFERENCES p",
    }
    report = checked(tmp_path, f"CREATE TABLE t (a INT NOT NULL, {', '.join(causes.values())})")
    for cause, unused in zip(causes, report.unused, strict=True):
        assert cause in unused.why


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("SELECT 1", "no CREATE TABLE"),
        ("SELECT 1;\nCREATE TABLE t (a INT,, NOT)", "line 2: .*dialect"),
        (
            "CREATE TABLE t (a INT UNIQUE); ALTER TABLE t DROP CONSTRAINT t_a_key",
            "cannot be followed",
        ),
        ("CREATE TABLE t (a INT UNIQUE); ALTER TABLE t RENAME COLUMN a TO b", "cannot be followed"),
    ],
)
def test_a_script_that_cannot_be_followed_is_refused(tmp_path, script, message):
    with pytest.raises(rs.RepairError, match=message):
        checked(tmp_path, script)
