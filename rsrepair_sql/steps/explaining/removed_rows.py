"""The removed rows with why each went: all of them for an output, and a few for a page."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from sqlglot import exp

from rsrepair_sql.engines.templates import (
    aliased,
    columns,
    fill,
    looked_up,
    named,
    select,
)
from rsrepair_sql.errors import shorten
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.parts.wording import shown
from rsrepair_sql.report.render.document import Grid
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.kinds.dependency import conflict_reason
from rsrepair_sql.steps.detecting.kinds.share import share_reason
from rsrepair_sql.steps.explaining.keys.outcomes import KeyOutcomes
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.selecting.class_rows import classified, pattern_names, spread_to_patterns
from rsrepair_sql.steps.selecting.drawing import Selection, select_rows
from rsrepair_sql.tables.table import REASON_COLUMN, Rows

AnyRepair = TypeVar("AnyRepair", bound=RepairReport)

ROW_COLUMN, DETAIL_COLUMN = "_rsrepair_row", "_rsrepair_detail"
# What fits on a page.
_SAMPLE_ROWS, _SAMPLE_COLUMNS = 20, 8


def removed_rows(
    job: Job, parts: Partition, selection: Selection, outcomes: Sequence[KeyOutcomes] | None
) -> Rows:
    """With `outcomes`, each row also gets its position and a sentence."""
    table, ordered, mask = job.table, job.engine.ordered, selection.verdicts.mask
    if outcomes is None:
        rows = selection.removed
        added = {REASON_COLUMN: _reason(selection)}
    else:
        rows = classified(
            job,
            parts,
            selection.verdicts.rows(kept=False),
            _details(job, parts, selection, outcomes),
            ["reason_id", "reason", "detail"],
        )
        position: dict[str, exp.Expr] = {ROW_COLUMN: exp.column("row_id") + 1} if ordered else {}
        added = {
            REASON_COLUMN: exp.column("reason"),
            **position,
            DETAIL_COLUMN: _with_own_reasons(parts, exp.column("detail")),
        }
    query = select(rows, *table.cells(), exp.column("row_id"), *named(added))
    return Rows(
        table,
        query.order_by("row_id", copy=False) if ordered else query,
        count=parts.findings.rows - selection.kept.count,
        mask=None if mask is None else ~mask,
        added=tuple(added),
    )


def _reason(selection: Selection) -> exp.Expr:
    """SQL that turns a removed row's reason number into its label."""
    return looked_up("reason_id", dict(enumerate(selection.reasons.labels)))


def _details(
    job: Job, parts: Partition, selection: Selection, all_outcomes: Sequence[KeyOutcomes]
) -> exp.Table:
    """A table of the patterns that lose rows, each with its `reason` and a sentence in `detail`."""
    reasons, labels = selection.reasons.of_class, selection.reasons.labels
    dependency_id, winner, own_rows = np.full((3, len(parts.rows)), -1)
    detail, joins = exp.Case(), []
    for n, outcomes in enumerate(all_outcomes):
        conflicts = outcomes.options.conflicts
        beaten = reasons == labels.index(conflicts.rule.label)
        is_outvoted = (parts.outvoted_in == n) & (reasons == len(labels) - 2)
        own = beaten | is_outvoted
        dependency_id[own], own_rows[own] = n, outcomes.options.rows[conflicts.options[own]]
        winner[beaten] = outcomes.winner[conflicts.keys[beaten]]
        is_own_rule = exp.column("dependency_id", "p").eq(n)
        # One equality: with a second condition on `p` alone, DuckDB 1 compares all pairs of rows.
        own_winner = exp.Case().when(is_own_rule, exp.column("winner", "p"))
        matches = own_winner.eq(exp.column("option_id", f"w{n}"))
        joins.append(exp.Join(this=aliased(conflicts.table, f"w{n}"), on=matches, side="LEFT"))
        detail = detail.when(is_own_rule, conflict_reason(job, conflicts.rule, f"w{n}"))
    patterns = spread_to_patterns(
        job,
        parts,
        selection.plan.kept < parts.rows,
        reason_id=reasons,
        dependency_id=dependency_id,
        winner=winner,
        own_rows=own_rows,
    )
    query = fill(
        "removed_details",
        patterns=patterns,
        terms=columns(pattern_names(job, parts), "p"),
        reason=_reason(selection),
        detail=detail.else_(share_reason(job)) if joins else share_reason(job),
    )
    query.set("joins", joins)
    return job.engine.store("details", query)


def _with_own_reasons(parts: Partition, otherwise: exp.Expr) -> exp.Expr:
    """The sentence of the rule that removed a row, where that cites the row's own cells."""
    cases = [
        exp.If(this=exp.convert(number), true=sentence)
        for number, rule in enumerate(parts.findings.removing_rules)
        if (sentence := rule.reason())
    ]
    if not cases:
        return otherwise
    return exp.Case(this=exp.column("reason_id"), ifs=cases, default=otherwise)


def removed_sample(job: Job, selection: Selection, removed: int) -> Grid:
    """A few of the `removed` rows, for the page."""
    table, own_id = job.table, job.rules.id
    wanted = [own_id.column] if own_id and own_id.column is not None else []
    wanted += [*sorted(job.rules.columns_read), *range(len(table.names))]
    wanted = [index for index in dict.fromkeys(wanted) if index not in table.unread]
    shown_columns = sorted(wanted[:_SAMPLE_COLUMNS])
    query = fill(
        "removed_sample",
        classified=selection.removed,
        reason=_reason(selection),
        cells=[job.text_to_show(table.cells()[index], index) for index in shown_columns],
        most=_SAMPLE_ROWS,
    )
    found = job.engine.fetch(query)
    rows = [
        [
            f"{row + 1:,}" if job.engine.ordered else "",
            *(shorten(shown(cell), 40) for cell in cells),
            reason,
        ]
        for row, reason, *cells in (sorted(found) if job.engine.ordered else found)
    ]
    header = ["Row", *(shorten(table.names[index], 40) for index in shown_columns), "Removed for"]
    footer = (
        f"{len(rows):,} of {removed:,}. repair {Setting('--removed', 'FILE')}"
        f" {Setting('--explain')} writes all, in full."
    )
    return Grid("Some removed rows", header=header, rows=rows, numbers=range(1), footer=footer)


def with_sample_for_page(job: Job, parts: Partition, plan: Plan, report: AnyRepair) -> AnyRepair:
    """For commands that choose no rows unless a page is to show some."""
    if job.options.html is None or not report.rows_removed:
        return report
    sample = removed_sample(job, select_rows(job, parts, plan), report.rows_removed)
    return replace(report, _removed_rows=sample)
