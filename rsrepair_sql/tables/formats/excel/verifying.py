"""Holding our own reading and writing of .xlsx against a second reader, python-calamine."""

import datetime as dt
import re
from importlib.util import find_spec
from io import BytesIO
from itertools import zip_longest
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from rsrepair_sql.errors import RepairError, require, shorten
from rsrepair_sql.tables.files import SourceFile
from rsrepair_sql.tables.formats.excel.cells import EMPTY, Cell, CellGrid, Sheet
from rsrepair_sql.tables.formats.excel.xlsx_writer import address

# Within a tag only, since a formula's result may hold the same letters.
_ERROR_CELL = re.compile(rb'( t=)"e"(?=[^<>]*>)')


def verify_xlsx(sheet: Sheet, written: Path) -> None:
    """Read the written workbook back, and raise at the first cell that differs from `sheet`."""
    pairs = zip_longest(sheet.rows, _stored_values(written, title=None), fillvalue=())
    for row, (cells, values) in enumerate(pairs):
        for column, (cell, value) in enumerate(zip_longest(cells, values)):
            if not _holds(cell or EMPTY, "" if value is None else value):
                raise RepairError(
                    f"The workbook's cell {address(row, column)} came back as {_shown(value)}"
                    f" instead of {_shown((cell or EMPTY).value)}, so nothing was written."
                    " Write CSV or Parquet."
                )


def reading_warnings(grid: CellGrid, file: SourceFile, title: str) -> list[str]:
    """Only a warning, since either reader may be the one that is wrong about an odd file."""
    if not find_spec("python_calamine"):
        return []
    advice = "Open it in a spreadsheet and save it again."
    try:
        rows = _stored_values(file.content, title=title)
    except (MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        return [f"A second reader could not confirm the cells of {file.path}: {error}. {advice}"]
    for row, values in enumerate(rows):
        for column, value in enumerate(values):
            cell = grid.cells.get((row, column), EMPTY)
            if not _holds(cell, value) and not _differs_by_design(cell, value):
                return [
                    f"The cell {address(row, column)} of {file.path} was read as"
                    f" {_shown(cell.value)}, but a second reader finds {_shown(value)}. {advice}"
                ]
    return []


def _shown(value: object) -> str:
    return shorten(repr(value), 40)


def _holds(cell: Cell, value: object) -> bool:
    """Whether a value that was read back has the cell's type and value."""
    meant = "" if cell.value is None else cell.value
    if cell.number is not None:
        meant = float(cell.number)
    return type(meant) is type(value) and meant == value


def _differs_by_design(cell: Cell, value: object) -> bool:
    """calamine parses dates that are stored in ISO form, and trims spaces that are not marked."""
    if isinstance(cell.value, str) and isinstance(value, str):
        return "".join(cell.value.split()) == "".join(value.split())
    return isinstance(value, dt.date | dt.time | dt.timedelta)


def _stored_values(path: Path, *, title: str | None) -> list[list[Any]]:
    """The rows of this sheet, or else of the first."""
    calamine = require("python_calamine", "excel", "Writing Excel")
    # calamine rounds dates and blanks errors. Without styles it gives a date's exact number, and
    # it gives an error that is marked as text.
    plain = BytesIO()
    with ZipFile(path) as archive, ZipFile(plain, "w") as copy:
        for name in archive.namelist():
            if "worksheets" in name.lower():
                copy.writestr(name, _ERROR_CELL.sub(rb'\1"str"', archive.read(name)))
            elif not name.lower().endswith("styles.xml"):
                copy.writestr(name, archive.read(name))
    plain.seek(0)
    with calamine.CalamineWorkbook.from_filelike(plain) as book:
        name = book.sheet_names[0] if title is None else title
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        return list(sheet.to_python(skip_empty_area=False))
