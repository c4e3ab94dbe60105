"""Where rows are or should go, as the user named it. places/ turns an address into a place."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import PathLike, WriteOptions
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.files import DATABASE_SUFFIXES

STDOUT, STDOUT_NAME = "-", "standard output"
SOURCE = "source"
DELTA_SUFFIX = ".delta"


@dataclass(frozen=True)
class Address:
    """A file, a table of the source's database, or with both a table in another database.

    >>> str(Address("clinic.duckdb", "clean", "kept"))
    'table clean in clinic.duckdb'
    """

    # A path or a URL. For a source it may also be a table's name, or data in memory.
    location: Any = None
    table: str | None = None
    # SOURCE, or which rows go here: "kept", "removed", "changes", "proposals" or "decisions".
    role: str = SOURCE
    # Whether the table's schema is made if there is none.
    makes_schema: bool = False

    @property
    def is_source(self) -> bool:
        return self.role == SOURCE

    @property
    def has_source_rows(self) -> bool:
        """Whether rows of the source go here, and not lines about them."""
        return self.role in ("kept", "removed")

    def __str__(self) -> str:
        place = STDOUT_NAME if self.location == STDOUT else self.location
        return " in ".join(filter(None, [self.table and f"table {self.table}", place]))


@dataclass(frozen=True)
class Destinations:
    """All that a command was asked to write."""

    # Kept rows come last: if a rename fails, none stand without their counterpart.
    addresses: tuple[Address, ...] = ()
    in_place: bool = False
    # The role of the rows that working in place saves.
    backup_role: str = "removed"
    # With both, tables get the rows added and files are replaced.
    overwrite: bool = False
    append: bool = False
    offers_append: bool = True
    # The files that get the report, by keyword: "html" or "junit".
    reports: Mapping[str, PathLike] = field(default_factory=dict)

    @classmethod
    def of(cls, options: WriteOptions) -> "Destinations":
        """Gather the outputs that the options name, and refuse kept rows beside --in-place."""
        kept = _addresses("kept", options.output, options.output_table)
        database = next((one.location for one in kept if names_database(one.location)), None)
        if options.in_place and kept:
            raise RepairError(
                f"{Setting('--in-place')} leaves the rows where they are. Drop {Setting('-o')}"
                f" and {Setting('--output-table')}."
            )
        addresses = (
            *_addresses("decisions", options.decisions),
            *_addresses("proposals", options.proposals),
            *_addresses("changes", options.changes, options.changes_table, database),
            *_addresses("removed", options.removed, options.removed_table, database),
            *kept,
        )
        reports = {"html": options.html, "junit": options.junit}
        return cls(
            addresses,
            backup_role=options.backup_role,
            in_place=options.in_place,
            overwrite=options.overwrite,
            append=options.append,
            offers_append=options.offers_append,
            reports={name: path for name, path in reports.items() if path is not None},
        )

    @property
    def write_source_database(self) -> bool:
        """Whether the run writes where the source is: in place, or to a table named alone."""
        return self.in_place or any(one.location is None for one in self.addresses)


def is_url(location: Any) -> bool:
    return isinstance(location, str) and bool(re.match(r"[\w+.:-]+://", location))


def names_postgres(location: Any) -> bool:
    """SQLAlchemy's form, postgresql+psycopg://, counts too."""
    return isinstance(location, str) and bool(re.match(r"(?i)postgres(ql)?(\+\w+)?://", location))


def names_s3(location: Any) -> bool:
    return isinstance(location, str) and bool(re.match("(?i)s3a?://", location))


def names_database(location: Any) -> bool:
    """Whether it is a PostgreSQL URL or ends like a DuckDB file. It need not exist."""
    is_file = isinstance(location, str) and Path(location).suffix.lower() in DATABASE_SUFFIXES
    return is_file or names_postgres(location)


def _addresses(
    role: str, file: PathLike | None, table: str | None = None, database: str | None = None
) -> list[Address]:
    """Where one role's rows go: to a file, to a table, or to both.

    The table is in the file if that is a database, else in `database`, and else in the source's.
    """
    path = None if file is None else os.path.expanduser(os.fspath(file))  # noqa: PTH111
    if "" in (path, table):
        raise RepairError("A destination's name is empty. Give a file or table name.")
    if names_database(path):
        return [Address(path, table, role)]
    found = [Address(path, None, role)] if path else []
    return [*found, Address(database, table, role)] if table else found
