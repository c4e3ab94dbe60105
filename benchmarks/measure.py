"""Timing whole processes, and printing what was measured."""

import json
import logging
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import Any

RESULTS = Path(__file__).parent / "results"
_ROOT = Path(__file__).parent.parent
RSREPAIR = [sys.executable, str(_ROOT / "cli.py")]
Words = Sequence[str | Path | int]

# Linux counts a parent's memory toward its child's peak, so a bare interpreter does the spawning.
_STOPWATCH = """
import os, sys, time
began = time.monotonic()
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[2], sys.argv[2:]), 0)
figures = time.monotonic() - began, usage.ru_maxrss, os.waitstatus_to_exitcode(status)
print(*figures, file=open(sys.argv[1], "w"))
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    code: int
    output: str

    @property
    def report(self) -> Any:
        return json.loads(self.output)

    def outcome(self) -> str:
        if self.code:
            return f"exit {self.code}"
        best, bound = self.report["objective"], self.report["upper_bound"]
        return f"{best:,}, " + (
            "optimal" if self.report["optimal"] else f"gap {1 - best / bound:.3%}"
        )


def measure(command: Words, **options: Any) -> Run:
    """The wall time, and the peak memory of the largest process."""
    with tempfile.TemporaryDirectory() as folder:
        figures = Path(folder) / "figures"
        words = [sys.executable, "-S", "-c", _STOPWATCH, *map(str, (figures, *command))]
        done = subprocess.run(words, capture_output=True, text=True, **options)
        seconds, kilobytes, code = figures.read_text().split()
    return Run(float(seconds), int(kilobytes) / 1024, int(code), done.stdout)


def repeated(flag: str, values: Iterable[str]) -> list[str]:
    return [word for value in values for word in (flag, value)]


def repair(source: Path, *flags: str | Path | int) -> Run:
    output = source.with_stem("kept")
    return measure([*RSREPAIR, "repair", source, *flags, "-o", output, "--overwrite", "--json"])


def released(commit: str, folder: Path) -> list[str]:
    """The command of an earlier release, which is unpacked from the git history into `folder`."""
    archive = subprocess.run(["git", "archive", commit], cwd=_ROOT, capture_output=True, check=True)
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return [sys.executable, str(folder / "cli.py")]


def plain_copy(source: Path, clause: str = "") -> Run:
    code = "import sys, duckdb; duckdb.sql(\"COPY (FROM '{}' {}) TO '{}'\".format(*sys.argv[1:]))"
    return measure([sys.executable, "-c", code, source, clause, source.with_stem("copy")])


@dataclass(frozen=True)
class Paired:
    """The run with the median time, and the medians of the copies and of the pairs' ratios."""

    run: Run
    copy_seconds: float
    ratio: float

    def cells(self) -> list[str]:
        run = self.run
        return [run.outcome(), f"{run.seconds:.1f}", f"{self.ratio:.1f}", f"{run.megabytes:.0f}"]


def beside_copy(source: Path, *flags: str | Path | int, pairs: int = 3, clause: str = "") -> Paired:
    """Copies and repairs take turns, so that a busy moment slows both sides of a ratio."""
    runs = [(plain_copy(source, clause).seconds, repair(source, *flags)) for _ in range(pairs)]
    return Paired(
        run=sorted((run for _, run in runs), key=lambda run: run.seconds)[pairs // 2],
        copy_seconds=median(copy for copy, _ in runs),
        ratio=median(run.seconds / copy for copy, run in runs),
    )


class Page:
    """Markdown that goes to the screen and to a file in benchmarks/results."""

    def __init__(self, name: str) -> None:
        logging.getLogger("rsrepair_sql").setLevel(logging.ERROR)  # the tables are dirty on purpose
        RESULTS.mkdir(exist_ok=True)
        self._path = RESULTS / f"{name}.md"
        self._path.write_text("")
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
        self.line(
            f"{os.cpu_count()} cores ({platform.machine()}), {memory:.0f} GiB, Python"
            f" {platform.python_version()}, DuckDB {version('duckdb')},"
            f" OR-Tools {version('ortools')}"
        )

    def line(self, text: str) -> None:
        print(text, flush=True)
        with self._path.open("a") as file:
            print(text, file=file)

    def table(self, title: str, *header: object) -> None:
        self.line(f"\n### {title}\n")
        self.row(*header)
        self.row(*["---"] * len(header))

    def row(self, *cells: object) -> None:
        self.line("| " + " | ".join(map(str, cells)) + " |")


def plot(name: str, series: dict[str, dict[Any, float]], x: str, y: str, log: bool = False) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7.5, 3.8), layout="constrained")
    axes = figure.subplots()
    for label, points in series.items():
        axes.plot(list(points), list(points.values()), marker="o", markersize=4, label=label)
    axes.set(xlabel=x, ylabel=y, **({"xscale": "log", "yscale": "log"} if log else {}))
    axes.grid(color="#e8ebef")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    figure.savefig(RESULTS / f"{name}.png", dpi=110)
