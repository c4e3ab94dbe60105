"""From workbooks to a table: choosing the sheet, finding the table on it, and stacking files."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import PurePath

from rsrepair_sql import limits
from rsrepair_sql.errors import RepairError, plural, suggest
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.files import SourceFile
from rsrepair_sql.tables.formats.base import Reading
from rsrepair_sql.tables.formats.combining import read_each
from rsrepair_sql.tables.formats.csv_dialect import (
    TITLE_LINES,
    count_named,
    header_position,
    title_warning,
)
from rsrepair_sql.tables.formats.excel.cells import EMPTY, EPOCH_1900, Book, Cell, CellGrid, Sheet
from rsrepair_sql.tables.formats.excel.opening import open_book
from rsrepair_sql.tables.formats.excel.texts import column_texts, text_of
from rsrepair_sql.tables.formats.excel.verifying import reading_warnings
from rsrepair_sql.tables.formats.excel.xlsx_reader import XlsxBook
from rsrepair_sql.tables.formats.excel.xlsx_writer import address
from rsrepair_sql.tables.materializing import read_arrays
from rsrepair_sql.tables.table import Table, distinct_names


def read(reading: Reading) -> Table:
    return read_each(reading, _read_file, stacked_origin=partial(_stacked, reading))


def _read_file(reading: Reading, file: SourceFile) -> Table:
    """Load one sheet as a table of text, whose origin keeps the typed cells for writing back."""
    import pyarrow as pa

    sheet, warnings = _read_sheet(reading, file)
    width = len(sheet.rows[0])
    names = [text_of(cell, epoch=sheet.epoch) or "" for cell in sheet.header or ()]
    names = names or distinct_names([""] * width)
    columns = [[row[n] for row in sheet.body] for n in range(width)]
    texts = [pa.array(column_texts(cells, epoch=sheet.epoch), pa.string()) for cells in columns]
    table = read_arrays(reading.engine, texts, names)
    table.untyped = frozenset(
        n for n, cells in enumerate(columns) if not any(isinstance(c.value, str) for c in cells)
    )
    table.missing_texts, table.origin = ("",), sheet
    table.advice = f"If the header was misread, see {Setting('--sheet')} and {Setting('--skip')}."
    table.warnings = [*warnings, *_padding_warnings(names, columns)]
    return table


def _read_sheet(reading: Reading, file: SourceFile) -> tuple[Sheet, list[str]]:
    """Choose a sheet, skip its title and fill its merged cells. Return it with any warnings."""
    options, path = reading.options, file.path
    with open_book(file) as book:
        title, warnings = _choose_sheet(book, path=path, wanted=options.sheet, terms=reading.terms)
        grid = book.grid(title)
    _check_size(grid, path)
    warnings += grid.warnings
    if isinstance(book, XlsxBook):
        warnings += reading_warnings(grid, file, title)
    skip = options.skip
    if skip is None:
        # Merged cells are not filled yet, or a title across the table would look like a header.
        top = _top_texts(grid)
        skip = header_position(top, reading.terms) if options.header else 0
        if heading := next((text for row in top[:skip] for text in row if text), None):
            warnings.append(title_warning(path, skip, heading))
    rows, columns = _used_area(grid, first_row=skip)
    if not rows:
        raise RepairError(
            f"The sheet {title!r} of {path} is empty. Choose another with {Setting('--sheet')}."
        )
    if filled := _fill_merged(grid, rows=rows, columns=columns, has_header=options.header):
        warnings.append(
            f"{path} has merged cells. Their values were repeated in the"
            f" {plural(filled, 'empty cell')} that they cover."
        )
    cells = [[grid.cells.get((row, column), EMPTY) for column in columns] for row in rows]
    header, body = (cells[0], cells[1:]) if options.header else (None, cells)
    return Sheet(title=title, header=header, body=body, epoch=grid.epoch), warnings


def _check_size(grid: CellGrid, path: PurePath) -> None:
    """Refuse a sheet that has too many cells between A1 and its furthest value."""
    rows, columns = _used_area(grid, first_row=0)
    if rows.stop * columns.stop > limits.EXCEL_CELLS:
        raise RepairError(
            f"The sheet of {path} reaches to {address(rows.stop - 1, columns.stop - 1)}; the limit"
            f" is {limits.EXCEL_CELLS:,} cells. Delete any stray values, or save it as CSV."
        )


def _choose_sheet(
    book: Book, *, path: PurePath, wanted: str | None, terms: Sequence[str]
) -> tuple[str, list[str]]:
    """The sheet asked for, or else the visible one that names most `terms`, with a warning."""
    titles = list(book.sheets)
    if not titles:
        raise RepairError(f"{path} has no sheet with cells. Give the workbook that has the table.")
    if wanted is not None:
        for title in titles:
            if title.casefold() == wanted.casefold():
                return title, []
        raise RepairError(f"{path} has no sheet {wanted!r}. {suggest(wanted, titles, 'sheets')}")
    shown = [title for title in titles if book.sheets[title]] or titles
    if len(shown) == 1:
        return shown[0], []

    def relevance(title: str) -> tuple[int, bool]:
        """The most terms that one of its top rows names, and whether those rows hold anything."""
        top = _top_texts(book.grid(title, max_rows=TITLE_LINES))
        return max(count_named(row, terms) for row in top), any(map(any, top))

    title = max(shown, key=relevance)
    return title, [
        (
            f"Read the sheet {title!r} of {path}, which has others. {Setting('--sheet')} picks"
            " another."
        )
    ]


def _top_texts(grid: CellGrid) -> list[list[str]]:
    """The rows that may be a title or the header."""
    _, columns = _used_area(grid, first_row=0)
    return [
        [text_of(grid.cells.get((row, n), EMPTY), epoch=grid.epoch) or "" for n in columns]
        for row in range(TITLE_LINES)
    ]


def _used_area(grid: CellGrid, *, first_row: int) -> tuple[range, range]:
    """The rows and columns from the first value to the last, whatever size the file states."""
    used = [at for at, cell in grid.cells.items() if cell.value is not None and at[0] >= first_row]
    if not used:
        return range(0), range(0)
    rows, columns = {row for row, _ in used}, {column for _, column in used}
    return range(min(rows), max(rows) + 1), range(min(columns), max(columns) + 1)


def _fill_merged(grid: CellGrid, *, rows: range, columns: range, has_header: bool) -> int:
    """Repeat each merged cell over its range within the table, and count the cells filled."""
    filled = 0
    for merge in grid.merges:
        first = grid.cells.get((merge.rows.start, merge.columns.start), EMPTY)
        for row in _overlap(merge.rows, rows) if first.value is not None else ():
            # A name over two columns would leave the rules no way to tell them apart.
            is_header = has_header and row == rows.start
            for column in _overlap(merge.columns[:1] if is_header else merge.columns, columns):
                if grid.cells.get((row, column), EMPTY).value in (None, ""):
                    grid.cells[row, column] = first
                    filled += 1
    return filled


def _overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def _padding_warnings(names: Sequence[str], columns: Sequence[list[Cell]]) -> Iterator[str]:
    """A warning for each column whose format has leading zeros that its text will lack."""
    for name, cells in zip(names, columns, strict=True):
        for cell in cells:
            shown = cell.number_format
            if shown.pads and cell.number is not None and shown.padded(cell.number) is None:
                yield (
                    f"The column {name!r} has numbers in the format {shown.code!r}. Rules and"
                    " outputs other than .xlsx get them without that padding."
                )
                break


def _stacked(reading: Reading, parts: Sequence[Table]) -> Sheet:
    """The cells of several files, in the first one's order of columns, and the partitions' too."""
    sheets = [part.origin for part in parts if isinstance(part.origin, Sheet)]
    first, names = sheets[0], parts[0].names
    extra = reading.partitions_beside(names)
    epoch = first.epoch if all(sheet.epoch == first.epoch for sheet in sheets) else EPOCH_1900
    body = []
    for index, (part, sheet) in enumerate(zip(parts, sheets, strict=True)):
        order = range(len(names)) if part.names == names else list(map(part.names.index, names))
        added = [Cell(values[index]) for values in extra.values()]
        shift = (sheet.epoch - epoch).days
        body += [[*(_shifted(row[n], days=shift) for n in order), *added] for row in sheet.body]
    header = [*first.header, *map(Cell, extra)] if first.header else None
    return Sheet(title=first.title, header=header, body=body, epoch=epoch)


def _shifted(cell: Cell, *, days: int) -> Cell:
    """The same date, counted from an epoch that is earlier by these days."""
    if days and cell.number_format.is_date_or_time and cell.number and cell.number >= 1:
        return cell._replace(value=cell.number + days)
    return cell
