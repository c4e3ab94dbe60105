"""Sources that DuckDB can already see: tables, views, queries and relations."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import duckdb
import sqlglot
from sqlglot import exp

from rsrepair_sql.engines.duck import DuckEngine, cause_of, identifier, literal, translated
from rsrepair_sql.engines.templates import Relation, cell_names
from rsrepair_sql.errors import RepairError, suggest
from rsrepair_sql.rules.syntax import name_parts
from rsrepair_sql.tables.files import head_of
from rsrepair_sql.tables.formats.delimited.layout import layout_of
from rsrepair_sql.tables.holding import held_table, numbered
from rsrepair_sql.tables.table import Origin, Table, distinct_names

_TABLES = """
SELECT table_catalog, table_schema, table_name, table_type <> 'VIEW',
    in_search_path(table_catalog, table_schema)
FROM system.information_schema.tables
WHERE NOT starts_with(table_name, {own})
ORDER BY ALL ASC
"""
_SCANNED = re.compile(r'"Table":\s*("(?:[^"\\]|\\.)*")')


@dataclass(kw_only=True)
class CatalogOrigin(Origin):
    # The catalog, schema and name of a table or view. A query has none.
    parts: tuple[str, ...] = ()
    # The names, in lower case, of the tables that a view or query reads.
    reads: frozenset[str] = frozenset()
    # For a stored table: each `row_id` with its `base_id`, which DELETE goes by.
    base_ids: Relation | None = None


def catalog_origin(table: Table) -> CatalogOrigin:
    """The table's place in the catalog, which is empty for a file or a data frame."""
    return table.origin if isinstance(table.origin, CatalogOrigin) else CatalogOrigin()


def short_name(parts: Sequence[str]) -> list[str]:
    """A table's name without its catalog, and without the default schema."""
    return list(parts[2:] if parts[1] == "main" else parts[1:])


class Entry(NamedTuple):
    """A table or view in the catalog."""

    catalog: str
    schema: str
    name: str
    stored: bool
    on_search_path: bool

    @property
    def parts(self) -> tuple[str, ...]:
        return self[:3]


def attach(engine: DuckEngine, path: Path, alias: str, settings: str) -> None:
    try:
        engine.run(f"ATTACH {literal(path.resolve())} AS {identifier(alias)} ({settings})")
    except RepairError as error:
        cause = cause_of(error)
        if "lock" in cause.lower():
            raise RepairError(
                f"Another program has {path} open. Close it there, and try again."
            ) from None
        if "conflict" in cause.lower() or "already" in cause.lower():
            raise RepairError(f"This process has {path} open. Pass that connection=.") from None
        if path.is_file() and head_of(path).startswith(b"SQLite format"):
            raise RepairError(
                f"{path} is a SQLite database, not a DuckDB one. To read it, export the table as"
                " CSV or Parquet; to write, choose another name."
            ) from None
        raise RepairError(f"Cannot open {path}: {cause}. Check the file.") from None
    engine.on_close(f"DETACH DATABASE IF EXISTS {identifier(alias)}")


def use_database(engine: DuckEngine, path: Path, writable: bool) -> None:
    # Views may name their database by the file's stem.
    stem = path.name.split(".")[0]
    alias = f"{stem}_db" if stem.lower() in ("", "memory", "temp", "system", "main") else stem
    attach(engine, path, alias, f"TYPE duckdb, READ_ONLY {not writable}")
    engine.run(f"USE {identifier(alias)}")
    engine.on_close("USE memory")


def list_tables(engine: DuckEngine) -> list[Entry]:
    return [Entry(*row) for row in engine.run(_TABLES.format(own=literal(engine.prefix)).strip())]


def find_table(engine: DuckEngine, name: str) -> Entry | None:
    """The table that SQL means by this name. In any doubt, ask rather than guess."""

    def folded(parts: Sequence[str]) -> list[bytes]:
        return [part.encode().lower() for part in parts]  # DuckDB folds ASCII alone

    def fits(entry: Entry) -> bool:
        forms = entry.parts[2:], entry.parts[1:], entry.parts[::2], entry.parts
        return any(folded(form) in (folded([name]), folded(name_parts(name))) for form in forms)

    found = list(filter(fits, list_tables(engine)))
    found = [entry for entry in found if entry.on_search_path] or found
    found = [entry for entry in found if entry.catalog == "temp"] or found
    if len(found) > 1:
        names = " or ".join(".".join(entry.parts) for entry in found)
        raise RepairError(f"The table name {name!r} is ambiguous. Write {names}.")
    return found[0] if found else None


def read_table(engine: DuckEngine, name: str | None) -> Table:
    entries = list_tables(engine)
    if name is None:
        only = [entry for entry in entries if entry.stored] or entries
        entry = only[0] if len(only) == 1 else None
    else:
        entry = find_table(engine, name)
    if entry is None:
        names = [".".join(short_name(one.parts)) for one in entries]
        problem = "Choose a table with --table." if name is None else f"There is no table {name!r}."
        raise RepairError(f"{problem} {suggest(name or '', names, 'tables')}")
    parts = entry.parts
    names = engine.relation(f"FROM {identifier(*parts)}").columns
    if entry.stored:
        table = numbered(engine, identifier(*parts), names)
        table.origin = CatalogOrigin(parts=parts, base_ids=table.rows)
        table.rows = engine.define("VIEW", "rows", f"SELECT * EXCLUDE (base_id) FROM {table.rows}")
    else:
        table = held_table(engine, identifier(*parts), names)
        table.origin = CatalogOrigin(
            parts=parts, reads=_tables_read(engine, f"FROM {identifier(*parts)}")
        )
    table.name = parts[-1]
    return table


def read_query(engine: DuckEngine, query: str) -> Table:
    try:
        with translated():
            kinds = [statement.type for statement in engine.connection.extract_statements(query)]
        if kinds != [duckdb.StatementType.SELECT]:
            raise RepairError("it is not one SELECT statement")
        engine.announce(query)
        relation = engine.relation(query)
    except RepairError as error:
        raise RepairError(f"Cannot use --query: {cause_of(error)}. Mend the query.") from None
    return read_relation(engine, relation)


def read_relation(engine: DuckEngine, relation: duckdb.DuckDBPyRelation) -> Table:
    given = engine.register("given", relation)
    table = held_table(engine, str(given), relation.columns)
    table.origin = CatalogOrigin(reads=_tables_read(engine, f"FROM {given}"))
    return table


def _tables_read(engine: DuckEngine, query: str) -> frozenset[str]:
    # get_table_names fails on a relation from read_csv, and in DuckDB 1.4 on most views.
    with _unoptimized_plans(engine):
        plans = " ".join(plan for _, plan in engine.run(f"EXPLAIN (FORMAT json) {query}"))
    names = [json.loads(name).lower() for name in _SCANNED.findall(plans)]
    # DuckDB 1.4 gives the bare name, and later releases the full one.
    return frozenset(names + [name_parts(name)[-1] for name in names])


@contextmanager
def _unoptimized_plans(engine: DuckEngine) -> Iterator[None]:
    """The optimizer drops a scan that it knows to be empty, and with it the table's name."""
    ((before, locked),) = engine.run(
        "SELECT current_setting('explain_output'), current_setting('lock_configuration')"
    )
    if not locked:
        engine.run("SET explain_output = 'all'")
    try:
        yield
    finally:
        if not locked:
            engine.run(f"SET explain_output = {literal(before)}")


def queried(engine: DuckEngine, table: Table, query: str) -> Table:
    """Run --query on a file or data frame, which the query calls `source`."""
    if engine.borrowed:
        raise RepairError(
            "With connection=, a query reads your own tables. Pass None as the source."
        )
    table.refuse_rounded(table.rounded)
    names = distinct_names(table.names)
    pairs = zip(cell_names(len(names)), names, strict=True)
    items = ", ".join(f"{cell} AS {identifier(name)}" for cell, name in pairs)
    engine.run(f"CREATE TEMP VIEW source AS SELECT {items} FROM {table.rows}")
    engine.on_close("DROP VIEW temp.source")
    result = read_query(engine, query)
    if table.origin.all_text:
        result.origin = layout_of(table).for_other_rows()
    else:
        # The numbers and booleans of JSON and Excel are held as text, and must not be written so.
        passed = _passed_on(query, result, names)
        result.untyped = frozenset(n for n, source in passed.items() if source in table.untyped)
        result.origin = table.origin.after_query(passed) or result.origin
    return replace(
        result, missing_texts=table.missing_texts, warnings=table.warnings, name=table.name
    )


def _passed_on(query: str, result: Table, names: list[str]) -> dict[int, int]:
    """For each text column of the result, the source's column that it is named for or renames."""
    renamed: dict[str, str] = {}
    with suppress(sqlglot.errors.SqlglotError):  # DuckDB knows syntax that sqlglot does not
        for alias in sqlglot.parse_one(query, "duckdb").find_all(exp.Alias):
            if isinstance(alias.this, exp.Column):
                renamed.setdefault(alias.alias.lower(), alias.this.name.lower())
    positions = {name.lower(): n for n, name in enumerate(names)}
    sources = (renamed.get(name.lower(), name.lower()) for name in result.names)
    return {
        n: positions[source]
        for n, source in enumerate(sources)
        if source in positions and result.types[n] == "VARCHAR"
    }
