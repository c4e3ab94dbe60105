"""What --target adds to a job on ten million rows."""

import tempfile
from pathlib import Path
from statistics import median

import duckdb

from benchmarks.measure import Page, repair
from benchmarks.rows import write_table

_PAIRS = 5
_JOB = ["--not-null", "price", "--preserve", "segment", "--preserve", "area"]
# Each share moves by up to a tenth of itself.
_MARGIN = """SELECT '{0}' AS "column", {0}::TEXT AS value,
    count(*) * (1 + hash({0}) % 100 / 1000) AS people FROM '{1}' GROUP BY {0}"""


def main() -> None:
    page = Page("target")
    page.table("Target", "flags", "seconds without", "seconds with", "ratio")
    with tempfile.TemporaryDirectory() as folder:
        write_table(source := Path(folder) / "table.parquet")
        margins = " UNION ALL ".join(_MARGIN.format(name, source) for name in ("segment", "area"))
        shares = 'people / sum(people) OVER (PARTITION BY "column") AS share'
        target = Path(folder) / "target.csv"
        duckdb.execute(
            f"""COPY (SELECT "column", value, {shares} FROM ({margins})) TO '{target}'"""
        )
        for flags in ([], ["--reweight", "w"]):
            pairs = [
                [repair(source, *_JOB, *flags, *more) for more in ([], ["--target", str(target)])]
                for _ in range(_PAIRS)
            ]
            assert not any(run.code for pair in pairs for run in pair)
            seconds = [median(pair[side].seconds for pair in pairs) for side in (0, 1)]
            ratio = median(own.seconds / plain.seconds for plain, own in pairs)
            page.row(" ".join(flags) or "none", *(f"{one:.1f}" for one in seconds), f"{ratio:.2f}")


if __name__ == "__main__":
    main()
