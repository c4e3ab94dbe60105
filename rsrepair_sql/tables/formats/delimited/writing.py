"""Writing delimited text, with quotes only where the source's layout needs them."""

import csv
import io
import shutil

from rsrepair_sql.engines.duck import literal
from rsrepair_sql.tables.formats.base import Writing
from rsrepair_sql.tables.formats.delimited.layout import layout_of

_DELIMITERS = {".tsv": "\t", ".tab": "\t", ".psv": "|"}


def write(writing: Writing) -> int:
    rows, exporter, layout = writing.rows, writing.exporter, layout_of(writing.rows.table)
    delimiter = _DELIMITERS.get(writing.suffix, layout.delimiter)
    newline = layout.newline.encode("unicode_escape").decode()
    settings = f"FORMAT csv, HEADER false, DELIMITER {literal(delimiter)}, NEW_LINE '{newline}'"
    cells, header = rows.cells, io.StringIO()
    if layout.bare_between == delimiter:
        settings += ", QUOTE '', ESCAPE ''"
        cells = [_quoted_if_needed(c, delimiter) if c in rows.added else c for c in cells]
        header.write(delimiter.join(rows.names))
    else:
        # DuckDB would rename empty and repeated names, so the header is written here.
        csv.writer(header, delimiter=delimiter).writerow(rows.names)
    body = writing.out.with_name("body")
    count = exporter.copy(exporter.select(rows, cells), body, settings)
    with writing.out.open("wb") as file, body.open("rb") as data:
        if layout.header:
            file.write((header.getvalue().removesuffix("\r\n") + layout.newline).encode())
        shutil.copyfileobj(data, file, 1 << 20)
    body.unlink()
    return count


def _quoted_if_needed(cell: str, delimiter: str) -> str:
    text = f"CAST({cell} AS VARCHAR)"
    needed = f"contains({text}, {literal(delimiter)}) OR regexp_matches({text}, '^ ?\"|[\\r\\n]')"
    return f"CASE WHEN {needed} THEN '\"' || replace({text}, '\"', '\"\"') || '\"' ELSE {text} END"
