"""Reading a pandas, Polars or Arrow table into DuckDB."""

import re
from typing import Any

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.formats.arrow_columns import ArrowColumns, columns_of, read_columns
from rsrepair_sql.tables.places.in_memory.objects import array_of_objects
from rsrepair_sql.tables.table import Table

# Arrow lacks these, so they travel as text.
_WIDE_INTEGERS = {"Int128": "HUGEINT", "UInt128": "UHUGEINT"}


def read_frame(engine: DuckEngine, frame: Any) -> Table:
    """Load a pandas, Polars or Arrow frame or series. A pandas index is left out."""
    import pyarrow as pa

    frame = frame.to_frame() if hasattr(frame, "to_frame") and hasattr(frame, "dtype") else frame
    is_pandas = hasattr(frame, "iloc") and hasattr(frame, "columns")
    if is_pandas:
        names = [str(name) for name in frame.columns]
        columns = ArrowColumns(
            names, [_from_pandas(name, frame.iloc[:, n]) for n, name in enumerate(names)]
        )
        columns.orders = {
            index: list(kind.categories)
            for index, kind in enumerate(frame.dtypes)
            if getattr(kind, "ordered", False)
        }
    elif type(frame).__module__.startswith("polars."):
        columns = _from_polars(frame.collect() if hasattr(frame, "collect") else frame)
    else:
        whole = pa.table(frame.collect() if hasattr(frame, "collect_schema") else frame)
        columns = columns_of(whole)
    if not columns.names:
        raise RepairError("The data frame has no columns. Pass one that holds the table.")
    table = read_columns(engine, columns)
    if is_pandas and (index := [n for n in frame.index.names if n and str(n) not in table.names]):
        table.advice = table.origin.left_out = (
            f"The index {index[0]!r} is not part of the rows. Use reset_index() to include it."
        )
    return table


def _from_pandas(name: str, series: Any) -> Any:
    """One column as an Arrow array that has the same values."""
    # Arrow infers a type from every value, where DuckDB would look at a sample.
    import pandas as pd
    import pyarrow as pa

    values = series.dtype.categories if isinstance(series.dtype, pd.CategoricalDtype) else series
    if values.dtype != object or pd.api.types.infer_dtype(values) == "string":
        try:
            array = pa.array(series, from_pandas=True)
            # Periods and intervals would come through as the numbers that pandas stores.
            if "extension<pandas." not in str(array.type):
                is_coded = pa.types.is_dictionary(array.type)
                return array.cast(array.type.value_type) if is_coded else array
        except (pa.ArrowException, OverflowError, TypeError, ValueError):
            pass
    cells = [None if gap else cell for cell, gap in zip(series, series.isna(), strict=True)]
    if isinstance(values.dtype, pd.PeriodDtype | pd.IntervalDtype):
        cells = [None if cell is None else str(cell) for cell in cells]
    return array_of_objects(name, cells)


def _from_polars(frame: Any) -> ArrowColumns:
    """The frame's columns as Arrow arrays, with Enum orders and casts for 128-bit integers."""
    columns = ArrowColumns(list(frame.columns), [])
    for index, series in enumerate(frame.get_columns()):
        kind = str(series.dtype)
        if kind in _WIDE_INTEGERS:
            columns.casts[index] = _WIDE_INTEGERS[kind]
            series = series.cast(str)
        elif "Int128" in re.sub(r"'[^']*'", "", kind):  # not in a quoted name
            raise RepairError(
                f"The column {series.name!r} nests 128-bit integers, which cannot pass to DuckDB."
                " Cast them to Decimal or String."
            )
        elif kind.startswith("Enum"):
            columns.orders[index] = series.dtype.categories.to_list()
        is_objects = kind == "Object"
        columns.arrays.append(
            array_of_objects(series.name, series.to_list()) if is_objects else series.to_arrow()
        )
    return columns
