"""Writing delimited text, with quotes only where the source's layout needs them."""

import codecs
import csv
import io
import shutil

from rsrepair_sql.engines.duck import literal
from rsrepair_sql.tables.formats.base import Writing
from rsrepair_sql.tables.formats.delimited.layout import layout_of

_DELIMITERS = {".tsv": "\t", ".tab": "\t", ".psv": "|"}


def write(writing: Writing) -> int:
    """Write the rows as delimited text in the source's layout, and return how many there are."""
    rows, exporter, layout = writing.rows, writing.exporter, layout_of(writing.rows.table)
    delimiter = _DELIMITERS.get(writing.suffix, layout.delimiter)
    newline = layout.newline.encode("unicode_escape").decode()
    settings = f"FORMAT csv, HEADER false, DELIMITER {literal(delimiter)}, NEW_LINE '{newline}'"
    cells, header = rows.cells, io.StringIO()
    if rows.for_spreadsheet:
        typed = zip(cells, rows.table.types, strict=True)
        cells = [_no_formula(cell) if kind == "VARCHAR" else cell for cell, kind in typed]
    has_new_texts = any(copies.texts for copies in rows.copies.values())
    has_odd_title = any({delimiter, '"'} & set(title) for title in rows.titles.values())
    if layout.bare_between == delimiter and not (has_new_texts or has_odd_title):
        settings += ", QUOTE '', ESCAPE ''"
        cells = [_quoted_if_needed(c, delimiter) if c in rows.added else c for c in cells]
        header.write(delimiter.join(rows.names))
    else:
        # DuckDB would rename empty and repeated names, so the header is written here.
        csv.writer(header, delimiter=delimiter).writerow(rows.names)
    body = writing.out.with_name("body")
    count = exporter.copy(exporter.select(rows, cells), body, settings)
    with writing.out.open("wb") as file, body.open("rb") as data:
        if layout.has_mark:
            file.write(codecs.BOM_UTF8)
        if layout.header:
            file.write((header.getvalue().removesuffix("\r\n") + layout.newline).encode())
        shutil.copyfileobj(data, file, 1 << 20)
    body.unlink()
    return count


def _no_formula(cell: str) -> str:
    """An apostrophe before a text that a spreadsheet would compute. A number such as -5 is none."""
    is_formula = f"regexp_matches({cell}, '^\\s*[-+=@]') AND TRY_CAST({cell} AS DOUBLE) IS NULL"
    return f"CASE WHEN {is_formula} THEN '''' || {cell} ELSE {cell} END"


def _quoted_if_needed(cell: str, delimiter: str) -> str:
    """SQL for the cell as CSV text, in quotes only if it would be misread without them."""
    text = f"CAST({cell} AS VARCHAR)"
    needed = f"contains({text}, {literal(delimiter)}) OR regexp_matches({text}, '^ ?\"|[\\r\\n]')"
    return f"CASE WHEN {needed} THEN '\"' || replace({text}, '\"', '\"\"') || '\"' ELSE {text} END"
