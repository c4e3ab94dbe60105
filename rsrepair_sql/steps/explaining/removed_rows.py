"""The removed rows with why each went: all of them for an output, and a few for a page."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from sqlglot import exp

from rsrepair_sql.engines.templates import (
    aliased,
    as_text,
    call,
    columns,
    fill,
    joined_texts,
    looked_up,
    named,
    select,
)
from rsrepair_sql.errors import shorten
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.document import Grid
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.report.wording import shown
from rsrepair_sql.rules.columns import Term, column_terms, columns_in
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.explaining.key_outcomes import KeyOutcomes
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.conflicts import Conflicts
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
    source = selection.verdicts.rows(kept=False)
    if outcomes is None:
        rows = classified(job, parts, source, selection.patterns, ["reason_id"])
        added = {REASON_COLUMN: _reason(selection)}
    else:
        rows = classified(
            job,
            parts,
            source,
            _details(job, parts, selection, outcomes),
            ["reason_id", "reason", "detail"],
        )
        position: dict[str, exp.Expr] = {ROW_COLUMN: exp.column("row_id") + 1} if ordered else {}
        added = {
            REASON_COLUMN: exp.column("reason"),
            **position,
            DETAIL_COLUMN: _with_row_sentences(job, exp.column("detail")),
        }
    query = select(rows, *table.cells(), exp.column("row_id"), *named(added))
    return Rows(
        table,
        query.order_by("row_id") if ordered else query,
        count=parts.findings.rows - selection.kept.count,
        mask=None if mask is None else ~mask,
        added=tuple(added),
    )


def _reason(selection: Selection) -> exp.Expr:
    return looked_up("reason_id", dict(enumerate(selection.reasons.labels)))


def _details(
    job: Job, parts: Partition, selection: Selection, all_outcomes: Sequence[KeyOutcomes]
) -> exp.Table:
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
        detail = detail.when(is_own_rule, _conflict_sentence(job, conflicts, f"w{n}"))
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
        detail=detail.else_(_share_sentence(job)) if joins else _share_sentence(job),
    )
    query.set("joins", joins)
    return job.engine.store("details", query)


def _with_row_sentences(job: Job, otherwise: exp.Expr) -> exp.Expr:
    """The sentence for a row that a row rule removes, which cites the row's own cells."""
    row_rules, terms = job.rules.row_rules, column_terms(job.rules.columns)

    def citing(cited: Sequence[Term], text: str) -> exp.Expr:
        values = joined_texts(term.sql for term in cited)
        return call("concat", f"{', '.join(term.label for term in cited)} = ", values, f": {text}")

    sentences = []
    for one in row_rules.conditions:
        read = [terms[index] for index in sorted(columns_in([one.term]))]
        says_all = one.term.column is not None or not read
        sentences.append(exp.convert(one.fault) if says_all else citing(read, one.fault))
    repeats = "only one row with this key may stay"
    if row_rules.prefer:
        repeats = f"only the first row with this key by {job.rules.given.prefer_text} may stay"
    for key in row_rules.keys:
        sentences.append(
            exp.convert("a copy of another row") if key.is_whole_row else citing(key.terms, repeats)
        )
    cases = [exp.If(this=exp.convert(n), true=sentence) for n, sentence in enumerate(sentences)]
    return (
        exp.Case(this=exp.column("reason_id"), ifs=cases, default=otherwise) if cases else otherwise
    )


def _named(job: Job, terms: Sequence[int]) -> exp.Expr:
    label = job.rules.label(tuple(job.named_terms(terms)))
    return (
        call("concat", f"{label} = ", job.joined_text(terms, "p"))
        if label
        else exp.convert("all rows")
    )


def _conflict_sentence(job: Job, conflicts: Conflicts, winner: str) -> exp.Expr:
    """Such as: zip = 01105: kept Springfield (31 rows), not Sprngfield (2)."""
    key, own = _named(job, conflicts.rule.left), job.joined_text(conflicts.rule.right, "p")
    own_rows, winner_rows = as_text(exp.column("own_rows", "p")), exp.column("n", winner)
    unit = exp.Case().when(winner_rows.eq(1), "' row'").else_("' rows'")
    kept = job.joined_text(conflicts.rule.right, winner), " (", as_text(winner_rows), unit
    beaten = call("concat", key, ": kept ", *kept, "), not ", own, " (", own_rows, ")")
    outvoted = call("concat", key, ": a majority has another value than ", own, " (", own_rows, ")")
    return exp.Case().when(exp.column("winner", "p") >= 0, beaten).else_(outvoted)


def _share_sentence(job: Job) -> exp.Expr:
    if not job.rules.groupings:
        return exp.convert("in no conflict with a kept row, but the heuristic dropped it")
    how = "drawn from the lightest rows" if job.rules.weight is not None else "drawn"
    groups = call("concat_ws", "; ", *(_named(job, terms) for terms in job.rules.groupings))
    return call("concat", groups, f": in no conflict, but {how} to hold the shares")


def removed_sample(job: Job, parts: Partition, selection: Selection) -> Grid:
    table, own_id = job.table, job.rules.id
    wanted = [own_id.column] if own_id and own_id.column is not None else []
    wanted += [*sorted(job.rules.columns_read), *range(len(table.names))]
    wanted = [index for index in dict.fromkeys(wanted) if index not in table.unread]
    shown_columns = sorted(wanted[:_SAMPLE_COLUMNS])
    query = fill(
        "removed_sample",
        classified=classified(
            job, parts, selection.verdicts.rows(kept=False), selection.patterns, ["reason_id"]
        ),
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
    removed = parts.findings.rows - selection.kept.count
    footer = (
        f"{len(rows):,} of {removed:,}. repair {Setting('--removed', 'FILE')}"
        f" {Setting('--explain')} writes all, in full."
    )
    return Grid("Some removed rows", header=header, rows=rows, numbers=range(1), footer=footer)


def with_sample_for_page(job: Job, parts: Partition, plan: Plan, report: AnyRepair) -> AnyRepair:
    """For commands that choose no rows unless a page is to show some."""
    if job.options.html is None or not report.rows_removed:
        return report
    return replace(report, _removed_rows=removed_sample(job, parts, select_rows(job, parts, plan)))
