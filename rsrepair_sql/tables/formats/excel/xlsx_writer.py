"""Writing one sheet as an .xlsx file. It has no way to write a formula."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from rsrepair_sql.tables.formats.excel.cells import EMPTY, EPOCH_1904, Cell, Sheet
from rsrepair_sql.tables.formats.excel.escapes import escape, escape_attribute
from rsrepair_sql.tables.formats.excel.number_formats import FIRST_CUSTOM_ID, GENERAL, NumberFormat

SHEET_PART = "xl/worksheets/sheet1.xml"
STYLES_PART = "xl/styles.xml"
_PARTS = {"worksheet": SHEET_PART, "styles": STYLES_PART, "sharedStrings": "xl/sharedStrings.xml"}
_BOOK_PART = "xl/workbook.xml"
_DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_LINKS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_TITLE_CHARACTERS = 31


def write_xlsx(sheet: Sheet, out: Path) -> None:
    cells = _CellWriter()
    # In this order: the sheet's cells fill the tables of strings and styles.
    parts = {
        "[Content_Types].xml": _content_types(),
        "_rels/.rels": _links({"officeDocument": _BOOK_PART}),
        _BOOK_PART: _workbook(sheet),
        "xl/_rels/workbook.xml.rels": _links({k: v.removeprefix("xl/") for k, v in _PARTS.items()}),
        SHEET_PART: "".join(cells.worksheet(sheet.rows)),
        _PARTS["sharedStrings"]: _shared_strings(cells.strings),
        STYLES_PART: _styles(list(cells.styles)),
    }
    with ZipFile(out, "w", ZIP_DEFLATED) as archive:
        for name, xml in parts.items():
            archive.writestr(name, _DECLARATION + xml)


def address(row: int, column: int) -> str:
    """A cell's address from its row and column, counted from 0: (2, 1) gives B3."""
    return f"{_letters(column)}{row + 1}"


@cache
def _letters(column: int) -> str:
    return _letters(column // 26 - 1) + chr(65 + column % 26) if column >= 0 else ""


class _CellWriter:
    def __init__(self) -> None:
        self.strings: dict[str, int] = {}
        self.styles: dict[NumberFormat, int] = {GENERAL: 0}

    def worksheet(self, rows: list[list[Cell]]) -> Iterator[str]:
        """Yield the sheet's XML in pieces, and fill `strings` and `styles` on the way."""
        last = address(len(rows) - 1, len(rows[0]) - 1) if rows else "A1"
        yield f'<worksheet {_MAIN}><dimension ref="A1:{last}"/><sheetData>'
        for row, cells in enumerate(rows):
            xml = (self._cell(c, address(row, n)) for n, c in enumerate(cells) if c != EMPTY)
            yield f'<row r="{row + 1}">{"".join(xml)}</row>'
        yield "</sheetData></worksheet>"

    def _cell(self, cell: Cell, place: str) -> str:
        """The cell's XML. A new text or format is added to `strings` or `styles`."""
        style = self.styles.setdefault(cell.number_format, len(self.styles))
        start, value = f'<c r="{place}" s="{style}"', cell.value
        if value is None:
            return f"{start}/>"
        if isinstance(value, bool):
            return f'{start} t="b"><v>{value:d}</v></c>'
        if not isinstance(value, str):
            return f"{start}><v>{value!r}</v></c>"
        if cell.is_error:
            return f'{start} t="e"><v>{escape(value)}</v></c>'
        return f'{start} t="s"><v>{self.strings.setdefault(value, len(self.strings))}</v></c>'


def _shared_strings(strings: Iterable[str]) -> str:
    items = (f'<si><t xml:space="preserve">{escape(text)}</t></si>' for text in strings)
    return f"<sst {_MAIN}>{''.join(items)}</sst>"


def _styles(formats: list[NumberFormat]) -> str:
    """The XML of the styles part, with one style for each number format."""
    custom = dict(enumerate((f for f in formats if f.builtin_id is None), start=FIRST_CUSTOM_ID))
    ids = {number_format: number for number, number_format in custom.items()}
    codes = "".join(
        f'<numFmt numFmtId="{number}" formatCode="{escape_attribute(number_format.code)}"/>'
        for number, number_format in custom.items()
    )
    plain = 'fontId="0" fillId="0" borderId="0"'
    styles = "".join(
        f'<xf numFmtId="{ids.get(f, f.builtin_id)}" {plain} xfId="0" applyNumberFormat="1"/>'
        for f in formats
    )
    # Excel demands a font, two fills, a border and a named style, used or not.
    return (
        f'<styleSheet {_MAIN}><numFmts count="{len(custom)}">{codes}</numFmts>'
        '<fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>'
        '<fills count="2"><fill><patternFill patternType="none"/></fill>'
        '<fill><patternFill patternType="gray125"/></fill></fills>'
        '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
        f'<cellStyleXfs count="1"><xf numFmtId="0" {plain}/></cellStyleXfs>'
        f'<cellXfs count="{len(formats)}">{styles}</cellXfs>'
        '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
        "</styleSheet>"
    )


def _workbook(sheet: Sheet) -> str:
    """The XML of a workbook with this one sheet, under a title that Excel accepts."""
    # Other spreadsheets allow titles that Excel refuses.
    title = re.sub(r"[][:*?/\\]", "_", sheet.title)[:_TITLE_CHARACTERS].strip("'") or "rows"
    return (
        f'<workbook {_MAIN} xmlns:r="{_LINKS}">'
        f'<workbookPr date1904="{sheet.epoch == EPOCH_1904:d}"/>'
        "<bookViews><workbookView/></bookViews>"
        f'<sheets><sheet name="{escape_attribute(title)}" sheetId="1" r:id="rId1"/></sheets>'
        "</workbook>"
    )


def _links(targets: dict[str, str]) -> str:
    """The XML of a .rels part, from each kind of relationship to the part that it points at."""
    links = "".join(
        f'<Relationship Id="rId{number}" Type="{_LINKS}/{kind}" Target="{target}"/>'
        for number, (kind, target) in enumerate(targets.items(), start=1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'


def _content_types() -> str:
    """The XML that declares the media type of each part of the archive."""
    vendor = "application/vnd.openxmlformats"
    overrides = "".join(
        f'<Override PartName="/{part}"'
        f' ContentType="{vendor}-officedocument.spreadsheetml.{kind}+xml"/>'
        for kind, part in {"sheet.main": _BOOK_PART, **_PARTS}.items()
    )
    return (
        f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        f'<Default Extension="rels" ContentType="{vendor}-package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{overrides}</Types>'
    )
