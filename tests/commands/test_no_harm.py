"""Tables whose exceptions are facts: `suggest` chooses no rule, and `mend` leaves the cell."""

import json
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from conftest import examples
from counts_oracle import seeds
from hypothesis import given

import rsrepair_sql as rs


def frame(rows, columns):
    return pd.DataFrame(rows, columns=columns.split())


def unattended(table):
    return rs.mend(table, rules=rs.suggest(table))


def suggestion(table, rule):
    (found,) = [one for one in rs.suggest(table).suggestions if one.rule == rule]
    return found


def proposals(result):
    return result.proposals.select('"column", old, new').fetchall()


def test_amounts_stay_where_most_of_both_columns_is_zero():
    rows = [(0, 0, 0)] * 1900 + [(0, 50 + n, 50 + n) for n in range(40)]
    rows += [(100 + n % 20, 7, 107 + n % 20) for n in range(60)]
    table = frame(rows, "parts labour total")
    assert unattended(table).report.edits == 0
    assert rs.mend(table, fds="parts -> total").report.edits == 0


def test_two_orders_on_one_day_in_one_zip_code_stay_two():
    rows = [(f"O{n}", f"C{n % 70}", f"D{n % 31}", f"Z{n}") for n in range(400) for _ in range(3)]
    rows += [(f"O90{n}", f"C6{n}", f"D{n}", f"Z{n}") for n in range(3)]
    table = frame(rows, "order customer day zip")
    assert unattended(table).report.edits == 0
    result = rs.mend(table, fds=["day, zip -> order", "order -> customer"])
    assert (result.report.edits, result.report.proposed) == (0, 3)
    assert "3 would break order -> customer" in " ".join(repr(result).split())


def test_a_tendency_in_the_few_rows_with_a_value_is_doubted():
    rows = [("no", "lost")] * 95 + [("no", "won")] * 3 + [("yes", "won")] * 40
    rows += [("yes", "lost")] * 2 + [(None, "won"), (None, "lost")] * 330
    found = suggestion(frame(rows, "backed result"), "backed -> result")
    assert (found.chosen, found.evidence) == (False, None)
    assert found.doubt


def test_near_identifiers_do_not_crowd_out_a_rule():
    random = np.random.default_rng(0)
    measures = {f"m{n}": random.integers(0, 9000, 400) for n in range(16)}
    state = random.integers(0, 15, 400)
    table = pd.DataFrame({**measures, "state": [f"S{n}" for n in state], "code": state})
    assert suggestion(table, "state -> code").evidence == "exact"


def test_rules_with_no_dependency_leave_the_table_as_it_is(cli, tmp_path):
    (tmp_path / "in.csv").write_text("a,b\n1,x\n2,y\n")
    assert cli("suggest", "in.csv", "-o", "rules.toml").exit_code == 0
    done = cli("mend", "in.csv", "--rules", "rules.toml", "-o", "out.csv")
    assert (done.exit_code, "No dependency is in force" in done.stderr) == (0, True)
    assert (tmp_path / "out.csv").read_text() == "a,b\n1,x\n2,y\n"


def permits(third):
    rows = [(n, f"Cafe {n}", f"Sign {n}", f"{n} Elm St", "City") for n in range(40) for _ in "abc"]
    rows[2] = third
    return frame(rows, "permit name sign address town")


def test_a_row_that_differs_all_over_is_another_entity():
    table = permits((0, "Hill School", "Hill", "9 Oak Rd", "City"))
    result = rs.mend(table, fds=["permit -> name, sign", "name -> town"])
    assert result.report.edits == 0
    assert all("something else" in why for (why,) in result.proposals.select("why").fetchall())
    assert ("name", "Hill School", "Cafe 0") in proposals(result)


def test_the_log_names_the_broken_rule_with_its_own_vote():
    table = permits((0, "Cafee 0", "Sign 0", "0 Elm St", "City"))
    result = rs.mend(table, fds=["permit -> name, sign", "name -> town"])
    assert result.changes.fetchall() == [(3, "name", "Cafee 0", "Cafe 0", "permit -> name", 2, 3)]


PLATES = frame(
    [(f"P{n}", 2000 + n % 24) for n in range(60) for _ in range(3)]
    + [("X", 0), ("X", 0), ("X", 2023), ("UNKNOWN", 2031), *[("UNKNOWN", 2001)] * 9],
    "plate year",
)


def test_no_edit_rests_on_a_placeholder_and_both_commands_name_it():
    flags = '--missing "plate:UNKNOWN" --missing "year:0"'
    report = rs.mend(PLATES, fds="plate -> year").report
    assert (report.edits, flags in " ".join(report.warnings)) == (0, True)
    assert flags in " ".join(rs.suggest(PLATES).warnings)


def test_a_declared_placeholder_is_missing_to_rules_and_written_as_it_came(cli, tmp_path):
    PLATES.to_csv(tmp_path / "in.csv", index=False)
    missing = ["--missing", "plate:UNKNOWN", "--missing", "year:0"]
    assert cli("suggest", "in.csv", *missing, "-o", "rules.toml").exit_code == 0
    assert cli("check", "in.csv", "--fd", "plate -> year").exit_code == 1
    assert cli("check", "in.csv", "--rules", "rules.toml").exit_code == 0
    for command in ("mend", "repair"):
        cli(command, "in.csv", "--rules", "rules.toml", "-o", f"{command}.csv")
        assert (tmp_path / f"{command}.csv").read_text() == (tmp_path / "in.csv").read_text()


def test_an_edit_that_leaves_a_derived_cell_stale_is_proposed():
    rows = [(n, 1950 + n, 50 + k, 2000 + n + k) for n in range(20) for k in range(6)]
    rows[0] = (0, "195o", 51, 2000)
    result = rs.mend(
        frame(rows, "person born age year").astype(str), fds=["person -> born", "born, age -> year"]
    )
    assert (result.report.edits, proposals(result)) == (0, [("born", "195o", "1950")])
    assert "would break born, age -> year" in " ".join(repr(result).split())


def test_a_value_that_goes_whole_is_a_concern_and_no_typo():
    rows = [(n, "ab"[n % 2]) for n in range(40) for _ in range(20)] + [(n, "c") for n in range(30)]
    table = frame(rows, "key kind")
    report = rs.repair(table, fds="key -> kind").report
    assert report.to_dict()["effects"] == [
        {"column": "kind", "kind": "vanished", "value": "c", "before": 30, "after": 0}
    ]
    assert ("kind = c" in report.concerns[0].message, report.mendable) == (True, 0)
    assert rs.mend(table, fds="key -> kind").report.edits == 0


def test_rows_that_go_only_for_a_share_get_the_tolerance_that_keeps_them():
    rows = [(n, "x", "big") for n in range(4950)] + [(5000 + n, "x", "small") for n in range(46)]
    rows += [(key, value, "small") for key in (9000, 9001) for value in "xy"]
    table, rules = frame(rows, "key value group"), {"fds": "key -> value", "preserve": "group"}
    report = rs.repair(table, **rules).report
    (concern,) = [one for one in report.concerns if "--tolerance" in (one.flags or "")]
    relaxed = rs.repair(table, **rules, tolerance=concern.flags.split()[1]).report
    assert report.rows_removed > 90
    assert relaxed.rows_kept >= concern.rows_kept == 4998


@pytest.mark.parametrize("command", ["repair", "mend"])
def test_a_total_that_moves_is_in_every_report(command, cli, tmp_path):
    rows = [(n % 10, "a", 10) for n in range(200)] + [(0, "b", 9000)]
    frame(rows, "key value cost").to_csv(tmp_path / "in.csv", index=False)
    (tmp_path / "edits.csv").write_text("row,column,old,new\n201,cost,9000,0\n")
    flags = ["--apply", "edits.csv"] if command == "mend" else ["--fd", "key -> value"]
    report = json.loads(cli(command, "in.csv", *flags, "--json", "--html", "page.html").stdout)
    assert report["effects"] == [
        {"column": "cost", "kind": "total", "value": None, "before": 11000, "after": 2000}
    ]
    for text in (cli(command, "in.csv", *flags).stdout, (tmp_path / "page.html").read_text()):
        assert "falls from 11,000 to 2,000" in " ".join(text.split())


def test_columns_that_record_a_change_are_not_chosen():
    random = np.random.default_rng(0)
    planned = random.integers(0, 12, 4000)
    actual = np.where(random.random(4000) < 0.01, random.permutation(planned), planned)
    found = suggestion(pd.DataFrame({"planned": planned, "actual": actual}), "planned -> actual")
    assert not found.chosen


def test_a_discount_is_no_error():
    random = np.random.default_rng(0)
    product = random.integers(0, 100, 5000)
    tenths = np.where(random.random(5000) < 0.02, random.integers(5, 10, 5000), 10)
    table = pd.DataFrame({"product": product, "price": (13 + 7 * product) * tenths})
    assert not suggestion(table, "product -> price").chosen
    assert rs.mend(table, fds="product -> price").report.edits == 0


def test_codes_of_their_own_that_repeat_are_doubted():
    rows = [(f"type {n}", f"CODE{n}") for n in range(12) for _ in range(150)]
    rows += [(f"type {n}", f"X{n}") for n in range(6) for _ in range(3)]
    rows += [(f"type {n}", f"Y{n}") for n in range(12)]
    assert not suggestion(frame(rows, "type code"), "type -> code").chosen


@pytest.mark.parametrize("evidence", ["misspellings", "majorities"])
def test_errors_are_still_mended_and_the_evidence_is_named(evidence):
    random, names = np.random.default_rng(0), ["Ashford", "Bristol", "Cardiff", "Dundee", "Exeter"]
    clean = frame([(n % 200, names[n % 5], f"c{n % 200}") for n in range(4000)], "zip city ward")
    wrong = clean.city + "x" if evidence == "misspellings" else random.permutation(clean.city)
    dirty = clean.assign(city=np.where(random.random(4000) < 0.02, wrong, clean.city))
    assert suggestion(dirty, "zip -> city").evidence == evidence
    rules = rs.suggest(dirty, choose_likely=evidence == "majorities")
    assert rs.mend(dirty, rules=rules).mended.fetchall() == list(
        clean.itertuples(index=False, name=None)
    )


def keys_that_hold(rows, left, right):
    values = defaultdict(set)
    for row in rows:
        values[tuple(row[i] for i in left)].add(row[right])
    return {key: len(own) == 1 for key, own in values.items()}


@examples(6)
@given(random=seeds)
def test_no_edit_breaks_a_rule_at_a_key_where_it_held(random):
    names = np.array([["north", "south", "east", "west"], ["nroth", "sotuh", "eats", "wset"]])
    first = random.integers(0, 4, 60)
    columns = [names[(random.random(60) < 0.15) * 1, (first + n) % 4] for n in range(2)]
    rows = list(zip(first, *columns, random.integers(0, 9, 60), strict=True))
    rows = [(*row, f"{row[1]}{row[3]}") for row in rows]
    table, rules = frame(rows, "a b c d e").astype(str), [((0,), 1), ((1,), 2), ((1, 3), 4)]
    result = rs.mend(table, fds=["a -> b", "b -> c", "b, d -> e"])
    for left, right in rules:
        before = keys_that_hold(table.to_numpy(), left, right)
        after = keys_that_hold(result.mended.fetchall(), left, right)
        assert [key for key in after if before.get(key) and not after[key]] == []


def test_a_refund_is_no_misspelling():
    rows = [(n, f"{20 + n}.99") for n in range(30) for _ in range(10)]
    table = frame([*rows, *((n, f"-{20 + n}.99") for n in range(12))], "sku price")
    assert unattended(table).report.edits == rs.mend(table, fds="sku -> price").report.edits == 0


def test_two_votes_do_not_change_a_first_letter():
    result = rs.mend(frame([(1, "Gambia"), (1, "Gambia"), (1, "Zambia")], "k v"), fds="k -> v")
    assert (result.report.edits, proposals(result)) == (0, [("v", "Zambia", "Gambia")])


def test_facts_that_fall_as_errors_do_change_nothing_until_the_user_says_so(cli, tmp_path):
    random = np.random.default_rng(0)
    term = random.integers(0, 100, 4000)
    died = np.where(random.random(4000) < 0.05, random.integers(0, 100, 4000), term)
    days = pd.date_range("1800-03-03", periods=100, freq="731D").strftime("%Y-%m-%d")
    table = pd.DataFrame({"term": term, "left": days[died]})
    table.to_csv(tmp_path / "in.csv", index=False)
    report = json.loads(cli("suggest", "in.csv", "-o", "rules.toml", "--json").stdout)
    first = report["suggestions"][0]
    assert (first["evidence"], first["chosen"], len(first["examples"])) == ("majorities", False, 3)
    assert unattended(table).report.edits == 0
    assert cli("check", "in.csv", "--rules", "rules.toml").exit_code == 0
    rules = tmp_path / "rules.toml"
    rules.write_text(rules.read_text().replace(f'# "{first["rule"]}"', f'"{first["rule"]}"'))
    assert cli("check", "in.csv", "--rules", "rules.toml").exit_code == 1
    assert first["rule"] in rs.suggest(table, choose_likely=True).rules.fds


def test_a_chosen_rule_is_not_hidden_behind_a_likely_one():
    random = np.random.default_rng(0)
    order = np.arange(4000) // 10
    town = np.where(random.random(4000) < 0.02, (order + 20) % 80, order % 80)
    table = pd.DataFrame({"order": order, "town": town, "county": town % 20})
    assert suggestion(table, "order -> town").evidence == "majorities"
    assert suggestion(table, "order -> county").chosen


def test_no_key_is_edited_for_a_spelling():
    random, rows = np.random.default_rng(0), []
    for block in range(200):
        names = [f"Edgewood {block // 2}", f"Western {block // 2}"]
        styles = [str.upper, str.title][:: 1 if block % 2 else -1]
        rows += [(block, *map(styles[int(random.random() < 0.04)], names)) for _ in range(20)]
    result = rs.mend(frame(rows, "block area district"), fds="block -> area, district")
    edited = {line[1] for line in (*result.changes.fetchall(), *result.proposals.fetchall())}
    assert edited == {"area", "district"}


def test_a_rarer_spelling_in_other_capitals_is_not_taken_for_the_slip():
    table = frame([(1, "Notheastern")] * 30 + [(1, "NORTHEASTERN")], "k v")
    for options in ({}, {"normalize": "v"}):
        result = rs.mend(table, fds="k -> v", **options)
        assert (result.report.edits, len(proposals(result))) == (0, 1)


@pytest.mark.parametrize("typo", ["SAM RAMON", "SAO RAMON"])
@pytest.mark.parametrize("seed", range(3))
def test_a_tie_with_a_slip_goes_to_the_commoner_spelling(typo, seed):
    table = frame([(1, typo), (1, "SAN RAMON"), (2, "SAN RAMON")], "zip city")
    assert rs.repair(table, fds="zip -> city", seed=seed).mask.tolist() == [False, True, True]


def test_rules_that_hold_by_luck_are_doubted():
    unit = np.arange(3000) % 300
    columns = {
        "weight": 1000 + unit * 17.31,
        "unit": unit,
        "sex": unit % 2,
        "flag": unit < 9,
        "note": np.where(unit % 5 == 0, unit // 10, np.nan),
    }
    table = pd.DataFrame(columns)
    assert "measurement" in suggestion(table[["weight", "sex"]], "weight -> sex").doubt
    assert "constant" in suggestion(table[["unit", "flag"]], "unit -> flag").doubt
    assert "missing" in suggestion(table[["unit", "note"]], "unit -> note").doubt


def test_a_repair_after_mend_names_the_proposals_that_would_save_its_rows():
    result = rs.mend(frame([(1, "Rye")] * 3 + [(1, "Ely")], "k v"), fds="k -> v")
    assert (result.report.proposed, "--apply" in repr(rs.repair(result, fds="k -> v"))) == (1, True)


@pytest.mark.parametrize("sentinel", ["11111111", "N/A"])
@pytest.mark.parametrize("column", ["zip", "city"])
@pytest.mark.slow_after(2)
def test_a_scattered_sentinel_leaves_a_rule_likely_and_is_mended_under_it(sentinel, column):
    clean = frame([(f"{10000 + n % 200}", f"Town {n % 50}") for n in range(1200)], "zip city")
    dirty = clean.copy()
    dirty.loc[np.random.default_rng(0).choice(1200, 25, replace=False), column] = sentinel
    found = suggestion(dirty, "zip -> city")
    assert (found.evidence, found.chosen, len(found.missing)) == ("placeholders", False, 1)
    assert rs.check(dirty, rules=rs.suggest(dirty, choose_likely=True)).dependencies[0].ok
    expected = clean if column == "city" else dirty
    assert rs.mend(dirty, fds="zip -> city").mended.df().values.tolist() == expected.values.tolist()


def test_a_film_called_missing_is_one_more_title():
    films = [("Missing", 1982), *((f"Film {n}", 1950 + n % 70) for n in range(2000))]
    report = rs.suggest(frame(films * 3, "title year"))
    assert ("title" in report.rules.not_null, report.warnings) == (True, ())
    assert (
        "title:Missing" in rs.suggest(frame(films * 3 + films[:1] * 90, "title year")).warnings[0]
    )
