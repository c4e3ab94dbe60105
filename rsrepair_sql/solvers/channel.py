"""Two pipes between us and the solver's process, on which nothing else can write.

Standard output will not do: a solver's banner, or a `sitecustomize.py` that prints, would land
among the messages.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from typing import IO, Any

# The child's first message, and the last that either side reads from a pipe that has closed.
READY, CLOSED = "ready", None


def open_pipe() -> tuple[int, int]:
    """A pipe's two ends, numbered above the standard streams.

    If one of those is closed, a new end gets its number, and the child's own stream then replaces
    it.
    """
    low: list[int] = []
    while min(ends := os.pipe()) <= 2:
        low += ends
    for end in low:
        os.close(end)
    return ends


def inherited(ends: list[int]) -> tuple[list[int], dict[str, Any]]:
    """The numbers by which a child opens these pipe ends, and how Popen passes them."""
    if sys.platform == "win32":
        import msvcrt

        handles = [msvcrt.get_osfhandle(end) for end in ends]
        for handle in handles:
            os.set_handle_inheritable(handle, True)
        startup = subprocess.STARTUPINFO(lpAttributeList={"handle_list": handles})
        return handles, {"startupinfo": startup}
    return ends, {"pass_fds": ends, "start_new_session": True}


def open_inherited(number: int, mode: str) -> IO[bytes]:
    """Open a pipe end passed down by the parent process, and keep it from further children."""
    if sys.platform == "win32":
        import msvcrt

        number = msvcrt.open_osfhandle(number, 0)
    os.set_inheritable(number, False)
    return os.fdopen(number, mode)


def receive_into(stream: IO[bytes], inbox: "queue.SimpleQueue[Any]") -> None:
    """Move messages from a pipe to a queue, and then CLOSED once the other side is gone."""
    with contextlib.suppress(EOFError, OSError, ValueError, pickle.UnpicklingError), stream:
        while True:
            inbox.put(pickle.load(stream))
    inbox.put(CLOSED)


def send_from(stream: IO[bytes], outbox: "queue.SimpleQueue[Any]") -> None:
    """Move messages from a queue to a pipe until CLOSED. A full pipe then blocks no caller."""
    with contextlib.suppress(OSError), stream:
        while (message := outbox.get()) is not CLOSED:
            pickle.dump(message, stream)
            stream.flush()


def in_background(work: Any, *arguments: Any) -> threading.Thread:
    """Run a function in a new daemon thread, and return the thread."""
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread
