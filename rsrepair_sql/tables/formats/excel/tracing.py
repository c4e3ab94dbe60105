"""Finding the cells behind the result of --query, which sees only their texts."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import TypeAlias

from rsrepair_sql.tables.formats.excel.cells import Cell, QueriedSheet
from rsrepair_sql.tables.formats.excel.texts import column_texts

_Texts: TypeAlias = tuple[object, ...]


def restore_cells(origin: QueriedSheet, rows: Sequence[list[Cell]]) -> set[int]:
    """Replace the rows' texts by the sheet's cells. Return the columns where that took a guess.

    No condition can tell rows with equal texts apart, so if all come back, they get their cells in
    order. A row that the query has changed is matched a column at a time.
    """
    unmatched, doubtful = _restore(origin, list(origin.columns), rows)
    for column in origin.columns if unmatched else ():
        doubtful |= _restore(origin, [column], unmatched, rows_are_whole=False)[1]
    return doubtful


def _restore(
    origin: QueriedSheet,
    columns: list[int],
    rows: Sequence[list[Cell]],
    *,
    rows_are_whole: bool = True,
) -> tuple[list[list[Cell]], set[int]]:
    """The rows that match none of the sheet's in these columns, and the columns in doubt."""
    alike = _by_texts(origin, columns)
    turns: dict[_Texts, Iterator[tuple[Cell, ...]]] = {}
    taken: Counter[_Texts] = Counter()
    unmatched = []
    for row in rows:
        texts = tuple(row[n].value for n in columns)
        if texts not in alike:
            unmatched.append(row)
            continue
        taken[texts] += 1
        cells = next(turns.setdefault(texts, cycle(alike[texts])))
        for n, cell in zip(columns, cells, strict=True):
            row[n] = cell
    doubtful = {
        n
        for texts, count in taken.items()
        if count != len(alike[texts]) or not rows_are_whole
        for n, cells in zip(columns, zip(*alike[texts], strict=True), strict=True)
        if len({(cell.value, cell.is_error) for cell in cells}) > 1
    }
    return unmatched, doubtful


def _by_texts(origin: QueriedSheet, columns: list[int]) -> dict[_Texts, list[tuple[Cell, ...]]]:
    """Group the sheet's rows of typed cells, in these columns, by the texts that they read as."""
    sheet = origin.sheet
    cells = [[row[origin.columns[n]] for row in sheet.body] for n in columns]
    texts = [column_texts(column, epoch=sheet.epoch) for column in cells]
    alike = defaultdict(list)
    for key, row in zip(zip(*texts, strict=True), zip(*cells, strict=True), strict=True):
        alike[key].append(row)
    return alike
