"""Finding tables by name beside one another: in a folder, in a database, or in a dict of frames."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import duckdb

from rsrepair_sql.errors import RepairError, suggest
from rsrepair_sql.rules.references import file_stem, find_name
from rsrepair_sql.tables.addresses import Address, is_url, names_database
from rsrepair_sql.tables.places.local_files.finding import is_named_data_file, is_path


class TableSet:
    """The tables around a source. By itself, this one has none."""

    # Whether the source stands for all of them, and not for one.
    is_source = False

    def names(self) -> list[str] | None:
        """The names of the tables, unless only an engine can tell."""
        return []

    def find(self, name: str) -> Address | None:
        """Where the table of this name is. A database is trusted to have it."""
        return None

    def address_of(self, name: str) -> Address:
        """Find where a named table is, or raise an error that suggests other names."""
        if (address := self.find(name)) is None:
            hint = suggest(name, self.names() or [], "tables")
            raise RepairError(f"The source has no table {name!r}. {hint}")
        return address


class _Frames(TableSet):
    is_source = True

    def __init__(self, frames: Mapping[str, Any]) -> None:
        self._frames = {str(name): frame for name, frame in frames.items()}

    def names(self) -> list[str]:
        return list(self._frames)

    def find(self, name: str) -> Address | None:
        """Give the address of the data frame with this name, or None."""
        own = find_name(name, self.names())
        return None if own is None else Address(self._frames[own])


class _FilesOfFolder(TableSet):
    """Each data file or folder in it is the table of its name."""

    def __init__(self, path: Path, *, is_source: bool) -> None:
        self._path, self.is_source = path, is_source

    def _entries(self) -> dict[str, list[Path]]:
        """Group the folder's visible data files and subfolders by name without suffix."""
        entries: dict[str, list[Path]] = {}
        for path in sorted(self._path.iterdir()) if os.access(self._path, os.R_OK) else ():
            if not path.name.startswith((".", "~$")) and (
                is_named_data_file(path) or path.is_dir()
            ):
                entries.setdefault(file_stem(path.name), []).append(path)
        return entries

    def names(self) -> list[str]:
        """List the tables that the folder's data files and subfolders stand for."""
        return list(self._entries())

    def find(self, name: str) -> Address | None:
        """Find the file or subfolder for a table, or None; refuse a name that fits two."""
        entries = self._entries()
        if (own := find_name(name, list(entries))) is None:
            return None
        first, *others = entries[own]
        if others:
            raise RepairError(f"Both {first} and {others[0]} could be {name}. Move one of them.")
        return Address(str(first))


class _Database(TableSet):
    """A DuckDB file or a server, or with no location the caller's connection."""

    def __init__(self, location: str | None, *, is_source: bool) -> None:
        self._location, self.is_source = location, is_source

    def names(self) -> None:
        return None

    def find(self, name: str) -> Address:
        """Make the address for a named table without checking that it exists."""
        return Address(self._location, name) if self._location else Address(name)


def tables_around(source: Any, connection: Any) -> TableSet:
    """The tables that a source holds, or else those beside it."""
    if isinstance(source, Mapping):
        return _Frames(source)
    location = os.fspath(source) if isinstance(source, os.PathLike) else source
    if names_database(location):
        return _Database(location, is_source=True)
    if isinstance(location, str) and not is_url(location) and location != "-" and is_path(location):
        path = Path(location).expanduser()
        if path.is_dir():
            return _FilesOfFolder(path, is_source=True)
        if path.is_file():
            return _FilesOfFolder(path.parent, is_source=False)
    if connection is not None or isinstance(source, duckdb.DuckDBPyRelation):
        return _Database(None, is_source=source is None)
    return TableSet()


def folder_beside(source: str | os.PathLike[str]) -> TableSet:
    """The tables beside a folder that is one table, as a partitioned one is."""
    return _FilesOfFolder(Path(source).expanduser().absolute().parent, is_source=False)
