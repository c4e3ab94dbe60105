"""Naming a row in an error, by its position or id and a few of its cells."""

from typing import Any

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    as_text,
)
from rsrepair_sql.errors import shorten
from rsrepair_sql.steps.job import Job

# Enough cells to recognise a row in a message, on about one line.
_SHOWN_CELLS = 6


def shown_cells(job: Job) -> list[exp.Expr]:
    """What a query must select after `row_id` for `name_row`: the id, then a few cells."""
    cells = [job.table.cells()[index] for index in _shown_columns(job)]
    return [as_text(cell) for cell in (job.rules.id.sql if job.rules.id else exp.null(), *cells)]


def name_row(job: Job, row: tuple[Any, ...]) -> str:
    """Such as "row 4 (zip=10, city=Leds)", from a row's position and its `shown_cells`."""
    position, own_id, *values = (row[0], *("NULL" if c is None else c for c in row[1:]))
    pairs = zip(_shown_columns(job), values, strict=True)
    cells = ", ".join(f"{job.table.names[i]}={shorten(cell, 30)}" for i, cell in pairs)
    if job.rules.id:
        return f"the row with {job.rules.id.label} = {shorten(own_id, 60)} ({cells})"
    return f"the row ({cells})" if position is None else f"row {position + 1:,} ({cells})"


def _shown_columns(job: Job) -> list[int]:
    weight = job.rules.weight
    first = [] if weight is None else [job.rules.terms[weight].column or 0]
    own_id = job.rules.id.column if job.rules.id else None
    wanted = dict.fromkeys([0, *first, *sorted(job.rules.columns_used)])
    return sorted([index for index in wanted if index != own_id][:_SHOWN_CELLS])
