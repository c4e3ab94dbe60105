"""Opening a workspace and its tables. All that can be refused is refused here, before any work."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from rsrepair_sql.errors import Mistakes, require, shorten
from rsrepair_sql.options import Options, as_list
from rsrepair_sql.report.render.page import check_html_extra
from rsrepair_sql.rules.binding import bind
from rsrepair_sql.rules.columns import columns_in, find_columns
from rsrepair_sql.rules.ruleset import Rules, gather_rules
from rsrepair_sql.rules.syntax import quote_name
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.cell_reader import readable_columns
from rsrepair_sql.steps.detecting.demands import with_demands
from rsrepair_sql.steps.detecting.groups import count_groups, refuse_identifiers
from rsrepair_sql.steps.detecting.kinds.condition import refuse_values
from rsrepair_sql.steps.detecting.near_misses import warn_of_absent_values, warn_of_idle_normalizing
from rsrepair_sql.steps.job import Job, Workspace
from rsrepair_sql.steps.opening.eligibility import only_eligible
from rsrepair_sql.steps.opening.notebook_progress import with_progress
from rsrepair_sql.steps.opening.target import with_target
from rsrepair_sql.tables.addresses import Destinations
from rsrepair_sql.tables.opening import Source, open_source
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.table import Table
from rsrepair_sql.tables.writer import Writer


@contextmanager
def open_job(
    given: Any,
    options: Options,
    *,
    needs_rules: bool = True,
    compares_any_column: bool = False,
    returns_rows: bool = False,
    adapt: Callable[[Rules], Rules] = Rules.for_rows_alone,
) -> Iterator[Job]:
    """Open a workspace with one table, bound to the rules in `options`.

    A place may leave out columns that no rule names, unless `compares_any_column` or `returns_rows`
    is set. `adapt` changes the rules before they are bound.
    """
    mistakes = Mistakes()
    rules = adapt(gather_rules(options, mistakes, required=needs_rules))
    with open_workspace(given, replace(options, null_text=rules.null_text)) as workspace:
        yield read_job(
            workspace,
            workspace.source,
            rules,
            mistakes,
            compares_any_column=compares_any_column,
            returns_rows=returns_rows,
        )


@contextmanager
def open_workspace(given: Any, options: Options) -> Iterator[Workspace]:
    """Start the engine for this source, and check the destinations. No row is read yet."""
    wanted = Destinations.of(options)
    if options.solver == "gurobi":
        require("gurobipy", "gurobi", Setting("--solver", "gurobi"))
    if options.html is not None:
        check_html_extra()
    with with_progress(options) as options:
        if options.progress:
            options.progress("Reading the table")
        with open_source(given, options, wanted) as source:
            writer = Writer(source.place)
            yield Workspace(options=options, engine=source.engine, writer=writer, source=source)


def read_job(
    workspace: Workspace,
    source: Source,
    rules: Rules,
    mistakes: Mistakes,
    *,
    compares_any_column: bool = False,
    returns_rows: bool = False,
) -> Job:
    """Read the workspace's own source, or one from `open_beside`, and bind the rules to it.

    It raises all mistakes at once: those in `mistakes`, and those that only the table shows.
    """
    writer, options, is_written = workspace.writer, source.options, source is workspace.source
    request = ReadRequest(
        terms=[*rules.term_texts(), *as_list(options.columns)],
        bind=None if compares_any_column else lambda columns: bind(rules, columns, Mistakes()),
        whole_rows=returns_rows or (is_written and writer.takes_whole_rows),
    )
    table = source.read(request)
    if is_written:
        writer.prepare(table)
    else:
        writer.protect(source.place)
    return with_target(bind_job(workspace, source, table, rules, mistakes))


def bind_job(
    workspace: Workspace, source: Source, table: Table, rules: Rules, mistakes: Mistakes
) -> Job:
    """Bind the rules to a table that has been read, check them, and leave out ineligible rows."""
    options = source.options
    readings: dict[str, str] = {}
    columns = readable_columns(workspace.engine, table, readings)
    bound = bind(_with_own_id(rules, table, options), columns, mistakes, table.advice)
    named = find_columns(as_list(options.columns), table.columns(), mistakes)
    table.refuse_rounded({*bound.columns_read, *named})
    job = Job(
        workspace=workspace,
        source=source,
        table=table,
        rules=bound,
        named_columns=named,
        readings=readings,
        warnings=[*rules.warnings, *table.warnings],
    )
    check_terms(job, mistakes)
    mistakes.raise_any()
    refuse_values(job, job.rules.eligible)
    job = only_eligible(job)
    refuse_identifiers(job)
    warn_of_absent_values(job)
    warn_of_idle_normalizing(job)
    return job


def _with_own_id(rules: Rules, table: Table, options: Options) -> Rules:
    """A log of changes names rows by the table's primary key, unless --id says otherwise."""
    if options.backup_role == "changes" and rules.id is None and table.origin.primary_key:
        return replace(rules, id=quote_name(table.origin.primary_key))
    return rules


def check_terms(job: Job, mistakes: Mistakes, skipped: Collection[int] = ()) -> None:
    """Note each expression that fails on some row, unless it reads a `skipped` column."""
    rules = job.rules
    every = (*rules.terms, *rules.further_terms, rules.id)
    expressions = [term for term in every if term and term.column is None and term.label]
    expressions = [term for term in expressions if columns_in([term]).isdisjoint(skipped)]
    for term in expressions:
        for column in columns_in([term]) & job.table.respelt:
            mistakes.add(
                f"{job.table.names[column]} has values that its database takes as equal in several"
                f" spellings, which {shorten(term.label)!r} would tell apart. Name the column"
                f" alone, or compute that in {Setting('--query')}."
            )
    sound = mistakes.each(
        lambda term: job.engine.check_expression(job.table.rows, term.sql, term.label), expressions
    )
    pairs = [
        pair
        for pair in zip(rules.given.shares, rules.share_terms, strict=True)
        if -1 not in pair[1]
    ]
    if mistakes and pairs and len(sound) == len(expressions):
        # The run will stop anyway, so look up the shares' values now to report all at once.
        shares, terms = zip(*pairs, strict=True)
        usable = replace(
            rules,
            given=replace(rules.given, shares=shares, exempt=()),
            share_terms=terms,
            preserve_terms=(),
            exempt_terms=(),
        )
        job = replace(job, rules=usable)
        with mistakes.noted():
            refuse_identifiers(job)
            with_demands(job, count_groups(job, job.store_patterns(job.table.rows, "patterns")))
