"""What calamine leaves out of an .ods sheet: merged cells, errors, durations and leading zeros."""

import re
from collections.abc import Iterator
from itertools import product
from xml.etree.ElementTree import Element

from rsrepair_sql.tables.formats.excel.cells import Cell, CellGrid, Merge, time_cell
from rsrepair_sql.tables.formats.excel.number_formats import NumberFormat
from rsrepair_sql.tables.formats.excel.xlsx_reader import Package, iso_value


def complete_ods(grid: CellGrid, package: Package, title: str) -> None:
    """Add to `grid`, from the sheet's XML, the merges, errors, times and zeros that it lacks."""
    for rows, columns, element in _filled_cells(package, title):
        height, width = _count(element, "rows-spanned"), _count(element, "columns-spanned")
        for row, column in product(rows, columns):
            if height * width > 1:
                covered = range(row, row + height), range(column, column + width)
                grid.merges.append(Merge(*covered))
            if cell := _better_cell(element, grid, grid.cells.get((row, column))):
                grid.cells[row, column] = cell


def _better_cell(element: Element, grid: CellGrid, found: Cell | None) -> Cell | None:
    """A replacement for `found` if the XML shows an error, a time or leading zeros, else None."""
    shown = element.findtext("p", "")
    if "error" in _attributes(element, "value-type"):
        return Cell(shown, is_error=shown.startswith("#"))
    # calamine gives a time of 24 hours or more, or below zero, as its ISO text.
    if found and found.value in _attributes(element, "time-value"):
        return time_cell(iso_value(str(found.value)), epoch=grid.epoch)
    if found and re.fullmatch("0[0-9]{1,30}", shown) and found.number == int(shown):
        return Cell(found.value, NumberFormat("0" * len(shown)))
    return None


def _filled_cells(package: Package, title: str) -> Iterator[tuple[range, range, Element]]:
    """Each cell with a value, and the rows and columns over which it is repeated."""
    found: list[tuple[range, range, Element]] = []
    row = 0
    for element in package.elements("content.xml", "table", "table-row"):
        if element.tag == "table":
            if title in _attributes(element, "name"):
                yield from found
                return
            found, row = [], 0
            continue
        rows, column = range(row, row + _count(element, "rows-repeated")), 0
        for cell in element:
            columns = range(column, column + _count(cell, "columns-repeated"))
            if _attributes(cell, "value-type"):
                found.append((rows, columns, cell))
            column = columns.stop
        row = rows.stop


def _attributes(element: Element, name: str) -> list[str]:
    """LibreOffice gives some names twice, in the standard's namespace and in its own."""
    return [value for key, value in element.items() if key.rpartition("}")[2] == name]


def _count(element: Element, what: str) -> int:
    """The element's attribute `number-<what>`, such as the rows that it spans. 1 if it has none."""
    return int(next(iter(_attributes(element, f"number-{what}")), 1))
