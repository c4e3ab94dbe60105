"""Holding rows in DuckDB as a Table: evaluated once, with their columns and rows numbered."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sqlglot import exp

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.table import Origin, Table


@dataclass
class _FrameOrigin(Origin):
    left_out: str


def read_frame(engine: DuckEngine, frame: Any) -> Table:
    """Read a pandas or Polars DataFrame, or anything else that Arrow takes."""
    import pyarrow as pa

    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        names = [str(name) for name in frame.columns]
        arrays = [_from_pandas(frame.iloc[:, index]) for index in range(len(names))]
    else:
        whole = pa.table(
            frame.collect()
            if hasattr(frame, "collect_schema") and hasattr(frame, "collect")
            else frame
        )
        names, arrays = whole.column_names, whole.columns
    if not names:
        raise RepairError("The data frame has no columns. Pass one that holds the table.")
    warnings = [w for name, a in zip(names, arrays, strict=True) for w in _losses(name, a)]
    widened = [a.cast(pa.float32()) if a.type == pa.float16() else a for a in arrays]
    given = engine.register("given", pa.table(widened, names=cell_names(len(names))))
    table = materialize(engine, str(given), names)
    table.warnings = warnings
    if hasattr(frame, "iloc") and (
        index := [n for n in frame.index.names if n and str(n) not in names]
    ):
        table.advice = (
            f"The index {index[0]!r} is not part of the rows. Use reset_index() to include it."
        )
        table.origin = _FrameOrigin(left_out=table.advice)
    return table


def _losses(name: str, array: Any) -> Iterator[str]:
    """DuckDB holds every Arrow type as it is, but for these."""
    import pyarrow as pa

    kind = str(array.type)
    if "decimal256" in kind:
        raise RepairError(
            f"The column {name!r} is a decimal256, which DuckDB lacks. Cast it to text."
        )
    if "duration[ns]" in kind or "nano_interval" in kind:
        try:
            array.cast(pa.duration("us"))  # fails if any digit is lost
        except pa.ArrowException:
            yield (
                f"The durations in {name!r} are cut to microseconds, in rules and in outputs."
                " frame[result.mask] keeps them whole."
            )


def _from_pandas(series: Any) -> Any:
    # Arrow infers a type from every value, where DuckDB would look at a sample.
    import pyarrow as pa

    try:
        array = pa.array(series, from_pandas=True)
        # Periods and intervals would come through as the numbers that pandas stores.
        if "extension<pandas." not in str(array.type):
            return (
                array.cast(array.type.value_type) if pa.types.is_dictionary(array.type) else array
            )
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    cells = zip(series, series.isna(), strict=True)
    return pa.array([None if missing else str(cell) for cell, missing in cells], pa.string())


def materialize(engine: DuckEngine, scan: str, names: list[str]) -> Table:
    """Evaluate something once, since it may give other rows each time, and number its rows."""
    cells = ", ".join(cell_names(len(names)))
    held = engine.define("TABLE", "held", f"SELECT {cells} FROM {scan} AS given({cells})")
    table = numbered(engine, str(held), names)
    table.rows = engine.define("VIEW", "rows", f"SELECT {cells}, row_id FROM {table.rows}")
    return table


def numbered(engine: DuckEngine, stored: str, names: list[str]) -> Table:
    """A stored table, whose rows also have `base_id`: what DELETE goes by."""
    # Renaming the columns uncovers `rowid` where a user's column shadows it.
    cells = ", ".join(cell_names(len(names)))
    scan = f"{stored} AS given({cells})"
    ((count, first, last),) = engine.run(f"SELECT count(*), min(rowid), max(rowid) FROM {scan}")
    if count == 0 or last - first + 1 == count:
        kind, position, order = "VIEW", f"rowid - {first or 0}", ""
    else:
        kind = "TABLE"
        position = "row_number() OVER (ORDER BY rowid ASC) - 1"
        order = "ORDER BY rowid ASC"
    query = f"SELECT {cells}, {position} AS row_id, rowid AS base_id FROM {scan} {order}"
    return described(engine, engine.define(kind, "numbered", query), names)


def described(engine: DuckEngine, rows: exp.Table, names: list[str]) -> Table:
    types = engine.relation(f"FROM {rows}").types
    return Table(rows, names=list(names), types=[str(kind) for kind in types[: len(names)]])
