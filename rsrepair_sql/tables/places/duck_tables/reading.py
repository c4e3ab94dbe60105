"""Reading what DuckDB can already see: a table, a view, a query or a relation."""

import glob
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb

from rsrepair_sql.engines.duck import DuckEngine, cause_of, identifier, literal, translated
from rsrepair_sql.errors import RepairError, suggest
from rsrepair_sql.rules.syntax import name_parts
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.materializing import materialize, numbered
from rsrepair_sql.tables.places.duck_tables.catalog import (
    CatalogOrigin,
    find_table,
    list_tables,
    short_name,
)
from rsrepair_sql.tables.places.local_files.finding import is_named_data_file
from rsrepair_sql.tables.table import Table

_QUOTED = re.compile(r"""'((?:[^']|''){1,1000})'|"([^"]{1,1000})\"""")
_SCANNED = re.compile(r'"Table":\s*("(?:[^"\\]|\\.)*")')


def read_table(engine: DuckEngine, name: str | None, *, within: str | None = None) -> Table:
    """Read a table or view, or with no name the only one. `within` names its database."""
    entries = list_tables(engine, within)
    if name is None:
        only = [entry for entry in entries if entry.stored] or entries
        entry = only[0] if len(only) == 1 else None
    else:
        entry = find_table(engine, name, within)
    if entry is None:
        names = [".".join(short_name(one.parts)) for one in entries]
        problem = (
            f"Choose a table with {Setting('--table')}."
            if name is None
            else f"There is no table {name!r}."
        )
        raise RepairError(f"{problem} {suggest(name or '', names, 'tables')}")
    parts = entry.parts
    names = engine.relation(f"FROM {identifier(*parts)}").columns
    if entry.stored:
        table = numbered(engine, identifier(*parts), names)
        table.origin = CatalogOrigin(parts=parts, base_ids=table.rows)
        table.rows = engine.define("VIEW", "rows", f"SELECT * EXCLUDE (base_id) FROM {table.rows}")
    else:
        with engine.with_callers_settings():
            table = materialize(engine, identifier(*parts), names)
        table.origin = CatalogOrigin(
            parts=parts,
            reads=_tables_read(engine, f"FROM {identifier(*parts)}"),
            files=_files_named(engine, parts[-1]),
        )
    table.name = parts[-1]
    return table


def read_query(engine: DuckEngine, query: str) -> Table:
    """Run --query, which must be one SELECT, and store its rows as a table."""
    try:
        with translated():
            kinds = [statement.type for statement in engine.connection.extract_statements(query)]
        if kinds != [duckdb.StatementType.SELECT]:
            raise RepairError("it is not one SELECT statement")
        engine.announce(query)
        with engine.with_callers_settings():
            relation = engine.relation(query)
    except RepairError as error:
        raise RepairError(
            f"Cannot use {Setting('--query')}: {cause_of(error)}. Mend the query."
        ) from None
    return read_relation(engine, relation)


def read_relation(engine: DuckEngine, relation: duckdb.DuckDBPyRelation) -> Table:
    """Store the relation's rows as a table, and note which tables and files it reads."""
    with engine.with_callers_settings():
        given = engine.register("given", relation)
        table = materialize(engine, str(given), relation.columns)
    table.origin = CatalogOrigin(reads=_tables_read(engine, f"FROM {given}"))
    with suppress(duckdb.Error):  # not every relation can be put into words
        table.origin.files = _files_named(engine, relation.sql_query())
    return table


def _files_named(engine: DuckEngine, query: str) -> tuple[Path, ...]:
    """The files that a query names in quotes, itself or through views. No plan lists them."""
    views = engine.run("SELECT lower(view_name), sql FROM duckdb_views() WHERE NOT internal")
    text = query
    while used := [view for view in views if view[0] in text.lower()]:
        views = [view for view in views if view not in used]
        text += "".join(sql or "" for _, sql in used)
    found: list[Path] = []
    for name in {a.replace("''", "'") or b for a, b in _QUOTED.findall(text)}:
        if is_named_data_file(Path(name)):
            found += map(Path, glob.glob(str(Path(name).expanduser()), recursive=True))  # noqa: PTH207
    return tuple(path.resolve() for path in found)


def _tables_read(engine: DuckEngine, query: str) -> frozenset[str]:
    """The names, in lower case, of the tables that the query's unoptimized plan scans."""
    # get_table_names fails on a relation from read_csv, and in DuckDB 1.4 on most views.
    with _unoptimized_plans(engine):
        plans = " ".join(plan for _, plan in engine.run(f"EXPLAIN (FORMAT json) {query}"))
    names = [json.loads(name).lower() for name in _SCANNED.findall(plans)]
    # DuckDB 1.4 gives the bare name, and later releases the full one.
    return frozenset(".".join(name_parts(name)) for name in names)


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
