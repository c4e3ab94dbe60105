"""One text column's meaning: its typed value in SQL, or the reason why it has none."""

import re
from dataclasses import dataclass
from datetime import date

from sqlglot import exp

from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.rules.meanings.spellings import (
    DATES,
    ISO_DATE,
    PLAIN_NUMBER,
    SHORT_YEARS,
    WORD,
    Kind,
    Spelling,
)
from rsrepair_sql.spelling import Setting

# A cell with more decimals than this is a float that was printed in full.
_MOST_DECIMALS = 9


class UnreadableError(RepairError):
    """A column's cells do not settle what a rule needs them to be."""


@dataclass(frozen=True, kw_only=True)
class Meaning:
    """With no `spelling`, the column is empty, words, or a mixture, or else `rivals` fit it."""

    spelling: Spelling | None = None
    is_empty: bool = False
    # Spellings that fit every cell, and that read `example` differently or may misread it.
    rivals: tuple[Spelling, ...] = ()
    # A cell that fits no spelling of most others, if there is one.
    stray: str | None = None
    # A cell that looks like a number, a date or a time, if any does. It is a plain number only if
    # all such cells are.
    example: str | None = None
    # Of a mixture: a cell such as (5.00), whose minus is no hyphen.
    negative: str | None = None
    # Of a mixture: but for some words, it has values that other texts may spell too, as 10.50.
    hides_equal_values: bool = False
    # Of numbers: the most digits before and after the decimal mark.
    digits: int = 0
    decimals: int = 0
    is_float: bool = False
    # Some cell has a leading zero, as 02134 has.
    is_code: bool = False
    # Of dates.
    has_time: bool = False
    has_zone: bool = False

    @property
    def kind(self) -> Kind:
        """Give the kind of value that the cells spell; words if no spelling fits."""
        return self.spelling.kind if self.spelling else Kind.WORDS

    @property
    def description(self) -> str:
        """Such as "decimals with a decimal comma"."""
        name = self.kind.value
        if self.kind is Kind.NUMBER and self._number_type(1) != "DOUBLE":
            name = "decimals" if self.decimals else "whole numbers"
        elif self.has_time:
            name = "instants" if self.has_zone else "dates and times"
        return f"{name} {self.spelling.manner if self.spelling else ''}".strip()

    def value(self, text: exp.Expr, factors: int = 1) -> exp.Expr:
        """The typed value of a cell. It has room for a product of so many `factors`."""
        assert self.spelling
        to = "TIMESTAMPTZ" if self.has_zone else "TIMESTAMP" if self.has_time else "DATE"
        if self.kind is not Kind.DATE:
            to = "TIME" if self.kind is Kind.TIME else self._number_type(factors)
        return exp.cast(self.spelling.plain(text.copy()), to)

    def _number_type(self, factors: int) -> str:
        """The exact type with room for a product of so many such numbers, or else DOUBLE."""
        size = self.digits + self.decimals
        # Other factors may be smaller, so a plain product is exact even if it might not fit.
        if self.is_float or self.decimals > _MOST_DECIMALS or size * max(factors - 1, 1) > 30:
            return "DOUBLE"
        if size * factors > 18 or (factors > 1 and self.decimals):
            return f"DECIMAL(38, {self.decimals})"
        return f"DECIMAL(18, {self.decimals})" if self.decimals else "BIGINT"

    @property
    def has_other_dates(self) -> bool:
        """Whether it has dates whose text is not that of an ISO date."""
        return _date_spelling(self.example or "") not in (None, ISO_DATE)

    @property
    def has_short_years(self) -> bool:
        """Tell whether the example or the stray cell is a date with a two-digit year."""
        cells = (self.example or "", self.stray or "")
        return any(_date_spelling(cell) in SHORT_YEARS for cell in cells)

    @property
    def has_only_plain_numbers(self) -> bool:
        """Whether every cell that looks like a quantity is one that SQL casts as it stands."""
        return self.example is None or bool(re.match(PLAIN_NUMBER.regex, self.example))

    def refusal(
        self, label: str, sql_text: str, wanted: Kind | None, use: str = "put in order"
    ) -> UnreadableError:
        """Why the column cannot be read as `wanted`, or with None cannot have that `use`."""
        example, stray = (repr(shorten(cell or "", 40)) for cell in (self.example, self.stray))
        as_text = "" if wanted else f" To compare it as text, write {sql_text}::TEXT."
        if self.rivals:
            recipes = [
                f"{one.manner or 'as it stands'}, {_recipe(one, self.example or '', sql_text)}"
                for one in self.rivals
            ]
            return UnreadableError(
                f"{label} has cells such as {example}, which do not settle how to read them as"
                f" {self.rivals[0].kind.value}.{as_text} Write the reading that you mean:"
                f" {'; '.join(recipes)}"
            )
        cannot = f"{label} cannot be {f'read as {wanted.value}' if wanted else use}"
        if self.spelling:
            if (self.kind, wanted) == (Kind.NUMBER, Kind.DATE):
                as_text = (
                    f" Write strptime({sql_text}::TEXT, '%Y%m%d') for such as 20240325, or for a"
                    f" spreadsheet's numbers DATE '1899-12-30' + {sql_text}::INT."
                )
            return UnreadableError(
                f"{cannot} here: it has {self.description}, such as {example}.{as_text}"
            )
        # Such as 2024-02-30: no format reads it, so one that is tried would pass it in silence.
        is_no_day = _is_impossible_day(self.stray or "")
        if self.stray is not None and (is_no_day or re.match(WORD, self.stray)):
            missing = Setting("--missing", f"{sql_text}:{exp.convert(self.stray).sql()}")
            beside = f" beside {example}" if self.example else ""
            return UnreadableError(
                f"{cannot}: it has {stray}{beside}. If that means not known, add"
                f" {missing}.{as_text}"
            )
        cells = [cell for cell in (self.stray, self.example) if cell]
        if dated := [(one, cell) for cell in cells if (one := _date_spelling(cell))]:
            tries = dict.fromkeys(f"try_{_recipe(one, cell, sql_text)}" for one, cell in dated)
            recipe = f"coalesce({', '.join(tries)}), with a format for each spelling"
        elif wanted is Kind.DATE or re.search(r"(?i)\d[-/:]\d|[a-z][-. ]\d{4}", self.stray or ""):
            recipe = f"strptime({sql_text}, '...'), with their format"
        else:
            recipe = _bare_number([*cells, self.negative or ""], sql_text)
        return UnreadableError(
            f"{cannot}: no one spelling fits its cells, such as {stray}. Say how to read them, as"
            f" in {recipe}.{as_text}"
        )


def _bare_number(cells: list[str], sql_text: str) -> str:
    """An expression that drops a currency or a unit, for each decimal mark that the cells allow."""
    text = sql_text
    for minus in "(\u2212":
        if any(minus in cell for cell in cells):
            text = f"replace({text}, '{minus}', '-')"
    recipes = {
        ".": f"regexp_replace({text}, '[^-0-9.]', '', 'g')::DOUBLE",
        ",": f"replace(regexp_replace({text}, '[^-0-9,]', '', 'g'), ',', '.')::DOUBLE",
    }
    for mark, recipe in recipes.items():
        if any(re.search(rf"[{mark}]\d\d?\D*$", cell) for cell in cells):
            return recipe
    return f"{recipes['.']} for a decimal point; {recipes[',']} for a decimal comma"


def _is_impossible_day(cell: str) -> bool:
    """
    >>> [_is_impossible_day(cell) for cell in ("2024-02-30", "0000-00-00", "2024-02-29", "x")]
    [True, True, False, False]
    """
    try:
        if found := re.match(r"\s*(\d{4})-(\d\d?)-(\d\d?)(?!\d)", cell):
            date(*map(int, found.groups()))
    except ValueError:
        return True
    return False


def _date_spelling(cell: str) -> Spelling | None:
    """Find the first date spelling that a cell matches, or None."""
    return next((spelling for spelling in DATES if re.match(spelling.regex, cell)), None)


def _recipe(spelling: Spelling, cell: str, sql_text: str) -> str:
    """The spelling's expression, with the separator and the form of time that this cell has."""
    mark, time = re.search(r"\d([-/. ])", cell), ""
    if clock := re.search(r"(?i)(,?[ T]+)\d\d?:\d\d(:\d\d)?( ?)([ap]m)?", cell):
        time = f"{clock[1]}{'%I' if clock[4] else '%H'}:%M{':%S' if clock[2] else ''}"
        time += f"{clock[3]}%p" if clock[4] else ""
    return spelling.recipe.format(sql_text, mark=mark[1] if mark else "", time=time)
