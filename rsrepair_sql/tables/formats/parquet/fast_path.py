"""Writing flat columns of ordinary types with DuckDB, at the speed of its own COPY.

A type is ordinary if DuckDB holds the file's physical value as it is, and writes that back.
The one exception is that a NaN may become another NaN.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import duckdb

from rsrepair_sql.engines.duck import literal
from rsrepair_sql.tables.formats.base import Writing
from rsrepair_sql.tables.formats.parquet.footer import read_outline
from rsrepair_sql.tables.formats.parquet.footer_rewriting import fits
from rsrepair_sql.tables.formats.parquet.physical import physical_batches
from rsrepair_sql.tables.formats.parquet.schema import REPEATED, REQUIRED, SchemaNode

# DuckDB 1 gives -0.0 and 0.0 one entry in a column's dictionary.
MERGES_ZEROS = duckdb.__version__.startswith("1.")
# Each kind of column, with how DuckDB's type for it must start.
_HELD_AS_STORED: dict[str, str | tuple[str, ...]] = {
    "BOOLEAN": "BOOLEAN",
    "INT8": "TINYINT",
    "INT16": "SMALLINT",
    "INT32": "INTEGER",
    "INT64": "BIGINT",
    "UINT8": "UTINYINT",
    "UINT16": "USMALLINT",
    "UINT32": "UINTEGER",
    "UINT64": "UBIGINT",
    "FLOAT": "FLOAT",
    "DOUBLE": "DOUBLE",
    "DECIMAL": "DECIMAL",
    "STRING": "VARCHAR",
    "BYTES": "BLOB",
    "UUID": "UUID",
    "DATE": "DATE",
    "TIMESTAMP_MICROS": "TIMESTAMP",
    "TIMESTAMP_NANOS": ("TIMESTAMP_NS", "TIMESTAMPTZ_NS"),
}


def write_with_duckdb(
    writing: Writing, columns: Sequence[SchemaNode], codecs: Sequence[str]
) -> bool:
    """Write the rows and return True, unless DuckDB would not store them as the source does."""
    rows, exporter, table = writing.rows, writing.exporter, writing.rows.table
    stored = [_stored(*column) for column in zip(columns, rows.cells, table.types, strict=False)]
    items = [item for item in stored if item]
    if MERGES_ZEROS and {"FLOAT", "DOUBLE"}.intersection(table.types):
        return False
    if len(items) < len(columns) or len(set(codecs)) > 1 or table.rounded:
        return False
    settings = f"FORMAT parquet, COMPRESSION {literal(codecs[0])}"
    # One row shows how this version of DuckDB lays the columns out.
    probe = exporter.select(replace(rows, relation=table.rows), items)
    exporter.copy(f"{probe} LIMIT 1", writing.out, settings)
    if not fits(read_outline(writing.out).columns, columns):
        return False
    items += [optional(cell) for cell in rows.cells[len(columns) :]]
    writing.out.unlink()
    exporter.copy(exporter.select(rows, items), writing.out, settings)
    return fits(read_outline(writing.out).columns, columns)


def physical_values(
    writing: Writing, column: SchemaNode, kind: str, texts: Sequence[str | None]
) -> Any | None:
    """The texts as this column stores them, in an Arrow array. None unless it is ordinary."""
    import pyarrow as pa

    exporter, out = writing.exporter, writing.out.with_name("new-values.parquet")
    if (value := _stored(column, f"CAST(spelling AS {kind})", kind)) is None:
        return None
    given = exporter.engine.upload("texts", pa.table({"spelling": pa.array(texts, pa.string())}))
    try:
        exporter.copy(f"SELECT {value} AS cell FROM {given}", out, "FORMAT parquet")
        if not fits(read_outline(out).columns, [column]):
            return None
        return pa.concat_arrays([batch.column(0) for batch in physical_batches(out)])
    finally:
        out.unlink(missing_ok=True)


def optional(cell: str) -> str:
    """DuckDB declares a column required if it sees no missing value. TRY hides that from it."""
    return f"TRY({cell})"


def _stored(column: SchemaNode, cell: str, kind: str) -> str | None:
    """SQL for the column's physical value, if it is ordinary."""
    if column.repetition == REPEATED:
        return None
    if column.kind == "TIMESTAMP_MILLIS" and kind.startswith("TIMESTAMP"):
        cell = f"epoch_ms({cell})"
    elif not kind.startswith(_HELD_AS_STORED.get(column.kind, ())):
        return None
    return cell if column.repetition == REQUIRED else optional(cell)
