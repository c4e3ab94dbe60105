"""Reading a file's physical values with PyArrow, which is not told what they mean.

PyArrow gets a footer without logical types. It then sees only booleans, integers, floats and
bytes, in structs and lists, and has nothing to convert.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.tables.formats.parquet import footer, schema
from rsrepair_sql.tables.formats.parquet.thrift import BINARY, I32

# Each batch becomes a row group: large enough to compress well, small enough for wide rows.
_BATCH_ROWS = 250_000
_INT96, _FIXED = map(schema.PHYSICAL.index, ("INT96", "FIXED"))


def physical_schema(file: Path) -> Any:
    with _opened(file) as parquet:
        return parquet.schema_arrow


def physical_batches(file: Path, column: int | None = None) -> Iterator[Any]:
    with _opened(file) as parquet:
        names = None if column is None else [parquet.schema_arrow.names[column]]
        # One group at a time, since PyArrow holds on to what it has read of an iteration.
        for group in range(parquet.num_row_groups):
            yield from parquet.iter_batches(_BATCH_ROWS, row_groups=[group], columns=names)


def physical_dictionaries(file: Path, column: int) -> Iterator[Any]:
    """The values of a flat column's dictionary in each row group."""
    name = physical_schema(file).names[column]
    with _opened(file, read_dictionary=[name]) as parquet:
        for group in range(parquet.num_row_groups):
            yield from (c.dictionary for c in parquet.read_row_group(group, [name])[0].chunks)


@contextmanager
def _opened(file: Path, **settings: Any) -> Iterator[Any]:
    """Open the file in pyarrow under a footer without logical types, so values come as stored."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        bare = pq.read_metadata(pa.BufferReader(footer.MAGIC + _bare_footer(file)))
        with pq.ParquetFile(file, metadata=bare, **settings) as parquet:
            yield parquet
    except (pa.ArrowException, OSError) as error:
        cause = shorten(str(error).split("\n")[0].rstrip("."), 200)
        raise RepairError(f"Cannot read {file}: {cause}. Check that it is whole.") from error


def _bare_footer(file: Path) -> bytes:
    """The file's footer without types' meanings, so that PyArrow reads the values as stored."""
    whole = footer.read_footer(file).without(footer.METADATA)
    for number, element in enumerate(whole[footer.SCHEMA]):
        for meaning in (schema.LOGICAL, schema.CONVERTED, schema.SCALE, schema.PRECISION):
            element.pop(meaning, None)
        # PyArrow finds columns by name, and the real ones may repeat or hold dots.
        element.put(schema.NAME, BINARY, b"n%d" % number)
        # Twelve bytes are encoded alike under either type.
        if element.get(schema.TYPE) == _INT96:
            element.put(schema.TYPE, I32, _FIXED).put(schema.LENGTH, I32, 12)
    for _, chunk in footer.chunks_of(whole):
        chunk.pop(footer.CHUNK_STATISTICS, None)
        if chunk[footer.CHUNK_TYPE] == _INT96:
            chunk[footer.CHUNK_TYPE] = _FIXED
    return footer.file_end(whole)
