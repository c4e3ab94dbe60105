"""Finding source files, telling their formats, and getting their text as UTF-8."""

import bz2
import codecs
import glob
import gzip
import lzma
import os
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

from rsrepair_sql.encoding import guess_code_page, marked_encoding, named_encoding
from rsrepair_sql.errors import RepairError, suggest

FORMATS = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt", ".psv"), "csv"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".jsonl", ".ndjson"), "jsonl"),
    **dict.fromkeys((".duckdb", ".ddb", ".db"), "duckdb"),
    **dict.fromkeys((".xlsx", ".xlsm"), "excel"),
    ".json": "json",
}
COMPRESSIONS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_COMPRESSION_MARKS = {rb"\x1f\x8b": ".gz", rb"BZh\d1AY": ".bz2", rb"\xfd7zXZ": ".xz"}
_FORMAT_MARKS = {
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"(?s).{8}DUCK.{1,7}\x00": "duckdb",
    b"PK\x03\x04": "excel",
}
_FOREIGN_MARKS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as a plain .xlsx",
    b"SQLite format": "a SQLite database. Export the table as CSV or Parquet",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it, or pipe it in as -",
}
_BLOCK = 1 << 20


def plain_suffix(path: Path) -> str:
    """The suffix in lower case, under any compression's."""
    compressed = path.suffix.lower() in COMPRESSIONS
    return (Path(path.stem) if compressed else path).suffix.lower()


def is_path(source: str) -> bool:
    """Whether a source is meant as files, and not as the name of a table."""
    named = (
        source == "-"
        or any(char in source for char in "/*")
        or plain_suffix(Path(source)) in FORMATS
    )
    return named or os.path.exists(source)  # noqa: PTH110


def table_name(path: Path) -> str:
    return path.name.split(".")[0] or "source"


@contextmanager
def reading(name: object) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or error
        raise RepairError(f"Cannot read {name}: {cause}. Check the file and try again.") from None


def find_files(source: str) -> tuple[list[Path], Path | None]:
    """The files that a source names, and the folder below which they may be partitioned."""
    path = Path(source).expanduser()
    if path.is_dir():
        found = [file for file in path.rglob("*") if _is_data(file.relative_to(path))]
        root = path
    elif path.exists() or source == "-":
        return [path], None
    elif glob.has_magic(source):
        found = list(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        root = next(folder for folder in path.parents if not glob.has_magic(str(folder)))
    else:
        raise _no_such_file(source, path)
    if files := sorted(file for file in found if file.is_file()):
        return files, root
    raise RepairError(f"{source} holds or matches no data files. Check the path.")


def _is_data(relative: Path) -> bool:
    hidden = any(part.startswith((".", "_", "~$")) and "=" not in part for part in relative.parts)
    return not hidden and (
        plain_suffix(relative) in FORMATS.keys() - {".txt"} or not relative.suffix
    )


def _no_such_file(source: str, path: Path) -> RepairError:
    if "://" in source:
        return RepairError(f"{source} is not a local file. Download it, or use --engine spark.")
    beside = sorted(os.listdir(path.parent))[:2000] if path.parent.is_dir() else []  # noqa: PTH208
    hint = suggest(path.name, beside, "files")
    return RepairError(
        f"There is no file {source}. {hint if hint[:3] == 'Did' else 'Check the path.'}"
    )


def partition_of(file: Path, root: Path | None) -> dict[str, str | None]:
    """The `column=value` folders between the root and the file."""
    folders = file.relative_to(root).parts[:-1] if root else ()
    pairs = (map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder[1:])
    return {k: None if v in ("__HIVE_DEFAULT_PARTITION__", "NULL") else v for k, v in pairs}


def _new_file(scratch: Path) -> Path:
    return Path(tempfile.mkdtemp(dir=scratch)) / "data"


def _copied(stream: IO[bytes], scratch: Path) -> Path:
    with (copy := _new_file(scratch)).open("wb") as out:
        shutil.copyfileobj(stream, out, _BLOCK)
    return copy


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def _is_named_database(path: Path) -> bool:
    # Such a file is never opened here: closing it would drop this process's own lock on it.
    return path.suffix.lower() in (".duckdb", ".ddb", ".db") and path.is_file()


def unpacked(path: Path, scratch: Path) -> Path:
    """A regular, uncompressed file with the content of a path, a pipe or stdin."""
    if _is_named_database(path):
        return path
    if str(path) == "-":
        path = _copied(sys.stdin.buffer, scratch)
    elif not path.is_file():
        with path.open("rb") as pipe:
            path = _copied(pipe, scratch)
    head = _head(path)
    for mark, suffix in _COMPRESSION_MARKS.items():
        if re.match(mark, head):
            with COMPRESSIONS[suffix](path, "rb") as stream:
                return _copied(stream, scratch)
    return path


def format_of(path: Path, content: Path) -> str:
    """Go by the first bytes where they tell, and else by the name."""
    if _is_named_database(path):
        return "duckdb"
    head = _head(content)
    for mark, kind in _FORMAT_MARKS.items():
        if re.match(mark, head):
            return kind
    for mark, problem in _FOREIGN_MARKS.items():
        if head.startswith(mark):
            raise RepairError(f"{path} is {problem}.")
    named = FORMATS.get(plain_suffix(path))
    if named in ("parquet", "duckdb", "excel"):
        raise RepairError(
            f"{path} is not a valid {named} file. Check that it is whole, or rename it."
        )
    looks_like_json = re.match(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', head)
    return "json" if named in ("json", "jsonl") or (looks_like_json and not named) else "csv"


def as_utf8(
    content: Path, name: str, encoding: str | None, scratch: Path
) -> tuple[Path, list[str]]:
    """The file in UTF-8 without a byte-order mark, and a warning if its encoding was guessed."""
    marked, warnings = marked_encoding(_head(content)), []
    chosen = named_encoding(encoding) if encoding else marked
    if chosen in (None, "utf-8") and marked == "utf-8-sig":
        chosen = marked
    if chosen is None:
        sample = _lines_beyond_utf8(content, name)
        if sample is None:
            return content, []
        chosen = guess_code_page(sample)
        warnings = [
            f"{name} is not UTF-8 and was read as {chosen}. If that is wrong, pass --encoding."
        ]
    copy = _new_file(scratch)
    try:
        with (
            content.open(encoding=chosen, newline="") as text,
            copy.open("w", encoding="utf-8", newline="") as out,
        ):
            out.write(text.read(1).removeprefix("\ufeff"))
            shutil.copyfileobj(text, out, _BLOCK)
    except UnicodeError:
        raise RepairError(
            f"{name} is not valid {chosen}. Name its encoding with --encoding."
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
            f"{name} is mostly UTF-8, but line {first:,} is not. Mend it, or pass --encoding."
        )
    return bytes(sample)
