"""Rule syntax, rule files, and rules that do not fit the table."""

import contextlib
from fractions import Fraction

import duckdb
import pandas as pd
import pytest
from conftest import EXAMPLE, examples
from hypothesis import given
from hypothesis import strategies as st

import rsrepair_sql as rs
from rsrepair_sql import limits
from rsrepair_sql.rules import files, toml_file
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
    for parse in (files.parse_fd_text, files.parse_share_text, toml_file.parse_rules_text)
]


@examples(700)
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
        ("format = 3", "Upgrade"),
        ("[tables.a]", "need format = 2"),
        ("format = 2\n[tables.a]\nfd = []", "table a: unknown key"),
        ("format = 2\n[tables.raw.a]", "goes in quotes"),
        ("fd = []", "unknown key 'fd'. Did you mean 'fds'"),
        ("fds = [1]", "list of strings"),
        ("fds = [", "TOML"),
    ],
)
def test_a_faulty_rules_file(text, message):
    with pytest.raises(rs.RepairError, match=message):
        toml_file.parse_rules_text(text, "rules.toml")


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({}, "No rules given"),
        ({"fds": "zip -> ciyt"}, "no column 'ciyt'. Did you mean 'city'"),
        ({"fds": "zip -> lower(ciyt)"}, "Did you mean 'city'"),
        ({"fds": "zip -> city", "protect": "city = Harlow"}, "single quotes: 'Harlow'"),
        ({"fds": "zip -> city WHERE city IN (Harlow, 'x')"}, "single quotes: 'Harlow'"),
        ({"fds": "zip -> city", "protect": "city = Las Lomas"}, "single quotes"),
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
def test_a_cell_that_is_no_number_or_date_is_shown(tmp_path, condition):
    (tmp_path / "a.csv").write_text("k,age,day\n1,5,2020-01-01\n2,NA,3/4/2020\n")
    with pytest.raises(rs.RepairError, match=r"age .*'NA'.*--missing|day .*'3/4/2020'.*strptime"):
        rs.repair(tmp_path / "a.csv", fds="k -> age", protect=condition)
