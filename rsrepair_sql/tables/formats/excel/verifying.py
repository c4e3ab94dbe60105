"""Checking a written workbook against the cells that were meant, with a second reader."""

from io import BytesIO
from itertools import zip_longest
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from rsrepair_sql.errors import RepairError, require, shorten
from rsrepair_sql.tables.formats.excel.cells import EMPTY, Cell, Sheet
from rsrepair_sql.tables.formats.excel.xlsx_writer import SHEET_PART, STYLES_PART, address


def verify_xlsx(sheet: Sheet, written: Path) -> None:
    pairs = zip_longest(sheet.rows, _stored_values(written), fillvalue=())
    for row, (cells, values) in enumerate(pairs):
        for column, (cell, value) in enumerate(zip_longest(cells, values)):
            if not _holds(cell or EMPTY, "" if value is None else value):
                raise RepairError(
                    f"The workbook's cell {address(row, column)} came back as"
                    f" {shorten(repr(value), 40)} instead of"
                    f" {shorten(repr((cell or EMPTY).value), 40)}, so nothing was written."
                    " Write CSV or Parquet."
                )


def _holds(cell: Cell, value: object) -> bool:
    meant = "" if cell.value is None else cell.value
    if cell.number is not None:
        meant = float(cell.number)
    return type(meant) is type(value) and meant == value


def _stored_values(written: Path) -> list[list[Any]]:
    calamine = require("python_calamine", "excel", "Writing Excel")
    # calamine rounds dates and blanks errors. Without styles it gives a date's exact number, and
    # it gives an error that is marked as text.
    plain = BytesIO()
    with ZipFile(written) as archive, ZipFile(plain, "w") as copy:
        for name in archive.namelist():
            if name == SHEET_PART:
                copy.writestr(name, archive.read(name).replace(b' t="e">', b' t="str">'))
            elif name != STYLES_PART:
                copy.writestr(name, archive.read(name))
    plain.seek(0)
    with calamine.CalamineWorkbook.from_filelike(plain) as book:
        return list(book.get_sheet_by_index(0).to_python(skip_empty_area=False))
