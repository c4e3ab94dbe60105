"""Excel workbooks: cells compare as text, and are written back as the sheet held them."""

import datetime
import math
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import chain, compress
from pathlib import Path
from typing import Any, NamedTuple

from rsrepair_sql import limits
from rsrepair_sql.errors import RepairError, require, shorten, suggest
from rsrepair_sql.tables.files import SourceFile
from rsrepair_sql.tables.formats.base import Format, Reading, Writing
from rsrepair_sql.tables.formats.combining import read_each
from rsrepair_sql.tables.formats.csv_dialect import (
    TITLE_LINES,
    count_named,
    header_position,
    title_warning,
)
from rsrepair_sql.tables.formats.export import cast_cells
from rsrepair_sql.tables.holding import read_frame
from rsrepair_sql.tables.table import Origin, Table

_CELL_TYPES = re.compile(
    r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|DOUBLE|FLOAT|DECIMAL\([\d, ]*\)"
    r"|BOOLEAN|DATE|TIME|TIMESTAMP"
)
_EXACT_DIGITS = 15


class Cell(NamedTuple):
    value: Any = None
    number_format: str | None = None
    is_error: bool = False


@dataclass(kw_only=True)
class _Sheet(Origin):
    title: str
    header: list[Cell] | None
    body: list[list[Cell]]

    def without(self, rows: Sequence[int]) -> "_Sheet":
        skipped = set(rows)
        return replace(self, body=[row for n, row in enumerate(self.body) if n not in skipped])


def _read_file(reading: Reading, file: SourceFile) -> Table:
    import pyarrow as pa

    engine, options, terms, path = reading.engine, reading.options, reading.terms, file.path
    title, rows, notes = _read_sheet(file.content, path, options.sheet, terms)
    header, skip = options.header, options.skip
    if skip is None:
        top = [[_as_text(cell.value) or "" for cell in row] for row in rows[:100]]
        skip = header_position(top, terms) if header and top else 0
        if heading := next((text for row in top[:skip] for text in row if text), None):
            notes.append(title_warning(path, skip, heading))
    rows = _without_margins(rows[skip:])
    if not rows:
        raise RepairError(f"The sheet {title!r} of {path} is empty. Choose another with --sheet.")
    first, body = (rows[0], rows[1:]) if header else (None, rows)
    width = len(rows[0])
    names = (
        [_as_text(c.value) or "" for c in first]
        if first
        else [f"column{n + 1}" for n in range(width)]
    )
    texts = [pa.array([_as_text(row[n].value) for row in body], pa.string()) for n in range(width)]
    table = read_frame(engine, pa.table(texts, names=names))
    worded = {n for row in body for n, cell in enumerate(row) if isinstance(cell.value, str)}
    table.missing_texts, table.untyped = ("",), frozenset(range(width)) - worded
    table.origin = _Sheet(title=title, header=first, body=body)
    table.advice, table.warnings = "If the header was misread, see --sheet and --skip.", notes
    return table


def _read_sheet(
    content: Path, path: Path, wanted: str | None, terms: Sequence[str]
) -> tuple[str, list[list[Cell]], list[str]]:
    openpyxl = require("openpyxl", "excel", "Reading Excel")
    try:
        with content.open("rb") as file, warnings.catch_warnings(action="ignore"):
            formulas, values = (
                openpyxl.load_workbook(file, read_only=True, data_only=saved)
                for saved in (False, True)
            )
            title, notes = _choose_sheet(values.worksheets, path, wanted, terms)
            for book in (formulas, values):
                book[title].reset_dimensions()  # some writers state a wrong size
            rows = [
                [Cell(cell.value, cell.number_format, cell.data_type == "e") for cell in row]
                for row in values[title].iter_rows()
            ]
            if any(cell.data_type == "f" for row in formulas[title].iter_rows() for cell in row):
                notes.append(
                    f"{path} has formulas. Their saved results were read, and one that was never"
                    " calculated counts as missing."
                )
    except RepairError:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML readers raise
        raise RepairError(f"Cannot read {path} as a workbook: {error}. Save it as .xlsx.") from None
    return title, rows, notes


def _choose_sheet(
    sheets: Sequence[Any], path: Path, wanted: str | None, terms: Sequence[str]
) -> tuple[str, list[str]]:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        for title in titles:
            if title.casefold() == wanted.casefold():
                return title, []
        raise RepairError(f"{path} has no sheet {wanted!r}. {suggest(wanted, titles, 'sheets')}")
    shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets

    def relevance(sheet: Any) -> int:
        top = sheet.iter_rows(max_row=TITLE_LINES, values_only=True)
        return max((count_named(list(map(str, row)), terms) for row in top), default=0)

    title = max(shown, key=relevance).title
    note = f"Read the sheet {title!r} of {path}, which has others. --sheet picks another."
    return title, [note] if len(shown) > 1 else []


def _without_margins(rows: list[list[Cell]]) -> list[list[Cell]]:
    """Drop the empty rows and columns around the table, and pad its rows to one width."""
    used = [
        (r, c) for r, row in enumerate(rows) for c, cell in enumerate(row) if cell.value is not None
    ]
    if not used:
        return []
    left, right = min(c for _, c in used), max(c for _, c in used) + 1
    return [(row + [Cell()] * right)[left:right] for row in rows[used[0][0] : used[-1][0] + 1]]


def _as_text(value: Any) -> str | None:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < 10**_EXACT_DIGITS:
        return str(int(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return None if value is None else str(value)


def _write(writing: Writing) -> int:
    rows, exporter, sheet = writing.rows, writing.exporter, writing.rows.table.origin
    if not isinstance(sheet, _Sheet) or rows.mask is None:
        return _write_values(writing)
    pairs = zip(compress(sheet.body, rows.mask), exporter.added_values(rows), strict=True)
    body = [[*row, *map(Cell, added)] for row, added in pairs]
    header = [[*sheet.header, *map(Cell, rows.added_names)]] if sheet.header else []
    _write_sheet(writing.out, sheet.title, chain(header, body))
    return len(body)


def _write_values(writing: Writing) -> int:
    rows, exporter, table = writing.rows, writing.exporter, writing.rows.table
    if rows.count > limits.EXCEL_ROWS:
        raise RepairError(
            f"A sheet holds {limits.EXCEL_ROWS:,} rows, not {rows.count:,}. Write CSV or Parquet."
        )
    casts = {n: "VARCHAR" for n, kind in enumerate(table.types) if not _CELL_TYPES.fullmatch(kind)}
    casts |= {} if table.origin.all_text else exporter.text_types(table)
    body = exporter.engine.run(exporter.select(rows, cast_cells(rows, casts)))
    cells = ([Cell(_holdable(value)) for value in row] for row in chain([rows.names], body))
    _write_sheet(writing.out, "rows", cells)
    return len(body)


def _holdable(value: Any) -> Any:
    """The value, or its text where a cell would change it."""
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, int | Decimal) and len(Decimal(value).as_tuple().digits) > _EXACT_DIGITS:
        return str(value)
    too_early = isinstance(value, datetime.date) and value.year <= 1900
    too_fine = isinstance(value, datetime.datetime | datetime.time) and value.microsecond % 1000
    return str(value) if too_early or too_fine else value


def _write_sheet(out: Path, title: str, rows: Iterable[Sequence[Cell]]) -> None:
    book = require("openpyxl", "excel", "Writing Excel").Workbook()
    sheet = book.active
    sheet.title = title
    for line, row in enumerate(rows, start=1):
        for column, cell in enumerate(row, start=1):
            _put(sheet.cell(line, column), cell)
    with out.open("wb") as file:
        book.save(file)


def _put(target: Any, cell: Cell) -> None:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    value = cell.value
    if isinstance(value, str):
        if len(value) > limits.EXCEL_CELL_CHARACTERS or ILLEGAL_CHARACTERS_RE.search(value):
            raise RepairError(
                f"Excel cannot hold the cell {shorten(value, 40)!r}. Write CSV or Parquet."
            )
        # Text that starts with = or # would otherwise become a formula or an error.
        target.value, target.data_type = value, "e" if cell.is_error else "s"
    elif type(value) in (int, float):
        # openpyxl prints numbers with 16 digits, and a double can need 17.
        target.value, target.data_type = repr(value), "n"
    else:
        target.value = value
    if cell.number_format:
        target.number_format = cell.number_format


FORMAT = Format(
    name="excel",
    suffixes=(".xlsx",),
    read_only_suffixes=(".xlsm",),
    signature=b"PK\x03\x04",
    options=("sheet", "skip", "header"),
    writer_needs=("openpyxl", "excel"),
    read=lambda reading: read_each(reading, _read_file),
    write=_write,
)
