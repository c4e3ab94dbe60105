"""What a table remembers of the Parquet files that it is read from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.formats.parquet.footer import Outline
from rsrepair_sql.tables.formats.parquet.schema import REQUIRED
from rsrepair_sql.tables.table import Origin


@dataclass(frozen=True, kw_only=True)
class Part:
    """One file of the table."""

    path: Path
    # What DuckDB is given: the file, or a copy whose footer it understands.
    readable: Path
    # Its size and time of change when it was first read.
    stamp: tuple[int, int]
    outline: Outline
    metadata: dict[bytes, bytes]


@dataclass(frozen=True, kw_only=True)
class RangeIndex:
    """The ids of a pandas frame, which a file holds as three numbers and not as a column."""

    column: str
    label: Any
    # The ids in each file.
    ranges: Sequence[range]


@dataclass(kw_only=True)
class Files(Origin):
    """The table's columns are the files' own, then the partitions, then the index."""

    suffix = ".parquet"
    parts: Sequence[Part]
    # Whether all files have one schema.
    uniform: bool
    partitions: dict[str, list[Any]] = field(default_factory=dict)
    index: RangeIndex | None = None
    # Reads a column's ordered categories, which only --prefer needs.
    read_order: Callable[[int], Sequence[str]] = lambda column: ()

    def category_order(self, column: int) -> Sequence[str]:
        return self.read_order(column)

    def copies_into(self, format_name: str) -> bool:
        return self.uniform and format_name == "parquet"

    def required_columns(self) -> set[int]:
        columns = self.parts[0].outline.columns if self.uniform else ()
        return {index for index, column in enumerate(columns) if column.repetition == REQUIRED}

    def check_unchanged(self) -> None:
        for part in self.parts:
            if not part.path.exists() or stamp_of(part.path) != part.stamp:
                raise RepairError(
                    f"{part.path} has changed since it was read. Run the repair again."
                )


def stamp_of(path: Path) -> tuple[int, int]:
    """The file's size and modification time, by which a later change is noticed."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns
