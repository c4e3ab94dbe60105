"""Bringing Arrow columns into DuckDB, from frames and files, and checking that the cells arrive."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rsrepair_sql.engines.duck import DuckEngine, cause_of
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.materializing import materialize
from rsrepair_sql.tables.table import Origin, Table

# Types that DuckDB holds in another form, such as a coarser unit. All others it holds as they are.
_MAY_CHANGE = ("timestamp", "duration", "time64", "interval", "date64")


@dataclass
class ArrowOrigin(Origin):
    is_frame = True
    orders: Mapping[int, Sequence[str]] = field(default_factory=dict)
    labels: Mapping[int, Mapping[str, str]] = field(default_factory=dict)
    left_out: str | None = None

    def category_order(self, column: int) -> Sequence[str]:
        return self.orders.get(column, [])

    def value_labels(self, column: int) -> Mapping[str, str]:
        return self.labels.get(column, {})


@dataclass
class ArrowColumns:
    names: list[str]
    arrays: list[Any]
    # By column: the DuckDB type that its text is cast to.
    casts: dict[int, str] = field(default_factory=dict)
    # By column: its categories, if they have an order.
    orders: dict[int, list[Any]] = field(default_factory=dict)


def columns_of(whole: Any) -> ArrowColumns:
    """The columns of an Arrow table."""
    orders = {
        index: [value for chunk in column.chunks for value in chunk.dictionary.to_pylist()]
        for index, column in enumerate(whole.columns)
        if getattr(column.type, "ordered", False)
    }
    return ArrowColumns(whole.column_names, whole.columns, orders=orders)


def read_columns(engine: DuckEngine, columns: ArrowColumns) -> Table:
    """A table of these columns. Any that DuckDB cannot hold exactly is marked as rounded."""
    table = _load(engine, columns)
    table.origin = ArrowOrigin(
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
    return table


def _load(engine: DuckEngine, columns: ArrowColumns) -> Table:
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
