"""Finding the files that a source names, and telling their format."""

import contextlib
import glob
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import unquote

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.errors import RepairError, did_you_mean, listed, plural, shorten
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.addresses import is_url
from rsrepair_sql.tables.files import (
    DATABASE_SUFFIXES,
    SourceFile,
    head_of,
    plain_suffix,
    reading,
    unpacked,
)
from rsrepair_sql.tables.formats.base import Format, Partitions
from rsrepair_sql.tables.formats.registry import FALLBACK, FORMATS, format_named_by
from rsrepair_sql.tables.places.base import Context, Footprint
from rsrepair_sql.tables.places.unsupported import unsupported_url

_DELTA, DELTA_LOG = "a Delta Lake", "_delta_log"
_TABLE_FORMATS = {
    _DELTA: DELTA_LOG,
    "an Iceberg": "metadata/*.metadata.json",
    "a Hudi": ".hoodie",
    "a Paimon": "snapshot/snapshot-*",
}
_MARKER = re.compile(r"_(SUCCESS|(common_)?metadata|(started|committed)_\w+)|\..*\.crc|~\$.*")
_DATABASE_SIGNATURE = rb"(?s).{8}DUCK.{1,7}\x00"
_R_DATA = (
    "a data file of R, which is not supported. In R, write the table with arrow::write_parquet()"
)
_SAS_CATALOG = "a SAS catalog, which holds formats and no rows. Give the .sas7bdat file"
# Patterns that files start with.
_FOREIGN_MARKS = {
    b"PARE": "an encrypted Parquet file. Read it with its key, and pass the data frame",
    b"SQLite format": "a SQLite database, which is not supported. Export the table as CSV",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it, or pipe it in as -",
    rb"\*\*COMPRESSED\*\* \*\*COMPRESSED|LIB CONTROL [^,;\n]{0,30}SAS": (
        "a SAS CPORT file, which only SAS reads. Import it there with PROC CIMPORT, and give the"
        " .sas7bdat file"
    ),
    rb"\x00{12}\xc2\xea\x81\x63": _SAS_CATALOG,
    rb"(?s).{8}ENCRYPTEDSAV": "an encrypted SPSS file. Save it from SPSS without a password",
    rb"\x5b\xc6\xd3[\xf2\xf3]": "an SPSS file in EBCDIC. Save it anew from SPSS or PSPP",
    rb"RD[ABX][23]\r?\n[ABX]\r?\n|X\n\x00{3}[\x02\x03]|B\n[\x02\x03]\x00{3}": _R_DATA,
    rb"A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n": _R_DATA,
}
_FOREIGN_SUFFIXES = {".sas7bcat": _SAS_CATALOG, ".rds": _R_DATA, ".rda": _R_DATA, ".rdata": _R_DATA}


@dataclass(frozen=True)
class SourceFiles:
    files: list[SourceFile]
    # The folder below which they may be partitioned, unless the source names one file.
    root: PurePath | None
    # The files in that folder whose names are neither those of data nor hidden, below the root.
    left_out: Sequence[PurePath] = ()

    @property
    def warnings(self) -> list[str]:
        if not self.left_out:
            return []
        names = listed([shorten(name.as_posix()) for name in self.left_out], 5)
        return [
            f"{plural(len(self.left_out), 'file')} in {self.root} went unread, for a name that no"
            f" data format has: {names}. If any has rows, use a glob such as {self.root}/*."
        ]

    @property
    def paths(self) -> list[PurePath]:
        return [file.path for file in self.files]

    @property
    def footprint(self) -> Footprint:
        return Footprint(paths=[Path(path).resolve() for path in self.paths if str(path) != "-"])


def source_files(source: str, context: Context) -> SourceFiles:
    """The source's files, found and unpacked once: a pipe cannot be read a second time."""

    def find() -> SourceFiles:
        """List the source's files, and unpack any compressed ones into the scratch folder."""
        assert isinstance(context.engine, DuckEngine)
        with reading(source):
            paths, root, left_out = _find_files(source)
            files = [SourceFile(path, unpacked(path, context.engine.scratch)) for path in paths]
            return SourceFiles(files, root, left_out)

    return context.shared((SourceFiles, source), find)


def is_named_data_file(path: PurePath) -> bool:
    return format_named_by(path) is not None or plain_suffix(path) in DATABASE_SUFFIXES


def is_database(file: SourceFile) -> bool:
    """Whether the file's suffix or its first bytes are those of a database."""
    # Its name goes first, since closing a database file drops this process's own lock on it.
    if plain_suffix(file.path) in DATABASE_SUFFIXES:
        return True
    with reading(file.path):
        return bool(re.match(_DATABASE_SIGNATURE, head_of(file.content)))


def common_format(source: str, files: Sequence[SourceFile]) -> Format:
    with reading(source):
        formats = set() if any(map(is_database, files)) else set(map(_format_of, files))
    if len(formats) != 1:
        raise RepairError(
            f"{source} holds files of several formats, or databases. Narrow it with a glob."
        )
    return formats.pop()


def is_path(source: str) -> bool:
    """Whether a source is meant as files, and not as the name of a table."""
    named = (
        source == "-" or any(char in source for char in "/*") or is_named_data_file(Path(source))
    )
    return named or os.path.exists(source)  # noqa: PTH110


def table_name(path: PurePath) -> str:
    return path.name.split(".")[0] or "source"


def _find_files(source: str) -> tuple[list[Path], Path | None, list[PurePath]]:
    """The files that a source names, and the other two fields of `SourceFiles`."""
    path = Path(source).expanduser()
    if is_url(source) and not path.exists():
        raise unsupported_url(source)
    if path.is_dir():
        root, found = path, list(path.rglob("*"))
    elif path.exists() or source == "-":
        return [path], None, []
    elif glob.has_magic(source):
        root = next(folder for folder in path.parents if not glob.has_magic(str(folder)))
        found = list(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
    else:
        raise _no_such_file(source, path)
    names = sorted(file.relative_to(root) for file in found if file.is_file())
    data, left_out = sort_out(names, is_glob=root != path)
    if files := [root / name for name in data]:
        refuse_table_formats({folder for file in files for folder in file.resolve().parents})
        return files, root, left_out
    raise RepairError(f"{source} holds or matches no data files. Check the path.")


def sort_out(names: Sequence[PurePath], *, is_glob: bool) -> tuple[list[PurePath], list[PurePath]]:
    """Of the files below a root: those to read, and those to warn of.

    A glob takes any name, but for the markers and checksums that Hadoop leaves beside data.

    >>> names = map(PurePath, ["_SUCCESS", "000000_0", "a.csv", "part.0"])
    >>> [list(map(str, some)) for some in sort_out(list(names), is_glob=False)]
    [['000000_0', 'a.csv'], ['part.0']]
    """
    if is_glob:
        return [name for name in names if not _MARKER.fullmatch(name.name)], []
    shown = [name for name in names if not any(map(_is_hidden, name.parts))]
    return list(filter(_has_data_name, shown)), [one for one in shown if not _has_data_name(one)]


def _is_hidden(part: str) -> bool:
    return part.startswith((".", "_", "~$")) and "=" not in part


def _has_data_name(name: PurePath) -> bool:
    return not name.suffix or (is_named_data_file(name) and plain_suffix(name) != ".txt")


def _has_locally(folder: Any, pattern: str) -> bool:
    """Whether the glob matches anything in this folder on disk. False if it cannot be read."""
    with contextlib.suppress(OSError):
        return any(Path(folder).glob(pattern))
    return False


def refuse_table_formats(
    folders: Iterable[Any], has: Callable[[Any, str], bool] = _has_locally
) -> None:
    """Such a table's folder also has files that were overwritten or deleted. Only its log knows."""
    for folder in folders:
        for name, pattern in _TABLE_FORMATS.items():
            if has(folder, pattern):
                raise _table_format_error(folder, name)


def _table_format_error(folder: Any, name: str) -> RepairError:
    advice = (
        "Its format is not supported. Read it with its own library and pass the data frame, or"
        f" name it as a catalog table with {Setting('--engine', 'spark')}."
    )
    if name == _DELTA:
        advice = (
            "Give that folder itself as the source. On Spark, name it as a catalog table instead."
        )
    return RepairError(
        f"{folder} is {name} table, whose files include rows that are no longer live. {advice}"
    )


def _no_such_file(source: str, path: Path) -> RepairError:
    beside = sorted(os.listdir(path.parent))[:2000] if path.parent.is_dir() else []  # noqa: PTH208
    hint = did_you_mean(path.name, beside) or "Check the path."
    return RepairError(f"There is no file {source}. {hint}")


def partitions_of(files: list[PurePath], root: PurePath | None) -> Partitions:
    """Each key of folders such as year=2024, with its value for each file or else None."""
    folders = [_partition_of(file, root) for file in files]
    names = dict.fromkeys(name for folder in folders for name in folder)
    return {name: [folder.get(name) for folder in folders] for name in names}


def _partition_of(file: PurePath, root: PurePath | None) -> dict[str, str | None]:
    """The `column=value` folders between the root and the file."""
    folders = file.relative_to(root).parts[:-1] if root else ()
    pairs = (map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder[1:])
    return {k: None if v in ("__HIVE_DEFAULT_PARTITION__", "NULL") else v for k, v in pairs}


def _format_of(file: SourceFile) -> Format:
    """Go by the first bytes where they tell, and else by the name."""
    head = head_of(file.content)
    for known in FORMATS:
        if known.signature and re.match(known.signature, head):
            return known
    for mark, problem in _FOREIGN_MARKS.items():
        if re.match(mark, head):
            raise RepairError(f"{file.shown} is {problem}.")
    if suffix_problem := _FOREIGN_SUFFIXES.get(plain_suffix(file.path)):
        raise RepairError(f"{file.path} is named as {suffix_problem}.")
    named = format_named_by(file.path)
    if plain_suffix(file.path) == ".xls":  # many programs export text under this name
        named = None
    if named and named.signature:
        raise RepairError(
            f"{file.path} is not a valid {named.name} file. Check that it is whole, or rename it."
        )
    guessed = (known for known in FORMATS if known.looks and re.match(known.looks, head))
    return named or next(guessed, FALLBACK)
