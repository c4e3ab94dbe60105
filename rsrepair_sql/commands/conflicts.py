"""`conflicts`: the conflicting pairs of rows, counted first, then listed or written."""

from dataclasses import fields
from typing import Any

from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.engines.templates import (
    all_of,
    as_text,
    cell_names,
    fill,
    same,
    select,
    union_all,
)
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.report.conflicts import ConflictsReport, Pair, PairCount
from rsrepair_sql.report.figures import Written
from rsrepair_sql.rules.binding import BoundDependency
from rsrepair_sql.spelling import Setting, command, either
from rsrepair_sql.steps.detecting.findings import Findings, detect
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.open_job import open_job
from rsrepair_sql.steps.terms import applies, term_names
from rsrepair_sql.tables.opening import uses_spark
from rsrepair_sql.tables.table import Rows, Table


def run_conflicts(source: Any, options: Options) -> ConflictsReport:
    if options.limit > limits.LISTED_PAIRS:
        raise RepairError(
            f"A listing holds up to {limits.LISTED_PAIRS:,} pairs. Write all with"
            f" {Setting('-o', 'FILE')}."
        )
    if uses_spark(source, options):
        raise RepairError(
            "Rows have no numbers on Spark, so pairs cannot be listed."
            f" Use {either(shell='`check --sql`', python='check_sql()')}."
        )
    with open_job(source, options) as job:
        if not job.rules.dependencies:
            raise RepairError(
                "Only dependencies make rows conflict. Add one, such as"
                f" {Setting('--fd', 'zip -> city')}."
            )
        return _report(job, detect(job))


def _report(job: Job, findings: Findings) -> ConflictsReport:
    limit, write = job.options.limit, job.options.output is not None
    rules = [(rule.bound, rule.options) for rule in findings.dependencies]
    counts = [
        int(job.engine.fetch(fill("count_row_pairs", options=options))[0][0])
        for _, options in rules
    ]
    listed: list[Pair] = []
    if write and sum(counts) > limits.ROW_PAIRS:
        as_query = either(shell="`check --sql`", python="check_sql()")
        raise RepairError(
            f"There are {sum(counts):,} conflicting pairs, past the limit of {limits.ROW_PAIRS:,}"
            f" for a file. {as_query} gives a query for the conflicting rows instead, and"
            f" {command('check')} the worst keys."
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
        PairCount(rule=rule.label, pairs=count)
        for (rule, _), count in zip(rules, counts, strict=True)
    )
    written = tuple(Written(rows="conflicting", to=to) for _, to in job.writer.written)
    return ConflictsReport(
        **job.provenance(),
        total=sum(counts),
        dependencies=totals,
        pairs=tuple(listed),
        written=written,
        warnings=tuple(job.warnings),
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
    if job.rules.id:
        definitions.append(exp.alias_(as_text(job.rules.id.sql), "own_id"))
    return fill(
        "conflicting_rows",
        source=job.table.rows,
        options=options,
        definitions=definitions,
        same_option=matches,
    )


def _pairs(job: Job, rule: BoundDependency, conflicting: exp.Query) -> exp.Query:
    ids = []
    if job.rules.id:
        is_first = exp.column("row_id", "a") < exp.column("row_id", "b")
        for name, one, other in (("first_id", "a", "b"), ("second_id", "b", "a")):
            case = (
                exp.Case()
                .when(is_first, exp.column("own_id", one))
                .else_(exp.column("own_id", other))
            )
            ids.append(exp.alias_(case, name))
    return fill(
        "row_pairs",
        conflicting=conflicting,
        ids=ids,
        rule=exp.convert(rule.label),
        key=job.joined_text(rule.left, "a"),
        one_value=job.joined_text(rule.right, "a"),
        other_value=job.joined_text(rule.right, "b"),
    )


def _write_all(job: Job, queries: list[exp.Query], count: int) -> None:
    job.progress("Writing the pairs")
    names = [item.name for item in fields(Pair) if job.rules.id or not item.name.endswith("_id")]
    cells = map(exp.alias_, map(exp.column, names), cell_names(len(names)))
    types = ["BIGINT"] * 2 + ["VARCHAR"] * (len(names) - 2)
    table = Table(job.table.rows, names=names, types=types, name="conflicts")
    rows = Rows(table, select(union_all(queries), *cells).order_by("c0", "c1", "c2"), count=count)
    job.writer.prepare(table)
    job.writer.write({"kept": rows}, job.progress)
