"""What a run points out about a table and its rules."""

import re

import pandas as pd
import pytest
from conftest import EXAMPLE

import rsrepair_sql as rs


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
    assert "--normalize v" in warnings_for(rows, fds="k -> v")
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


def test_idle_conditions_and_vanished_groups_are_pointed_out():
    rows = [(1, 0, "a")] * 3 + [(1, 1, "b")]
    assert "No row meets the condition g = 'A'" in warnings_for(
        rows, fds="k -> v", protect="g = 'A'"
    )
    assert "No row meets" in warnings_for(rows, fds="k -> v WHERE g = 'A'")
    assert "No row is left of 1 group of g" in warnings_for(rows, fds="k -> v", preserve="g")


def test_drift_is_measured_on_a_sample_of_a_large_table(con):
    # Every tenth row is outvoted, and those are half of the rare group.
    table = con.sql(
        "SELECT i // 10 AS k, i % 10 = 0 AS v, i % 5 = 0 AS rare FROM range(200000) AS t(i)"
    )
    warnings = rs.repair(table, fds="k -> v", connection=con).report.warnings
    (found,) = re.findall(r"rare = true from about (.+?)% to (.+?)%", " ".join(warnings))
    assert list(map(float, found)) == pytest.approx([20, 100 / 9], abs=0.5)
