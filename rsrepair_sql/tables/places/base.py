"""The protocol of a place: somewhere that rows are read from, written to, or changed in."""

import itertools
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

from sqlglot import exp

from rsrepair_sql.engines.base import Engine
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.addresses import Address, Destinations
from rsrepair_sql.tables.formats.export import Exporter
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.table import Rows, Table

Shared = TypeVar("Shared")


@dataclass(frozen=True, kw_only=True)
class Footprint:
    """What a place occupies, so that no destination is allowed to replace it."""

    paths: Sequence[Path] = ()
    # Absolute paths and URLs that it occupies with all below them: a Delta table, an S3 object.
    locations: tuple[str, ...] = ()
    # Full names of tables: in lower case, or on a server exact and after the database's identity.
    # A destination lists its table alone, so that two can share a database.
    tables: frozenset[tuple[str, ...]] = frozenset()
    # The names, in lower case and as full as the engine tells, of the tables that a view or a query
    # reads.
    tables_read: frozenset[str] = frozenset()
    # Paths, globs and URLs that only the engine can resolve.
    patterns: tuple[str, ...] = ()

    def touches(self, location: str) -> bool:
        """Whether an absolute path or a URL is one of `locations`, holds one or lies in one."""
        return any(is_within(location, own) or is_within(own, location) for own in self.locations)


def is_within(location: str, folder: str) -> bool:
    return f"{location}/".startswith(f"{folder}/")


def backup_endings(role: str) -> Iterator[str]:
    """What to try after a name, in turn: _removed, _removed_2, and so on."""
    yield f"_{role}"
    yield from (f"_{role}_{number}" for number in itertools.count(2))


@dataclass(kw_only=True)
class Context:
    """What the places of one command share."""

    engine: Engine
    options: Options
    wanted: Destinations
    # The source as it was given.
    source_location: Any = None
    # Tables that are named alone, as by --output-table, are in the database of the first source.
    is_first_source: bool = True
    # Whether a table that is named alone has a database to go to.
    has_database: bool = False
    warnings: list[str] = field(default_factory=list)
    # Removes whatever is still staged when the command ends.
    cleanup: ExitStack = field(default_factory=ExitStack)
    _shared: dict[Hashable, Any] = field(default_factory=dict)

    def shared(self, key: Hashable, make: Callable[[], Shared]) -> Shared:
        """One object for all places that ask under this key, such as an attached database."""
        if key not in self._shared:
            self._shared[key] = make()
        found: Shared = self._shared[key]
        return found


class Deletion(NamedTuple):
    """What a repair in place takes from one table."""

    source: "Place"
    kept: Rows
    removed: Rows


class Place:
    """A source needs `read`. A destination needs the methods from `overlaps` to `publish`.

    A place does not guard itself. tables/guards.py asks it for the facts, and refuses.
    """

    engine_type: ClassVar[type[Engine]]

    def __init__(self, address: Address, context: Context) -> None:
        """Raise here whatever can be known without reading a row."""
        self.address, self.context = address, context
        self.engine: Any = context.engine
        self.footprint = Footprint()
        # Of the reading options that not every source takes, those that this one does.
        self.reading_options: Collection[str] = ()
        # For a destination that is written in a transaction: the database. All must have the same.
        self.database: Hashable | None = None
        # For a destination that saves what a change in place takes away: the source.
        self.backs_up: Place | None = None

    @classmethod
    def accepts(cls, address: Address, context: Context) -> bool:
        """Whether the address has this kind of place's form. It need not exist."""
        return False

    def __str__(self) -> str:
        return str(self.address)

    @property
    def exporter(self) -> Exporter:
        """One for all destinations on DuckDB, so that each warning comes once."""
        return self.context.shared(Exporter, lambda: Exporter(self.engine, self.context.warnings))

    # As a source

    # Whether `read` runs --query itself. If not, the engine runs it on the rows that were read.
    runs_queries = False

    def read(self, request: ReadRequest) -> Table:
        """Make the rows readable on the engine."""
        raise NotImplementedError

    def as_stored(self, rows: Rows) -> Rows:
        """The rows to write, with each cell spelt as it is here. See `Table.respelt`."""
        return rows

    def check_unchanged(self) -> None:
        """Raise if the rows have changed since `read`."""

    # As a destination

    # Whether a later run reads the rows in the order in which they were written here.
    keeps_order = True
    # Whether rows can be added to what is here, as to a table and not to a file.
    can_append = False

    def copies_from(self, source: "Place") -> bool:
        """Whether the source's cells come here without passing through the engine."""
        return False

    def overlaps(self, other: Footprint) -> bool:
        """Whether writing here could replace any of it."""
        raise NotImplementedError

    def feeds(self, other: Footprint) -> bool:
        """Whether the other is a view or a query that reads this place."""
        return False

    def exists(self) -> bool:
        raise NotImplementedError

    @property
    def keeps_text(self) -> bool:
        """Whether a new table gets no types for text, as the next night's bad rows may fit none."""
        return self.context.wanted.append and self.address.role == "removed"

    def holds_saved_rows(self) -> bool:
        """Whether an earlier run in place is known to have made what exists here."""
        return False

    @property
    def keeps_older(self) -> bool:
        """Whether what is here may be the only copy of saved rows, so that it must not be lost."""
        is_added_to = self.can_append and self.context.wanted.append
        return not is_added_to and self.exists() and bool(self.backs_up or self.holds_saved_rows())

    def copy_older(self) -> str | None:
        """Have what is here now kept under a free name, and return that name, if it has rows."""
        raise NotImplementedError

    def prepare(self, table: Table) -> None:
        """Refuse if this place cannot take the table's rows. It is called before any work."""

    def rehearse(self, table: Table) -> None:
        """Find out whether writing is allowed, and leave no trace. It follows the guards."""

    def stage(self, rows: Rows) -> int:
        """Write the rows where no reader sees them yet, and return how many there are."""
        raise NotImplementedError

    def commit(self) -> None:
        """End the transaction, if there is one. All places commit before any is published."""

    def publish(self) -> None:
        """Give the staged rows their name."""

    def withdraw(self) -> bool:
        """Take back the published backup of a change that was then refused. Tell if that worked."""
        return False

    # In place

    # Whether --in-place works on this source although it is in no database.
    has_versions = False

    def is_safe_backup(self, place: "Place") -> bool:
        """Whether what goes to this destination is sure to be saved if the source changes."""
        return place.database is not None

    def backup_address(self, role: str) -> Address:
        """A place beside this source for what a change in place must save first.

        It is a free one, or with --append the first.
        """
        raise self.not_stored()

    def not_stored(self) -> RepairError:
        """The error for --in-place on a view or a query."""
        return RepairError(
            f"{Setting('--in-place')} needs a stored table, not a view or a query. Use"
            f" {Setting('--output-table')}."
        )

    def delete(self, kept: Rows, removed: Rows) -> None:
        """Delete from this source, in the backup's transaction."""
        raise NotImplementedError

    def join_others(self, sources: Sequence["Place"]) -> None:
        """Get ready to be read, and perhaps changed in place, as one of these. None is read yet."""

    def check_others(self, sources: Sequence["Place"]) -> None:
        """Refuse a change in place unless these, which have been read, can all change or none."""
        raise RepairError(
            f"{Setting('--in-place')} on several tables needs them in one DuckDB or PostgreSQL"
            f" database, where all change or none. Use {Setting('-o', 'FOLDER/')}."
        )

    def delete_together(self, deletions: Sequence[Deletion]) -> None:
        """Delete from this source and from any others of its database, in one transaction."""
        for source, kept, removed in deletions:
            source.delete(kept, removed)

    def computed_columns(self) -> set[int]:
        """The columns that follow from others, and so cannot be edited in place."""
        return set()

    def update(self, mended: Rows) -> exp.Table | None:
        """Make the edits, in the transaction that the backup will join.

        If that moves rows that have an order, return a table with each `row_id` and its `position`
        now.
        """
        raise NotImplementedError

    def publish_change(self, table: Table) -> str:
        """End a change in place, now that its backup is safe, and return what to call it."""
        return f"table {table.name}"
