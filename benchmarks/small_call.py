"""What a call on a frame of 200 rows takes, beside 1.2.0. It needs the git history."""

import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.measure import Page, measure, released

_RELEASE, _PAIRS = "73e15a3", 7
_ROOT = Path(__file__).parent.parent
# Prints the median seconds of a call, once the imports are done.
_CALLS = """
import logging, statistics, sys, timeit
sys.path.insert(0, {checkout!r})
import pandas as pd, rsrepair_sql as rs
logging.disable(logging.WARNING)
frame = pd.read_csv({example!r})
call = lambda: rs.repair(frame, fds="zip -> city", preserve="language", {keywords})
print(statistics.median(timeit.repeat(call, number=1, repeat=12, setup="gc.enable()")))
"""


def seconds_of_call(checkout: Path, keywords: str = "") -> float:
    example = str(_ROOT / "examples" / "patients.csv")
    code = _CALLS.format(checkout=str(checkout), example=example, keywords=keywords)
    return float(measure([sys.executable, "-c", code]).output)


def main(folder: Path) -> None:
    page = Page("small_call")
    released(_RELEASE, old := folder / "old")
    page.table("A call on 200 rows", "call", "milliseconds", "times 1.2.0")
    ways = {"as it is": "", "`diagnostics=False`": "diagnostics=False"}
    turns = [
        (seconds_of_call(old), {name: seconds_of_call(_ROOT, way) for name, way in ways.items()})
        for _ in range(_PAIRS)
    ]
    for name in ways:
        ratio = median(now[name] / before for before, now in turns)
        page.row(name, f"{1000 * median(now[name] for _, now in turns):.0f}", f"{ratio:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
