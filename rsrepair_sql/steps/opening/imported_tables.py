"""Deciding which tests and constraints of --rules and --like are about which table of the
source."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import duckdb

from rsrepair_sql.errors import RepairError, listing, suggest
from rsrepair_sql.options import Options
from rsrepair_sql.rules.book import ImportedRule, RuleFile
from rsrepair_sql.rules.importing.dbt_tests import jinja_for, parse_call
from rsrepair_sql.rules.importing.fitting import Present, SourceTables, TableRules, stated_table
from rsrepair_sql.rules.importing.stated import StatedTables, TableName
from rsrepair_sql.rules.syntax import name_parts
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.addresses import names_database
from rsrepair_sql.tables.definitions import constraints_in, tables_in
from rsrepair_sql.tables.opening import is_spark_object
from rsrepair_sql.tables.places.in_memory.relations import connection_of
from rsrepair_sql.tables.table_sets import TableSet


@dataclass(frozen=True, kw_only=True)
class Fitted:
    file: RuleFile
    # For one table: its name in `file`.
    table: str | None = None
    # For several: the tests of the tables that the source lacks, by table.
    absent: tuple[tuple[str, ImportedRule], ...] = ()


class Importer:
    """Fits stated tables to one source."""

    def __init__(self, source: Any, options: Options, around: TableSet) -> None:
        if options.connection is None and isinstance(source, duckdb.DuckDBPyRelation):
            options = replace(options, connection=connection_of(source))
        self._options = options
        location = os.fspath(source) if isinstance(source, os.PathLike) else source
        self._location = location if names_database(location) else None
        self._is_in_dbt = isinstance(source, str) and parse_call(source) is not None
        names = around.names()
        is_on_spark = options.engine == "spark" or is_spark_object(options.connection)
        self._is_database = names is None and not is_on_spark
        if self._is_database and (self._location or options.connection is not None):
            self._present = tables_in(self._location, options)
        else:
            self._is_database, self._present = False, [Present(name) for name in names or ()]
        self._tables = SourceTables(self._present)

    def has_any(self, stated: StatedTables) -> bool:
        return any(map(self._tables.find, stated))

    def like(self, name: str) -> tuple[StatedTables, TableName | None]:
        """The constraints of a schema's tables, and which table `name` is, if it is one."""
        if not self._is_database:
            raise RepairError(
                f"{Setting('--like')} names a table in the source's database, and the source is no"
                " DuckDB file, connection or PostgreSQL server. Give the table's definition with"
                f" {Setting('--rules', 'schema.sql')}."
            )
        parts = name_parts(name)[-2:]
        table = self._tables.find(TableName(*reversed(parts)))
        schemas = {str(one.schema).casefold(): str(one.schema) for one in self._present}
        schema = table.schema if table else schemas.get(".".join(parts).casefold())
        if schema is None:
            known = [*map(self._tables.name_of, self._present), *schemas.values()]
            hint = suggest(name, known, "tables and schemas")
            raise RepairError(f"{Setting('--like', name)} is no table and no schema. {hint}")
        stated = constraints_in(self._location, self._options, schema)
        own = TableName(table.name, schema) if table else None
        if not (stated.get(own) if own else stated):
            raise RepairError(f"{name} has no constraints. Give {Setting('--like')} another table.")
        return stated, own

    def for_one(
        self, stated: StatedTables, liked: StatedTables, wanted: str | None, own: TableName | None
    ) -> Fitted:
        """The rules of `own`, or else of the table that is `wanted`, for the source's one table."""
        own = own or self._chosen(liked or stated, wanted)
        if liked:
            also = stated_table(wanted or str(own), list(stated)) or stated_table(
                str(own), list(stated)
            )
            stated = liked | {own: [*liked[own], *(stated[also] if also else ())]}
        call = parse_call(wanted or "")
        name = call[1][-1] if call else wanted or str(own)
        read = self._tables.find(TableName(*reversed(name_parts(name)[-2:])))
        if self._is_database and read and not self._options.query:
            name = self._tables.name_of(read)

        def name_parent(parent: TableName) -> str | None:
            if self._is_in_dbt:
                return parent.jinja or jinja_for("ref", [parent.name])
            if parent == own:
                return name
            # With no list of tables, only reading it can tell.
            return self._name_of(parent) if self._present else str(parent)

        sections = {name: TableRules(stated[own], name_parent)}
        # The other tables serve to warn of rows that lose their parent here.
        if read and self._tables.find(own) == read:
            for other, rules in stated.items():
                if other_name := self._name_of(other):
                    sections.setdefault(other_name, TableRules(rules, name_parent))
        return Fitted(file=RuleFile(tables=sections), table=name)

    def _chosen(self, stated: StatedTables, wanted: str | None) -> TableName:
        tested = [table for table, rules in stated.items() if rules]
        if wanted and (found := stated_table(wanted, list(stated))):
            return found
        if len(tested) == 1 and not self._options.table and not self._is_in_dbt:
            return tested[0]
        problem = f"no table {wanted!r}" if wanted else "several tables"
        advice = f"Say whose rules apply with {Setting('--table')}."
        if self._is_database and self._options.table:
            advice = f"To give it those of another table, select it with {Setting('--query')}."
            advice += f" {Setting('--table')} then names that one."
        raise RepairError(
            f"The rules have {problem}. {advice} {listing(list(map(str, tested)), 'tables')}"
        )

    def _name_of(self, table: TableName) -> str | None:
        found = self._tables.find(table)
        return self._tables.name_of(found) if found else None

    def for_several(self, stated: StatedTables, liked: StatedTables) -> Fitted:
        """The tables of a schema that is `liked` stand for those of their names outside it."""
        names = {table: self._name_of(table) for table in stated}
        if liked:
            schema = next(iter(liked)).schema
            others = SourceTables(one for one in self._present if one.schema != schema)
            found = {table: others.find(TableName(table.name)) for table in liked}
            names |= {table: others.name_of(one) if one else None for table, one in found.items()}
        every = {table: [*stated.get(table, []), *liked.get(table, [])] for table in names}
        _refuse_rivals({table: name for table, name in names.items() if every[table]})
        sections = self._sections(every, names)
        if not sections:
            raise RepairError(
                f"The source has none of the tables that the rules are about. Choose one with"
                f" {Setting('--table')}. {listing([str(t) for t in every if every[t]], 'tables')}"
            )
        absent = tuple(
            (
                str(table),
                ImportedRule(name=rule.name or rule.shown_as, why="The source lacks its table."),
            )
            for table, rules in every.items()
            for rule in (() if names[table] else rules)
        )
        return Fitted(file=RuleFile(tables=sections), absent=absent)

    def _sections(
        self, stated: StatedTables, names: Mapping[TableName, str | None]
    ) -> dict[str, TableRules]:
        """The rules of each table that has some. A parent that has none is only read."""

        def name_parent(parent: TableName) -> str | None:
            return names.get(parent) or self._name_of(parent)

        return {
            name: TableRules(rules, name_parent)
            for table, rules in stated.items()
            if rules and (name := names[table])
        }


def _refuse_rivals(names: Mapping[TableName, str | None]) -> None:
    """Refuse two tables of the rules, such as a source and a model, that one file could be."""
    first: dict[str | None, TableName] = {}
    for table, name in names.items():
        if name and first.setdefault(name, table) != table:
            raise RepairError(
                f"{name} could be {first[name]} or {table} of the rules. Take it alone, and say"
                f" which with {Setting('--table')}."
            )
