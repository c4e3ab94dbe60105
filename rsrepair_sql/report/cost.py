"""The report of `cost`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rsrepair_sql.errors import plural
from rsrepair_sql.report.base import Report
from rsrepair_sql.report.parts.decisions import Concern, concerns_notice
from rsrepair_sql.report.parts.figures import GroupChange
from rsrepair_sql.report.parts.wording import (
    amount,
    further_shares,
    group_name,
    group_note,
    is_small,
    percent,
    some_groups,
)
from rsrepair_sql.report.render.document import Block, Curve, Grid, Space
from rsrepair_sql.report.repair import (
    RepairReport,
    details,
    limit_sentence,
    losses_grid,
    removals_grid,
    shares_chart,
)
from rsrepair_sql.spelling import Setting


@dataclass(frozen=True, kw_only=True)
class SweepPoint:
    tolerance: float
    rows_kept: int
    objective: int | float
    upper_bound: int | float
    optimal: bool
    groups: tuple[GroupChange, ...]
    # With weights that restore the preserved groups. None if there are no such groups or weights.
    effective_rows: float | None = None
    units_kept: int | None = None

    @property
    def _kept(self) -> int:
        """What the groups are shares of: the kept rows, or with --unit the kept units."""
        return self.rows_kept if self.units_kept is None else self.units_kept


@dataclass(frozen=True, repr=False)
class CostReport(Report):
    """The best repair with and without the shares."""

    without_shares: RepairReport
    with_shares: RepairReport
    deletion_overhead: float | None
    exact: bool
    overhead_range: tuple[float, float | None] | None
    sweep: tuple[SweepPoint, ...]

    def _concerns(self) -> Sequence[Concern]:
        """The concerns about the repair with shares."""
        return self.with_shares.concerns

    def _blocks(self, space: Space) -> Iterator[Block]:
        """Yield the cost of the shares, both repairs and the trade-off by tolerance."""
        yield _overhead(self)
        yield limit_sentence(self.with_shares)
        yield concerns_notice(self._concerns())
        yield _repairs_grid(self)
        yield _shares_grid(self, space)
        yield _sweep_grid(self)
        if self.rules._has_row_rules and not space.details:
            yield losses_grid(self.with_shares, space)
        if space.details:
            yield removals_grid(self.with_shares)
            yield from details(self.with_shares, space)


def _removed(report: RepairReport) -> int:
    """The removed rows, or with --unit the removed units."""
    return report._counted[0] - report._counted[1]


def _repairs_grid(report: CostReport) -> Grid:
    """Tabulate what is kept and removed with and without shares."""
    rows = [
        [
            name,
            f"{one._counted[1]:,}",
            f"{_removed(one):,}",
            percent(_removed(one), one._counted[0]),
            _status(one),
        ]
        for name, one in (
            ("Without shares", report.without_shares),
            ("With shares", report.with_shares),
        )
    ]
    return Grid(
        "Repairs",
        header=[
            "Repair",
            "Kept" if report.rules.unit is None else "Units kept",
            "Removed",
            "Of input",
            "",
        ],
        rows=rows,
        numbers=range(1, 4),
    )


def _shares_grid(report: CostReport, space: Space) -> Grid:
    """Tabulate each group's share in the input and in both repairs."""
    plain, fair = report.without_shares, report.with_shares
    after_plain = {
        id(ours): theirs.after for ours, theirs in zip(fair.groups, plain.groups, strict=True)
    }
    groups, rest = some_groups(fair.groups, space.groups)
    further = further_shares({"Target": [group.target for group in groups]})
    rows = [
        [
            group_name(group),
            *(
                plural(rows, fair._noun)
                if is_small(group.before, fair._counted[0])
                else percent(rows, total)
                for rows, total in (
                    (group.before, fair._counted[0]),
                    (after_plain[id(group)], plain._counted[1]),
                    (group.after, fair._counted[1]),
                )
            ),
            *(cells[n] for cells in further.values()),
            group_note(group),
        ]
        for n, group in enumerate(groups)
    ]
    return Grid(
        "Shares",
        header=["Group", "Input", "Without shares", "With shares", *further, ""],
        rows=rows,
        numbers=range(1, 4 + len(further)),
        footer=rest,
        chart=shares_chart(fair, plain),
    )


def _sweep_grid(report: CostReport) -> Grid:
    """Tabulate and chart how much is kept at each tolerance."""
    plain, fair, points = report.without_shares, report.with_shares, report.sweep
    # Once a step keeps as much as no shares at all, the later ones add nothing.
    last = next((n for n, point in enumerate(points) if point.objective >= plain.objective), 0)
    rows = [
        [
            f"{point.tolerance * 100:g}%",
            f"{point._kept:,}",
            f"{point._kept - fair._counted[1]:+,}",
            _effective(point) if fair.rules.preserve else "",
            _largest_fall(point, fair._counted[0]),
            _status(point),
        ]
        for point in points[: last + 1]
    ]
    curve = Curve(
        tolerances=[point.tolerance for point in points],
        kept=[point.objective for point in points],
        bounds=[point.upper_bound for point in points],
        effective_rows=[point.effective_rows for point in points],
        unit="Weight" if fair.weight else f"{fair._noun.title()}s",
    )
    return Grid(
        "Trade-off",
        header=[
            "Tolerance",
            "Kept",
            "Gain",
            "Effective" if fair.rules.preserve else "",
            "Largest fall in share",
            "",
        ],
        rows=rows,
        numbers=range(4),
        footer="Effective: what these rows are worth once weights restore the shares, as"
        f" {Setting('--reweight', 'NAME')} does in repair, or - if no weights can."
        if fair.rules.preserve
        else "",
        chart=curve,
    )


def _effective(point: SweepPoint) -> str:
    """Format the effective rows at one tolerance, or a dash if there is no figure."""
    return "-" if point.effective_rows is None else f"{point.effective_rows:,.0f}"


def _overhead(report: CostReport) -> str:
    """The sentence on the deletion overhead: its value, its range, or that it has none."""
    plain, fair = report.without_shares, report.with_shares
    verb = "is" if _removed(fair) == 1 else "are"
    counts = (
        f"{plural(_removed(fair), fair._noun)} {verb} removed with the shares and"
        f" {_removed(plain):,} without"
    )
    if report.deletion_overhead is None or report.overhead_range is None:
        return f"{counts}, so the deletion overhead is undefined."
    by_weight = " by weight" if fair.weight else ""
    if report.exact:
        return f"{counts}: a deletion overhead{by_weight} of {report.deletion_overhead:.3f}."
    low, high = report.overhead_range
    span = f"at least {low:.3f}" if high is None else f"between {low:.3f} and {high:.3f}"
    span = f"about {low:.3f}" if high is not None and f"{low:.3f}" == f"{high:.3f}" else span
    return f"{counts}. Not both are proved optimal, so the deletion overhead{by_weight} is {span}."


def _status(result: RepairReport | SweepPoint) -> str:
    """Say "optimal", or give the proved upper bound."""
    return "optimal" if result.optimal else f"bound {amount(result.upper_bound)}"


def _largest_fall(point: SweepPoint, rows_in: int) -> str:
    """Name the group that keeps the least of itself, with its before and after."""
    if not (point._kept and point.groups):
        return ""
    group = min(point.groups, key=lambda group: group.after / group.before)
    if is_small(group.before, rows_in):
        noun = "row" if point.units_kept is None else "unit"
        return f"{group_name(group)}: {group.before:,} to {plural(group.after, noun)}"
    return (
        f"{group_name(group)}: {percent(group.before, rows_in)} to"
        f" {percent(group.after, point._kept)}"
    )
