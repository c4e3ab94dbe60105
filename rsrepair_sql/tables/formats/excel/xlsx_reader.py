"""Reading the XML of an .xlsx file, strict or not: tags go by their names without a namespace."""

import datetime as dt
import math
import posixpath
import re
from collections.abc import Iterator
from functools import cache
from pathlib import PurePath
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from rsrepair_sql.tables.formats.excel.cells import (
    EPOCH_1900,
    EPOCH_1904,
    Cell,
    CellGrid,
    Merge,
    time_cell,
)
from rsrepair_sql.tables.formats.excel.escapes import unescape
from rsrepair_sql.tables.formats.excel.number_formats import GENERAL, NumberFormat, builtin_format

_REFERENCE = re.compile(r"\$?([A-Za-z]+)\$?(\d+)")
_ISO_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
_LOST = {
    "row": "hidden rows. They count like any other, and an output shows them.",
    "col": "hidden columns. They count like any other, and an output shows them.",
    "hyperlink": "hyperlinks. An output has the cells' text without the links.",
}


class Package:
    """The parts of a ZIP file, whose names some writers spell in another case or with \\."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._names = {n.replace("\\", "/").lstrip("/").lower(): n for n in archive.namelist()}

    def __contains__(self, part: str) -> bool:
        return part.lower() in self._names

    def elements(self, part: str, *tags: str) -> Iterator[Element]:
        """The elements with these tags, each whole until the next is asked for."""
        with self._archive.open(self._names.get(part.lower(), part)) as stream:
            for _, element in iterparse(stream):
                element.tag = element.tag.rpartition("}")[2]
                if element.tag in tags:
                    yield element
                    element.clear()

    def links(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the target of each of a part's relationships, by id."""
        folder, name = posixpath.split(part)
        listing = posixpath.join(folder, "_rels", f"{name}.rels")
        found = {}
        for link in self.elements(listing, "Relationship") if listing in self else ():
            target = posixpath.join(folder, link.get("Target", "").replace("\\", "/"))
            kind = link.get("Type", "").rpartition("/")[2]
            found[link.get("Id", "")] = (kind, posixpath.normpath(target).lstrip("/"))
        return found


class XlsxBook:
    def __init__(self, package: Package, *, main_part: str, path: PurePath) -> None:
        """Read the list of sheets, the date system, the shared strings and the number formats."""
        self._package, self._path, self._epoch = package, path, EPOCH_1900
        self._parts: dict[str, str] = {}
        self.sheets: dict[str, bool] = {}
        links = package.links(main_part)
        for element in package.elements(main_part, "workbookPr", "sheet"):
            if element.get("date1904") in ("1", "true"):
                self._epoch = EPOCH_1904
            link = next((value for key, value in element.items() if key.endswith("}id")), "")
            kind, part = links.get(link, ("", ""))
            if kind == "worksheet":
                title = unescape(element.get("name", ""))
                self._parts[title] = part
                self.sheets[title] = element.get("state", "visible") == "visible"
        parts = {"sharedStrings": "xl/sharedStrings.xml", "styles": "xl/styles.xml"}
        parts |= dict(links.values())
        strings, styles = parts["sharedStrings"], parts["styles"]
        self._strings = list(
            map(_text, package.elements(strings, "si") if strings in package else ())
        )
        self._formats = _number_formats(package, styles) if styles in package else {}

    def grid(self, title: str, *, max_rows: int | None = None) -> CellGrid:
        """Read a sheet's cells and merges, and warn of formulas, links and hidden cells."""
        grid, row, has_formulas = CellGrid(epoch=self._epoch), -1, False
        tags, lost = ("row", "mergeCell", "col", "hyperlink"), set()
        for element in self._package.elements(self._parts[title], *tags):
            if element.tag == "hyperlink" or element.get("hidden") in ("1", "true"):
                lost.add(_LOST[element.tag])
            if element.tag in ("col", "hyperlink"):
                continue
            if element.tag == "mergeCell":
                grid.merges.append(_merge(element.get("ref", "")))
                continue
            # A row or a cell without an address follows the one before it.
            row, column = int(float(element.get("r") or row + 2)) - 1, -1
            if max_rows is not None and row >= max_rows:
                break
            for cell in element.findall("c"):
                address = cell.get("r")
                row, column = _position(address) if address else (row, column + 1)
                grid.cells[row, column] = self._cell(cell)
                has_formulas = has_formulas or cell.find("f") is not None
        if has_formulas:
            grid.warnings.append(
                f"{self._path} has formulas. Their saved results were read, and one that was never"
                " calculated counts as missing."
            )
        grid.warnings += [f"{self._path} has {sentence}" for sentence in sorted(lost)]
        return grid

    def _cell(self, element: Element) -> Cell:
        """Decode a `<c>` element into its saved value and its number format."""
        number_format = self._formats.get(element.get("s") or "0", GENERAL)
        kind, saved = element.get("t"), element.findtext("v")
        if (inline := element.find("is")) is not None:
            return Cell(_text(inline), number_format)
        if not saved:
            return Cell(None, number_format)
        match kind:
            case "s":
                return Cell(self._strings[int(saved)], number_format)
            case "str" | "inlineStr" | "e":
                return Cell(unescape(saved), number_format, is_error=kind == "e")
            case "b":
                return Cell(saved.strip().lower() in ("1", "true"), number_format)
            case "d":
                cell = time_cell(iso_value(saved), epoch=self._epoch)
                is_time = number_format.is_date_or_time or number_format.elapsed_unit
                return cell._replace(number_format=number_format) if is_time else cell
        return Cell(_number(saved), number_format)


def _number_formats(package: Package, part: str) -> dict[str, NumberFormat]:
    """The number format of each style, by the style's number as cells spell it."""
    custom: dict[int, NumberFormat] = {}
    used: list[int] = []
    for group in package.elements(part, "numFmts", "cellXfs"):
        ids = [int(entry.get("numFmtId") or 0) for entry in group]
        if group.tag == "cellXfs":
            used = ids
        else:
            codes = (NumberFormat(unescape(entry.get("formatCode", ""))) for entry in group)
            custom = dict(zip(ids, codes, strict=True))
    return {str(style): custom.get(n) or builtin_format(n) for style, n in enumerate(used)}


def _text(element: Element) -> str:
    """Plain text or its styled runs, without the phonetic guides beside them."""
    pieces = (
        child.text if child.tag == "t" else child.findtext("t")
        for child in element
        if child.tag in ("t", "r")
    )
    return "".join(unescape(piece or "") for piece in pieces)


def _number(saved: str) -> int | float | str:
    """Whole numbers keep all their digits. What is no number, such as NaN, stays text."""
    try:
        number = float(saved)
    except ValueError:
        return saved
    if not math.isfinite(number):
        return saved
    return int(saved) if saved.removeprefix("-").isdecimal() else number


def iso_value(saved: str) -> dt.date | dt.time | dt.timedelta:
    """Parse an ISO 8601 date, time, timestamp or duration."""
    if duration := _ISO_DURATION.fullmatch(saved):
        days, hours, minutes, seconds = map(float, duration.groups("0")[1:])
        span = dt.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
        return -span if duration[1] else span
    if ":" not in saved:
        return dt.date.fromisoformat(saved)
    return (dt.datetime if saved[4] == "-" else dt.time).fromisoformat(saved)


def _merge(reference: str) -> Merge:
    """The merged area that a range such as A1:C2 names."""
    corners = reference.split(":")
    return Merge.between(_position(corners[0]), _position(corners[-1]))


def _position(address: str) -> tuple[int, int]:
    """The row and the column, from 0, of an address: B3 gives (2, 1)."""
    if not (found := _REFERENCE.fullmatch(address)):
        raise ValueError(f"{address!r} is not the address of a cell")
    return int(found[2]) - 1, _column_number(found[1]) - 1


@cache
def _column_number(letters: str) -> int:
    return 26 * _column_number(letters[:-1]) + ord(letters[-1].upper()) - 64 if letters else 0
