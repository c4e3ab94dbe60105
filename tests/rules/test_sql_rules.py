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
        (
            "postgres",
            "\\set ON_ERROR_STOP on\nCREATE TABLE t (a serial, b INT);\nCOPY t FROM stdin;\n"
            "1\tit's\n\\.\nALTER TABLE t ADD CONSTRAINT c CHECK (b > 0) NO INHERIT;"
            "ALTER TABLE t VALIDATE CONSTRAINT c; CREATE FOREIGN TABLE f (a INT) SERVER s",
            ["not null: a", "c"],
        ),
        (
            "postgres",
            "ALTER TABLE IF EXISTS t DROP CONSTRAINT IF EXISTS c; CREATE TABLE IF NOT EXISTS t"
            " (A INT NOT NULL, b INT NOT NULL, process INT, CONSTRAINT Cc CHECK (a > 0));"
            "ALTER TABLE t ALTER a DROP NOT NULL; ALTER TABLE t DROP CONSTRAINT IF EXISTS cc",
            ["not null: b"],
        ),
        (
            "postgres",
            "CREATE TABLE x.t (a INT); CREATE UNIQUE INDEX i ON x.t (a int4_ops);"
            "CREATE TABLE y.u (a INT); CREATE UNIQUE INDEX i ON y.u (a); DROP INDEX y.i",
            ["i"],
        ),
        (
            "mysql",
            "CREATE TABLE t (a INT NOT NULL, b INT, UNIQUE KEY k (a), PRIMARY KEY (b));"
            "ALTER TABLE t MODIFY a INT NULL; ALTER TABLE t MODIFY b INT NOT NULL;"
            "ALTER TABLE t DROP INDEX k; ALTER TABLE t DROP PRIMARY KEY",
            ["not null: b"],
        ),
        (
            "sqlite",
            "CREATE TABLE t (a, b, PRIMARY KEY (a DESC)) STRICT, WITHOUT ROWID",
            ["not null: a", "unique: a"],
        ),
    ],
)
def test_a_script_counts_as_its_last_statement_leaves_it(tmp_path, dialect, script, labels):
    report = checked(tmp_path, script, dialect)
    assert ([one.rule for one in report.row_rules], report.unused) == (labels, ())


def test_a_constraint_in_a_do_block_is_listed(tmp_path):
    block = "DO $$ BEGIN ALTER TABLE t ADD CONSTRAINT c CHECK (a > 1); END $$"
    (unused,) = checked(tmp_path, f"CREATE TABLE t (a INT NOT NULL); {block}").unused
    assert (unused.name, "DO block" in unused.why) == ("c", True)


CHECKS = [
    r"s LIKE 'a\_%'",
    r"s NOT LIKE '%\%%'",
    "s LIKE 'a!_%' ESCAPE '!'",
    "s LIKE ANY (ARRAY['a_b', 'b%'])",
    "s NOT LIKE ALL (ARRAY['a_b', 'b%'])",
    r"s ~ '\ya\y'",
    r"s !~ 'a\b'",
    "s ~ '^a.b$'",
    "s::varchar(1) = 'a'",
    "s = ANY ('{a,b}'::text[])",
    "n = ANY ('{1,2}')",
    "n > ALL (ARRAY[1, 2])",
    "num_nonnulls(s, n) = 2",
    "num_nulls(s, n) = 0",
    "extract(second FROM at) = 0",
]


@pytest.mark.parametrize("way", ["like", "rules"])
def test_a_check_means_what_it_does_on_postgres(tmp_path, db, way):
    checks = ", ".join(f"CONSTRAINT c{i} CHECK ({one})" for i, one in enumerate(CHECKS))
    db(script := f"CREATE TABLE t (s TEXT, n INT, at TIMESTAMP, {checks})")
    db(
        "CREATE TABLE new AS SELECT s, n, timestamp '2024-01-01' + n / 2 * interval '0.5 s' AS at"
        r" FROM unnest(ARRAY['a', 'b a', 'a_b', 'axb', 'a%', E'a\nb', NULL]) AS s,"
        " unnest(ARRAY[1, 2, 3, NULL]) AS n"
    )
    (path := tmp_path / "s.sql").write_text(script)
    rules = {"like": "t"} if way == "like" else {"rules": path, "dialect": "postgres"}
    report = rs.check(db.url, query="SELECT * FROM new", table="t", **rules)
    assert {one.rule: one.rows for one in report.row_rules} == {
        f"c{i}": db(f"SELECT count(*) FROM new WHERE NOT ({one})")[0][0]
        for i, one in enumerate(CHECKS)
    }


@pytest.mark.parametrize(
    ("dialect", "check", "breaking"),
    [
        ("sqlite", "s LIKE 'a%'", 1),
        ("mysql", r"s NOT LIKE '%\\_%'", 1),
        ("mysql", "s IN (_utf8mb4'a_', _utf8mb4'Ab')", 1),
        ("mysql", "length(s) = 2", 0),
    ],
)
def test_a_check_means_what_it_does_in_its_dialect(tmp_path, dialect, check, breaking):
    (path := tmp_path / "s.sql").write_text(f"CREATE TABLE t (s TEXT, CHECK ({check}))", "utf-8")
    report = rs.check(pd.DataFrame({"s": ["a_", "Ab", "é"]}), rules=path, dialect=dialect)
    assert [one.rows for one in report.row_rules] == [breaking]


@pytest.mark.parametrize("span", ["30 DAY", "1 MONTH", "720 HOUR", "'30 days'"])
def test_like_reads_an_interval_as_duckdb_stores_it(con, span):
    con.execute(f"CREATE TABLE t (a DATE, b DATE, CHECK (b < a + INTERVAL {span}))")
    con.execute("CREATE TABLE new AS SELECT DATE '2024-04-01' AS a, a + unnest([29, 30]) AS b")
    report = rs.check(con, table="new", like="t")
    assert [one.rows for one in report.row_rules] == [1]


def test_a_parent_on_the_search_path_is_not_taken_for_its_namesake(db):
    db(
        "CREATE TABLE teams (id INT PRIMARY KEY); INSERT INTO teams VALUES (1), (2);"
        "CREATE SCHEMA clean; CREATE TABLE clean.teams (id INT PRIMARY KEY);"
        "CREATE TABLE clean.people (team INT REFERENCES teams);"
        "CREATE TABLE new AS SELECT generate_series(1, 3) AS team"
    )
    assert rs.repair(db.url, table="new", like="clean.people").report.rows_kept == 2


def test_constraints_get_the_guards_of_any_rule(tmp_path):
    causes = {
        "GETENV": "CHECK (getenv('HOME') <> a::text)",
        "one row alone": "CHECK (a < extract(year FROM now()))",
        "remainder": "CHECK (a / b > 0)",
        "negative start": "CHECK (substr(a::text, -1) = '1')",
        "each of its values": "CHECK ((a, b) IS NOT NULL)",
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
        ("CREATE TABLE t (a INT UNIQUE); ALTER TABLE t DROP a", "cannot be followed"),
        ("CREATE TABLE t (a INT UNIQUE); RENAME TABLE t TO u", "cannot be followed"),
        (
            "CREATE TABLE t (a INT UNIQUE); ALTER TABLE t DROP CONSTRAINT IF EXISTS t_a_key",
            "cannot be followed",
        ),
        ("CREATE TABLE t (a INT UNIQUE); SET search_path = y; CREATE TABLE t (b INT)", "twice"),
        ("SET x = 1\nCREATE TABLE t (a INT UNIQUE)", "semicolon"),
        ("\\i more.sql\nCREATE TABLE t (a INT UNIQUE)", "another file"),
    ],
)
def test_a_script_that_cannot_be_followed_is_refused(tmp_path, script, message):
    with pytest.raises(rs.RepairError, match=message):
        checked(tmp_path, script)
