"""What reading texts by their meaning adds to a job on ten million lines of CSV, beside 1.2.0."""

import tempfile
from pathlib import Path
from statistics import median

import duckdb

from benchmarks.measure import RSREPAIR, Page, Words, measure, released

_RELEASE, _ROWS, _PAIRS = "73e15a3", 10_000_000, 2
_INVOICES = f"""
    SELECT i // 2 AS invoice, (hash(i) % 500000 / 100)::DECIMAL(9, 2) AS net,
        (hash(i + 1) % 9000000 / 100)::DECIMAL(9, 2) AS gross,
        DATE '2020-01-01' + (hash(i + 2) % 2000)::INT AS day
    FROM range({_ROWS}) AS lines(i)
"""
_JOBS: dict[str, Words] = {
    "no expression": ["--not-null", "net"],
    "`--require` and `--prefer`": [
        *("--require", "net <= gross", "--require", "day >= '2020-03-01'"),
        *("--unique", "invoice", "--prefer", "day DESC"),
    ],
}


def main(folder: Path) -> None:
    page, source = Page("meanings"), folder / "invoices.csv"
    duckdb.execute(f"COPY ({_INVOICES}) TO '{source}'")
    commands = released(_RELEASE, folder / "old"), RSREPAIR
    page.table("Texts by their meaning", "job", "kept", "seconds", "times 1.2.0")
    for job, flags in _JOBS.items():
        words: Words = [
            "repair",
            source,
            *flags,
            "-o",
            folder / "kept.csv",
            "--overwrite",
            "--json",
        ]
        pairs = [[measure([*command, *words]) for command in commands] for _ in range(_PAIRS)]
        ratio = median(new.seconds / old.seconds for old, new in pairs)
        page.row(job, pairs[0][1].outcome(), f"{pairs[0][1].seconds:.1f}", f"{ratio:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
