"""Reading one version of a Delta table: into DuckDB the columns that the work needs, and onto the
local disk every column, if rows are to be copied.

Rows come in another order each time, so they are numbered by their cells.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa

from rsrepair_sql.arrays import Ints
from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.tables.materializing import load_batches, partly_read
from rsrepair_sql.tables.places.delta.errors import translated
from rsrepair_sql.tables.places.delta.folder import Folder
from rsrepair_sql.tables.places.delta.stand_in import fields_of
from rsrepair_sql.tables.places.local_files.staging import writing
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.table import Origin, Table

_BATCH_BYTES = 16 << 20
# About how many times larger rows are in memory than in Parquet.
_EXPANSION = 4
# The first column is often an id or a date, so rows that are sorted by it read naturally.
_SORTS_WELL = re.compile(r"int|date|timestamp|decimal")


@dataclass(kw_only=True)
class DeltaOrigin(Origin):
    keeps_order = False
    schema: Any
    # The same columns, as the log has them.
    fields: list[dict[str, Any]]
    partitions: list[str]
    # All rows as they came, in Arrow's stream format, and by `row_id` each one's place in that.
    copy: Path | None
    positions: Ints

    def __post_init__(self) -> None:
        """Find the generated and identity columns."""
        self.generated = frozenset(
            index
            for index, field in enumerate(self.schema)
            if any(
                key.startswith((b"delta.generation", b"delta.identity"))
                for key in field.metadata or ()
            )
        )

    def required_columns(self) -> set[int]:
        return {index for index, field in enumerate(self.schema) if not field.nullable}


def read_version(
    engine: DuckEngine, folder: Folder, handle: Any, request: ReadRequest, *, with_copy: bool
) -> Table:
    """Load a version's rows in an order set by their content, and keep an Arrow copy if asked."""
    with translated(f"read {folder}"):
        schema = pa.schema(handle.schema().to_arrow())
        size = sum(handle.get_add_actions()["size_bytes"].to_pylist())
    cells, wanted = cell_names(len(schema)), request.to_read(schema.names, _EXPANSION * size)
    first = "NULL::INT"
    if _SORTS_WELL.match(str(schema[0].type)):
        first = "c0"
    elif pa.types.is_string(schema[0].type):
        first = "left(c0, 12)"
    items = [
        *(cells[i] for i in wanted),
        f"{first} AS first",
        f"hash({', '.join(cells)}) AS content",
    ]
    copy = engine.scratch / engine.new_name("delta") if with_copy else None
    batches = _saved(_scanned(folder, handle, schema), schema, copy)
    renamed = (batch.rename_columns(cells) for batch in batches)
    pulled = load_batches(
        engine, "pulled", renamed, schema.empty_table().rename_columns(cells).schema, items
    )
    ordered = f"SELECT * EXCLUDE (first, content) FROM {pulled} ORDER BY first, content"
    stored = engine.define("TABLE", "ordered", ordered)
    engine.run(f"DROP TABLE {pulled}")
    ((start,),) = engine.run(
        f"SELECT coalesce(min(rowid), 0) FROM {stored}"
    )  # not 0 in a transaction
    numbered = f"(SELECT *, rowid - {start} AS row_id FROM {stored})"
    table = partly_read(engine, numbered, schema.names, {i: cells[i] for i in wanted})
    positions = engine.run_for_arrays(f"SELECT position FROM {stored}")["position"]
    partitions = handle.metadata().partition_columns
    table.origin = DeltaOrigin(
        schema=schema,
        fields=fields_of(handle),
        partitions=partitions,
        copy=copy,
        positions=positions,
    )
    return table


def _scanned(folder: Folder, handle: Any, schema: Any) -> Iterator[Any]:
    """The live rows, gathered into tables that are large enough to be worth a statement each."""
    gathered, size = [], 0
    with translated(f"read {folder}"):
        for batch in pa.RecordBatchReader.from_stream(handle.scan()):
            gathered.append(_with_schema(batch, schema))
            size += gathered[-1].nbytes
            if size >= _BATCH_BYTES:
                yield pa.Table.from_batches(gathered).combine_chunks()
                gathered, size = [], 0
        yield pa.Table.from_batches(gathered, schema).combine_chunks()


def _with_schema(batch: Any, schema: Any) -> Any:
    """Arrow cannot cast a list to its own type if it has a null struct with required fields."""
    columns = [batch[field.name] for field in schema]
    pairs = zip(columns, schema.types, strict=True)
    cast = [cells if cells.type == kind else cells.cast(kind) for cells, kind in pairs]
    return pa.RecordBatch.from_arrays(cast, schema=schema)


def sample_of(folder: Folder, handle: Any) -> Any:
    """Some of the table's rows."""
    with translated(f"read {folder}"):
        schema = pa.schema(handle.schema().to_arrow())
        first = islice(filter(len, pa.RecordBatchReader.from_stream(handle.scan())), 1)
        return pa.Table.from_batches([_with_schema(one, schema) for one in first], schema)


def rows_of(folder: Folder, handle: Any, schema: Any) -> Any:
    """All of them, as an Arrow reader with this schema."""
    with translated(f"read {folder}"):
        scan = pa.RecordBatchReader.from_stream(handle.scan())  # not in the writer's thread
    return pa.RecordBatchReader.from_batches(schema, (_with_schema(one, schema) for one in scan))


def _saved(tables: Iterable[Any], schema: Any, path: Path | None) -> Iterator[Any]:
    """Pass the Arrow tables on, and also write them to `path` if there is one."""
    if path is None:
        yield from tables
        return
    options = pa.ipc.IpcWriteOptions(compression="lz4")
    with (
        writing(f"a copy of the rows in {path.parent}"),
        pa.ipc.new_stream(str(path), schema, options=options) as out,
    ):
        for table in tables:
            out.write_table(table)
            yield table
