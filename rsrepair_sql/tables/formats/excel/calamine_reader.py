"""Reading .xls, .xlsb and .ods with python-calamine, which gives values but no number formats."""

import datetime as dt
from pathlib import Path
from typing import IO

from rsrepair_sql.errors import require
from rsrepair_sql.tables.formats.excel.cells import EPOCH_1900, Cell, Grid, Merge, time_cell
from rsrepair_sql.tables.formats.excel.xlsx_reader import Package


class CalamineBook:
    def __init__(self, stream: IO[bytes], *, path: Path, ods: Package | None = None) -> None:
        calamine = require("python_calamine", "excel", "Reading .xls, .xlsb or .ods")
        stream.seek(0)
        self._book = calamine.CalamineWorkbook.from_filelike(stream)
        self._path, self._ods = path, ods
        self.sheets: dict[str, bool] = {
            sheet.name: sheet.visible == calamine.SheetVisibleEnum.Visible
            for sheet in self._book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
        }

    def grid(self, title: str, *, max_rows: int | None = None) -> Grid:
        sheet = self._book.get_sheet_by_name(title)
        cells = {
            (row, column): _cell(value)
            for row, values in enumerate(sheet.to_python(skip_empty_area=False, nrows=max_rows))
            for column, value in enumerate(values)
            if value != ""
        }
        if max_rows is not None:
            return Grid(cells=cells)
        ranges = sheet.merged_cell_ranges
        merges = [
            Merge(rows=range(top, bottom + 1), columns=range(left, right + 1))
            for (top, left), (bottom, right) in ranges or ()
        ]
        if self._ods:
            merges = _ods_merges(self._ods, title)
        unmerged = ", a merged cell fills only its first place" * (ranges is None and not self._ods)
        warning = (
            f"Only the saved values of {self._path} were read: errors such as #N/A count as"
            f" missing{unmerged}, and number formats such as 00000 are lost. To keep them, save it"
            " as .xlsx."
        )
        return Grid(cells=cells, merges=merges, warnings=[warning])


def _cell(value: str | float | dt.date | dt.time | dt.timedelta) -> Cell:
    if isinstance(value, str | int | float):
        return Cell(value)
    return time_cell(value, epoch=EPOCH_1900)


def _ods_merges(package: Package, title: str) -> list[Merge]:
    """calamine reports merged cells for Excel's formats only."""
    merges: list[Merge] = []
    row = column = 0
    tags = ("table", "table-row", "table-cell", "covered-table-cell")
    for element in package.elements("content.xml", *tags):
        given = {key.rpartition("}")[2]: value for key, value in element.items()}
        if element.tag == "table":
            if given.get("name") == title:
                return merges
            merges, row = [], 0
        elif element.tag == "table-row":
            row, column = row + int(given.get("number-rows-repeated", 1)), 0
        else:
            height = int(given.get("number-rows-spanned", 1))
            width = int(given.get("number-columns-spanned", 1))
            if height * width > 1:
                merges.append(
                    Merge(rows=range(row, row + height), columns=range(column, column + width))
                )
            column += int(given.get("number-columns-repeated", 1))
    return []
