"""A repair where the table lives, beside the least work that the place itself would have.

Run it beside both servers: .ci/with-postgres .ci/with-s3 python -m benchmarks.places
"""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import duckdb
import psycopg
import s3fs
from deltalake import write_deltalake

from benchmarks.measure import RSREPAIR, Page, Run, measure

_ROWS, _PAIRS, _MORE_COLUMNS = 3_000_000, 3, 12
_RULES = ["--fd", "zip -> city", "--preserve", "language", "--json"]
_REWRITE = (
    "import sys, deltalake as d;"
    " d.write_deltalake(t := d.DeltaTable(sys.argv[1]), t.scan(), mode='overwrite')"
)
# The seconds of the yardstick, and the repair.
Pair = tuple[float, Run]


def customers(more_columns: int) -> Any:
    """A fifth speak Spanish. Their city is wrong in 3% of the rows, and the others' in 2%."""
    notes = "".join(f", md5((n + {index})::TEXT) AS note{index}" for index in range(more_columns))
    return duckdb.sql(f"""
        SELECT n AS id, lpad(zip::TEXT, 5, '0') AS zip,
            'Town ' || (zip // 3 + (hash(n, 3) % 100 < if(is_minority, 3, 2))::INT) AS city,
            if(is_minority, 'Spanish', 'English') AS language, md5(n::TEXT) AS name,
            md5((-n)::TEXT) || '@example.org' AS email, (hash(n, 4) % 99999 / 100)::DECIMAL(8, 2)
            AS spent, TIMESTAMP '2020-01-01' + to_minutes(n) AS joined{notes}
        FROM (SELECT n, hash(n, 1) % 3000 AS zip, hash(n, 2) % 5 = 0 AS is_minority
            FROM range({_ROWS}) AS r(n))""")


def timed(action: Callable[[], object]) -> float:
    began = time.monotonic()
    action()
    return time.monotonic() - began


def on_postgres(folder: Path, more_columns: int) -> list[Pair]:
    url, pairs = os.environ["RSREPAIR_POSTGRES"], []
    customers(more_columns).write_csv(str(folder / "rows.csv"))
    notes = "".join(f", note{index} text" for index in range(more_columns))
    with psycopg.connect(url, autocommit=True) as server:
        server.execute(
            "CREATE SCHEMA benchmark; CREATE TABLE benchmark.given (id bigint, zip text, city text,"
            f" language text, name text, email text, spent numeric(8, 2), joined timestamp{notes})"
        )
        load = server.cursor().copy("COPY benchmark.given FROM STDIN (FORMAT csv, HEADER)")
        with load as copy, (folder / "rows.csv").open("rb") as file:
            shutil.copyfileobj(file, copy)
        server.execute("VACUUM ANALYZE benchmark.given")
        for _ in range(_PAIRS):
            server.execute("CHECKPOINT")
            seconds = timed(
                lambda: server.execute("CREATE TABLE benchmark.t AS TABLE benchmark.given")
            )
            server.execute("VACUUM ANALYZE benchmark.t")
            server.execute("CHECKPOINT")
            in_place = ["--table", "benchmark.t", "--in-place"]
            pairs.append((seconds, measure([*RSREPAIR, "repair", url, *in_place, *_RULES])))
            server.execute("DROP TABLE benchmark.t, benchmark.t_removed")
        server.execute("DROP SCHEMA benchmark CASCADE")
    return pairs


def on_s3(folder: Path, more_columns: int) -> list[Pair]:
    """The yardstick is a download, the local run and an upload."""
    files, pairs = s3fs.S3FileSystem(use_listings_cache=False), []
    given, kept = str(folder / "given.parquet"), str(folder / "kept.parquet")
    customers(more_columns).write_parquet(given)
    files.mkdirs("benchmark", exist_ok=True)
    files.put_file(given, "benchmark/given.parquet")

    def repair(source: str, output: str) -> Run:
        return measure([*RSREPAIR, "repair", source, *_RULES, "-o", output, "--overwrite"])

    for _ in range(_PAIRS):
        seconds = timed(lambda: files.get_file("benchmark/given.parquet", given))
        seconds += repair(given, kept).seconds
        seconds += timed(lambda: files.put_file(kept, "benchmark/copy.parquet"))
        pairs.append(
            (seconds, repair("s3://benchmark/given.parquet", "s3://benchmark/kept.parquet"))
        )
    files.rm("benchmark", recursive=True)
    return pairs


def on_delta(folder: Path, more_columns: int) -> list[Pair]:
    write_deltalake(folder / "given", customers(more_columns))
    pairs = []
    for _ in range(_PAIRS):
        with tempfile.TemporaryDirectory() as copies:
            one, other = (shutil.copytree(folder / "given", Path(copies) / name) for name in "ab")
            seconds = measure([sys.executable, "-c", _REWRITE, one]).seconds
            pairs.append((seconds, measure([*RSREPAIR, "repair", other, "--in-place", *_RULES])))
    return pairs


CASES = {
    "postgres": ("PostgreSQL, in place", "`CREATE TABLE AS`", on_postgres),
    "s3": ("S3, Parquet to Parquet", "download, local run, upload", on_s3),
    "delta": ("Delta, in place", "a rewrite by deltalake", on_delta),
}


def main() -> None:
    page = Page("places")
    page.table("Places", "place", "columns", "kept", "seconds", "yardstick", "times that", "MiB")
    for name, yardstick, run_pairs in (CASES[key] for key in sys.argv[1:] or CASES):
        for more in (0, _MORE_COLUMNS):
            with tempfile.TemporaryDirectory() as folder:
                pairs = run_pairs(Path(folder), more)
            run = sorted((run for _, run in pairs), key=lambda run: run.seconds)[_PAIRS // 2]
            ratio = median(run.seconds / seconds for seconds, run in pairs)
            figures = (f"{run.seconds:.1f}", yardstick, f"{ratio:.2f}", f"{run.megabytes:.0f}")
            page.row(name, 8 + more, run.outcome(), *figures)


if __name__ == "__main__":
    main()
