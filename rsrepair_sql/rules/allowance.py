"""How many rows may be removed: the value of --max-removed."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.rules.shares import format_fraction, parse_fraction
from rsrepair_sql.spelling import Setting


@dataclass(frozen=True)
class Allowance:
    """A number of rows, or else a share of the input."""

    amount: int | Fraction

    def rows_of(self, total: int) -> int:
        """Give how many rows may be removed from a table of this size."""
        return self.amount if isinstance(self.amount, int) else math.floor(self.amount * total)

    def setting(self) -> int | str:
        """Give the allowance as a user would write it: a row count or a share."""
        return self.amount if isinstance(self.amount, int) else format_fraction(self.amount)


def parse_allowance(given: object) -> Allowance:
    """Parse --max-removed as a number of rows or a share of the input."""
    text = str(given).strip()
    # 1.0 is one row as well: a gate that is too tight fails loudly, and one too wide does not.
    if whole := re.fullmatch(r"([0-9]{1,18})(?:\.0*)?", text):
        return Allowance(int(whole[1]))
    try:
        return Allowance(parse_fraction(text, "limit"))
    except RepairError:
        raise RepairError(
            f"{Setting('--max-removed')} cannot be {shorten(text)!r}. Give rows, such as 500, or a"
            " share of the input, such as 2%."
        ) from None
