"""Copying the chosen rows of any Parquet schema as physical values, with PyArrow."""

import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rsrepair_sql.arrays import Bools, Ints
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.formats.base import Writing
from rsrepair_sql.tables.formats.parquet.categories import (
    as_categories,
    categories_of,
    category_columns,
)
from rsrepair_sql.tables.formats.parquet.fast_path import physical_values
from rsrepair_sql.tables.formats.parquet.origin import Files
from rsrepair_sql.tables.formats.parquet.physical import physical_batches, physical_schema
from rsrepair_sql.tables.formats.parquet.schema import SchemaNode
from rsrepair_sql.tables.table import Copies

# A row group is closed at either size, so that many small files do not become as many groups.
_GROUP_ROWS, _GROUP_BYTES = 120_000, 1 << 27
_ARROW_CODECS = {"uncompressed": "none", "lz4_raw": "lz4"}
_SORTED_AS_STORED = {
    "BYTES": ("BYTES", "STRING", "ENUM", "JSON", "BSON"),
    "FIXED": ("FIXED", "UUID"),
    "INT96": (),
}


def copy_rows(writing: Writing, origin: Files, mask: Bools, codecs: Sequence[str]) -> None:
    """`codecs` has one for each leaf of the source."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    origin.check_unchanged()
    constants = [_partition_values(values) for values in origin.partitions.values()]
    added = writing.exporter.added_columns(writing.rows)
    kinds = [*(a.type for a in constants), *[pa.int64()] * bool(origin.index)]
    kinds += [values.type for values in added]
    more = [pa.field(f"added{number}", kind) for number, kind in enumerate(kinds)]
    schema = pa.schema([*physical_schema(origin.parts[0].path), *more])
    categories = {column: categories_of(origin, column) for column in category_columns(origin)}
    for column in categories:
        schema = schema.set(
            column, schema[column].with_type(pa.dictionary(pa.int32(), pa.binary()))
        )
    leaves = [leaf for column in origin.parts[0].outline.columns for leaf in column.leaves()]
    settings = _settings(schema, leaves, codecs)
    with pq.ParquetWriter(writing.out, schema, store_schema=False, **settings) as writer:
        pending, written = schema.empty_table(), 0
        copies = writing.rows.copies
        donated = _donated(_chosen_rows(origin, mask, constants), copies) if copies else {}
        for column, cells in donated.items():
            donated[column] = _with_unseen(writing, origin, column, cells)
        for arrays in _chosen_rows(origin, mask, constants):
            count = len(arrays[0])
            for column, cells in donated.items():
                arrays[column] = _edited(arrays[column], written, copies[column].rows, cells)
            for column, known in categories.items():
                arrays[column] = as_categories(arrays[column], known)
            arrays += [values.slice(written, count) for values in added]
            pending = pa.concat_tables([pending, pa.Table.from_arrays(arrays, schema=schema)])
            written += count
            if len(pending) >= _GROUP_ROWS or pending.get_total_buffer_size() >= _GROUP_BYTES:
                writer.write_table(pending.unify_dictionaries())
                pending = schema.empty_table()
        if len(pending):
            writer.write_table(pending.unify_dictionaries())


def _donated(batches: Iterator[list[Any]], copies: Mapping[int, Copies]) -> dict[int, Any]:
    """By column: the new cell of each edit. Edits come with a mask that keeps every row."""
    import pyarrow as pa

    donors = {column: np.unique(own.donors.clip(0)) for column, own in copies.items()}
    pieces: dict[int, list[Any]] = {column: [] for column in copies}
    read = 0
    for arrays in batches:
        for column, wanted in donors.items():
            first, last = np.searchsorted(wanted, [read, read + len(arrays[0])])
            pieces[column].append(arrays[column].take(wanted[first:last] - read))
        read += len(arrays[0])
    return {
        column: pa.concat_arrays(pieces[column]).take(np.searchsorted(donors[column], own.donors))
        for column, own in copies.items()
    }


def _with_unseen(writing: Writing, origin: Files, column: int, cells: Any) -> Any:
    """Put in the new cells that no row has. DuckDB works their physical values out."""
    copies, table = writing.rows.copies[column], writing.rows.table
    if not copies.texts:
        return cells
    unseen, stored = np.flatnonzero(copies.donors < 0), origin.parts[0].outline.columns
    texts = [copies.texts[row] for row in copies.rows[unseen].tolist()]
    if (
        column >= len(stored)
        or (values := physical_values(writing, stored[column], table.types[column], texts)) is None
    ):
        raise RepairError(
            f"No row has the new value for {table.names[column]!r}, and its Parquet type cannot be"
            " made from text. Write another format, or choose a value that the column has."
        )
    return _edited(cells, 0, unseen, values.cast(cells.type))


def _edited(cells: Any, start: int, edited_rows: Ints, new_cells: Any) -> Any:
    """A batch of a column, which begins at row `start`, with new cells in the edited rows."""
    import pyarrow as pa

    first, last = np.searchsorted(edited_rows, [start, start + len(cells)])
    order = np.arange(len(cells))
    order[edited_rows[first:last] - start] = len(cells) + np.arange(last - first)
    return pa.concat_arrays([cells, new_cells[first:last]]).take(order)


def _partition_values(values: Sequence[Any]) -> Any:
    import pyarrow as pa

    return pa.array(values, pa.string() if any(isinstance(v, str) for v in values) else pa.int64())


def _chosen_rows(origin: Files, mask: Bools, constants: Sequence[Any]) -> Iterator[list[Any]]:
    """Yield the rows that the mask keeps, in batches of physical values, with any added columns."""
    import pyarrow as pa

    read = 0
    for number, part in enumerate(origin.parts):
        start = read
        for batch in physical_batches(part.path):
            chosen = np.flatnonzero(mask[read : read + len(batch)])
            arrays = batch.take(chosen).columns
            arrays += [pa.repeat(values[number], len(chosen)) for values in constants]
            if origin.index:
                ids = origin.index.ranges[number]
                arrays.append(pa.array(ids.start + ids.step * (chosen + (read - start))))
            read += len(batch)
            if len(chosen):
                yield arrays


def _settings(schema: Any, leaves: Sequence[SchemaNode], codecs: Sequence[str]) -> dict[str, Any]:
    """PyArrow takes settings by the paths that it will give the leaves."""
    import pyarrow.parquet as pq

    pq.write_metadata(schema, empty := io.BytesIO())
    paths = [leaf.path for leaf in pq.read_metadata(empty).schema]
    of_path = dict.fromkeys(paths, codecs[0]) | dict(zip(paths, codecs, strict=False))
    unsorted = {p for p, leaf in zip(paths, leaves, strict=False) if not _sorts_as_stored(leaf)}
    return {
        "compression": {path: _ARROW_CODECS.get(name, name) for path, name in of_path.items()},
        # Past the limit, a column of categories would be written without them.
        "dictionary_pagesize_limit": 1 << 30 if "dictionary" in str(schema.types).lower() else None,
        "write_statistics": [path for path in paths if path not in unsorted],
    }


def _sorts_as_stored(leaf: SchemaNode) -> bool:
    """If not, the least and greatest physical values would make readers skip the wrong rows."""
    if leaf.physical in _SORTED_AS_STORED:
        return leaf.kind in _SORTED_AS_STORED[leaf.physical]
    return leaf.kind not in ("UINT32", "UINT64")
