"""An open source table, whatever it came from, and rows of it to write."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Bools, Ints
from rsrepair_sql.engines.templates import Relation, aliased, cell_names, columns, select
from rsrepair_sql.errors import RepairError
from rsrepair_sql.rules.columns import Column

REASON_COLUMN = "_rsrepair_reason"
# What people type where they have no value, in lower case.
PLACEHOLDERS = (
    *("-", "--", "?", ".", "#n/a", "n/a", "na", "nan"),
    *("empty", "missing", "none", "null", "unknown"),
)
# As DuckDB and Spark name them.
_DATE_TYPE = re.compile(r"(?i)DATE|TIMESTAMP[\w ]*")
_NUMBER_TYPE = re.compile(r"(?i)U?(TINY|SMALL|BIG|HUGE)?INT(EGER)?|DOUBLE|FLOAT|DECIMAL\(.*\)")
_ODD_TYPE = re.compile(r"(?i)struct|map|union|array|\[|blob|binary|variant|geometry|interval")
# Reports look at no more than these.
_MOST_PLAIN_COLUMNS = 100


class Origin:
    """What a table remembers of its source. A format adds what it needs to write rows back."""

    # The source has no types: every cell is text as someone typed it.
    all_text = False
    # The rows came as a data frame, the caller's or a file's, which is the one exact copy.
    is_frame = False
    # The suffix of a file that would hold these rows with all that the source says of them.
    suffix: str | None = None
    # The source has one type for 1 and 1.5, and one for dates with and without a time.
    has_sheet_types = False
    # DuckDB SQL that reads the same rows without our help, where there is such.
    scan: str | None = None
    # On a server: the schema and the name of the source, and the dialect of --query.
    name_on_server: tuple[str, ...] = ()
    dialect = "duckdb"
    # A warning about what any output will lack.
    left_out: str | None = None
    # Whether a row has the same position in a later run, and after edits to its cells.
    keeps_order = True
    # The columns that the source computes from others.
    generated: frozenset[int] = frozenset()
    # The column that the source declares as its key.
    primary_key: str | None = None

    def copies_into(self, format_name: str) -> bool:
        """Whether rows go to this format straight from the source, and not through DuckDB."""
        return False

    def required_columns(self) -> set[int]:
        """The columns in which the source's schema allows no missing value."""
        return set()

    @property
    def may_group_by_points(self) -> bool:
        """Whether it comes from where 1.200 can be a whole number."""
        return False

    def category_order(self, column: int) -> Sequence[str]:
        """The values from first to last, if the column holds ordered categories as text."""
        return ()

    def value_labels(self, column: int) -> Mapping[str, str]:
        """The label of each code that has one. A code is spelt as CAST(cell AS TEXT) spells it."""
        return {}

    def foreign_type(self, column: int) -> str | None:
        """The column's type on a server, if that compares its values otherwise than their texts."""
        return None

    def without(self, rows: Sequence[int]) -> "Origin":
        """The origin of the table that is left when these rows are skipped."""
        return self

    def after_query(self, columns: Mapping[int, int]) -> "Origin | None":
        """The origin of a query's result, given the source of each column that it passed on."""
        return None

    def check_unchanged(self) -> None:
        """Raise if a source that is read in place has changed since."""


@dataclass
class Table:
    """`rows` has the columns c0, c1, ... and `row_id`, the position from 0.

    On Spark `row_id` is NULL. A place fills in the fields while it reads, and no step changes one.
    """

    rows: Relation
    _: KW_ONLY
    names: list[str]
    types: list[str]
    name: str = "source"
    # None where counting would take a scan, as on Spark.
    row_count: int | None = None
    origin: Origin = field(default_factory=Origin)
    missing_texts: tuple[str, ...] = ()
    # Columns that are held as text, although all their cells may be numbers or dates.
    untyped: frozenset[int] = frozenset()
    # Columns that DuckDB reads with fewer digits than the file has, or not at all, and why.
    rounded: Mapping[int, str] = field(default_factory=dict)
    # Columns that were left on a server or in a lake, as no work needs them. Their cells are NULL.
    unread: frozenset[int] = frozenset()
    # Columns in which one spelling stands for all that the source takes as equal, as in citext.
    respelt: frozenset[int] = frozenset()
    # So many of the last columns are parents', joined to these rows for the rules alone.
    joined: int = 0
    # What to try when a column is not found.
    advice: str = ""
    warnings: list[str] = field(default_factory=list)

    def cells(self, alias: str | None = None) -> list[exp.Expr]:
        """A reference to each column, as queries call them: c0, c1, ..."""
        return columns(cell_names(len(self.names)), alias)

    @property
    def inexact(self) -> set[int]:
        """The columns whose cells in `rows` are not the source's, and so are never used."""
        return {*self.rounded, *self.unread}

    def plain_columns(self, among: Iterable[int], most: int = _MOST_PLAIN_COLUMNS) -> list[int]:
        """The first of these that hold single values, which DuckDB can read."""
        inexact = self.inexact
        plain = [i for i in among if i not in inexact and not _ODD_TYPE.search(self.types[i])]
        return plain[:most]

    def columns(self, cells: Sequence[exp.Expr] | None = None) -> list[Column]:
        """The columns as rules see them, or with `cells` as a query on another database does."""
        own = len(self.names) - self.joined
        return [
            self._column(index, cell, is_here=not cells, is_joined=index >= own)
            for index, cell in enumerate(cells or self.cells())
        ]

    def _column(self, index: int, cell: exp.Expr, *, is_here: bool, is_joined: bool) -> Column:
        """Describe a column to the rules: its SQL value, its kind and any order of categories."""
        name, kind = self.names[index], self.types[index]
        if kind != "VARCHAR":
            return Column(
                name,
                cell,
                is_text=False,
                is_number=bool(_NUMBER_TYPE.fullmatch(kind)),
                is_date=bool(_DATE_TYPE.fullmatch(kind)),
                decimals=_scale_of(kind) if is_here else None,
                is_joined=is_joined,
            )
        origin = self.origin if is_here and not is_joined else Origin()
        return Column(
            name,
            self._or_missing(cell),
            is_text=True,
            foreign_type=origin.foreign_type(index),
            categories=partial(origin.category_order, index),
            is_joined=is_joined,
        )

    def _or_missing(self, cell: exp.Expr) -> exp.Expr:
        """The cell, or NULL where it is one of `missing_texts`."""
        for text in self.missing_texts:
            cell = exp.Nullif(this=cell, expression=exp.Literal.string(text))
        return cell

    def may_have_forms(self, column: int) -> bool:
        """Whether two cells of the column may be equal and yet read differently."""
        if "VARCHAR" in self.types[column]:  # only a database has collations
            return not (self.origin.all_text or self.origin.suffix or self.origin.is_frame)
        return bool(re.search("(?i)DOUBLE|FLOAT|INTERVAL", self.types[column]))

    def free_name(self, wanted: str) -> str:
        """The name for an added column: this one, or with a number if the table has it."""
        return distinct_names([*self.names, wanted])[-1]

    def refuse_rounded(self, used: Iterable[int]) -> None:
        """Raise if any of these columns has values that the engine could not read exactly."""
        if indices := sorted(self.rounded.keys() & used):
            advice = (
                "It can only pass from Parquet to Parquet, unused by rules. Store it as text first."
            )
            if self.origin.is_frame:
                advice = (
                    "Cast it to text or drop it. If no rule uses it, frame[result.mask] gives the"
                    " rows that repair() keeps."
                )
            raise RepairError(
                f"The column {self.names[indices[0]]!r} {self.rounded[indices[0]]}. {advice}"
            )


@dataclass(frozen=True, kw_only=True)
class Copies:
    """In one column: the edited rows, in order, and for each a row that has its new cell."""

    rows: Ints
    donors: Ints
    # By row: the new cell's text, where no row has it. Its donor is then -1.
    texts: Mapping[int, str | None]

    def commonest_donors(self, values: Sequence[Hashable], forms: Sequence[Hashable]) -> list[int]:
        """Each donor, or a row with its value in the commonest form, such as 3 and not "3".

        `values` and `forms` go by row.
        """
        counts = Counter(zip(values, forms, strict=True))
        best = {value: form for (value, form), _ in reversed(counts.most_common())}
        rows = {value: row for row, value in enumerate(values) if forms[row] == best[value]}
        return [donor if donor < 0 else rows[values[donor]] for donor in self.donors.tolist()]


@dataclass(frozen=True)
class Rows:
    """Rows to write. `relation` has the table's cells in order, and the `added` columns."""

    table: Table
    relation: Relation
    _: KW_ONLY
    count: int
    # Which of the table's rows these are, where rows have an order.
    mask: Bools | None = None
    added: tuple[str, ...] = ()
    # The names that users gave to added columns. Any other is called what it is in `relation`.
    titles: Mapping[str, str] = field(default_factory=dict)
    # By column: the edits in `relation`, for a writer that copies from the source instead.
    copies: Mapping[int, Copies] = field(default_factory=dict)
    # People open these in a spreadsheet, which must not take a text for a formula.
    for_spreadsheet: bool = False
    # These are lines about rows of the source, whose position from 1 is their first cell.
    names_rows: bool = False

    @property
    def cells(self) -> list[str]:
        """The SQL names of the columns in `relation`: c0, c1 and so on, then the added ones."""
        return [*cell_names(len(self.table.names)), *self.added]

    @property
    def added_names(self) -> list[str]:
        return [self.table.free_name(self.titles.get(name, name)) for name in self.added]

    @property
    def names(self) -> list[str]:
        return [*self.table.names, *self.added_names]

    def edited_rows(self) -> Ints:
        """The `row_id` of each row with an edit, in order."""
        edited = [copies.rows for copies in self.copies.values()]
        return np.unique(np.concatenate(edited)) if edited else np.zeros(0, np.int64)

    def renumbered(self, positions: exp.Table) -> "Rows":
        """These lines, once each `row_id` of the source has moved to its `position`."""
        if not self.names_rows:
            return self
        lines = select(self.relation, exp.Star()).select("row_number() OVER () AS line")
        query = select(
            lines, exp.alias_(exp.column("position") + 1, "c0"), *columns(self.cells[1:])
        )
        query = query.join(aliased(positions, "p"), on="p.row_id = r.c0 - 1", join_type="left")
        query = query.order_by("line")
        return replace(self, relation=query)

    def check_written(self, place: object, written: int) -> None:
        """Raise unless `written` is the number of these rows."""
        if written != self.count:
            raise RepairError(
                f"{place} got {written:,} rows instead of {self.count:,}, so nothing was written."
                " If the source was changing, run again."
            )


def cell_columns(names: Sequence[str]) -> list[Column]:
    """The columns as rules see them, before their types are known."""
    cells = columns(cell_names(len(names)))
    return [Column(name, cell, is_text=False) for name, cell in zip(names, cells, strict=True)]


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


def _scale_of(kind: str) -> int | None:
    found = re.fullmatch(r"DECIMAL\(\d+, ?(\d+)\)", kind)
    return int(found[1]) if found else None
