"""The report of `mend`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rsrepair_sql.errors import plural
from rsrepair_sql.report.base import Report
from rsrepair_sql.report.parts.decisions import Concern, concerns_notice
from rsrepair_sql.report.parts.effects import Effect, effects_grid
from rsrepair_sql.report.parts.figures import DependencyCheck, GroupCount, RowRuleCheck, Written
from rsrepair_sql.report.parts.wording import (
    contrasted,
    count_bars,
    destinations,
    group_name,
    percent,
    same_for,
    values_text,
)
from rsrepair_sql.report.render.document import BLUE, TERMINAL, Bars, Block, Grid, Notice, Space
from rsrepair_sql.spelling import Setting, json_lists_all

_WHY_LEFT = (
    "A cell is left where the evidence does not settle its edit, where its key has no clear winner,"
    " and where it is protected or not open to edits."
)


@dataclass(frozen=True, kw_only=True)
class ColumnEdits:
    column: str
    edits: int


@dataclass(frozen=True, kw_only=True)
class GroupEdits(GroupCount):
    rows_edited: int


@dataclass(frozen=True, kw_only=True)
class Change:
    column: str
    old: str | None
    new: str | None
    rows: int
    rule: str


@dataclass(frozen=True, kw_only=True)
class LeftAlone:
    """A rule's options that are too large for typos: how many, their rows, and the largest."""

    rule: str
    options: int
    rows: int
    key: tuple[str, ...]
    value: str
    value_rows: int
    key_rows: int


@dataclass(frozen=True, kw_only=True)
class Remaining:
    """The rows that a repair found by a short search removes, and the fewest that any can."""

    rows: int
    at_least: int


@dataclass(frozen=True, repr=False)
class MendReport(Report):
    """Which cells were edited, whose they were, and what is left for `repair`."""

    rows: int
    edits: int
    rows_edited: int
    # The edits that only two rows vouch for.
    thin_edits: int
    columns: tuple[ColumnEdits, ...]
    groups: tuple[GroupEdits, ...]
    commonest: tuple[Change, ...]
    left_alone: tuple[LeftAlone, ...]
    # The columns of dependencies that were not open to edits.
    spared: tuple[str, ...]
    # The conflicts in the mended rows.
    dependencies: tuple[DependencyCheck, ...]
    repair_removes: Remaining | None
    # What --column would take to open those too.
    _all_columns: str = ""
    seconds: float = 0
    written: tuple[Written, ...] = ()
    # The edits that the votes favour and the evidence does not settle.
    proposed: int = 0
    effects: tuple[Effect, ...] = ()
    concerns: tuple[Concern, ...] = ()
    # The row rules on the mended rows.
    row_rules: tuple[RowRuleCheck, ...] = ()
    # Each rule that some of the proposals would break where it holds, and how many would.
    _breaking: tuple[tuple[str, int], ...] = ()
    # The edits came from a file.
    _is_applied: bool = False

    def _concerns(self) -> Sequence[Concern]:
        return self.concerns

    def _blocks(self, space: Space) -> Iterator[Block]:
        """Yield the counts of edits, what is still broken and where the output went."""
        rows = f"{self.rows_edited:,} of {plural(self.rows, 'row')}"
        yield f"Edited {plural(self.edits, 'cell')} in {rows}. {_outlook(self)}".strip()
        yield _proposals(self)
        yield concerns_notice(self.concerns)
        yield Notice(
            "Left alone, as the rule may be false",
            [_fact(one) for one in self.left_alone[: space.keys]],
        )
        yield Grid(
            "Edits by column",
            header=["Column", "Edits", "Of its cells"],
            rows=[
                [one.column, f"{one.edits:,}", percent(one.edits, self.rows)]
                for one in self.columns
            ],
            numbers=range(1, 3),
            chart=count_bars({one.column: one.edits for one in self.columns}),
        )
        yield _groups_grid(self, space)
        yield Grid(
            "Commonest edits",
            header=["Column", "From", "To", "Rows"],
            rows=[
                [one.column, *contrasted([one.old], [one.new], width=30), f"{one.rows:,}"]
                for one in self.commonest[: space.keys]
            ],
            numbers=range(3, 4),
        )
        yield effects_grid(self.effects, space)
        yield Grid(
            "Conflicts left",
            header=["Still broken", "Keys", "Fewest removals"],
            rows=[
                [d.rule, f"{d.violating_keys:,}", f"{d.min_removals:,}"]
                for d in self.dependencies
                if d.violating_keys
            ],
            numbers=range(1, 3),
            footer="" if self._is_applied else _WHY_LEFT,
        )
        yield Grid(
            "Row rules left",
            header=["Still broken", "Rows", "Fewest removals"],
            rows=[[r.rule, f"{r.rows:,}", f"{r.min_removals:,}"] for r in self.row_rules if r.rows],
            numbers=range(1, 3),
        )
        if self.thin_edits and not self._is_applied:
            yield f"Only two rows vouch for {self.thin_edits:,} of the edits; see the changes."
        if self.rules.nulls == "ignore" and not self._is_applied:
            yield f"Missing values were left as they are; {Setting('--nulls', 'equal')} fills them."
        if self.spared:
            flag = Setting("--column", self._all_columns)
            yield f"Not open to edits: {', '.join(self.spared)}. To edit all, pass {flag}"
        yield " ".join(destinations(self.written)) or (
            f"Nothing was written; {Setting('-o', 'FILE')} saves the rows, and"
            f" {Setting('--changes', 'FILE')} the edits."
        )


def _outlook(report: MendReport) -> str:
    """Say how many rows a repair would still remove after the edits."""
    left = report.repair_removes
    if left is None or not (report.rules.fds or report.rules.shares or report.rules._has_row_rules):
        return ""
    if not left.rows:
        return "No row is left for repair to remove."
    span = f"{left.at_least:,} to " if left.at_least < left.rows else ""
    return f"repair would still remove {span}{plural(left.rows, 'row')}."


def _proposals(report: MendReport) -> str:
    """The sentences on the proposed edits, and on what to do with them."""
    if not report.proposed:
        return ""
    edits = plural(report.proposed, "more edit" if report.edits else "edit")
    sentences = [f"Proposed {edits} that the evidence does not settle."]
    sentences += [
        f"{count:,} would break {rule} where it holds." for rule, count in report._breaking[:3]
    ]
    if any(one.rows == "proposals" for one in report.written):
        sentences.append(
            f"Delete the wrong ones, then pass the file to {Setting('--apply')} on the mended rows."
        )
    else:
        sentences.append(f"{Setting('--proposals', 'FILE')} saves them for review.")
    return " ".join(sentences)


def _fact(one: LeftAlone) -> str:
    """Say that a value was too common under its key to be a typo."""
    more = same_for(one.options - 1, "value")
    return (
        f"Under {one.rule}, {values_text(one.key) or 'the table'} has {values_text([one.value])} in"
        f" {one.value_rows:,} of {plural(one.key_rows, 'row')}, too many for a typo.{more}"
    )


def _groups_grid(report: MendReport, space: Space) -> Grid:
    """Tabulate and chart the edited rows of the most edited groups."""
    # A group with a handful of rows would always top the list by its part alone.
    groups = sorted(report.groups, key=lambda group: -group.rows_edited / (group.rows + 10))
    # With few groups, one that was spared is worth seeing beside the others.
    has_space = report.edits and len(groups) <= TERMINAL.keys
    shown = [group for group in groups if group.rows_edited or has_space][: space.groups]
    rest = len(groups) - len(shown)
    parts = [group.rows_edited / group.rows for group in shown]
    return Grid(
        "Edits by group",
        header=["Group", "Rows", "Edited", "Of the group"],
        rows=[
            [group_name(g), f"{g.rows:,}", f"{g.rows_edited:,}", percent(g.rows_edited, g.rows)]
            for g in shown
        ],
        numbers=range(1, 4),
        footer=f"and {plural(rest, 'group')} with fewer edits or none; {json_lists_all()}"
        if rest > 0
        else "",
        chart=Bars(
            labels=list(map(group_name, shown)), series={"": (BLUE, parts)}, as_percent=True
        ),
    )
