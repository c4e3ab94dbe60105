"""The ways in which people write numbers and dates, and the SQL that makes each of them plain.

The patterns mean the same to Python, DuckDB and Spark.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import Enum
from functools import partial

from sqlglot import exp


class Kind(Enum):
    NUMBER = "numbers"
    DATE = "dates"
    TIME = "times of day"
    WORDS = "text"


@dataclass(frozen=True, kw_only=True)
class Spelling:
    kind: Kind
    # What a whole cell must match, whatever its case and outer spaces.
    pattern: str
    # How it differs from the plain spelling, such as "with a decimal comma".
    manner: str = ""
    # From a cell to the text that SQL casts.
    plain: Callable[[exp.Expr], exp.Expr] = lambda text: text
    # A user's expression that reads a column so. {} is the column, and {mark} a date's separator.
    recipe: str = "{}"

    @property
    def regex(self) -> str:
        """Give the regular expression that matches a whole cell of this spelling."""
        return whole_cell(self.pattern)

    def count_fitting(self, cells: Iterable[str]) -> int:
        """Count the cells that are written in this spelling."""
        return sum(map(bool, map(re.compile(self.regex, re.ASCII).match, cells)))


def whole_cell(pattern: str) -> str:
    """A regular expression for a cell that is just `pattern`, whatever its case and padding."""
    return rf"(?i)^\s*(?:{pattern})\s*$"


def matches(text: exp.Expr, regex: str) -> exp.Expr:
    """Build the SQL test that a text matches a regular expression."""
    return exp.RegexpLike(this=text.copy(), expression=exp.convert(regex))


def part_of(text: exp.Expr, regex: str, group: int) -> exp.Expr:
    """SQL for what a group of the regular expression captures in the text."""
    return exp.RegexpExtract(
        this=text.copy(), expression=exp.convert(regex), group=exp.convert(group)
    )


_EXPONENT = r"(?:e[-+]?\d+)?"
PLAIN_NUMBER = Spelling(
    kind=Kind.NUMBER,
    pattern=rf"[-+]?(?:(?:\d+\.?\d*|\.\d+){_EXPONENT}|inf|infinity)",
    recipe="{}::DOUBLE",
)


def _replaced(text: exp.Expr, changes: dict[str, str]) -> exp.Expr:
    """SQL that replaces each key of `changes` in the text by its value, in turn."""
    for old, new in changes.items():
        text = exp.Anonymous(this="replace", expressions=[text, exp.convert(old), exp.convert(new)])
    return text


def _numbers(mark: str, separators: str, manner: str) -> Spelling:
    """The spelling of numbers with this decimal mark and these separators of thousands."""
    changes = dict.fromkeys(separators, "") | ({",": "."} if mark == "," else {})
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{separators}]\d{{2,3}})*[{separators}]\d{{3}}|" if separators else ""
    )
    recipe = "{}"
    for old, new in changes.items():
        recipe = f"replace({recipe}, {exp.convert(old).sql()}, '{new}')"
    return Spelling(
        kind=Kind.NUMBER,
        pattern=rf"[-+]?(?:(?:{grouped}\d+)(?:[{mark}]\d+)?|[{mark}]\d+){_EXPONENT}",
        manner=manner,
        plain=partial(_replaced, changes=changes),
        recipe=f"{recipe}::DOUBLE",
    )


_GAPS = " \u00a0\u202f'\u2019"
NUMBERS = (
    PLAIN_NUMBER,
    _numbers(",", "", "with a decimal comma"),
    _numbers(".", ",", "with commas between thousands"),
    _numbers(",", ".", "with a decimal comma and points between thousands"),
    _numbers(".", _GAPS, "with gaps between thousands"),
    _numbers(",", _GAPS, "with a decimal comma and gaps between thousands"),
)

_OFFSET = r"Z|[-+]\d\d(?::?\d\d)?"
ZONE = f" ?(?:UTC|{_OFFSET})"
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTH = rf"({_MONTHS.replace(' ', '|')})[a-z]{{0,6}}\.?"
# Each has three groups. With it go their order, its manner, and its format for strptime.
_DAYS = (
    (r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", "ymd", "", "%Y{mark}%m{mark}%d"),
    (r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})", "dmy", "with the day first", "%d{mark}%m{mark}%Y"),
    (r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})", "mdy", "with the month first", "%m{mark}%d{mark}%Y"),
    (r"(\d\d?)[-/.](\d\d?)[-/.](\d\d)", "dmy", "with the day first", "%d{mark}%m{mark}%y"),
    (r"(\d\d?)[-/.](\d\d?)[-/.](\d\d)", "mdy", "with the month first", "%m{mark}%d{mark}%y"),
    (r"(\d\d)[-/.](\d\d)[-/.](\d\d)", "ymd", "with the year first", "%y{mark}%m{mark}%d"),
    (
        rf"(\d\d?)(?:st|nd|rd|th|\.)?[- ]?{_MONTH}[-, ]*(\d{{4}})",
        "dMy",
        "with month names",
        "%d{mark}%b{mark}%Y",
    ),
    (rf"(\d\d?)[- ]{_MONTH}[- ](\d\d)", "dMy", "with month names", "%d{mark}%b{mark}%y"),
    (rf"{_MONTH} (\d\d?)(?:st|nd|rd|th)?,? (\d{{4}})", "Mdy", "with month names", "%b %d, %Y"),
)
ISO_DATE = Spelling(
    kind=Kind.DATE,
    pattern=rf"\d{{4}}-\d\d?-\d\d?(?:[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?(?:{_OFFSET})?)?)?",
    recipe="strptime({}, '%Y-%m-%d{time}')",
)


def _joined(*parts: exp.Expr | str) -> exp.Expr:
    """SQL that concatenates the parts. A string is a literal."""
    joined = exp.convert(parts[0])
    for part in parts[1:]:
        joined = exp.DPipe(this=joined, expression=exp.convert(part))
    return exp.paren(joined)


def _with_clock(text: exp.Expr, regex: str, first: int) -> exp.Expr:
    """From five groups, starting at `first`: the time in 24 hours, with seconds and any zone."""
    hour, minutes, seconds, half, zone = (part_of(text, regex, first + n) for n in range(5))
    number = exp.TryCast(this=hour, to=exp.DataType.build("INT"), safe=True)
    half = exp.Lower(this=half)
    hours = exp.Case().when(half.eq("a"), number % 12).when(half.eq("p"), number % 12 + 12)
    seconds = exp.Case().when(seconds.eq(""), exp.convert(":00")).else_(seconds)
    zone = _replaced(exp.Upper(this=zone), {" ": "", "UTC": "Z"})
    return _joined(exp.cast(hours.else_(number), "TEXT"), minutes, seconds, zone)


# Browsers and spreadsheets put a space that does not break before AM, and before a currency.
_SPACE = "[ \u00a0\u202f]"
_CLOCK = rf"(\d\d?)(:\d\d)((?::\d\d(?:\.\d+)?)?){_SPACE}?(?:([ap])\.?m\.?)?"
ENDS_WITH_ZONE = rf"(?i):\d\d(?:\.\d+)?{_SPACE}?(?:[ap]\.?m\.?)?{ZONE}\s*$"
_TIME = f"{_CLOCK}((?:{ZONE})?)"


def _as_iso(text: exp.Expr, regex: str, order: str) -> exp.Expr:
    """SQL that respells a date as year-month-day and any time. `order` names the regex's groups."""
    parts = {letter: part_of(text, regex, n + 1) for n, letter in enumerate(order)}
    if name := parts.get("M"):
        place = exp.StrPosition(this=exp.convert(_MONTHS), substr=exp.Lower(this=name))
        parts["m"] = exp.cast(exp.cast(exp.paren(place + 3) / 4, "INT"), "TEXT")
    day = _joined(parts["y"], "-", parts["m"], "-", parts["d"])
    timed = _joined(day.copy(), " ", _with_clock(text, regex, 4))
    return exp.Case().when(part_of(text, regex, 4).eq(""), day).else_(timed)


def _dates() -> Iterator[Spelling]:
    """A spelling for each way to write a day, with an optional weekday before it and time after."""
    for day, order, manner, form in _DAYS:
        pattern = rf"(?:[a-z]{{3,9}}, )?{day}(?:,?[ T]+{_TIME})?"
        yield Spelling(
            kind=Kind.DATE,
            pattern=pattern,
            manner=manner,
            plain=partial(_as_iso, regex=whole_cell(pattern), order=order),
            recipe=f"strptime({{}}, '{form}{{time}}')",
        )


DATES = (ISO_DATE, *_dates())
# With a year of two digits, only the user knows the century.
SHORT_YEARS = tuple(spelling for spelling in DATES if "%y" in spelling.recipe)
# The empty group stands for the zone, which a time of day has none of.
_TIME_OF_DAY = f"{_CLOCK}()"
TIMES = Spelling(
    kind=Kind.TIME,
    pattern=_TIME_OF_DAY,
    plain=partial(_with_clock, regex=whole_cell(_TIME_OF_DAY), first=1),
    recipe="{}::TIME",
)
SPELLINGS = (*NUMBERS, *DATES, TIMES)

# A cell that nobody means to order as text: a number with a sign or a unit, a date or a time.
_MONEY = "[$\u20ac\u00a3\u00a5]"
QUANTITY = whole_cell(
    rf"[-+(]?(?:{_MONEY}|USD|EUR|GBP|CHF)? ?-?\d[\d.,:/ '-]*"
    rf"(?:T\d.*|e[-+]?\d+|[%)]|{_MONEY}| [a-z]{{1,3}}|[ap]m)?|(?:.*[^a-z])?{_MONTH}[-/ ,]+\d.*"
    r"|\d\d?[-. ]+\D{3,14}[-. ]\d{4}"
)
# One such cell may be a name, as 3M is. Where most cells are such, they are quantities too.
_SIGN = "[-+(<>=~\u2212\u2264\u2265]"
_CURRENCY = f"(?:[a-z]{{0,3}}[$\u00a3\u00a5\u20a0-\u20bf]|[a-z]{{2,3}}\\.?{_SPACE})"
LOOSE_QUANTITY = whole_cell(
    rf"(?:{_SIGN}|{_SPACE})*{_CURRENCY}?(?:{_SIGN}|{_SPACE})*[.,]?\d(?:[\d.,:{_GAPS}]*\d)?"
    r"(?:\D{0,12}|h\d\d)"
    # Dates after a weekday or before any form of time, in any language, and quarters.
    r"|(?:\D{2,12} )?\d+[-/.]\d+[-/.]\d+(?:[, ].*)?|\d\d?\D{3,14}\d{4}[, :].*"
    "|\\d{4}[\u5e74\ub144].*|[qh]\\d[-/ ]?\\d{4}"
    # Digits of full width.
    "|[\uff10-\uff19].*"
)
# What shows that an amount is negative, other than a hyphen.
OTHER_MINUS = "[(\u2212]"
# A cell that may stand for "not known": it has no digit, or is a spreadsheet's error.
WORD = r"^(?:\D*|#.*)$"
