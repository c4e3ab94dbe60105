"""Cells and sheets as a workbook holds them: a date is a count of days with a number format."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import NamedTuple, Protocol

from rsrepair_sql.tables.formats.excel import number_formats
from rsrepair_sql.tables.formats.excel.number_formats import GENERAL, NumberFormat
from rsrepair_sql.tables.table import Origin

EXACT_DIGITS = 15
DAY = dt.timedelta(days=1)
EPOCH_1900 = dt.datetime(1899, 12, 30)
EPOCH_1904 = dt.datetime(1904, 1, 1)
# Excel counts a 29 February 1900, so the days before it are off by one.
FALSE_LEAP_DAY = 60


class Cell(NamedTuple):
    value: str | bool | int | float | None = None
    number_format: NumberFormat = GENERAL
    is_error: bool = False

    @property
    def number(self) -> float | None:
        return None if isinstance(self.value, str | bool) else self.value


EMPTY = Cell()


class Merge(NamedTuple):
    rows: range
    columns: range

    @classmethod
    def between(cls, top_left: tuple[int, int], bottom_right: tuple[int, int]) -> "Merge":
        (top, left), (bottom, right) = top_left, bottom_right
        return cls(rows=range(top, bottom + 1), columns=range(left, right + 1))


@dataclass(kw_only=True)
class CellGrid:
    """A sheet as it was found: cells by row and column, from 0."""

    cells: dict[tuple[int, int], Cell] = field(default_factory=dict)
    merges: list[Merge] = field(default_factory=list)
    epoch: dt.datetime = EPOCH_1900
    warnings: list[str] = field(default_factory=list)


class Book(Protocol):
    # Whether each worksheet is visible, by its title and in order.
    sheets: dict[str, bool]

    def grid(self, title: str, *, max_rows: int | None = None) -> CellGrid: ...


@dataclass(kw_only=True)
class Sheet(Origin):
    """The table of a sheet, with one list of cells for each row."""

    has_sheet_types = True
    suffix = ".xlsx"

    title: str
    header: list[Cell] | None
    body: list[list[Cell]]
    epoch: dt.datetime = EPOCH_1900

    @property
    def rows(self) -> list[list[Cell]]:
        return [self.header, *self.body] if self.header else self.body

    def without(self, rows: Sequence[int]) -> "Sheet":
        skipped = set(rows)
        return replace(self, body=[row for n, row in enumerate(self.body) if n not in skipped])

    def after_query(self, columns: Mapping[int, int]) -> "QueriedSheet":
        return QueriedSheet(sheet=self, columns=columns)


@dataclass(kw_only=True)
class QueriedSheet(Origin):
    """The result of a query, in which `columns` hold texts from those columns of a sheet."""

    has_sheet_types = True
    suffix = ".xlsx"

    sheet: Sheet
    columns: Mapping[int, int]


def cell_of(value: object, *, epoch: dt.datetime = EPOCH_1900) -> Cell:
    """A cell with this value, or with its text where Excel would change it."""
    match value:
        case None | str() | bool():
            return Cell(value)
        case float() if math.isfinite(value):
            return Cell(value)
        case int() | Decimal() if len(Decimal(value).as_tuple().digits) <= EXACT_DIGITS:
            return Cell(value if isinstance(value, int) else float(value))
        case dt.datetime() | dt.time() if value.microsecond % 1000:
            pass
        case dt.date() | dt.time() | dt.timedelta():
            return time_cell(value, epoch=epoch)
    return Cell(str(value))


def time_cell(value: dt.date | dt.time | dt.timedelta, *, epoch: dt.datetime) -> Cell:
    """The value as Excel stores it: days since `epoch` with a format, or text if too early."""
    if isinstance(value, dt.timedelta):
        return Cell(value / DAY, number_formats.DURATION)
    if isinstance(value, dt.time):
        since_midnight = dt.datetime.combine(epoch, value, tzinfo=None) - epoch
        return Cell(since_midnight / DAY, number_formats.TIME)
    # Readers disagree about the days at the start of either calendar.
    if value.year <= 1900 or value.toordinal() <= epoch.toordinal():
        return Cell(str(value))
    if isinstance(value, dt.datetime):
        return Cell((value.replace(tzinfo=None) - epoch) / DAY, number_formats.TIMESTAMP)
    return Cell((value - epoch.date()).days, number_formats.DATE)
