"""How far estimates are off after each kind of repair, on tables whose clean version is known."""

import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import mean, median
from typing import Any

import numpy as np
import pandas as pd

import rsrepair_sql as rs
from benchmarks import tables
from benchmarks.measure import Page, repair, repeated

_ROWS, _SEEDS = 5_000, 12
_RULES = {"zip": "city", "job": "sector", "plan": "insurer"}
_REPAIRS: dict[str, dict[str, Any]] = {
    "plain": {},
    "`--preserve`": {"preserve": "group"},
    "`--preserve --reweight`": {"preserve": "group", "reweight": "weight"},
}


def survey(seed: int, *, errors_go_with_outcome: bool) -> pd.DataFrame:
    """The minority earns less, is ill more often, and has four times the wrong cells.

    Only the rules' columns get errors, so `income` and `is_ill` are those of the clean table.
    """
    random = np.random.default_rng(seed)
    is_minority = random.random(_ROWS) < 0.25
    table = pd.DataFrame(
        {
            "group": np.where(is_minority, "minority", "majority"),
            "income": random.lognormal(np.where(is_minority, 10.2, 10.7), 0.5),
            "is_ill": random.random(_ROWS) < np.where(is_minority, 0.45, 0.2),
        }
    )
    noise = np.where(is_minority, 0.24, 0.06)
    if errors_go_with_outcome:
        noise = noise * np.where(table.is_ill, 1.5, 0.75)
    for left, right in _RULES.items():
        table[left] = random.integers(0, 100, _ROWS)
        wrong = random.integers(0, 20, _ROWS)
        table[right] = np.where(random.random(_ROWS) < noise, wrong, table[left] % 20)
    return table


def errors(table: pd.DataFrame, **options: Any) -> tuple[float, float, float, float]:
    """Rows, effective rows, the mean's error in percent, and the rate's in points."""
    result = rs.repair(table, fds=[f"{a} -> {b}" for a, b in _RULES.items()], **options)
    kept, figures = result.kept.df(), result.report.reweighting
    income, rate = (np.average(kept[c], weights=kept.get("weight")) for c in ("income", "is_ill"))
    return (
        len(kept),
        figures.effective_rows if figures else len(kept),
        100 * abs(income / table.income.mean() - 1),
        100 * abs(rate - table.is_ill.mean()),
    )


def estimates(page: Page) -> None:
    page.table("Estimates", "errors", "repair", "rows", "effective", "mean off by", "rate off by")
    for name, with_outcome in (("go with the group", False), ("also go with illness", True)):
        found = defaultdict(list)
        for seed in range(_SEEDS):
            table = survey(seed, errors_go_with_outcome=with_outcome)
            for label, options in _REPAIRS.items():
                found[label].append(errors(table, **options))
        for label, runs in found.items():
            rows, effective, income, rate = map(mean, zip(*runs, strict=True))
            figures = f"{rows:,.0f}", f"{effective:,.0f}", f"{income:.1f}%", f"{rate:.1f} points"
            page.row(name, label, *figures)


def times(page: Page) -> None:
    page.table("Time", "rows", "preserved", "strict", "tolerance", "effective", "times strict")
    with tempfile.TemporaryDirectory() as folder:
        for rows, preserve in ((10_000, "NATIVITY"), (10_000, "RAC1P"), (1_500_000, "NATIVITY")):
            source = Path(folder) / "table.parquet"
            tables.sample(rows, tables.NON_CHAIN, "NATIVITY", 0.05).to_parquet(source)
            flags = [*repeated("--fd", tables.NON_CHAIN), "--preserve", preserve]
            pairs = [
                (repair(source, *flags), repair(source, *flags, "--reweight", "w")) for _ in "123"
            ]
            strict, figures = pairs[0][0].report, pairs[0][1].report["reweighting"]
            page.row(
                f"{rows:,}",
                preserve,
                f"{strict['rows_kept']:,}",
                f"{figures['tolerance']:.0%}",
                f"{figures['effective_rows']:,.0f}",
                f"{median(loose.seconds / one.seconds for one, loose in pairs):.1f}",
            )


if __name__ == "__main__":
    estimates(results := Page("weights"))
    times(results)
