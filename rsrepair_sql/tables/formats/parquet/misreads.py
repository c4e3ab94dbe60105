"""What DuckDB does not read as the file has it. A copy to Parquet is exact all the same."""

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.tables.formats.parquet import footer
from rsrepair_sql.tables.formats.parquet.arrow_schema import ARROW_SCHEMA, decode_schema
from rsrepair_sql.tables.formats.parquet.int96 import Int96Survey
from rsrepair_sql.tables.formats.parquet.origin import Part
from rsrepair_sql.tables.formats.parquet.schema import (
    CONVERTED,
    CONVERTED_TYPES,
    LENGTH,
    LOGICAL,
    PRECISION,
    SchemaNode,
    columns_of,
)
from rsrepair_sql.tables.formats.parquet.thrift import I32

_MOST_DIGITS = 38
_MOST_MILLISECONDS = 2**63 // 1000 - 86_400_000
# The fields of Statistics that hold a least or a greatest value, in the old and the new form.
_BOUNDS = (1, 2, 5, 6)
_TOO_WIDE = f"has more than {_MOST_DIGITS} digits, which DuckDB would round"
_WIDE_INTEGER = "holds 128-bit integers, which DuckDB would read as bytes"
_TOO_FAR = "has a timestamp outside the range that DuckDB can read"


@dataclass(kw_only=True)
class Misreads:
    # Why a column may only be copied.
    refusals: dict[int, str] = field(default_factory=dict)
    # Those of them that would stop any query, and so are shown as missing.
    unreadable: set[int] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)


def find_misreads(
    parts: Sequence[Part], names: Sequence[str], types: Sequence[str], int96: Int96Survey
) -> Misreads:
    """Find the columns that DuckDB would read with other values than the files have."""
    found = Misreads()
    too_far = int96.out_of_range | {name for part in parts for name in _far_milliseconds(part)}
    stored: dict[str, list[SchemaNode]] = {}
    # Polars stores them as bare bytes, and says so only in an Arrow schema that PyArrow cannot
    # read.
    has_wide_integers = any(
        any(map(_may_be_wide_integer, part.outline.columns))
        and ARROW_SCHEMA in part.metadata
        and decode_schema(part.metadata[ARROW_SCHEMA]) is None
        for part in parts
    )
    for column in (column for part in parts for column in part.outline.columns):
        stored.setdefault(column.name.lower(), []).append(column)
    for index, (name, kind) in enumerate(zip(names, types, strict=True)):
        columns = stored.get(name.lower(), [])
        if any(column.name in too_far for column in columns):
            found.refusals[index] = _TOO_FAR
            found.unreadable.add(index)
            found.warnings.append(
                f"The column {name!r} {_TOO_FAR}. Reports and data frames show it as missing;"
                " a Parquet output keeps it."
            )
        elif "DOUBLE" in kind and any(map(_is_too_wide, columns)):
            found.refusals[index] = _TOO_WIDE
        elif has_wide_integers and any(map(_may_be_wide_integer, columns)):
            found.refusals[index] = _WIDE_INTEGER
        elif any(c.name in int96.cut or _loses_nanoseconds(c, kind) for c in columns):
            found.warnings.append(
                f"DuckDB reads the times in {name!r} to the microsecond, so rules do not see their"
                " nanoseconds. Only a Parquet output with the source's schema keeps those."
            )
    return found


def _is_too_wide(column: SchemaNode) -> bool:
    """Whether it holds a decimal with more digits than DuckDB's DECIMAL has."""
    decimals = (leaf for leaf in column.leaves() if leaf.kind == "DECIMAL")
    return any(leaf.element.get(PRECISION, 0) > _MOST_DIGITS for leaf in decimals)


def _may_be_wide_integer(column: SchemaNode) -> bool:
    return any(leaf.kind == "FIXED" and leaf.element.get(LENGTH) == 16 for leaf in column.leaves())


def _loses_nanoseconds(column: SchemaNode, kind: str) -> bool:
    stored = sum(leaf.kind.endswith("_NANOS") for leaf in column.leaves())
    return kind != "VARIANT" and stored > kind.count("_NS")


def _far_milliseconds(part: Part) -> Iterator[str]:
    """DuckDB turns them into microseconds, which a "never" of 2^63 - 1 overflows."""
    leaves = [(c.name, leaf.kind) for c in part.outline.columns for leaf in c.leaves()]
    if all(kind != "TIMESTAMP_MILLIS" for _, kind in leaves):
        return
    for number, chunk in footer.chunks_of(footer.read_footer(part.path)):
        name, kind = leaves[number]
        statistics = chunk.get(footer.CHUNK_STATISTICS, {}) if kind == "TIMESTAMP_MILLIS" else {}
        bounds = (int.from_bytes(statistics.get(n, b""), "little", signed=True) for n in _BOUNDS)
        if max(map(abs, bounds)) > _MOST_MILLISECONDS:
            yield name


def readable_copy(engine: DuckEngine, file: Path, outline: footer.Outline) -> Path:
    """The file, or a copy whose footer has the true number of rows and no map without values.

    DuckDB cannot open such a map, but it can if that is called a list.
    """
    if not _maps_without_values(outline.columns) and outline.rows == outline.stated_rows:
        return file
    whole = footer.read_footer(file)
    whole[footer.ROWS] = outline.rows
    for node in _maps_without_values(columns_of(whole[footer.SCHEMA])):
        for element in (node.element, node.children[0].element):
            element.pop(LOGICAL, None)
            element.pop(CONVERTED, None)
        node.element.put(CONVERTED, I32, CONVERTED_TYPES.index("LIST"))
    copy = engine.scratch / engine.new_name("readable")
    shutil.copyfile(file, copy)
    footer.replace_footer(copy, whole)
    return copy


def _maps_without_values(columns: Sequence[SchemaNode]) -> list[SchemaNode]:
    return [
        node
        for column in columns
        for node in column.walk()
        if node.kind.startswith("MAP") and [len(pair.children) for pair in node.children] == [1]
    ]
