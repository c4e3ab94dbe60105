"""A small linear program that grows a row at a time, for cutting planes.

OR-Tools carries its own HiGHS library, which clashes with highspy's in one process. So in a
caller's process the program is solved by the solver's child, and only in our own is OR-Tools
loaded.
"""

import itertools
import sys
from dataclasses import replace

import numpy as np

from rsrepair_sql.arrays import Floats
from rsrepair_sql.options import own_process
from rsrepair_sql.solvers.glop import GlopProgram
from rsrepair_sql.solvers.model import Growth
from rsrepair_sql.solvers.process import Solver

_numbers = itertools.count()


class GrowingProgram:
    """Minimise `costs . x` within bounds."""

    def __init__(self, solver: Solver, costs: Floats, lower: Floats, upper: Floats) -> None:
        """Start a linear program with no constraints, to solve here or in the solver's process."""
        self._whole = Growth(number=next(_numbers), costs=costs, lower=lower, upper=upper, rows=[])
        self._solver, self._sent, self._duals = solver, 0, np.zeros(0)
        # A frozen application has no Python to start.
        is_here = own_process.get() or getattr(sys, "frozen", False)
        self._here = GlopProgram(self._whole) if is_here else None

    def require(self, factors: Floats, least: float, most: float = np.inf) -> None:
        """Add the constraint that a weighted sum of the variables lies between two limits."""
        self._whole.rows.append((factors, float(least), float(most)))

    def solve(self, seconds: float) -> tuple[Floats, float] | None:
        """The best point and its cost, or None if none was found in time."""
        if not (self._here or self._solver.holds(self._whole.number)):
            self._sent = 0
        rows = self._whole.rows
        news = replace(self._whole, rows=rows[self._sent :], is_new=not self._sent, seconds=seconds)
        self._sent = len(rows)
        solved = self._here.grow(news) if self._here else self._solver.grow(news)
        if solved is None:
            return None
        point, cost, self._duals = solved
        return point, cost

    def duals(self) -> Floats:
        """Give the constraints' dual values from the last solve."""
        return self._duals
