"""Assertions that the tests of both engines share."""

from collections import Counter

import pytest

import rsrepair_sql as rs


def assert_optimal(case, source=None, **options):
    optimum, source = case.optimum(), case.table() if source is None else source
    if optimum is None or case.wipes_out_a_group():
        causes = ["rotected row"] * (optimum is None) + ["every row of"] * case.wipes_out_a_group()
        with pytest.raises(rs.NoRepairError, match="|".join(causes)):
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
    assert len(kept) == case.most_rows_at(optimum)
    true_cost = case.without_shares().optimum() - optimum
    assert 0 <= result.report.share_cost <= true_cost
    assert any(group.binding for group in result.report.groups) == (true_cost > 0)
    assert (result.report.share_cost > 0) == (true_cost > 0)
    if case.nulls == "equal" and not (case.not_null or case.require or case.unique):
        assert_decisions(case, kept, result.report.decisions)
    assert sorted(row["id"] for row in kept + [row for row, _ in removed]) == list(
        range(len(case.rows))
    )
    reasons = Counter(reason for _, reason in removed)
    assert reasons == {item.rule: item.rows for item in result.report.removed_by if item.rows}
    by_text = dict(zip(case.rules()["fds"], case.fds, strict=True))
    for removal in result.report.removed_by:
        for group in removal.groups:
            if "," not in group.column:
                own = [r for r, why in removed if why == removal.rule]
                values = [None if r[group.column] is None else str(r[group.column]) for r in own]
                assert values.count(group.value) == group.removed
    for row, reason in removed:
        assert reason.startswith(("not null", "require")) == case.fails(row)
        if reason.startswith("unique"):
            key = reason.removeprefix("unique: ").split(", ")
            assert sum(case.share_key(row, other, key) for other in case.rows) > 1
        if case.fails(row) or reason.startswith("unique"):
            continue
        unopposed = not any(case.conflict(row, other) for other in kept)
        assert (reason in ("share", "majority")) == unopposed
        assert (reason == "majority") == (unopposed and case.outvoted(row))
        if case.nulls == "equal" and not unopposed:
            assert any(
                case.breaks(row, other, by_text.get(reason) or by_text[f" {reason}"])
                for other in kept
            )


def assert_decisions(case, kept, decisions):
    expected = Counter()
    for left, right, where in dict.fromkeys(case.fds):
        rows = [row for row in case.rows if not where or row[where] == 0]
        for key in {tuple(row[c] for c in left) for row in rows}:
            own = [row for row in rows if tuple(row[c] for c in left) == key]
            sizes = Counter(tuple(row[c] for c in right) for row in own)
            expected["contested"] += len(sizes) > 1
            for winner in {tuple(row[c] for c in right) for row in own if row in kept}:
                won = sizes.pop(winner)
                expected["overruled"] += max(sizes.values(), default=0) > won
                expected["tied"] += max(sizes.values(), default=0) == won
                expected["missing_won"] += any(
                    ours is None and theirs is not None
                    for option in sizes
                    for ours, theirs in zip(winner, option, strict=True)
                )
    for kind in ("contested", "overruled", "tied", "missing_won"):
        assert getattr(decisions, kind) == expected[kind], kind
