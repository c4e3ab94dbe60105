"""What a command prints, and the exit code that it ends with."""

import json
import logging
import os
import shutil
import signal
import sys
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

import typer

from rsrepair_sql.errors import NoRepairError, RepairError, printable
from rsrepair_sql.options import FINISHING, LOGGER
from rsrepair_sql.report.render.wrapping import wrapped
from rsrepair_sql.spelling import in_shell

if TYPE_CHECKING:
    from rich.progress import Progress

    from rsrepair_sql.report.base import Report

NO_REPAIR, COULD_NOT_RUN, INTERRUPTED = 1, 2, 130
_STOPS = (signal.SIGINT, signal.SIGTERM)


def _complain(label: str, message: str) -> None:
    print(f"{label}: " + "\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def _warn(message: str) -> None:
    width = shutil.get_terminal_size().columns
    print(wrapped(printable(message), width, first="Warning: ", later="  "), file=sys.stderr)


class Terminal:
    """Takes its own flags out of a command's options, and puts a progress callback in."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._json, self._quiet = options.pop("json"), options.pop("quiet")
        self._rows_on_stdout = "-" in map(
            options.get, ("output", "removed", "decisions", "changes", "proposals")
        )
        self._display: Progress | None = None
        # A live display would tear up statements and rows on the same screen.
        shares_screen = options["show_sql"] or (self._rows_on_stdout and sys.stdout.isatty())
        self._live = sys.stderr.isatty() and not (self._quiet or shares_screen)
        self._handlers: dict[int, Any] = {}
        self._interrupted = False
        self._logged: list[str] = []
        options["progress"] = self._progress

    def __enter__(self) -> Self:
        if self._json and self._rows_on_stdout:
            _complain("Error", "--json and rows on stdout would mix. Write the rows to a file.")
            raise typer.Exit(COULD_NOT_RUN)
        self._outside = in_shell.set(True)
        logging.getLogger(LOGGER).addFilter(self._hold_back)
        # A polite kill cleans up as Ctrl-C does.
        self._handlers = {number: signal.signal(number, self._interrupt) for number in _STOPS}
        return self

    def _hold_back(self, record: logging.LogRecord) -> bool:
        """What the API logs is printed here, after the report and in its own form."""
        self._logged.append(record.getMessage())
        return False

    def _interrupt(self, *_: object) -> None:
        # Libraries turn the exception into errors of their own, so the fact is kept here.
        self._interrupted = True
        raise KeyboardInterrupt

    def _progress(self, message: str) -> None:
        """Show the current step beside a spinner. This is also where a noted Ctrl-C takes
        effect."""
        if self._interrupted:
            raise KeyboardInterrupt
        if message == FINISHING:
            # Exit 130 promises that nothing was written, so from here on the command finishes.
            for number in _STOPS:
                signal.signal(number, signal.SIG_IGN)
        if not self._live:
            return
        if self._display is None:
            from rich.console import Console
            from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

            parts = (
                SpinnerColumn(),
                TimeElapsedColumn(),
                TextColumn("{task.description}", markup=False),
            )
            self._display = Progress(
                *parts, console=Console(stderr=True), transient=True, redirect_stdout=False
            )
            self._display.add_task(message, total=None)
            self._display.start()
        self._display.update(self._display.task_ids[0], description=message)

    def _stop_progress(self) -> None:
        if self._display:
            self._display.stop()
        self._display = None

    def show(self, report: "Report") -> None:
        from rsrepair_sql.report.base import all_warnings, document_of, other_warnings

        self._stop_progress()
        if self._json:
            print(json.dumps(report.to_dict(), indent=2), flush=True)
        if self._quiet:
            return
        if not self._json:
            from rich.console import Console

            from rsrepair_sql.report.render.document import TERMINAL
            from rsrepair_sql.report.render.text import show

            if hasattr(sys.stdout, "reconfigure"):
                sys.stdout.reconfigure(errors="backslashreplace")
            show(document_of(report, TERMINAL), Console(stderr=self._rows_on_stdout))
        for warning in (all_warnings if self._json else other_warnings)(report):
            _warn(warning)

    def show_query(self, query: str) -> None:
        self._stop_progress()
        print(json.dumps({"format": 1, "sql": query}) if self._json else query)
        for warning in () if self._quiet else self._logged:
            _warn(warning)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._stop_progress()
        logging.getLogger(LOGGER).removeFilter(self._hold_back)
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        try:
            if error is not None:
                self._fail(error)
        finally:
            in_shell.reset(self._outside)

    def _fail(self, error: BaseException) -> None:
        """Print the error as a user should see it, and exit with its code."""
        if self._interrupted or isinstance(error, KeyboardInterrupt):
            print("Interrupted.", file=sys.stderr)
            raise typer.Exit(INTERRUPTED)
        if isinstance(error, BrokenPipeError):
            # The reader, such as `head`, has seen enough. Keep Python from failing at exit too.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit
        if isinstance(error, RepairError):
            _complain("Error", str(error))
        elif isinstance(error, MemoryError):
            _complain(
                "Error",
                "Out of memory. Set --memory-limit so that DuckDB spills to disk,"
                " or repair in parts.",
            )
        elif isinstance(error, Exception) and not os.environ.get("RSREPAIR_TRACEBACK"):
            # Python's own exit code for a crash is 1, which here means a broken rule.
            _complain(
                "Error",
                f"Unexpected {type(error).__name__}: {error}. Please report it;"
                " RSREPAIR_TRACEBACK=1 shows where.",
            )
        else:
            return
        raise typer.Exit(NO_REPAIR if isinstance(error, NoRepairError) else COULD_NOT_RUN)
