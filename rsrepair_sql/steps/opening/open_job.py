"""Opening a workspace and its tables. All that can be refused is refused here, before any work."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import Any

from rsrepair_sql.errors import Mistakes, require, shorten
from rsrepair_sql.options import Options, as_list
from rsrepair_sql.report.render.page import check_html_extra
from rsrepair_sql.rules.binding import bind
from rsrepair_sql.rules.columns import columns_in, find_columns
from rsrepair_sql.rules.ruleset import Rules
from rsrepair_sql.rules.syntax import quote_name
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.cell_reader import readable_columns
from rsrepair_sql.steps.detecting.demands import with_demands
from rsrepair_sql.steps.detecting.groups import count_groups, refuse_identifiers
from rsrepair_sql.steps.detecting.kinds.condition import refuse_values
from rsrepair_sql.steps.detecting.near_misses import warn_of_absent_values, warn_of_idle_normalizing
from rsrepair_sql.steps.job import Job, Parent, Workspace
from rsrepair_sql.steps.opening.eligibility import only_eligible
from rsrepair_sql.steps.opening.foreign_keys import (
    match_keys,
    names_parents_columns,
    with_children,
    with_links,
    with_parents_columns,
)
from rsrepair_sql.steps.opening.imported_rules import bind_what_fits, refuse_if_none_is_used
from rsrepair_sql.steps.opening.notebook_progress import with_progress
from rsrepair_sql.steps.opening.parents import alias_of, read_children, read_parent
from rsrepair_sql.steps.opening.scope import Scope, scope_of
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
    scope = scope_of(given, options)
    rules = adapt(scope.rules(scope.mistakes, required=needs_rules))
    reading = replace(scope.options, null_text=rules.null_text)
    with open_workspace(scope.source, reading) as workspace:
        yield read_job(
            workspace,
            rules,
            scope.mistakes,
            scope=scope,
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
    rules: Rules,
    mistakes: Mistakes,
    *,
    scope: Scope | None = None,
    compares_any_column: bool = False,
    returns_rows: bool = False,
) -> Job:
    """Read the workspace's source and any parents that `scope` finds, and bind the rules.

    It raises all mistakes at once: those in `mistakes`, and those that only the table shows.
    """
    table = read_table(workspace, rules, compares_any_column, returns_rows)
    find = partial(read_parent, workspace, scope, child=table, childs_rules=rules)
    job = with_target(bind_with_parents(workspace, table, rules, mistakes, find))
    refuse_if_none_is_used(job.rules.given)
    if not (scope and rules.referenced_by):
        return job
    return with_children(job, read_children(job, scope, rules.referenced_by, are_required=True))


def bind_with_parents(
    workspace: Workspace,
    table: Table,
    rules: Rules,
    mistakes: Mistakes,
    find_parent: Callable[[str], Parent],
) -> Job:
    """As `bind_job`, for the workspace's source. `find_parent` reads a table by its name."""
    find_parent = cache(find_parent)

    def bind_some(some: Rules, noted: Mistakes) -> Job:
        """Make a job of these rules on the open table, finding the parents that they refer to."""
        parents = {one.parent: find_parent(one.parent) for one in some.references}
        return bind_job(workspace, workspace.source, table, some, noted, parents)

    return bind_what_fits(bind_some, rules, mistakes)


def read_table(
    workspace: Workspace, rules: Rules, compares_any_column: bool, returns_rows: bool
) -> Table:
    """Read the workspace's source, and refuse the destinations that cannot take its rows."""
    source, writer = workspace.source, workspace.writer
    aliases = [alias_of(reference.parent) for reference in rules.references]
    is_counting = any(one.why and one.keyword for one in rules.imported)
    needs_all = compares_any_column or is_counting or names_parents_columns(rules, aliases)
    request = ReadRequest(
        terms=[*rules.term_texts(), *as_list(source.options.columns)],
        bind=None if needs_all else lambda columns: bind(rules, columns, Mistakes()),
        whole_rows=returns_rows or writer.takes_whole_rows,
    )
    table = source.read(request)
    writer.prepare(table)
    return table


def bind_job(
    workspace: Workspace,
    source: Source,
    table: Table,
    rules: Rules,
    mistakes: Mistakes,
    parents: Mapping[str, Parent] | None = None,
) -> Job:
    """Bind the rules to a table that has been read, check them, and leave out ineligible rows.

    `parents` has the table that each reference names.
    """
    keys = match_keys(workspace.engine, table, rules, parents, mistakes) if parents else []
    own, table = table, with_parents_columns(workspace.engine, table, keys, {})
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
        foreign_keys=keys,
        unjoined=own if table.joined else None,
        named_columns=named,
        readings=readings,
        warnings=[*rules.warnings, *table.warnings],
    )
    check_terms(job, mistakes)
    mistakes.raise_any()
    refuse_values(job, job.rules.eligible)
    job = only_eligible(with_links(job))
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
