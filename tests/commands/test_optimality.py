"""The whole way, from a table through SQL and back, against a brute force over all subsets."""

from fractions import Fraction
from itertools import combinations

import duckdb
import numpy as np
import pandas as pd
import pytest
from checks import assert_optimal
from conftest import examples
from hypothesis import given
from hypothesis import strategies as st
from oracle import cases, chains, marriages, tangles

import rsrepair_sql as rs
from benchmarks import keys


@examples(20)
@given(case=cases())
def test_auto_equals_the_brute_force(case):
    assert_optimal(case, solver="cp-sat")


@examples(35)
@given(case=cases(beyond=True))
def test_auto_equals_the_brute_force_for_every_mixture_of_rules(case):
    assert_optimal(case)


@examples(15)
@given(case=cases(chains()))
def test_the_dp_equals_the_brute_force(case):
    assert_optimal(case, algorithm="lhs-chain-dp")


@examples(12)
@given(case=cases(beyond=True), formulation=st.sampled_from(["choices", "pairs"]))
def test_the_ilp_equals_the_brute_force(case, formulation):
    assert_optimal(case, algorithm="global-ilp", formulation=formulation, solver="cp-sat")


@examples(15)
@given(case=cases(st.one_of(marriages(), marriages(), chains())))
def test_the_dp_baseline_is_an_optimal_plain_repair(case):
    report = rs.repair(
        case.table(), algorithm="dp-baseline", allow_empty=True, drift=False, **case.rules()
    ).report
    assert report.before_post_clean.rows_kept == case.plain_optimum()


@examples(6)
@given(case=cases(st.one_of(tangles(), marriages())))
def test_compare_and_cost_agree_with_the_brute_force(case):
    case.preserve = case.preserve or [("g",)]
    best, plain, rows = case.optimum(), case.plain_optimum(), len(case.rows)
    for result in rs.compare(case.table(), **case.rules()).to_dict()["results"]:
        if "skipped" not in result:
            assert result["rows_kept"] <= best == result["upper_bound"]
            assert result["quality"] == (result["rows_kept"] / best if best else 1)
    cost = rs.cost(case.table(), sweep=True, **case.rules())
    assert cost.exact
    assert cost.deletion_overhead == ((rows - best) / (rows - plain) if plain < rows else None)
    kept = [point.rows_kept for point in cost.sweep]
    assert kept == sorted(kept)
    assert (kept[0], kept[-1]) == (best, plain)


@examples(15)
@given(case=cases(beyond=True))
def test_check_its_query_and_conflicts_agree_with_the_brute_force(case):
    case.preserve, case.tolerance, case.protecting = [], 0, False
    case.min_group, case.exempt = 0, []
    table, rules = case.table(), case.rules()
    pairs = {
        (a["id"] + 1, b["id"] + 1) for a, b in combinations(case.rows, 2) if case.conflict(a, b)
    }
    assert rs.check(table, **rules).ok == case.valid(case.rows)
    listed = rs.conflicts(table, limit=1000, **rules)
    assert {(pair.first_row, pair.second_row) for pair in listed.pairs} == pairs
    assert len(listed.pairs) == listed.total
    assert len(rs.conflicts(table, limit=3, **rules).pairs) == min(3, listed.total)
    with duckdb.connect() as con:
        con.register("people", table)
        found = con.sql(rs.check_sql("people", **rules)).fetchall()
    assert {row[0] + 1 for row in found if "->" in row[-1]} == {
        end for pair in pairs for end in pair
    }
    assert bool(found) != case.valid(case.rows)


@examples(12)
@given(case=cases(beyond=True), limit=st.sampled_from([0, 1, 2, "20%", "1/3"]))
def test_check_and_its_query_pass_a_dependency_within_max_removed(case, limit):
    rules = case.without_shares().rules() | {"max_removed": limit}
    allowed = {"20%": len(case.rows) // 5, "1/3": len(case.rows) // 3}.get(limit, limit)
    passes = max(case.min_removals()) <= allowed
    assert rs.check(case.table(), **rules).ok == passes
    with duckdb.connect() as con:
        con.register("people", case.table())
        assert bool(con.sql(rs.check_sql("people", **rules)).fetchall()) != passes


def frame(rows, columns):
    return pd.DataFrame(rows, columns=columns.split())


def test_the_papers_example_of_a_representation_constraint():
    table = frame([(1, "a", 3), (2, "b", 5), (3, "c", 9), (4, "d", 3)], "A1 A2 A3")
    result = rs.repair(table, fds="A1 -> A2", shares=["A3:3>=1/3", "A3:5>=1/3", "A3:9>=1/3"])
    assert table[result.mask].A1.tolist() in ([1, 2, 3], [2, 3, 4])


@pytest.mark.parametrize("algorithm", ["auto", "lhs-chain-dp", "global-ilp"])
def test_the_papers_example_where_post_clean_alone_fails(algorithm):
    table = frame(
        [(1, "a", "male"), (1, "b", "female"), (2, "c", "male"), (2, "d", "female")], "A B sex"
    )
    shares = ["sex:male>=1/2", "sex:female>=1/2"]
    result = rs.repair(table, fds="A -> B", shares=shares, algorithm=algorithm)
    assert table[result.mask].B.tolist() in (["a", "d"], ["b", "c"])


def test_the_papers_walk_through_post_clean():
    table = pd.DataFrame({"colour": ["red"] * 2 + ["blue"] * 5 + ["green"] * 5})
    result = rs.repair(
        table, shares=[f"colour:{colour}>=1/4" for colour in ("red", "blue", "green")]
    )
    assert table[result.mask].colour.value_counts().to_dict() == {"red": 2, "blue": 3, "green": 3}


def test_redundant_dependencies_do_not_hide_a_chain():
    table = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (40, 6)), columns=list("abcdef"))
    fds = ["a -> b", "a, d -> b", "a, e -> f", "a, b, e -> f", "c -> c"]
    assert rs.check(table, fds=fds).case == "lhs-chain"
    assert (
        rs.repair(table, fds=fds, algorithm="lhs-chain-dp").report.rows_kept
        == rs.repair(table, fds=fds, algorithm="global-ilp").report.rows_kept
    )


@pytest.mark.parametrize(
    ("fds", "case"),
    [
        (["a -> b", "a, c -> d"], "lhs-chain"),
        (["-> a", "b -> c"], "lhs-chain"),
        (["a -> b", "b -> a", "a -> c"], "tractable-without-shares"),
        (["a -> b", "b -> c"], "np-hard"),
        (["a -> b", "c -> d"], "np-hard"),
    ],
)
def test_check_names_the_case(fds, case):
    assert rs.check(frame([(1, 1, 1, 1)], "a b c d"), fds=fds).case == case


def test_the_same_seed_gives_the_same_rows_and_losses_are_spread():
    rows = np.arange(20_000)
    table = pd.DataFrame(
        {"key": rows // 100, "value": rows % 100 == 0, "sex": np.where(rows < 16_000, "M", "F")}
    )
    first, again, other = (
        rs.repair(table, fds="key -> value", shares="sex:F>=1/2", seed=seed).mask
        for seed in (1, 1, 2)
    )
    assert (first == again).all()
    assert (first != other).any()
    per_key = first[:16_000].reshape(160, 100).sum(axis=1)
    assert set(per_key) == {24, 25}
    per_position = first[:16_000].reshape(160, 100)[:, 1:].reshape(160, 3, 33).sum(axis=(0, 2))
    assert per_position.min() > 0.9 * per_position.mean()


def test_fractional_weights_are_exact_and_long_ones_are_not_called_optimal():
    table = frame([(1, "a", 0.1), (1, "a", 0.2), (1, "b", 0.29)], "k v w")
    report = rs.repair(table, fds="k -> v", weight="w").report
    assert (report.objective, report.upper_bound, report.optimal) == (0.3, 0.3, True)
    report = rs.repair(table.assign(w=table.w * np.pi * 1e7), fds="k -> v", weight="w").report
    assert (report.rows_kept, report.optimal) == (2, False)
    assert report.objective <= report.upper_bound == pytest.approx(report.objective, rel=1e-12)


@pytest.mark.parametrize("algorithm", ["auto", "global-ilp"])
def test_large_weights_that_differ_by_one_are_told_apart(algorithm):
    big = 10**15
    table = frame(
        [
            (1, "a", "x", big),
            (1, "b", "x", big + 1),
            (2, "a", "y", big + 3),
            (2, "b", "y", big + 2),
        ],
        "k v g w",
    )
    report = rs.repair(
        table, fds=["k -> v", "v -> g"], shares="g:x=1/2", weight="w", algorithm=algorithm
    ).report
    assert (report.objective, report.optimal) == (2 * big + 4, True)


@pytest.mark.parametrize(("weight", "optimum"), [(100, 204), (0, 4)])
def test_protected_rows_are_the_only_ones_with_another_weight(weight, optimum):
    rows = [(1, "A", "M", 1)] * 3 + [(1, "B", "F", 1)] * 2 + [(2, "C", "M", 1)] * 2
    table = frame([*rows, (3, "D", "F", weight), (4, "D", "M", weight)], "zip city sex w")
    report = rs.repair(
        table, fds="zip -> city", shares="sex:F>=50%", weight="w", protect="w <> 1"
    ).report
    assert (report.objective, report.optimal) == (optimum, True)


def test_with_no_weight_at_all_the_most_rows_stay():
    table = frame([(1, "A", "M", 0)] * 3 + [(1, "B", "F", 0), (1, "B", "M", 0)], "zip city sex w")
    report = rs.repair(table, fds="zip -> city", shares="sex:F>=50%", weight="w").report
    assert (report.rows_kept, report.objective, report.optimal) == (2, 0, True)


def test_rows_that_weigh_nothing_are_kept_where_they_can_be():
    rows = [(n, "a", "F" if n % 2 else "M", 0) for n in range(100)]
    rows += [(-1, "a", "M", 5), (-1, "b", "F", 1), (-2, "a", "M", 5), (-3, "a", "M", 0)]
    report = rs.repair(frame(rows, "k v g w"), fds="k -> v", shares="g:F>=50%", weight="w").report
    assert (report.objective, report.rows_kept, report.optimal) == (10, 100, True)


@pytest.mark.parametrize(
    ("kind", "weights"),
    [
        ("BIGINT", (2**53, 2**53 + 1)),
        ("DECIMAL(38, 18)", ("0.1", "0.100000000000000001")),
        ("TEXT", ("0.1", "0.10000000000000000000001")),
    ],
)
def test_weights_that_a_double_cannot_tell_apart_give_no_false_proof(con, kind, weights):
    con.execute(f"CREATE TABLE t (k INT, v INT, w {kind})")
    con.executemany("INSERT INTO t VALUES (1, ?, ?)", [[v, str(w)] for v, w in enumerate(weights)])
    report = rs.repair("t", connection=con, fds="k -> v", weight="w").report
    assert not report.optimal
    assert Fraction(report.upper_bound) >= Fraction(weights[1])


@pytest.mark.parametrize("share", ["sex:F>=50%", "sex:M<=50%"])
def test_a_ceiling_binds_as_its_floor_does(share):
    table = frame([(1, "A", "M")] * 3 + [(1, "B", "F"), (2, "C", "M")], "zip city sex")
    groups = rs.repair(table, fds="zip -> city", shares=share).report.groups
    assert [group.value for group in groups if group.binding] == [share[4]]


@pytest.mark.parametrize("algorithm", ["auto", "global-ilp", "lhs-chain-dp"])
@pytest.mark.parametrize("rare", ["a", "z"])
@pytest.mark.slow_after(2)
def test_of_two_equal_repairs_the_one_that_keeps_a_group_is_chosen(algorithm, rare):
    rows = [(n, "x", "m") for n in range(9)] + [(-1, "m", "m"), (-1, rare, rare)]
    report = rs.repair(frame(rows, "k v g"), fds="k -> v", preserve="g", algorithm=algorithm).report
    assert sorted(group.after for group in report.groups) == [1, 9]


def test_a_group_is_not_erased_while_another_has_rows_to_spare():
    rows = (
        [(n, 0, "a") for n in range(60)]
        + [(-1 - n // 4, n, "b") for n in range(40)]
        + [(99, 0, "c")]
    )
    report = rs.repair(frame(rows, "k v g"), fds="k -> v", preserve="g").report
    assert [group.after for group in report.groups] == [16, 10, 1]


def test_a_table_with_very_many_keys_is_proved_and_a_gap_ends_sooner():
    frame = keys.table("invoices", 30_000)
    rules = {"fds": keys.RULES["invoices"], "preserve": ["segment"]}
    best = rs.repair(frame, **rules).report
    close = rs.repair(frame, **rules, gap="20%").report
    assert best.optimal
    assert (close.optimal, close.timed_out) == (False, False)
    assert 0.8 * close.upper_bound <= close.objective <= best.objective <= close.upper_bound
    with pytest.raises(rs.RepairError, match="Write 5% for a percentage"):
        rs.repair(frame, **rules, gap=5)
    with pytest.raises(rs.RepairError, match="For one percent, write 1%"):
        rs.repair(frame, **rules, gap=1)
    assert "--gap ended the search" in " ".join(repr(close).split())
    assert not [warning for warning in close.warnings if "too large" in warning]
    assert any(group.binding for group in close.groups) == bool(close.share_cost)
    with pytest.raises(rs.NoRepairError, match="lower --gap"):
        rs.repair(frame, **rules, gap="20%", max_removed=best.rows_removed - 1)


def test_a_gap_does_not_hide_that_a_heuristic_ran_out_of_time():
    rules = {"fds": keys.RULES["invoices"], "algorithm": "fd-cleanser", "time_limit": 0}
    assert rs.repair(keys.table("invoices", 3_000), **rules, gap="90%").report.timed_out
