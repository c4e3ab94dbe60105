"""Noticing rows that people put in a sheet and that are no data: totals, units, and labels."""

import math
import re
from collections.abc import Iterator, Sequence

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.errors import shorten
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.table import PLACEHOLDERS, Table

# Enough rows to see what a column holds.
_HEAD_ROWS = 100
_TOTAL = re.compile(r"(?i)\W*(grand |sub ?)?(totals?|totale|totaal|sum|summe|suma|gesamt)\W*")
_NUMBER = re.compile(r"[-+]?[$\u20ac\xa3]?\d[\d.,]*(e[-+]?\d+)?%?")
_UNIT = re.compile(r"[(\[].*[)\]]|[^\d\s]\S{0,9}")


def odd_row_warnings(engine: DuckEngine, table: Table) -> Iterator[str]:
    """Warn of a first row of units or labels, and of a last row of totals."""
    cells, count = cell_names(len(table.names)), engine.count(table.rows)
    if count < 3:
        return
    found = engine.run(
        f"SELECT {', '.join(cells)} FROM {table.rows} WHERE row_id < {_HEAD_ROWS} OR row_id ="
        f" {count - 1} ORDER BY row_id ASC"
    )
    first, *middle, last = [[(cell or "").strip() for cell in row] for row in found]
    below = middle if len(middle) > 1 else [*middle, last]
    if _are_units(first, below):
        yield _warning(first, "first", "units", "OFFSET 1")
    elif _are_labels(first, below):
        yield _warning(first, "first", "a second header", "OFFSET 1")
    if _are_totals(engine, table, last, [first, *middle]):
        yield _warning(last, "last", "totals", f"LIMIT {count - 1}")


def _warning(row: Sequence[str], place: str, kind: str, clause: str) -> str:
    return (
        f"The {place} row ({shorten(', '.join(row), 40)}) looks like {kind}, but counts as data."
        f' To leave it out, pass {Setting("--query")} "FROM source {clause}".'
    )


def _numeric(rows: Sequence[Sequence[str]]) -> list[int]:
    """The positions of the columns that hold numbers and, blanks aside, nothing else."""
    columns = enumerate(zip(*rows, strict=True))
    return [n for n, own in columns if any(own) and all(map(_NUMBER.fullmatch, filter(None, own)))]


def _are_units(row: Sequence[str], others: Sequence[Sequence[str]]) -> bool:
    """No column of numbers has a number here, and the row is sparse or has several such words."""
    words = [row[n] for n in _numeric(others) if row[n]]
    if words and all(re.fullmatch("-*", cell) for cell in row):
        return True
    if not words or any(_NUMBER.fullmatch(w) or w.lower() in PLACEHOLDERS for w in words):
        return False
    return all(map(_UNIT.fullmatch, words)) and (len(words) > 1 or not all(row))


def _are_labels(row: Sequence[str], others: Sequence[Sequence[str]]) -> bool:
    """Each of several columns of numbers has other words here, such as a survey's questions."""
    words = [row[n] for n in _numeric(others)]
    are_words = all(re.search(r"[^\W\d]{2}", w) and w.lower() not in PLACEHOLDERS for w in words)
    return are_words and len(set(words)) > 1


def _are_totals(
    engine: DuckEngine, table: Table, row: Sequence[str], others: Sequence[Sequence[str]]
) -> bool:
    """Whether `row` is a row of totals: it is labelled so, or has a gap and sums the others."""
    labels = [n for n, cell in enumerate(row) if _TOTAL.fullmatch(cell)]
    if any(all(other[n] != row[n] for other in others) for n in labels):
        return True
    # With no label, it takes a gap where the other rows have none, and a true sum.
    if not any(not cell and all(other[n] for other in others) for n, cell in enumerate(row)):
        return False
    numbers = [n for n in _numeric(others) if re.fullmatch(r"-?\d*[1-9]\d*(\.\d+)?", row[n])]
    sums = ", ".join(f"sum(TRY_CAST(c{n} AS DOUBLE))" for n in numbers)
    totals = engine.run(f"SELECT {sums} FROM {table.rows}")[0] if numbers else ()
    summed = [
        n
        for n, total in zip(numbers, totals, strict=True)
        if math.isclose(total, 2 * float(row[n]))
    ]
    # Two small numbers often add up to a third by chance, as the ids 1 and 2 do.
    return len(summed) > 1 or any(
        sum(bool(other[n]) for other in others) > 2 or float(row[n]) > 20 for n in summed
    )
