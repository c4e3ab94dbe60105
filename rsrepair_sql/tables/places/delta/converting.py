"""Giving rows from DuckDB the types that Delta has, without changing a value."""

from typing import Any

from rsrepair_sql.tables.formats.export import Exporter, cast_cells
from rsrepair_sql.tables.table import Rows

_SAME_VALUES = {
    "UTINYINT": "SMALLINT",
    "USMALLINT": "INTEGER",
    "UINTEGER": "BIGINT",
    "UBIGINT": "DECIMAL(20, 0)",
    "TIMESTAMP_S": "TIMESTAMP",
    "TIMESTAMP_MS": "TIMESTAMP",
    '"NULL"': "VARCHAR",
    "JSON": "VARCHAR",
    "UUID": "VARCHAR",
}
# These are cast if every value comes back.
_IF_ALL_FIT = {
    "HUGEINT": "DECIMAL(38, 0)",
    "UHUGEINT": "DECIMAL(38, 0)",
    "TIMESTAMP_NS": "TIMESTAMP",
}
_IN_DELTA = (
    "boolean tinyint smallint integer bigint float double decimal varchar blob date timestamp"
)


def typed_for_delta(exporter: Exporter, rows: Rows, *, keeps_text: bool) -> str:
    """DuckDB's query for the rows under their names."""
    engine = exporter.engine
    cells = cast_cells(rows, {} if keeps_text else exporter.text_types(rows.table))
    for index, kind in enumerate(engine.relation(exporter.select(rows, cells)).types):
        cell, name = cells[index], rows.names[index]
        cast = "VARCHAR" if kind.id == "enum" else _SAME_VALUES.get(str(kind))
        if narrower := _IF_ALL_FIT.get(str(kind)):
            differs = (
                f"bool_or(CAST(TRY_CAST({cell} AS {narrower}) AS {kind}) IS DISTINCT FROM {cell})"
            )
            cast = None if engine.run(exporter.select(rows, [differs]))[0][0] else narrower
        if kind.id.startswith(("date", "timestamp")) and _has_far_dates(exporter, rows, cell):
            cast = "VARCHAR"
            exporter.warn(f"{name} has dates outside Delta's years 1 to 9999, so it is text.")
        elif not cast and not _is_in_delta(kind):
            cast = "VARCHAR"
            exporter.warn(f"Delta has no type like that of {name}, so it is stored as text.")
        cells[index] = f"CAST({cell} AS {cast})" if cast else cell
    return exporter.named(rows, cells)


def _has_far_dates(exporter: Exporter, rows: Rows, cell: str) -> bool:
    """Such as `infinity`, whose year is missing."""
    is_far = f"{cell} IS NOT NULL AND coalesce(year({cell}), 0) NOT BETWEEN 1 AND 9999"
    return bool(exporter.engine.run(exporter.select(rows, [f"bool_or({is_far})"]))[0][0])


def _is_in_delta(kind: Any) -> bool:
    """Whether Delta has this DuckDB type, and every type nested in it."""
    if kind.id in ("list", "struct", "map"):
        return all(_is_in_delta(child) for _, child in kind.children)
    return kind.id in _IN_DELTA.split() or kind.id == "timestamp with time zone"
