"""Reading .xls, .xlsb and .ods with python-calamine, which gives values but no number formats."""

import datetime as dt
from pathlib import PurePath
from typing import IO

from rsrepair_sql.errors import require
from rsrepair_sql.tables.formats.excel.cells import EPOCH_1900, Cell, CellGrid, Merge, time_cell
from rsrepair_sql.tables.formats.excel.ods_details import complete_ods
from rsrepair_sql.tables.formats.excel.xlsx_reader import Package


class CalamineBook:
    def __init__(self, stream: IO[bytes], *, path: PurePath, ods: Package | None = None) -> None:
        """Open the workbook, and note in `sheets` whether each worksheet is visible."""
        calamine = require("python_calamine", "excel", "Reading .xls, .xlsb or .ods")
        stream.seek(0)
        self._book = calamine.CalamineWorkbook.from_filelike(stream)
        self._path, self._ods = path, ods
        self.sheets: dict[str, bool] = {
            sheet.name: sheet.visible == calamine.SheetVisibleEnum.Visible
            for sheet in self._book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
        }

    def grid(self, title: str, *, max_rows: int | None = None) -> CellGrid:
        """Read a sheet's cells and merges, and warn of losses. `max_rows` gives cells alone."""
        sheet = self._book.get_sheet_by_name(title, load_merged_cells=not self._ods)
        cells = {
            (row, column): _cell(value)
            for row, values in enumerate(sheet.to_python(skip_empty_area=False, nrows=max_rows))
            for column, value in enumerate(values)
            if value != ""
        }
        if max_rows is not None:
            return CellGrid(cells=cells)
        ranges = () if self._ods else sheet.merged_cell_ranges
        grid = CellGrid(cells=cells, merges=[Merge.between(*corners) for corners in ranges])
        if self._ods:
            complete_ods(grid, self._ods, title)
            grid.warnings.append(
                f"Only the saved values of {self._path} were read: formulas are lost, and so are"
                " number formats other than leading zeros. To keep the formats, save it as .xlsx."
            )
            return grid
        grid.warnings.append(
            f"Only the saved values of {self._path} were read: errors such as #N/A count as"
            " missing, times are rounded to milliseconds, and number formats such as"
            " 00000 and dates before March 1900 may be lost. To keep them, save it as .xlsx."
        )
        return grid


def _cell(value: str | float | dt.date | dt.time | dt.timedelta) -> Cell:
    if isinstance(value, str | int | float):
        return Cell(value)
    return time_cell(value, epoch=EPOCH_1900)
