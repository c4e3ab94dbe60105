"""Running solvers in a child process, so that time limits and Ctrl-C hold whatever they do."""

import contextlib
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from rsrepair_sql.errors import RepairError, require
from rsrepair_sql.solvers.model import Model, Outcome, Request
from rsrepair_sql.solvers.worker import pump

_LAUNCH = (
    "import sys; sys.path[:] = sys.argv[1:]; import rsrepair_sql.solvers.worker as w; w.main()"
)
# Solvers stop a little late, and their last answer is worth this wait.
_GRACE_SECONDS = 0.3
# Stands for no limit, which solvers and queues do not take as infinity.
_LONGEST_SECONDS = 1e6


class Solver:
    """Starts its process at the first solve, and ends it on `close`."""

    def __init__(self, name: str = "auto", seed: int = 0) -> None:
        if name == "gurobi":
            require("gurobipy", "gurobi", "--solver gurobi")
        self._name, self._seed = name, seed
        self._child: _Child | None = None
        self._busy = False

    def solve(
        self, model: Model, deadline: float, *, effort: float | None = None, relaxed: bool = False
    ) -> Iterator[Outcome]:
        """Yield points and bounds as the solver finds them, until it ends or time is up."""
        seconds = min(deadline - time.monotonic(), _LONGEST_SECONDS)
        if seconds <= 0:
            return
        stop = time.monotonic() + seconds + _GRACE_SECONDS
        child = self._child = self._child or _Child()
        assert not self._busy, "one process cannot tell two models' outcomes apart"
        self._busy, final = True, False
        try:
            child.send(
                Request(
                    model=model,
                    relaxed=relaxed,
                    effort=effort,
                    seconds=seconds,
                    seed=self._seed,
                    solver=self._name,
                )
            )
            while not final and (message := child.receive(stop)):
                outcome, final = message
                if isinstance(outcome, RepairError):
                    raise outcome
                yield outcome
        finally:
            self._busy = False
            if not final:
                self.close()

    def close(self) -> None:
        if self._child:
            self._child.end()
        self._child = None


class _Child:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _LAUNCH, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        assert self._process.stdin and self._process.stdout
        self._requests, self._replies = self._process.stdin, self._process.stdout
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._reader = threading.Thread(target=pump, args=(self._replies, self._inbox), daemon=True)
        self._reader.start()

    def send(self, request: Request) -> None:
        with contextlib.suppress(BrokenPipeError):  # `receive` reports a dead process
            pickle.dump(request, self._requests)
            self._requests.flush()

    def receive(self, stop: float) -> tuple[Outcome | RepairError, bool] | None:
        """The next message and whether it is the last, or None at the time `stop`."""
        while (left := stop - time.monotonic()) > 0:
            with contextlib.suppress(queue.Empty):
                message = self._inbox.get(timeout=min(left, 0.2))
                return message or (self._death(), False)
        return None

    def _death(self) -> RepairError:
        return SolverDiedError(
            f"The solver's process ended with status {self._process.wait()}, perhaps for lack of"
            " memory. Try --algorithm auto, or another --solver."
        )

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        self._reader.join()
        self._replies.close()
        with contextlib.suppress(BrokenPipeError):
            self._requests.close()


class SolverDiedError(RepairError):
    """The solver crashed or was killed."""
