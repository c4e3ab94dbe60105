"""Linear programs in OR-Tools' GLOP: a model's relaxation, and a program that grows."""

import numpy as np

from rsrepair_sql.errors import SolverError
from rsrepair_sql.solvers.model import DUAL_SIMPLEX, Growth, LinearSolution, Outcome, Request


def solve_relaxed(request: Request) -> Outcome:
    """Solve a model with fractions allowed. The outcome has no point unless that is optimal."""
    from ortools.linear_solver.python import model_builder_helper as linear

    model, program = request.model, linear.ModelBuilderHelper()
    program.fill_model_from_sparse_data(
        np.zeros(len(model.upper)),
        model.upper.astype(float),
        model.objective.astype(float),
        np.full(len(model.limits), -np.inf),
        model.limits.astype(float),
        model.matrix(),
    )
    program.set_maximize(True)
    solver = linear.ModelSolverHelper("glop")
    solver.set_time_limit_in_seconds(request.seconds)
    settings = [] if request.effort is None else [f"max_deterministic_time: {request.effort}"]
    if request.solver == DUAL_SIMPLEX:
        settings += ["use_dual_simplex: true", "perturb_costs_in_dual_simplex: true"]
        settings += ["use_preprocessing: false", "initial_basis: NONE"]
    solver.set_solver_specific_parameters(", ".join(settings))
    solver.solve(program)
    if solver.status() != linear.SolveStatus.OPTIMAL:
        return Outcome()
    return Outcome(np.array(solver.variable_values()), duals=np.array(solver.dual_values()))


class GlopProgram:
    """A growing linear program, in whichever process holds it."""

    def __init__(self, start: Growth) -> None:
        """Create a GLOP linear program with the given costs and bounds, and no constraints yet."""
        self.number, costs, lower, upper = start.number, start.costs, start.lower, start.upper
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

    def grow(self, growth: Growth) -> LinearSolution | None:
        """Add the rows and solve. None if GLOP found no optimum in time."""
        program = self._program
        for factors, least, most in growth.rows:
            row = program.Constraint(least, most)
            for index in np.flatnonzero(factors).tolist():
                row.SetCoefficient(self._variables[index], float(factors[index]))
        program.SetTimeLimit(max(1, int(min(growth.seconds, 1e6) * 1000)))
        if program.Solve() != program.OPTIMAL:
            return None
        point = np.array([variable.solution_value() for variable in self._variables])
        duals = np.array([row.dual_value() for row in program.constraints()])
        return point, program.Objective().Value(), duals
