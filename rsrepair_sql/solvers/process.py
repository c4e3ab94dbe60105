"""Running solvers in a child process, so that time limits and Ctrl-C hold whatever they do."""

import contextlib
import os
import queue
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

from rsrepair_sql.arrays import Ints
from rsrepair_sql.errors import RepairError, SolverError, shorten
from rsrepair_sql.solvers.channel import (
    CLOSED,
    READY,
    in_background,
    inherited,
    open_pipe,
    receive_into,
    send_from,
)
from rsrepair_sql.solvers.model import DUAL_SIMPLEX, Growth, LinearSolution, Model, Outcome, Request
from rsrepair_sql.spelling import Setting, in_shell

_LAUNCH = (
    "import sys; sys.path[:] = sys.argv[3:]; import rsrepair_sql.solvers.worker as worker;"
    " worker.main(int(sys.argv[1]), int(sys.argv[2]))"
)
# A start takes a fraction of a second; this allows for a cold network disk.
_START_SECONDS = 30.0
# A killed process ends at once, unless the kernel holds it. Then it is left behind.
_END_SECONDS = 2.0
# Solvers stop a little late, and their last answer is worth this wait.
_GRACE_SECONDS = 0.3
# Stands for no limit, which solvers and queues do not take as infinity.
_LONGEST_SECONDS = 1e6


class Solver:
    """Starts its process when it is first needed, and ends it on `close`."""

    def __init__(self, name: str = "auto", seed: int = 0) -> None:
        self._name, self._seed = name, seed
        self._child: _Child | None = None
        self._busy = False
        self._failure: SolverError | None = None

    def open_one_beside(self) -> "Solver":
        """CP-SAT in a process of its own, to work beside this solver."""
        return Solver("cp-sat", self._seed)

    def start(self) -> None:
        """Let the process load its solver while the caller does other work."""
        with contextlib.suppress(SolverError):  # `solve` tries again, and reports it
            self._child = self._child or (None if self._failure else _Child())

    def relax(
        self, model: Model, deadline: float, effort: float, *, by_dual_simplex: bool = True
    ) -> Outcome:
        """Solve with fractions allowed, in the open solver, which also gives dual values.

        The dual simplex suits many variables with different costs, and few rows.
        """
        name = DUAL_SIMPLEX if by_dual_simplex else "cp-sat"
        outcomes = self.solve(model, deadline, effort=effort, relaxed=True, name=name)
        return [Outcome(), *outcomes][-1]

    def find_point(self, model: Model, deadline: float, effort: float) -> Ints | None:
        """The best whole point that CP-SAT finds with this effort, which comes with no proof."""
        outcomes = self.solve(model, deadline, effort=effort, name="cp-sat")
        return [None, *(one.point for one in outcomes if one.point is not None)][-1]

    def solve(
        self,
        model: Model,
        deadline: float,
        *,
        effort: float | None = None,
        relaxed: bool = False,
        name: str | None = None,
    ) -> Iterator[Outcome]:
        """Start at once. The result yields points and bounds as the solver finds them, until it
        ends or time is up. `name` overrides the solver that the user chose."""
        seconds = min(deadline - time.monotonic(), _LONGEST_SECONDS)
        if seconds <= 0:
            return iter(())
        if self._failure:
            raise self._failure
        assert not self._busy, "one process cannot tell two models' outcomes apart"
        self._child = self._child or _Child()
        self._busy = True
        self._child.send(
            Request(
                model=model,
                in_shell=in_shell.get(),
                relaxed=relaxed,
                effort=effort,
                seconds=seconds,
                seed=self._seed,
                solver=name or self._name,
            )
        )
        return self._outcomes(self._child, stop=time.monotonic() + seconds + _GRACE_SECONDS)

    def holds(self, number: int) -> bool:
        """Whether the process has this growing program. It keeps only the last."""
        return self._child is not None and self._child.program == number

    def grow(self, growth: Growth) -> LinearSolution | None:
        """Add rows to a linear program in the process, and wait for its solution."""
        if self._failure:
            raise self._failure
        assert not self._busy, "one process cannot tell two models' outcomes apart"
        self._child = self._child or _Child()
        self._child.program = growth.number
        self._child.send(growth)
        # It is solved in milliseconds, so the wait is for a process that is still starting.
        stop = time.monotonic() + min(max(growth.seconds, _END_SECONDS), _LONGEST_SECONDS)
        solutions: list[LinearSolution | None] = [None, *self._outcomes(self._child, stop)]
        return solutions[-1]

    def _outcomes(self, child: "_Child", stop: float) -> Iterator[Any]:
        """Yield the process's messages until its last or until `stop`. An unfinished one is
        ended."""
        final = False
        try:
            while not final and (message := child.receive(stop)):
                outcome, final = message
                if isinstance(outcome, RepairError):
                    raise outcome
                yield outcome
        except SolverError as error:
            self._failure = error  # another start would only fail again, after the same wait
            raise
        finally:
            self._busy = False
            if not final:
                self.close()

    def close(self) -> None:
        """End the solver's process, if there is one."""
        if self._child:
            self._child.end()
        self._child, self._busy = None, False


class _Child:
    def __init__(self) -> None:
        """Start the solver's Python process, with pipes and threads to talk to it."""
        if getattr(sys, "frozen", False) or not sys.executable:
            raise SolverError(
                "The solver runs in a second Python process, and this application has no Python to"
                " start: it is frozen or embedded. Run rsrepair-sql from a plain Python."
            )
        # The number of the growing program that the process holds.
        self.program: int | None = None
        (their_requests, requests), (replies, their_replies) = open_pipe(), open_pipe()
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads = [
            in_background(receive_into, os.fdopen(replies, "rb"), self._inbox),
            in_background(send_from, os.fdopen(requests, "wb"), self._outbox),
        ]
        # What the process prints is only read if it dies, for the cause.
        self._printed = tempfile.TemporaryFile()  # noqa: SIM115
        self._ready_by: float | None = time.monotonic() + _START_SECONDS
        numbers, passing = inherited([their_requests, their_replies])
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _LAUNCH, *map(str, (*numbers, *sys.path))],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=self._printed,
                **passing,
            )
        except OSError as error:
            self._outbox.put(CLOSED)
            self._printed.close()
            raise SolverError.of(error) from None
        finally:
            os.close(their_requests)
            os.close(their_replies)

    def send(self, request: Request | Growth) -> None:
        """Queue a request for the solver's process, without waiting."""
        self._outbox.put(request)

    def receive(self, stop: float) -> tuple[Outcome | RepairError, bool] | None:
        """The next message and whether it is the last, or None at the time `stop`."""
        while (left := stop - time.monotonic()) > 0:
            if self._ready_by and time.monotonic() > self._ready_by and self._inbox.empty():
                raise SolverError(
                    f"The solver's process did not start within {_START_SECONDS:g} s. Check what"
                    f" {sys.executable} does as it starts, such as a sitecustomize.py."
                )
            try:
                # Short waits let Ctrl-C through on every platform.
                message = self._inbox.get(timeout=min(left, 0.2))
            except queue.Empty:
                # A process that it started may hold the pipe open after its death.
                if self._process.poll() is None:
                    continue
                message = CLOSED
            if message is CLOSED:
                raise self._death()
            if message != READY:
                return message  # type: ignore[no-any-return]
            self._ready_by = None
        return None

    def _death(self) -> SolverError:
        """Make the error for a dead solver process, from its exit status and last printed line."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_END_SECONDS)
        self._printed.seek(max(self._printed.seek(0, os.SEEK_END) - 2000, 0))
        last_line = self._printed.read().decode(errors="replace").strip().rpartition("\n")[2]
        status = self._process.returncode
        cause = "it was killed, as happens when memory runs out" if status == -9 else last_line
        return SolverError(
            "The solver's process ended with status"
            f" {status}{cause and f': {shorten(cause, 300)}'}. Try another {Setting('--solver')},"
            " or reinstall ortools."
        )

    def end(self) -> None:
        """Kill the solver's process, and wait briefly for it and the pipes' threads."""
        self._process.kill()
        self._outbox.put(CLOSED)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_END_SECONDS)
        for thread in self._threads:
            thread.join(_END_SECONDS)
        self._printed.close()
