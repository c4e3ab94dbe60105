"""Giving a file of physical values the schema and the metadata of its source."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from rsrepair_sql.errors import RepairError
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.formats.parquet import footer
from rsrepair_sql.tables.formats.parquet.schema import CHILDREN, NAME, TYPE, SchemaNode, columns_of
from rsrepair_sql.tables.formats.parquet.thrift import BINARY, I32, LIST, STRUCT, Items, Struct


def fits(written: Sequence[SchemaNode], source: Sequence[SchemaNode]) -> bool:
    """Whether the first written columns are stored as the source's are."""
    return [c.storage() for c in written[: len(source)]] == [c.storage() for c in source]


def restore_schema(
    file: Path, source: footer.Outline, added: Sequence[str], metadata: Mapping[bytes, bytes]
) -> None:
    """The file has the source's columns, then the `added` ones, which only need their names."""
    whole = footer.read_footer(file)
    written = columns_of(whole[footer.SCHEMA])
    for own, column in zip(written, source.columns, strict=False):
        if not fits([own], [column]):
            raise RepairError(
                f"The column {column.name!r} cannot be stored as it is in the source, so nothing"
                f" was written. Pass {Setting('--query', 'FROM source')} to write it in the"
                " nearest type."
            )
    new = written[len(source.columns) :]
    for column, name in zip(new, added, strict=True):
        column.element[NAME] = name.encode()
    columns = [*source.columns, *new]
    root = source.root.without(CHILDREN).put(CHILDREN, I32, len(columns))
    elements = [root, *(node.element for column in columns for node in column.walk())]
    whole[footer.SCHEMA] = Items(STRUCT, elements)
    paths = [path for column in columns for path in column.paths()]
    for number, chunk in footer.chunks_of(whole):
        chunk[footer.CHUNK_TYPE] = paths[number][-1].element[TYPE]
        chunk[footer.CHUNK_PATH] = Items(BINARY, [node.element[NAME] for node in paths[number]])
    whole = whole.without(footer.METADATA)
    if metadata:
        pairs = (Struct().put(1, BINARY, k).put(2, BINARY, v) for k, v in metadata.items())
        whole.put(footer.METADATA, LIST, Items(STRUCT, pairs))
    footer.replace_footer(file, whole)
