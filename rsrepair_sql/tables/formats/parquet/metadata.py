"""The keys and values of the source's footer, as far as they are true of the output."""

import json
from collections.abc import Sequence
from typing import Any

from rsrepair_sql.tables.formats.base import Writing
from rsrepair_sql.tables.formats.parquet.arrow_schema import (
    ARROW_SCHEMA,
    decode_schema,
    encode_schema,
)
from rsrepair_sql.tables.formats.parquet.footer import read_outline
from rsrepair_sql.tables.formats.parquet.origin import Files, Part
from rsrepair_sql.tables.formats.parquet.range_index import PANDAS, with_stored_index

# Readers trust these lists of columns over the schema, and would not see an added column.
_COLUMN_LISTS = (
    b"org.apache.spark.sql.parquet.row.metadata",
    b"parquet.avro.schema",
    b"avro.schema",
    b"iceberg.schema",
)
_GEO = b"geo"


def output_metadata(writing: Writing, origin: Files) -> dict[bytes, bytes]:
    """The metadata that all files share, adapted to any added columns. Warn of what differs."""
    metadata, differing = _shared(origin.parts)
    if differing:
        listed = ", ".join(sorted(repr(key.decode(errors="replace")) for key in differing))
        writing.exporter.warn(f"The files' metadata differ in {listed}, which was left out.")
    width = len(origin.parts[0].outline.columns)
    if len(writing.rows.names) == width:
        return metadata
    metadata = {key: value for key, value in metadata.items() if key not in _COLUMN_LISTS}
    if origin.index:
        metadata[PANDAS] = with_stored_index(metadata[PANDAS], origin.index)
    if ARROW_SCHEMA in metadata and (schema := decode_schema(metadata.pop(ARROW_SCHEMA))):
        metadata[ARROW_SCHEMA] = encode_schema(_widened(schema, writing, width, metadata))
    return metadata


def _shared(parts: Sequence[Part]) -> tuple[dict[bytes, bytes], set[bytes]]:
    """What holds for all the files, and the keys of what does not."""
    shared, differing = {}, set()
    for key in dict.fromkeys(key for part in parts for key in part.metadata):
        values = [part.metadata[key] for part in parts if key in part.metadata]
        if key == _GEO and len(set(values)) > 1:
            values = list(map(_without_extent, values))
        # These two describe the columns, which are alike, and each file's own range of rows.
        if key in (ARROW_SCHEMA, PANDAS) or values == [values[0]] * len(parts):
            shared[key] = values[0]
        else:
            differing.add(key)
    return shared, differing


def _without_extent(geo: bytes) -> bytes:
    """GeoParquet's reference systems, without what it says of one file's shapes."""
    try:
        described = json.loads(geo)
        for column in described["columns"].values():
            column.pop("bbox", None)
            column["geometry_types"] = []
    except (ValueError, LookupError, TypeError, AttributeError):
        return geo
    return json.dumps(described, sort_keys=True).encode()


def _widened(schema: Any, writing: Writing, width: int, metadata: dict[bytes, bytes]) -> Any:
    """Arrow ignores a stored schema that lacks a column, and reads the metadata from within it."""
    import pyarrow as pa

    added = read_outline(writing.out).columns[width:]
    for name, column in zip(writing.rows.names[width:], added, strict=True):
        kind = pa.string() if column.physical == "BYTES" else pa.type_for_alias(column.kind.lower())
        schema = schema.append(pa.field(name, kind))
    return schema.with_metadata(metadata) if metadata else schema.remove_metadata()
