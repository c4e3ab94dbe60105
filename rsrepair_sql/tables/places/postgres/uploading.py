"""Sending rows from DuckDB to the server: a log of changes, or a table from another place."""

import re
from collections.abc import Sequence

from rsrepair_sql.engines.duck import identifier
from rsrepair_sql.tables.formats.export import Exporter, cast_cells
from rsrepair_sql.tables.places.postgres.catalog import check_name
from rsrepair_sql.tables.places.postgres.server import Server
from rsrepair_sql.tables.table import Rows, distinct_names

# These travel as they are, and all others as text.
_PLAIN = {
    "BOOLEAN": "boolean",
    "SMALLINT": "smallint",
    "INTEGER": "integer",
    "BIGINT": "bigint",
    "FLOAT": "real",
    "DOUBLE": "double precision",
    "BLOB": "bytea",
    "VARCHAR": "text",
}
_FROM_TEXT = {
    "U?TINYINT": "smallint",
    "USMALLINT": "integer",
    "UINTEGER": "bigint",
    "UBIGINT|U?HUGEINT|BIGNUM": "numeric",
    "DATE": "date",
    "TIME": "time",
    "TIME WITH TIME ZONE": "timetz",
    "TIMESTAMP(_M?S)?": "timestamp",
    "TIMESTAMP WITH TIME ZONE": "timestamptz",
    "INTERVAL": "interval",
    "UUID": "uuid",
    "JSON": "json",
}
_NESTED = re.compile(r"(?s).*\]|(STRUCT|MAP|UNION)\(.*")


def as_sent(cell: str, kind: str) -> str:
    """DuckDB's SQL for a cell in the form that the server casts to its own type."""
    if kind in _PLAIN:
        return cell
    if _NESTED.fullmatch(kind):
        return f"CAST(to_json({cell}) AS VARCHAR)"
    if kind.startswith(("DATE", "TIMESTAMP")):
        return rf"regexp_replace(CAST({cell} AS VARCHAR), ' \(BC\)(.*)', '\1 BC')"
    return f"CAST({cell} AS VARCHAR)"


def _server_type(kind: str) -> str:
    """The PostgreSQL type in which a column of this DuckDB type is stored."""
    if _NESTED.fullmatch(kind):
        return "json"
    if kind.startswith("DECIMAL"):
        return kind
    found = (own for pattern, own in _FROM_TEXT.items() if re.fullmatch(pattern, kind))
    return _PLAIN.get(kind) or next(found, "text")


def column_names(names: list[str]) -> list[str]:
    """Unlike DuckDB, PostgreSQL tells `Zip` from `zip`."""
    return names if len(set(names)) == len(names) and "" not in names else distinct_names(names)


def check_column_names(names: list[str]) -> None:
    for name in column_names(names):
        check_name(name, "Give that column a shorter name, or write a file.")


def select_named(cells: Sequence[str], rows: Rows, source: str) -> str:
    """A SELECT of the cells under the rows' column names. Refuse a name that is too long."""
    check_column_names(rows.names)
    pairs = zip(cells, column_names(rows.names), strict=True)
    return (
        f"SELECT {', '.join(f'{cell} AS {identifier(name)}' for cell, name in pairs)} FROM {source}"
    )


def upload_rows(server: Server, exporter: Exporter, rows: Rows, *, as_they_are: bool) -> str:
    """Send the rows to a temporary table, and return the server's SELECT that gives them types.

    `as_they_are` leaves text as text, for a table that has its own types.
    """
    casts = {} if as_they_are else exporter.text_types(rows.table)
    engine, typed = exporter.engine, cast_cells(rows, casts)
    kinds = list(map(str, engine.relation(exporter.select(rows, typed)).types))
    for index in (i for i, kind in enumerate(kinds) if kind == "TIMESTAMP_NS"):
        finer = f"bool_or(nanosecond({typed[index]}) % 1000 <> 0)"
        if not engine.run(exporter.select(rows, [finer]))[0][0]:
            kinds[index] = "TIMESTAMP"
    types = list(map(_server_type, kinds))
    for name, kind, own in zip(rows.names, kinds, types, strict=True):
        is_text = kind.startswith(("VARCHAR", "JSON", "ENUM", '"NULL"'))
        if own in ("text", "json") and not (is_text or as_they_are):
            exporter.warn(f"PostgreSQL has no type like that of {name}, so it is stored as {own}.")
    sent = [f"{as_sent(cell, kinds[i])} AS c{i}" for i, cell in enumerate(typed)]
    with engine.stream(exporter.select(rows, sent)) as batches:
        uploaded = server.upload("rows", batches)
    return select_named([f"CAST(c{i} AS {own})" for i, own in enumerate(types)], rows, uploaded)
