"""The chain on real Spark executors beside DuckDB, with the driver's memory."""

import argparse
import json
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from benchmarks import tables
from benchmarks.measure import RSREPAIR, Page, repair
from benchmarks.performance import CHAIN, SHARES


def _peak_megabytes(pid: int) -> float:
    fields = dict(
        line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines()
    )
    return int(fields["VmHWM"].split()[0]) / 1024


def on_spark(source: Path, master: str) -> tuple[float, int, float, float]:
    """Seconds, rows kept, and the peak memory of the driver's Python and Java processes."""
    flags = [
        *CHAIN,
        *SHARES,
        "--spark-master",
        master,
        "-o",
        str(source.with_name("spark.parquet")),
        "--overwrite",
        "--json",
    ]
    began, python, java = time.monotonic(), 0.0, 0.0
    with tempfile.TemporaryFile("w+") as printed:
        with subprocess.Popen(
            [*RSREPAIR, "repair", str(source), *flags], stdout=printed, stderr=subprocess.DEVNULL
        ) as process:
            while process.poll() is None:
                with suppress(OSError, KeyError):
                    python = _peak_megabytes(process.pid)
                    children = (
                        Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
                    )
                    java = max([java, *map(_peak_megabytes, map(int, children))])
                time.sleep(0.2)
        printed.seek(0)
        return time.monotonic() - began, json.load(printed)["rows_kept"], python, java


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[3_000_000, 30_000_000])
    parser.add_argument("--master", default="local-cluster[2,1,2048]")
    arguments = parser.parse_args()
    page = Page("spark")
    page.table(
        arguments.master,
        "rows",
        "kept on DuckDB",
        "kept on Spark",
        "DuckDB s",
        "Spark s",
        "ratio",
        "driver Python MiB",
        "driver JVM MiB",
    )
    with tempfile.TemporaryDirectory() as folder:
        for rows in arguments.rows:
            source = tables.write_census(Path(folder) / "census.parquet", rows)
            local = repair(source, *CHAIN, *SHARES)
            seconds, kept, python, java = on_spark(source, arguments.master)
            times = f"{local.seconds:.1f}", f"{seconds:.0f}", f"{seconds / local.seconds:.0f}"
            page.row(
                f"{rows:,}",
                f"{local.report['rows_kept']:,}",
                f"{kept:,}",
                *times,
                f"{python:.0f}",
                f"{java:.0f}",
            )


if __name__ == "__main__":
    main()
