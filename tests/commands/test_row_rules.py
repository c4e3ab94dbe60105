"""--not-null, --require, --unique and --prefer in every command."""

import json
from dataclasses import replace
from itertools import combinations

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from checks import assert_optimal
from conftest import examples
from hypothesis import given
from hypothesis import strategies as st
from junitparser import Failure, JUnitXml
from oracle import row_rule_cases

import rsrepair_sql as rs
from rsrepair_sql.steps.detecting.kinds import unique as unique_rule


def frame(rows, columns):
    return pd.DataFrame(rows, columns=columns.split())


@examples(30)
@given(case=row_rule_cases())
def test_auto_equals_the_brute_force(case):
    assert_optimal(case)


@examples(8)
@given(case=row_rule_cases(), formulation=st.sampled_from(["choices", "pairs"]))
def test_the_ilp_equals_the_brute_force(case, formulation):
    assert_optimal(case, algorithm="global-ilp", formulation=formulation, solver="cp-sat")


@examples(20)
@given(case=row_rule_cases(), limit=st.sampled_from([None, None, 1, "30%"]))
def test_check_its_query_and_conflicts_agree_with_the_brute_force(case, limit):
    case = case.without_shares()
    case.fds, case.protecting = [], False
    table, rules = case.table(), case.rules() | {"max_removed": limit}
    allowed = {None: 0, "30%": len(case.rows) * 3 // 10}.get(limit, limit)
    broken = [[r["id"] for r in case.rows if r[c] is None] for c in case.not_null]
    broken += [[r["id"] for r in case.rows if r[c] == 2] for c in case.require]
    removals, pairs = list(map(len, broken)), [(n + 1, n + 1) for ids in broken for n in ids]
    for key in case.unique:
        own = [
            (a["id"], b["id"]) for a, b in combinations(case.rows, 2) if case.share_key(a, b, key)
        ]
        broken.append({n for pair in own for n in pair})
        removals.append(len({later for _, later in own}))
        pairs += [(a + 1, b + 1) for a, b in own]
    report = rs.check(table, **rules)
    assert [(r.rows, r.min_removals, r.ok) for r in report.row_rules] == [
        (len(ids), count, count <= allowed) for ids, count in zip(broken, removals, strict=True)
    ]
    assert report.ok == (max(removals) <= allowed)
    listed = rs.conflicts(table, limit=1000, **rules)
    assert sorted((pair.first_row, pair.second_row) for pair in listed.pairs) == sorted(pairs)
    assert listed.total == len(pairs)
    expected = {
        n for ids, count in zip(broken, removals, strict=True) if count > allowed for n in ids
    }
    with duckdb.connect() as con:
        con.register("people", table)
        # DuckDB reads both forms: its own with joins, and the one with windows.
        for dialect in ("duckdb", "postgres"):
            found = con.sql(rs.check_sql("people", dialect=dialect, **rules)).fetchall()
            assert sorted(row[0] for row in found) == sorted(expected)


@pytest.mark.parametrize("most_bits", [62, 0])
@pytest.mark.parametrize("sizes", [(37, 0, 63), (1, 98, 1), (34, 33, 33), (13, 29, 58)])
@pytest.mark.slow_after(2)
def test_bundled_keys_can_be_split_in_any_way(sizes, most_bits, monkeypatch):
    monkeypatch.setattr(unique_rule, "_MOST_BITS", most_bits)
    table = frame([(key, group) for key in range(100) for group in "abc"], "key g")
    shares = [f"g:{group}={size}%" for group, size in zip("abc", sizes, strict=True)]
    result = rs.repair(table, unique="key", shares=shares)
    kept = table[result.mask]
    assert sorted(kept.key) == list(range(100))
    assert tuple((kept.g == group).sum() for group in "abc") == sizes
    assert result.report.optimal


def test_without_shares_the_result_is_that_of_pandas():
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        {"id": random.integers(0, 300, 500), "v": random.choice([1, 2, None], 500)}
    )
    table["v"] = table.v.astype("Int64")
    for unique, subset in (("id", "id"), ("*", None)):
        mask = rs.repair(table, not_null="v", unique=unique).mask
        assert table[mask].equals(table.dropna().drop_duplicates(subset))


def test_a_missing_key_is_exempt_but_in_the_whole_row_it_is_a_value():
    table = frame([(None, "a"), (None, "a"), ("x", None), ("x", None)], "k v")
    assert rs.repair(table, unique="k, v").mask.all()
    assert rs.repair(table, unique="*").mask.tolist() == [True, False, True, False]


@pytest.mark.parametrize(
    ("cells", "newest"),
    [
        (["9", "10", ""], "10"),
        (["1700000000000000001", "1700000000000000002"], "1700000000000000002"),
        (["2024-1-9", "2024-01-10 00:00:00"], "2024-01-10 00:00:00"),
        (["2024-01-01T10:00:00+05:00", "2024-01-01T09:00:00Z"], "2024-01-01T09:00:00Z"),
        (["a", "b", ""], "b"),
        (["10", '"9,5"'], "10"),
        (["4 Mar 2021", "1 Apr 2021"], "1 Apr 2021"),
        (["9:30 PM", "10:00 AM", "12:15 AM"], "9:30 PM"),
        (
            ["2024-01-01T10:00:00.1234561Z", "2024-01-01T10:00:00.1234564Z"],
            "2024-01-01T10:00:00.1234564Z",
        ),
    ],
)
@pytest.mark.slow_after(2)
def test_prefer_sorts_a_csv_column_as_what_it_holds(cli, tmp_path, cells, newest):
    (tmp_path / "t.csv").write_text("id,v\n" + "".join(f"1,{cell}\n" for cell in cells))
    done = cli("repair", "t.csv", "--unique", "id", "--prefer", "v DESC", "-o", "out.csv")
    assert done.exit_code == 0
    assert (tmp_path / "out.csv").read_text() == f"id,v\n1,{newest}\n"


@pytest.mark.parametrize(
    ("cells", "advice"),
    [
        (["9", "NA"], "--missing"),
        (["$9", "$10"], "regexp_replace"),
        (["03.04.2021"], r"strptime\(v, '%d.%m.%Y'\)"),
        *(([cell], "strptime") for cell in ("3/4/21", "Mar 2021")),
    ],
)
def test_prefer_refuses_to_guess_an_order(tmp_path, cells, advice):
    (path := tmp_path / "t.csv").write_text("id,v\n" + "".join(f"1,{cell}\n" for cell in cells))
    with pytest.raises(rs.RepairError, match=advice):
        rs.repair(path, unique="id", prefer="v")


@pytest.mark.parametrize(
    ("order", "kept"),
    [
        ("a DESC", 1),
        ("trim(a) DESC", 1),
        ("greatest(a, b) DESC", 1),
        ("a::TEXT DESC", 0),
        (["id", "a DESC"], 1),
        ("x DESC", 1),
        ("grade", 1),
    ],
)
@pytest.mark.slow_after(3)
def test_prefer_sorts_typed_text_expressions_nan_and_categories_as_meant(tmp_path, order, kept):
    grade = pa.array(pd.Categorical(["high", "low"], ["low", "high"], ordered=True))
    cells = {"id": [1, 1], "a": ["9", "10"], "b": ["1", "2"], "x": [np.nan, 1.0], "grade": grade}
    pq.write_table(table := pa.table(cells), path := tmp_path / "t.parquet")
    as_enum = pl.from_arrow(table).with_columns(
        grade=pl.Series(grade.to_pylist(), dtype=pl.Enum(["low", "high"]))
    )
    for source in (table, table.to_pandas(), as_enum, path):
        result = rs.repair(source, unique="id", prefer=order)
        assert (np.flatnonzero(result.mask).tolist(), result.report.warnings) == ([kept], ())


def test_prefer_warns_of_numbers_inside_texts():
    report = rs.repair(frame([(1, "v9"), (1, "v10")], "id v"), unique="id", prefer="v").report
    assert "'v10' comes before 'v9'" in report.warnings[0]
    assert not rs.repair(
        frame([(1, "A1"), (1, "A2")], "id v"), unique="id", prefer="v"
    ).report.warnings


PEOPLE = frame(
    [(1, "F", None, 1), (2, "M", 5.0, 1), (2, "M", 6.0, 2), (3, "X", None, 1), (4, "F", 7.0, 1)],
    "id sex income day",
)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (
            {"not_null": "income", "protect": "id = 1"},
            r"not null: income would remove 1 protected row: row 1 \(id=1.*narrow --protect",
        ),
        ({"unique": "id", "protect": "id = 2"}, r"conflict on unique: id: row 2 .* and row 3 "),
        (
            {"unique": "id", "prefer": "day", "protect": "day = 2"},
            r"unique: id with --prefer would remove 1 protected row: row 3",
        ),
        (
            {"not_null": "income", "preserve": "sex"},
            r'not null: income removes every row of sex = X \(1 row\).*--exempt "sex:X"',
        ),
        (
            {"unique": "day", "prefer": "id", "preserve": "sex"},
            "unique: day with --prefer removes every row of sex = X",
        ),
        ({"require": "id <> 3", "shares": "sex:X>=1%"}, r"require: id <> 3 .*drop the share sex:X"),
        ({"require": "id > 9"}, r"No repair keeps any row and satisfies require: id > 9"),
    ],
)
def test_no_repair_names_the_rule_the_rows_and_the_flag(rules, message):
    with pytest.raises(rs.NoRepairError, match=message):
        rs.repair(PEOPLE, **rules)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"require": "id IN (SELECT 1)"}, "subquery"),
        ({"require": "random() > 0.5"}, "may not use"),
        ({"require": "id > 0; DROP TABLE t"}, "second statement"),
        ({"require": "sex::INT > 0"}, "Cannot compute .* on row 1"),
        ({"unique": "id", "prefer": "read_text('x')"}, "may not use"),
        ({"not_null": "incme"}, "Did you mean 'income'"),
        ({"unique": "id, *"}, "whole row"),
        ({"not_null": "id", "prefer": "day"}, "Add --unique"),
        ({"unique": "id", "prefer": "day NULLS FIRST"}, "day IS NULL DESC"),
        ({"require": "income"}, "no condition.*income > 0"),
        ({"unique": "id", "fds": "id -> sex", "algorithm": "lhs-chain-dp"}, "no dependency"),
    ],
)
def test_bad_row_rules_are_refused(rules, message):
    with pytest.raises(rs.RepairError, match=message):
        rs.repair(PEOPLE, **rules)


def test_each_removed_row_has_its_rule_and_a_sentence():
    rules = {"not_null": "income", "require": "id < 4", "unique": "id", "prefer": "day DESC"}
    result = rs.repair(PEOPLE, explain=True, **rules)
    assert [row[-3:] for row in result.removed.fetchall()] == [
        ("not null: income", 1, "income is missing"),
        ("unique: id", 2, "id = 2: only the first row with this key by day DESC may stay"),
        ("not null: income", 4, "income is missing"),
        ("require: id < 4", 5, "id = 4: id < 4 is false"),
    ]
    again = rs.repair(PEOPLE, **result.to_dict()["rules"])
    assert again.mask.tolist() == result.mask.tolist()


@pytest.mark.parametrize("more", [{}, {"unique": "*"}, {"not_null": "*"}])
def test_the_report_shows_who_pays_even_with_no_shares(more):
    rows = [("F", None if n < 31 else n, n) for n in range(100)]
    rows += [("M", None if n < 8 else n, n) for n in range(200)]
    report = rs.repair(frame(rows, "sex income n"), **{"not_null": "income", **more}).report
    (concern,) = (one for one in report.concerns if one.kind != "moved_mean")  # that of n
    assert "not null: income takes 31.0% of sex = F and 4.0% of sex = M" in concern.message
    assert (concern.flags, report.warnings) == ("--preserve sex", ())
    losses = [(g.value, g.rows, g.removed) for one in report.removed_by for g in one.groups]
    assert losses == [("F", 100, 31), ("M", 200, 8)]
    assert "31 (31.0%)" in repr(report)


def test_rows_of_one_key_that_are_no_copies_are_a_concern():
    (concern,) = rs.repair(PEOPLE, unique="id").report.concerns
    assert "those with id = 2 differ in income, day" in concern.message
    assert not rs.repair(pd.concat([PEOPLE[:2]] * 2), unique="id").report.concerns
    for cells in ([None, "a"], [[1], [2]]):
        (concern,) = rs.repair(pd.DataFrame({"id": 1, "v": cells}), unique="id").report.concerns
        assert "differ in v" in concern.message


def test_not_null_on_every_column_is_dropna():
    assert PEOPLE[rs.repair(PEOPLE, not_null="*").mask].equals(PEOPLE.dropna())
    with pytest.raises(rs.RepairError, match="needs the table's columns"):
        rs.check_sql("people", not_null="*")


def test_barred_rows_do_not_count_as_an_overruled_majority():
    table = frame([(1, "A", None), (1, "A", None), (1, "B", 5)], "zip city income")
    decisions = rs.repair(table, fds="zip -> city", not_null="income").report.decisions
    assert (decisions.overruled, decisions.tied) == (0, 0)


def test_cost_and_compare_take_row_rules():
    table = frame([(1, "F"), (1, "M"), (2, "F"), (2, "M"), (3, "M"), (4, "M"), (5, "M")], "id sex")
    rules = {"unique": "id", "shares": "sex:F>=50%"}
    cost = rs.cost(table, **rules)
    assert (cost.without_shares.rows_kept, cost.with_shares.rows_kept) == (5, 4)
    kept = {one.algorithm: one.rows_kept for one in rs.compare(table, **rules).results}
    assert kept["auto"] == kept["lhs-chain-dp"] == kept["global-ilp"] == max(kept.values()) == 4


TOWNS = [(1, "Leeds", 1), (1, "Leeds", 2), (1, "Leeds", 3), (1, "Leds", 3)]


@pytest.mark.parametrize(
    ("rule", "edits"),
    [
        ('unique = ["city, house"]', 0),
        ('unique = ["*"]', 0),
        ('unique = ["house"]', 1),
        ("require = [\"city <> 'Leeds' OR house < 3\"]", 0),
        ("require = [\"city = 'Rye'\"]", 1),
    ],
)
@pytest.mark.slow_after(2)
def test_mend_proposes_an_edit_that_would_break_a_row_rule(tmp_path, rule, edits):
    (path := tmp_path / "rules.toml").write_text(f'format = 1\nfds = ["zip -> city"]\n{rule}\n')
    result = rs.mend(frame(TOWNS, "zip city house"), rules=path)
    assert (result.report.edits, result.report.proposed) == (edits, 1 - edits)
    for (why,) in result.proposals.select("why").fetchall():
        assert f"would break {rule.split()[0]}" in why


def test_mend_does_not_move_two_rows_onto_one_free_key():
    rows = [*TOWNS[:3], (1, "Leeds", 4), (1, "Leeds", 5), (1, "Leds", 9), (1, "Leedz", 9)]
    table = frame(rows, "zip city house")
    assert rs.mend(table, fds="zip -> city").report.edits == 2
    assert rs.check(rs.mend(table, fds="zip -> city", unique="city, house"), unique="city, house")


def test_mend_says_which_row_rules_its_result_breaks():
    edits = pd.DataFrame({"row": [4], "column": ["city"], "old": ["Leds"], "new": ["Leeds"]})
    report = rs.mend(frame(TOWNS, "zip city house"), apply=edits, unique="city, house").report
    assert [(one.rule, one.min_removals) for one in report.row_rules] == [
        ("unique: city, house", 1)
    ]
    assert "unique: city, house" in repr(report)


def test_suggest_trusts_a_complete_column_of_a_broken_dependency():
    rows = [(n % 20, f"Town {chr(65 + n % 20) * 5}") for n in range(200)] + [(0, "Town AAAAB")]
    report = rs.suggest(frame(rows, "zip city"))
    assert report.rules.not_null == ("zip", "city")


def test_suggest_puts_a_row_rule_in_force_only_if_it_holds(tmp_path):
    table = pd.DataFrame(
        {
            "id": range(100),
            "mail": [f"m{max(n, 1)}" for n in range(100)],
            "height": [n + 0.5 for n in range(100)],
            "age": [None, *[30, 40, 50] * 33],
            "job": ["N/A", *["cook", "smith", "clerk"] * 33],
        }
    )
    report = rs.suggest(table, output=tmp_path / "rules.toml")
    assert {one.rule: (one.chosen, one.min_removals) for one in report.row_rules} == {
        "unique: id": (True, 0),
        "unique: mail": (False, 1),
        "not null: id": (True, 0),
        "not null: mail": (True, 0),
        "not null: height": (True, 0),
        "not null: age": (False, 1),
        "not null: job": (False, 0),
    }
    checked = rs.check(table, rules=tmp_path / "rules.toml")
    assert checked.ok
    assert {one.rule for one in checked.row_rules} == {r.rule for r in report.row_rules if r.chosen}


def test_junit_has_a_case_for_each_rule_and_users_text_stays_text(cli, tmp_path):
    odd = "<b>&]]>\x1b\uffff"
    frame([(odd, "A", None), (odd, "B", 1)], "k<&> v w").to_parquet(tmp_path / "t.parquet")
    rules = ["--unique", '"k<&>"', "--not-null", "w", "--not-null", "v", "--fd", '"k<&>" -> v']
    done = cli("check", "t.parquet", *rules, "--share", "v:A>=60%", "--junit", "r.xml", "--json")
    assert done.exit_code == 1
    (suite,) = JUnitXml.fromfile(str(tmp_path / "r.xml"))
    assert (suite.tests, suite.failures) == (5, 4)
    cases = {case.name: case for case in suite}
    assert [name for name, case in cases.items() if case.is_passed] == ["not null: v"]
    (failure,) = cases['unique: "k<&>"'].result
    assert isinstance(failure, Failure)
    assert "<b>&]]>\\x1b\\uffff (2 rows)" in failure.text
    example = json.loads(done.stdout)["row_rules"][0]["examples"][0]
    assert example == {"row": 1, "id": None, "values": [None], "rows": 1}


@pytest.mark.parametrize("name", ["t.csv", "-", "page.html", "taken.xml"])
def test_junit_replaces_nothing(cli, tmp_path, name):
    for file in ("t.csv", "taken.xml"):
        (tmp_path / file).write_text("a\n1\n")
    assert (
        cli("check", "t.csv", "--unique", "a", "--html", "page.html", "--junit", name).exit_code
        == 2
    )
    assert [path.read_text() for path in tmp_path.iterdir()] == ["a\n1\n"] * 2


def test_a_value_that_a_condition_is_about_is_no_concern():
    frame = pd.DataFrame({"age": [-1] * 20 + list(range(80))})
    report = rs.repair(frame, require="age >= 0").report
    assert ([e.value for e in report.effects], report.concerns) == (["-1"], ())


def test_a_column_of_times_is_doubted_as_a_key():
    frame = pd.DataFrame({"id": range(30), "at": pd.date_range("2024-01-01", periods=30, freq="h")})
    keys = {r.column: r.chosen for r in rs.suggest(frame).row_rules if r.kind == "unique"}
    assert keys == {"id": True, "at": False}


@examples(40)
@given(case=row_rule_cases())
def test_setting_the_repeated_keys_apart_first_changes_no_result(case):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(unique_rule, "_HEAD_ROWS", 1)
        patch.setattr(unique_rule, "_FEW_REPEATS", 1)
        assert_optimal(replace(case, unique=case.unique[:1]))
