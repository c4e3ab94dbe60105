"""Pulling a table's or a query's rows into DuckDB, each with the key that finds it again."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.errors import RepairError
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.materializing import load_batches, partly_read
from rsrepair_sql.tables.places.postgres import catalog
from rsrepair_sql.tables.places.postgres.server import Server
from rsrepair_sql.tables.places.postgres.spellings import Spellings
from rsrepair_sql.tables.places.postgres.types import ColumnType, column_types, duck_types
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.table import Origin, Table

# A row's `tableoid` and the two parts of its `ctid`. Partitions share ctids, and a ctid names one
# row only as long as the transaction lasts.
KEY = np.dtype([("table", "u4"), ("page", "u4"), ("slot", "u2")])
_CTID = np.dtype([("page", ">u4"), ("slot", ">u2")])
# Kinds of relation whose rows have a ctid.
_STORED = ("r", "p", "m")
# A table's rows then come in the order in which they are stored, so that two runs agree.
_IN_STORED_ORDER = {
    "max_parallel_workers_per_gather": "0",
    "synchronize_seqscans": "off",
    "enable_indexonlyscan": "off",
}


@dataclass(kw_only=True)
class ServerOrigin(Origin):
    keeps_order = False
    dialect = "postgres"
    server: Server
    name_on_server: tuple[str, ...]
    # What the rows are read from, with the alias t and the columns c0, c1, ...
    source: str
    types: list[ColumnType]
    spellings: Spellings
    # Empty for a query that was not stored.
    columns: list[catalog.StoredColumn]
    # The database, and the tables in it whose rights say who may see these rows.
    identity: catalog.Identity | None = None
    guarded_by: Sequence[catalog.ServerTable] = ()
    # The cells as they came, before any cast.
    pulled: str = ""
    # By `row_id`, if rows are to be written on the server.
    keys: NDArray[np.void] = field(default_factory=lambda: np.zeros(0, KEY))

    def __post_init__(self) -> None:
        """Find the generated columns, and the primary key if it is one column."""
        self.generated = frozenset(i for i, one in enumerate(self.columns) if one.is_generated)
        self.primary_key = next((one.name for one in self.columns if one.is_whole_key), None)

    def required_columns(self) -> set[int]:
        return {index for index, column in enumerate(self.columns) if column.is_required}

    def category_order(self, column: int) -> Sequence[str]:
        return self.types[column].labels

    def foreign_type(self, column: int) -> str | None:
        """The server's type for a column that is text here but compares otherwise there."""
        kind = self.types[column]
        if kind.is_text:
            return None if kind.is_deterministic else "text with a loose collation"
        return None if kind.labels else kind.name


def read_rows(
    engine: DuckEngine,
    server: Server,
    given: catalog.ServerTable | str,
    request: ReadRequest,
    *,
    with_keys: bool,
) -> Table:
    """`given` is a table, a view or a query."""
    relation = given if isinstance(given, catalog.ServerTable) else None
    rows = relation.sql if relation else _as_subquery(str(given))
    names = server.column_names(f"SELECT * FROM {rows} AS t")
    if not names:
        raise RepairError(f"The source has no columns. Check {Setting('--table')}.")
    alias = f"AS t({', '.join(cell_names(len(names)))})"
    members = catalog.members(server, relation) if relation else []
    stored = members if all(member.kind in _STORED for member in members) else []
    if with_keys and not stored:
        rows = _stored_copy(server, f"{rows} {alias}")
    origin = ServerOrigin(
        server=server,
        name_on_server=(relation.schema, relation.name) if relation else (),
        source=f"{rows} {alias}",
        types=column_types(server, f"{rows} {alias}", len(names)),
        spellings=Spellings(engine),
        columns=catalog.stored_columns(server, rows) if relation or with_keys else [],
    )
    # Nothing tells the size of a view or a query before it has run, so they are read whole.
    wanted = request.to_read(names, catalog.size_of(server, stored) if stored else 0)
    # Undoing the settings would also give up the locks that tell which tables a function has read.
    with server.rolled_back() if stored else nullcontext():
        for name, value in _IN_STORED_ORDER.items() if stored else ():
            server.run(f"SET LOCAL {name} = {value}")
        is_one_table = len(stored) == 1
        pulled = _pull(engine, origin, wanted, with_keys, stored[0].oid if is_one_table else None)
    origin.pulled = str(pulled)
    casts = duck_types(engine, origin.pulled, {index: origin.types[index] for index in wanted})
    for index in request.compared(names):
        if index not in casts and not origin.types[index].has_one_spelling:
            origin.spellings.unify(server, origin.source, pulled, index)
    cells = {i: f"CAST(c{i} AS {casts[i]})" if i in casts else f"c{i}" for i in wanted}
    table = partly_read(engine, f"(SELECT *, position AS row_id FROM {pulled})", names, cells)
    table.origin, table.respelt = origin, frozenset(origin.spellings.replaced)
    table.name = relation.name if relation else table.name
    return table


def _as_subquery(query: str) -> str:
    """Only one statement that writes nothing can stand there. The line ends close a comment."""
    statement = re.sub(r"""(;\s*)+(--[^'"\n]*\s*)*$""", "", query)
    return f"(\n{statement}\n)"


def _stored_copy(server: Server, source: str) -> str:
    """Run a view or a query once, into a temporary table whose rows have keys."""
    name = f"pg_temp.{server.temporary_name('source')}"
    server.run(f"CREATE TABLE {name} AS SELECT * FROM {source} WITH NO DATA")
    with server.read_only():
        server.run(f"INSERT INTO {name} SELECT * FROM {source}")
    return name


def _pull(
    engine: DuckEngine, origin: ServerOrigin, wanted: list[int], with_keys: bool, oid: int | None
) -> Any:
    """`oid` is the table that all rows are in, if that is known."""
    cells = [f"c{index}" for index in wanted]
    items = [f"{origin.types[i].pulled(f'c{i}')} AS c{i}" for i in wanted]
    if with_keys:
        items += ["ctid"] if oid else ["ctid", "tableoid::int8"]
    keys = [origin.keys]

    def without_keys(batches: Iterable[Any]) -> Iterator[Any]:
        """Pass on each batch's cells, and collect its rows' addresses in `keys` if asked."""
        for batch in batches:
            if with_keys:
                keys.append(_keys_of(batch, oid))
            yield batch.select(cells)

    with origin.server.stream(f"SELECT {', '.join(items) or 1} FROM {origin.source}") as batches:
        empty = batches.schema.empty_table().select(cells)
        pulled = load_batches(engine, "pulled", without_keys(batches), empty.schema, cells)
    origin.keys = np.concatenate(keys)
    return pulled


def _keys_of(batch: Any, oid: int | None) -> NDArray[np.void]:
    """Each row's address on the server: its table's OID, and the page and slot of its ctid."""
    ctids = batch["ctid"]
    ctids = getattr(ctids, "storage", ctids)
    parts = np.frombuffer(ctids.buffers()[2], _CTID, len(ctids), ctids.offset * _CTID.itemsize)
    keys = np.empty(len(ctids), KEY)
    keys["table"] = oid or batch["tableoid"].to_numpy()
    keys["page"], keys["slot"] = parts["page"], parts["slot"]
    return keys
