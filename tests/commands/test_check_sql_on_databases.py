"""The query of `check --sql` gives the verdict of `check` on DuckDB, SQLite and PostgreSQL."""

import csv
import datetime
import os
import sqlite3
from contextlib import closing
from decimal import Decimal

import duckdb
import pytest
import sqlglot
from conftest import examples
from hypothesis import given
from hypothesis import strategies as st

import rsrepair_sql as rs

DAYS = [datetime.date(2019, 12, 31), datetime.date(2020, 1, 1), datetime.date(2020, 4, 5)]
# Each column's type and values. Any of them may be missing, too.
COLUMNS = {
    "zip": ("TEXT", ["1", "01", "1.0", "a"]),
    "city": ("TEXT", ["Ayr", "ayr", "O'Fallon", "True"]),
    "age": ("INTEGER", [-7, 0, 10, 64, 65, 100]),
    "score": ("DOUBLE PRECISION", [0.0, 0.14, 0.5, 1.0, 2.5, 10.0]),
    "price": ("DECIMAL(9, 2)", [Decimal("1.00"), Decimal("1.50"), Decimal("100.00")]),
    "flag": ("BOOLEAN", [True, False]),
    "date": ("DATE", DAYS),
}
TYPES = {name: kind for name, (kind, _) in COLUMNS.items()}
CONDITIONS = [
    *("age >= 65", "flag", "NOT flag", "flag = true", "age < 10 OR score > 1", "age > score"),
    *("city LIKE 'a%'", "city NOT LIKE '_yr'", "zip IN ('1', 'a')", "zip IS DISTINCT FROM '1'"),
    *("date >= '2020-01-01'", "date BETWEEN '2019-12-31' AND '2020-01-01'", "city IS NULL"),
]
EXPRESSIONS = [
    *("round(score, 1)", "round(score)", "floor(score)", "ceil(score)", "abs(age)", "age // 10"),
    *("age / 10", "age % 3", "score % 2", "age * 2 + 1", "year(date)", "quarter(date)"),
    *("month(date)", "day(date)", "dayofweek(date)", "dayofyear(date)", "extract(year FROM date)"),
    *("lower(trim(city))", "upper(city)", "length(city)", "substr(zip, 1, 1)", "left(city, 2)"),
    *("zip || city", "replace(zip, '0', '')", "coalesce(age, 0)", "nullif(zip, 'a')"),
    *("CASE WHEN flag THEN 'y' ELSE 'n' END", "age >= 65", "(age > 0 AND flag)"),
    *("(age % 20) // 10", "(score % 2) // 1", "100 / score > 50", "flag = 1"),
]
GROUPS = [
    *("zip:1", "zip:01", "zip:'1.0'", "zip:NULL", "city:ayr", "city:True", "city:O'Fallon"),
    *("age:10", "age:10.0", "age:-7", "score:1", "score:0", "score:0.50", "score:1e1"),
    *("price:1", "price:1.5", "price:100", "flag:True", "flag:false", "flag:NULL"),
    *("date:2020-01-01", "age >= 65:true", "age >= 65:FALSE", "age >= 65:NULL", "age // 10:6"),
    *("round(score, 1):0.1", "year(date):2020", "upper(city):ayr", "flag, score:true, 1"),
]


class Database:
    def __init__(self, dialect, connection):
        self.dialect, self.connection = dialect, connection

    def load(self, types, rows, name="people"):
        """Make a table, whose first column numbers the rows."""
        columns = ", ".join(f"{column} {kind}" for column, kind in types.items())
        self.connection.execute(f"DROP TABLE IF EXISTS {name}")
        self.connection.execute(f"CREATE TABLE {name} (id INTEGER, {columns})")
        if not rows:
            return
        marks = ", ".join(["%s" if self.dialect == "postgres" else "?"] * (len(types) + 1))
        cells = [cell for number, row in enumerate(rows) for cell in (number, *row)]
        if self.dialect == "sqlite":
            cells = [str(c) if isinstance(c, Decimal | datetime.date) else c for c in cells]
        values = ", ".join([f"({marks})"] * len(rows))
        self.connection.execute(f"INSERT INTO {name} VALUES {values}", cells)

    def reasons(self, source="people", **rules):
        query = rs.check_sql(source, dialect=self.dialect, **rules)
        return {int(row[0]): row[-1] for row in self.connection.execute(query).fetchall()}


@pytest.fixture(scope="module")
def postgres():
    address = os.environ.get("RSREPAIR_POSTGRES")
    if not address:
        pytest.skip("needs PostgreSQL: run the tests under .ci/with-postgres")
    import psycopg

    with psycopg.connect(address, autocommit=True) as connection:
        # Temporary tables keep tests that run side by side apart.
        connection.execute("SET search_path = pg_temp")
        yield connection


@pytest.fixture(scope="module", params=["duckdb", "sqlite", "postgres"])
def warehouse(request):
    if request.param == "postgres":
        yield Database("postgres", request.getfixturevalue("postgres"))
        return
    connect = duckdb.connect if request.param == "duckdb" else sqlite3.connect
    with closing(connect(":memory:")) as connection:
        yield Database(request.param, connection)


@pytest.fixture(scope="module")
def home():
    """Where `check` runs."""
    with duckdb.connect() as connection:
        yield Database("duckdb", connection)


def every_value():
    """Rows in which each value occurs, beside several values of each other column."""
    choices = [[*values, None] for _, values in COLUMNS.values()]
    return [
        [values[(row + shift * (row // 7)) % len(values)] for shift, values in enumerate(choices)]
        for row in range(35)
    ]


@st.composite
def dependencies(draw):
    terms = st.sampled_from(list(COLUMNS)) | st.sampled_from(EXPRESSIONS)
    left = draw(st.lists(terms, max_size=2, unique=True))
    right = draw(st.lists(terms.filter(lambda t: t not in left), min_size=1, max_size=2))
    where = draw(st.none() | st.sampled_from(CONDITIONS))
    return f"{', '.join(left)} -> {', '.join(right)}" + (f" WHERE {where}" if where else "")


ROWS = st.lists(
    st.tuples(*(st.sampled_from([*values, None]) for _, values in COLUMNS.values())),
    min_size=3,
    max_size=12,
)
SHARES = st.tuples(
    st.sampled_from(GROUPS),
    st.sampled_from([">=", "<=", "="]),
    st.sampled_from(["10%", "1/4", "1/3", "50%"]),
).map("".join)
RULES = st.fixed_dictionaries(
    {
        "fds": st.lists(dependencies(), min_size=1, max_size=2),
        "shares": st.lists(SHARES, max_size=1),
        "nulls": st.sampled_from(["equal", "ignore"]),
        "max_removed": st.sampled_from([None, None, 1, 3, "25%"]),
    }
)
PRESERVING = st.sampled_from(
    [{}, {"preserve": "city"}, {"preserve": "flag", "min_group": 2, "exempt": "flag:NULL"}]
)


@examples(12)
@given(rows=ROWS, rules=RULES, preserving=PRESERVING)
def test_the_query_gives_the_verdict_of_check(warehouse, home, rows, rules, preserving):
    home.load(TYPES, rows)
    warehouse.load(TYPES, rows)
    rules = rules | preserving
    try:
        report = rs.check("people", connection=home.connection, **rules)
    except rs.RepairError as error:
        # `check` refuses a floor on a value that no row has. The query can only fail the table.
        assert "has no value" in str(error)
        assert len(warehouse.reasons(**rules)) == len(rows)
        return
    found = list(warehouse.reasons(**rules).values())
    assert bool(found) != report.ok
    broken = [(rule.rule, rule.rows_involved) for rule in report.dependencies if not rule.ok]
    assert set(found) <= {
        rule.rule for rule in (*report.dependencies, *report.shares) if not rule.ok
    }
    if broken:
        # A row names only the first rule that it breaks.
        assert found.count(broken[0][0]) == broken[0][1]
    assert len(found) >= max((count for _, count in broken), default=0)


@pytest.fixture(scope="module")
def group_sizes():
    with duckdb.connect() as connection:
        Database("duckdb", connection).load(TYPES, every_value())
        shares = [f"{group}<=0%" for group in GROUPS]
        report = rs.check("people", connection=connection, shares=shares)
    return {share.rule: share.rows for share in report.shares}


def test_a_share_is_about_the_rows_that_check_counts(warehouse, group_sizes):
    warehouse.load(TYPES, every_value())
    assert {rule: len(warehouse.reasons(shares=rule)) for rule in group_sizes} == group_sizes
    assert sum(map(bool, group_sizes.values())) >= len(GROUPS) - 1


@pytest.mark.parametrize(
    ("kind", "values", "wanted", "members"),
    [
        ("TEXT", ["01105", "1.0", "true"], "1105", []),
        ("TEXT", ["01105", "1.0", "true"], "1", []),
        ("TEXT", ["1", "true"], "True", []),
        ("TEXT", ["e\u0301", "e"], "\u00e9", [0]),
        ("TEXT", ["e\u0301", "\u00e9"], "\u00e9", [1]),
        ("TEXT", ["50%", "500", "'; --"], "'''; --'", [2]),
        ("BIGINT", [2**53, 2**53 + 1], str(2**53 + 1), [1]),
        ("DOUBLE PRECISION", [0.3, 0.1 + 0.2], "0.3", [0]),
        ("DOUBLE PRECISION", [1e20, 1e-7, 1.01, 10.0], "100000000000000000000", [0]),
        ("DOUBLE PRECISION", [1e20, 1e-7, 1.01, 10.0], "0.0000001", [1]),
        ("DOUBLE PRECISION", [0.0, -0.0, 0.01], "0", [0, 1]),
        ("DOUBLE PRECISION", [float("inf"), 1.0], "inf", [0]),
        ("REAL", [0.1, 1.5e6], "1500000", [1]),
    ],
)
def test_text_matches_by_spelling_and_numbers_by_value(warehouse, kind, values, wanted, members):
    warehouse.load({"x": kind}, [[value] for value in values])
    assert sorted(warehouse.reasons(shares=f"x:{wanted}<=0%")) == members


def test_terms_split_the_rows_as_on_duckdb(warehouse, home, caplog):
    home.load(TYPES, every_value())
    warehouse.load(TYPES, every_value())
    for term in EXPRESSIONS + CONDITIONS[2:]:
        listed = f"SELECT list(id), CAST(({term}) AS TEXT) AS value FROM people GROUP BY value"
        ids, value = home.connection.execute(f"{listed} ORDER BY value DESC").fetchone()
        assert sorted(warehouse.reasons(shares=f"({term}):'{value}'<=0%")) == sorted(ids), term
    assert not caplog.messages


@pytest.mark.parametrize("as_text", [False, True], ids=["typed", "text"])
@pytest.mark.slow_after(2)
def test_a_query_made_from_a_csv_runs_on_its_loaded_copy(warehouse, home, tmp_path, as_text):
    rows = [[None if cell is None else str(cell) for cell in row] for row in every_value()]
    path = tmp_path / "people.csv"
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([["id", *TYPES], *([n, *row] for n, row in enumerate(rows))])
    if as_text:
        warehouse.load(dict.fromkeys(TYPES, "TEXT"), rows)
    else:
        warehouse.load(TYPES, every_value())
    for rules in [
        {"fds": ["id -> age", "age // 10, year(date) -> round(score, 1) WHERE flag"]},
        {"fds": "score % 2 -> zip WHERE date >= '2020-01-01' AND age > score", "nulls": "ignore"},
        {"shares": ["score:1.0<=0%", "flag:True<=0%", "age >= 65:true<=0%"]},
    ]:
        expected = home.reasons(path, **rules)
        assert warehouse.reasons(path, **rules) == expected
        assert 0 < len(expected) < len(rows)


def test_null_text_holds_for_a_table_that_is_only_named(warehouse):
    warehouse.load({"k": "INTEGER", "v": "TEXT"}, [[1, "a"], [1, "?"], [0, "a"], [0, "b"]])
    assert sorted(warehouse.reasons(fds="k -> v", nulls="ignore", null_text=["?", "0"])) == [2, 3]


def test_the_output_is_the_table_and_the_reason(warehouse):
    warehouse.load({"r": "TEXT", "inside": "TEXT"}, [[None, "a"], [None, "b"], ["x", "a"]])
    rules = {"fds": "r -> inside", "shares": "inside:a>=10%", "max_removed": 0}
    cursor = warehouse.connection.execute(
        rs.check_sql("people", dialect=warehouse.dialect, **rules)
    )
    assert [column[0] for column in cursor.description] == ["id", "r", "inside", "_rsrepair_reason"]
    assert sorted(row[0] for row in cursor.fetchall()) == [0, 1]


def test_quoted_and_reserved_names_are_found(warehouse):
    types = {'"ZipCode"': "TEXT", "City": "TEXT", '"order"': "INTEGER", '"add"': "INTEGER"}
    warehouse.load(types, [["1", "a", 1, 1], ["1", "b", 1, 1]], name='"Patients"')
    rule = 'Order, add, "ZipCode" -> CITY WHERE length("ZipCode") > 0'
    assert len(warehouse.reasons('"Patients"', fds=rule)) == 2


def test_postgres_needs_no_join(postgres):
    Database("postgres", postgres).load(TYPES, every_value())
    rules = {"fds": "zip -> city WHERE flag", "shares": "score:1<=10%", "max_removed": 1}
    plan = postgres.execute("EXPLAIN " + rs.check_sql("people", dialect="postgres", **rules))
    assert not [line for (line,) in plan if "Nested Loop" in line or "SubPlan" in line]


@pytest.mark.parametrize(
    ("dialect", "names"),
    [
        ("snowflake", ['"Sales".patients', 'r."ZipCode"', "r.date", 'r."ORDER"', "r.City"]),
        ("postgres", ['"Sales".patients', 'r."ZipCode"', "r.date", 'r."order"', "r.City"]),
        ("mysql", ["`Sales`.patients", "r.`ZipCode`", "r.`Order`"]),
    ],
)
def test_names_are_quoted_as_the_user_quoted_them(dialect, names):
    query = rs.check_sql('"Sales".patients', fds='"ZipCode", date, Order -> City', dialect=dialect)
    assert [name for name in names if name not in query] == []


def test_quotes_stay_when_the_source_is_at_hand(home):
    home.load({"ZipCode": "TEXT", "City": "TEXT"}, [], name="Patients")
    rules = {"fds": '"ZipCode" -> city', "connection": home.connection}
    query = rs.check_sql('"Patients"', dialect="postgres", **rules)
    assert all(name in query for name in ('"Patients"', 'r."ZipCode"', "r.City"))


@pytest.mark.parametrize(
    ("dialect", "term"),
    [("sqlite", "md5(city)"), ("postgres", "jaccard(city, zip)"), ("snowflake", "week(date)")],
)
def test_a_warning_names_a_term_that_may_not_carry_over(cli, dialect, term):
    done = cli("check", "people", "--fd", f"zip -> {term}", "--sql", "--dialect", dialect)
    assert done.exit_code == 0
    assert term in done.stderr
    assert sqlglot.parse_one(done.stdout, dialect)


def test_a_warning_names_arithmetic_on_the_dates_of_sqlite(home, caplog):
    home.load(TYPES, [])
    rs.check_sql("people", connection=home.connection, fds="zip -> date + 1", dialect="sqlite")
    assert "'date + 1'" in caplog.text


def test_words_are_a_name_unless_they_can_only_be_sql(warehouse):
    types = {'"days in bed"': "INTEGER", '"top-10"': "INTEGER", "age": "INTEGER"}
    warehouse.load(types, [[1, 1, 5], [1, 1, 6], [1, 1, None]])
    rule = "days in bed, top-10, age IS NULL, CASE WHEN age IS NULL THEN 'a' END -> age - 1"
    assert sorted(warehouse.reasons(fds=rule)) == [0, 1]


def test_on_sqlite_a_day_equals_its_own_midnight():
    query = rs.check_sql("t", require="day >= CAST(seen AS TIMESTAMP)", dialect="sqlite")
    with closing(sqlite3.connect(":memory:")) as con:
        con.execute("CREATE TABLE t (day TEXT, seen TEXT)")
        con.execute(
            "INSERT INTO t VALUES"
            " ('2024-03-01', '2024-03-01 00:00:00'), ('2024-03-01', '2024-03-01 00:00:01')"
        )
        assert [row[1] for row in con.execute(query)] == ["2024-03-01 00:00:01"]
