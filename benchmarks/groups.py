"""Many groups and heavy noise: the time to a proof, and how repair and bound meet."""

import re
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import rsrepair_sql as rs
from benchmarks import tables
from benchmarks.measure import RESULTS, Page, beside_copy, repeated

# Rows, the part of the cells that is noise, and the preserved columns.
CASES = (
    (10_000, 0.05, "RAC1P"),
    (10_000, 0.1, "RAC1P"),
    (10_000, 0.1, "RAC1P, SEX"),
    (10_000, 0.15, "NATIVITY"),
    (100_000, 0.05, "RAC1P"),
    (1_500_000, 0.05, "RAC1P"),
)
_TIME_LIMIT = 15


def trace(source: Path, preserve: str) -> Any:
    """The seconds, the best repair and the bound, whenever the search reports them."""
    points = []

    def note(message: str) -> None:
        if found := re.search(r"best ([\d,]+), bound ([\d,]+)", message):
            points.append([time.monotonic(), *(int(n.replace(",", "")) for n in found.groups())])

    rs.repair(
        source,
        fds=tables.NON_CHAIN,
        preserve=preserve,
        solver="cp-sat",
        time_limit=_TIME_LIMIT,
        progress=note,
        keep_rows=False,
    )
    return np.array(points) - [points[0][0], 0, 0]


def plot(traces: dict[str, Any]) -> None:
    from matplotlib.figure import Figure

    figure = Figure((9, 4.6), layout="constrained")
    for axes, (title, points) in zip(figure.subplots(2, 3).flat, traces.items(), strict=True):
        seconds, best, bound = points.T
        axes.step(seconds, bound / best[-1], where="post", label="bound")
        axes.step(seconds, best / best[-1], where="post", label="repair")
        axes.set_title(title, fontsize=9)
        axes.set_ylim(0.7, 1.6)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("Seconds of search", fontsize=10)
    figure.supylabel("Times the final repair", fontsize=10)
    figure.axes[0].legend(frameon=False)
    figure.savefig(RESULTS / "repair-and-bound.png", dpi=100)


def main() -> None:
    page, traces = Page("groups"), {}
    page.table("Many groups", "rows", "noise", "preserved", "kept", "seconds", "times COPY", "MiB")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "people.parquet"
        for rows, noise, preserve in CASES:
            tables.sample(rows, tables.NON_CHAIN, "NATIVITY", noise).to_parquet(source)
            rules = [*repeated("--fd", tables.NON_CHAIN), "--preserve", preserve]
            paired = beside_copy(source, *rules, "--solver", "cp-sat", "--time-limit", _TIME_LIMIT)
            page.row(f"{rows:,}", f"{noise:.0%}", preserve, *paired.cells())
            traces[f"{rows:,} rows, {noise:.0%} noise, {preserve}"] = trace(source, preserve)
    plot(traces)


if __name__ == "__main__":
    main()
