"""Weights as whole numbers, so that sums and proofs are exact."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from rsrepair_sql.arrays import Floats, Ints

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
    def of(cls, given: Floats, rows: Ints) -> "Weights":
        total = math.fsum(given * rows)
        if total == 0:
            # Every repair weighs the same, so keep the most rows.
            return cls(given, whole=np.ones_like(rows), unit=Fraction(0), exact=True)
        for decimals in range(_DECIMALS + 1):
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
        # Scaling by a power of two is exact, and rounding up keeps every bound valid.
        shift = 50 - math.frexp(total)[1]
        return cls(
            given,
            whole=np.ceil(np.ldexp(given, shift)).astype(np.int64),
            unit=Fraction(2) ** -shift,
            exact=False,
        )

    def of_rows(self, kept: Ints) -> int | float:
        return self.in_units(int(kept @ self.whole)) if self.exact else math.fsum(kept * self.given)

    def in_units(self, whole: int) -> int | float:
        value = whole * self.unit
        return int(value) if self.exact and self.unit.denominator == 1 else float(value)
