"""Noticing when a repair shifts a column that no share protects."""

from collections.abc import Container, Iterator
from dataclasses import replace
from itertools import groupby

from sqlglot import exp

from rsrepair_sql.engines.base import Verdicts
from rsrepair_sql.engines.templates import fill, select, union_all
from rsrepair_sql.errors import shorten
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.report.wording import shown
from rsrepair_sql.rules.columns import Term, column_terms
from rsrepair_sql.steps.advising.stricter import try_preserving
from rsrepair_sql.steps.advising.trials import Trials
from rsrepair_sql.steps.job import Job

# A sample of this size has a share right to about half a point, a tenth of what is reported.
_SAMPLE_ROWS = 50_000
# Enough rows to see that a column has far too many values.
_HEAD_ROWS = 2_000
# docs/guide.md states the rest: they keep the warning to columns that look like groups.
MOST_VALUES = 20
_MOST_VALUES_IN_RULES = 5
_MOST_WARNINGS = 3
_FEWEST_ROWS = 10


def drift_warnings(
    trials: Trials, verdicts: Verdicts, report: RepairReport, said: Container[Term]
) -> list[str]:
    """One scan draws a sample of rows with their verdicts; the rest is done on the sample.

    `said` has the columns that the report speaks of already.
    """
    job, rows = trials.job, report.rows_in
    rules, table = job.rules, job.table
    shared = {rules.terms[term].column for terms in rules.groupings for term in terms}
    shared |= rules.row_rules.condition_columns
    free = job.table.plain_columns([i for i in range(len(table.names)) if i not in shared])
    if not (free := few_valued(job, free, rows)):
        return []
    job.progress("Looking for drift")
    values, stride, verdict = rules.columns, max(rows // _SAMPLE_ROWS, 1), exp.column("is_kept")
    chosen = [exp.alias_(values[i].value, f"v{i}") for i in free]
    sample = _sample(job, verdicts, chosen, stride)
    cells = [
        select(
            sample,
            exp.alias_(exp.convert(i), "position"),
            exp.alias_(job.text_to_show(exp.column(f"v{i}"), i), "value"),
            verdict,
        )
        for i in free
    ]
    counted = job.engine.fetch(fill("drift", cells=union_all(cells), most=MOST_VALUES))
    moves, complete = [], {condition.term.column for condition in rules.row_rules.conditions}
    terms = column_terms(values)
    for index, found in groupby(counted, key=lambda row: row[0]):
        counts = [row[1:] for row in found]
        shifts = [s for s in _shifts(counts) if s[1] is not None or index not in complete]
        if shifts and len(counts) <= _most_values(job, index):
            moves.append((max(shifts, key=lambda shift: shift[0]), terms[index]))
    moves = [move for move in moves if move[1] not in said]
    moves.sort(key=lambda move: -move[0][0])
    about = "about " if stride > 1 else ""
    return [
        try_preserving(trials, term, report.rows_kept).after(
            f"The repair moves {term.label} = {shorten(shown(value), 40)} from {about}{before:.1%}"
            f" to {after:.1%} of the rows."
        )
        for (_, value, before, after), term in moves[:_MOST_WARNINGS]
    ]


def _sample(job: Job, verdicts: Verdicts, values: list[exp.Expr], stride: int) -> exp.Table:
    engine = job.engine
    if verdicts.is_kept is None or stride == 1:
        drawn = select(verdicts.marked, exp.column("is_kept"), *values)
        return engine.store("sample", drawn.where(engine.one_in(stride)))
    # The bitmap is paid for by the vector of rows, so it is asked once the sample is packed.
    drawn = select(verdicts.source, exp.column("row_id"), *values).where(engine.one_in(stride))
    packed = replace(verdicts, source=engine.store("drawn", drawn))
    return engine.store("sample", select(packed.marked, exp.Star()))


def _most_values(job: Job, column: int) -> int:
    # Where a dependency uses a column of many values, losing some of them is the point.
    return _MOST_VALUES_IN_RULES if column in job.rules.columns_used else MOST_VALUES


def few_valued(job: Job, columns: list[int], rows: int) -> list[int]:
    """Leave out of a large scan the columns whose first rows already have too many values."""
    if rows <= _SAMPLE_ROWS or not columns:
        return columns
    values = job.rules.columns
    head = select(job.table.rows, exp.Star()).limit(_HEAD_ROWS)
    counts = [
        exp.Count(this=exp.Distinct(expressions=[values[index].value.copy()])) for index in columns
    ]
    (found,) = job.engine.fetch(select(head, *counts))
    return [
        index
        for index, count in zip(columns, found, strict=True)
        if count <= _most_values(job, index)
    ]


def _shifts(
    counts: list[tuple[str | None, int, int]],
) -> Iterator[tuple[float, str | None, float, float]]:
    """Values that fall by 5 points, or from a share of 5% or more by a quarter."""
    seen, kept = sum(row[1] for row in counts), sum(row[2] for row in counts)
    for value, rows_before, rows_after in counts if kept else ():
        before, after = rows_before / seen, rows_after / kept
        if (
            rows_before >= _FEWEST_ROWS
            and before >= 0.05
            and before - after >= min(0.05, before / 4)
        ):
            yield 1 - after / before, value, before, after
