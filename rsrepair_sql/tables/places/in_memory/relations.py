"""Reaching a relation's rows. Only its own connection can read it, and it does not tell which."""

import inspect
import re
from collections.abc import Iterator
from contextlib import suppress

import duckdb

from rsrepair_sql.engines.duck import DuckEngine, identifier, literal, translated

# Arrow has no type that holds every value of these, so they travel as text.
_BEYOND_ARROW = re.compile(r"\b(U?HUGEINT|BIGNUM|BIT|INTERVAL|TIME WITH TIME ZONE)\b")


def connection_of(relation: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyConnection | None:
    """The relation's connection, if it can be found. If not, `copied` reaches the rows."""
    # DuckDB 2 has it in a private attribute. Any release may lack that.
    if isinstance(named := getattr(relation, "_con", None), duckdb.DuckDBPyConnection):
        return named
    for connection in _connections_in_sight():
        # Relations of two connections do not combine. Nothing runs, so no open result is lost.
        with suppress(duckdb.Error):
            relation.cross(connection.values([1]))
            return connection
    return None


def _connections_in_sight() -> Iterator[duckdb.DuckDBPyConnection]:
    """Look among the callers' variables, as DuckDB does for a data frame that a query names.

    DuckDB 1 has no public way from a relation to its connection. Without this search its rows would
    be copied through Arrow, the result could not be joined to the caller's tables, and
    output_table= would need connection= too. It walks the stack once, and reads no variable's
    content.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        for value in (*frame.f_locals.values(), *frame.f_globals.values()):
            # isinstance would wake lazy proxies, by asking for their __class__.
            if type(value) is duckdb.DuckDBPyConnection:
                yield value
    yield duckdb.default_connection()


def copied(engine: DuckEngine, relation: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    """The rows of another connection's relation on the engine's own, with their exact types."""
    types = [str(kind) for kind in relation.types]
    sent = (
        f"#{n + 1}{'::VARCHAR' if _BEYOND_ARROW.search(kind) else ''} AS c{n}"
        for n, kind in enumerate(types)
    )
    with translated():
        rows = relation.project(", ".join(sent)).to_arrow_table()
        ((_, zone),) = (
            relation.limit(0).aggregate("count(*), current_setting('TimeZone')").fetchall()
        )
    # The date of an instant must be the one that the caller sees.
    engine.run(f"SET TimeZone = {literal(zone)}")
    received = (
        f"CAST(c{n} AS {kind}) AS {identifier(name)}"
        for n, (name, kind) in enumerate(zip(relation.columns, types, strict=True))
    )
    return engine.relation(f"SELECT {', '.join(received)} FROM {engine.register('copy', rows)}")
