"""`conflicts`: the conflicting pairs of rows, counted first, then listed or written."""

from dataclasses import fields, replace
from typing import Any

from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.engines.templates import (
    cell_names,
    select,
    union_all,
)
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.report.conflicts import ConflictsReport, Pair, PairCount
from rsrepair_sql.report.parts.figures import Written
from rsrepair_sql.spelling import Setting, command, either
from rsrepair_sql.steps.detecting.findings import detect
from rsrepair_sql.steps.detecting.kinds.row_pairs import RowPairs
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.open_job import open_job
from rsrepair_sql.tables.addresses import names_postgres
from rsrepair_sql.tables.opening import uses_spark
from rsrepair_sql.tables.table import Rows, Table


def run_conflicts(source: Any, options: Options) -> ConflictsReport:
    """List pairs of rows that break a rule together, and write all of them if -o is given."""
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
    options = replace(options, offers_append=False)
    if names_postgres(options.output):  # the pairs must not take the source's name
        options = replace(options, output_table="conflicts")
    with open_job(source, options) as job:
        if not (job.rules.dependencies or job.rules.row_rules):
            raise RepairError(
                "Shares make no rows conflict. Add a dependency or a key, such as"
                f" {Setting('--fd', 'zip -> city')} or {Setting('--unique', 'id')}."
            )
        return _report(job, [pairs for rule in detect(job).rules if (pairs := rule.row_pairs())])


def _report(job: Job, rules: list[RowPairs]) -> ConflictsReport:
    """List the first pairs, and write all of them if there is an output."""
    total, write = sum(rule.count for rule in rules), job.options.output is not None
    if write and total > limits.ROW_PAIRS:
        as_query = either(shell="`check --sql`", python="check_sql()")
        raise RepairError(
            f"There are {total:,} conflicting pairs, past the limit of {limits.ROW_PAIRS:,}"
            f" for a file. {as_query} gives a query for the conflicting rows instead, and"
            f" {command('check')} the worst keys."
        )
    listed: list[Pair] = []
    for rule in rules:
        if rule.count and (wanted := job.options.limit - len(listed)) > 0:
            listed += [Pair(*row) for row in rule.first(wanted)]
    if write:
        _write_all(job, [rule.every() for rule in rules], total)
    return ConflictsReport(
        **job.provenance(),
        total=total,
        dependencies=tuple(PairCount(rule=rule.label, pairs=rule.count) for rule in rules),
        pairs=tuple(listed),
        written=tuple(Written(rows="conflicting", to=to) for _, to in job.workspace.writer.written),
        warnings=tuple(job.warnings),
    )


def _write_all(job: Job, queries: list[exp.Query], count: int) -> None:
    """Write the pairs that the queries give, in order, to the output as a table `conflicts`."""
    job.progress("Writing the pairs")
    names = [item.name for item in fields(Pair) if job.rules.id or not item.name.endswith("_id")]
    cells = map(exp.alias_, map(exp.column, names), cell_names(len(names)))
    types = ["BIGINT"] * 2 + ["VARCHAR"] * (len(names) - 2)
    table = Table(job.table.rows, names=names, types=types, name="conflicts")
    rows = Rows(table, select(union_all(queries), *cells).order_by("c0", "c1", "c2"), count=count)
    job.workspace.writer.prepare(table)
    job.workspace.writer.write({"kept": rows}, job.progress)
