"""Making one table of files that are read one at a time: stacking them, and their empty rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from rsrepair_sql.engines.duck import DuckEngine, literal
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.errors import RepairError, plural
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.files import SourceFile
from rsrepair_sql.tables.formats.base import Reading
from rsrepair_sql.tables.formats.odd_rows import odd_row_warnings
from rsrepair_sql.tables.materializing import materialize
from rsrepair_sql.tables.table import Origin, Table


def read_each(
    reading: Reading,
    read_file: Callable[[Reading, SourceFile], Table],
    *,
    stacked_origin: Callable[[Sequence[Table]], Origin] = lambda parts: Origin(),
    columns_may_differ: bool = False,
    made_by_hand: bool = True,
) -> Table:
    """`read_file` gives a table of text. People add rows to files `made_by_hand`."""
    parts = [read_file(reading, file) for file in reading.files]
    table = parts[0]
    if len(parts) > 1 or reading.partitions:
        if not columns_may_differ and any(sorted(p.names) != sorted(table.names) for p in parts):
            raise RepairError("The files have different columns. Narrow the source with a glob.")
        if len(set(table.names)) < len(table.names) and any(p.names != table.names for p in parts):
            raise RepairError(
                "The files repeat a column's name and differ in their order of columns, so these"
                " cannot be matched. Give each column a name of its own."
            )
        table = _stacked(reading, parts)
        table.origin = stacked_origin(parts)
    table = _noting_empty_rows(reading.engine, table, reading.options.skip_empty_rows)
    # With --query the user has chosen the rows, perhaps on this very advice.
    if made_by_hand and not reading.options.query:
        table.warnings += odd_row_warnings(reading.engine, table)
    return table


def _stacked(reading: Reading, parts: Sequence[Table]) -> Table:
    """The rows of several files of text, in order, with their partition columns."""
    first = parts[0]
    names = first.names
    if any(part.names != names for part in parts):
        names = list(dict.fromkeys(name for part in parts for name in part.names))
    extra = reading.partitions_beside(names)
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
    table = materialize(reading.engine, f"({' UNION ALL '.join(selects)})", [*names, *extra])
    worded = {name for p in parts for index, name in enumerate(p.names) if index not in p.untyped}
    return replace(
        table,
        untyped=frozenset(index for index, name in enumerate(table.names) if name not in worded),
        missing_texts=first.missing_texts,
        advice=first.advice,
        warnings=[warning for part in parts for warning in part.warnings],
    )


def _noting_empty_rows(engine: DuckEngine, table: Table, skip: bool) -> Table:
    """Rows with no content may be padding from a spreadsheet, or data. Only the user knows."""
    cells = cell_names(len(table.names))
    # Testing the first cell alone spares nearly every row the rest.
    is_empty = f"concat({cells[0]}) = '' AND concat({', '.join(cells)}) = ''"
    empty = [row for (row,) in engine.run(f"SELECT row_id FROM {table.rows} WHERE {is_empty}")]
    if not empty:
        return table
    if not skip:
        table.warnings.append(
            f"The table has {plural(len(empty), 'row')} with no content, counted like any other."
            f" Pass {Setting('--skip-empty-rows')} to leave such rows out."
        )
        return table
    scan = f"(SELECT {', '.join(cells)} FROM {table.rows} WHERE NOT ({is_empty}))"
    filled = materialize(engine, scan, table.names)
    table.warnings.append(f"Left out {plural(len(empty), 'empty row')}.")
    return replace(table, rows=filled.rows, origin=table.origin.without(empty))
