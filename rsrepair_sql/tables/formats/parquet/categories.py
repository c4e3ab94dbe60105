"""Keeping the categories of a pandas column, which Parquet holds only as its dictionary page."""

import json
from contextlib import suppress
from typing import Any

from rsrepair_sql.tables.formats.parquet.arrow_schema import ARROW_SCHEMA, decode_schema
from rsrepair_sql.tables.formats.parquet.origin import Files
from rsrepair_sql.tables.formats.parquet.physical import physical_dictionaries
from rsrepair_sql.tables.formats.parquet.range_index import PANDAS


def category_columns(origin: Files) -> list[int]:
    """The columns that readers turn into categories, in the order of their dictionary."""
    first = origin.parts[0]
    # Decoding the schema loads PyArrow, so a file from pandas is first asked if it has any.
    with suppress(ValueError, LookupError, TypeError):
        if all(
            one["pandas_type"] != "categorical"
            for one in json.loads(first.metadata[PANDAS])["columns"]
        ):
            return []
    if ARROW_SCHEMA not in first.metadata or not (
        schema := decode_schema(first.metadata[ARROW_SCHEMA])
    ):
        return []
    import pyarrow as pa

    pairs = enumerate(zip(schema, first.outline.columns, strict=False))
    return [
        index
        for index, (field, column) in pairs
        if pa.types.is_dictionary(field.type) and column.physical == "BYTES"
    ]


def categories_of(origin: Files, column: int) -> Any:
    """All of the column's categories as bytes, in order, whether or not a row has them."""
    import pyarrow as pa

    pages = [page for part in origin.parts for page in physical_dictionaries(part.path, column)]
    return pa.chunked_array(pages, pa.binary()).unique()


def as_categories(cells: Any, categories: Any) -> Any:
    """The cells as a dictionary array. A value that is new comes after the categories."""
    import pyarrow as pa
    import pyarrow.compute as pc

    known = pa.concat_arrays([categories, cells.drop_null()]).unique()
    return pa.DictionaryArray.from_arrays(pc.index_in(cells, known), known)


def category_order(origin: Files, column: int) -> list[str]:
    """The column's categories from first to last, or none if they have no order."""
    if column not in category_columns(origin):
        return []
    if not decode_schema(origin.parts[0].metadata[ARROW_SCHEMA])[column].type.ordered:
        return []
    return [one.decode(errors="replace") for one in categories_of(origin, column).to_pylist()]
