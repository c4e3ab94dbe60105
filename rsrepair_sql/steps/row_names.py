"""Naming a row in an error, by its position or id and a few of its cells."""

from typing import Any

from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, as_text, fill
from rsrepair_sql.errors import shorten
from rsrepair_sql.steps.job import Job

# Enough cells to recognise a row in a message, on about one line.
_SHOWN_CELLS = 6


def shown_cells(job: Job) -> list[exp.Expr]:
    """What a query must select after `row_id` for `name_row`: the id, then a few cells."""
    cells = [job.table.cells()[index] for index in _shown_columns(job)]
    return [job.id_text(), *map(as_text, cells)]


def name_row(job: Job, row: tuple[Any, ...]) -> str:
    """Such as "row 4 (zip=10, city=Leds)", from a row's position and its `shown_cells`."""
    own_id, *values = ("NULL" if cell is None else cell for cell in row[1:])
    pairs = zip(_shown_columns(job), values, strict=True)
    cells = ", ".join(f"{job.table.names[i]}={shorten(cell, 30)}" for i, cell in pairs)
    if job.rules.id:
        return f"the row with {job.rules.id.label} = {shorten(own_id, 60)} ({cells})"
    return f"row {row[0] + 1:,} ({cells})" if job.engine.ordered else f"the row ({cells})"


def name_rows(job: Job, rows: Relation, condition: exp.Expr, most: int) -> list[str]:
    """The first of these rows that meet a condition on their cells or terms."""
    query = fill(
        "rows_where",
        source=rows,
        definitions=job.definitions(job.all_terms),
        condition=condition,
        cells=shown_cells(job),
        most=most,
    )
    return [name_row(job, row) for row in job.engine.fetch(query)]


def _shown_columns(job: Job) -> list[int]:
    """Pick a few columns to show a row by: the first, the weight and those that rules read."""
    weight = job.rules.weight
    first = [] if weight is None else [job.rules.terms[weight].column or 0]
    own_id = job.rules.id.column if job.rules.id else None
    wanted = dict.fromkeys([0, *first, *sorted(job.rules.columns_read)])
    left_out = {own_id, *job.table.unread}
    return sorted([index for index in wanted if index not in left_out][:_SHOWN_CELLS])
