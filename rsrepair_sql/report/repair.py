"""The report of `repair`, and the parts of it that `cost` and `compare` show too."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from rsrepair_sql.errors import plural
from rsrepair_sql.report.base import Report, document_of
from rsrepair_sql.report.parts.balance import (
    BalanceLine,
    NotCompared,
    balance_blocks,
    not_compared_sentence,
)
from rsrepair_sql.report.parts.decisions import Concern, Decisions, concerns_notice, decisions_grid
from rsrepair_sql.report.parts.effects import Effect, effects_grid
from rsrepair_sql.report.parts.figures import DependencyCheck, GroupChange, GroupLoss, Written
from rsrepair_sql.report.parts.flow import FlowStep, flow_grids
from rsrepair_sql.report.parts.wording import (
    amount,
    count_bars,
    destinations,
    further_shares,
    group_name,
    group_note,
    percent,
    some_groups,
    worth,
)
from rsrepair_sql.report.render.document import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    TERMINAL,
    Bars,
    Block,
    Grid,
    Notice,
    Space,
)
from rsrepair_sql.spelling import Setting, command, either, json_lists_all

# With more rules than this, those that remove nothing are only counted.
_LISTED_RULES = 8


@dataclass(frozen=True, kw_only=True)
class Removal:
    rule: str
    rows: int
    # What it takes of each group, if it takes any row.
    groups: tuple[GroupLoss, ...] = ()
    # With related tables: the one whose removals took these rows along.
    table: str | None = None


@dataclass(frozen=True, kw_only=True)
class BeforePostClean:
    rows_kept: int
    groups: tuple[GroupChange, ...]


@dataclass(frozen=True, kw_only=True)
class Reweighting:
    column: str
    tolerance: float
    # Kish's measure: the kept rows estimate a mean as well as so many equally weighted ones.
    effective_rows: float
    # The kept rows over the effective ones. None if no row has any weight.
    design_effect: float | None
    total: float
    # --max-weight, and the rows whose weight it lowered.
    max_weight: float | None
    capped_rows: int
    smallest: float
    largest: float
    _is_chosen: bool = False
    # The effective rows of a repair with no tolerance and no new weights, if one was found.
    _strict_rows: float | None = None
    _is_strict_proved: bool = False


@dataclass(frozen=True, repr=False)
class RepairReport(Report):
    """What a repair keeps and removes, and how good it provably is."""

    rows_in: int
    rows_kept: int
    rows_removed: int
    objective: int | float
    upper_bound: int | float
    optimal: bool
    algorithm: str
    seconds: float
    groups: tuple[GroupChange, ...]
    removed_by: tuple[Removal, ...]
    timed_out: bool
    weight: str | None
    before_post_clean: BeforePostClean | None
    dependencies: tuple[DependencyCheck, ...] = ()
    written: tuple[Written, ...] = ()
    seed: int = 0
    share_cost: int | float = 0
    over_limit: bool = False
    decisions: Decisions = field(default_factory=Decisions)
    concerns: tuple[Concern, ...] = ()
    # About how many removed rows `mend` would save, if that is most of them, or else 0.
    mendable: int = 0
    effects: tuple[Effect, ...] = ()
    reweighting: Reweighting | None = None
    # `rows_in` less the rows that --eligible leaves out. Shares and --max-removed are of these.
    rows_eligible: int = 0
    flow: tuple[FlowStep, ...] = ()
    balance: tuple[BalanceLine, ...] = ()
    hardest_hit: tuple[GroupLoss, ...] = ()
    not_compared: tuple[NotCompared, ...] = ()
    # The size of the sample, if the balance and the hardest hit were estimated from one.
    sampled_rows: int | None = None
    # With --unit: the units of the whole input, of its eligible rows, and of the kept ones.
    units_in: int | None = None
    units_eligible: int | None = None
    units_kept: int | None = None
    # For several tables: each one's own report, with its name. The figures above are then sums.
    tables: tuple["RepairReport", ...] = ()
    table: str | None = None
    # The name of the column of --flag, with which the output has every row.
    flag: str | None = None
    # The user asked for --eligible or --by, and so gets the flow in a terminal too.
    _shows_flow: bool = False
    # Users' cells are for the page alone, and never in the JSON that gets logged and passed on.
    _removed_rows: Grid | None = None
    # The removed rows that lose to their key's clear winner.
    _outvoted: int = 0
    # --gap ended the search.
    _within_gap: bool = False

    _tells_of_eligible = True

    @classmethod
    def of_tables(cls, tables: Sequence["RepairReport"], **provenance: Any) -> "RepairReport":
        """The report on related tables, from their own."""
        summed = (
            "rows_in",
            "rows_eligible",
            "rows_kept",
            "rows_removed",
            "objective",
            "upper_bound",
        )
        provenance |= {name: sum(getattr(one, name) for one in tables) for name in summed}
        return cls(
            **provenance,
            tables=tuple(tables),
            optimal=all(one.optimal for one in tables),
            timed_out=any(one.timed_out for one in tables),
            over_limit=any(one.over_limit for one in tables),
            algorithm=tables[0].algorithm,
            seed=tables[0].seed,
            seconds=max(one.seconds for one in tables),
            groups=(),
            removed_by=(),
            weight=None,
            before_post_clean=None,
            concerns=tuple(
                replace(concern, message=f"{one.table}: {concern.message}")
                for one in tables
                for concern in one.concerns
            ),
        )

    @property
    def _noun(self) -> str:
        """What its groups, its flow and its objective count."""
        return "row" if self.units_in is None else "unit"

    @property
    def _counted(self) -> tuple[int, int]:
        """How many of those are eligible, and how many are kept."""
        if self.units_eligible is None or self.units_kept is None:
            return self.rows_eligible, self.rows_kept
        return self.units_eligible, self.units_kept

    def _concerns(self) -> Sequence[Concern]:
        return self.concerns

    def _blocks(self, space: Space) -> Iterator[Block]:
        """Yield the repair's headline, concerns, tables and advice in reading order."""
        if self.tables:
            yield from _tables_blocks(self, space)
            return
        yield _headline(self)
        yield limit_sentence(self)
        yield _weights(self)
        yield concerns_notice(self.concerns)
        yield shares_grid(self, space)
        if self._shows_flow or space.details:
            yield from flow_grids(self.flow, space, self._noun)
        if self.units_in is not None or not self._shows_flow:
            yield removals_grid(self)
        has_groups = self._shows_flow and self.flow[0].groups
        if self.rules._has_row_rules and not (space.details or has_groups):
            yield losses_grid(self, space)
        yield effects_grid(self.effects, space)
        yield _sample_sentence(self)
        if space.details:
            yield from balance_blocks(self.balance, self.hardest_hit, space)
        unseen = [one for one in self.not_compared if space.details or not one._is_minor]
        yield not_compared_sentence(unseen, space)
        yield _share_cost(self)
        yield _mend_first(self)
        yield _before_post_clean(self)
        yield "" if self.table else _destinations(self)
        if space.details:
            yield from details(self, space)


def _headline(report: RepairReport) -> str:
    """Say how much was kept and removed, and whether that is optimal."""
    weight = f", with a weight of {amount(report.objective)}," if report.weight else ""
    eligible = "eligible " if report.rules.eligible or report.rows_eligible < report.rows_in else ""
    (given, kept), rows = report._counted, ""
    if report.units_in is not None:
        rows = (
            f" They keep {report.rows_kept:,} of {plural(report.rows_eligible, f'{eligible}row')}."
        )
    named = f" of {report.rules.unit}" if rows else ""
    return (
        f"{f'{report.table}: kept' if report.table else 'Kept'} {kept:,} of"
        f" {plural(given, eligible + report._noun)}{named}{weight} and removed {given - kept:,}"
        f" ({percent(given - kept, given or 1)}).{rows} {proof(report)}"
    )


def _tables_blocks(report: RepairReport, space: Space) -> Iterator[Block]:
    """A line for each table and what it cost the others. A page then has each one's whole
    report."""
    tables, removed = report.tables, report.rows_eligible - report.rows_kept
    yield (
        f"Kept {report.rows_kept:,} of {plural(report.rows_eligible, 'row')} in"
        f" {plural(len(tables), 'table')} and removed {removed:,}"
        f" ({percent(removed, report.rows_eligible or 1)}). Every foreign key holds."
    )
    has_ineligible = report.rows_eligible < report.rows_in
    yield Grid(
        "Tables",
        header=["Table", "Rows", "Eligible" * has_ineligible, "Kept", "Removed", "Part", ""],
        rows=[
            [
                str(one.table),
                f"{one.rows_in:,}",
                f"{one.rows_eligible:,}" * has_ineligible,
                f"{one.rows_kept:,}",
                f"{one.rows_eligible - one.rows_kept:,}",
                percent(one.rows_eligible - one.rows_kept, one.rows_eligible),
                "past the limit" if one.over_limit else "optimal" if one.optimal else "not proved",
            ]
            for one in tables
        ],
        numbers=range(1, 6),
        footer="Optimal: no valid repair keeps more of it, given the rows that its parents keep.",
    )
    yield from _costs_to_others(tables)
    yield concerns_notice(report.concerns)
    if any(concern.flags for concern in report.concerns):
        yield "To follow that advice, put its settings in the table's section of the rules file."
    yield Grid(
        "Removals by table",
        header=["Table", "Removed for", "Rows"],
        rows=[
            [str(t.table), r.rule, f"{r.rows:,}"] for t in tables for r in t.removed_by if r.rows
        ],
        numbers=range(2, 3),
    )
    for one in tables:
        if space.details:
            yield from (block for block in document_of(one, space) if not isinstance(block, Notice))
        elif one.groups:
            grid = shares_grid(one, space)
            yield replace(grid, header=[f"{grid.header[0]} in {one.table}", *grid.header[1:]])
            yield _weights(one)
    yield _destinations(report)


def _costs_to_others(tables: Sequence[RepairReport]) -> Iterator[str]:
    """Such as "The removals from people cost visits 12 rows", for each table that cost any."""
    for cause in tables:
        lost = {
            t.table: sum(r.rows for r in t.removed_by if r.table == cause.table) for t in tables
        }
        costs = [
            f"{'it' if name == cause.table else name}"
            f" {plural(rows, 'more row' if name == cause.table else 'row')}"
            for name, rows in lost.items()
            if rows
        ]
        yield f"The removals from {cause.table} cost {', '.join(costs)}." if costs else ""


def details(report: RepairReport, space: Space) -> Iterator[Block]:
    """What a page has room for and the terminal does not."""
    yield losses_grid(report, space)
    yield decisions_grid(report.decisions)
    yield report._removed_rows or ""
    yield f"Found by {report.algorithm} with seed {report.seed}."


def limit_sentence(report: RepairReport) -> str:
    """Say that the repair exceeds --max-removed, if it does."""
    if not report.over_limit:
        return ""
    return f"It removes more than {Setting('--max-removed', report.rules.max_removed)} allows."


def _sample_sentence(report: RepairReport) -> str:
    """Say that the group and balance figures come from a sample, if they do."""
    if report.sampled_rows is None:
        return ""
    return (
        f"The search for hard-hit groups, and the balance, used a sample of {report.sampled_rows:,}"
        f" rows, so a small group can be missed. {command('audit')} counts all."
    )


def _share_cost(report: RepairReport) -> str:
    """Say how much more a repair without shares would keep, if any."""
    if not report.share_cost:
        return ""
    lost = worth(report.share_cost, report.weight, report._noun)
    return f"The shares cost at least {lost}: a repair without them keeps that much more."


def _weights(report: RepairReport) -> str:
    """The sentences on the weights of --reweight: their range, and the effective rows."""
    if (own := report.reweighting) is None or not report.rows_kept:
        return ""
    bought, noun = "", report._noun
    if own._strict_rows is not None and own.tolerance:
        about = "" if own._is_strict_proved else "about "
        worth_of = "leaves {}{:,.0f}" if report.weight else f"keeps {{}}{{:,.0f}} {noun}s"
        bought = f", where removal alone {worth_of.format(about, own._strict_rows)}"
    chosen = f", which was chosen for the most effective {noun}s" if own._is_chosen else ""
    aim = "restore the shares"
    if report.rules.target:
        aim = f"match the target, add up to {_weight(own.total)},"
    effect = f" Their design effect is {own.design_effect:.2f}." if own.design_effect else ""
    cap = ""
    if own.capped_rows:
        cap = f", with {own.capped_rows:,} at the cap of {own.max_weight:g} times the mean"
    return (
        f"The weights in {own.column} {aim} and leave {own.effective_rows:,.0f} effective"
        f" {noun}s{bought}.{effect} They run from {_weight(own.smallest)} to"
        f" {_weight(own.largest)}{cap}. Without them, the {noun}s hold the shares to a tolerance of"
        f" {own.tolerance * 100:g}%{chosen}."
    )


def _weight(value: float) -> str:
    """Format a weight as a whole number from 100 up, or to three digits if small or huge."""
    return f"{value:,.0f}" if 100 <= value < 1e15 else f"{value:.3g}"


def _mend_first(report: RepairReport) -> str:
    """The advice to run `mend` first, where that could save removed rows."""
    mend = either(shell="run `rsrepair mend`", python="call mend()")
    if report.mendable:
        return (
            f"About {report.mendable:,} of the removed rows have a value that looks like a typo or"
            f" a gap. To keep them, first {mend} with the same rules, read its proposals, and pass"
            f" the right ones to {Setting('--apply')}."
        )
    if not report._outvoted:
        return ""
    return (
        f"A clear majority outvotes {report._outvoted:,} of the removed rows. To edit them instead,"
        f" {mend} with {Setting('--proposals')}, and pass the right ones to {Setting('--apply')}."
    )


def proof(report: RepairReport) -> str:
    """Say that the repair is optimal, or how far from the best it may be."""
    if report.optimal:
        among = "repair that follows the majorities" if report.rules.majority else "valid repair"
        what = " weight" if report.weight else "" if report.units_in is None else " units"
        return f"This is optimal: no {among} keeps more{what}."
    gap = (report.upper_bound - report.objective) / max(report.upper_bound, 1e-300)
    most = worth(report.upper_bound, report.weight, report._noun)
    size = f"{gap:.2%}" if gap >= 0.0001 else "under 0.01%"
    ending = f" {Setting('--gap')} ended the search there." if report._within_gap else ""
    return f"Not proved the best: no repair keeps more than {most}, a gap of {size}.{ending}"


def shares_grid(report: RepairReport, space: Space) -> Grid:
    """Tabulate and chart each group's size and share, before and after."""
    groups, rest = some_groups(report.groups, space.groups)
    before = further_shares({"Weighted": [group.weighted_before for group in groups]})
    after = further_shares(
        {"Weighted": [g.weighted_after for g in groups], "Target": [g.target for g in groups]}
    )
    rows = [
        [
            group_name(group),
            f"{group.before:,}",
            percent(group.before, report._counted[0]),
            *(cells[n] for cells in before.values()),
            f"{group.after:,}",
            percent(group.after, report._counted[1]),
            *(cells[n] for cells in after.values()),
            group_note(group),
        ]
        for n, group in enumerate(groups)
    ]
    header = [
        "Group" if report.units_in is None else "Units",
        "Before",
        "Share",
        *before,
        "After",
        "Share",
        *after,
        "",
    ]
    return Grid(
        "Shares",
        header=header,
        rows=rows,
        numbers=range(1, len(header) - 1),
        footer=rest,
        chart=shares_chart(report),
    )


def shares_chart(report: RepairReport, plain: RepairReport | None = None) -> Bars:
    """Chart each group's share in the input, the repairs and any target."""
    groups = report.groups
    shown = {*map(id, some_groups(groups, TERMINAL.groups)[0])}
    order = [n for n, group in enumerate(groups) if id(group) in shown]
    series = {"Input": (GREY, [groups[n].before / max(report._counted[0], 1) for n in order])}
    for name, colour, one in (
        ("Plain repair", ORANGE, plain),
        ("Repair with shares", BLUE, report),
    ):
        if one:
            series[name] = colour, [one.groups[n].after / max(one._counted[1], 1) for n in order]
    if report.rules.target:
        series["Target"] = GREEN, [groups[n].target or 0 for n in order]
    return Bars(labels=[group_name(groups[n]) for n in order], series=series, as_percent=True)


def removals_grid(report: RepairReport) -> Grid:
    """Tabulate and chart the rows removed for each rule."""
    removals = report.removed_by if report.rows_removed else ()
    idle = sum(not removal.rows for removal in removals) if len(removals) > _LISTED_RULES else 0
    removals = tuple(removal for removal in removals if removal.rows or not idle)
    return Grid(
        "Removals",
        header=["Removed for", "Rows"],
        rows=[[removal.rule, f"{removal.rows:,}"] for removal in removals],
        numbers=range(1, 2),
        footer=f"and none for {plural(idle, 'other rule')}" if idle else "",
        chart=count_bars({removal.rule: removal.rows for removal in removals}),
    )


def losses_grid(report: RepairReport, space: Space) -> Grid:
    """What each rule takes of each group."""
    removals = [removal for removal in report.removed_by if removal.groups]
    by_group = list(zip(*(removal.groups for removal in removals), strict=True))
    is_cut = False
    if not (report.groups or space.details):  # the columns are our own guess at groups
        fitting = {losses[0].column for losses in by_group[:1]}
        fitting |= {g[0].column for g in by_group} - {g[0].column for g in by_group[space.keys :]}
        is_cut = any(losses[0].column not in fitting for losses in by_group)
        by_group = [losses for losses in by_group if losses[0].column in fitting]
    by_size = sorted(by_group, key=lambda losses: -sum(loss.removed for loss in losses))
    most_hit = set(by_size[: space.groups])
    shown = sorted(sorted(range(len(removals)), key=lambda n: -removals[n].rows)[: space.rules])

    def part(removed: int, rows: int) -> str:
        """Format removed rows as a count and a percentage."""
        return f"{removed:,} ({percent(removed, rows)})"

    rows = [
        [
            group_name(losses[0]),
            *(part(losses[n].removed, losses[n].rows) for n in shown),
            part(sum(loss.removed for loss in losses), losses[0].rows) if removals[1:] else "",
        ]
        for losses in by_group
        if losses in most_hit
    ]
    is_cut = is_cut or len(rows) < len(by_group) or len(shown) < len(removals)
    return Grid(
        "Removals by group",
        header=[
            "Removed from",
            *(removals[n].rule for n in shown),
            "In all" if removals[1:] else "",
        ],
        rows=rows,
        numbers=range(1, len(shown) + 2),
        footer=f"The rules and groups with most removals; {json_lists_all()}" if is_cut else "",
    )


def _before_post_clean(report: RepairReport) -> str:
    """Say what the algorithm kept before PostClean, with the largest groups' shares."""
    plain = report.before_post_clean
    if plain is None or not plain.groups:
        return ""
    groups = sorted(plain.groups, key=lambda group: group.before, reverse=True)[:4]
    shares = ", ".join(f"{group_name(g)} at {percent(g.after, plain.rows_kept)}" for g in groups)
    return (
        f"Before PostClean, {report.algorithm} kept {plural(plain.rows_kept, 'row')},"
        f" with {shares}."
    )


def _destinations(report: RepairReport) -> str:
    """Say where the rows were written, or that none were."""
    flagged = f"All rows, with {report.flag} true for the kept ones," if report.flag else None
    sentences = destinations(report.written, flagged)
    if report.over_limit:
        sentences.append("No rows were written.")
    return (
        " ".join(sentences) or f"Nothing was written; {Setting('-o', 'FILE')} saves the kept rows."
    )
