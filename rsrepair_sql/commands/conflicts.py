"""The conflicting pairs of rows: counted first, then listed or written."""

from dataclasses import fields

from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.engines.templates import (
    all_of,
    as_text,
    call,
    cell_names,
    fill,
    same,
    select,
    union_all,
)
from rsrepair_sql.errors import RepairError
from rsrepair_sql.report.model import ConflictsReport, Pair, PairCount, Written
from rsrepair_sql.rules.binding import BoundDependency, Terms
from rsrepair_sql.steps.detection import Findings
from rsrepair_sql.steps.job import Job, applies, term_columns, term_names
from rsrepair_sql.tables.export import Rows
from rsrepair_sql.tables.table import Table

_COLUMNS = [item.name for item in fields(Pair)]


def conflicts_report(job: Job, findings: Findings, limit: int, write: bool) -> ConflictsReport:
    rules = list(zip(job.rules.dependencies, findings.options, strict=True))
    counts = [
        int(job.engine.fetch(fill("count_row_pairs", options=options))[0][0])
        for _, options in rules
    ]
    listed: list[Pair] = []
    if write and sum(counts) > limits.ROW_PAIRS:
        raise RepairError(
            f"There are {sum(counts):,} conflicting pairs,"
            f" past the limit of {limits.ROW_PAIRS:,} for a file."
            " `check --sql` gives a query for the conflicting rows instead,"
            " and `check` the worst keys."
        )
    for (rule, options), count in zip(rules, counts, strict=True):
        if count and (wanted := limit - len(listed)) > 0:
            few = job.engine.store(
                "few",
                fill("first_pairs_rows", conflicting=_conflicting(job, rule, options), most=wanted),
            )
            listed += _first_pairs(job, rule, few, wanted)
    if write:
        _write_all(
            job,
            [_pairs(job, rule, _conflicting(job, rule, options)) for rule, options in rules],
            sum(counts),
        )
    totals = tuple(
        PairCount(rule.label, count) for (rule, _), count in zip(rules, counts, strict=True)
    )
    written = tuple(Written("conflicting", to) for _, to in job.writer.written)
    return ConflictsReport(
        sum(counts), totals, tuple(listed), written, warnings=tuple(job.warnings)
    )


def _first_pairs(job: Job, rule: BoundDependency, rows: exp.Table, wanted: int) -> list[Pair]:
    # Widen the rows joined until they give enough pairs, so that the join stays small.
    size, available = 2 * int(wanted**0.5) + 2, job.engine.count(rows)
    while True:
        some = select(rows, exp.Star()).order_by("key_id", "place", "option_place").limit(size)
        found = job.engine.fetch(
            _pairs(job, rule, some).order_by("first_row", "second_row").limit(wanted)
        )
        if len(found) == wanted or size >= available:
            return [Pair(*row) for row in found]
        size *= 4


def _conflicting(job: Job, rule: BoundDependency, options: exp.Table) -> exp.Query:
    matches = all_of([same(term_names(rule.left + rule.right), "p", "o"), applies(rule)])
    definitions = job.definitions(job.all_terms)
    return fill(
        "conflicting_rows",
        source=job.table.rows,
        options=options,
        definitions=definitions,
        same_option=matches,
    )


def _pairs(job: Job, rule: BoundDependency, conflicting: exp.Query) -> exp.Query:
    def joined(terms: Terms, alias: str) -> exp.Expr:
        named = term_columns((term for term in terms if job.rules.terms[term].label), alias)
        return call(
            "concat_ws",
            ", ",
            *[call("coalesce", as_text(term), "NULL") for term in named] or [exp.convert("")],
        )

    return fill(
        "row_pairs",
        conflicting=conflicting,
        rule=exp.convert(rule.label),
        key=joined(rule.left, "a"),
        one_value=joined(rule.right, "a"),
        other_value=joined(rule.right, "b"),
    )


def _write_all(job: Job, queries: list[exp.Query], count: int) -> None:
    job.progress("Writing the pairs")
    cells = map(exp.alias_, map(exp.column, _COLUMNS), cell_names(len(_COLUMNS)))
    rows = Rows(select(union_all(queries), *cells).order_by("c0", "c1", "c2"), count)
    types = ["BIGINT"] * 2 + ["VARCHAR"] * (len(_COLUMNS) - 2)
    job.writer.prepare(Table(job.table.rows, _COLUMNS, types, "conflicts", stamps=job.table.stamps))
    job.writer.write(rows, rows, job.progress)
