"""Rule syntax, rule files, and rules that do not fit the table."""

import contextlib
import sqlite3
from fractions import Fraction

import duckdb
import pandas as pd
import pytest
import sqlglot
from conftest import EXAMPLE, examples
from hypothesis import given
from hypothesis import strategies as st

import rsrepair_sql as rs
from rsrepair_sql import limits
from rsrepair_sql.rules import files
from rsrepair_sql.rules.dependencies import Dependency, parse_dependency
from rsrepair_sql.rules.expressions import parse_expression
from rsrepair_sql.rules.shares import Share, parse_share


@pytest.mark.parametrize(
    ("text", "left", "right", "where"),
    [
        ("a, b -> c, d", ("a", "b"), ("c", "d"), None),
        ("-> c", (), ("c",), None),
        ("first name→owner's name", ("first name",), ("owner's name",), None),
        ('"a -> b, c" ⇒ where', ('"a -> b, c"',), ("where",), None),
        (
            "a -> substr(b, 1, 2) where c = 'x where y'",
            ("a",),
            ("substr(b, 1, 2)",),
            "c = 'x where y'",
        ),
    ],
)
def test_dependencies_parse(text, left, right, where):
    assert parse_dependency(text) == Dependency(left, right, where)


@pytest.mark.parametrize(
    ("text", "columns", "values", "operator", "share"),
    [
        ("income:<=50K>=60%", ("income",), ("<=50K",), ">=", Fraction(3, 5)),
        ("sex : F <= 0.4", ("sex",), ("F",), "<=", Fraction(2, 5)),
        ("\"a:b\":'it''s'=1/3", ('"a:b"',), ("it's",), "=", Fraction(1, 3)),
        ("time:12:30>=.1", ("time",), ("12:30",), ">=", Fraction(1, 10)),
        ("a, b:NULL, 'NULL'>=12.5%", ("a", "b"), (None, "NULL"), ">=", Fraction(1, 8)),
    ],
)
def test_shares_parse_and_print(text, columns, values, operator, share):
    assert (
        parse_share(text)
        == Share(columns, values, operator, share)
        == parse_share(str(parse_share(text)))
    )


PIECES = [
    *"ab(),'\":=<>%/.019 \n#[]{}&;-",
    "->",
    ">=",
    " WHERE ",
    "t1&t2&",
    "EQ(t1.a,t2.a)",
    "lower(",
    "CASE ",
    "::",
    "fds=",
    "\x00",
]
PARSERS = [parse_dependency, parse_share, parse_expression]
PARSERS += [
    lambda text, parse=parse: parse(text, "file")
    for parse in (files.parse_fd_text, files.parse_share_text, files.parse_rules_text)
]


@examples(1500)
@given(text=st.text() | st.lists(st.sampled_from(PIECES), max_size=14).map("".join))
def test_parsers_answer_any_text_with_a_rule_or_a_repair_error(text):
    for parse in PARSERS:
        with contextlib.suppress(rs.RepairError):
            assert parse(text) is not None


@pytest.mark.parametrize(
    "text",
    [
        "# comment\n\na,b ⇒ c  # why\n",
        "t1&t2&EQ(t1.a,t2.a)&EQ(t1.b,t2.b)&IQ(t1.c,t2.c)",
        "[a b] -> c",
        "# TABLES\nt.csv\t1\n# COLUMN\n1.c\t3\n1.a\t1\n1.b\t2\n# RESULTS\n1,2->3",
        '{"determinant":{"columnIdentifiers":[{"columnIdentifier":"a"},{"columnIdentifier":"b"}]},"dependant":{"columnIdentifier":"c"}}',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_other_tools_files_are_understood(tmp_path, text, encoding):
    (tmp_path / "rules").write_text(text, encoding=encoding, newline="\r\n")
    assert files.read_fd_file(tmp_path / "rules") == [Dependency(("a", "b"), ("c",))]


def test_a_line_that_is_no_dependency_is_an_error_with_its_number():
    with pytest.raises(rs.RepairError, match=r"(?s)line 2.*line 4"):
        files.parse_fd_text("a -> b\nnonsense\n\nt1&t2&EQ(t1.a,t2.a)&LT(t1.b,t2.b)", "file")


def test_every_public_rule_file_is_understood(data):
    for path in (data / "rule-files").iterdir():
        if path.name.endswith("_rc.txt"):
            assert list(map(str, files.read_share_file(path))) == [
                "NATIVITY:1>=80%",
                "NATIVITY:2>=20%",
            ]
        else:
            lines = path.read_text().split("# RESULTS")[-1].strip().splitlines()
            assert len(files.read_fd_file(path)) == len(lines)


def test_a_rules_file_of_format_1_opens(tmp_path):
    (tmp_path / "fds.txt").write_text("zip -> city")
    (tmp_path / "shares.txt").write_text("language\nEnglish,Spanish\n1/2,1/5")
    (tmp_path / "rules.toml").write_text(
        'format = 1\nfds = ["id -> age"]\nfd_file = "fds.txt"\nshare_file = ["shares.txt"]\nshares'
        ' = ["language:Spanish<=30%"]\n'
        'preserve = ["language"]\ntolerance = 0.05\nnulls = "ignore"\nweight = "visits"\nprotect ='
        ' "id = 1"\n'
    )
    spelled_out = rs.repair(
        EXAMPLE,
        fds="zip -> city",
        shares=["language:English>=1/2", "language:Spanish>=1/5", "language:Spanish<=30%"],
        preserve="language",
        tolerance="5%",
        weight="visits",
        protect="id = 1",
    )
    assert (
        rs.repair(EXAMPLE, rules=tmp_path / "rules.toml").report.objective
        == spelled_out.report.objective
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2", "Upgrade"),
        ("fd = []", "unknown key 'fd'. Did you mean 'fds'"),
        ("fds = [1]", "list of strings"),
        ("fds = [", "TOML"),
    ],
)
def test_a_faulty_rules_file(text, message):
    with pytest.raises(rs.RepairError, match=message):
        files.parse_rules_text(text, "rules.toml")


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({}, "No rules given"),
        ({"fds": "zip -> ciyt"}, "no column 'ciyt'. Did you mean 'city'"),
        ({"fds": "zip -> lower(ciyt)"}, "Did you mean 'city'"),
        ({"fds": "zip -> 1"}, "no column '1'"),
        ({"shares": "language:Spanish>=40"}, "Write 40%"),
        ({"shares": "language:spanish>=40%"}, "Did you mean 'Spanish'"),
        ({"shares": ["language:English>=70%", "language:Spanish>=40%"]}, "add up to 110%"),
        ({"shares": ["language:English>=70%", "language:English<=40%"]}, "contradict"),
        (
            {"fds": ["zip city", "zap -> city"], "shares": ["age:1>=40", "language:x>=1%"]},
            "4 mistakes",
        ),
        ({"fds": "zip -> city", "tolerance": 0.1}, "--preserve"),
        ({"fds": "zip -> city", "weight": "age - 80"}, r"negative.* in row \d+ \(id="),
        ({"fds": "zip -> city", "weight": "city"}, "in row 1 "),
        ({"fds": "zip -> (SELECT 1)"}, "subquery"),
        (
            {"fds": "zip -> city WHERE zip IN (FROM 'secrets.csv')"},
            "one row alone|no SQL expression",
        ),
        ({"fds": "zip -> read_text('/etc/hostname')"}, "read_text"),
        ({"fds": "zip -> city || getenv('HOME')"}, "getenv"),
        ({"fds": "zip -> city.getenv()"}, "getenv"),
        ({"fds": "zip -> city || random()"}, "random"),
        ({"fds": 'zip -> extract("year from now()) || (select 7" from city)'}, "type or unit"),
        ({"fds": "zip -> extract('a b)' from city)"}, "type or unit"),
        ({"fds": 'zip -> cast(city as "a b)")'}, "type or unit"),
        ({"fds": "zip -> date_diff('a b)', city, city)"}, "type or unit"),
        ({"fds": "zip -> max(city)"}, "max"),
        ({"fds": "zip -> city", "protect": "true; DROP TABLE t"}, "second statement"),
        ({"fds": "zip -> " + "(" * 500 + "city" + ")" * 500}, "past the limit"),
        ({"fds": "zip -> " + "||".join(["city"] * 500)}, "past the limit"),
        ({"fds": "zip -> " + "x" * limits.RULE_CHARACTERS}, "limit is 10,000"),
        (
            {"fds": [f"zip -> city || '{n}'" for n in range(limits.DEPENDENCIES + 1)]},
            "more than 300 dependencies",
        ),
        ({"fd_file": "/dev/zero"}, "over the limit"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_bad_rules_name_the_cause(rules, message):
    with pytest.raises(rs.RepairError, match=message):
        rs.repair(EXAMPLE, **rules)


@pytest.mark.parametrize(
    "rules",
    [{"preserve": "i"}, {"preserve": "greatest(i, 150000)"}, {"preserve": ["i % 997", "i % 991"]}],
)
def test_shares_on_an_identifier_are_refused(rules):
    with pytest.raises(rs.RepairError, match="the limit"):
        rs.repair(duckdb.sql("FROM range(200000) t(i)"), **rules)


def test_expressions_and_conditions_treat_csv_text_as_numbers_where_meant():
    frame = pd.read_csv(EXAMPLE)
    rules = {
        "fds": "zip -> left(upper(city), 4) WHERE age BETWEEN 9 AND 60",
        "preserve": "age // 50",
        "protect": "visits * 2 > 79 AND zip = '01105'",
    }
    typed = frame.assign(zip=frame.zip.map("{:05}".format))
    assert (
        rs.repair(EXAMPLE, **rules).report.rows_kept
        == rs.repair(typed, **rules).report.rows_kept
        < 200
    )


def warnings_for(rows, **rules):
    return " ".join(rs.repair(pd.DataFrame(rows, columns=["k", "v", "g"]), **rules).report.warnings)


def test_conflicts_of_spelling_are_pointed_out():
    rows = [
        (1, "Boston", 0),
        (1, "boston ", 0),
        (2, "e\u0301", 0),
        (2, "é", 0),
        (3, "a", 0),
        (3, "b", 0),
    ]
    assert "at 2 keys" in warnings_for(rows, fds="k -> v")
    assert "k -> lower(trim(v))" in warnings_for(rows, fds="k -> v")
    assert not warnings_for(rows, fds="k -> lower(trim(nfc_normalize(v)))")


def test_groups_that_differ_only_in_spelling_are_pointed_out():
    assert "separate groups of g" in warnings_for([(1, 1, "F"), (2, 2, "f ")], preserve="g")


def test_missing_keys_are_pointed_out():
    rows = [(None, value, 0) for value in "abc"]
    assert "3 rows" in warnings_for(rows, fds="k -> v")
    assert not warnings_for(rows, fds="k -> v", nulls="ignore")


def test_a_rare_group_that_drags_the_result_down_is_named():
    rows = [(n, 0, "common") for n in range(200)] + [(-1, n, "rare") for n in range(10)]
    warning = warnings_for(rows, fds="k -> v", preserve="g")
    assert "g = rare alone costs at least 160 rows" in warning
    assert "--tolerance" in warning


def test_awkward_exact_shares_point_to_preserve():
    rows = [(n, 0, n % 2) for n in range(150)]
    assert "multiple of 100" in warnings_for(rows, shares=["g:0>=49%", "g:1>=51%"])
    with pytest.raises(rs.NoRepairError, match=r"multiple of 1,000.*--preserve"):
        warnings_for(rows, shares=["g:0>=49.9%", "g:1>=50.1%"])


def test_drift_names_the_unprotected_column_and_can_be_turned_off():
    (warning,) = rs.repair(EXAMPLE, fds="zip -> city").report.warnings
    assert "language = Spanish from 25.0% to 12.6%" in warning
    assert "--preserve language" in warning
    assert not rs.repair(EXAMPLE, fds="zip -> city", drift=False).report.warnings
    assert not rs.repair(EXAMPLE, fds="zip -> city", preserve="language").report.warnings


@pytest.mark.parametrize("dialect", ["postgres", "snowflake", "bigquery", "spark", "mysql", "tsql"])
def test_the_standalone_query_finds_the_same_rows_in_other_dialects(con, dialect):
    rules = {
        "fds": ["zip -> lower(city) WHERE age > 20", "-> language WHERE id < 9"],
        "shares": "language:Spanish<=10%",
    }
    expected = (
        con.sql(rs.check_sql(EXAMPLE, **rules))
        .order("id::INT")
        .project("id::INT, _rsrepair_reason")
        .fetchall()
    )
    (query,) = sqlglot.transpile(
        rs.check_sql("patients", dialect=dialect, **rules), dialect, "duckdb"
    )
    assert con.sql(query).order("id").project("id, _rsrepair_reason").fetchall() == expected
    assert 150 < len(expected) < 200


def test_the_standalone_query_runs_on_sqlite():
    query = rs.check_sql("t", dialect="sqlite", fds="k -> v", shares="v:b>=1/5", nulls="ignore")
    with contextlib.closing(sqlite3.connect(":memory:")) as other:
        other.executescript(
            "CREATE TABLE t (k, v); INSERT INTO t VALUES (1, 'a'), (1, 'b'), (1, NULL), (2, 'a')"
        )
        assert other.execute(query).fetchall() == [(1, "a", "k -> v"), (1, "b", "k -> v")]


@pytest.mark.parametrize(
    "condition",
    [
        "paid > due",
        "paid > due * 2",
        "coalesce(paid, 0) > 50",
        "day >= '2021-01-01'",
        "year(day) = 2021",
        "date_trunc('year', day) > '2020-06-01'",
    ],
)
def test_csv_text_compares_as_the_numbers_and_dates_that_it_holds(tmp_path, condition):
    (tmp_path / "a.csv").write_text(
        "k,v,paid,due,day\n1,a,100,20,2021-3-4\n1,b,9,20,2020-12-01\n1,b,,20,2020-01-01\n"
    )
    assert rs.repair(tmp_path / "a.csv", fds="k -> v", protect=condition).mask.tolist() == [1, 0, 0]


@pytest.mark.parametrize("condition", ["age > 60", "day >= '2021-01-01'"])
def test_a_cell_that_is_no_number_or_date_is_named_by_its_row(tmp_path, condition):
    (tmp_path / "a.csv").write_text("k,age,day\n1,5,2020-01-01\n2,NA,3/4/2020\n")
    with pytest.raises(rs.RepairError, match=r"on row 2.*--null-text"):
        rs.repair(tmp_path / "a.csv", fds="k -> age", protect=condition)


def test_idle_conditions_and_vanished_groups_are_pointed_out():
    rows = [(1, 0, "a")] * 3 + [(1, 1, "b")]
    assert "No row meets the condition g = 'A'" in warnings_for(
        rows, fds="k -> v", protect="g = 'A'"
    )
    assert "No row meets" in warnings_for(rows, fds="k -> v WHERE g = 'A'")
    assert "No row is left of 1 group of g" in warnings_for(rows, fds="k -> v", preserve="g")
