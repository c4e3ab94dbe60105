"""What each engine provides for reading and writing. `opening.py` chooses the engine."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rsrepair_sql.engines.base import Engine
from rsrepair_sql.options import Progress
from rsrepair_sql.tables.destinations import Destinations
from rsrepair_sql.tables.table import Rows, Table


class Writer(ABC):
    """Checks its destinations when made and in `prepare`, before any work."""

    def __init__(self) -> None:
        # What went where, as a role and a description of the place.
        self.written: list[tuple[str, str]] = []
        self.warnings: list[str] = []

    @abstractmethod
    def prepare(self, table: Table) -> None:
        """Refuse destinations that cannot take rows of this table."""

    @abstractmethod
    def write(self, outputs: Mapping[str, Rows], progress: Progress) -> None:
        """Stage every output, count it, and only then give each its name.

        `outputs` go by role, such as "kept". The destinations of other roles stay untouched.
        """

    @abstractmethod
    def close(self) -> None:
        """Remove whatever is still staged."""


class Snapshot(ABC):
    """A command's outputs, held apart from the source and from any catalog."""

    # By role, as `Writer.write` takes them.
    outputs: Mapping[str, Rows]
    frames: Mapping[str, Any]
    # What reads the frames, where they do not tell it themselves.
    connection: Any = None

    @abstractmethod
    def write(self, wanted: Destinations) -> list[str]:
        """Write the rows, and return any warnings."""


class Source(ABC):
    """A source that has been found but not yet read, so that destinations are checked first."""

    engine: Engine
    # The path or the table's name, as given. Data in memory has none.
    name: str | None
    paths: Sequence[Path] = ()

    @abstractmethod
    def read(self, terms: Sequence[str]) -> Table:
        """`terms` are what the rules name, which helps to find a header."""

    @abstractmethod
    def open_writer(self, wanted: Destinations) -> Writer:
        """A writer that will never touch this source, unless it is asked to work in place."""

    @abstractmethod
    def snapshot(self, outputs: Mapping[str, Rows]) -> Snapshot:
        """Copy rows, so that they outlive the engine."""
