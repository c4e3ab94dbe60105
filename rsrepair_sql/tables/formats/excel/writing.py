"""From rows to a workbook: the source's own cells where there are such, and else cells by type."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from pathlib import Path

from rsrepair_sql import limits
from rsrepair_sql.arrays import Bools
from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.formats.base import Writing
from rsrepair_sql.tables.formats.excel.cells import EPOCH_1900, Cell, QueriedSheet, Sheet, cell_of
from rsrepair_sql.tables.formats.excel.texts import column_texts, text_of
from rsrepair_sql.tables.formats.excel.tracing import restore_cells
from rsrepair_sql.tables.formats.excel.verifying import verify_xlsx
from rsrepair_sql.tables.formats.excel.xlsx_writer import write_xlsx
from rsrepair_sql.tables.formats.export import cast_cells
from rsrepair_sql.tables.table import Rows, distinct_names

_PLAIN_TYPES = re.compile(
    r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|DOUBLE|FLOAT|DECIMAL\([\d, ]*\)|BOOLEAN"
)
# These are fetched as text, since DuckDB would hand over `infinity` as the year 9999.
_TIME_PARSERS = {
    "DATE": dt.date.fromisoformat,
    "TIME": dt.time.fromisoformat,
    "TIMESTAMP": dt.datetime.fromisoformat,
}
# So many rows are searched for a cell whose format a filled gap can take.
_LOOKED_AT = 1_000


def write(writing: Writing) -> int:
    """Write the rows as .xlsx, with the source's own cells if possible, and return their count."""
    rows, source = writing.rows, writing.rows.table.origin
    for count, limit, unit in (
        (rows.count, limits.EXCEL_ROWS, "rows"),
        (len(rows.names), limits.EXCEL_COLUMNS, "columns"),
    ):
        if count > limit:
            raise RepairError(
                f"A sheet holds {limit:,} {unit}, not {count:,}. Write CSV or Parquet."
            )
    if isinstance(source, QueriedSheet) and rows.mask is not None:
        source = _query_result(writing, source)
    if isinstance(source, Sheet) and rows.mask is not None:
        sheet = _copied(writing, source=source, mask=rows.mask)
    else:
        sheet = _from_values(writing)
    save(sheet, writing.out)
    return len(sheet.body)


def save(sheet: Sheet, out: Path) -> None:
    """Write the cells, and raise unless a second reader finds them all in the file."""
    for row in sheet.rows:
        for cell in row:
            if (
                isinstance(cell.value, str)
                and _excel_length(cell.value) > limits.EXCEL_CELL_CHARACTERS
            ):
                raise RepairError(
                    f"Excel cannot hold the cell {shorten(cell.value, 40)!r}, which has over"
                    f" {limits.EXCEL_CELL_CHARACTERS:,} characters, where an emoji counts as two."
                    " Write CSV or Parquet."
                )
    write_xlsx(sheet, out)
    verify_xlsx(sheet, out)


def _excel_length(text: str) -> int:
    """Excel counts the units of UTF-16."""
    return len(text) if text.isascii() else len(text.encode("utf-16-le", "surrogatepass")) // 2


def _copied(writing: Writing, *, source: Sheet, mask: Bools) -> Sheet:
    """The source's rows that `mask` keeps, as their own cells, with edits and added columns."""
    rows = writing.rows
    pairs = zip(
        compress(_edited(source, rows), mask), writing.exporter.added_values(rows), strict=True
    )
    body = [[*row, *(cell_of(v, epoch=source.epoch) for v in added)] for row, added in pairs]
    header = [*source.header, *map(Cell, rows.added_names)] if source.header else None
    return replace(source, header=header, body=body)


def _edited(source: Sheet, rows: Rows) -> Sequence[Sequence[Cell]]:
    """An edited cell is its donor's, with that one's type and number format."""
    body, edited = source.body, list(source.body)
    for column, copies in rows.copies.items():
        cells = [row[column] for row in body]
        donors = copies.commonest_donors(column_texts(cells, epoch=source.epoch), cells)
        for row, donor in zip(copies.rows.tolist(), donors, strict=True):
            if donor >= 0:
                cell = body[donor][column]
            else:
                others = (other[column] for other in (body[row], *body[:_LOOKED_AT]))
                like = next((other for other in others if other.value is not None), Cell())
                cell = _new_cell(copies.texts[row], like, source.epoch)
            edited[row] = [*edited[row][:column], cell, *edited[row][column + 1 :]]
    return edited


def _new_cell(text: str | None, like: Cell, epoch: dt.datetime) -> Cell:
    """A cell that reads as this text: a number or a date if the other cell is one, or else text."""
    if text is None or isinstance(like.value, str):
        return Cell(text)
    for parse in (int, float, {"true": True, "false": False}.__getitem__, *_TIME_PARSERS.values()):
        with suppress(ValueError, KeyError):
            own = cell_of(parse(text), epoch=epoch)
            for cell in (Cell(own.value, like.number_format), own):
                if text_of(cell, epoch=epoch) == text:
                    return cell
    return Cell(text)


def _query_result(writing: Writing, origin: QueriedSheet) -> Sheet:
    """All rows of the query, with the sheet's own cells where it has passed those on."""
    exporter, table, source = writing.exporter, writing.rows.table, origin.sheet
    casts = (f"CAST(c{n} AS {_fetched_as(kind)})" for n, kind in enumerate(table.types))
    values = exporter.engine.run(f"SELECT {', '.join(casts)} FROM {table.rows} ORDER BY row_id ASC")
    body = _typed_cells(values, dict(enumerate(table.types)), epoch=source.epoch)
    for column in sorted(restore_cells(origin, body)):
        exporter.warn(
            f"The column {table.names[column]!r} has cells that read alike but differ, such as the"
            f" number 1 and the text 1. Through {Setting('--query')}, one may be written as the"
            " other."
        )
    return replace(source, header=_query_header(table.names, origin), body=body)


def _query_header(names: list[str], origin: QueriedSheet) -> list[Cell]:
    """SQL needs distinct names in text. Those that the query left alone become what they were."""
    header, source = list(map(Cell, names)), origin.sheet
    if source.header:
        in_sql = distinct_names([text_of(cell, epoch=source.epoch) or "" for cell in source.header])
        for column, position in origin.columns.items():
            if names[column] == in_sql[position]:
                header[column] = source.header[position]
    return header


def _from_values(writing: Writing) -> Sheet:
    """Fetch the rows from the engine into a new sheet, with types for text that fits one."""
    rows, exporter, table = writing.rows, writing.exporter, writing.rows.table
    found = {} if table.origin.all_text else exporter.text_types(table)
    kinds = dict(enumerate(table.types)) | found
    casts = {n: _fetched_as(kind) for n, kind in kinds.items()}
    values = exporter.engine.run(exporter.select(rows, cast_cells(rows, casts)))
    body = _typed_cells(values, kinds, epoch=EPOCH_1900)
    return Sheet(title="rows", header=list(map(Cell, rows.names)), body=body)


def _fetched_as(kind: str) -> str:
    """The type in which a column is fetched for a sheet: its own if it is plain, else text."""
    return kind if _PLAIN_TYPES.fullmatch(kind) else "VARCHAR"


def _typed_cells(
    values: Sequence[Sequence[object]], kinds: Mapping[int, str], *, epoch: dt.datetime
) -> list[list[Cell]]:
    return [
        [cell_of(_parsed(value, kinds.get(n)), epoch=epoch) for n, value in enumerate(row)]
        for row in values
    ]


def _parsed(value: object, kind: str | None) -> object:
    """Turn text into a date or a time if `kind` is one and it parses. Leave all else as it is."""
    if kind in _TIME_PARSERS and isinstance(value, str):
        with suppress(ValueError):  # beyond Python's calendar it stays text
            return _TIME_PARSERS[kind](value)
    return value
