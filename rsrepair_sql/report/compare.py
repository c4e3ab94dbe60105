"""The report of `compare`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rsrepair_sql.errors import plural
from rsrepair_sql.report.base import Report
from rsrepair_sql.report.parts.decisions import Concern, concerns_notice
from rsrepair_sql.report.parts.figures import DependencyCheck
from rsrepair_sql.report.parts.wording import count_bars
from rsrepair_sql.report.render.document import Block, Grid, Space
from rsrepair_sql.report.repair import (
    RepairReport,
    details,
    limit_sentence,
    proof,
    removals_grid,
    shares_grid,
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

    def _ran(self) -> list[RatedReport]:
        """The results of the algorithms that were not skipped."""
        return [result for result in self.results if isinstance(result, RatedReport)]

    def _best(self) -> RatedReport:
        """The result with the highest objective."""
        return max(self._ran(), key=lambda result: result.objective)

    def _concerns(self) -> Sequence[Concern]:
        """The concerns about the best repair."""
        return self._best().concerns

    def _blocks(self, space: Space) -> Iterator[Block]:
        """Yield the best result, the table of algorithms and why any were skipped."""
        ran, best = self._ran(), self._best()
        yield (
            f"The best repair keeps {best.rows_kept:,} of {plural(best.rows_in, 'row')}."
            f" {proof(best)}"
        )
        yield limit_sentence(best)
        yield concerns_notice(best.concerns)
        yield _algorithms_grid(ran)
        reasons: dict[str, list[str]] = {}
        for one in self.results:
            if isinstance(one, Skipped):
                reasons.setdefault(one.skipped, []).append(one.algorithm)
        yield from (f"Skipped {', '.join(names)}: {reason}" for reason, names in reasons.items())
        if space.details:
            yield shares_grid(best, space)
            yield removals_grid(best)
            yield from details(best, space)


def _algorithms_grid(ran: Sequence[RatedReport]) -> Grid:
    """Tabulate each algorithm's kept rows, quality and time."""
    rows = [
        [
            one.algorithm,
            f"{one.rows_kept:,}",
            f"{one.quality:.1%}",
            f"{one.before_post_clean.rows_kept:,}" if one.before_post_clean else "",
            f"{one.seconds:.2f}",
            _ending(one),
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


def _ending(report: RatedReport) -> str:
    """Say why the search ended: optimal, time limit or within the gap."""
    if report.optimal:
        return "optimal"
    if report.timed_out:
        return "time limit"
    return "within the gap" if report._within_gap else ""
