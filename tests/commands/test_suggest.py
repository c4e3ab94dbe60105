"""`suggest`: scores against a direct computation, planted rules, and the file that it writes."""

import json
import tomllib
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from conftest import examples
from counts_oracle import seeds
from hypothesis import given

import rsrepair_sql as rs
from rsrepair_sql import limits


def direct_figures(table, left, right):
    """mu+ and the fewest removals, from their definitions."""
    rows = [(tuple(row[:-1]), row[-1]) for row in table[[*left, right]].dropna().to_numpy()]
    pairs, keys, values = Counter(rows), Counter(k for k, _ in rows), Counter(v for _, v in rows)
    total, kept = len(rows), sum(max(n for (k, _), n in pairs.items() if k == key) for key in keys)
    if total == len(keys) or len(values) < 2:
        return None, total - kept
    within = sum(n * n / keys[key] for (key, _), n in pairs.items()) / total
    overall = sum((n / total) ** 2 for n in values.values())
    return max(
        0, 1 - (1 - within) / (1 - overall) * (total - 1) / (total - len(keys))
    ), total - kept


def noisy(values, random, noise):
    return np.where(random.random(len(values)) < noise, random.permutation(values), values)


def planted(random, rows=3000, noise=0.05, zips=150):
    code, size, colour = (random.integers(0, n, rows) for n in (zips, 6, 7))
    return pd.DataFrame(
        {
            "id": np.arange(rows),
            "zip": code,
            "city": noisy(code // 3, random, noise),
            "size": size,
            "colour": colour,
            "price": noisy(random.permutation(42)[size * 7 + colour] % 20, random, noise),
            "country": "US",
            "luck": random.integers(0, 9, rows),
        }
    )


def two_towns():
    rows = [(f"z{n}", f"town {n}") for n in range(40) for _ in range(30)]
    rows += [(f"z{n}", f"twon {n}") for n in range(10)]
    return pd.DataFrame(
        rows + [("big", "Large")] * 1059 + [("big", "Small")] * 69, columns=["zip", "city"]
    )


def chosen(report):
    return {one.rule for one in report.suggestions if one.chosen}


@examples(12)
@given(random=seeds)
def test_suggested_figures_equal_a_direct_computation(random):
    table = planted(random, rows=600, noise=random.uniform(0, 0.1), zips=30)
    table = table.mask(random.random(table.shape) < random.choice([0, 0.05]))
    report = rs.suggest(table)
    assert report.suggestions
    for one in report.suggestions:
        score, removals = direct_figures(table, one.left, one.right)
        assert (one.score, one.min_removals) == (pytest.approx(score), removals)


@examples(20)
@given(random=seeds)
def test_check_scores_any_rule_as_a_direct_computation_does(random):
    table = pd.DataFrame(
        random.integers(0, random.integers(1, 5, 3), (random.integers(1, 30), 3)),
        columns=list("abc"),
    )
    table = table.mask(random.random(table.shape) < 0.1).astype("Int64")
    rules = rs.check(table, fds=["a -> c", "a, b -> c"], nulls="ignore").dependencies
    for rule, left in zip(rules, ("a", "ab"), strict=True):
        score, removals = direct_figures(table, left, "c")
        assert rule.score == pytest.approx(score, abs=1e-9)
        assert (rule.exceptions == "none") == (removals == 0)


@examples(6)
@given(random=seeds)
def test_planted_rules_are_found_and_nothing_else(random):
    assert chosen(rs.suggest(planted(random), choose_likely=True)) == {
        "zip -> city",
        "size, colour -> price",
    }


@examples(6)
@given(random=seeds)
def test_independent_columns_give_no_rule(random):
    rows = random.choice([40, 300, 3000])
    columns = {
        f"c{n}": random.zipf(random.uniform(1.2, 5), rows) % random.choice([2, 9, 5000])
        for n in range(12)
    }
    assert not chosen(rs.suggest(pd.DataFrame(columns), choose_likely=True))


def test_a_sampled_table_shows_small_keys_and_reports_whole_figures():
    table = planted(np.random.default_rng(0), rows=200_000, noise=0.01, zips=40_000)
    (found,) = [one for one in rs.suggest(table).suggestions if one.rule == "zip -> city"]
    kept = table.groupby(["zip", "city"]).size().groupby("zip").max().sum()
    assert (found.evidence, found.min_removals) == ("majorities", len(table) - kept)


def test_two_towns_in_one_zip_code_are_doubted_here_and_by_check():
    (found,) = [one for one in rs.suggest(two_towns()).suggestions if one.rule == "zip -> city"]
    assert (found.exceptions, found.chosen, found.examples[0].key) == (
        "systematic",
        False,
        ("big",),
    )
    report = rs.check(two_towns(), fds="zip -> city")
    assert (report.dependencies[0].exceptions, report.dependencies[0].score) == (
        "systematic",
        found.score,
    )
    assert "big has Large (1,059); Small (69)" in repr(report)
    typos = rs.check(two_towns().query("city != 'Small'"), fds="zip -> city")
    assert typos.dependencies[0].exceptions == "scattered"


def test_exceptions_that_are_one_small_group_get_a_wider_rule():
    rows = [(state, n, f"{state}{n}") for n in range(20) for state in ["al"] * 40 + ["ak"]]
    report = rs.suggest(pd.DataFrame(rows, columns=["state", "measure", "average"]))
    assert "state, measure -> average" in chosen(report)
    assert "measure -> average" not in chosen(report)


def test_columns_that_stand_for_each_other_are_folded_and_implied_rules_dropped():
    code = np.arange(1200) % 60
    table = pd.DataFrame(
        {
            "a": code,
            "b": -code,
            "c": code * 2,
            "d": code * 3,
            "city": code // 3,
            "state": code // 12,
        }
    )
    assert {one.rule for one in rs.suggest(table).suggestions} == {
        *(f"a -> {other}" for other in ("b", "c", "d", "city")),
        *(f"{other} -> a" for other in "bcd"),
        "city -> state",
    }


@pytest.mark.parametrize(
    "name", ['a"b', "x -> y, z", "new\nline # ]", "where", " pad ", "\\\x7f'", "", "#2", "v"]
)
@pytest.mark.slow_after(2)
def test_odd_names_stay_text_in_the_rules_file(name, cli, tmp_path):
    rows = [(n % 20, f'"]\nfds = [line {n % 20 // 2}') for n in range(200)]
    rows += [(0, '"]\nfds = [lien 0')]
    pd.DataFrame(rows, columns=[name, "v"]).to_csv(tmp_path / "in.csv", index=False)
    assert cli("suggest", "in.csv", "-o", "rules.toml").exit_code == 0
    (rule,) = json.loads(cli("check", "in.csv", "--rules", "rules.toml", "--json").stdout)[
        "dependencies"
    ]
    assert rule["min_removals"] == 1


def test_a_dirty_share_column_gets_its_settings_and_each_rule_its_losers(tmp_path):
    rows = [(n % 20, f"state {n % 20 // 5}") for n in range(2000)]
    rows += [(0, "stat 0")] * 2 + [(n, None) for n in range(20)]
    table = pd.DataFrame(rows, columns=["zip", "state"])
    report = rs.suggest(table, preserve="state", output=tmp_path / "rules.toml")
    settings = tomllib.loads((tmp_path / "rules.toml").read_text())
    assert (settings["min_group"], settings["exempt"]) == (3, ["state:NULL"])
    assert [(g.value, g.removed) for g in report.suggestions[0].groups] == [("stat 0", 2)]
    assert rs.repair(table, rules=tmp_path / "rules.toml").report.rows_removed == 2


def test_refusals_name_the_way_round(cli, tmp_path):
    wide = pd.DataFrame({f"c{n}": [1, 2] for n in range(limits.SUGGEST_COLUMNS + 1)})
    wide.to_csv(tmp_path / "wide.csv", index=False)
    (tmp_path / "old.toml").write_text("mine")
    for flags, advice in {
        (): "--column",
        ("--column", "c0, c1x"): "Did you mean",
        ("-o", "old.toml"): "--overwrite",
        ("-o", "wide.csv", "--overwrite"): "rules.toml",
    }.items():
        done = cli("suggest", "wide.csv", *flags)
        assert (done.exit_code, advice in done.stderr) == (2, True)
    assert cli("suggest", "wide.csv", "--column", "c0", "--column", "c1").exit_code == 0
    assert "rsrepair suggest" in cli("check", "wide.csv").stderr


def test_an_empty_table_gets_a_warning():
    report = rs.suggest(pd.DataFrame({"a": [1], "b": [2]}).head(0), preserve="a")
    assert (report.suggestions, "no rows" in report.warnings[0]) == ((), True)
