"""An open source table, whatever it came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from sqlglot import exp

from rsrepair_sql.arrays import Bools
from rsrepair_sql.engines.templates import Relation, cell_names, columns
from rsrepair_sql.errors import RepairError
from rsrepair_sql.rules.binding import Column

REASON_COLUMN = "_rsrepair_reason"

# Writes the masked rows in the source's own format, with an extra column if one is given.
# It returns the number of rows written.
ExtraColumn: TypeAlias = tuple[str, list[str]] | None
Copier: TypeAlias = Callable[[Bools, Path, ExtraColumn], int]


@dataclass(frozen=True)
class Layout:
    """How delimited text is laid out."""

    delimiter: str = ","
    newline: str = "\n"
    header: bool = True


@dataclass
class Table:
    """`rows` has the columns c0, c1, ... and `row_id`, the position from 0 (NULL on Spark)."""

    rows: Relation
    names: list[str]
    types: list[str]
    name: str = "source"
    missing_texts: tuple[str, ...] = ()
    # Columns that are held as text, although all their cells may be numbers or dates.
    untyped: frozenset[int] = frozenset()
    # Columns that DuckDB reads with fewer digits than the file has.
    rounded: frozenset[int] = frozenset()
    layout: Layout | None = None
    copiers: dict[str, Copier] = field(default_factory=dict)
    # The catalog, schema and name of a table or view.
    origin: tuple[str, ...] = ()
    # The names, in lower case, of the tables that a view or query reads.
    reads: frozenset[str] = frozenset()
    # For a stored table: each `row_id` with its `base_id`, which DELETE goes by.
    base_ids: Relation | None = None
    # DuckDB SQL that reads the same rows without our help, where there is such.
    scan: str | None = None
    from_parquet: bool = False
    # Columns that a Parquet source declares never to be missing.
    required: frozenset[int] = frozenset()
    stamps: dict[Path, tuple[int, int]] = field(default_factory=dict)
    # What to try when a column is not found, and what an output will lack.
    advice: str = ""
    left_out: str = ""
    warnings: list[str] = field(default_factory=list)

    def cells(self, alias: str | None = None) -> list[exp.Expr]:
        return columns(cell_names(len(self.names)), alias)

    def columns(self, cells: Sequence[exp.Expr] | None = None) -> list[Column]:
        """The columns as rules see them."""
        described = zip(self.names, self.types, cells or self.cells(), strict=True)
        return [
            Column(name, self._or_missing(cell), True, index in self.untyped)
            if kind == "VARCHAR"
            else Column(name, cell, False)
            for index, (name, kind, cell) in enumerate(described)
        ]

    def _or_missing(self, cell: exp.Expr) -> exp.Expr:
        for text in self.missing_texts:
            cell = exp.Nullif(this=cell, expression=exp.Literal.string(text))
        return cell

    def parquet_cell(self, index: int, cell: str) -> str:
        """DuckDB declares a column required if it sees no missing value. TRY hides that from it."""
        return cell if index in self.required else f"TRY({cell})"

    def reason_column(self) -> str:
        return distinct_names([*self.names, REASON_COLUMN])[-1]

    def refuse_rounded(self, used: frozenset[int]) -> None:
        if names := [self.names[index] for index in sorted(self.rounded & used)]:
            raise RepairError(
                f"The column {names[0]!r} has more than 38 digits, which DuckDB would round. It can"
                " only pass from Parquet to Parquet, unused by rules. Store it as text first."
            )


def check_unchanged(stamps: dict[Path, tuple[int, int]]) -> None:
    for path, stamp in stamps.items():
        if not path.exists() or stamp_of(path) != stamp:
            raise RepairError(f"{path} has changed since it was read. Run the repair again.")


def stamp_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def distinct_names(names: Sequence[str]) -> list[str]:
    """Names that SQL tells apart: none is empty, and no two differ only in case."""
    given = {name.lower() for name in names}
    taken: set[str] = set()
    result = []
    for position, name in enumerate(names, start=1):
        unique, count = name or f"column{position}", 1
        while unique.lower() in taken or (unique != name and unique.lower() in given):
            count += 1
            unique = f"{name or f'column{position}'}_{count}"
        taken.add(unique.lower())
        result.append(unique)
    return result
