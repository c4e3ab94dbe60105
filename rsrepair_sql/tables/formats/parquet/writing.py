"""Choosing how rows reach a Parquet file, and with which codec."""

from rsrepair_sql.tables.formats.base import Writing
from rsrepair_sql.tables.formats.export import Exporter
from rsrepair_sql.tables.formats.parquet.categories import category_columns
from rsrepair_sql.tables.formats.parquet.converting import write_converted
from rsrepair_sql.tables.formats.parquet.copying import copy_rows
from rsrepair_sql.tables.formats.parquet.fast_path import write_with_duckdb
from rsrepair_sql.tables.formats.parquet.footer import read_outline
from rsrepair_sql.tables.formats.parquet.footer_rewriting import restore_schema
from rsrepair_sql.tables.formats.parquet.metadata import output_metadata
from rsrepair_sql.tables.formats.parquet.origin import Files

_DEFAULT_CODEC = "snappy"
# Neither DuckDB nor PyArrow writes these.
_SUCCESSORS = {"lz4": "lz4_raw", "lzo": _DEFAULT_CODEC}


def write(writing: Writing) -> int:
    """Write the rows, in a Parquet source's own schema if possible, and return their count."""
    rows, origin = writing.rows, writing.rows.table.origin
    if not isinstance(origin, Files):
        write_converted(writing, _DEFAULT_CODEC)
    elif not origin.uniform or rows.mask is None:
        write_converted(writing, _codecs(writing.exporter, origin)[0])
    else:
        source, codecs = origin.parts[0].outline, _codecs(writing.exporter, origin)
        if category_columns(origin) or not write_with_duckdb(writing, source.columns, codecs):
            copy_rows(writing, origin, rows.mask, codecs)
        added = rows.names[len(source.columns) :]
        restore_schema(writing.out, source, added, output_metadata(writing, origin))
    return read_outline(writing.out).rows


def _codecs(exporter: Exporter, origin: Files) -> list[str]:
    """The codec of each leaf in the first file that has rows."""
    used = [p.outline.codecs for p in origin.parts if p.outline.rows] or [(_DEFAULT_CODEC,)]
    codecs = [_SUCCESSORS.get(codec, codec) for codec in used[0]]
    codecs = codecs if origin.uniform else codecs[:1]
    if lost := {codec for own in used for codec in own} - set(codecs):
        exporter.warn(
            f"The output is compressed with {codecs[0]}, where the source has"
            f" {' and '.join(sorted(lost))}."
        )
    return codecs
