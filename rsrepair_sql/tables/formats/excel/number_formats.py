"""Number formats, which alone tell a date, a duration or a padded code from a plain number."""

import re
from dataclasses import dataclass
from functools import cached_property

# Quoted and escaped text, spacing, and brackets other than those of elapsed time.
_DECORATION = re.compile(r'"[^"]*"|[\\_*].|\[(?!(?:h+|m+|s+)\])[^\]]*\]|general', re.IGNORECASE)
_PADDING_PART = re.compile(r'(0)|"([^"]*)"|\\(.)|([-() ])')


@dataclass(frozen=True)
class NumberFormat:
    code: str
    # A built-in format is written by its id, since each locale shows it in its own way.
    builtin_id: int | None = None

    @cached_property
    def symbols(self) -> str:
        """The code for positive numbers, in lower case and without decoration."""
        return _DECORATION.sub("", self.code).split(";")[0].lower()

    @cached_property
    def elapsed_unit(self) -> str | None:
        """For a duration, its largest unit: h, m or s."""
        found = re.search(r"\[([hms])", self.symbols)
        return found[1] if found else None

    @cached_property
    def is_date_or_time(self) -> bool:
        return not self.elapsed_unit and bool(re.search("[ymdhs]", self.symbols))

    @cached_property
    def pads(self) -> bool:
        """Whether it shows numbers with leading zeros, as 00000 does."""
        whole_part = self.symbols.split(".")[0].split("e")[0]
        return whole_part.count("0") > 1 and not (self.is_date_or_time or self.elapsed_unit)

    def padded(self, number: float) -> str | None:
        """A whole number under a code such as 00000-0000. None for any other code or number."""
        code = self.code.split(";")[0]
        if number < 0 or number % 1 or _PADDING_PART.sub("", code):
            return None
        parts = _PADDING_PART.findall(code)
        places = sum(bool(zero) for zero, *_ in parts)
        digits = str(int(number)).zfill(places)
        first = len(digits) - places + 1
        pieces = iter([digits[:first], *digits[first:]])
        return "".join(next(pieces) if zero else "".join(text) for zero, *text in parts)


GENERAL = NumberFormat("General", builtin_id=0)
DATE = NumberFormat("yyyy-mm-dd")
TIMESTAMP = NumberFormat("yyyy-mm-dd h:mm:ss")
TIME = NumberFormat("h:mm:ss", builtin_id=21)
DURATION = NumberFormat("[h]:mm:ss", builtin_id=46)

# Only dates and times need a code: no other built-in format changes a cell's text.
_BUILTIN_CODES = {
    **dict.fromkeys([*range(14, 18), 22, *range(27, 32), *range(34, 37)], DATE.code),
    **dict.fromkeys([*range(50, 59), *range(71, 75), 77, 81], DATE.code),
    **dict.fromkeys([*range(18, 22), 32, 33, 45, 47, 75, 76, 78, 80], TIME.code),
    **dict.fromkeys([46, 79], DURATION.code),
}
FIRST_CUSTOM_ID = 164


def builtin_format(number: int) -> NumberFormat:
    if number >= FIRST_CUSTOM_ID:
        return GENERAL
    return NumberFormat(_BUILTIN_CODES.get(number, GENERAL.code), builtin_id=number)
