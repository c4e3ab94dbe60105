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
from rsrepair_sql.rules.importing.fitting import (
    Present,
    SourceTables,
    TableRules,
    stated_table,
    told_apart,
)
from rsrepair_sql.rules.importing.stated import NO_TABLE, StatedTables, TableName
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
        """List the tables that the source offers, from its database or the tables around it."""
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
        """Whether the source has any of the tables that the imported rules name."""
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
        table = self._find(name)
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
        call = parse_call(wanted or "")
        is_stored = self._is_database and not (self._options.query or self._is_in_dbt)
        read = self._find(call[1][-1] if call else wanted) if wanted else None
        if own is None and is_stored and not liked:
            own, read = self._stored(stated, wanted, None if call else read)
        own = own or self._chosen(liked or stated, wanted)
        if liked:
            also = stated_table(wanted or str(own), list(stated)) or stated_table(
                str(own), list(stated)
            )
            stated = liked | {own: [*liked[own], *(stated[also] if also else ())]}
        name = call[1][-1] if call else wanted or str(own)
        if is_stored and call and not (read or liked):
            name = str(own)
        read = read or self._find(name)
        if self._is_database and read and not self._options.query:
            name = self._tables.name_of(read)

        def name_parent(parent: TableName) -> str | None:
            """The name by which to open a referenced table, or None if the source lacks it."""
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

    def _find(self, name: str) -> Present | None:
        """Look up a source table by a name that may include its schema."""
        return self._tables.find(TableName(*reversed(name_parts(name)[-2:])))

    def _stored(
        self, stated: StatedTables, wanted: str | None, read: Present | None
    ) -> tuple[TableName, Present | None]:
        """Whose rules apply to a table of a database, and that table. A model is often named as
        the source that it is made from, and neither may get the other's tests."""
        if read is None:
            own = self._chosen(stated, wanted)
            has_schema = wanted and not parse_call(wanted) and len(name_parts(wanted)) > 1
            return own, None if has_schema else self._tables.find(own)
        full = str(TableName(read.name, read.schema))
        own = stated_table(full, list(stated)) or self._chosen(stated, wanted)
        if own.is_dbt_source and self._tables.find(own) not in (read, None):
            raise RepairError(
                f"The rules are about {own}, and not {full}. Name that with {Setting('--table')},"
                f" and to give its rules to {full}, also select this with {Setting('--query')}."
            )
        return own, read

    def _chosen(self, stated: StatedTables, wanted: str | None) -> TableName:
        """Pick the table whose imported rules apply, or raise an error that asks for --table."""
        tested = [table for table, rules in stated.items() if rules and table != NO_TABLE]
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
            f"The rules have {problem}. {advice} {listing(told_apart(tested), 'tables')}"
        )

    def _name_of(self, table: TableName) -> str | None:
        """The source's name for a table that the rules name, or None if it lacks it."""
        found = self._tables.find(table)
        return self._tables.name_of(found) if found else None

    def _names_of(self, stated: StatedTables) -> dict[TableName, str | None]:
        """YAML gives a model no schema, but a source's table in another schema is not it."""
        found = {table: self._tables.find(table) for table in stated}
        of_sources = {
            one
            for table, one in found.items()
            if table.is_dbt_source and table.schema and one and not one.is_in_default_schema
        }
        return {
            table: self._tables.name_of(one)
            if one and (table.schema or table.is_dbt_source or one not in of_sources)
            else None
            for table, one in found.items()
        }

    def for_several(self, stated: StatedTables, liked: StatedTables) -> Fitted:
        """The tables of a schema that is `liked` stand for those of their names outside it."""
        names = self._names_of(stated)
        if liked:
            schema = next(iter(liked)).schema
            others = SourceTables(one for one in self._present if one.schema != schema)
            found = {table: others.find(TableName(table.name)) for table in liked}
            names |= {table: others.name_of(one) if one else None for table, one in found.items()}
        every = {table: [*stated.get(table, []), *liked.get(table, [])] for table in names}
        tested = {(table.schema, names[table]) for table in names if every[table]}
        # Even one with no tests is a rival if only its database differs.
        _refuse_rivals({t: name for t, name in names.items() if (t.schema, name) in tested})
        sections = self._sections(every, names)
        if not sections:
            known = told_apart([table for table in every if every[table] and table != NO_TABLE])
            raise RepairError(
                f"The source has none of the tables that the rules are about. Choose one with"
                f" {Setting('--table')}. {listing(known, 'tables')}"
            )
        absent = tuple(
            (
                str(table),
                ImportedRule(name=rule.name or rule.shown_as, why=_why_absent(table)),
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
            """The name already found for a referenced table, or else the source's name for it."""
            is_settled = parent.jinja and parent in names  # it has been looked for
            return names.get(parent) or (None if is_settled else self._name_of(parent))

        return {
            name: TableRules(rules, name_parent)
            for table, rules in stated.items()
            if rules and (name := names[table])
        }


def _why_absent(table: TableName) -> str:
    """Say why an imported rule's table is not in the source."""
    return "It names no enabled table." if table == NO_TABLE else "The source lacks its table."


def _refuse_rivals(names: Mapping[TableName, str | None]) -> None:
    """Refuse two tables of the rules, such as a source and a model, that one file could be."""
    first: dict[str | None, TableName] = {}
    for table, name in names.items():
        if name and first.setdefault(name, table) != table:
            one, other = told_apart([first[name], table])
            raise RepairError(
                f"{name} could be {one} or {other} of the rules. Take it alone, and say"
                f" which with {Setting('--table')}."
            )
