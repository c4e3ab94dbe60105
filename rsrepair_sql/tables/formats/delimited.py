"""CSV and TSV: read as text with the dialect pinned, and written in the source's layout."""

import csv
import glob
import io
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from rsrepair_sql import limits
from rsrepair_sql.engines.duck import DuckEngine, cause_of, literal
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.errors import RepairError, plural, shorten
from rsrepair_sql.tables.files import SourceFile, as_utf8, plain_suffix
from rsrepair_sql.tables.formats.base import Format, Reading, Writing
from rsrepair_sql.tables.formats.combining import read_each
from rsrepair_sql.tables.formats.csv_dialect import (
    SAMPLE_CHARACTERS,
    Dialect,
    detect,
    long_fields,
    title_warning,
)
from rsrepair_sql.tables.holding import held_table
from rsrepair_sql.tables.table import Origin, Table, distinct_names

_ADVICE = "If the header was misread, see --delimiter, --skip, --no-header and --encoding."
_TABBED = (".tsv", ".tab")


@dataclass(kw_only=True)
class _Layout(Origin):
    """How the text is laid out, so that an output can be laid out alike."""

    all_text = True
    delimiter: str = ","
    newline: str = "\n"
    header: bool = True
    scan: str | None = None


def _layout_of(table: Table) -> _Layout:
    return table.origin if isinstance(table.origin, _Layout) else _Layout()


def _read(reading: Reading) -> Table:
    return read_each(
        reading, _read_file, stacked_origin=lambda parts: replace(_layout_of(parts[0]), scan=None)
    )


def _read_file(reading: Reading, source: SourceFile) -> Table:
    engine, options, path = reading.engine, reading.options, source.path
    content, warnings = as_utf8(source, options.encoding, engine.scratch)
    with content.open(encoding="utf-8", newline="") as file:
        sample = file.read(SAMPLE_CHARACTERS) + file.readline(limits.LINE_BYTES)
    if len(sample) >= limits.LINE_BYTES + SAMPLE_CHARACTERS:
        raise _too_long(path, sample.count("\n") + 1)
    if sample.count("\0") > len(sample) / 100 + 20:
        raise RepairError(f"{path} is not text. Give a CSV, Parquet, JSON, Excel or DuckDB file.")
    tabbed = plain_suffix(path) in _TABBED
    dialect = detect(sample, options, reading.terms, "\t" if tabbed else ",")
    if dialect is None:
        raise RepairError(f"{path} is empty: it has no header. Check the file, and any --skip.")
    header = options.header
    names = dialect.first if header else [f"column{n + 1}" for n in range(len(dialect.first))]
    table = _load(engine, content, path, dialect, names=names, header=header)
    newline = "\r\n" if re.match(r"[^\r\n]*\r\n", sample) else "\n"
    table.missing_texts, table.untyped = ("",), frozenset(range(len(names)))
    table.advice = _ADVICE
    scan = (
        f"read_csv({literal(glob.escape(str(path)))}, all_varchar = true, header = {header},"
        f" skip = {dialect.skip},"
        f" delim = {literal(dialect.delimiter)},"
        f" names = [{', '.join(map(literal, distinct_names(names)))}], hive_partitioning = false)"
    )
    delimiter = "," if tabbed else dialect.delimiter
    table.origin = _Layout(delimiter=delimiter, newline=newline, header=header, scan=scan)
    table.warnings[:0] = warnings
    if dialect.title:
        table.warnings.append(title_warning(path, dialect.skip, dialect.title))
    return table


def _load(
    engine: DuckEngine,
    content: Path,
    path: Path,
    dialect: Dialect,
    *,
    names: list[str],
    header: bool,
) -> Table:
    # A failed statement would abort the caller's transaction, so there the file is checked first.
    # DuckDB takes the first line break for the file's kind, even one inside quotes.
    plain_start = not dialect.skip and not re.search("[\r\n]", "".join(dialect.first))
    if plain_start and not engine.borrowed:
        try:
            table = _scan(engine, content, dialect.delimiter, quote='"', names=names, header=header)
            if _adds_up(engine, table, content, dialect.delimiter, header):
                return table
        except RepairError as error:
            if "CSV" not in str(error.__cause__):
                raise
    tidy, quote = engine.scratch / engine.new_name("tidy"), '"'
    try:
        records = _tidy(content, tidy, path, dialect, quote=quote, header=header)
    except _QuotingError:
        if dialect.delimiter != "\t":
            raise
        # Tab-separated files often leave quotes as they are.
        quote = ""
        records = _tidy(content, tidy, path, dialect, quote=quote, header=header)
    try:
        table = _scan(engine, tidy, dialect.delimiter, quote=quote, names=names, header=True)
        if engine.count(table.rows) != records:
            raise RepairError("its rows can be counted in two ways")
    except RepairError as error:
        raise RepairError(f"Cannot read {path}: {cause_of(error)}. Check its quoting.") from None
    if not quote:
        table.warnings.append(f"The quotes in {path} do not pair up, so they were read as text.")
    return table


def _adds_up(engine: DuckEngine, table: Table, content: Path, delimiter: str, header: bool) -> bool:
    """Whether the cells account for each delimiter. DuckDB lets an empty extra field pass."""
    mark, found, last = delimiter.encode(), 0, b""
    with content.open("rb") as file:
        while block := file.read(1 << 20):
            found, last = found + block.count(mark), block
    found -= (len(table.names) - 1) * (engine.count(table.rows) + header)
    found -= "".join(table.names).count(delimiter)
    if found:
        text = f"concat({', '.join(cell_names(len(table.names)))})"
        inside = f"length({text}) - length(replace({text}, {literal(delimiter)}, ''))"
        found -= engine.run(f"SELECT coalesce(sum({inside}), 0) FROM {table.rows}")[0][0]
    return not found and not last.endswith(b"\x1a")


def _scan(
    engine: DuckEngine, content: Path, delimiter: str, quote: str, names: list[str], header: bool
) -> Table:
    types = ", ".join(f"'{cell}': 'VARCHAR'" for cell in cell_names(len(names)))
    scan = (
        f"read_csv({literal(glob.escape(str(content.resolve())))}, auto_detect = false,"
        f" columns = {{{types}}}, header = {header}, delim = {literal(delimiter)},"
        f" quote = '{quote}', escape = '{quote}', comment = '', allow_quoted_nulls = false,"
        f" hive_partitioning = false, compression = 'none', strict_mode = true,"
        f" max_line_size = {limits.LINE_BYTES}, buffer_size = {2 * limits.LINE_BYTES})"
    )
    return held_table(engine, scan, names)


class _QuotingError(RepairError):
    """A quote is left open, or text follows a closing quote."""


def _tidy(content: Path, tidy: Path, path: Path, dialect: Dialect, quote: str, header: bool) -> int:
    """Copy the rows under a plain header, with one kind of line end. Name the first faulty line."""
    width, count = len(dialect.first), -header
    with (
        content.open(encoding="utf-8", newline="") as file,
        tidy.open("w", encoding="utf-8", newline="") as out,
        long_fields(),
    ):
        out.write(dialect.delimiter.join(cell_names(width)) + "\n")
        for line, text, fields in _records(file, path, dialect, quote):
            if width > 1 and fields < 2 and not text.strip():
                continue
            if max(fields, 1) != width:
                raise RepairError(
                    f"{path}, line {line:,}: {plural(fields, 'field')} where line"
                    f" {dialect.skip + 1} has {width}: {shorten(text, 60)!r}. Mend the line, or"
                    " pass --skip if the first lines are a title, or --delimiter."
                )
            count += 1
            out.write(text + "\n" if count else "")
    return count


def _records(
    file: IO[str], path: Path, dialect: Dialect, quote: str
) -> Iterator[tuple[int, str, int]]:
    """Each record's first line number, its text as it stands, and its number of fields."""
    taken: list[str] = []
    start = dialect.skip + 1

    def lines() -> Iterator[str]:
        size = 0
        while line := file.readline(limits.LINE_BYTES):
            size = (size if taken else 0) + len(line.encode())
            if size >= limits.LINE_BYTES:
                raise _too_long(path, start)
            taken.append(line)
            yield "" if line == "\x1a" else line

    for _ in range(dialect.skip):
        file.readline(limits.LINE_BYTES)
    quoting: Any = csv.QUOTE_MINIMAL if quote else csv.QUOTE_NONE
    try:
        for record in csv.reader(
            lines(), delimiter=dialect.delimiter, quoting=quoting, strict=True
        ):
            if taken != ["\x1a"]:
                yield start, "".join(taken).removesuffix("\n").removesuffix("\r"), len(record)
            start += len(taken)
            taken.clear()
    except csv.Error:
        raise _QuotingError(
            f"{path}, line {start:,}: a quote is left open, or text follows a closing quote."
            ' Mend the line; a quote inside a quoted cell is written "".'
        ) from None


def _too_long(path: Path, line: int) -> RepairError:
    return RepairError(
        f"{path}, line {line:,}: the row is past the limit of {limits.LINE_BYTES:,} bytes."
        " Look for a quote left open, or convert the file to Parquet."
    )


def _write(writing: Writing) -> int:
    rows, exporter, layout = writing.rows, writing.exporter, _layout_of(writing.rows.table)
    delimiter = {".tsv": "\t", ".tab": "\t", ".psv": "|"}.get(writing.suffix, layout.delimiter)
    newline = layout.newline.encode("unicode_escape").decode()
    body = writing.out.with_name("body")
    settings = f"FORMAT csv, HEADER false, DELIMITER {literal(delimiter)}, NEW_LINE '{newline}'"
    count = exporter.copy(exporter.select(rows, rows.cells), body, settings)
    # DuckDB would rename empty and repeated names, so the header is written here.
    header = io.StringIO()
    csv.writer(header, delimiter=delimiter).writerow(rows.names)
    with writing.out.open("wb") as file, body.open("rb") as data:
        file.write((header.getvalue()[:-2] + layout.newline).encode() if layout.header else b"")
        shutil.copyfileobj(data, file, 1 << 20)
    body.unlink()
    return count


FORMAT = Format(
    name="csv",
    suffixes=(".csv", ".tsv", ".tab", ".txt", ".psv"),
    options=("delimiter", "encoding", "skip", "header"),
    compressible=True,
    read=_read,
    write=_write,
)
