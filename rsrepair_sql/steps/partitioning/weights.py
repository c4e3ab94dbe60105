"""Weights as whole numbers, so that sums and proofs are exact."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Floats, Ints
from rsrepair_sql.engines.templates import as_text, call, select, try_cast
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.terms import term_columns

# Solvers report bounds as doubles, which hold whole numbers exactly up to 2**53.
_LARGEST_TOTAL = 2**52
_DECIMALS = 15


@dataclass(frozen=True, eq=False)
class Weights:
    """`given` is `whole * unit` if `exact`, and otherwise at most that."""

    given: Floats
    whole: Ints
    unit: Fraction
    exact: bool

    @classmethod
    def of(cls, given: Floats, rows: Ints, *, rounded: bool = False) -> "Weights":
        """`rounded`: some weight has more digits than `given`, which is its nearest double."""
        total = math.fsum(given * rows)
        if total == 0:
            # Every repair weighs the same, so keep the most rows.
            return cls(given, whole=np.ones_like(rows), unit=Fraction(0), exact=True)
        for decimals in () if rounded else range(_DECIMALS + 1):
            if total * 10**decimals > _LARGEST_TOTAL:
                break
            whole = np.rint(given * 10**decimals)
            if (whole / 10**decimals == given).all():
                divisor = max(int(np.gcd.reduce(whole.astype(np.int64))), 1)
                return cls(
                    given,
                    whole=whole.astype(np.int64) // divisor,
                    unit=Fraction(divisor, 10**decimals),
                    exact=True,
                )
        # Scaling by a power of two is exact, and rounding up keeps every bound valid. Half a unit
        # more covers what a double has lost, which is at most an eighth of one.
        shift = 50 - math.frexp(total)[1]
        return cls(
            given,
            whole=np.ceil(np.ldexp(given, shift) + rounded / 2).astype(np.int64),
            unit=Fraction(2) ** -shift,
            exact=False,
        )

    def of_rows(self, kept: Ints) -> int | float:
        """The total weight, in the user's units, of keeping this many rows of each class."""
        return self.in_units(int(kept @ self.whole)) if self.exact else math.fsum(kept * self.given)

    def in_units(self, whole: int) -> int | float:
        """Convert one of the solver's whole-number weights back to the user's units."""
        value = whole * self.unit
        return int(value) if self.exact and self.unit.denominator == 1 else float(value)


def has_more_digits(job: Job, patterns: exp.Table) -> bool:
    """Whether any weight has more digits than a double, which is how weights are fetched."""
    if job.rules.weight is None:
        return False
    weight = term_columns([job.rules.weight])[0]
    double, text = try_cast(weight, "DOUBLE"), as_text(weight)
    sixteen_digits = exp.RegexpLike(
        this=call("replace", text, ".", ""), expression=exp.convert("[1-9][0-9]{14,}[1-9]")
    )
    whole = exp.RegexpLike(this=text.copy(), expression=exp.convert("^[0-9]+([.]0*)?$"))
    exact = exp.or_(text.eq(as_text(double)), exp.and_(whole, double < 2**53))
    query = select(patterns, exp.Star()).where(sixteen_digits).where(exact.not_()).limit(1)
    return bool(job.engine.count(query))
