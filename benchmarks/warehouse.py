"""How the time of `check --sql` grows with the rows on PostgreSQL.

.ci/with-postgres python -m benchmarks.warehouse
"""

import argparse
import os
import sys
import time
from typing import Any

import psycopg

import rsrepair_sql as rs

# Ten rows a key, every third key contested, and some keys missing.
_TABLE = """
CREATE TEMP TABLE people AS
SELECT
    nullif(n / 10, 7)::text AS zip,
    CASE WHEN n % 30 = 0 THEN 'typo' ELSE 'city ' || n / 10 END AS city,
    (n % 4)::double precision AS score
FROM generate_series(1, {rows}) AS n
"""
_CASES: dict[str, dict[str, Any]] = {
    "one dependency": {"fds": "zip -> city"},
    "with `WHERE`, a share and `--max-removed`": {
        "fds": "zip -> city WHERE score < 3",
        "shares": "score:1<=10%",
        "max_removed": "1%",
    },
}
# The fastest of a few runs is the one least disturbed by other work on the machine.
_RUNS = 3


def _seconds(connection: psycopg.Connection[Any], query: str) -> float:
    began = time.perf_counter()
    connection.execute(f"SELECT count(*) FROM ({query}) AS found")
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[25_000, 100_000, 400_000])
    sizes = parser.parse_args().rows
    address = os.environ.get("RSREPAIR_POSTGRES")
    if not address:
        sys.exit("There is no PostgreSQL to use. Run this under .ci/with-postgres.")
    queries = [rs.check_sql("people", dialect="postgres", **rules) for rules in _CASES.values()]
    print("| rows | " + " | ".join(_CASES) + " |\n" + "| --- " * (len(_CASES) + 1) + "|")
    first: list[float] = []
    for rows in sizes:
        with psycopg.connect(address, autocommit=True) as connection:
            connection.execute(_TABLE.format(rows=rows))
            connection.execute("ANALYZE people")
            times = [min(_seconds(connection, query) for _ in range(_RUNS)) for query in queries]
        first = first or times
        cells = [f"{t:.2f} s (x{t / base:.1f})" for t, base in zip(times, first, strict=True)]
        print(f"| {rows:,} (x{rows / sizes[0]:g}) | " + " | ".join(cells) + " |")


if __name__ == "__main__":
    main()
