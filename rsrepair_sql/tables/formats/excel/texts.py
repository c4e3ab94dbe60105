"""The text of a cell: what rules compare, and what other formats get."""

import datetime as dt
import math
from collections.abc import Sequence

from rsrepair_sql.tables.formats.excel.cells import (
    EPOCH_1900,
    EXACT_DIGITS,
    FALSE_LEAP_DAY,
    Cell,
)
from rsrepair_sql.tables.formats.excel.number_formats import NumberFormat

_MICROSECONDS_A_DAY = 86_400_000_000
# A date saved with 15 digits is off by up to this many microseconds.
_DATE_NOISE = 5


def column_texts(cells: Sequence[Cell], *, epoch: dt.datetime) -> list[str | None]:
    """Equal numbers get one spelling, so that padding alone never makes a conflict."""
    texts = [text_of(cell, epoch=epoch) for cell in cells]
    spellings: dict[tuple[float, bool], str | None] = {}
    for cell, text in zip(cells, texts, strict=True):
        if (cell.number_format.pads or cell.number_format.elapsed_unit) and (key := _amount(cell)):
            spellings.setdefault(key, text)
    if not spellings:
        return texts
    keys = map(_amount, cells)
    return [spellings.get(k, text) if k else text for k, text in zip(keys, texts, strict=True)]


def _amount(cell: Cell) -> tuple[float, bool] | None:
    """The cell's number and whether it is a duration. None for a date, a time or no number."""
    if cell.number is None or cell.number_format.is_date_or_time:
        return None
    return cell.number, cell.number_format.elapsed_unit is not None


def text_of(cell: Cell, *, epoch: dt.datetime) -> str | None:
    """The cell as the text that rules see: ISO dates, `true`, 3 for 3.0. None if it is empty."""
    value = cell.value
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    if shown := _shown(value, cell.number_format, epoch):
        return shown
    return str(int(value) if value % 1 == 0 and abs(value) < 10**EXACT_DIGITS else value)


def _shown(number: float, number_format: NumberFormat, epoch: dt.datetime) -> str | None:
    """The number as its format's duration, date, time or padded digits. None if it is none."""
    try:
        if number_format.elapsed_unit:
            return _duration(number, number_format)
        if number_format.is_date_or_time:
            return _date_or_time(number, epoch)
    except OverflowError:  # no calendar reaches that far, so it stays a number
        return None
    return number_format.padded(number) if number_format.pads else None


def _span(days: float) -> dt.timedelta:
    """Whole milliseconds, unless the number is finer by more than its own noise."""
    exact = dt.timedelta(days=days) // dt.timedelta(microseconds=1)
    rounded = round(exact, -3)
    noise = max(_DATE_NOISE, math.ulp(days) * _MICROSECONDS_A_DAY)
    return dt.timedelta(microseconds=rounded if abs(exact - rounded) <= noise else exact)


def _date_or_time(days: float, epoch: dt.datetime) -> str | None:
    """ISO text for Excel's count of days. None if it is negative or the false 29 February 1900."""
    span = _span(days)
    if days < 0 or (epoch == EPOCH_1900 and span.days == FALSE_LEAP_DAY):
        return None
    if span.days == 0:
        return _trimmed(str((epoch + span).time()))
    if epoch == EPOCH_1900 and span.days < FALSE_LEAP_DAY:
        span += dt.timedelta(days=1)
    return _trimmed(str(epoch + span)).removesuffix(" 00:00:00")


def _trimmed(time: str) -> str:
    """As DuckDB spells a fraction of a second, so that the column can get its type back."""
    return time.rstrip("0") if "." in time else time


def _duration(days: float, number_format: NumberFormat) -> str:
    """As the format shows it, and with any smaller units that it hides."""
    span, unit, symbols = _span(abs(days)), number_format.elapsed_unit, number_format.symbols
    seconds = span // dt.timedelta(seconds=1)
    parts = {
        "h": [seconds // 3600, seconds // 60 % 60, seconds % 60],
        "m": [seconds // 60, seconds % 60],
    }.get(unit or "", [seconds])
    while len(parts) > symbols.count(":") + 1 and not parts[-1] and not span.microseconds:
        parts.pop()
    first = str(parts[0]).zfill(symbols.index("]") - symbols.index("[") - 1)
    fraction = f".{span.microseconds:06}".rstrip("0") if span.microseconds else ""
    return "-" * (days < 0) + ":".join([first, *(f"{part:02}" for part in parts[1:])]) + fraction
