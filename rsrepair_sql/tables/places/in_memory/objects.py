"""A column of Python objects as an Arrow array with the same values, or else as text.

Arrow converts much that it cannot hold: after a datetime, 2019 becomes a moment in 1970. So what it
gives is compared with what it was given.
"""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from rsrepair_sql.errors import RepairError

_ADDRESS = re.compile(r"<.* at 0x[0-9a-fA-F]{6,}[^>]*>")


def array_of_objects(name: str, cells: Sequence[Any]) -> Any:
    """`cells` have None where they are missing.

    >>> array_of_objects("x", [1.5, None]).type, array_of_objects("x", [1.0, True]).to_pylist()
    (DataType(double), ['1.0', 'True'])
    """
    import pyarrow as pa

    if any(isinstance(cell, np.ndarray) and cell.ndim != 1 for cell in cells):
        cells = [_without_arrays(cell) for cell in cells]
    try:
        array = pa.array(cells, from_pandas=True)
        is_plain = set(map(type, cells)) - {type(None)} in ({str}, {bytes}, {int}, {float}, {bool})
        if is_plain or all(map(_is_same, cells, array.to_pylist())):
            return array
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        pass
    texts = [None if cell is None else str(_without_arrays(cell)) for cell in cells]
    for cell, text in zip(cells, texts, strict=True):
        is_table = hasattr(cell, "shape") and hasattr(cell, "head")
        if text and not isinstance(cell, str) and (is_table or _ADDRESS.search(text)):
            raise RepairError(
                f"The column {name!r} holds objects of the type {type(cell).__name__}, whose text"
                f" is {'a summary' if is_table else 'a memory address'}. Convert it to values, or"
                " drop it."
            )
    try:
        return pa.array(texts, pa.string())
    except UnicodeError:
        raise RepairError(
            f"The column {name!r} holds text with a lone surrogate. Mend it, or drop the column."
        ) from None


def _without_arrays(cell: Any) -> Any:
    """NumPy arrays as lists, at any depth. An array's own text leaves out digits and items."""
    if isinstance(cell, np.ndarray):
        return _without_arrays(cell.tolist())
    if type(cell) in (list, tuple):
        return type(cell)(map(_without_arrays, cell))
    if type(cell) is dict:
        return {key: _without_arrays(value) for key, value in cell.items()}
    return cell


def _is_same(given: Any, back: Any) -> bool:
    """Whether a Python object came back from Arrow unchanged, at any depth."""
    if isinstance(given, np.ndarray | np.number | np.bool_ | np.str_):
        given = given.tolist()
    if isinstance(given, list | tuple):
        is_list = isinstance(back, list) and len(given) == len(back)
        return is_list and all(map(_is_same, given, back))
    if isinstance(given, dict):
        # A struct of DuckDB needs a field, and names that differ in more than case.
        is_struct = 0 < len(given) == len({str(key).lower() for key in given})
        has_keys = is_struct and isinstance(back, dict) and given.keys() == back.keys()
        return has_keys and all(_is_same(value, back[key]) for key, value in given.items())
    if back is None:
        return given is None or bool(given != given)
    if isinstance(given, dt.datetime | dt.time):
        is_alike = isinstance(back, dt.datetime | dt.time) and given.utcoffset() == back.utcoffset()
        return is_alike and bool(given == back)
    return isinstance(given, bool) == isinstance(back, bool) and bool(given == back)
