"""--normalize on 10 million rows beside a plain copy, and the merges of 100,000 values."""

import sys
import tempfile
from pathlib import Path
from statistics import median

import duckdb

from benchmarks.measure import RSREPAIR, Page, measure

_ROWS, _VALUES, _PAIRS = 10_000_000, 100_000, 3
_COPY = "import sys, duckdb; duckdb.sql(f\"COPY (FROM '{sys.argv[1]}') TO '{sys.argv[2]}'\")"
# Ten letters, which differ for each number.
_WORD = "translate(left(md5(({})::TEXT), 10), '0123456789', 'ghilmnorst')"


def orders() -> str:
    """One city in twenty is in capitals, and one in a hundred has a space at its end."""
    return f"""
        SELECT n AS id, zip,
            CASE WHEN noise < 5 THEN upper(city) WHEN noise = 5 THEN city || ' ' ELSE city END
                AS city,
            if(hash(n, 3) % 5 = 0, 'Spanish', 'English') AS language,
            (hash(n, 4) % 99999 / 100)::DECIMAL(8, 2) AS spent,
            TIMESTAMP '2020-01-01' + to_minutes(n) AS placed
        FROM (SELECT n, hash(n, 1) % 9000 AS zip, hash(n, 2) % 100 AS noise,
            'New ' || {_WORD.format("zip // 3")} AS city FROM range({_ROWS}) AS r(n))"""


def names() -> str:
    """Nine in ten values have 8 rows. Each of the others has one, and a slip or a hyphen."""
    return f"""
        SELECT CASE WHEN n % 20 = 0 THEN word[2:] WHEN n % 10 = 0 THEN word || '-co'
            ELSE word END || if(n % 20 = 10, '', ' co') AS name
        FROM (SELECT n, {_WORD.format("n + (n % 10 = 0)::INT")} AS word
            FROM range({_VALUES}) AS r(n)), range(8) AS copies(copy)
        WHERE n % 10 > 0 OR copy = 0"""


def main() -> None:
    page = Page("normalize")
    page.table("Normalizing", "job", "seconds", "times a plain copy", "MiB")
    normalize = ["--normalize", "city", "--overwrite", "--json"]
    jobs = {
        "`mend`": ["mend", *normalize],
        "`repair` under `zip -> city`": ["repair", "--fd", "zip -> city", *normalize],
    }
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("parquet", "csv"):
            given, out = (str(Path(folder) / f"{name}.{suffix}") for name in ("given", "out"))
            duckdb.sql(f"COPY ({orders()}) TO '{given}'")
            for name, (command, *flags) in jobs.items():
                job = [*RSREPAIR, command, given, *flags, "-o", out]
                pairs = [
                    (measure([sys.executable, "-c", _COPY, given, out]).seconds, measure(job))
                    for _ in range(_PAIRS)
                ]
                run = sorted((run for _, run in pairs), key=lambda one: one.seconds)[_PAIRS // 2]
                ratio = median(one.seconds / seconds for seconds, one in pairs)
                figures = f"{run.seconds:.1f}", f"{ratio:.1f}", f"{run.megabytes:.0f}"
                page.row(f"{name}, {suffix}", *figures)
        duckdb.sql(f"COPY ({names()}) TO '{given}'")
        flags = ["--normalize", "name", "--proposals", out, "--overwrite", "--json"]
        run = measure([*RSREPAIR, "mend", given, *flags])
        name = f"{len(Path(out).read_text().splitlines()) - 1:,} merges among {_VALUES:,} values"
        page.row(name, f"{run.seconds:.1f}", "", f"{run.megabytes:.0f}")


if __name__ == "__main__":
    main()
