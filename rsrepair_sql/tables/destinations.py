"""Where results go. Every destination is checked before any work starts."""

import os
import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rsrepair_sql.errors import RepairError, require
from rsrepair_sql.options import PathLike, WriteOptions
from rsrepair_sql.tables.files import COMPRESSIONS, plain_suffix
from rsrepair_sql.tables.formats.base import Format
from rsrepair_sql.tables.formats.registry import DATABASE, FALLBACK, FORMATS, format_named_by

STDOUT, STDOUT_NAME = "-", "standard output"
SAME_DESTINATION = "Two outputs have the same destination. Give each its own."


@dataclass(frozen=True)
class Destination:
    """A file, a table of the source's database, or with both a table in another DuckDB file."""

    path: str | None = None
    table: str | None = None

    @property
    def format(self) -> Format:
        if self.path is None:
            return DATABASE
        if self.path == STDOUT:
            return FALLBACK
        path = Path(self.path)
        named, compressed = format_named_by(path), path.suffix.lower() in COMPRESSIONS
        if not named or plain_suffix(path) not in named.suffixes or compressed > named.compressible:
            endings = ", ".join(one.suffixes[0] for one in FORMATS)
            raise RepairError(
                f"Cannot tell what format {path} should have. End its name in one of {endings}."
            )
        return named

    def __str__(self) -> str:
        place = STDOUT_NAME if self.path == STDOUT else self.path
        return " in ".join(filter(None, [self.table and f"table {self.table}", place]))


@dataclass(frozen=True)
class Destinations:
    kept: tuple[Destination, ...] = ()
    removed: tuple[Destination, ...] = ()
    decisions: tuple[Destination, ...] = ()
    changes: tuple[Destination, ...] = ()
    proposals: tuple[Destination, ...] = ()
    in_place: bool = False
    # The role of the rows that working in place saves.
    backup_role: str = "removed"
    overwrite: bool = False
    page: PathLike | None = None

    @classmethod
    def of(cls, options: WriteOptions) -> "Destinations":
        kept = _places(options.output, options.output_table, None)
        database = next((place.path for place in kept if place.format is DATABASE), None)
        removed = _places(options.removed, options.removed_table, database)
        in_place = options.in_place
        if in_place and kept:
            raise RepairError(
                "--in-place leaves the rows where they are. Drop -o and --output-table."
            )
        return cls(
            kept=kept,
            removed=removed,
            decisions=_places(options.decisions, None, None),
            changes=_places(options.changes, options.changes_table, database),
            proposals=_places(options.proposals, None, None),
            backup_role=options.backup_role,
            in_place=in_place,
            overwrite=options.overwrite,
            page=options.html,
        )

    @property
    def all(self) -> tuple[Destination, ...]:
        return tuple(place for _, place in self.with_roles())

    def with_roles(self) -> list[tuple[str, Destination]]:
        """Kept rows come last: if a rename fails, none stand without their counterpart."""
        roles = {
            "decisions": self.decisions,
            "proposals": self.proposals,
            "changes": self.changes,
            "removed": self.removed,
            "kept": self.kept,
        }
        return [(role, place) for role, places in roles.items() for place in places]

    @property
    def write_source_database(self) -> bool:
        return self.in_place or any(place.path is None for place in self.all)

    def check_page(self, sources: Sequence[Path]) -> None:
        if self.page is None:
            return
        check_file(self.page, self.overwrite, sources)
        others = [Path(place.path).resolve() for place in self.all if place.path]
        if self.page == STDOUT or Path(self.page).resolve() in others:
            raise RepairError("--html needs a file of its own. Give a name such as report.html.")

    def check_files(self, sources: Sequence[Path]) -> None:
        """All that can be known without opening a database."""
        named = [(p.path and Path(p.path).resolve(), p.table and p.table.lower()) for p in self.all]
        if len(set(named)) < len(named):
            raise RepairError(SAME_DESTINATION)
        databases = {p.path and Path(p.path).resolve() for p in self.all if p.format is DATABASE}
        if len(databases | ({None} if self.in_place else set())) > 1:
            raise RepairError(
                "One transaction writes one database. Send both tables to the same one."
            )
        for place in self.all:
            if place.path not in (None, STDOUT):
                if place.format.writer_needs:
                    require(*place.format.writer_needs, f"Writing {place.format.name.title()}")
                adds_table = place.format is DATABASE and place.table is not None
                check_file(place.path or "", self.overwrite or adds_table, sources)


def _places(
    file: PathLike | None, table: str | None, database: str | None
) -> tuple[Destination, ...]:
    path = None if file is None else os.path.expanduser(os.fspath(file))  # noqa: PTH111
    if "" in (path, table):
        raise RepairError("A destination's name is empty. Give a file or table name.")
    if path is not None and Destination(path).format is DATABASE:
        return (Destination(path, table),)
    places = [Destination(path)] if path else []
    return (*places, Destination(database, table)) if table else tuple(places)


def check_file(name: PathLike, overwrite: bool, sources: Sequence[Path]) -> None:
    if re.match(r"\w+://", os.fspath(name)):
        raise RepairError(f"{name} is a URL. Write a local file, or use --engine spark.")
    try:
        path = Path(name).expanduser().resolve()
        exists = path.exists()
    except (OSError, ValueError, RuntimeError) as error:
        raise RepairError(f"Cannot write {name}: {error}. Choose another name.") from None
    if exists and any(source.exists() and path.samefile(source) for source in sources):
        raise RepairError(
            f"{name} is the source, which is never overwritten. Choose another name; in a database,"
            " use --output-table or --in-place."
        )
    if exists and not path.is_file():
        raise RepairError(f"{name} is a folder or a device. Give the name of a file.")
    if exists and not overwrite:
        raise RepairError(f"{name} already exists. Pass --overwrite, or choose another name.")
    if not path.parent.is_dir():
        raise RepairError(f"The folder {path.parent} does not exist. Create it, or choose another.")
    if exists and not os.access(path, os.W_OK):
        raise RepairError(f"{name} is read-only. Choose another name.")
    try:
        # Permission bits do not tell the whole story, so try it.
        with tempfile.TemporaryFile(dir=path.parent):
            pass
    except OSError as error:
        raise RepairError(
            f"Cannot write in {path.parent}: {error.strerror}. Choose another folder."
        ) from None
