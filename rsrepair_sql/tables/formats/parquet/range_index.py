"""A pandas RangeIndex, which must become a column to survive the removal of rows."""

import json
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from rsrepair_sql.tables.formats.parquet.origin import Part, RangeIndex

PANDAS = b"pandas"
# What pandas calls the column of an index that has no name, or the name of another column.
_UNNAMED = "__index_level_0__"


def find_range_index(parts: Sequence[Part], taken: Sequence[str]) -> RangeIndex | None:
    """The default index only numbers the rows. A column for it would surprise other readers."""
    found = [index for part in parts if (index := _range_of(part))]
    if len(found) < len(parts) or any(label != found[0][0] for label, _ in found):
        return None
    label, ranges = found[0][0], [ids for _, ids in found]
    starts = accumulate(map(len, ranges), initial=0)
    if label is None and all(
        ids in (range(len(ids)), range(start, start + len(ids)))
        for ids, start in zip(ranges, starts, strict=False)
    ):
        return None
    lowered = {name.lower() for name in taken}
    wanted = [_UNNAMED] if label in (None, "") else [str(label), _UNNAMED]
    free = [name for name in wanted if name.lower() not in lowered]
    return RangeIndex(column=free[0], label=label, ranges=ranges) if free else None


def _range_of(part: Part) -> tuple[Any, range] | None:
    """The name and values of the file's pandas RangeIndex, if it has one that fits its rows."""
    try:
        (index,) = json.loads(part.metadata[PANDAS])["index_columns"]
        label, ids = index["name"], range(index["start"], index["stop"], index["step"])
    except (LookupError, TypeError, ValueError):
        return None
    # pandas too ignores a range that was written for other rows.
    return (label, ids) if len(ids) == part.outline.rows else None


def with_stored_index(described: bytes, index: RangeIndex) -> bytes:
    """The pandas metadata, pointing to the column in place of the range."""
    frame = json.loads(described)
    column = {
        "name": index.label,
        "field_name": index.column,
        "pandas_type": "int64",
        "numpy_type": "int64",
        "metadata": None,
    }
    frame |= {"index_columns": [index.column], "columns": [*frame.get("columns", ()), column]}
    return json.dumps(frame).encode()
