"""Making one table out of what was read: stacking files, dropping empty rows, running --query."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from rsrepair_sql.arrays import Bools
from rsrepair_sql.engines.duck import DuckEngine, identifier, literal
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.errors import RepairError, plural
from rsrepair_sql.tables.duck.catalog import held_table, read_query
from rsrepair_sql.tables.table import Copier, ExtraColumn, Table, distinct_names


def stacked(
    engine: DuckEngine, parts: Sequence[Table], partitions: dict[str, list[str | None]]
) -> Table:
    """The rows of several files of text, in order, with their partition columns."""
    first = parts[0]
    names = first.names
    if any(part.names != names for part in parts):
        names = list(dict.fromkeys(name for part in parts for name in part.names))
        if not first.copiers.get("json") and any(sorted(p.names) != sorted(names) for p in parts):
            raise RepairError("The files have different columns. Narrow the source with a glob.")
    real = {name.lower() for name in names}
    extra = {key: values for key, values in partitions.items() if key.lower() not in real}
    selects = []
    for index, part in enumerate(parts):
        own = dict(zip(part.names, cell_names(len(part.names)), strict=True))
        cells = (
            cell_names(len(names)) if part.names == names else [own.get(n, "NULL") for n in names]
        )
        cells += ["NULL" if v[index] is None else literal(v[index]) for v in extra.values()]
        selects.append(
            f"SELECT {', '.join(f'CAST({c} AS VARCHAR)' for c in cells)} FROM {part.rows}"
        )
    table = held_table(engine, f"({' UNION ALL '.join(selects)})", [*names, *extra])
    worded = {name for p in parts for index, name in enumerate(p.names) if index not in p.untyped}
    return replace(
        table,
        untyped=frozenset(index for index, name in enumerate(table.names) if name not in worded),
        missing_texts=first.missing_texts,
        layout=first.layout,
        advice=first.advice,
        warnings=[warning for part in parts for warning in part.warnings],
    )


def noting_empty_rows(engine: DuckEngine, table: Table, skip: bool) -> Table:
    """Rows with no content may be padding from a spreadsheet, or data. Only the user knows."""
    cells = ", ".join(cell_names(len(table.names)))
    is_empty = f"concat({cells}) = ''"
    empty = [row for (row,) in engine.run(f"SELECT row_id FROM {table.rows} WHERE {is_empty}")]
    if not empty:
        return table
    if not skip:
        table.warnings.append(
            f"The table has {plural(len(empty), 'row')} with no content, counted like any other."
            " Pass --skip-empty-rows to leave such rows out."
        )
        return table
    filled = held_table(
        engine, f"(SELECT {cells} FROM {table.rows} WHERE NOT {is_empty})", table.names
    )
    table.warnings.append(f"Left out {plural(len(empty), 'empty row')}.")
    copiers: dict[str, Copier] = {
        k: partial(_copy_around, c, empty) for k, c in table.copiers.items()
    }
    return replace(table, rows=filled.rows, copiers=copiers)


def _copy_around(
    copier: Copier, empty: list[int], mask: Bools, out: Path, extra: ExtraColumn
) -> int:
    return copier(np.insert(mask, np.sort(empty) - np.arange(len(empty)), False), out, extra)


def queried(engine: DuckEngine, table: Table, query: str) -> Table:
    """Run --query on a file or data frame, which the query calls `source`."""
    if engine.borrowed:
        raise RepairError(
            "With connection=, a query reads your own tables. Pass None as the source."
        )
    table.refuse_rounded(table.rounded)
    pairs = zip(cell_names(len(table.names)), distinct_names(table.names), strict=True)
    items = ", ".join(f"{cell} AS {identifier(name)}" for cell, name in pairs)
    engine.run(f"CREATE TEMP VIEW source AS SELECT {items} FROM {table.rows}")
    engine.on_close("DROP VIEW temp.source")
    result = read_query(engine, query)
    return replace(
        result, missing_texts=table.missing_texts, warnings=table.warnings, name=table.name
    )
