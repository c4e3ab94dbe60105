"""A small linear program that grows a row at a time, for cutting planes."""

import numpy as np

from rsrepair_sql.arrays import Floats
from rsrepair_sql.errors import SolverError


class GrowingProgram:
    """Minimise `costs . x` within bounds. It is small, so GLOP solves it in this process."""

    def __init__(self, costs: Floats, lower: Floats, upper: Floats) -> None:
        try:
            from ortools.linear_solver import pywraplp
        except ImportError as error:
            raise SolverError.of(error) from None

        self._program = pywraplp.Solver.CreateSolver("GLOP")
        # Without presolve each solve starts from the last basis. GLOP can cycle, hence the caps.
        self._program.SetSolverSpecificParametersAsString(
            f"use_preprocessing: false, max_number_of_iterations: {1000 + 20 * len(costs)},"
            " max_deterministic_time: 0.5"
        )
        ends = zip(lower.tolist(), upper.tolist(), strict=True)
        self._variables = [self._program.NumVar(low, high, "") for low, high in ends]
        for variable, cost in zip(self._variables, costs.tolist(), strict=True):
            self._program.Objective().SetCoefficient(variable, cost)

    def require(self, factors: Floats, least: float, most: float = np.inf) -> None:
        row = self._program.Constraint(float(least), float(most))
        for index in np.flatnonzero(factors).tolist():
            row.SetCoefficient(self._variables[index], float(factors[index]))

    def solve(self, seconds: float) -> tuple[Floats, float] | None:
        """The best point and its cost, or None if GLOP found none in time."""
        self._program.SetTimeLimit(max(1, int(min(seconds, 1e6) * 1000)))
        if self._program.Solve() != self._program.OPTIMAL:
            return None
        point = np.array([variable.solution_value() for variable in self._variables])
        return point, self._program.Objective().Value()

    def duals(self) -> Floats:
        return np.array([row.dual_value() for row in self._program.constraints()])
