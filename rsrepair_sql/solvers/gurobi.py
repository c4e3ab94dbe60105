"""Gurobi, where it is installed and its licence takes the model."""

from functools import cache
from typing import Any

import numpy as np

from rsrepair_sql.errors import NotApplicableError, SolverError
from rsrepair_sql.solvers.model import Model, Outcome, Report, Request
from rsrepair_sql.spelling import Setting

# Gurobi works to tolerances. Past these sizes they are worth more than a row or a unit of weight.
_LARGEST_FACTOR = 10**7
_LARGEST_ACTIVITY = 10**12
_TOLERANCE = 1e-9


def is_precise_for(model: Model) -> bool:
    """Tell whether the model's numbers are small enough for Gurobi's tolerances."""
    largest = max(np.abs(model.factors).max(initial=0), model.objective.max(initial=0))
    return bool(largest <= _LARGEST_FACTOR and model.largest_activity() <= _LARGEST_ACTIVITY)


@cache
def _environment() -> Any:
    """Start a Gurobi environment that prints nothing."""
    import gurobipy

    return gurobipy.Env(params={"OutputFlag": 0})


def solve(request: Request, report: Report) -> Outcome:
    """Solve with Gurobi, with a clear error if its precision or licence does not suffice."""
    import gurobipy

    if not (request.relaxed or is_precise_for(request.model)):
        raise NotApplicableError(
            "The weights or share denominators are too large for Gurobi's tolerances to prove"
            f" anything. Use {Setting('--solver', 'cp-sat')}, which computes in integers."
        )
    try:
        with gurobipy.Model(env=_environment()) as program:
            return _optimize(program, request, report)
    except gurobipy.GurobiError as error:
        model, cause = request.model, str(error).split(";")[0].rstrip(".")
        if error.errno != gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise SolverError(
                f"Gurobi failed with error {error.errno}: {cause}. Check its licence and memory, or"
                f" use {Setting('--solver', 'cp-sat')}."
            ) from None
        raise NotApplicableError(
            f"Gurobi cannot take this model of {len(model.upper):,} variables and"
            f" {len(model.limits):,} constraints: {cause}. Use {Setting('--solver', 'auto')}, or a"
            " full Gurobi licence."
        ) from None


def _optimize(program: Any, request: Request, report: Report) -> Outcome:
    """Load the model into Gurobi and maximise it, reporting solutions on the way."""
    from gurobipy import GRB

    model = request.model
    kind = GRB.CONTINUOUS if request.relaxed else GRB.INTEGER
    x = program.addMVar(len(model.upper), ub=model.upper, obj=model.objective, vtype=kind)
    program.addMConstr(model.matrix(), x, GRB.LESS_EQUAL, model.limits.astype(float))
    program.ModelSense = GRB.MAXIMIZE
    settings = {"MIPGap": 0, "IntFeasTol": _TOLERANCE, "IntegralityFocus": 1, "Threads": 1}
    settings |= {"TimeLimit": request.seconds, "Seed": request.seed % GRB.MAXINT}
    for name, value in (settings | {"WorkLimit": request.effort or GRB.INFINITY}).items():
        program.setParam(name, value)

    def listen(running: Any, where: int) -> None:
        """Report each new integer solution that Gurobi finds, with its bound."""
        if where == GRB.Callback.MIPSOL:
            bound = running.cbGet(GRB.Callback.MIPSOL_OBJBND)
            report(_rounded(running.cbGetSolution(x), bound))

    program.optimize(listen)
    if request.relaxed:
        return Outcome(np.array(x.X) if program.Status == GRB.OPTIMAL else None)
    # Every variable is bounded, so "infeasible or unbounded" means infeasible.
    if program.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD):
        return Outcome(bound=-np.inf)
    trusted = program.Status in (GRB.OPTIMAL, GRB.TIME_LIMIT, GRB.WORK_LIMIT)
    return _rounded(x.X if program.SolCount else None, program.ObjBound if trusted else np.inf)


def _rounded(point: Any, bound: float) -> Outcome:
    """Make an outcome with the solution rounded to integers and the bound padded for rounding."""
    whole = None if point is None else np.rint(point).astype(np.int64)
    # The objective is whole, so a bound a hair below a whole number stands for that number.
    return Outcome(whole, bound + 0.1 if abs(bound) < 1e30 else np.inf)
