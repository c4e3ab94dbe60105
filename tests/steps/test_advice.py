"""Advice is part of the result: it must name the true cause, run, and keep what it promised."""

import json
import re
import shlex
from itertools import product

import numpy as np
import pandas as pd
import pytest
from conftest import examples
from counts_oracle import seeds
from hypothesis import given

import rsrepair_sql as rs
from rsrepair_sql.report.repair import shares_chart

SOUND = {"not_null": "x"}


def groups(**sizes):
    """For each value of g: its rows, and how many of them lack x."""
    rows = [(g, None if n < lost else 1) for g, (size, lost) in sizes.items() for n in range(size)]
    return pd.DataFrame(rows, columns=["g", "x"])


def said(report):
    return " ".join([*(concern.message for concern in report.concerns), *report.warnings])


def concern(report, kind):
    (found,) = [one for one in report.concerns if one.kind == kind]
    return found


def followed(rules, flags):
    """The keywords of a job with these flags added."""
    words, more = shlex.split(flags), dict(rules)
    for flag, value in zip(words[::2], words[1::2], strict=True):
        name = flag[2:].replace("-", "_")
        if name in ("exempt", "preserve"):
            more[name] = [*np.atleast_1d(more.get(name, [])).tolist(), value]
        else:
            more[name] = int(value) if name == "min_group" else value
    return more


DEAR = groups(big=(3000, 0), dirty=(50, 25), spotless=(40, 0), fine=(60, 1))


def test_a_dear_share_leads_with_its_cost_and_weights_come_before_exempting():
    rules = {**SOUND, "preserve": "g"}
    report = rs.repair(DEAR, **rules).report
    first, exempt = report.concerns[0], concern(report, "costly_group")
    assert "g = dirty would keep only 25 of its 50 rows" in first.message
    assert (first.flags, first.rows_kept) == ("--reweight weight --tolerance 48%", 3124)
    assert rs.repair(DEAR, **followed(rules, first.flags)).report.rows_kept == 3124
    assert exempt.flags == '--exempt "g:dirty"'
    assert "typo" not in said(report)
    assert "spotless" not in said(report)


def test_the_advised_column_of_weights_has_a_free_name():
    report = rs.repair(DEAR.assign(Weight=1, new_weight=1), **SOUND, preserve="g").report
    assert "--reweight weight_2 " in report.concerns[0].flags


def test_weights_are_not_advised_where_they_cannot_be_written(cli, database):
    rules = ["--fd", "zip -> city", "--preserve", "language", "--json"]
    assert "--reweight" in cli("repair", database, *rules).stdout
    costs = json.loads(cli("cost", database, *rules).stdout)["with_shares"]["concerns"][0]
    assert (costs["flags"], "In `repair`, --reweight" in costs["message"]) == (None, True)
    assert "--reweight" not in cli("repair", database, *rules, "--in-place").stdout


def test_the_lightest_rows_are_a_concern_and_weights_bring_the_estimate_back():
    table = groups(a=(400, 0), b=(400, 120))
    table["w"] = np.where(table.index % 4 == 0, 1, 10)
    table["ill"] = table.w == 1
    rules = {**SOUND, "preserve": "g", "weight": "w"}
    first = rs.repair(table, **rules).report.concerns[0]
    assert (first.kind, "the lightest" in first.message) == ("lightest_rows", True)
    kept = rs.repair(table, **followed(rules, first.flags)).kept.df()
    assert np.average(kept.ill, weights=kept.weight) == pytest.approx(1 / 31)
    assert rs.repair(table.assign(w=3), **rules).report.concerns[0].kind == "costly_shares"


def test_many_groups_get_a_tolerance_and_are_not_called_typos():
    random = np.random.default_rng(0)
    sizes = random.integers(60, 300, 150)
    table = groups(**{f"g{n}": (size, random.binomial(size, 0.1)) for n, size in enumerate(sizes)})
    rules = {**SOUND, "preserve": "g"}
    report = rs.repair(table, **rules).report
    advice = concern(report, "small_tolerance")
    assert not re.search("typo|--min-group|--exempt", said(report))
    kept = rs.repair(table, **followed(rules, advice.flags)).report.rows_kept
    assert kept == advice.rows_kept > report.rows_kept + 0.9 * report.share_cost


def test_a_value_that_a_rule_removes_whole_gets_no_advice_to_preserve_it():
    report = rs.repair(groups(a=(500, 0), b=(300, 150), gone=(100, 100)), **SOUND).report
    assert "--preserve" not in said(report)
    assert "not null: x removes every row of g = gone (100 rows)" in said(report)
    assert "rule is false" not in said(report)


def test_preserve_is_advised_with_what_it_keeps_and_after_weights_if_it_costs_much():
    table = groups(a=(500, 0), b=(300, 120))
    advice = concern(rs.repair(table, **SOUND).report, "uneven")
    assert advice.message.index("--reweight") < advice.message.index("--preserve g alone")
    assert advice.rows_kept == rs.repair(table, **SOUND, preserve="g").report.rows_kept
    assert "--preserve" not in said(rs.repair(table, **SOUND, max_removed=130).report)


def test_giving_up_lost_groups_spares_the_floors_of_sound_ones():
    lost = {f"typo{n}": (1, 1) for n in range(20)}
    table = groups(big=(900, 0), small=(40, 0), gone=(273, 273), **lost)
    with pytest.raises(rs.NoRepairError, match=r'with --min-group 2 --exempt "g:gone"\.$'):
        rs.repair(table, **SOUND, preserve="g")


def test_a_lost_group_is_put_down_to_its_true_cause():
    table = groups(big=(900, 0), gone=(273, 273))
    (warning,) = rs.repair(table, **SOUND, preserve="g", tolerance="100%").report.warnings
    assert warning == "not null: x removes every row of g = gone (273 rows)."
    table = pd.DataFrame({"k": 1, "g": ["big"] * 900 + ["outvoted"] * 273})
    report = rs.repair(table, fds="k -> g", preserve="g", tolerance="100%").report
    assert "g = outvoted, since --tolerance 100% leaves it a floor of 0" in said(report)


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ({"require": "age >= 20"}, "most of them for require: age >= 20."),
        ({"shares": "band:adult>=100%"}, "most of them for the shares."),
        ({"fds": "home -> band"}, "a rule is false."),
    ],
)
def test_only_a_dependency_is_called_false(rules, cause):
    table = pd.DataFrame(
        {"age": [9] * 20 + [40] * 80, "home": 1, "school": ["yes"] * 20 + ["none"] * 80}
    )
    table["band"] = np.where(table.age < 20, "child", "adult")
    assert cause in concern(rs.repair(table, **rules).report, "vanished").message


def test_exact_shares_that_add_up_to_too_little_are_told_so():
    table = groups(a=(2000, 0), b=(2000, 0), c=(2000, 0))
    with pytest.raises(rs.NoRepairError, match=r"shares of g add up to 99\.9%") as raised:
        rs.repair(table, shares=[f"g:{value}=33.3%" for value in "abc"])
    assert "multiple" not in str(raised.value)


def crossed(lost):
    """Sex by age, 100 rows each, of which a rule takes so many."""
    cells = [
        (*cell, None if n < lost.get(cell, 0) else 1)
        for cell in product("FM", "yo")
        for n in range(100)
    ]
    return pd.DataFrame(cells, columns=["sex", "age", "x"])


def test_shares_that_force_a_distortion_say_so_and_the_remedy_works():
    table, rules = crossed({("F", "y"): 90}), {**SOUND, "preserve": ["sex", "age"]}
    found = concern(rs.repair(table, **rules).report, "distorted_combination")
    assert "sex = M and age = o keeps 1" in found.message
    report = rs.repair(table, **followed(rules, found.flags)).report
    assert report.rows_kept >= found.rows_kept
    assert "distorted_combination" not in [one.kind for one in report.concerns]


def test_a_value_that_the_shares_leave_no_room_for_is_a_concern_unless_it_was_asked_for():
    table = groups(a=(100, 0), b=(100, 0), c=(30, 0))
    report = rs.repair(table, shares=["g:a=50%", "g:b=50%"]).report
    message = concern(report, "distorted_combination").message
    assert "g = c loses all of its 30 sound rows. Dropping g:a=50% avoids that" in message
    assert "distort" not in str(rs.repair(table, shares="g:c=0%").report.concerns)


def test_weights_do_not_silence_a_distortion_or_the_cost_of_a_given_tolerance():
    table = crossed({("F", "y"): 90})
    rules = {**SOUND, "preserve": ["sex", "age"], "reweight": "w", "tolerance": "0%"}
    report = rs.repair(table, **rules).report
    for kind in ("distorted_combination", "costly_shares"):
        found = concern(report, kind)
        after = rs.repair(table, **followed(rules, found.flags)).report
        assert after.rows_kept >= found.rows_kept > report.rows_kept
        assert kind not in [one.kind for one in after.concerns]


def test_weights_do_not_silence_the_cost_of_a_given_share():
    rules = {**SOUND, "preserve": "age", "reweight": "w"}
    first = rs.repair(crossed({}), **rules, shares="sex:F<=20%").report.concerns[0]
    assert first.message.endswith("Most of that is for sex:F<=20%.")
    assert not rs.repair(DEAR, **{**rules, "preserve": "g"}).report.concerns


@pytest.mark.parametrize("share", ["g:a<=30%", "g:b>=40%"])
def test_a_share_that_contradicts_a_preserve_is_named_as_the_cause(share):
    table = groups(a=(600, 0), b=(250, 0), c=(150, 50))
    report = rs.repair(table, **SOUND, preserve="g", shares=share).report
    alone = rs.repair(table, **SOUND, shares=share).report.rows_kept
    assert report.concerns[0].message.startswith(f"--preserve g contradicts {share}:")
    assert report.concerns[0].message.endswith(f"Dropping --preserve g keeps {alone} rows.")
    assert not any(one.flags for one in report.concerns)


def test_a_share_that_a_tolerance_leaves_room_for_contradicts_nothing():
    table = groups(a=(600, 0), b=(400, 350))
    report = rs.repair(table, **SOUND, preserve="g", shares="g:b>=45%", tolerance="10%").report
    assert "contradicts" not in said(report)


def test_an_even_loss_is_no_distortion():
    table = crossed({("F", "y"): 50, ("F", "o"): 50})
    report = rs.repair(table, **SOUND, preserve=["sex", "age"]).report
    assert [one.kind for one in report.concerns] == ["costly_shares"]


def test_a_refusal_of_weights_names_the_true_cause():
    table = pd.DataFrame({"g": [*"aabb"], "w": [5.4e-79, 3, 2, 2], "x": [1, None, 1, 1]})
    with pytest.raises(rs.NoRepairError, match="g = a, since its rows that stay weigh next to no"):
        rs.repair(table, **SOUND, preserve="g", weight="w", reweight="new")
    # The strict shares take every old man, and then women and the old weigh the same.
    table = pd.concat([crossed({("F", "y"): 100}).iloc[:-1], crossed({}).iloc[200:250]])
    table["w"] = (table.sex + table.age).map({"Fy": 0.5, "Mo": 0.9}).fillna(1)
    rules = {**SOUND, "preserve": ["sex", "age"], "weight": "w", "reweight": "new"}
    with pytest.raises(rs.NoRepairError, match="at --tolerance 0% they remove sound") as raised:
        rs.repair(table, **rules, tolerance="0%", algorithm="global-ilp")
    tolerance = re.search(r"(\d+%) keeps those", str(raised.value))[1]
    assert rs.repair(table, **rules, tolerance=tolerance).report.rows_kept == 349


def test_check_says_when_rules_pass_the_limit_alone_and_may_not_together():
    table = pd.DataFrame({"a": [None] * 7 + [1] * 93, "b": [1] * 94 + [None] * 6})
    text = " ".join(repr(rs.check(table, not_null=["a", "b"], max_removed="10%")).split())
    assert "each rule alone" in text
    assert "add up to 13, and it allows 10" in text
    assert "alone" not in repr(rs.check(table, not_null=["a", "b"], max_removed="13%"))


@pytest.mark.parametrize("width", [24, 40, 60, 80])
@pytest.mark.slow_after(2)
def test_no_name_or_figure_is_cut_in_a_narrow_terminal(cli, tmp_path, monkeypatch, width):
    random = np.random.default_rng(1)
    names = [f"a_rather_long_column_{n}" for n in range(4)]
    table = pd.DataFrame(np.where(random.random((40_000, 4)) < 0.2, None, 1), columns=names)
    table.assign(region=random.choice(["north", "south"], len(table))).to_csv(tmp_path / "a.csv")
    flags = ["repair", "a.csv", "--not-null", ", ".join(names), "--preserve", "region"]
    monkeypatch.setenv("COLUMNS", str(width))
    text, report = cli(*flags).stdout, json.loads(cli(*flags, "--json").stdout)
    assert "…" not in text
    for removal in report["removed_by"][:3]:
        for loss in removal["groups"]:
            figure = f"{loss['removed']:,} ({loss['removed'] / loss['rows']:.1%})"
            assert re.search(rf"^region =.*{re.escape(figure)}", text, re.MULTILINE)


def test_the_chart_of_shares_goes_by_column_in_the_order_of_the_table():
    table = crossed({("F", "y"): 30}).assign(site=["p", "q", "q", "r"] * 100)
    report = rs.repair(table, **SOUND, preserve=["sex", "age", "site"]).report
    assert shares_chart(report).labels == [f"{g.column} = {g.value}" for g in report.groups]


@pytest.mark.parametrize("weight", [None, "w"])
def test_a_cost_that_a_given_share_causes_is_not_put_down_to_a_preserved_group(weight):
    table = crossed({("F", "y"): 6}).assign(w=[1, 9] * 200)
    rules = {**SOUND, "preserve": "age", "shares": "sex:F<=20%", "weight": weight}
    first = rs.repair(table, **rules).report.concerns[0]
    assert re.search(r"Most of (that is|them go) for sex:F<=20%\.$", first.message)
    assert first.flags is None


def test_no_flag_is_given_that_would_still_exceed_the_limit():
    report = rs.repair(DEAR, **SOUND, preserve="g", max_removed="90%").report
    assert all(one.flags for one in report.concerns)
    with pytest.raises(rs.NoRepairError) as raised:
        rs.repair(DEAR, **SOUND, preserve="g", max_removed=10)
    assert not any(one.flags for one in raised.value.report.concerns)


def test_a_missing_value_is_given_up_only_where_it_is_lost():
    table = crossed({}).assign(age=[None] * 2 + ["o"] * 198 + [None] * 100 + ["o"] * 100)
    table.loc[:1, "x"] = None
    with pytest.raises(rs.NoRepairError, match='--exempt "sex, age:F, NULL"'):
        rs.repair(table, **SOUND, preserve="sex, age")


@pytest.mark.keywords
def test_in_python_an_advised_list_has_the_values_that_were_given():
    report = rs.repair(DEAR, **SOUND, preserve="g", exempt="g:fine").report
    assert 'exempt=["g:fine", "g:dirty"] keeps' in said(report)


def test_a_refusal_of_weights_gives_an_exemption_that_has_them():
    # Only X and z together are left of either, and their totals differ.
    more = [("X", "z", 1)] * 5 + [("X", "o", None)] * 20 + [("F", "z", None)] * 10
    table = pd.concat([crossed({}), pd.DataFrame(more, columns=["sex", "age", "x"])])
    rules = {**SOUND, "preserve": ["sex", "age"], "exempt": "sex:M", "reweight": "w"}
    with pytest.raises(rs.NoRepairError) as raised:
        rs.repair(table, **rules)
    flags = re.search("a group with (.*), which has such weights", str(raised.value))[1]
    assert rs.repair(table, **followed(rules, flags)).report.reweighting


def test_where_every_weight_is_0_no_share_is_said_to_cost_any():
    report = rs.repair(DEAR.assign(w=0), **SOUND, preserve="g", weight="w").report
    assert not any(group.binding for group in report.groups)
    assert "cost" not in said(report)


def random_job(random):
    size = int(random.integers(40, 400))

    def column(values, skew=1.0):
        return random.choice(values, size, p=random.dirichlet(np.full(len(values), skew)))

    table = pd.DataFrame(
        {"g": column([*"abcde", None], 0.6), "h": column([*"pq"], 3), "u": column([*"rst"], 3)}
    )
    dirt = dict(zip([*"abcde", None], random.choice([0, 0.05, 0.5, 0.9], 6), strict=True))
    is_dirty = random.random(size) < np.array(
        [dirt[g if g == g else None] for g in table.g]
    ) + 0.4 * (table.u == "r") * (table.h == "p")
    table = table.assign(
        x=np.where(is_dirty, None, 1), v=is_dirty, w=random.choice([1, 2, 9], size)
    )
    table = table.assign(k=random.integers(0, size // 10, size), id=random.integers(0, size, size))
    kinds = [{"not_null": "x"}, {"fds": "k -> v"}, {"not_null": "x", "unique": "id"}]
    shares = [
        {},
        {"preserve": "g"},
        {"preserve": "g"},
        {"preserve": ["h", "u"]},
        {"shares": "h:p>=60%"},
        {"preserve": ["h", "u"], "reweight": "new", "tolerance": "1%"},
    ]
    options = [
        {},
        {},
        {},
        {"weight": "w"},
        {"id": "id"},
        {"max_removed": "70%"},
        {"protect": "k = 0 AND NOT v AND id % 7 = 0"},
    ]
    return table, {
        k: v for some in (kinds, shares, options) for k, v in random.choice(some).items()
    }


@examples(25)
@given(random=seeds)
def test_every_piece_of_advice_runs_and_keeps_what_it_promised(random):
    table, rules = random_job(random)
    try:
        report = rs.repair(table, **rules).report
    except rs.NoRepairError as error:
        if flags := re.search(r"give up the groups? with (.*)\.$", str(error)):
            rules = {**followed(rules, flags[1]), "max_removed": None, "protect": None}
            assert rs.repair(table, **rules).report.rows_kept
        return
    except rs.RepairError as error:
        assert "has no value" in str(error)
        return
    flag = r'--(?:preserve|reweight|tolerance|exempt|min-group|majority) (?:"[^"]*"|[\w.]*[\w%])'
    pattern = rf"({flag}(?: {flag})*)[^.]*? keeps (?:at least )?(?:a weight of )?([\d,]+)( rows)?"
    promises = {
        (flags, int(n.replace(",", "")), bool(rows))
        for flags, n, rows in re.findall(pattern, said(report))
    }
    promises |= {
        (one.flags, one.rows_kept or 0, True)
        for one in report.concerns
        if one.flags and not one.flags.startswith("--fd")
    }
    for flags, promised, is_rows in promises:
        after = rs.repair(table, **followed(rules, flags), drift=False).report
        assert (after.rows_kept if is_rows else after.objective) >= promised, (flags, rules)
