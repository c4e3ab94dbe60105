"""PostgreSQL as a source and a destination: the same results as a file, with every cell intact."""

import csv
import datetime
import json
from decimal import Decimal

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import EXAMPLE
from servers import FLAGS, RULES

import rsrepair_sql as rs
from rsrepair_sql.tables.places import read_request

ODD_TYPES = """
CREATE EXTENSION citext; CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad');
CREATE TYPE pair AS (a int, b text); CREATE DOMAIN short AS varchar(3);
CREATE TABLE odd (k int, v text, day date, at timestamptz, n numeric, p numeric(6, 2), j jsonb,
    raw json, ids int[][], m mood, c char(4), ip inet, r tstzrange, b bytea, span interval,
    who citext, two pair, d short, spot point, f float4, cash money, bits varbit, u uuid,
    "Mixed ""Case" text COLLATE "C");
INSERT INTO odd SELECT 1, v, 'infinity', '0044-03-15 12:00+00 BC', 'NaN', 1.5, '{"a": 1.0}',
    '{"b":  2, "b": 3}', '{{1,2},{3,NULL}}', 'glad', 'ab', '10.0.0.1', '[2020-01-01,)', '\\x00ff',
    '1 mon -3 days', 'Ann', ROW(1, 'x')::pair, 'abc', '(1,2)', '-0', 12.5, B'101',
    gen_random_uuid(), E'\\\\''\\n'
FROM unnest(ARRAY['Boston', 'Boston', 'Boston', 'Boston', 'Boston', 'Boston', 'Bostn']) AS v;
INSERT INTO odd (k, v) VALUES (2, NULL)
"""


def columns_of(db, table):
    return db(
        "SELECT attname, format_type(atttypid, atttypmod), attcollation FROM pg_attribute"
        f" WHERE attrelid = '{table}'::regclass AND attnum > 0 ORDER BY attnum"
    )


def test_every_command_gives_what_it_gives_on_the_file(db):
    given = pd.read_csv(EXAMPLE, dtype={"zip": str})
    for function in (rs.check, rs.repair, rs.cost, rs.conflicts, rs.mend):
        found, wanted = (
            function(source, id="id", **RULES, **how).to_dict()
            for source, how in ((db.url, {"table": "patients"}), (given, {}))
        )
        for report in (
            found,
            wanted,
            *(r.get(k, {}) for r in (found, wanted) for k in ("with_shares", "without_shares")),
        ):
            report.pop("source", None), report.pop("seconds", None)
        assert found == wanted
    assert "zip -> city" in rs.suggest(db.url, table="patients").to_toml()
    compared = rs.compare(db.url, table="patients", fds="zip -> city")
    assert "159" in repr(compared)


def test_tables_are_written_on_the_server(db, cli):
    before = db.rows("patients")
    tables = ["--output-table", "Clean", "--removed-table", '"Gone"', "--explain"]
    done = cli("repair", db.url, "--table", "PATIENTS", *FLAGS, *tables, "--json")
    written = [one["to"] for one in json.loads(done.stdout)["written"]]
    assert written == ["table public.Gone", "table public.clean"]
    gone = '(SELECT id, zip, city, language, age, visits FROM "Gone")'
    assert (len(db.rows("clean")), sorted(db.rows("clean") + db.rows(gone))) == (147, before)
    assert db('SELECT bool_and(id = _rsrepair_row) FROM "Gone"') == [(True,)]
    assert db.rows("patients") == before


def test_in_place_keeps_the_table_and_saves_its_removed_rows(db):
    before, indexes = db.rows("patients"), db("SELECT indexdef FROM pg_indexes ORDER BY 1")
    db("CREATE TABLE patients_removed AS SELECT 'older'")
    report = rs.repair(db.url, table="patients", **RULES, in_place=True).report
    assert report.written[0].to == "table public.patients_removed_2"
    assert len(db.rows("patients")) == 147
    assert rs.check(db.url, table="patients", fds="zip -> city").ok
    db("INSERT INTO patients SELECT id, zip, city, language, age, visits FROM patients_removed_2")
    assert db.rows("patients") == before
    assert db("SELECT indexdef FROM pg_indexes ORDER BY 1") == indexes


@pytest.mark.parametrize("source", [{"table": "odd"}, {"query": "SELECT * FROM odd -- all\n;"}])
def test_every_type_survives_a_copy(db, source):
    db(ODD_TYPES)
    rs.repair(db.url, **source, fds="k -> v", output_table="kept", removed_table="gone")
    rs.mend(db.url, **source, fds="k -> v", output_table="mended")
    before = db.rows("odd")
    assert db.rows("kept") == [row for row in before if "Bostn" not in row]
    assert db.rows("mended") == sorted(row.replace("Bostn", "Boston") for row in before)
    assert columns_of(db, "kept") == columns_of(db, "mended") == columns_of(db, "odd")
    assert columns_of(db, "gone")[:-1] == columns_of(db, "odd")


def test_every_type_reaches_a_file_and_comes_back(db, tmp_path):
    db(ODD_TYPES)
    rs.repair(db.url, table="odd", fds="u -> v", output=tmp_path / "odd.csv")
    db("CREATE TABLE back (LIKE odd)")
    with db.connection.cursor().copy("COPY back FROM STDIN (FORMAT csv, HEADER)") as copy:
        copy.write((tmp_path / "odd.csv").read_bytes().replace(b"\\x00\\xFF", b"\\x00ff"))
    assert db.rows("back") == db.rows("odd")


def test_plain_values_get_their_types_in_a_file(db, tmp_path):
    db(
        "CREATE TABLE t AS SELECT 1 AS k, date '2020-02-29' AS day, -12.50::numeric(6, 2) AS price,"
        " timestamptz '2020-01-01 05:30+05:30' AS at, 0.1::float8 + 0.2 AS f, NULL::numeric AS gap"
    )
    url = f"{db.url}?options=-cTimeZone%3DAsia/Kolkata%20-cDateStyle%3DGerman"
    rs.repair(url, table="t", fds="k -> day", output=tmp_path / "t.parquet")
    assert pq.read_table(tmp_path / "t.parquet").to_pylist() == [
        {
            "k": 1,
            "day": datetime.date(2020, 2, 29),
            "price": Decimal("-12.50"),
            "at": datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC),
            "f": 0.1 + 0.2,
            "gap": None,
        }
    ]


@pytest.mark.parametrize(
    ("kind", "usual", "equal", "other"),
    [
        ("citext", "Ann", "ANN", "Bob"),
        ("text COLLATE loose", "Ann", "ann", "Bob"),
        ("numeric", "1.0", "1.00", "1.01"),
        ("numeric", "1.0", "1.00", "NaN"),
        ("numeric", "1.0", "1.00", "1." + "0" * 50 + "1"),
        ("jsonb", '{"a": 1.0}', '{"a": 1.00}', '{"a": 2}'),
        ("interval", "1 day", "24:00:00", "25:00:00"),
        ("numeric[]", "{1.0}", "{1.00}", "{2}"),
        ("float8", "0", "-0", "NaN"),
        ("char(4)", "ab", "ab  ", "Ab"),
        ("date", "infinity", "infinity", "5874897-12-31"),
        ("date", "0044-03-15 BC", "0044-03-15 BC", "0044-03-15"),
        ("timestamp", "infinity", "infinity", "-infinity"),
        ("json", '{"a": 1}', '{"a": 1}', '{"a":1}'),
    ],
)
def test_values_compare_as_on_the_server(db, kind, usual, equal, other):
    db("CREATE EXTENSION citext")
    db("CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false)")
    db(f"CREATE TABLE t (id int, k int, v {kind})")
    values = [f"({n}, 1, '{v}')" for n, v in enumerate([other, usual, equal, usual])]
    db(f"INSERT INTO t VALUES {', '.join(values)}")
    before = db.rows("t")
    assert rs.repair(db.url, table="t", fds="v -> id").report.rows_kept == 2
    rs.repair(db.url, table="t", fds="k -> v", in_place=True)
    assert db.rows("t") == before[1:]


def test_each_row_keeps_its_own_spelling_in_every_output(db, tmp_path):
    names = ["Anna", "ANNA", "Anna", "Anna", "Anna", "anna", "Anna", "Ana"]
    db("CREATE EXTENSION citext; CREATE TABLE t (k int, who citext)")
    db(f"INSERT INTO t SELECT 1, unnest(ARRAY{names}); INSERT INTO t VALUES (2, 'ANA'), (2, 'ANA')")
    result = rs.repair(db.url, table="t", fds="k -> who", removed=tmp_path / "gone.csv")
    assert list(result.kept.df().who) == [*names[:-1], "ANA", "ANA"]
    assert list(pd.read_csv(tmp_path / "gone.csv").who) == ["Ana"]
    edits = pd.DataFrame({"id": [8], "column": ["who"], "old": ["ANA"], "new": ["Anna"]})
    numbered = "SELECT *, row_number() OVER () AS id FROM t"
    mended = rs.mend(db.url, query=numbered, apply=edits, output=tmp_path / "mended.csv")
    assert list(pd.read_csv(tmp_path / "mended.csv").who) == [*names[:-1], "Anna", "ANA", "ANA"]
    assert list(mended.changes.df().old) == ["Ana"]
    with pytest.raises(rs.RepairError, match="who has values that its database takes as equal"):
        rs.repair(db.url, table="t", require="who::TEXT = 'anna'")


def test_an_enum_sorts_as_it_was_declared(db):
    db("CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad')")
    db("CREATE TABLE t AS SELECT 1 AS k, unnest(enum_range(NULL::mood)) AS m")
    kept = rs.repair(db.url, table="t", unique="k", prefer="m DESC").kept
    assert kept.fetchall() == [(1, "glad")]


def test_partitions_share_ctids_but_not_their_fate(db):
    db("CREATE TABLE t (part int, k int, v text) PARTITION BY LIST (part)")
    for part, first in enumerate(["Leeds", "Leds", "Leeds"]):
        db(f"CREATE TABLE t{part} PARTITION OF t FOR VALUES IN ({part})")
        db(f"INSERT INTO t SELECT {part}, 1, unnest(ARRAY['{first}', 'Leeds', 'Leeds'])")
    before = db.rows("t")
    rs.mend(db.url, table="t", fds="k -> v", output_table="mended")
    assert db.rows("mended") == sorted(row.replace("Leds", "Leeds") for row in before)
    rs.repair(db.url, table="t", fds="k -> v", in_place=True)
    assert db.rows("t") == [row for row in before if "Leds" not in row]
    for name, source in (("t1", "t"), ("t", "t1")):
        with pytest.raises(rs.RepairError, match=r"is the source|has partitions"):
            rs.repair(db.url, table=source, fds="k -> v", output_table=name, overwrite=True)


def test_mend_in_place_logs_by_the_primary_key_and_can_be_undone(db):
    before = db.rows("patients")
    report = rs.mend(db.url, table="patients", fds="zip -> city", in_place=True).report
    assert len(set(before) - set(db.rows("patients"))) == report.edits > 0
    db(
        "UPDATE patients AS t SET city = c.old FROM patients_changes AS c"
        " WHERE c.\"column\" = 'city' AND t.id::text = c.id"
    )
    assert db.rows("patients") == before


def test_without_a_key_edits_find_their_rows_after_those_have_moved(db, tmp_path):
    db("CREATE TABLE t AS SELECT zip, city, language, age, visits FROM patients")
    db("INSERT INTO t SELECT '09', unnest(ARRAY['Ayr', 'Ayr', 'Troon']), 'English', 30, 1")
    db("ALTER TABLE t ADD loud text GENERATED ALWAYS AS (upper(city)) STORED")
    before, files = (
        db.rows("t"),
        {name: tmp_path / f"{name}.csv" for name in ("changes", "proposals")},
    )
    first = rs.mend(db.url, table="t", fds="zip -> city", in_place=True, **files).report
    db("CREATE INDEX by_age ON t (age); CLUSTER t USING by_age")
    lines = pd.read_csv(files["changes"]).rename(columns={"old": "new", "new": "old"})
    rs.mend(db.url, table="t", apply=lines, in_place=True)
    assert first.edits > 0
    assert db.rows("t") == before
    applied = rs.mend(db.url, table="t", apply=files["proposals"], in_place=True).report
    with files["proposals"].open() as file:
        proposed = list(csv.DictReader(file))
    assert applied.edits == len(proposed) > 0
    for line in proposed:
        cells = dict(pair.split(" = ") for pair in line["context"].split("; "))
        where = " AND ".join(f"{name} = '{cells[name]}'" for name in ("zip", "age", "visits"))
        assert (line["new"],) in db(f"SELECT city FROM t WHERE {where}")
    with pytest.raises(rs.RepairError, match="its row is gone"):
        rs.mend(db.url, table="t", apply=files["proposals"], in_place=True)


@pytest.mark.parametrize(
    ("column", "new", "message"),
    [("v", "x" * 9, "cannot be 'xxx"), ("p", "1.005", "cannot be '1.005'"), ("j", "{", "json")],
)
def test_an_edit_that_the_column_would_cut_or_round_is_refused(db, column, new, message):
    db("CREATE TABLE t (id int PRIMARY KEY, v varchar(5), p numeric(6, 2), j jsonb)")
    db("INSERT INTO t VALUES (1, '1.00', 1, '1.00')")
    edits = pd.DataFrame({"id": ["1"], "column": [column], "old": ["1.00"], "new": [new]})
    before = db.state()
    with pytest.raises(rs.RepairError, match=message):
        rs.mend(db.url, table="t", apply=edits, in_place=True)
    assert db.state() == before


def test_a_read_only_role_checks_suggests_and_writes_a_file(db, tmp_path):
    url = db.role("SELECT ON patients") + "?options=-cdefault_transaction_read_only%3Don"
    db(f"REVOKE TEMP ON DATABASE {db.url.rpartition('/')[2]} FROM PUBLIC")
    assert not rs.check(url, table="patients", **RULES).ok
    assert rs.suggest(url, query="SELECT zip, city FROM patients").to_dict()["rows"] == 200
    rs.repair(url, table="patients", **RULES, output=tmp_path / "clean.parquet")
    assert pq.read_metadata(tmp_path / "clean.parquet").num_rows == 147


def test_a_large_table_sends_only_the_columns_of_its_rules(db, cli, monkeypatch):
    monkeypatch.setattr(read_request, "READ_WHOLE_BYTES", 0)
    rules = [*FLAGS, "--require", "age > 0", "--missing", "visits:0"]
    wanted = rs.repair(db.url, table="patients", **RULES, require="age > 0").kept.fetchall()
    done = cli(
        "repair",
        db.url,
        "--table",
        "patients",
        *rules,
        "--in-place",
        "--show-sql",
        "--html",
        "r.html",
    )
    (pull,) = [line for line in done.stderr.splitlines() if "ctid FROM" in line]
    assert ("c0::" in pull, "c4::" in pull, "c5::" in pull) == (False, True, True)
    assert "1 column that no rule names went unread" in " ".join(done.stderr.split())
    assert db("SELECT * FROM patients ORDER BY id") == wanted


def test_rows_from_elsewhere_become_a_table(db):
    query = """SELECT 1::UTINYINT AS k, 170141183460469231731687303715884105727::HUGEINT AS huge,
        1.25::DECIMAL(5, 2) AS price, DATE '0044-03-15 (BC)' AS day, 'infinity'::TIMESTAMP AS never,
        TIMESTAMP_NS '2020-01-01 00:00:00.000000001' AS fine, INTERVAL '1 month 2 hours' AS span,
        '\\x00'::BLOB AS b, [{'a': 1}] AS nested, 'O''Hara' AS "Odd Name", NULL::DOUBLE AS gap"""
    with duckdb.connect() as con:
        report = rs.repair(con.sql(query), fds="k -> day", output=db.url, output_table="t").report
    assert db.rows("t") == [
        '(1,170141183460469231731687303715884105727,1.25,"0044-03-15 BC",infinity,'
        '"2020-01-01 00:00:00.000000001","1 mon 02:00:00","\\\\x00","[{""a"":1}]",O\'Hara,)'
    ]
    assert [kind for _, kind, _ in columns_of(db, "t")][:4] == [
        "smallint",
        "numeric",
        "numeric(5,2)",
        "date",
    ]
    assert sum("PostgreSQL has no type like" in warning for warning in report.warnings) == 2


def test_a_file_and_a_result_go_to_the_server(db):
    rs.repair(EXAMPLE, **RULES, output=db.url, output_table="a", removed_table="b")
    result = rs.repair(db.url, table="patients", **RULES, reweight="w")
    result.write(db.url, output_table="c")
    rs.repair(db.url, table="patients", **RULES, reweight="w", output_table="d")
    assert (len(db.rows("a")), len(db.rows("b"))) == (147, 53)
    assert db.rows("c") == db.rows("d")
    assert db("SELECT round(sum(w)) FROM d GROUP BY language ORDER BY 1") == [(50,), (150,)]
    with pytest.raises(rs.RepairError, match="is the source"):
        result.write(db.url, output_table="patients", overwrite=True)
    pairs = rs.conflicts(db.url, table="patients", fds="zip -> city", output=db.url)
    assert len(db.rows("conflicts")) == pairs.total


def test_an_empty_table(db):
    db("DELETE FROM patients")
    assert rs.repair(db.url, table="patients", **RULES, in_place=True).report.rows_in == 0
    assert rs.mend(db.url, table="patients", **RULES, in_place=True).report.edits == 0
    rs.repair(pa.table({"k": pa.array([], pa.int8())}), unique="k", output=db.url, output_table="e")
    assert db.state() == {"e": [], "patients": []}


def test_check_sql_names_the_table_as_the_server_does(db):
    db('CREATE SCHEMA "Sales"')
    db('CREATE TABLE "Sales"."People" AS SELECT zip AS "Zip", city FROM patients')
    query = rs.check_sql(db.url, table="sales.people", fds="zip -> city", dialect="postgres")
    same = rs.check_sql("patients", fds="zip -> city", dialect="postgres")
    assert len(db(query)) == len(db(same)) > 0
