"""Speed, memory, time limits and refusals, as whole processes on generated tables."""

import argparse
import importlib.util
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import duckdb
import pandas as pd

from benchmarks import tables
from benchmarks.measure import RSREPAIR, Page, Words, beside_copy, measure, plot, repair, repeated
from rsrepair_sql import limits
from rsrepair_sql.algorithms.registry import ALGORITHMS

SHARES = repeated("--share", tables.exact_shares("NATIVITY", 80))
CHAIN, NON_CHAIN = (repeated("--fd", fds) for fds in (tables.CHAIN, tables.NON_CHAIN))
OPEN_SOLVER = ["--solver", "cp-sat"]


@cache
def census(folder: Path, rows: int) -> Path:
    return tables.write_census(folder / f"census-{rows}.parquet", rows)


def growth(page: Page, folder: Path, largest: int) -> None:
    page.table("Time against rows", "rows", "rules", "kept", "seconds", "times COPY", "MiB")
    series: dict[str, dict[int, float]] = {
        "plain COPY": {},
        "chain": {},
        "non-chain": {},
        "non-chain, pairs ILP": {},
    }
    ways = {
        "chain": CHAIN,
        "non-chain": NON_CHAIN,
        "non-chain, pairs ILP": [*NON_CHAIN, "--algorithm", "global-ilp", "--formulation", "pairs"],
    }
    most = {"chain": largest, "non-chain": largest // 10, "non-chain, pairs ILP": 15_000}
    for rows in (n for n in (1_500, 15_000, 150_000, 1_500_000, 30_000_000) if n <= largest):
        source = census(folder, rows)
        for name in (name for name in ways if rows <= most[name]):
            pairs = 1 if "ILP" in name else 3  # that one runs into its time limit
            paired = beside_copy(source, *ways[name], *SHARES, *OPEN_SOLVER, pairs=pairs)
            page.row(f"{rows:,}", name, *paired.cells())
            series["plain COPY"].setdefault(rows, paired.copy_seconds)
            if not paired.run.code:
                series[name][rows] = paired.run.seconds
    plot("time-against-rows", series, "Rows", "Seconds, whole process", log=True)


def variations(page: Page, folder: Path, largest: int) -> None:
    page.table("Other rules and settings", "rows", "rules", "kept", "seconds", "times COPY", "MiB")
    rows = largest // 20
    cases: list[tuple[int, str, list[str]]] = [
        (rows, "chain, `lhs-chain-dp`", [*CHAIN, *SHARES, "--algorithm", "lhs-chain-dp"]),
        (
            rows,
            "chain, two preserved columns",
            [*CHAIN, "--preserve", "NATIVITY", "--preserve", "RAC1P"],
        ),
        (
            rows,
            "chain, a different weight on each row",
            [*CHAIN, "--preserve", "NATIVITY", "--weight", "WEIGHT"],
        ),
        (rows, "chain, 201 groups", [*CHAIN, "--preserve", "POBP", "--tolerance", "5%"]),
        (
            rows,
            "chain, 201 groups, `lhs-chain-dp`",
            [*CHAIN, "--preserve", "POBP", "--algorithm", "lhs-chain-dp"],
        ),
        (rows, "non-chain, `--time-limit 15`", [*NON_CHAIN, *SHARES, "--time-limit", "15"]),
        (largest, "chain, `--memory-limit 1GB`", [*CHAIN, *SHARES, "--memory-limit", "1GB"]),
    ]
    for size, name, flags in cases:
        page.row(
            f"{size:,}", name, *beside_copy(census(folder, size), *flags, *OPEN_SOLVER).cells()
        )
    text = folder / "census.csv"
    duckdb.read_parquet(str(census(folder, largest // 10))).write_csv(str(text))
    paired = beside_copy(text, *CHAIN, *SHARES, *OPEN_SOLVER)
    page.row(f"{largest // 10:,}", "chain, CSV to CSV", *paired.cells())


def extremes(page: Page, folder: Path, largest: int) -> None:
    small, large = largest // 30, largest // 3
    page.table(
        f"From {small:,} to {large:,} rows", "shape", "kept", "seconds", "ratio", "MiB", "ratio"
    )
    for name, one_key in (("nearly every key distinct", False), ("one key holds 99%", True)):
        sources = (
            tables.write_extreme(folder / "extreme.parquet", rows, one_key)
            for rows in (small, large)
        )
        one, ten = (
            repair(source, "--fd", "K -> V", "--preserve", "G", *OPEN_SOLVER) for source in sources
        )
        times = f"{one.seconds:.1f} to {ten.seconds:.1f}", f"{ten.seconds / one.seconds:.1f}"
        page.row(
            name,
            ten.outcome(),
            *times,
            f"{one.megabytes:.0f} to {ten.megabytes:.0f}",
            f"{ten.megabytes / one.megabytes:.1f}",
        )


def explaining(page: Page, folder: Path, largest: int) -> None:
    page.table("What the explanations add", "table", "contested keys", "seconds", "added", "MiB")
    rows = largest // 20
    many_keys = tables.write_pairs(folder / "pairs.parquet", largest // 5)
    by_key: Words = [many_keys, "--fd", "K -> V"]
    cases: dict[str, Words] = {
        "chain": [census(folder, rows), *CHAIN, *SHARES],
        "non-chain": [census(folder, rows), *NON_CHAIN, *SHARES],
        "two rows a key": by_key,
        "the same with `--decisions`": [*by_key, "--decisions", folder / "decisions.parquet"],
    }
    for name, words in cases.items():
        output: Words = ["-o", folder / "kept.parquet", "--overwrite", "--json", *OPEN_SOLVER]
        run = measure([sys.executable, "-m", "benchmarks.clock", "repair", *words, *output])
        spent = run.report["explaining_seconds"]
        page.row(
            f"{name}, {run.report['rows_in']:,} rows",
            f"{run.report['decisions']['contested']:,}",
            f"{run.seconds:.1f}",
            f"{spent / (run.seconds - spent):.0%}",
            f"{run.megabytes:.0f}",
        )


def stopping(page: Page, folder: Path, largest: int) -> None:
    source, limit = census(folder, largest // 20), 3
    page.table(
        f"`--time-limit {limit}` on the non-chain of {largest // 20:,} rows",
        *("algorithm", "solver", "kept", "search seconds", "seconds to answer Ctrl-C"),
    )
    solvers = ["cp-sat", *["gurobi"] * bool(importlib.util.find_spec("gurobipy"))]
    for algorithm in ALGORITHMS:
        for solver in solvers if algorithm == "global-ilp" else solvers[:1]:
            flags = [
                *(CHAIN if "dp" in algorithm else NON_CHAIN),
                *SHARES,
                "--algorithm",
                algorithm,
                "--solver",
                solver,
            ]
            run = measure(
                [
                    sys.executable,
                    "-m",
                    "benchmarks.clock",
                    "repair",
                    source,
                    *flags,
                    "--time-limit",
                    limit,
                    "--allow-empty",
                    "--json",
                ]
            )
            searched = "" if run.code else f"{run.report['search_seconds']:.1f}"
            page.row(
                algorithm,
                solver,
                run.outcome(),
                searched,
                _interrupt([*RSREPAIR, "repair", source, *flags], run.seconds * 0.6, folder),
            )


def _interrupt(command: Words, after: float, folder: Path) -> str:
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        words = [*map(str, command), "--temp-dir", scratch]
        with subprocess.Popen(
            words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as process:
            time.sleep(after)
            process.send_signal(signal.SIGINT)
            sent = time.monotonic()
        left = ", files left" if list(Path(scratch).iterdir()) else ""
        return f"{time.monotonic() - sent:.2f} (exit {process.returncode}{left})"


def refusals(page: Page, folder: Path, largest: int) -> None:
    page.table(
        "Refusals, with the heap capped at 1 GiB", "past the limit on", "exit", "seconds", "MiB"
    )
    source = census(folder, largest // 20)
    (folder / "many.txt").write_text(
        "\n".join(f"ST -> ID + {n}" for n in range(limits.DEPENDENCIES + 1))
    )
    (folder / "huge.toml").write_text("#" * 100 * limits.RULE_FILE_BYTES)
    (folder / "long.csv").write_text("a,b\n1," + "x" * 20 * limits.LINE_BYTES)
    pd.DataFrame({"a": 1, "b": range(100_000)}).to_parquet(folder / "clique.parquet")
    cases: dict[str, Words] = {
        "groups": [source, "--preserve", "ID"],
        "dependencies": [source, "--fd-file", folder / "many.txt"],
        "rule file size": [source, "--rules", folder / "huge.toml"],
        "expression depth": [source, "--fd", "ST -> " + "abs(" * 900 + "ID" + ")" * 900],
        "line length": [folder / "long.csv", "--fd", "a -> b"],
        "pairs": [
            folder / "clique.parquet",
            "--fd",
            "a -> b",
            "--algorithm",
            "global-ilp",
            "--formulation",
            "pairs",
        ],
    }
    for name, words in cases.items():
        run = measure(
            [*RSREPAIR, "repair", *words],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30)),
        )
        page.row(name, run.code, f"{run.seconds:.1f}", f"{run.megabytes:.0f}")
    page.line(
        "\n`rsrepair --help` takes"
        f" {min(measure([*RSREPAIR, '--help']).seconds for _ in range(5)):.2f} s."
    )


PARTS: dict[str, Callable[[Page, Path, int], None]] = {
    part.__name__: part for part in (growth, variations, extremes, explaining, stopping, refusals)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument(
        "--rows", type=int, default=30_000_000, help="the size of the largest table"
    )
    arguments = parser.parse_args()
    page = Page("performance")
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.parts or PARTS:
            PARTS[name](page, Path(folder), arguments.rows)


if __name__ == "__main__":
    main()
