"""The report of `compare`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rsrepair_sql.errors import plural
from rsrepair_sql.report.base import Report
from rsrepair_sql.report.document import Block, Grid, Room
from rsrepair_sql.report.figures import DependencyCheck
from rsrepair_sql.report.repair import (
    RepairReport,
    losses_grid,
    proof,
    removals_grid,
    shares_grid,
)
from rsrepair_sql.report.wording import (
    count_bars,
    worst_keys,
)


@dataclass(frozen=True, repr=False, kw_only=True)
class RatedReport(RepairReport):
    quality: float


@dataclass(frozen=True, kw_only=True)
class Skipped:
    algorithm: str
    skipped: str


@dataclass(frozen=True, repr=False)
class CompareReport(Report):
    """Every algorithm side by side."""

    results: tuple[RatedReport | Skipped, ...]
    dependencies: tuple[DependencyCheck, ...]

    def _blocks(self, room: Room) -> Iterator[Block]:
        ran = [result for result in self.results if isinstance(result, RatedReport)]
        best = max(ran, key=lambda result: result.objective)
        yield (
            f"The best repair keeps {best.rows_kept:,} of {plural(best.rows_in, 'row')}."
            f" {proof(best)}"
        )
        yield _algorithms_grid(ran)
        reasons: dict[str, list[str]] = {}
        for one in self.results:
            if isinstance(one, Skipped):
                reasons.setdefault(one.skipped, []).append(one.algorithm)
        yield from (f"Skipped {', '.join(names)}: {reason}" for reason, names in reasons.items())
        if room.details:
            yield shares_grid(best, room)
            yield removals_grid(best)
            yield losses_grid(best, room)
            yield worst_keys(self.dependencies, room.keys // 2)


def _algorithms_grid(ran: Sequence[RatedReport]) -> Grid:
    rows = [
        [
            one.algorithm,
            f"{one.rows_kept:,}",
            f"{one.quality:.1%}",
            f"{one.before_post_clean.rows_kept:,}" if one.before_post_clean else "",
            f"{one.seconds:.2f}",
            "optimal" if one.optimal else "time limit" if one.timed_out else "",
        ]
        for one in ran
    ]
    return Grid(
        "Algorithms",
        header=["Algorithm", "Kept", "Quality", "Before PostClean", "Seconds", ""],
        rows=rows,
        numbers=range(1, 5),
        chart=count_bars({one.algorithm: one.rows_kept for one in ran}),
    )
