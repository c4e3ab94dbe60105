"""What a file format has to provide."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, TypeAlias

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.options import ReadOptions
from rsrepair_sql.tables.files import SourceFile
from rsrepair_sql.tables.formats.export import Exporter
from rsrepair_sql.tables.table import Rows, Table

# The value of each `column=value` folder, for each file.
Partitions: TypeAlias = dict[str, list[str | None]]


@dataclass(frozen=True, kw_only=True)
class Reading:
    """Files of one format, to be read as one table."""

    engine: DuckEngine
    files: Sequence[SourceFile]
    partitions: Partitions
    options: ReadOptions
    # What the rules name, which helps to find a header or a sheet.
    terms: Sequence[str]

    def partitions_beside(self, names: Sequence[str]) -> Partitions:
        """A column of the files outranks a folder of its name."""
        taken = {name.lower() for name in names}
        return {key: values for key, values in self.partitions.items() if key.lower() not in taken}


@dataclass(frozen=True, kw_only=True)
class Writing:
    """Rows to be written to `out`, a staged file that will get a name which ends in `suffix`."""

    exporter: Exporter
    rows: Rows
    out: Path
    suffix: str


def deferred(module: str, function: str) -> Callable[[Any], Any]:
    """A reader or writer that is loaded at its first call, so that other formats do not wait."""
    return lambda work: getattr(import_module(module), function)(work)


@dataclass(frozen=True, kw_only=True)
class Format:
    name: str
    # The suffixes of files that are read and written, and of those that are only read.
    suffixes: tuple[str, ...] = ()
    read_only_suffixes: tuple[str, ...] = ()
    # A pattern that every such file starts with, which outranks its name.
    signature: bytes | None = None
    # A pattern that gives the format away in a file whose name says nothing.
    looks: bytes | None = None
    # The reading options that it takes, of those that not every source does.
    options: tuple[str, ...] = ()
    # Whether a compression's suffix may follow its own.
    compressible: bool = False
    # A package that writing needs, and the extra that has it.
    writer_extra: tuple[str, str] | None = None
    read: Callable[[Reading], Table]
    # It returns the number of rows written.
    write: Callable[[Writing], int] | None = None
    # For a format that is only read: what an output in another format lacks.
    loss: str = ""
