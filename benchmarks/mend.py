"""How well `mend` does on generated tables whose truth is known, and how fast."""

import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

import rsrepair_sql as rs
from benchmarks import tables
from benchmarks.measure import RSREPAIR, Page, measure, plain_copy, repeated

FDS = ["zip -> city, county, state", "clinic -> zip, phone", "phone -> clinic"]
_ROWS = 20_000


def patients(typos: float, swaps: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A clean table and its dirty twin, in which the minority has three times the noise."""
    random = np.random.default_rng(0)
    clinic, minority = random.integers(0, 1500, _ROWS), random.random(_ROWS) < 0.2
    codes = {
        "clinic": clinic,
        "phone": clinic,
        "zip": clinic // 2,
        "city": clinic // 6,
        "county": clinic // 30,
        "state": clinic // 300,
    }
    clean = pd.DataFrame({name: [f"{name} {n}" for n in own] for name, own in codes.items()})
    dirty, pressure = clean.copy(), np.where(minority, 3, 1) / 1.4
    for name in codes:
        draw = random.random(_ROWS) / pressure
        marks = random.choice(list("abcdefghijklmnopqrstuvwxyz"), _ROWS)
        swapped = np.where(
            draw < typos + swaps, random.permutation(clean[name].to_numpy()), clean[name]
        )
        dirty[name] = np.where(draw < typos, clean[name] + marks, swapped)
    return clean, dirty.assign(group=np.where(minority, "minority", "majority"))


def _kept(dirty: pd.DataFrame, source: object, preserve: list[str]) -> str:
    result = rs.repair(source, fds=FDS, time_limit=10, solver="cp-sat", preserve=preserve)
    parts = pd.Series(result.mask).groupby(dirty["group"]).mean()
    return f"{parts['majority']:.1%} / {parts['minority']:.1%}"


def quality(page: Page) -> None:
    page.table(
        "Rows kept of the majority / minority",
        *("typos", "swaps", "edits right", "errors removed"),
        *("`repair`", "`repair --preserve`", "`mend`, `repair`", "`mend`, `repair --preserve`"),
    )
    for typos, swaps in ((0.03, 0.0), (0.0, 0.03), (0.05, 0.05)):
        clean, dirty = patients(typos, swaps)
        result = rs.mend(dirty, fds=FDS, preserve="group")
        truth, before, after = (
            t[clean.columns].to_numpy() for t in (clean, dirty, result.mended.df())
        )
        page.row(
            f"{typos:.0%}",
            f"{swaps:.0%}",
            f"{(after == truth)[after != before].mean():.2%}",
            f"{1 - (after != truth).sum() / (before != truth).sum():.1%}",
            *(
                _kept(dirty, source, preserve)
                for source in (dirty, result)
                for preserve in ([], ["group"])
            ),
        )


def speed(page: Page, folder: Path) -> None:
    page.table("Speed", "rows", "edits", "seconds", "times COPY", "MiB")
    source = tables.write_census(folder / "census.parquet", 1_500_000)
    flags = [*repeated("--fd", tables.NON_CHAIN), "--preserve", "NATIVITY", "--overwrite", "--json"]
    command = [*RSREPAIR, "mend", str(source), *flags, "-o", str(folder / "mended.parquet")]
    pairs = [(plain_copy(source).seconds, measure(command)) for _ in range(3)]
    run = sorted((run for _, run in pairs), key=lambda run: run.seconds)[1]
    ratio = median(run.seconds / copy for copy, run in pairs)
    page.row(
        f"{run.report['rows']:,}",
        f"{run.report['edits']:,}",
        f"{run.seconds:.1f}",
        f"{ratio:.0f}",
        f"{run.megabytes:.0f}",
    )


def main() -> None:
    page = Page("mend")
    quality(page)
    with tempfile.TemporaryDirectory() as folder:
        speed(page, Path(folder))


if __name__ == "__main__":
    main()
