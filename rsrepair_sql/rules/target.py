"""A reference population, whose shares --preserve holds in place of the input's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from rsrepair_sql.errors import RepairError
from rsrepair_sql.rules.binding import Terms

Values = tuple[str | None, ...]
Amounts = Mapping[Values, Fraction]

# Shares and totals that are off by no more than this part are taken to be rounded.
_ROUNDING = Fraction(1, 100)


@dataclass(frozen=True, kw_only=True)
class Target:
    name: str
    # For each preserved column or intersection: the count or share of each value, none of them 0.
    amounts: Mapping[Terms, Amounts]
    # The values whose count or share is 0.
    zeros: Mapping[Terms, Sequence[Values]]
    # Whether it is column, value and count, where a value has one line. Rows of one value add up.
    is_margins: bool
    # The size of the population, or None if it is given as shares.
    total: float | None


def is_near(amount: Fraction, wanted: Fraction | int) -> bool:
    """Tell whether an amount differs from the wanted one by no more than rounding."""
    return abs(amount - wanted) <= _ROUNDING * wanted


def check_shares(sums: Mapping[str, Fraction]) -> None:
    """Refuse a column whose shares add up neither to 1 nor, as percentages, to 100."""
    for label, total in sums.items():
        if not (is_near(total, 1) or is_near(total, 100)):
            percent = total if total > 10 else 100 * total
            raise RepairError(
                f"The shares of {label} add up to {float(percent):.4g}%. Make that 100%, or name"
                " the column count."
            )


def common_total(sums: Mapping[str, Fraction]) -> float:
    """The size of the population, from each column's counts. It is that of the first."""
    (first, total), *others = sums.items()
    for label, other in others:
        if not is_near(other, total):
            raise RepairError(
                f"The counts of {first} add up to {float(total):,.12g}, and those of {label} to"
                f" {float(other):,.12g}. Give counts of one population, or name the column share"
                " and give shares."
            )
    return float(total)
