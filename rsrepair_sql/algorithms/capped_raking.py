"""Raking with a cap: a row's weight is min(its given weight * its cell's factor, cap).

Of all weights within the cap that meet the margins, these are nearest to the given ones, by the
measure that plain raking minimises. Newton's method finds them, on the dual of that problem, whose
variables are the logarithms of the groups' factors.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rsrepair_sql.algorithms.raking import LEAST_FACTOR, Margin, membership
from rsrepair_sql.arrays import Floats, Ints

_PRECISION, _STEPS = 1e-10, 200
# No step changes a factor's logarithm by more.
_LONGEST_STEP = 5


class CappedRaking:
    def __init__(
        self, given: Floats, rows: Ints, cells: Ints, margins: Sequence[Margin], total: float
    ) -> None:
        """The arrays go by class: the weight of one row, the number of rows, and their cell.

        `total` is what the weights add up to under plain raking.
        """
        self._all_rows, self._size = int(rows.sum()), len(margins[0].groups)
        has_weight = (given > 0) & (rows > 0)
        given, rows, cells = given[has_weight], rows[has_weight], cells[has_weight]
        # Sorted by cell and then weight, the rows of a cell that are under the cap form a run.
        self._weights, ranks = np.unique(given, return_inverse=True)
        keys = cells * len(self._weights) + ranks
        order = np.argsort(keys)
        self._keys = keys[order]
        self._ends = np.searchsorted(self._keys, np.arange(self._size + 1) * len(self._weights))
        self._running = [
            np.cumsum(np.append(0, values[order]), dtype=np.longdouble)
            for values in (rows, rows * given, rows * np.log(given))
        ]
        self._members = membership(margins)
        self._targets = np.concatenate([one.targets[one.targets > 0] for one in margins])
        self._total = total

    def solve(self, times_mean: float) -> tuple[Floats, float] | None:
        """Each cell's factor and the cap, or None if no positive factors meet the margins."""
        total, logs = self._total, np.zeros(len(self._targets))
        # Groups without a target make the total, and so the mean, depend on the cap. From the total
        # without a cap, that settles in a few turns.
        for _ in range(_STEPS):
            cap = times_mean * total / self._all_rows
            if (found := self._minimise(logs, cap)) is None:
                return None
            logs, before = found, total
            total = float(self._parts(logs, cap)[0].sum())
            if abs(total - before) <= 10 * _PRECISION * total:
                factors = np.exp(self._members.T @ logs)
                used = factors[np.diff(self._ends) > 0]
                return (factors, cap) if used.min() > LEAST_FACTOR * np.median(used) else None
        return None

    def smallest_cap(self, too_low: float, enough: float) -> float:
        """The least multiple of the mean, to two decimals, that `solve` meets."""
        low, high = math.floor(100 * too_low), math.ceil(100 * enough)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.solve(middle / 100) else (middle, high)
        return high / 100

    def _parts(self, logs: Floats, cap: float) -> tuple[Floats, Floats, float]:
        """Each cell's total, the part of it that is under the cap, and the dual objective."""
        own = np.clip(self._members.T @ logs, -300, 300)
        factors = np.exp(own)
        ranks = np.searchsorted(self._weights, cap / factors, side="right")
        first_capped = np.searchsorted(
            self._keys, np.arange(self._size) * len(self._weights) + ranks
        )
        rows, weights, log_weights = self._running
        under = (weights[first_capped] - weights[self._ends[:-1]]).astype(float) * factors
        capped, capped_logs = (
            (running[self._ends[1:]] - running[first_capped]).astype(float)
            for running in (rows, log_weights)
        )
        # Past the cap, a row's term goes on as a straight line in the logarithm of its weight.
        beyond = cap * (capped * (1 + own - math.log(cap)) + capped_logs)
        return under + cap * capped, under, float((under + beyond).sum() - logs @ self._targets)

    def _minimise(self, logs: Floats, cap: float) -> Floats | None:
        """Find by Newton steps the log factors that meet the targets under the cap, or None."""
        rows = np.diff(self._running[0][self._ends]).astype(float)
        for _ in range(_STEPS):
            totals, under, objective = self._parts(logs, cap)
            misses = self._targets - self._members @ totals
            if (worst := abs(misses / self._targets).max()) <= _PRECISION:
                return logs
            # Farkas' lemma: even with every favoured row at the cap, these sums fall short.
            most = cap * rows @ np.maximum(self._members.T @ logs, 0)
            if logs @ self._targets > most + 1e-9 * abs(logs) @ self._targets:
                return None
            step = self._newton_step(under, misses, damping=min(worst, 1) / 100)
            step *= min(1, _LONGEST_STEP / abs(step).max())
            # Near the end the objective moves by less than its rounding error.
            noise = 1e-13 * (self._total + abs(logs) @ self._targets)
            while self._parts(logs + step, cap)[2] > objective - 1e-4 * step @ misses + noise:
                step /= 2
            logs = logs + step
        return None

    def _newton_step(self, under: Floats, misses: Floats, damping: float) -> Any:
        """`damping` keeps the system solvable where margins overlap, or a whole group is capped."""
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        curvature = self._members @ sparse.diags(under) @ self._members.T
        return spsolve((curvature + sparse.diags(damping * self._targets)).tocsc(), misses)
