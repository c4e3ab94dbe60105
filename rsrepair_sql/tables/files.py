"""Getting at the content of a source file: unpacked, and for text in UTF-8."""

import bz2
import codecs
import gzip
import lzma
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, Any

from rsrepair_sql.encoding import LENIENT, guess_code_page, marked_encoding, named_encoding
from rsrepair_sql.errors import RepairError
from rsrepair_sql.spelling import Setting

DATABASE_SUFFIXES = (".duckdb", ".ddb", ".db")
COMPRESSIONS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_COMPRESSION_MARKS = {rb"\x1f\x8b": ".gz", rb"BZh\d1AY": ".bz2", rb"\xfd7zXZ": ".xz"}
_BLOCK = 1 << 20


@dataclass(frozen=True)
class SourceFile:
    """`path` is the name that the user knows, and `content` a plain file with its bytes."""

    path: PurePath
    content: Path

    @property
    def shown(self) -> str:
        """Its name at the start of a message."""
        return "Standard input" if str(self.path) == "-" else str(self.path)


def plain_suffix(path: PurePath) -> str:
    """The suffix in lower case, under any compression's."""
    compressed = path.suffix.lower() in COMPRESSIONS
    return (Path(path.stem) if compressed else path).suffix.lower()


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Turn a failure to read or decompress in this block into an error that names the file."""
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or error
        raise RepairError(f"Cannot read {name}: {cause}. Check the file and try again.") from None


def _new_file(scratch: Path) -> Path:
    """Make a new folder in `scratch`, and return a path in it that no file has yet."""
    return Path(tempfile.mkdtemp(dir=scratch)) / "data"


def _copied(stream: IO[bytes], scratch: Path) -> Path:
    """Write the rest of the stream to a new file in `scratch`, and return its path."""
    with (copy := _new_file(scratch)).open("wb") as out:
        shutil.copyfileobj(stream, out, _BLOCK)
    return copy


def head_of(path: Path) -> bytes:
    """The file's first 4,096 bytes."""
    with path.open("rb") as file:
        return file.read(4096)


def is_named_database(path: Path) -> bool:
    # Such a file is never opened here: closing it would drop this process's own lock on it.
    return path.suffix.lower() in DATABASE_SUFFIXES and path.is_file()


def unpacked(path: Path, scratch: Path) -> Path:
    """A regular, uncompressed file with the content of a path, a pipe or stdin."""
    if is_named_database(path):
        return path
    if str(path) == "-":
        if sys.stdin is None:
            raise RepairError("Standard input is closed. Pipe the table in, or give a file's name.")
        path = _copied(sys.stdin.buffer, scratch)
    elif not path.is_file():
        with path.open("rb") as pipe:
            path = _copied(pipe, scratch)
    head = head_of(path)
    for mark, suffix in _COMPRESSION_MARKS.items():
        if re.match(mark, head):
            with COMPRESSIONS[suffix](path, "rb") as stream:
                return _copied(stream, scratch)
    return path


def as_utf8(file: SourceFile, encoding: str | None, scratch: Path) -> tuple[Path, list[str]]:
    """The file in UTF-8 without a byte-order mark, and a warning if its encoding was guessed."""
    content, name = file.content, str(file.path)
    marked, warnings = marked_encoding(head_of(content)), []
    chosen = named_encoding(encoding) if encoding else marked
    if chosen in (None, "utf-8") and marked == "utf-8-sig":
        chosen = marked
    if chosen is None:
        sample = _lines_beyond_utf8(content, name)
        if sample is None:
            return content, []
        chosen = guess_code_page(sample)
        warnings = [
            (
                f"{name} is not UTF-8 and was read as {chosen}. If that is wrong, pass"
                f" {Setting('--encoding')}."
            )
        ]
    copy = _new_file(scratch)
    try:
        with (
            content.open(
                encoding=chosen, errors=LENIENT if chosen == "cp1252" else None, newline=""
            ) as text,
            copy.open("w", encoding="utf-8", newline="") as out,
        ):
            out.write(text.read(1).removeprefix("\ufeff"))
            shutil.copyfileobj(text, out, _BLOCK)
    except UnicodeError:
        raise RepairError(
            f"{name} is not valid {chosen}. Name its encoding with {Setting('--encoding')}."
        ) from None
    return copy, warnings


def _lines_beyond_utf8(content: Path, name: str) -> bytes | None:
    """None if the file is UTF-8; else a sample of its lines that are not ASCII."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    with content.open("rb") as file:
        try:
            while block := file.read(_BLOCK):
                decoder.decode(block)
            decoder.decode(b"", final=True)
            return None
        except UnicodeDecodeError:
            file.seek(0)
        sample = bytearray()
        while len(sample) < _BLOCK // 8 and (line := file.readline(_BLOCK)):
            sample += b"" if line.isascii() else line
    text = sample.decode(errors="replace")
    if len(re.findall("[^\0-\x7f\ufffd]", text)) > 2 * text.count("\ufffd"):
        with content.open(encoding="utf-8", errors="replace") as lines:
            first = next(number for number, text in enumerate(lines, start=1) if "\ufffd" in text)
        raise RepairError(
            f"{name} is mostly UTF-8, but line {first:,} is not. Mend it, or pass"
            f" {Setting('--encoding')}."
        )
    return bytes(sample)
