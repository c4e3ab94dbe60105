"""The open solver: OR-Tools' CP-SAT, for integer programs."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from rsrepair_sql.arrays import Ints
from rsrepair_sql.errors import RepairError
from rsrepair_sql.solvers.model import Model, Outcome, Report, Request

_NO_LOWER_LIMIT = -(2**63)
# cp_model_helper is private and changes between releases, so it serves only those it is tested on.
# The public cp_model gives the same answers, and costs every search that needs the solver 0.3 s.
_HELPER_RELEASES = ("9.15.",)


def solve(request: Request, report: Report) -> Outcome:
    """Solve with CP-SAT, through its low-level helper on known OR-Tools releases."""
    import ortools

    known = ortools.__version__.startswith(_HELPER_RELEASES)
    return (solve_through_helper if known else solve_through_cp_model)(request, report)


def solve_through_cp_model(request: Request, report: Report) -> Outcome:
    """The public way, which every release has."""
    from ortools.sat.python import cp_model

    class Listener(cp_model.CpSolverSolutionCallback):  # type: ignore[misc]
        def on_solution_callback(self) -> None:
            """Report each solution as CP-SAT finds it."""
            report(Outcome(_point(self.response_proto)))

    program, solver = cp_model.CpModel(), cp_model.CpSolver()
    _fill(program.proto, request.model)
    _parameters(solver.parameters, request)
    solver.best_bound_callback = lambda bound: report(Outcome(bound=-bound))
    solver.solve(program, Listener())
    return _outcome(solver.response_proto, cp_model)


def solve_through_helper(request: Request, report: Report) -> Outcome:
    """The same solve, without the 0.3 s that cp_model spends importing pandas."""
    from ortools.sat.python import cp_model_helper as sat

    class Listener(sat.SolutionCallback):  # type: ignore[misc]
        def OnSolutionCallback(self) -> None:
            """Report each solution as CP-SAT finds it."""
            report(Outcome(_point(self.Response())))

    listener, solver = Listener(), sat.SolveWrapper()
    solver.set_parameters(_parameters(sat.SatParameters(), request))
    solver.add_solution_callback(listener)
    solver.add_best_bound_callback(lambda bound: report(Outcome(bound=-bound)))
    return _outcome(solver.solve(_fill(sat.CpModelProto(), request.model)), sat)


def _point(response: Any) -> Ints:
    """Give the variables' values in a CP-SAT response as an integer array."""
    return np.array(list(response.solution), np.int64)


def _outcome(response: Any, statuses: Any) -> Outcome:
    """Turn CP-SAT's response into a solution and bound, raising if the model was invalid."""
    if response.status == statuses.MODEL_INVALID:
        raise RepairError(f"CP-SAT refused the model: {response.solution_info}")
    if response.status == statuses.INFEASIBLE:
        return Outcome(bound=-np.inf)
    if response.status == statuses.UNKNOWN:
        # With this status the response's bound may be a default 0, which proves nothing.
        return Outcome()
    return Outcome(_point(response), -response.best_objective_bound)


def _parameters(parameters: Any, request: Request) -> Any:
    """Set CP-SAT's parameters for a repeatable, exact search within the request's limits."""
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


def _rows(model: Model) -> Iterator[tuple[list[int], list[int], int]]:
    """Yield each constraint's variables, factors and upper limit."""
    columns, factors = model.columns.tolist(), model.factors.tolist()
    spans = pairwise(model.starts.tolist())
    for (start, end), limit in zip(spans, model.limits.tolist(), strict=True):
        yield columns[start:end], factors[start:end], limit


def _fill(proto: Any, model: Model) -> Any:
    """Write the model into CP-SAT's proto, with the objective negated for minimising."""
    for upper in model.upper.tolist():
        proto.variables.add().domain.extend((0, upper))
    for columns, factors, limit in _rows(model):
        row = proto.constraints.add().linear
        row.vars.extend(columns)
        row.coeffs.extend(factors)
        row.domain.extend((_NO_LOWER_LIMIT, limit))
    valued = np.flatnonzero(model.objective)
    proto.objective.vars.extend(valued.tolist())
    proto.objective.coeffs.extend((-model.objective[valued]).tolist())
    return proto
