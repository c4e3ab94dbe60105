"""Sources that DuckDB can already see: tables, views, queries, relations and data frames."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import duckdb
from sqlglot import exp

from rsrepair_sql.engines.duck import DuckEngine, cause_of, identifier, literal, translated
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.errors import RepairError, suggest
from rsrepair_sql.rules.syntax import split, unquote
from rsrepair_sql.tables.table import Table

_TABLES = """
SELECT table_catalog, table_schema, table_name, table_type <> 'VIEW',
    in_search_path(table_catalog, table_schema)
FROM system.information_schema.tables
WHERE NOT starts_with(table_name, {own})
ORDER BY ALL ASC
"""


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
        raise RepairError(f"Cannot open {path}: {cause}. Check the file.") from None
    engine.on_close(f"DETACH DATABASE IF EXISTS {identifier(alias)}")


def use_database(engine: DuckEngine, path: Path, writable: bool) -> None:
    # Views may name their database by the file's stem.
    stem = path.name.split(".")[0]
    alias = f"{stem}_db" if stem.lower() in ("", "memory", "temp", "system", "main") else stem
    attach(engine, path, alias, f"TYPE duckdb, READ_ONLY {not writable}")
    engine.run(f"USE {identifier(alias)}")
    engine.on_close("USE memory")


def name_parts(name: str) -> list[str]:
    return [unquote(part, '"') or part for part in split(name, r"\.")]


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
        names = [".".join(one.parts[2 if one.schema == "main" else 1 :]) for one in entries]
        problem = "Choose a table with --table." if name is None else f"There is no table {name!r}."
        raise RepairError(f"{problem} {suggest(name or '', names, 'tables')}")
    parts = entry.parts
    names = engine.relation(f"FROM {identifier(*parts)}").columns
    if entry.stored:
        table = _numbered(engine, identifier(*parts), names)
        table.base_ids = table.rows
        table.rows = engine.define("VIEW", "rows", f"SELECT * EXCLUDE (base_id) FROM {table.rows}")
    else:
        table = held_table(engine, identifier(*parts), names)
        table.reads = _tables_read(engine, f"FROM {identifier(*parts)}")
    table.name, table.origin = parts[-1], parts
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
    table.reads = _tables_read(engine, f"FROM {given}")
    return table


def _tables_read(engine: DuckEngine, query: str) -> frozenset[str]:
    with translated():
        return frozenset(name.lower() for name in engine.connection.get_table_names(query))


def read_frame(engine: DuckEngine, frame: Any) -> Table:
    """Read a pandas or Polars DataFrame, or anything else that Arrow takes."""
    import pyarrow as pa

    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        names = [str(name) for name in frame.columns]
        arrays = [_from_pandas(frame.iloc[:, index]) for index in range(len(names))]
    else:
        whole = pa.table(
            frame.collect()
            if hasattr(frame, "collect_schema") and hasattr(frame, "collect")
            else frame
        )
        names, arrays = whole.column_names, whole.columns
    if not names:
        raise RepairError("The data frame has no columns. Pass one that holds the table.")
    widened = [a.cast(pa.float32()) if a.type == pa.float16() else a for a in arrays]
    given = engine.register("given", pa.table(widened, names=cell_names(len(names))))
    table = held_table(engine, str(given), names)
    if hasattr(frame, "iloc") and (
        index := [n for n in frame.index.names if n and str(n) not in names]
    ):
        table.left_out = (
            f"The index {index[0]!r} is not part of the rows. Use reset_index() to include it."
        )
        table.advice = table.left_out
    return table


def _from_pandas(series: Any) -> Any:
    # Arrow infers a type from every value, where DuckDB would look at a sample.
    import pyarrow as pa

    try:
        array = pa.array(series, from_pandas=True)
        # Periods and intervals would come through as the numbers that pandas stores.
        if "extension<pandas." not in str(array.type):
            return (
                array.cast(array.type.value_type) if pa.types.is_dictionary(array.type) else array
            )
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    cells = zip(series, series.isna(), strict=True)
    return pa.array([None if missing else str(cell) for cell, missing in cells], pa.string())


def held_table(engine: DuckEngine, scan: str, names: list[str]) -> Table:
    """Evaluate something once, since it may give other rows each time, and number its rows."""
    cells = ", ".join(cell_names(len(names)))
    held = engine.define("TABLE", "held", f"SELECT {cells} FROM {scan} AS given({cells})")
    table = _numbered(engine, str(held), names)
    table.rows = engine.define("VIEW", "rows", f"SELECT {cells}, row_id FROM {table.rows}")
    return table


def _numbered(engine: DuckEngine, stored: str, names: list[str]) -> Table:
    # Renaming the columns uncovers `rowid` where a user's column shadows it.
    cells = ", ".join(cell_names(len(names)))
    scan = f"{stored} AS given({cells})"
    ((count, first, last),) = engine.run(f"SELECT count(*), min(rowid), max(rowid) FROM {scan}")
    if count == 0 or last - first + 1 == count:
        kind, position, order = "VIEW", f"rowid - {first or 0}", ""
    else:
        kind, position, order = (
            "TABLE",
            "row_number() OVER (ORDER BY rowid ASC) - 1",
            "ORDER BY rowid ASC",
        )
    query = f"SELECT {cells}, {position} AS row_id, rowid AS base_id FROM {scan} {order}"
    return described(engine, engine.define(kind, "numbered", query), names)


def described(engine: DuckEngine, rows: exp.Table, names: list[str]) -> Table:
    types = engine.relation(f"FROM {rows}").types
    return Table(rows, list(names), [str(kind) for kind in types[: len(names)]])
