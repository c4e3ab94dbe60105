"""Holding rows in DuckDB as a Table: evaluated once, with their columns and rows numbered."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sqlglot import exp

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.tables.table import Table


def read_arrays(engine: DuckEngine, arrays: Sequence[Any], names: Sequence[str]) -> Table:
    """A table of these Arrow arrays."""
    import pyarrow as pa

    given = engine.register("given", pa.table(arrays, names=cell_names(len(names))))
    return materialize(engine, str(given), list(names))


def load_batches(
    engine: DuckEngine, purpose: str, batches: Iterable[Any], schema: Any, items: Sequence[str]
) -> exp.Table:
    """Store a stream of Arrow batches one by one. `items` are selected from each, and `position`
    is added: the row's place in the stream, from 0."""
    import pyarrow as pa

    stored, start = None, 0
    for batch in itertools.chain([schema.empty_table()], batches):
        given = pa.table(batch)
        given = given.append_column("position", [np.arange(start, start + len(given))])
        start += len(given)
        with engine.lent("batch", given) as name:
            query = f"SELECT {', '.join([*items, 'position'])} FROM {name}"
            if stored is None:
                stored = engine.define("TABLE", purpose, query)
            else:
                engine.run(f"INSERT INTO {stored} {query}")
    assert stored is not None
    return stored


def partly_read(engine: DuckEngine, stored: str, names: list[str], cells: dict[int, str]) -> Table:
    """A table with these expressions for the columns that were read. `stored` has `row_id`."""
    unread = frozenset(range(len(names))) - cells.keys()
    items = [f"{cells.get(i, 'CAST(NULL AS BOOLEAN)')} AS c{i}" for i in range(len(names))]
    rows = engine.define("VIEW", "rows", f"SELECT {', '.join(items)}, row_id FROM {stored}")
    return replace(described(engine, rows, names), unread=unread)


def materialize(engine: DuckEngine, scan: str, names: list[str]) -> Table:
    """Evaluate something once, since it may give other rows each time, and number its rows."""
    cells = ", ".join(cell_names(len(names)))
    held = engine.define("TABLE", "held", f"SELECT {cells} FROM {scan} AS given({cells})")
    table = numbered(engine, str(held), names)
    table.rows = engine.define("VIEW", "rows", f"SELECT {cells}, row_id FROM {table.rows}")
    return table


def numbered(engine: DuckEngine, stored: str, names: list[str]) -> Table:
    """A stored table, whose rows also have `base_id`: what DELETE goes by."""
    # Renaming the columns uncovers `rowid` where a user's column shadows it.
    cells = ", ".join(cell_names(len(names)))
    scan = f"{stored} AS given({cells})"
    ((count, first, last),) = engine.run(f"SELECT count(*), min(rowid), max(rowid) FROM {scan}")
    if count == 0 or last - first + 1 == count:
        kind, position, order = "VIEW", f"rowid - {first or 0}", ""
    else:
        kind = "TABLE"
        position = "row_number() OVER (ORDER BY rowid ASC) - 1"
        order = "ORDER BY rowid ASC"
    query = f"SELECT {cells}, {position} AS row_id, rowid AS base_id FROM {scan} {order}"
    return described(engine, engine.define(kind, "numbered", query), names)


def described(engine: DuckEngine, rows: exp.Table, names: list[str]) -> Table:
    """A `Table` over rows that the engine has, with these names and the engine's types."""
    types = engine.relation(f"FROM {rows}").types
    return Table(rows, names=list(names), types=[str(kind) for kind in types[: len(names)]])
