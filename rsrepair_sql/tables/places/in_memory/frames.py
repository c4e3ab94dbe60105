"""Reading a pandas, Polars or Arrow table into DuckDB, and checking that its cells arrive."""

import re
from dataclasses import dataclass, field
from typing import Any

from rsrepair_sql.engines.duck import DuckEngine, cause_of
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.materializing import materialize
from rsrepair_sql.tables.places.in_memory.objects import array_of_objects
from rsrepair_sql.tables.table import Origin, Table

# Arrow lacks these, so they travel as text.
_WIDE_INTEGERS = {"Int128": "HUGEINT", "UInt128": "UHUGEINT"}
# Types that DuckDB holds in another form, such as a coarser unit. All others it holds as they are.
_MAY_CHANGE = ("timestamp", "duration", "time64", "interval", "date64")


@dataclass
class _FrameOrigin(Origin):
    is_frame = True
    orders: dict[int, list[str]]
    left_out: str | None = None

    def category_order(self, column: int) -> list[str]:
        return self.orders.get(column, [])


@dataclass
class _Columns:
    names: list[str]
    arrays: list[Any]
    # By column: the DuckDB type that its text is cast to.
    casts: dict[int, str] = field(default_factory=dict)
    # By column: its categories, if they have an order.
    orders: dict[int, list[Any]] = field(default_factory=dict)


def read_frame(engine: DuckEngine, frame: Any) -> Table:
    import pyarrow as pa

    frame = frame.to_frame() if hasattr(frame, "to_frame") and hasattr(frame, "dtype") else frame
    is_pandas = hasattr(frame, "iloc") and hasattr(frame, "columns")
    if is_pandas:
        names = [str(name) for name in frame.columns]
        columns = _Columns(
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
        columns = _Columns(whole.column_names, whole.columns)
        columns.orders = {
            index: [value for chunk in column.chunks for value in chunk.dictionary.to_pylist()]
            for index, column in enumerate(whole.columns)
            if getattr(column.type, "ordered", False)
        }
    if not columns.names:
        raise RepairError("The data frame has no columns. Pass one that holds the table.")
    table = _load(engine, columns)
    table.origin = _FrameOrigin(
        {
            i: list(map(str, order))
            for i, order in columns.orders.items()
            if table.types[i] == "VARCHAR"
        }
    )
    table.rounded = {
        index: f"has values that DuckDB cannot hold exactly as {array.type}"
        for index, array in enumerate(columns.arrays)
        if any(kind in str(array.type) for kind in _MAY_CHANGE)
        and not _comes_back(engine, table, index, array)
    }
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


def _from_polars(frame: Any) -> _Columns:
    columns = _Columns(list(frame.columns), [])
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


def _load(engine: DuckEngine, columns: _Columns) -> Table:
    import pyarrow as pa

    cells = cell_names(len(columns.names))
    arrays = [_readable(*column) for column in zip(columns.names, columns.arrays, strict=True)]
    items = [
        f"CAST({cell} AS {columns.casts[index]})" if index in columns.casts else cell
        for index, cell in enumerate(cells)
    ]
    try:
        given = engine.register("given", pa.table(arrays, names=cells))
        return materialize(engine, f"(SELECT {', '.join(items)} FROM {given})", columns.names)
    except RepairError as error:
        raise _naming_the_column(columns.names, arrays) or error from None


def _readable(name: str, array: Any) -> Any:
    import pyarrow as pa

    if "decimal256" in str(array.type):
        raise RepairError(
            f"The column {name!r} is a decimal256, which DuckDB lacks. Cast it to text."
        )
    return array.cast(pa.float32()) if array.type == pa.float16() else array


def _naming_the_column(names: list[str], arrays: list[Any]) -> RepairError | None:
    """Try each column alone, on a connection of its own: the failure may have ended a
    transaction."""
    import duckdb
    import pyarrow as pa

    for name, array in zip(names, arrays, strict=True):
        try:
            with duckdb.connect() as trial:
                trial.from_arrow(pa.table({"cell": array})).create("trial")
        except duckdb.Error as error:
            return RepairError(
                f"DuckDB cannot read the column {name!r} of type {array.type}: {cause_of(error)}."
                " Cast it to another type, or drop it."
            )
    return None


def _comes_back(engine: DuckEngine, table: Table, index: int, array: Any) -> bool:
    """Whether a column, read back from DuckDB, equals the array that went in."""
    import pyarrow as pa

    # A duration comes back as an interval, which Arrow cannot cast, so it is checked here instead.
    kind = str(array.type)
    try:
        if "duration" in kind:
            return "duration[ns]" not in kind or _in_microseconds(array)
        (back,) = engine.arrow(f"SELECT c{index} FROM {table.rows}").columns
        given = array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])
        back = back.cast(array.type)
        # A NaN in a struct differs from itself, but its text does not.
        return back.equals(given) or repr(back.to_pylist()) == repr(given.to_pylist())
    except (pa.ArrowException, RepairError, ValueError, OverflowError):
        return False


def _in_microseconds(array: Any) -> bool:
    """Whether every duration in it, at any depth, is a whole number of microseconds."""
    import pyarrow as pa

    if isinstance(array, pa.ChunkedArray):
        return all(map(_in_microseconds, array.chunks))
    if pa.types.is_duration(array.type):
        array.cast(pa.duration("us"))  # raises if any digit is lost
    elif pa.types.is_struct(array.type):
        return all(map(_in_microseconds, array.flatten()))
    elif hasattr(array, "values") or hasattr(array, "dictionary"):
        return _in_microseconds(array.values if hasattr(array, "values") else array.dictionary)
    return True
