"""The solver's own process: requests come in on one pipe, and outcomes go out on another."""

import importlib.util
import os
import pickle
import queue

from rsrepair_sql.errors import NotApplicableError, RepairError, SolverError
from rsrepair_sql.solvers import cp_sat, gurobi
from rsrepair_sql.solvers.channel import READY, in_background, open_inherited, receive_into
from rsrepair_sql.solvers.glop import GlopProgram, solve_relaxed
from rsrepair_sql.solvers.model import Growth, Outcome, Report, Request
from rsrepair_sql.spelling import in_shell


def _solve(request: Request, report: Report) -> Outcome:
    """Solve with Gurobi if asked for or usable under auto, and else with an open solver."""
    if request.solver == "gurobi":
        return gurobi.solve(request, report)
    if request.solver == "auto" and importlib.util.find_spec("gurobipy"):
        try:
            return gurobi.solve(request, report)
        except (NotApplicableError, ImportError):
            pass
    return solve_relaxed(request) if request.relaxed else cp_sat.solve(request, report)


def main(requests: int, replies: int) -> None:
    """Answer the parent's solve requests over two pipes, sending back results or errors."""
    outbox = open_inherited(replies, "wb")
    inbox: queue.SimpleQueue[Request | Growth | None] = queue.SimpleQueue()

    def listen() -> None:
        """Queue the parent's requests, and exit the process when their pipe closes."""
        receive_into(open_inherited(requests, "rb"), inbox)
        os._exit(0)  # the parent is gone, so stop even in the middle of a solve

    def send(message: object) -> None:
        """Pickle a message and write it to the parent at once."""
        outbox.write(pickle.dumps(message))
        outbox.flush()

    in_background(listen)
    send(READY)
    while request := inbox.get():
        try:
            if isinstance(request, Growth):
                if request.is_new:
                    program = GlopProgram(request)
                send((program.grow(request), True))
            else:
                in_shell.set(request.in_shell)
                send((_solve(request, lambda outcome: send((outcome, False))), True))
        except RepairError as error:
            send((error, True))
        except Exception as error:
            send((SolverError.of(error), True))
