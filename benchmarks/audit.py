"""`audit` of ten million rows and 20 columns, beside DuckDB's SUMMARIZE of both tables."""

import sys
import tempfile
from pathlib import Path
from statistics import median

import duckdb

from benchmarks.measure import RSREPAIR, Page, Words, measure

_ROWS, _PAIRS = 10_000_000, 3
# Two columns of nearly unique values, six of numbers, two of dates, and ten of few or many texts.
_COLUMNS = [
    "i AS id",
    "'person ' || hash(i) AS name",
    *(f"(hash(hash(i) // 2 + {n}) % 1000000) / 100 AS amount{n}" for n in range(3)),
    *(f"(hash(hash(i) // 2 + {n} + 3) % {10**n})::INT AS count{n}" for n in (1, 2, 4)),
    *(f"DATE '2000-01-01' + (hash(hash(i) // 2 + {n}) % {n})::INT AS day{n}" for n in (365, 9000)),
    *(
        f"'value ' || hash(hash(i) // 2 + {n} + 9) % {n} AS text{n}"
        for n in (2, 3, 5, 10, 20, 50, 200, 900, 5000, 100_000)
    ),
]
_KEPT = "hash(hash(id) // 3) % 100 >= CASE WHEN text200 = 'value 7' THEN 50 ELSE 7 END"
_SUMMARIZE = (
    "import sys, duckdb\n"
    "for name in sys.argv[1:]: duckdb.sql(f\"SUMMARIZE FROM '{name}'\").fetchall()"
)
_JOBS: dict[str, Words] = {"none": [], "`--by text5 --id id`": ["--by", "text5", "--id", "id"]}


def main(folder: Path) -> None:
    page, before, after = Page("audit"), folder / "before.parquet", folder / "after.parquet"
    duckdb.execute(f"COPY (SELECT {', '.join(_COLUMNS)} FROM range({_ROWS}) t(i)) TO '{before}'")
    duckdb.execute(f"COPY (FROM '{before}' WHERE {_KEPT}) TO '{after}'")
    page.table("Audit", "flags", "hardest hit", "seconds", "times SUMMARIZE", "MiB")
    audit: Words = [*RSREPAIR, "audit", before, "--after", after, "--json"]
    turns = [
        (
            measure([sys.executable, "-c", _SUMMARIZE, before, after]).seconds,
            {name: measure([*audit, *flags]) for name, flags in _JOBS.items()},
        )
        for _ in range(_PAIRS)
    ]
    for name in _JOBS:
        run = sorted((runs[name] for _, runs in turns), key=lambda run: run.seconds)[_PAIRS // 2]
        ratio = median(runs[name].seconds / seconds for seconds, runs in turns)
        found = "; ".join(f"{one['column']} = {one['value']}" for one in run.report["hardest_hit"])
        page.row(name, found, f"{run.seconds:.1f}", f"{ratio:.2f}", f"{run.megabytes:.0f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
