"""--query on a source that has no SQL of its own, such as a file or a data frame."""

from contextlib import suppress
from dataclasses import replace

import sqlglot
from sqlglot import exp

from rsrepair_sql.engines.duck import DuckEngine, identifier
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.formats.delimited.layout import layout_of
from rsrepair_sql.tables.places.duck_tables.reading import read_query
from rsrepair_sql.tables.table import Table, distinct_names


def queried(engine: DuckEngine, table: Table, query: str) -> Table:
    """Run --query on a file or data frame, which the query calls `source`."""
    if engine.borrowed:
        raise RepairError(
            "With connection=, a query reads your own tables. Pass None as the source."
        )
    table.refuse_rounded(table.rounded)
    names = distinct_names(table.names)
    pairs = zip(cell_names(len(names)), names, strict=True)
    items = ", ".join(f"{cell} AS {identifier(name)}" for cell, name in pairs)
    engine.run(f"CREATE TEMP VIEW source AS SELECT {items} FROM {table.rows}")
    engine.on_close("DROP VIEW temp.source")
    result = read_query(engine, query)
    if table.origin.all_text:
        result.origin = layout_of(table).for_other_rows()
    else:
        # The numbers and booleans of JSON and Excel are held as text, and must not be written so.
        passed = _passed_on(query, result, names, table.types)
        result.untyped = frozenset(n for n, source in passed.items() if source in table.untyped)
        result.origin = table.origin.after_query(passed) or result.origin
    return replace(
        result, missing_texts=table.missing_texts, warnings=table.warnings, name=table.name
    )


def _passed_on(query: str, result: Table, names: list[str], types: list[str]) -> dict[int, int]:
    """For each column of the result, the source's column that it is named for or renames.

    One that is not text must have kept its type and not be computed, or its labels would be wrong.
    """
    renamed: dict[str, str] = {}
    computed: set[str] = set()
    with suppress(sqlglot.errors.SqlglotError):  # DuckDB knows syntax that sqlglot does not
        for alias in sqlglot.parse_one(query, "duckdb").find_all(exp.Alias):
            if isinstance(alias.this, exp.Column):
                renamed.setdefault(alias.alias.lower(), alias.this.name.lower())
            else:
                computed.add(alias.alias.lower())
    positions = {name.lower(): n for n, name in enumerate(names)}
    sources = (renamed.get(name.lower(), name.lower()) for name in result.names)
    return {
        n: positions[source]
        for n, source in enumerate(sources)
        if source in positions
        and (
            result.types[n] == "VARCHAR"
            or (
                result.types[n] == types[positions[source]]
                and not computed & {source, result.names[n].lower()}
            )
        )
    }
