"""A rule keeps the same rows of a text file as DuckDB keeps of the table with its types."""

import re
from datetime import date, datetime, timedelta
from decimal import Decimal

import duckdb
import pandas as pd
import pytest
from conftest import examples
from counts_oracle import seeds
from hypothesis import given

import rsrepair_sql as rs

AMOUNTS = {
    "plain": lambda a: f"{a.normalize():f}",
    "thousands": "{:,}".format,
    "comma": lambda a: str(a).replace(".", ","),
    "continental": lambda a: f"{a:,}".translate(str.maketrans(",.", ".,")),
    "french": lambda a: f"{a:,}".translate(str.maketrans(",.", "\u202f,")),
    "swiss": lambda a: f"{a:,}".replace(",", "'"),
    "padded": lambda a: f" {a} ",
}
DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y", "%a, %d %b %Y"]
CLOCKS = [" %H:%M", " %H:%M:%S", " %I:%M %p", "T%H:%M:%S.%f"]


def typed_table(random, size=25):
    def amounts():
        return [
            Decimal(int(n)) / 100 + Decimal("0.00")
            for n in random.integers(-50, 10 ** random.integers(2, 8, size))
        ]

    def moments(start, unit):
        return [start + int(n) * unit for n in random.integers(-400, 400, size)]

    a, b = amounts(), amounts()
    c = [x + y if random.random() < 0.6 else x for x, y in zip(a, b, strict=True)]
    table = pd.DataFrame(
        {"a": a, "b": b, "c": c, "n": random.integers(0, 120, size).tolist()}, dtype=object
    )
    table["d"], table["e"] = (moments(date(2024, 1, 1), timedelta(1)) for _ in "de")
    table["t"] = pd.Series(moments(datetime(2024, 1, 1), timedelta(minutes=197)), dtype=object)
    return table.mask(random.random(table.shape) < 0.08, None)


def any_rule(random):
    def pick(*choices):
        return choices[random.integers(len(choices))]

    def number(depth):
        if not depth:
            return pick("a", "b", "c", "n", "a", "20", "1500.5")
        x, y = number(depth - 1), number(random.integers(depth))
        forms = [f"({x} + {y})", f"({x} - {y})", f"({x} * n)", f"coalesce({x}, {y})", f"abs({x})"]
        forms += [f"greatest({x}, {y})", f"round({x}, 1)", f"CASE WHEN d < e THEN {x} ELSE {y} END"]
        return pick(x, *forms, "(e - d)", "date_diff('day', d, t)", "month(t)", "hour(t)")

    def day():
        return pick(
            "d", "e", "t", "coalesce(d, e)", "least(d, e)", "(d + 30)", "(t + INTERVAL 2 DAY)"
        )

    sign, x, y, z = pick("<", "<=", "=", "<>", ">="), number(2), number(1), number(0)
    return pick(
        f"{x} {sign} {y}",
        f"{x} {sign} {z}",
        f"{z} BETWEEN {y} AND {x}",
        f"{y} IN (a, 20, c)",
        "a + b = c",
        f"{day()} {sign} {day()}",
        f"{day()} {sign} " + pick("'2024-01-15'", "DATE '2024-01-15'"),
    )


def saved(table, random, path):
    amount = AMOUNTS[random.choice(list(AMOUNTS))]
    day, clock = str(random.choice(DAYS)), str(random.choice(CLOCKS))

    def spelt(cell):
        if isinstance(cell, date):
            return cell.strftime(day + clock * isinstance(cell, datetime))
        return None if cell is None else amount(cell) if isinstance(cell, Decimal) else str(cell)

    texts = table.apply(lambda column: pd.Series(list(map(spelt, column)), dtype=object))
    if path.suffix == ".csv":
        texts.to_csv(path, sep=str(random.choice([*",;\t"])), index=False)
    elif path.suffix == ".json":
        texts.to_json(path, orient="records")
    elif path.suffix == ".xlsx":
        texts.to_excel(path, index=False)
    else:
        texts.to_parquet(path)
    return path


def passing(table, rule):
    with duckdb.connect() as con:
        con.execute(
            "CREATE TABLE typed (a DECIMAL(12, 2), b DECIMAL(12, 2), c DECIMAL(12, 2), n BIGINT,"
            " d DATE, e DATE, t TIMESTAMP)"
        )
        con.executemany("INSERT INTO typed VALUES (?, ?, ?, ?, ?, ?, ?)", table.to_numpy().tolist())
        return [
            passes for (passes,) in con.sql(f"SELECT ({rule}) IS NOT FALSE FROM typed").fetchall()
        ]


@examples(45)
@given(random=seeds)
def test_random_rules_keep_the_rows_that_they_keep_of_the_typed_table(random, tmp_path_factory):
    table, rule = typed_table(random), any_rule(random)
    path = (
        tmp_path_factory.mktemp("meanings")
        / f"t.{random.choice(['csv', 'csv', 'json', 'parquet', 'xlsx'])}"
    )
    result = rs.repair(saved(table, random, path), require=rule, allow_empty=True, drift=False)
    assert result.mask.tolist() == passing(table, rule), rule


def kept(cells, **rules):
    """The rows that stay, of a table with these columns of texts."""
    table = pd.DataFrame(cells, dtype=object)
    return rs.repair(table, **rules, allow_empty=True, drift=False).mask.astype(int).tolist()


@pytest.mark.parametrize(
    ("cells", "rule", "expected"),
    [
        ({"a": ["10.50", "4"], "b": ["10.5", "5"]}, "a = b", [1, 0]),
        ({"p": ["3e-15", "0"]}, "p > 0", [1, 0]),
        ({"code": ["02134", "2134"]}, "code <> '2134'", [1, 0]),
        ({"code": ["02134", "00099"]}, "code > 100", [1, 0]),
        ({"sex": ["1", "X", None]}, "sex IN (1, 2)", [1, 0, 1]),
        ({"sex": ["1", "X", None]}, "sex <> 1", [0, 1, 1]),
        ({"v": ["7", "n/a"]}, "CASE WHEN v = 'n/a' THEN false ELSE v > 5 END", [1, 0]),
        ({"a": ["9:00", "10:30"], "b": ["10:00", "9:45"]}, "a < b", [1, 0]),
        ({"t": ["2024-01-01T01:00:00+09:00", "2023-12-31T20:00-08:00"]}, "year(t) = 2024", [0, 1]),
        ({"name": ["Ann", "Zoe", "3M"]}, "name < 'M'", [1, 0, 1]),
        ({"a": ["Ann", "Zoe"], "b": ["Bob", "Bob"]}, "a < b", [1, 0]),
        ({"a": ["9", "10"], "b": ["10", "9"]}, "a::TEXT < b::TEXT", [0, 1]),
        ({"t": ["2024-03-25 10:00:00 +0200", "2024-03-25 09:00:00 UTC"]}, "hour(t) = 8", [1, 0]),
        ({"a": ["9", "10"], "b": ["10", "9"]}, "(a, b) < (b, a)", [1, 0]),
        ({"x": ["4.5", "5.0"]}, "x // 1.5 = 3", [1, 0]),
        ({"x": ["5", "6"]}, "x >= '5.4'", [0, 1]),
        ({"x": ["1", "2"]}, "x <> '01'", [1, 1]),
        ({"x": ["12E3", "12000"]}, "x <> '12E3'", [0, 1]),
        ({"d": ["2024-03-25", "2024-03-26"]}, "d >= '2024-03-25 12:00'", [0, 1]),
        ({"d": ["2023-03-25", "2024-03-26"]}, "d >= '2024'", [0, 1]),
        ({"d": ["2024-03-25", "TBD"]}, "d <> '2024-03-25'", [0, 1]),
        ({"x": ["1,5", "2"]}, "try_cast(x AS INT) IS NOT NULL", [0, 1]),
        ({"x": ["3000000000", "1"]}, "x * x * x > 5", [1, 0]),
        ({"x": ["0.92345678", "0.1"]}, "x * x * x * x * x > 0.01", [1, 0]),
        ({"a": ["10.50", "10.5"]}, "length(a) = 5", [1, 0]),
        ({"d": ["25/03/2024", "01/02/2024"]}, "d::DATE > DATE '2024-03-01'", [1, 0]),
        ({"t": ["2024-03-25 10:00 PM", "2024-03-25 10:00 AM"]}, "hour(t::TIMESTAMP) = 22", [1, 0]),
        ({"t": ["2024-01-01T01:00:00+09:00"]}, "t::TIMESTAMP < '2024-01-01'", [1]),
        ({"t": ["2024-01-01 10:00 a.m. +02:00"]}, "hour(t) = 8", [1]),
        ({"t": ["3/25/2024 9:00 AM", "3/25/2024 1:00 PM"]}, "t::TIME < '12:00'", [1, 0]),
        ({"t": ["9:00\u202fAM", "1:00\u202fPM"]}, "t < '12:30 PM'", [1, 0]),
        ({"d": ["2024-03-25"] * 2, "n": ["5", "50"]}, "d + n < '2024-04-01'", [1, 0]),
        ({"d": ["25/03/2024", "01/02/2024"]}, "d = '25/03/2024'", [1, 0]),
        ({"a": ["9", "10"], "b": ["10", "9"]}, "[a] < [b] AND ((a, b)) < (b, a)", [1, 0]),
        ({"n": ["9007199254740993", "9007199254740992", "x"]}, "n = 9007199254740993", [1, 0, 0]),
        ({"a": ["1", "X", "2"], "b": ["1", "X", "3"]}, "a = b", [1, 1, 0]),
        ({"a": ["555-1234", "none"], "b": ["555-1234", "n/a"]}, "a = b", [1, 0]),
        ({"a": ["Ann", "Zoe", "3M"], "b": ["Bob", "Bob", "Bob"]}, "a < b", [1, 0, 1]),
        ({"a": ["INV-01", "INV-02"], "b": ["INV-02", "INV-01"]}, "a < b", [1, 0]),
    ],
)
def test_cells_are_read_by_their_meaning_or_as_the_text_that_is_asked_for(cells, rule, expected):
    assert kept(cells, require=rule) == expected


@pytest.mark.parametrize(
    ("cells", "rule", "expected"),
    [
        (["03/04/2024", "01/02/2024"], "{} > '2024-03-15'", [[1, 0], [0, 0]]),
        (["28.12.19", "02.11.24"], "year({}) > 2020", [[0, 1], [1, 0]]),
        (["1,200", "3,500"], "{} > 2", [[0, 1], [1, 1]]),
        (["15/03/24", "28/12/19", "2022-06-01"], "{} >= '2020-01-01'", [[1, 0, 1]]),
        (["1.200 \u20ac", "950 \u20ac"], "{} > 1000", [[0, 0], [1, 0]]),
        (["(5.00)", "7.00"], "{} > 0", [[0, 1]]),
        (["$7.00", "($5.00)"], "{} > 0", [[1, 0]]),
        (["7.00", "\u22125.00"], "{} > 0", [[1, 0]]),
        (["15/03/24", "28/12/19"], "{}::DATE > '2020-01-01'", [[1, 0], [0, 1]]),
        (["03/04/2024", "05/06/2024"], "{} <> '2024-04-03'", [[0, 1], [1, 1]]),
        (["$9.00", "$1,010.00"], "{} > 9.5", [[0, 1]]),
        (["9,50 \u20ac", "1.010,00 \u20ac"], "{} > 9.6", [[0, 1]]),
    ],
)
@pytest.mark.slow_after(2)
def test_a_refusal_shows_a_cell_and_gives_expressions_that_work(cells, rule, expected):
    with pytest.raises(rs.RepairError, match=r"^v (has|cannot)") as raised:
        kept({"v": cells}, require=rule.format("v"))
    message = str(raised.value)
    assert any(repr(cell) in message for cell in cells)
    recipes = re.findall(
        r"(?:coalesce|strptime|replace|regexp_replace)\([^;]*\)(?:::DOUBLE)?", message
    )
    assert [kept({"v": cells}, require=rule.format(recipe)) for recipe in recipes] == expected


@pytest.mark.parametrize(
    "cells",
    [
        *(["$9.00", "$10.00"], ["9", "#DIV/0!"], ["9 kg", "10 kg"]),
        ["25 M\xe4r 2024", "05 Okt 2024"],
        ["\uff19", "\uff11\uff10"],
        *(
            [form.format(9), form.format(10)]
            for form in (
                *("{},50\xa0\u20ac", "\u20b9{}", "R$ {}", "CAD {}", "\u2212{}", "{}kg", "{} days"),
                *("{}/3/2024 9:00 AM EST", "Mon {}/3/2024", "2024\u5e74{}\u67081\u65e5"),
            )
        ),
    ],
)
def test_quantities_are_never_ordered_as_text(cells):
    with pytest.raises(rs.RepairError, match=r"cannot be put in order.*::TEXT"):
        kept({"a": cells, "b": cells[::-1]}, require="a < b")


@pytest.mark.parametrize(
    ("cells", "rule"),
    [
        ({"a": ["9", "n/a"], "b": ["10", "9"]}, "nullif(a, 'n/a') <= b"),
        ({"a": ["9", "10"], "b": ["10", "9"]}, "coalesce(a, '') <= b"),
        ({"a": ["25/03/2024", "TBD"]}, "a <> '2024-03-25'"),
        ({"a": ["03/04/2024"], "b": ["2024-04-03"]}, "a = b"),
        ({"a": ["10.50", "NA"], "b": ["10.5", "NA"]}, "a = b"),
        ({"a": ["1,200"], "b": ["1200"]}, "a = b"),
        ({"a": ["09:00", "x"], "b": ["9:00", "9:00"]}, "a = b"),
        ({"a": ["2024-03-25"]}, "a >= '20240101'"),
        ({"a": ["2024-03-25"]}, "a = '25/03/2024'"),
        ({"a": ["25/03/2024"]}, "a IN ('2024-03-25', 'n/a')"),
    ],
)
def test_no_form_of_rule_falls_back_on_text_in_silence(cells, rule):
    with pytest.raises(rs.RepairError, match=r"^a (has|cannot)"):
        kept(cells, require=rule)


def test_prefer_reads_a_column_as_the_other_rules_do():
    cells = {
        "k": ["a"] * 3,
        "x": ["1.200", "950", "2.500,50"],
        "t": ["2024-03-25 10:00:00 +0000", "2024-03-27 09:00:00 +0000", None],
    }
    assert kept(cells, require="x < 2000", unique="k", prefer="x DESC") == [1, 0, 0]
    assert kept(cells, unique="k", prefer="t DESC") == [0, 1, 0]


@pytest.mark.parametrize(
    ("cells", "value", "expected"),
    [
        (["9,999", "1,200.50"], "9999", [0, 1]),
        (["01.01.1900", "25.03.2024"], "1900-01-01", [0, 1]),
        (["0000-00-00", "2024-03-25"], "0000-00-00", [0, 1]),
        (["-99.0", "n/a", "-99"], "-99", [0, 1, 0]),
        (["01", "1"], "1", [1, 0]),
    ],
)
def test_a_missing_value_matches_by_its_meaning(cells, value, expected):
    assert kept({"v": cells}, missing=f"v:{value}", not_null="v") == expected


def test_the_advised_missing_value_works():
    with pytest.raises(rs.RepairError) as raised:
        kept({"sex": ["1", "2", "X"]}, require="sex < 2")
    missing = re.search(r'--missing "(.*)"', str(raised.value))[1]
    assert kept({"sex": ["1", "2", "X"]}, require="sex < 2", missing=missing) == [1, 0, 1]


def test_a_day_that_no_calendar_has_is_named_with_a_missing_value_that_works():
    cells = {"d": ["2024-03-25", "2024-02-30", "2024-01-01"]}
    with pytest.raises(rs.RepairError) as raised:
        kept(cells, require="month(d) = 3")
    missing = re.search(r'--missing "(.*)"', str(raised.value))[1]
    assert kept(cells, require="month(d) = 3", missing=missing) == [1, 1, 0]


def test_amounts_with_a_word_among_them_are_equal_by_value_once_it_is_declared():
    cells = {"a": ["10.50", "NA", "4"], "b": ["10.5", "NA", "5"]}
    with pytest.raises(rs.RepairError, match=r"a cannot be compared by value.*--missing"):
        kept(cells, require="a = b")
    assert kept(cells, require="a = b", missing=["a:NA", "b:NA"]) == [1, 1, 0]


def test_a_point_before_three_digits_is_ambiguous_only_between_semicolons(tmp_path):
    (path := tmp_path / "t.csv").write_text("id,v\n1,1.200\n2,950\n")
    assert rs.repair(path, require="v > 100").mask.tolist() == [False, True]
    path.write_text("id;v\n1;1.200\n2;950\n")
    with pytest.raises(rs.RepairError, match="do not settle"):
        rs.repair(path, require="v > 100")


def test_a_late_cell_counts_as_much_as_the_first():
    days = ["03/04/2024"] * 1000 + ["03/25/2024"]
    assert sum(kept({"d": days}, require="month(d) = 3")) == 1001
    assert sum(kept({"x": ["7"] * 1000 + ["7,5"]}, require="x = 7")) == 1000


def test_weights_missing_values_and_the_query_of_check_read_cells_alike(tmp_path):
    (path := tmp_path / "t.csv").write_text("k;v;w;inc\n1;a;9,5;-99,0\n1;b;1.010,25;500\n2;c;;7\n")
    report = rs.repair(path, fds="k -> v", weight="w", not_null="w").report
    assert report.objective == 1010.25
    assert "w as decimals with a decimal comma and points" in " ".join(repr(report).split())
    assert rs.repair(path, missing="inc:-99", not_null="inc").mask.tolist() == [False, True, True]
    assert [row[1] for row in duckdb.sql(rs.check_sql(path, require="w < 100")).fetchall()] == ["b"]


def test_a_row_that_a_rule_removes_needs_no_weight_even_for_new_weights():
    table = pd.DataFrame({"g": [*"aabb"], "w": [1.0, None, 2.0, 2.0]})
    result = rs.repair(table, not_null="w", weight="w", preserve="g", reweight="new")
    assert result.kept.df().new.tolist() == [1, 2, 2]


def test_versions_and_cells_of_spaces_get_a_warning():
    table = pd.DataFrame({"k": "a", "ver": ["1.9", "1.10"], "note": [" ", "x"]})
    report = rs.repair(table, unique="k", prefer="ver DESC", not_null="note").report
    assert "1.10 is less than 1.9" in " ".join(report.warnings)
    assert "Some cells of note hold only spaces" in " ".join(report.warnings)
    assert rs.repair(table, unique="k", prefer="string_split(ver, '.')::INT[] DESC").mask[1]
