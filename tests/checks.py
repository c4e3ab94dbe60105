"""Assertions that the tests of both engines share."""

from collections import Counter

import pytest

import rsrepair_sql as rs


def assert_optimal(case, source=None, **options):
    optimum, source = case.optimum(), case.table() if source is None else source
    if optimum is None:
        with pytest.raises(rs.NoRepairError, match="rotected rows"):
            rs.repair(source, **case.rules(), **options)
        return
    result = rs.repair(source, allow_empty=True, drift=False, **case.rules(), **options)
    rows = (
        r.collect() if hasattr(r, "collect") else r.fetchall()
        for r in (result.kept, result.removed)
    )
    kept, removed = ([(case.rows[row[0]], row[-1]) for row in part] for part in rows)
    kept = [row for row, _ in kept]
    assert case.valid(kept)
    assert case.value(kept) == result.report.objective == result.report.upper_bound == optimum
    assert result.report.optimal
    assert sorted(row["id"] for row in kept + [row for row, _ in removed]) == list(
        range(len(case.rows))
    )
    reasons = Counter(reason for _, reason in removed)
    assert reasons == {item.rule: item.rows for item in result.report.removed_by if item.rows}
    by_text = dict(zip(case.rules()["fds"], case.fds, strict=True))
    for row, reason in removed:
        assert (reason == "share") == (not any(case.conflict(row, other) for other in kept))
        if case.nulls == "equal" and reason != "share":
            assert any(
                case.breaks(row, other, by_text.get(reason) or by_text[f" {reason}"])
                for other in kept
            )
