"""The open solver: OR-Tools' CP-SAT for integer programs, and its LP solvers."""

from itertools import pairwise
from typing import Any

import numpy as np

from rsrepair_sql.errors import RepairError
from rsrepair_sql.solvers.model import Model, Outcome, Report, Request

_NO_LOWER_LIMIT = -(2**63)


def solve(request: Request, report: Report) -> Outcome:
    return _solve_relaxed(request) if request.relaxed else _solve_integer(request, report)


def _solve_integer(request: Request, report: Report) -> Outcome:
    # The helper module spares the 0.3 s that cp_model spends importing pandas.
    from ortools.sat.python import cp_model_helper as sat

    class Listener(sat.SolutionCallback):  # type: ignore[misc]
        def OnSolutionCallback(self) -> None:
            report(Outcome(np.array(list(self.Response().solution), np.int64)))

    listener, solver = Listener(), sat.SolveWrapper()
    solver.set_parameters(_parameters(sat.SatParameters(), request))
    solver.add_solution_callback(listener)
    solver.add_best_bound_callback(lambda bound: report(Outcome(bound=-bound)))
    response = solver.solve(_fill(sat.CpModelProto(), request.model))
    if response.status == sat.MODEL_INVALID:
        raise RepairError(f"CP-SAT refused the model: {response.solution_info}")
    if response.status == sat.INFEASIBLE:
        return Outcome(bound=-np.inf)
    if response.status == sat.UNKNOWN:
        # With this status the response's bound may be a default 0, which proves nothing.
        return Outcome()
    return Outcome(np.array(list(response.solution), np.int64), -response.best_objective_bound)


def _parameters(parameters: Any, request: Request) -> Any:
    # Several workers race, so that equal optima would come back as different rows.
    parameters.num_workers = 1
    parameters.linearization_level = 2
    parameters.random_seed = request.seed
    parameters.catch_sigint_signal = False
    parameters.absolute_gap_limit = 0
    parameters.max_time_in_seconds = request.seconds
    if request.effort is not None:
        parameters.max_deterministic_time = request.effort
    return parameters


def _fill(proto: Any, model: Model) -> Any:
    for upper in model.upper.tolist():
        proto.variables.add().domain.extend((0, upper))
    columns, factors = model.columns.tolist(), model.factors.tolist()
    spans = pairwise(model.starts.tolist())
    for (start, end), limit in zip(spans, model.limits.tolist(), strict=True):
        row = proto.constraints.add().linear
        row.vars.extend(columns[start:end])
        row.coeffs.extend(factors[start:end])
        row.domain.extend((_NO_LOWER_LIMIT, limit))
    valued = np.flatnonzero(model.objective)
    proto.objective.vars.extend(valued.tolist())
    proto.objective.coeffs.extend((-model.objective[valued]).tolist())
    return proto


def _solve_relaxed(request: Request) -> Outcome:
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
    solver.solve(program)
    solved = solver.status() == linear.SolveStatus.OPTIMAL
    return Outcome(np.array(solver.variable_values()) if solved else None)
