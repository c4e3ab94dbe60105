"""Shares as users write them."""

import contextlib
import re
from dataclasses import dataclass
from fractions import Fraction

from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.rules.syntax import checked_text, quote_value, split, unquote

_FORM = 'Write it as "COLUMN:VALUE>=SHARE", such as "sex:F>=40%".'
_GROUP_FORM = 'Write it as "COLUMN:VALUE", such as "state:NULL".'
_COLON = "(?<!:):(?!:)"
_NUMBER = re.compile(r"(\d{1,40}/\d{1,40}|(?:\d{1,40}\.?\d{0,40}|\.\d{1,40})(?:e-\d\d?)?)\s*(%?)")
_OPERATOR = re.compile("(.*?)(>=|<=|==?|\u2265|\u2264)([^<>=\u2265\u2264]*)", re.DOTALL)
_SPELLINGS = {"\u2265": ">=", "\u2264": "<=", "==": "="}


@dataclass(frozen=True)
class Group:
    """The rows with `values` in `columns`."""

    columns: tuple[str, ...]
    values: tuple[str | None, ...]

    def __str__(self) -> str:
        return f"{', '.join(self.columns)}:{', '.join(map(quote_value, self.values))}"

    def shortest_text(self) -> str:
        """Without quotes around the value, where it reads back the same."""
        bare = f"{self.columns[0]}:{self.values[0]}"
        with contextlib.suppress(RepairError):
            if parse_group(bare) == self:
                return bare
        return str(self)


@dataclass(frozen=True)
class Share:
    """The rows with `values` in `columns` make up at least, at most or exactly `fraction`."""

    columns: tuple[str, ...]
    values: tuple[str | None, ...]
    operator: str
    fraction: Fraction

    def __str__(self) -> str:
        group = Group(self.columns, self.values)
        return f"{group}{self.operator}{format_fraction(self.fraction)}"


def format_fraction(fraction: Fraction) -> str:
    """As a percentage where that is exact."""
    percent = fraction * 100
    return f"{float(percent):.10g}%" if 10_000 % percent.denominator == 0 else str(fraction)


def parse_fraction(given: object, kind: str) -> Fraction:
    """Parse 40%, 0.4 or 2/5 as an exact fraction from 0 to 1."""
    text = str(given).strip()
    match = _NUMBER.fullmatch(text)
    if not match or re.search(r"/0+$", match[1]) or not text.isascii():
        raise RepairError(f"The {kind} {shorten(text)!r} is no fraction. Write 40%, 0.4 or 2/5.")
    fraction = Fraction(match[1]) / (100 if match[2] else 1)
    if fraction > 1:
        percent = not match[2] and fraction <= 100 and "/" not in text
        advice = f"Write {text}% for a percentage." if percent else "Give 0 to 100%."
        raise RepairError(f"The {kind} {text} is above 100%. {advice}")
    return fraction


def parse_columns(text: str) -> tuple[str, ...]:
    """Split a list of columns at its commas, refusing an empty entry."""
    columns = tuple(split(checked_text(text, "list of columns"), ","))
    if "" in columns:
        raise RepairError(f'{shorten(text)!r} lacks a column. Write "sex" or "race, sex".')
    return columns


def parse_share(text: str) -> Share:
    """Parse a rule such as "sex:F>=40%" into its group, operator and fraction."""
    text = checked_text(text, "share")
    head, *rest = split(text, _COLON, most=1)
    match = _OPERATOR.fullmatch(rest[0]) if rest and head else None
    if not match:
        raise RepairError(f"The share {shorten(text)!r} cannot be read. {_FORM}")
    group = _group(head, match[1], what=f"The share {shorten(text)!r}", form=_FORM)
    return Share(
        columns=group.columns,
        values=group.values,
        operator=_SPELLINGS.get(match[2], match[2]),
        fraction=parse_fraction(match[3], "share"),
    )


def parse_group(text: str) -> Group:
    """Parse a group such as "sex:F" into its columns and values."""
    text = checked_text(text, "group")
    head, *rest = split(text, _COLON, most=1)
    if not (rest and head):
        raise RepairError(f"The group {shorten(text)!r} cannot be read. {_GROUP_FORM}")
    return _group(head, rest[0], what=f"The group {shorten(text)!r}", form=_GROUP_FORM)


def _group(head: str, tail: str, *, what: str, form: str) -> Group:
    """Make a group from the texts of its columns and values, which must pair up."""
    columns = parse_columns(head)
    values = split(tail, ",") if len(columns) > 1 else [tail.strip()]
    if len(values) != len(columns) or "" in values:
        raise RepairError(f"{what} needs one value for each column (NULL for missing). {form}")
    return Group(columns, tuple(map(parse_value, values)))


def parse_value(text: str) -> str | None:
    """Unquote a group's value; a bare NULL gives None."""
    quoted = unquote(text, "'")
    if quoted is not None:
        return quoted
    return None if text == "NULL" else text
