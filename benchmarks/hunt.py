"""The hunt for weak shapes: random jobs with 5 s each, and the worst gaps among them.

`python -m benchmarks.hunt 2000 2200` runs the seeds from 2000 to 2199.
"""

import sys
from dataclasses import dataclass

import rsrepair_sql as rs
from benchmarks.measure import Page
from benchmarks.mixes import RULES, mix

_SECONDS, _LISTED = 5, 15


@dataclass(frozen=True)
class Result:
    seed: int
    description: str
    is_proved: bool
    gap: float
    seconds: float


def attempt(seed: int) -> Result | None:
    """None if the job has no repair but the empty one, as when a rule removes a whole group."""
    job = mix(seed)
    try:
        report = rs.repair(
            job.table,
            **job.options,
            time_limit=_SECONDS,
            solver="cp-sat",
            drift=False,
            allow_empty=True,
        ).report
    except rs.NoRepairError:
        return None
    gap = 1 - report.objective / report.upper_bound if report.upper_bound else 0
    return Result(seed, job.description, report.optimal, gap, report.seconds)


def main(first: int = 2000, end: int = 2200) -> None:
    page = Page("hunt")
    results = [result for seed in range(first, end) if (result := attempt(seed))]
    page.table(f"Seeds {first} to {end - 1}", "rules", "jobs", "proved", "gap over 1%", "worst gap")
    kinds = {name: [r for r in results if f"; {name};" in r.description] for name in RULES}
    for name, own in {**kinds, "all": results}.items():
        proved, wide = sum(r.is_proved for r in own), sum(r.gap > 0.01 for r in own)
        page.row(name, len(own), proved, wide, f"{max((r.gap for r in own), default=0):.3%}")
    page.table("The worst gaps", "seed", "job", "gap", "seconds")
    for worst in sorted((r for r in results if not r.is_proved), key=lambda r: -r.gap)[:_LISTED]:
        page.row(worst.seed, worst.description, f"{worst.gap:.3%}", f"{worst.seconds:.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
