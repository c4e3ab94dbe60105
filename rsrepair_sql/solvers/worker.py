"""The solver's own process: requests come in on stdin and outcomes go out on stdout."""

import importlib.util
import os
import pickle
import queue
import sys
import threading
from typing import IO, Any

from rsrepair_sql.errors import NotApplicableError, RepairError
from rsrepair_sql.solvers import cp_sat, gurobi
from rsrepair_sql.solvers.model import Outcome, Report, Request


def pump(stream: IO[bytes], inbox: "queue.SimpleQueue[Any]") -> None:
    """Move messages from a pipe to a queue, and then None once the other side is gone."""
    try:
        while True:
            inbox.put(pickle.load(stream))
    except (EOFError, OSError, ValueError, pickle.UnpicklingError):
        inbox.put(None)


def _solve(request: Request, report: Report) -> Outcome:
    if request.solver == "gurobi":
        return gurobi.solve(request, report)
    if request.solver == "auto" and importlib.util.find_spec("gurobipy"):
        try:
            return gurobi.solve(request, report)
        except (NotApplicableError, ImportError):
            pass
    return cp_sat.solve(request, report)


def main() -> None:
    # Solvers print banners, which must not land among the messages.
    outbox = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[Request] = queue.SimpleQueue()

    def listen() -> None:
        pump(sys.stdin.buffer, inbox)
        os._exit(0)  # the parent is gone, so stop even in the middle of a solve

    def send(message: Outcome | RepairError, final: bool = False) -> None:
        outbox.write(pickle.dumps((message, final)))
        outbox.flush()

    threading.Thread(target=listen, daemon=True).start()
    while request := inbox.get():
        try:
            send(_solve(request, send), final=True)
        except RepairError as error:
            send(error, final=True)
