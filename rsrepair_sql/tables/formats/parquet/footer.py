"""Reading and replacing the footer of a Parquet file."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.formats.parquet.schema import SchemaNode, columns_of
from rsrepair_sql.tables.formats.parquet.thrift import Decoder, Struct, encode

MAGIC = b"PAR1"
# The fields of FileMetaData and of ColumnMetaData, as parquet.thrift numbers them.
SCHEMA, ROWS, ROW_GROUPS, METADATA = 2, 3, 4, 5
CHUNK_TYPE, CHUNK_PATH, CHUNK_CODEC, CHUNK_STATISTICS = 1, 3, 4, 12
_GROUP_CHUNKS, _GROUP_ROWS = 1, 3
_CHUNK_DETAILS, _CHUNK_ENCRYPTION = 3, 8
_CODECS = ("uncompressed", "snappy", "gzip", "lzo", "brotli", "lz4", "zstd", "lz4_raw")


@dataclass(frozen=True, kw_only=True)
class Outline:
    """The start of a footer, which is quick to read however many row groups follow."""

    root: Struct
    columns: tuple[SchemaNode, ...]
    rows: int
    # What the footer says. Some writers leave it 0, or at the first row group's count.
    stated_rows: int
    # Of each leaf in the first row group. A file without rows may have none.
    codecs: tuple[str, ...]


def read_outline(file: Path) -> Outline:
    """Read the schema, row count and codecs from the footer, decoding as little as it can."""
    try:
        start = Decoder(_footer_bytes(file)).struct(stop_in=ROW_GROUPS)
        chunks = [chunk for group in start.get(ROW_GROUPS, ()) for chunk in group[_GROUP_CHUNKS]]
        if any(_CHUNK_ENCRYPTION in chunk for chunk in chunks):
            raise RepairError(
                f"{file} has encrypted columns. Read it with its key, and pass the data frame."
            )
        columns = columns_of(start[SCHEMA])
        for column in columns:
            column.definition()  # fails here, and not later, on a damaged element
        codecs = tuple(_CODECS[chunk[CHUNK_CODEC]] for _, chunk in chunks_of(start))
        stated = rows = start[ROWS]
        if start.get(ROW_GROUPS) and stated <= start[ROW_GROUPS][0][_GROUP_ROWS]:
            rows = sum(group[_GROUP_ROWS] for group in read_footer(file)[ROW_GROUPS])
        return Outline(
            root=start[SCHEMA][0], columns=columns, rows=rows, stated_rows=stated, codecs=codecs
        )
    except (ValueError, LookupError, TypeError, AttributeError, StopIteration, RecursionError):
        raise _invalid(file) from None


def read_footer(file: Path) -> Struct:
    try:
        return Decoder(_footer_bytes(file)).struct()
    except (ValueError, IndexError, RecursionError):
        raise _invalid(file) from None


def chunks_of(footer: Struct) -> Iterator[tuple[int, Struct]]:
    """The ColumnMetaData of every row group, each with the number of its leaf."""
    for group in footer.get(ROW_GROUPS, ()):
        yield from enumerate(chunk[_CHUNK_DETAILS] for chunk in group[_GROUP_CHUNKS])


def file_end(footer: Struct) -> bytes:
    """The bytes that end a Parquet file: the encoded footer, its length and the magic number."""
    encoded = encode(footer)
    return encoded + len(encoded).to_bytes(4, "little") + MAGIC


def replace_footer(file: Path, footer: Struct) -> None:
    with file.open("r+b") as stream:
        _seek_footer(stream)
        stream.write(file_end(footer))
        stream.truncate()


def _footer_bytes(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(_seek_footer(stream))


def _seek_footer(stream: BinaryIO) -> int:
    """Go to the footer's start, and return its size."""
    end = stream.seek(max(stream.seek(0, os.SEEK_END) - 8, 0))
    size = int.from_bytes(stream.read(4), "little")
    if stream.read() != MAGIC or size > end:
        raise ValueError("No footer")
    stream.seek(end - size)
    return size


def _invalid(file: Path) -> RepairError:
    return RepairError(f"{file} is not a valid Parquet file. Check that it is whole.")
