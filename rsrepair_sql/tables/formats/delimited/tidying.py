"""The slow, careful way through a text file: check each record, and name the first faulty line."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import IO, Any

from rsrepair_sql import limits
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.errors import RepairError, plural, shorten
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.files import SourceFile
from rsrepair_sql.tables.formats.csv_dialect import Dialect, long_fields, without_padding


class QuotingError(RepairError):
    """A quote is left open, or text follows a closing quote."""


def tidy(source: SourceFile, out: Path, dialect: Dialect) -> tuple[int, list[int]]:
    """Copy the rows under a plain header, with one kind of line end.

    Return how many there are, and the lines that were padded.
    """
    width, count, padded = len(dialect.first), -dialect.header, []
    with (
        source.content.open(encoding="utf-8", newline="") as file,
        out.open("w", encoding="utf-8", newline="") as copy,
        long_fields(),
    ):
        copy.write(dialect.delimiter.join(cell_names(width)) + "\n")
        for line, text, fields in _records(file, source.path, dialect):
            if width > 1 and fields < 2 and not text.strip():
                continue
            lacking = width - max(fields, 1)
            if lacking < 0 or (lacking and not dialect.pads):
                padding = f"{Setting('--pad-rows')} if it leaves out empty cells at its end, "
                raise RepairError(
                    f"{source.path}, line {line:,}: {plural(fields, 'field')} where line"
                    f" {dialect.skip + 1} has {width}, with {dialect.delimiter!r} as the"
                    f" separator: {shorten(text, 60)!r}. Mend the line, or pass"
                    f" {padding if lacking > 0 else ''}{Setting('--skip')} if the first lines are"
                    f" a title, or {Setting('--delimiter')}."
                )
            if lacking:
                padded.append(line)
            count += 1
            copy.write(text + dialect.delimiter * lacking + "\n" if count else "")
    return count, padded


def _records(file: IO[str], path: PurePath, dialect: Dialect) -> Iterator[tuple[int, str, int]]:
    """Each record's first line number, its text as it stands, and its number of fields."""
    taken: list[str] = []
    start = dialect.skip + 1

    def lines() -> Iterator[str]:
        """Feed the parser lines without padding, keep the raw ones in `taken`, and cap a row."""
        size = 0
        while line := file.readline(limits.LINE_BYTES):
            size = (size if taken else 0) + len(line.encode())
            if size >= limits.LINE_BYTES:
                raise too_long(path, start)
            taken.append(line)
            yield "" if line == "\x1a" else without_padding(line, dialect.delimiter)

    for _ in range(dialect.skip):
        file.readline(limits.LINE_BYTES)
    quoting: Any = csv.QUOTE_MINIMAL if dialect.quotes else csv.QUOTE_NONE
    try:
        for record in csv.reader(
            lines(), delimiter=dialect.delimiter, quoting=quoting, strict=True
        ):
            if taken != ["\x1a"]:
                yield start, "".join(taken).removesuffix("\n").removesuffix("\r"), len(record)
            start += len(taken)
            taken.clear()
    except csv.Error:
        raise QuotingError(
            f"{path}, line {start:,}: a quote is left open, or text follows a closing quote. Mend"
            ' the line; a quote inside a quoted cell is written "". Or pass'
            f" {Setting('--no-quotes')}."
        ) from None


def too_long(path: PurePath, line: int) -> RepairError:
    return RepairError(
        f"{path}, line {line:,}: the row is past the limit of {limits.LINE_BYTES:,} bytes."
        " Look for a quote left open, or convert the file to Parquet."
    )


def with_doubled_quotes(text: str, delimiter: str) -> str:
    """Rewrite the quoted cells of a file that escapes with backslashes, and nothing else."""
    ends = re.escape(delimiter) + r"\r\n"

    def rewrite(cell: re.Match[str]) -> str:
        return re.sub(r'\\(["\\])', lambda pair: '""' if pair[1] == '"' else "\\", cell[0])

    return re.sub(rf'(?s)(?<![^{ends}])"(?:[^"\\]|\\.)*+"(?![^{ends}])', rewrite, text)
