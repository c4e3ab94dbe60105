"""--unit: shares of people, and not of their rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from conftest import examples
from hypothesis import given
from hypothesis import strategies as st
from oracle import cases, repairs_by_units, row_rule_cases, units_of

import rsrepair_sql as rs

# Ten women with one visit each, of whom four lack a value, and ten men with five each.
VISITS = pd.DataFrame(
    [(person, "F", None if person < 4 else 1) for person in range(10)]
    + [(person, "M", 1 if visit else None) for person in range(10, 20) for visit in range(5)],
    columns=["person", "sex", "pulse"],
)
RULES = {"unit": "person", "not_null": "pulse", "preserve": "sex"}


@examples(150)
@given(case=st.one_of(row_rule_cases(), cases(), cases(beyond=True)), data=st.data())
def test_the_most_units_and_then_the_most_rows_agree_with_the_brute_force(case, data):
    size = len(case.rows)
    ids = data.draw(st.lists(st.integers(0, min(size, 6)), min_size=size, max_size=size))
    case.rows = [row | {"u": own} for row, own in zip(case.rows, ids, strict=True)]
    units = units_of(case, "u")
    case.shares = [s for s in case.shares if any(row[s[0]] == s[1] for row in units.rows)]
    if not (case.fds or case.unique or case.not_null or case.shares or case.preserve):
        return
    repairs, table = (
        list(repairs_by_units(case, "u")),
        case.table().append_column("u", pa.array(ids)),
    )
    try:
        result = rs.repair(table, **case.rules(), unit="u", allow_empty=True)
    except rs.NoRepairError as error:
        usable = {r["u"] for r in case.rows if not (case.barred(r) or case.outvoted(r))}
        assert not repairs or (
            "removes every row of" in str(error) and len(usable) < len(units.rows)
        )
        return
    report, kept = (
        result.report,
        [r for r, stays in zip(case.rows, result.mask, strict=True) if stays],
    )
    staying = {row["u"] for row in kept}
    assert replace(case.without_shares(), protecting=False).valid(kept)
    assert (report.objective, staying, len(kept)) in repairs
    assert (report.optimal, report.objective) == (True, max(value for value, _, _ in repairs))
    assert len(kept) == max(rows for _, own, rows in repairs if own == staying)
    if not (case.shares or case.preserve or case.weighted):
        assert len(kept) == max(rows for value, _, rows in repairs if value == report.objective)
    assert (report.units_in, report.units_kept) == (len(units.rows), len(staying))
    assert [report.flow[0].rows, report.flow[-1].rows] == [len(units.rows), len(staying)]


def test_groups_the_flow_and_the_advice_count_units_and_reasons_count_rows():
    result = rs.repair(VISITS, **RULES, explain=True)
    report = result.report
    assert (report.units_kept, report.objective, report.rows_kept) == (13, 13, 6 + 7 * 4)
    assert [(one.before, one.after) for one in report.groups] == [(10, 6), (10, 7)]
    assert [(one.step, one.rows) for one in report.flow] == [
        ("input", 20),
        ("not null: pulse", 16),
        ("share", 13),
    ]
    assert [(one.rule, one.rows) for one in report.removed_by] == [
        ("not null: pulse", 14),
        ("share", 12),
    ]
    assert "Kept 13 of 20 units of person" in str(report)
    assert "this unit went to hold the shares" in result.removed.df()._rsrepair_detail.sum()


def test_the_draw_ignores_how_many_rows_a_unit_has():
    sizes = np.tile([1, 9], 500)
    table = pd.DataFrame({"person": np.repeat(range(1000), sizes)}).assign(
        g=lambda t: t.person < 200
    )
    kept = rs.repair(table, unit="person", shares="g:true>=50%").kept.df()
    drawn = kept[~kept.g].groupby("person").size()
    assert (len(drawn), set(drawn)) == (200, {1, 9})
    assert 4 < drawn.mean() < 6


def test_a_unit_has_its_commonest_value_that_is_not_missing_and_else_the_first():
    groups = ["b", "b", "a", None, None, "c", "B", "a", None]
    table = pd.DataFrame({"person": [1, 1, 1, 2, 2, 2, 3, 3, 4], "g": groups})
    report = rs.check(table, unit="person", preserve="g")
    assert [(one.value, one.rows) for one in report.groups] == [
        ("B", 1),
        ("b", 1),
        ("c", 1),
        (None, 1),
    ]
    assert report.units == 4
    assert any("several values in 2 units" in warning for warning in report.warnings)
    merged = rs.check(table, unit="person", preserve="g", normalize="g", shares="g:B>=25%")
    assert [(one.value, one.rows) for one in merged.groups][:2] == [("a", 1), ("b", 1)]
    assert merged.ok


def test_every_row_of_a_unit_gets_its_weight_and_a_target_counts_units():
    target = pd.DataFrame({"sex": ["F", "M"], "n": [600, 400]})
    rules = RULES | {"target": target, "target_weight": "n", "reweight": "w", "flag": "kept"}
    result = rs.repair(VISITS, **rules)
    out = result.kept.df()
    assert (result.report.units_kept, len(out)) == (16, 60)
    assert set(zip(out.sex, out.kept, out.w, strict=True)) == {
        ("F", True, 100),
        ("M", True, 40),
        ("F", False, 0),
        ("M", False, 0),
    }


def test_ineligible_units_are_in_the_flow_and_not_in_the_shares():
    table = VISITS.assign(age=VISITS.person + 10, old=VISITS.person > 15)
    report = rs.repair(table, **RULES, eligible="age >= 12", by="old").report
    assert (report.units_in, report.units_eligible, report.rows_eligible) == (20, 18, 58)
    assert [one.rows for one in report.flow] == [20, 18, 16, 15]
    assert [(one.column, one.rows) for one in report.flow[1].groups][::2] == [
        ("sex", 8),
        ("old", 14),
    ]


def test_cost_and_audit_count_units():
    report = rs.cost(VISITS, **RULES, sweep=True)
    assert (report.with_shares.units_kept, report.without_shares.units_kept) == (13, 16)
    assert (report.without_shares.rows_kept, report.deletion_overhead) == (46, 7 / 4)
    assert [report.sweep[0].units_kept, report.sweep[-1].rows_kept] == [13, 46]
    assert "7 units are removed with the shares and 4 without" in str(report)
    by_units = {"unit": "person", "preserve": "sex"}
    audit = rs.audit(VISITS, after=[VISITS.dropna(), rs.repair(VISITS, **RULES)], **by_units)
    assert ([one.rows for one in audit.flow], audit.ok, audit.rows_kept) == ([20, 16, 13], True, 34)
    assert rs.audit(VISITS, after=VISITS.drop_duplicates("person"), **by_units)
    assert "37.5% of the units" in str(rs.audit(VISITS, after=VISITS.dropna(), **by_units))


def test_to_lose_a_few_units_with_many_rows_is_no_finding_and_to_lose_a_group_is():
    people = np.repeat(range(300), 40)
    table = pd.DataFrame({"person": people, "ward": [f"w{n % 30}" for n in people]})
    assert rs.audit(table, after=table[table.person > 1]).hardest_hit
    assert not rs.audit(table, after=table[table.person > 1], unit="person").hardest_hit
    report = rs.repair(table, unit="person", require="person % 30 > 0").report
    assert [(one.value, one.rows, one.removed) for one in report.hardest_hit] == [("w0", 10, 10)]


def test_a_row_without_a_unit_is_refused_unless_a_rule_removes_it():
    table = VISITS.assign(person=VISITS.person.mask(VISITS.index == 9))
    with pytest.raises(rs.RepairError, match=r"missing in 1 row.*--not-null person"):
        rs.repair(table, **RULES)
    assert rs.repair(table, **RULES | {"not_null": "person"}).report.units_kept == 19


def test_what_counts_rows_refuses_a_unit():
    with pytest.raises(rs.RepairError, match="cannot take --unit"):
        rs.compare(VISITS, **RULES)
    with pytest.raises(rs.RepairError, match="cannot take --unit"):
        rs.repair(VISITS, **RULES, algorithm="ilp-baseline")
