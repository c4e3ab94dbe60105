"""How far a repair moves the rates in subgroups, beside 1.2.0, and how long the spread takes."""

import sys
import tempfile
from pathlib import Path
from statistics import mean, median

import numpy as np
import pandas as pd

from benchmarks.measure import RSREPAIR, Page, Words, measure, released, repeated

_RELEASE, _ROWS, _SEEDS = "73e15a3", 6_000, 12
_MARGINS = repeated("--preserve", ["race", "sex", "age"])
# Each job's flags, its subgroups, and the rate that is followed inside them.
_JOBS = {
    "three margins": (_MARGINS, ["race", "sex"], "is_old"),
    "a balanced training set": (
        ["--share", "is_ill:true=50%", "--preserve", "race", "--preserve", "sex"],
        ["race", "sex"],
        "is_ill",
    ),
    "small groups without a floor": (
        ["--preserve", "country", "--min-group", "100", "--preserve", "sex"],
        ["country"],
        "is_woman",
    ),
}


def survey(seed: int) -> pd.DataFrame:
    """The columns are independent. One race and one country often lack a reading."""
    random = np.random.default_rng(seed)
    sizes = np.r_[0.6, 0.1, np.full(30, 0.01)]
    table = pd.DataFrame(
        {
            "race": random.choice(5, _ROWS, p=[0.4, 0.25, 0.15, 0.12, 0.08]),
            "sex": random.choice(["F", "M"], _ROWS),
            "age": random.integers(0, 4, _ROWS),
            "country": random.choice(len(sizes), _ROWS, p=sizes),
            "is_ill": random.random(_ROWS) < 0.25,
        }
    )
    lacks = random.random(_ROWS) < np.where((table.race == 2) | (table.country == 1), 0.3, 0.05)
    rates = {"is_old": table.age >= 2, "is_woman": table.sex == "F"}
    return table.assign(**rates, reading=np.where(lacks, np.nan, 1))


def moves(table: pd.DataFrame, kept: pd.DataFrame, by: list[str], rate: str) -> list[float]:
    """The subgroups that are gone, and the mean and largest move of the others' rates, in points.

    A rate is expected to have its odds in the input, times the change in the whole table's odds.
    """
    before, after = (rows.groupby(by)[rate].mean() for rows in (table, kept))
    shift = kept[rate].mean() / (1 - kept[rate].mean()) * (1 / table[rate].mean() - 1)
    points = 100 * (after - before * shift / (1 - before + before * shift)).abs()
    return [points.isna().sum(), points.mean(), points.max()]


def rates(page: Page, folder: Path) -> None:
    page.table("Rates in subgroups", "job", "release", "rows", "gone", "mean move", "largest move")
    commands = {"1.2.0": released(_RELEASE, folder / "old"), "now": RSREPAIR}
    source, output = folder / "survey.parquet", folder / "kept.parquet"
    for job, (flags, by, rate) in _JOBS.items():
        for release, command in commands.items():
            runs = []
            for seed in range(_SEEDS):
                (table := survey(seed)).to_parquet(source)
                words: Words = ["repair", source, *flags, "--not-null", "reading", "--no-drift"]
                assert not measure([*command, *words, "-o", output, "--overwrite"]).code
                runs.append([len(kept := pd.read_parquet(output)), *moves(table, kept, by, rate)])
            rows, gone, usual, largest = map(mean, zip(*runs, strict=True))
            page.row(job, release, f"{rows:,.0f}", f"{gone:.1f}", f"{usual:.1f}", f"{largest:.1f}")


def times(page: Page, folder: Path) -> None:
    page.table("Time", "values of each column", "weights", "kept", "spread seconds", "of the run")
    random, source, rows = np.random.default_rng(0), folder / "wide.parquet", 300_000
    for shape, weights in (((141, 141), 1), ((27, 27, 27), 1), ((27, 27, 27), 5)):
        table = pd.DataFrame({f"c{n}": random.integers(0, k, rows) for n, k in enumerate(shape)})
        flags = [*repeated("--preserve", table.columns), "--not-null", "reading", "--weight", "w"]
        lacks = random.random(rows) < np.where(table.c0 == 0, 0.4, 0.02)
        table = table.assign(w=random.integers(1, weights + 1, rows))
        table.assign(reading=np.where(lacks, np.nan, 1)).to_parquet(source)
        command: Words = [
            sys.executable,
            "-m",
            "benchmarks.clock",
            "repair",
            source,
            *flags,
            "--json",
        ]
        runs = [measure([*command, "--no-drift"]) for _ in range(3)]
        seconds = median(run.report["spread_seconds"] for run in runs)
        part = median(run.report["spread_seconds"] / run.seconds for run in runs)
        values = ", ".join(map(str, shape))
        page.row(values, weights, runs[0].outcome(), f"{seconds:.1f}", f"{part:.0%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        times(results := Page("spread"), Path(scratch))
        rates(results, Path(scratch))
