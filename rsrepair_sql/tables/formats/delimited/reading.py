"""Reading delimited text into DuckDB: straight where the counts add up, and else tidied first."""

import codecs
import glob
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath

import numpy as np

from rsrepair_sql import limits
from rsrepair_sql.engines.duck import DuckEngine, cause_of, literal
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.errors import RepairError, plural
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.files import SourceFile, as_utf8, head_of, plain_suffix
from rsrepair_sql.tables.formats.base import Reading
from rsrepair_sql.tables.formats.combining import read_each
from rsrepair_sql.tables.formats.csv_dialect import (
    SAMPLE_CHARACTERS,
    Dialect,
    detect,
    title_warning,
)
from rsrepair_sql.tables.formats.delimited.layout import Layout, layout_of
from rsrepair_sql.tables.formats.delimited.tidying import (
    QuotingError,
    tidy,
    too_long,
    with_doubled_quotes,
)
from rsrepair_sql.tables.materializing import materialize
from rsrepair_sql.tables.table import Table, distinct_names

_TABBED = (".tsv", ".tab")


@dataclass(frozen=True, kw_only=True)
class _Census:
    """What one pass over the bytes tells."""

    delimiters: int
    line_feeds: int
    # Whether any field starts with a quote.
    is_quoted: bool
    ends_in_eof_mark: bool


def read(reading: Reading) -> Table:
    return read_each(reading, _read_file, stacked_origin=_common_layout)


def _common_layout(parts: Sequence[Table]) -> Layout:
    """The first file's layout, less what does not hold for all the files together."""
    first = layout_of(parts[0])
    alike = all(layout_of(part).bare_between == first.bare_between for part in parts)
    return replace(first, scan=None) if alike else first.for_other_rows()


def _read_file(reading: Reading, file: SourceFile) -> Table:
    """Detect one file's encoding and dialect, load it as text, and note its layout for writing."""
    engine, options, path = reading.engine, reading.options, file.path
    content, warnings = as_utf8(file, options.encoding, engine.scratch)
    sample, tabbed = _sample(content, path), plain_suffix(path) in _TABBED
    dialect = detect(sample, options, reading.terms, "\t" if tabbed else ",")
    if dialect is None:
        raise RepairError(
            f"{path} is empty: it has no header. Check the file, and any {Setting('--skip')}."
        )
    census = _count_bytes(content, dialect.delimiter)
    table, dialect = _load(engine, SourceFile(path, content), dialect, census)
    table.missing_texts, table.untyped = ("",), frozenset(range(len(table.names)))
    table.advice = (
        f"The separator was taken to be {dialect.delimiter!r}. If the header was misread, see"
        f" {Setting('--delimiter')}, {Setting('--skip')}, {Setting('--no-header')} and"
        f" {Setting('--encoding')}."
    )
    quoted = dialect.quotes and census.is_quoted
    table.origin = Layout(
        delimiter="," if tabbed else dialect.delimiter,
        newline="\r\n" if re.match(r"[^\r\n]*\r\n", sample) else "\n",
        header=dialect.header,
        has_mark=head_of(file.content).startswith(codecs.BOM_UTF8),
        bare_between=None if quoted or reading.partitions else dialect.delimiter,
        scan=_standalone_scan(path, dialect),
    )
    table.warnings[:0] = warnings
    if dialect.title:
        table.warnings.append(title_warning(path, dialect.skip, dialect.title))
    if quoted and census.line_feeds != engine.count(table.rows) + dialect.header + dialect.skip:
        _warn_of_swallowed_rows(engine, table, path, dialect.delimiter)
    return table


def _standalone_scan(path: PurePath, dialect: Dialect) -> str:
    """A `read_csv(...)` call on the user's own file, for SQL that runs outside this program."""
    names = ", ".join(map(literal, distinct_names(dialect.names)))
    quote = "" if dialect.quotes else " quote = '',"
    # DuckDB pads lines in parallel only if no cell has a line break.
    padding = ", null_padding = true, parallel = false" if dialect.pads else ""
    return (
        f"read_csv({literal(glob.escape(str(path)))}, all_varchar = true, header ="
        f" {dialect.header}, skip = {dialect.skip}, delim = {literal(dialect.delimiter)},{quote}"
        f" names = [{names}], hive_partitioning = false{padding})"
    )


def _sample(content: Path, path: PurePath) -> str:
    """The file's start, up to the end of a line. Refuse binary data and an overlong line."""
    with content.open(encoding="utf-8", newline="") as file:
        sample = file.read(SAMPLE_CHARACTERS) + file.readline(limits.LINE_BYTES)
    if len(sample) >= limits.LINE_BYTES + SAMPLE_CHARACTERS:
        raise too_long(path, sample.count("\n") + 1)
    if sample.count("\0") > len(sample) / 100 + 20:
        raise RepairError(f"{path} is not text. Give a CSV, Parquet, JSON, Excel or DuckDB file.")
    return sample


def _count_bytes(content: Path, delimiter: str) -> _Census:
    """Count separators and line feeds, by which a quick load can be checked."""
    mark, delimiters, line_feeds, is_quoted, tail = delimiter.encode(), 0, 0, False, b"\n"
    opening = re.compile(rb'(?:[\r\n]|%s) ?"' % re.escape(mark))
    with content.open("rb") as file:
        # Ending each block with its line keeps a separator of several bytes in one piece.
        while block := file.read(1 << 18) + file.readline(limits.LINE_BYTES):
            values = np.frombuffer(block, np.uint8)  # several times as fast as bytes.count
            delimiters += (
                block.count(mark) if mark[1:] else int(np.count_nonzero(values == mark[0]))
            )
            line_feeds += int(np.count_nonzero(values == ord("\n")))
            is_quoted = is_quoted or (b'"' in block and bool(opening.search(tail + block)))
            tail = block[-8:]
    return _Census(
        delimiters=delimiters,
        line_feeds=line_feeds + (not tail.endswith(b"\n")),
        is_quoted=is_quoted,
        ends_in_eof_mark=tail.endswith(b"\x1a"),
    )


def _load(
    engine: DuckEngine, file: SourceFile, dialect: Dialect, census: _Census
) -> tuple[Table, Dialect]:
    """Let DuckDB read the file as it is if the counts add up, and else read a tidied copy."""
    # A failed statement would abort the caller's transaction, so there the file is checked first.
    # DuckDB takes the first line break for the file's kind, even one inside quotes.
    plain_start = not dialect.skip and not re.search("[\r\n]", "".join(dialect.first))
    if plain_start and not engine.borrowed and not census.ends_in_eof_mark:
        try:
            table = _scan(engine, file.content, dialect, header=dialect.header)
            if _adds_up(engine, table, dialect, census):
                return table, dialect
        except RepairError as error:
            if "CSV" not in str(error.__cause__):
                raise
    try:
        return _load_tidied(engine, file, dialect), dialect
    except QuotingError:
        if escaped := _load_with_backslashes(engine, file, dialect):
            return escaped, dialect
        if dialect.delimiter != "\t":
            raise
    # Tab-separated files often leave quotes as they are.
    dialect = replace(dialect, quotes=False)
    table = _load_tidied(engine, file, dialect)
    table.warnings.append(f"The quotes in {file.path} do not pair up, so they were read as text.")
    return table, dialect


def _load_tidied(engine: DuckEngine, file: SourceFile, dialect: Dialect) -> Table:
    """Read a copy that Python's parser has checked and rewritten in one plain form."""
    copy = engine.scratch / engine.new_name("tidy")
    records, padded = tidy(file, copy, dialect)
    try:
        table = _scan(engine, copy, dialect, header=True)
        if engine.count(table.rows) != records:
            raise RepairError("its rows can be counted in two ways")
    except RepairError as error:
        raise RepairError(
            f"Cannot read {file.path}: {cause_of(error)}. Check its quoting."
        ) from None
    if padded:
        table.warnings.append(
            f"Padded {plural(len(padded), 'line')} of {file.path} with missing cells at the end,"
            f" first line {padded[0]:,}."
        )
    return table


def _load_with_backslashes(engine: DuckEngine, file: SourceFile, dialect: Dialect) -> Table | None:
    """Read the file as one that escapes quotes with backslashes, or return None if it is not."""
    data = file.content.read_bytes()
    if b'\\"' not in data:
        return None
    copy = engine.scratch / engine.new_name("doubled")
    copy.write_bytes(with_doubled_quotes(data.decode(), dialect.delimiter).encode())
    try:
        table = _load_tidied(engine, SourceFile(file.path, copy), dialect)
    except QuotingError:
        return None
    table.warnings.append(
        f"{file.path} escapes quotes with backslashes, and was read so. A CSV output doubles them"
        " instead, as spreadsheets expect."
    )
    return table


def _adds_up(engine: DuckEngine, table: Table, dialect: Dialect, census: _Census) -> bool:
    """Whether the cells account for each delimiter. DuckDB lets an empty extra field pass."""
    found = census.delimiters - (len(table.names) - 1) * (engine.count(table.rows) + dialect.header)
    found -= "".join(table.names).count(dialect.delimiter)
    if found:
        inside = _occurrences(
            f"concat({', '.join(cell_names(len(table.names)))})", dialect.delimiter
        )
        found -= engine.run(f"SELECT coalesce(sum({inside}), 0) FROM {table.rows}")[0][0]
    return not found


def _occurrences(text: str, character: str) -> str:
    return f"(length({text}) - length(replace({text}, {literal(character)}, '')))"


def _warn_of_swallowed_rows(
    engine: DuckEngine, table: Table, path: PurePath, delimiter: str
) -> None:
    """A stray quote runs to the next one, and takes a row's worth of separators with each line."""
    if not (between := len(table.names) - 1):
        return
    swallows = " OR ".join(
        f"(contains({cell}, chr(10)) AND {_occurrences(cell, delimiter)} = {between} *"
        f" {_occurrences(cell, chr(10))})"
        for cell in cell_names(len(table.names))
    )
    ((count, first),) = engine.run(
        f"SELECT count(*), min(row_id) FROM {table.rows} WHERE {swallows}"
    )
    if count:
        table.warnings.append(
            f"In {plural(count, 'row')} of {path}, first row {first + 1:,}, a quoted cell holds"
            " what look like whole rows. If its quotes are only text, pass"
            f" {Setting('--no-quotes')}."
        )


def _scan(engine: DuckEngine, content: Path, dialect: Dialect, *, header: bool) -> Table:
    """Load the file into a table of text with DuckDB's strict reader, which guesses nothing."""
    names, quote = dialect.names, '"' * dialect.quotes
    types = ", ".join(f"'{cell}': 'VARCHAR'" for cell in cell_names(len(names)))
    scan = (
        f"read_csv({literal(glob.escape(str(content.resolve())))}, auto_detect = false,"
        f" columns = {{{types}}}, header = {header}, delim = {literal(dialect.delimiter)},"
        f" quote = '{quote}', escape = '{quote}', comment = '', allow_quoted_nulls = false,"
        f" hive_partitioning = false, compression = 'none', strict_mode = true,"
        f" max_line_size = {limits.LINE_BYTES}, buffer_size = {2 * limits.LINE_BYTES})"
    )
    return materialize(engine, scan, names)
