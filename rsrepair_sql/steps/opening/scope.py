"""Which tables a command is about, from its source, --table and the tables that its rules name."""

import os
from dataclasses import dataclass, replace
from typing import Any

import duckdb

from rsrepair_sql.errors import Mistakes, RepairError, listing
from rsrepair_sql.options import Options
from rsrepair_sql.rules.book import RuleBook
from rsrepair_sql.rules.importing.dbt_tests import parse_call
from rsrepair_sql.rules.importing.stated import StatedTables
from rsrepair_sql.rules.reading import read_rules
from rsrepair_sql.rules.references import file_stem, find_name
from rsrepair_sql.rules.ruleset import Rules, gather_rules
from rsrepair_sql.spelling import Setting, command
from rsrepair_sql.tables.addresses import names_database
from rsrepair_sql.tables.places.local_files.finding import is_path
from rsrepair_sql.tables.table_sets import TableSet, folder_beside, tables_around


@dataclass(frozen=True, kw_only=True)
class Scope:
    source: Any
    options: Options
    book: RuleBook
    # Where other tables are found by name.
    around: TableSet
    # Those that were noted while the rules files were read.
    mistakes: Mistakes
    # For one table: its name, if it has one. Its rules in `book` go by that.
    table: str | None = None
    has_several: bool = False

    def narrowed(self, name: str) -> "Scope":
        """The scope of one of the source's tables."""
        address = self.around.address_of(name)
        options = replace(self.options, table=address.table)
        return replace(
            self, source=address.location, options=options, table=name, has_several=False
        )

    def rules(self, mistakes: Mistakes, *, required: bool = True) -> Rules:
        """The rules of its one table, from the files and the flags."""
        if self.has_several:
            raise RepairError(
                f"The rules are about several tables, which only {command('check')}, without --sql,"
                f" and {command('repair')} take at once. Choose one with {Setting('--table')}."
                f" {listing(self.book.tables, 'tables')}"
            )
        files = self.book.settings(self.table)
        return gather_rules(self.options, mistakes, files, required=required)


def scope_of(source: Any, options: Options, *, for_query: bool = False) -> Scope:
    """`for_query` is set for `check --sql`, which has a use of its own for --dialect."""
    if isinstance(source, Scope):
        return source
    if isinstance(source, duckdb.DuckDBPyConnection):
        source, options = None, replace(options, connection=source)
    book, stated = read_rules(options, mistakes := Mistakes(), for_query=for_query)
    around = tables_around(source, options.connection)
    scope = Scope(source=source, options=options, book=book, around=around, mistakes=mistakes)
    if stated or options.like:
        return _with_imported(scope, stated)
    if _is_one_folder(scope):
        scope = replace(scope, around=folder_beside(source))
    if scope.around.is_source and not options.query:
        if options.table:
            return _with_known_table(scope.narrowed(options.table))
        if book.tables:
            return replace(scope, has_several=True)
        if isinstance(source, dict):
            mistakes.raise_any()
            raise RepairError(
                "A dict holds several tables. Give a rules file that has a section for each, or"
                f" choose one with {Setting('--table')}."
            )
    if book.tables and options.table and not names_database(_own_path(source)):
        # For a file or a frame, it only says whose rules apply.
        return _with_known_table(
            replace(scope, table=options.table, options=replace(options, table=None))
        )
    name = options.table or _own_name(source)
    if len(book.tables) == 1 and not options.table and find_name(name or "", book.tables) is None:
        name = book.tables[0]
    return _with_known_table(replace(scope, table=name))


def _with_imported(scope: Scope, stated: StatedTables) -> Scope:
    """The scope with the rules of dbt or SQL, which may be about tables that the source lacks."""
    from rsrepair_sql.steps.opening.imported_tables import Importer

    source, options, around = scope.source, scope.options, scope.around
    importer = Importer(source, options, around)
    is_folder = around.is_source and around.names() is not None and not isinstance(source, dict)
    if is_folder and not importer.has_any(stated):  # it holds the files of one table
        importer = Importer(source, options, around := folder_beside(source))
    liked, own = importer.like(options.like) if options.like else ({}, None)
    holds_tables = around.is_source and not options.query
    wanted = options.table or (None if around.is_source else _own_name(source))
    if holds_tables and not wanted and not own:
        fitted = importer.for_several(stated, liked)
    else:
        fitted = importer.for_one(stated, liked, wanted, own)
    book = RuleBook([fitted.file, *scope.book.files], fitted.absent)
    scope = replace(scope, book=book, around=around, table=fitted.table)
    if fitted.table is None:
        return replace(scope, has_several=True)
    if holds_tables:
        return scope.narrowed(fitted.table)
    return replace(scope, options=replace(options, table=None))  # it only said whose rules apply


def _own_path(source: Any) -> Any:
    """Turn a path object into text, and leave any other source as it is."""
    return os.fspath(source) if isinstance(source, os.PathLike) else source


def _own_name(source: Any) -> str | None:
    """The source's name: a file's stem, other text as given, or None for an object."""
    if not isinstance(source, str | os.PathLike):
        return None
    text = os.fspath(source)
    return file_stem(text) if is_path(text) and not parse_call(text) else text


def _is_one_folder(scope: Scope) -> bool:
    """Whether the source is a folder of one table's files, and not a folder of tables."""
    if not (scope.around.is_source and isinstance(scope.source, str | os.PathLike)):
        return False
    if (inside := scope.around.names()) is None:
        return False
    wanted = [scope.options.table] if scope.options.table else scope.book.tables
    if any(find_name(name, inside) for name in wanted):
        return False
    is_named = find_name(_own_name(scope.source) or "", scope.book.tables) is not None
    return is_named or not scope.book.tables


def _with_known_table(scope: Scope) -> Scope:
    """Refuse a table that rules files about named tables say nothing of."""
    tables = scope.book.tables
    if tables and find_name(scope.table or "", tables) is None:
        problem = f"no table {scope.table!r}" if scope.table else "several tables"
        raise RepairError(
            f"The rules have {problem}. Say whose rules apply with {Setting('--table')}."
            f" {listing(tables, 'tables')}"
        )
    return scope
