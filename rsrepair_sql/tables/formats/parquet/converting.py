"""Writing rows that have no one Parquet schema to go back to, in DuckDB's types for them."""

import re

from rsrepair_sql.engines.duck import literal
from rsrepair_sql.tables.formats.base import Writing
from rsrepair_sql.tables.formats.export import Exporter, cast_cells
from rsrepair_sql.tables.formats.parquet.fast_path import MERGES_ZEROS, optional
from rsrepair_sql.tables.formats.parquet.footer import read_outline
from rsrepair_sql.tables.formats.parquet.origin import Files
from rsrepair_sql.tables.table import Table

_LOSSY = re.compile(r"\b(?:U?HUGEINT|BIGNUM|INTERVAL|TIME WITH TIME ZONE|BIT)\b")


def write_converted(writing: Writing, codec: str) -> None:
    """Write Parquet with DuckDB's own types, and warn of what a Parquet source loses by that."""
    rows, exporter, table = writing.rows, writing.exporter, writing.rows.table
    cells = [optional(cell) for cell in cast_cells(rows, _casts(exporter, table))]
    settings = f"FORMAT parquet, COMPRESSION {literal(codec)}"
    if MERGES_ZEROS and any(re.search(r"\b(FLOAT|DOUBLE)\b", kind) for kind in table.types):
        settings += ", DICTIONARY_SIZE_LIMIT 0"
    exporter.copy(exporter.named(rows, cells), writing.out, settings)
    if isinstance(table.origin, Files):
        _warn_of_changes(writing, table.origin)


def _casts(exporter: Exporter, table: Table) -> dict[int, str]:
    """By column: the type to write it as. It warns of the types that Parquet lacks."""
    casts = dict(exporter.text_types(table))
    for index, (name, kind) in enumerate(zip(table.names, table.types, strict=True)):
        # Parquet's own intervals are all that a Parquet source can hold.
        if _LOSSY.search(kind) and not (isinstance(table.origin, Files) or kind.startswith("ENUM")):
            casts[index] = "VARCHAR"
            exporter.warn(f"Parquet cannot hold all of {kind}, so {name!r} was written as text.")
        elif re.search(r"\b(ENUM|UNION)\(|\[\d+\]|TIMESTAMP_S\b", kind):
            exporter.warn(
                f"Parquet has no {kind.split('(')[0]}: {name!r} keeps its values in the nearest"
                " type."
            )
    return casts


def _warn_of_changes(writing: Writing, origin: Files) -> None:
    """Warn of column types and metadata that the source's files had and the output has not."""
    written = {c.name.lower(): c.meaning() for c in read_outline(writing.out).columns}
    changed = dict.fromkeys(
        repr(column.name)
        for part in origin.parts
        for column in part.outline.columns
        if column.kind != "VARIANT" and column.meaning() != written.get(column.name.lower())
    )
    if changed:
        writing.exporter.warn(
            f"The files have no one schema, and the Parquet type of {', '.join(changed)} changed."
        )
    if any(part.metadata for part in origin.parts):
        writing.exporter.warn(
            "The files have no one schema, so their metadata was left out: a pandas index,"
            " time zones and the units of durations are kept there."
        )
