"""What the steps need from a SQL engine."""

import re
import secrets
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.typing import NDArray
from sqlglot import exp

from rsrepair_sql.arrays import Bools
from rsrepair_sql.engines.templates import Relation, as_text, named, select
from rsrepair_sql.errors import printable

_ONE_TEXT = re.compile(r"(?i)U?(TINY|SMALL|BIG)?INT(EGER)?|BOOLEAN|DECIMAL\(.*\)|DATE|TIMESTAMP\w*")


@dataclass(frozen=True)
class Verdicts:
    """Whether each row of `source` stays, and the same as an array where rows have an order."""

    source: Relation
    mask: Bools | None
    # The verdict from a row's `row_id`, unless `source` has it as a column.
    is_kept: exp.Expr | None = None

    @property
    def marked(self) -> Relation:
        """All rows with the column `is_kept`."""
        if self.is_kept is None:
            return self.source
        return select(self.source, exp.Star(), *named({"is_kept": self.is_kept}))

    def rows(self, kept: bool) -> exp.Select:
        """Build the query for the kept rows, or for the removed ones."""
        verdict = exp.column("is_kept")
        return select(self.marked, exp.Star()).where(
            verdict if kept else verdict.not_(), copy=False
        )


class Engine(ABC):
    dialect: ClassVar[str]
    class_limit: ClassVar[int]
    ordered: ClassVar[bool]

    def __init__(self, show_sql: bool) -> None:
        self._show_sql = show_sql
        self.prefix = f"rsrepair_{secrets.token_hex(4)}"
        self._names = 0
        self._stored: dict[exp.Query, exp.Table] = {}
        self._checksums: dict[exp.Query, tuple[Any, ...]] = {}

    def render(self, query: exp.Expr) -> str:
        """Write a query as SQL text in this engine's dialect."""
        return query.sql(self.dialect, pretty=self._show_sql)

    def announce(self, statement: str) -> None:
        """Print a statement to standard error if --show-sql is on."""
        if self._show_sql:
            lines = map(printable, statement.split("\n"))
            print("\n".join(lines) + ";\n", file=sys.stderr, flush=True)

    def new_name(self, purpose: str) -> str:
        """Make a unique name for a temporary object of this job."""
        self._names += 1
        return f"{self.prefix}_{self._names}_{purpose}"

    def count(self, relation: Relation) -> int:
        """Count the rows of a relation."""
        return int(self.fetch(select(relation, exp.Count(this=exp.Star())))[0][0])

    def store_once(self, purpose: str, query: exp.Query) -> exp.Table:
        """As `store`, but a query that was stored this way before is not run again."""
        if query not in self._stored:
            self._stored[query] = self.store(purpose, query)
        return self._stored[query]

    def checksums(
        self, rows: Relation, cells: Sequence[exp.Expr], types: Sequence[str] = ()
    ) -> list[int]:
        """The number of rows, then for each cell a sum of hashes of its text and its `row_id`.

        With `types`, a cell whose value has just one text is hashed as it is, which is faster.
        """
        pairs = zip(cells, types or [""] * len(cells), strict=True)
        hashed = [cell if _ONE_TEXT.fullmatch(kind) else as_text(cell) for cell, kind in pairs]
        sums = [exp.Sum(this=self.cell_hash(value)) for value in hashed]
        query = select(rows, exp.Count(this=exp.Star()), *sums)
        if query not in self._checksums:  # mended rows are set beside their input and their file
            (self._checksums[query],) = self.fetch(query)
        return [int(value or 0) for value in self._checksums[query]]

    @abstractmethod
    def cell_hash(self, text: exp.Expr) -> exp.Expr:
        """A hash of a value and its `row_id`, of a type whose sums do not overflow."""

    @abstractmethod
    def row_hash(self, values: Sequence[exp.Expr]) -> exp.Expr:
        """A hash of these values in their order, missing ones too."""

    @abstractmethod
    def fetch(self, query: exp.Query) -> list[tuple[Any, ...]]:
        """Run a query with a small result."""

    @abstractmethod
    def arrays(self, query: exp.Query) -> dict[str, NDArray[Any]]:
        """Run a query whose columns are numbers with none missing."""

    @abstractmethod
    def store(self, purpose: str, query: exp.Query) -> exp.Table:
        """Run a query once and hold its result until `close`."""

    @abstractmethod
    def upload(self, purpose: str, arrays: Any) -> exp.Table:
        """Make a dict of NumPy arrays, or an Arrow table, readable as a table until `close`."""

    @abstractmethod
    def expose(self, frame: Any, names: Sequence[str]) -> exp.Table:
        """Make a relation or DataFrame readable as a table with these columns until `close`."""

    @abstractmethod
    def check_expression(self, source: Relation, expression: exp.Expr, label: str) -> None:
        """Raise a RepairError if a user's expression cannot be computed on these rows."""

    @abstractmethod
    def draw(self, cells: Sequence[exp.Expr], types: Sequence[str], seed: int) -> exp.Expr:
        """A non-negative number for each row that looks random and is the same on every run."""

    @abstractmethod
    def draw_by(self, value: exp.Expr, seed: int) -> exp.Expr:
        """As `draw`, from nothing but the text of this value."""

    @abstractmethod
    def one_in(self, stride: int) -> exp.Expr:
        """A condition that holds for about one row in `stride`."""

    def with_row_ids(self, rows: Relation, draw: exp.Expr) -> Relation:
        """The rows with a `row_id` that tells any two apart, and is the same on every run."""
        return rows

    def or_missing(self, value: exp.Expr) -> exp.Expr:
        """The value, or a missing one where it cannot be computed, if the engine can tell."""
        return value

    def composer(self, rows: Relation, value: exp.Expr) -> Callable[[exp.Expr], exp.Expr] | None:
        """What composes this column's texts to NFC, if the engine has no function for that."""
        return None

    @abstractmethod
    def fix_verdicts(
        self, classified: exp.Query, source: Relation, cells: Sequence[exp.Expr], rows: int
    ) -> Verdicts:
        """Decide once which rows stay, so that every later step sees the same ones.

        `classified` gives each row a `bucket` and its stratum's `last_bucket`. A row stays if its
        bucket comes earlier, or if it is among the `still_needed` lowest draws of that last bucket.
        On DuckDB the query may leave out rows that are sure to stay.
        """

    def verdicts_of(self, mask: Bools, source: Relation) -> Verdicts:
        """The verdicts that an array gives by `row_id`. Only an `ordered` engine can do that."""
        raise NotImplementedError

    @abstractmethod
    def close(self) -> None:
        """Drop all that the engine made, and leave a caller's session as it was."""
