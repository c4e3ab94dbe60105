"""In a Jupyter kernel, one line of progress that goes away when the call ends."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from rsrepair_sql.options import Options

# A quick call shows nothing, and a search, which reports hundreds of times a second, does not
# flood the notebook.
_FIRST_SECONDS, _SECONDS_BETWEEN = 1.0, 0.25


@contextmanager
def with_progress(options: Options) -> Iterator[Options]:
    """Give the options a callback that shows progress in a notebook, unless they have one."""
    ipython = sys.modules.get("IPython")
    if options.progress or not (ipython and getattr(ipython.get_ipython(), "kernel", None)):
        yield options
        return
    began, line = time.monotonic(), list[Any]()
    due = began + _FIRST_SECONDS

    def show(message: str) -> None:
        """Update the notebook's progress line with the time and message, unless it is too soon."""
        nonlocal due
        if (now := time.monotonic()) >= due:
            due, text = now + _SECONDS_BETWEEN, {"text/plain": f"{now - began:.0f} s: {message}"}
            if line:
                line[0].update(text, raw=True)
            else:
                line.append(ipython.display.display(text, raw=True, display_id=True))

    try:
        yield replace(options, progress=show)
    finally:
        for handle in line:
            handle.update({"text/plain": ""}, raw=True)
