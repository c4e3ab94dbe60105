"""The paper's tables of deletion overhead, repair quality and run time, with plots."""

import argparse
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import rsrepair_sql as rs
from benchmarks import tables
from benchmarks.measure import Page, plot
from rsrepair_sql.algorithms.registry import ALGORITHMS

# The dependencies and the sensitive column of the paper's four settings.
SETTINGS = {
    "acs chain": (tables.CHAIN, "REGION"),
    "acs nonchain": (tables.NON_CHAIN, "NATIVITY"),
    "compas chain": (["DecileScore -> ScoreText"], "Sex"),
    "compas nonchain": (
        [
            "DecileScore -> ScoreText",
            "Scale_ID -> DisplayText",
            "DisplayText -> Scale_ID",
            "FirstName, LastName, DateOfBirth -> Sex",
            "RecSupervisionLevel -> RecSupervisionLevelText",
            "RecSupervisionLevelText -> RecSupervisionLevel",
        ],
        "Sex",
    ),
}


@dataclass(frozen=True)
class Trial:
    setting: str
    rows: int
    noise: float
    source: Any
    majority: int = 80
    majority_noise: int = 20

    def rules(self) -> dict[str, Any]:
        fds, column = SETTINGS[self.setting]
        return {
            "fds": fds,
            "shares": tables.exact_shares(column, self.majority),
            "solver": "cp-sat",
        }

    def __str__(self) -> str:
        return (
            f"{self.setting}, {self.rows:,} rows, {self.noise:.0%} noise,"
            f" {self.majority}-{100 - self.majority}"
        )


def generated(
    sizes: list[int], noises: list[float], majorities: list[int], splits: list[int]
) -> Iterator[Trial]:
    for setting in ("acs chain", "acs nonchain"):
        fds, column = SETTINGS[setting]
        for majority, noise, rows, split in product(majorities, noises, sizes, splits):
            yield Trial(
                setting,
                rows,
                noise,
                tables.sample(rows, fds, column, noise, majority, split),
                majority,
                split,
            )


def from_folder(folder: Path) -> list[Trial]:
    """Files named like acs/nonchain_4000_0.1.csv, with 80-20 shares and 20-80 noise."""
    found = (
        (re.fullmatch(r"(\w*chain)_(\d+)_([\d.]+)", path.stem), path) for path in folder.glob("*/*")
    )
    trials = [
        Trial(f"{path.parent.name} {m[1]}", int(m[2]), float(m[3]), path) for m, path in found if m
    ]
    return sorted(
        (t for t in trials if t.setting in SETTINGS), key=lambda t: (t.setting, t.noise, t.rows)
    )


def overheads(page: Page, trials: list[Trial], limit: float) -> None:
    page.table(
        "Deletion overhead",
        "table",
        "noise split",
        "removed without shares",
        "with shares",
        "overhead",
    )
    series: dict[str, dict[Any, float]] = defaultdict(dict)
    by_split = len({trial.majority_noise for trial in trials}) > 1
    for trial in trials:
        cost = rs.cost(trial.source, time_limit=limit, **trial.rules())
        removed = [
            f"{one.rows_removed / trial.rows:.2%}"
            for one in (cost.without_shares, cost.with_shares)
        ]
        ratio = cost.deletion_overhead or 1.0
        page.row(
            trial,
            f"{trial.majority_noise}-{100 - trial.majority_noise}",
            *removed,
            f"{ratio:.3f}" + " (unproved)" * (not cost.exact),
        )
        line = str(trial) if by_split else f"{trial.setting}, {trial.rows:,} rows"
        series[line][trial.majority_noise if by_split else trial.noise * 100] = ratio
    plot(
        "overhead",
        series,
        "The majority's part in the noise split (%)" if by_split else "Noise (%)",
        "Deletion overhead",
    )


def comparisons(page: Page, trials: list[Trial], limit: float) -> None:
    results = [
        rs.compare(trial.source, time_limit=limit, **trial.rules()).to_dict()["results"]
        for trial in trials
    ]
    for key, title, scale in (
        ("quality", "Repair quality (%)", 100),
        ("seconds", "Search time (s)", 1),
    ):
        page.table(f"{title}; * stopped at the time limit", "table", *ALGORITHMS)
        series: dict[str, dict[str, dict[Any, float]]] = defaultdict(lambda: defaultdict(dict))
        for trial, row in zip(trials, results, strict=True):
            page.row(
                trial,
                *(
                    f"{one[key] * scale:.1f}" + "*" * one["timed_out"] if key in one else ""
                    for one in row
                ),
            )
            for one in row:
                if key in one and (trial.majority, trial.noise) == (80, 0.1):
                    series[trial.setting][one["algorithm"]][trial.rows] = one[key] * scale
        for setting, lines in series.items():
            plot(f"{key}-{setting.replace(' ', '-')}", lines, f"Rows ({setting}, 10% noise)", title)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--folder", type=Path, help="the authors' files, in acs/ and compas/; else generate tables"
    )
    parser.add_argument("--sizes", type=int, nargs="+", default=[4000, 6000, 8000, 10000])
    parser.add_argument("--time-limit", type=float, default=20, help="for each algorithm")
    arguments = parser.parse_args()
    if arguments.folder:
        priced = compared = from_folder(arguments.folder)
        if not priced:
            parser.error(f"{arguments.folder} holds no files named like acs/chain_4000_0.1.csv")
    else:
        priced = list(generated(arguments.sizes[-1:], [0.05, 0.1], [80], [20, 40, 50, 60, 80]))
        compared = list(generated(arguments.sizes, [0.1], [80, 60, 50], [20]))
    page = Page("paper")
    overheads(page, priced, arguments.time_limit)
    comparisons(page, compared, arguments.time_limit)


if __name__ == "__main__":
    main()
