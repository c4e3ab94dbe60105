"""The table that the query will read, and what can be known of its columns from here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError

from rsrepair_sql.commands.check_sql.dialects import holds_no_text
from rsrepair_sql.commands.check_sql.names import (
    as_given,
    mentioned_columns,
    table_given,
    table_named,
    table_parts,
    written,
)
from rsrepair_sql.commands.check_sql.parents import ParentQuery, parent_on_duckdb, parent_on_trust
from rsrepair_sql.engines.templates import Relation, as_text
from rsrepair_sql.errors import Mistakes, RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.rules.binding import BoundRules, bind
from rsrepair_sql.rules.columns import Column, folded
from rsrepair_sql.rules.importing.dbt_tests import parse_call
from rsrepair_sql.rules.normalizing import normalizer
from rsrepair_sql.rules.references import Reference
from rsrepair_sql.rules.ruleset import Rules
from rsrepair_sql.spelling import Setting, command
from rsrepair_sql.steps.job import ForeignKey, Job
from rsrepair_sql.steps.opening.foreign_keys import names_parents_columns
from rsrepair_sql.steps.opening.imported_rules import refuse_if_none_is_used
from rsrepair_sql.steps.opening.open_job import open_job
from rsrepair_sql.steps.opening.parents import alias_of, names_file
from rsrepair_sql.steps.opening.scope import scope_of
from rsrepair_sql.tables.places.duck_tables.catalog import catalog_origin, short_name
from rsrepair_sql.tables.places.local_files.finding import is_path
from rsrepair_sql.tables.table import REASON_COLUMN, Table, distinct_names


class ColumnKind(Enum):
    """What a column holds where the query runs."""

    TEXT = auto()
    TYPED = auto()
    UNKNOWN = auto()


@dataclass(frozen=True, kw_only=True)
class QueriedTable:
    """`cells` and `kinds` go by the numbers in `Term.column`. The table's alias is `r`."""

    dialect: str
    relation: Relation
    rules: BoundRules
    cells: list[exp.Expr]
    kinds: list[ColumnKind]
    reason_column: str
    parents: Mapping[Reference, ParentQuery]
    warnings: tuple[str, ...] = ()


def target_of(source: Any, options: Options) -> QueriedTable:
    """Describe the table to query: take a bare name on trust, or else open the source."""
    scope = scope_of(source, options, for_query=True)
    source, options = scope.source, scope.options
    is_name = isinstance(source, str) and not is_path(source) and options.connection is None
    if is_name or (isinstance(source, str) and parse_call(source)):
        return _on_trust(source, options, _for_query(scope.rules(scope.mistakes)), scope.mistakes)
    with open_job(scope, options, adapt=_for_query) as job:
        name = options.table or (source if isinstance(source, str) else "")
        return _like(job, options, given_name=name)


def _for_query(rules: Rules) -> Rules:
    """Refuse the rules that one query on the table cannot test."""
    if names_parents_columns(rules, [alias_of(one.parent) for one in rules.references]):
        raise RepairError(
            "The query cannot take a rule that names a parent's column. Check a view that joins"
            " the two tables."
        )
    if rules.referenced_by:
        raise RepairError(
            f"The query cannot test referenced_by. Use {command('check')}, or drop it."
        )
    if rules.unit and rules.shares:
        raise RepairError(
            f"The query counts rows, and cannot test {Setting('--share')} by {Setting('--unit')}."
            " Check a view that has one row for each unit."
        )
    return rules.for_rows_alone()


def _parent(
    reference: Reference,
    key: ForeignKey | None,
    dialect: str,
    values: Sequence[exp.Expr],
    own: BoundRules,
) -> ParentQuery:
    """`key` is the reference on open tables, if those are at hand. `values` are the child's."""
    is_file = names_file(reference.parent) and not parse_call(reference.parent)
    relation = table_given(alias_of(reference.parent) if is_file else reference.parent, dialect)
    if key is None or dialect != "duckdb":
        return parent_on_trust(reference, relation, dialect, own.columns)
    if scan := key.parent.table.origin.scan:
        relation = exp.to_table(scan, dialect="duckdb")
    return parent_on_duckdb(key, relation, values)


def _on_trust(table_name: str, options: Options, rules: Rules, mistakes: Mistakes) -> QueriedTable:
    """With no table at hand, take the rules' word for its columns."""
    dialect = options.dialect
    lists = {"--unique": sum(rules.unique, ()), "--not-null": rules.not_null}
    for flag in (f for f, own in (lists | {"--normalize": rules.normalize}).items() if "*" in own):
        raise RepairError(
            f"{Setting(flag, '*')} needs the table's columns, and {table_name} is not at"
            " hand. List them in its place, or give a file that has them as the source."
        )
    refuse_if_none_is_used(rules)
    names = mentioned_columns(rules, mistakes)
    cells = [_cell(name, dialect) for name in names]
    normalized = {folded(as_given(name).name) for name in rules.normalize}
    columns = [
        Column(
            name.name,
            _or_missing(cell, list(rules.null_text), dialect),
            is_text=False,
            is_normalized=folded(name.name) in normalized,
            normalizer=normalizer(dialect),
        )
        for name, cell in zip(names, cells, strict=True)
    ]
    relation = table_given(table_name, dialect)
    bound = bind(rules, columns, mistakes)
    mistakes.raise_any()
    return QueriedTable(
        dialect=dialect,
        relation=relation,
        rules=bound,
        cells=cells,
        kinds=[ColumnKind.UNKNOWN] * len(cells),
        reason_column=distinct_names([*(name.name for name in names), REASON_COLUMN])[-1],
        parents={one: _parent(one, None, dialect, (), bound) for one in rules.references},
    )


def _or_missing(cell: exp.Expr, null_texts: list[str], dialect: str) -> exp.Expr:
    """--null-text for a column of any type. As in `check`, it leaves numbers alone."""
    if not null_texts:
        return cell
    is_listed: exp.Expr = as_text(cell).isin(*null_texts)
    if is_typed := holds_no_text(cell, dialect):
        is_listed = exp.and_(is_listed, exp.not_(is_typed))
    return exp.Case().when(is_listed, exp.null()).else_(cell.copy())


def _like(job: Job, options: Options, *, given_name: str) -> QueriedTable:
    """The source itself where DuckDB can read it, or else a copy of it in the warehouse."""
    table, bound, dialect, rules = job.table, job.rules, options.dialect, job.rules.given
    is_scanned = dialect == "duckdb" and bool(table.origin.scan) and not options.query
    # A term that does not parse has been bound already, as a column with an odd name.
    mentioned = mentioned_columns(rules, Mistakes())
    names = _spelt_as_given(distinct_names(table.names), mentioned, dialect)
    if table.origin.dialect == "postgres":
        names = _exact(table.names)
    cells = [_cell(name, dialect) for name in names]
    kinds = [_kind(table, index, is_scanned) for index in range(len(cells))]
    for cell, held in zip(cells, table.types, strict=True):
        if held.startswith(("DATE", "TIMESTAMP")):
            cell.type = exp.DataType.build("TIMESTAMP")  # so that arithmetic on it is noticed
    # Whoever loads a file gives its columns types, but the rules were bound to its text.
    values = [
        as_text(cell) if held == "VARCHAR" and kind is not ColumnKind.TEXT else cell
        for cell, held, kind in zip(cells, table.types, kinds, strict=True)
    ]
    # The job has read each column that needs it, so these readers only repeat what they found.
    pairs = zip(table.columns(values), bound.columns, strict=True)
    columns = [replace(own, reader=r.reader, normalizer=normalizer(dialect)) for own, r in pairs]
    relation: Relation
    if options.query:
        relation = _parsed(options.query, table.origin.dialect)
    elif table.origin.name_on_server:
        relation = table_named(_exact(table.origin.name_on_server), dialect)
    elif is_scanned:
        relation = exp.to_table(str(table.origin.scan), dialect="duckdb")
    else:
        parts = _spelt_as_given(_catalog_name(table), table_parts(given_name), dialect)
        relation = table_named(parts, dialect)
    reads_source = any(one.name == "source" for one in relation.find_all(exp.Table))
    bound = bind(rules, columns, Mistakes())
    return QueriedTable(
        dialect=dialect,
        relation=relation,
        rules=bound,
        cells=cells,
        kinds=kinds,
        reason_column=table.free_name(REASON_COLUMN),
        parents={
            k.reference: _parent(k.reference, k, dialect, values, bound) for k in job.foreign_keys
        },
        warnings=(_needs_source(),) if options.query and reads_source else (),
    )


def _needs_source() -> str:
    """Word the warning that the query expects a table named source."""
    return f"{Setting('--query')} reads a table named source. Make one where the query runs."


def _kind(table: Table, index: int, is_scanned: bool) -> ColumnKind:
    """Tell whether a column will be typed, text or unknown where the query runs."""
    if table.types[index] != "VARCHAR":
        return ColumnKind.TYPED
    if table.origin.all_text:
        return ColumnKind.TEXT if is_scanned else ColumnKind.UNKNOWN
    return ColumnKind.TYPED if index in table.untyped else ColumnKind.TEXT


def _spelt_as_given(
    names: list[str], given: list[exp.Identifier], dialect: str
) -> list[exp.Identifier]:
    """The source's own names, except for those that the user has put in quotes."""
    quoted = [name for name in given if name.quoted]
    exact = {name.name: name for name in quoted}
    # Rules forgive a wrong case. DuckDB does too, but elsewhere the user's spelling must stand.
    loose = {folded(name.name): name for name in quoted if name.name not in names}
    return [
        exact.get(name)
        or (None if dialect == "duckdb" else loose.get(folded(name)))
        or exp.Identifier(this=name, quoted=False)
        for name in names
    ]


def _exact(names: Sequence[str]) -> list[exp.Identifier]:
    """Names from PostgreSQL's catalog, where a capital letter needs quotes."""
    return [exp.Identifier(this=name, quoted=name != name.lower()) for name in names]


def _catalog_name(table: Table) -> list[str]:
    """Give the parts of the table's short name in its database, or else its plain name."""
    if parts := catalog_origin(table).parts:
        return short_name(parts)
    return [table.name]


def _parsed(query: str, dialect: str) -> exp.Query:
    """Parse the --query text, refusing what is no query in the dialect."""
    try:
        tree = sqlglot.parse_one(query, dialect)
    except SqlglotError:
        tree = None
    if not isinstance(tree, exp.Query):
        raise RepairError(
            f"{Setting('--query')} cannot be translated. Save it as a view, and name that."
        )
    return tree


def _cell(name: exp.Identifier, dialect: str) -> exp.Expr:
    """Refer to a column of the checked table, whose alias is r."""
    return exp.Column(this=written(name, dialect), table=exp.to_identifier("r"))
