"""Telling how a delimited text file is laid out, from its first lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import PurePath
from typing import Any

from rsrepair_sql import limits
from rsrepair_sql.errors import RepairError, plural, shorten
from rsrepair_sql.options import ReadOptions
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.table import distinct_names

SAMPLE_CHARACTERS = 1 << 18
_DELIMITERS = ",;\t|"
_SAMPLE_RECORDS = 200
TITLE_LINES = 20


@dataclass(frozen=True)
class Dialect:
    """`skip` counts the lines above the header, or above the first row if there is none."""

    delimiter: str
    skip: int
    first: list[str]
    title: str | None
    header: bool
    quotes: bool
    # Whether a line may leave out its last fields.
    pads: bool

    @property
    def names(self) -> list[str]:
        return self.first if self.header else distinct_names([""] * len(self.first))


@contextmanager
def long_fields() -> Iterator[None]:
    """Raise the csv module's process-wide limit on a field's size while the block runs."""
    before = csv.field_size_limit(limits.LINE_BYTES + 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def detect(sample: str, options: ReadOptions, terms: Sequence[str], usual: str) -> Dialect | None:
    """`terms` are what the rules name. The result is None for a file with no content."""
    lines = io.StringIO(sample, newline="").readlines()
    skip = options.skip or 0
    # Excel's first line "sep=;" names the separator. It is no row, and no output has it.
    declared = re.fullmatch(r'(?i)"?sep=(.)"?[,;\t]*\s*', lines[0]) if lines else None
    skip = max(skip, 1) if declared else skip
    delimiter = _given_delimiter(options.delimiter) or (declared and declared[1])
    candidates = [delimiter] if delimiter else list(dict.fromkeys(usual + _DELIMITERS))
    with long_fields():
        readings = [_read(lines, mark, terms, skip=skip, options=options) for mark in candidates]
    return max(readings, key=lambda reading: reading[0])[1]


def _given_delimiter(text: str | None) -> str | None:
    """The character that --delimiter stands for, or an error if it cannot separate cells."""
    delimiter = "\t" if text in ("\\t", "tab") else text
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n\0'):
        raise RepairError(
            f"{Setting('--delimiter')} cannot be {text!r}. Give one character, or tab."
        )
    return delimiter


def without_padding(text: str, delimiter: str) -> str:
    """Drop the spaces around quoted cells that DuckDB drops: one before, and any after."""
    if delimiter == " " or not (' "' in text or '" ' in text):
        return text
    ends = re.escape(delimiter) + r"\r\n"
    return re.sub(rf'(?<![^{ends}]) ?("(?:[^"]|"")*+") *(?![^{ends}])', r"\1", text)


def _records(
    lines: Iterable[str], delimiter: str, *, quotes: bool
) -> Iterator[tuple[int, list[str]]]:
    """Parse CSV lines into records, each with the line, from 0, where it starts. Skip blanks."""
    if quotes:
        lines = io.StringIO(without_padding("".join(lines), delimiter), newline="")
    quoting: Any = csv.QUOTE_MINIMAL if quotes else csv.QUOTE_NONE
    reader, start = csv.reader(lines, delimiter=delimiter, quoting=quoting), 0
    for record in reader:
        if record:
            yield start, record
        start = reader.line_num


def _read(
    lines: list[str], delimiter: str, terms: Sequence[str], *, skip: int, options: ReadOptions
) -> tuple[tuple[float, ...], Dialect | None]:
    """Read the sample with one delimiter, and score how much it looks like the intended table."""
    try:
        records = list(
            islice(_records(lines[skip:], delimiter, quotes=options.quotes), _SAMPLE_RECORDS)
        )
    except csv.Error:
        records = []
    if not records:
        return (-1,), None
    rows = [record for _, record in records]
    top = header_position(rows, terms) if options.skip is None and options.header else 0
    width, body = len(rows[top]), rows[top:]
    least = 1 if options.pad_rows else width
    even = sum(least <= len(row) <= width for row in body) / len(body)
    title = next((cell for row in rows[:top] for cell in row if cell.strip()), None)
    score = (count_named(rows[top], terms), width > 1, even, title is None, width)
    return score, Dialect(
        delimiter=delimiter,
        skip=skip + records[top][0],
        first=rows[top],
        title=title,
        header=options.header,
        quotes=options.quotes,
        pads=options.pad_rows,
    )


def count_named(row: Sequence[str], terms: Sequence[str]) -> int:
    """How many of the row's cells spell one of the terms, whatever their case."""
    names = {term.strip('" ').casefold() for term in terms}
    return sum(cell.strip().casefold() in names for cell in row)


def header_position(rows: Sequence[Sequence[str]], terms: Sequence[str]) -> int:
    """How many rows of title stand above the header. In doubt, none."""
    width = Counter(map(len, rows)).most_common(1)[0][0]
    sparse = True
    for position, row in enumerate(rows[:TITLE_LINES]):
        filled = [cell for cell in row if cell.strip()]
        if count_named(row, terms) and (sparse or len(row) == width):
            return position
        if sparse and len(filled) > 1:
            wordy = not any(re.fullmatch(r"[\d\s.,:/+-]+", cell) for cell in filled)
            named_later = any(count_named(later, terms) for later in rows[position:TITLE_LINES])
            if not named_later:
                return position if wordy and len(filled) == width else 0
            sparse = False
    return 0


def title_warning(path: PurePath, lines: int, title: str) -> str:
    return (
        f"Left out {plural(lines, 'line')} above the header of {path} as a title"
        f" ({shorten(title, 40)!r}). If that is wrong, pass {Setting('--skip')}."
    )
