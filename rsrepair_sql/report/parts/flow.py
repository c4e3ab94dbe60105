"""The flow of a cleaning: the rows and the groups that are left after each step."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from rsrepair_sql.errors import plural, shorten
from rsrepair_sql.report.parts.figures import GroupLoss
from rsrepair_sql.report.parts.wording import group_name, percent, shown, some_groups
from rsrepair_sql.report.render.document import FlowBox, FlowChart, Grid, Space

INPUT = "input"
# A box of the diagram has room for so many groups, and for names of so many characters.
_GROUPS_IN_BOX, _LONGEST_NAME = 12, 100


@dataclass(frozen=True, kw_only=True)
class FlowStep:
    step: str
    # The rows that are left, and that the step took: of the table, and likewise of each group.
    rows: int
    removed: int
    groups: tuple[GroupLoss, ...] = ()
    # For a rule: the rows that it would take by itself.
    alone: int | None = None
    # For a stage of an audit with --id.
    added: int | None = None
    changed: int | None = None
    # For a condition: what is wrong with its rows, such as "income is missing".
    _fault: str | None = None


def flow_grids(flow: Sequence[FlowStep], space: Space, noun: str = "row") -> Iterator[Grid]:
    """The steps, and then each group's share at the steps that change anything."""
    further = {
        title: cells
        for title in ("Alone", "Added", "Changed")
        if any(cells := [_count(getattr(step, title.lower())) for step in flow])
    }
    yield Grid(
        "Flow",
        header=[
            "Step",
            "Removed" if noun == "row" else f"{noun.title()}s removed",
            "Left",
            *further,
        ],
        rows=[
            [
                f"{n}. {step.step}",
                f"{step.removed:,}" if n else "",
                f"{step.rows:,}",
                *(cells[n] for cells in further.values()),
            ]
            for n, step in enumerate(flow)
        ],
        numbers=range(1, 3 + len(further)),
        footer="Alone: the rows that a rule would take by itself." if "Alone" in further else "",
        chart=_diagram(flow) if flow else None,
    )
    if flow and flow[0].groups:
        yield _shares_by_step(flow, space)


def _count(rows: int | None) -> str:
    """Format a count with thousands separators, or None as empty text."""
    return "" if rows is None else f"{rows:,}"


def _shown(flow: Sequence[FlowStep], most: int) -> tuple[list[int], str]:
    """The places of the largest groups among the eligible rows, and a note on the rest."""
    start = [flow[0], *(step for step in flow if step.step.startswith("eligible: "))][-1]
    groups, rest = some_groups(start.groups, most)
    chosen = set(map(id, groups))
    return [place for place, group in enumerate(start.groups) if id(group) in chosen], rest


def _shares_by_step(flow: Sequence[FlowStep], space: Space) -> Grid:
    """A row for each group, and a column for each step at which any group changes."""
    places, rest = _shown(flow, space.groups)
    steps = [n for n in range(len(flow)) if not n or _sizes(flow[n]) != _sizes(flow[n - 1])]
    return Grid(
        "Shares at each step",
        header=["Share after step", *map(str, steps)],
        rows=[
            [
                group_name(flow[0].groups[place]),
                *(percent(flow[n].groups[place].rows, flow[n].rows) for n in steps),
            ]
            for place in places
        ],
        numbers=range(1, len(steps) + 1),
        footer=rest,
    )


def _sizes(step: FlowStep) -> list[int]:
    """The rows in each group at this step."""
    return [group.rows for group in step.groups]


def _by_column(figures: Mapping[GroupLoss, str]) -> list[tuple[str, str]]:
    """A box's lines: each column's name with no figure, and then its groups."""
    lines = []
    for column, groups in groupby(figures, key=lambda group: group.column):
        lines.append((shorten(column, _LONGEST_NAME), ""))
        lines += [(shorten(shown(g.value), _LONGEST_NAME), figures[g]) for g in groups]
    return lines


def _diagram(flow: Sequence[FlowStep]) -> FlowChart:
    """The boxes of the flow diagram, with the largest groups in each."""
    places, _ = _shown(flow, _GROUPS_IN_BOX)
    others = len(flow[0].groups) - len(places)

    def left(step: FlowStep, title: str) -> FlowBox:
        """Build the diagram's box for the rows left after a step, by group."""
        groups = [step.groups[place] for place in places]
        lines = _by_column({g: f"{g.rows:,} ({percent(g.rows, step.rows)})" for g in groups})
        lines += [(f"and {plural(others, 'smaller group')}", "")] if others else []
        return FlowBox(title=title, rows=step.rows, lines=lines)

    def removed(step: FlowStep) -> FlowBox:
        """Build the diagram's box for the rows that a step removed, by group."""
        others = {"Rows added": step.added, "Rows changed": step.changed}
        lines = [(name, f"{rows:,}") for name, rows in others.items() if rows]
        lines += _by_column(
            {
                g: f"{g.removed:,} ({percent(g.removed, g.rows + g.removed)} of them)"
                for g in (step.groups[place] for place in places)
                if g.removed
            }
        )
        title = f"Removed: {step._fault}" if step._fault else f"Removed by {step.step}"
        return FlowBox(title=title, rows=step.removed, lines=lines)

    titles = ["Input", *["Left"] * (len(flow) - 2), "Kept"][: len(flow)]
    return FlowChart(
        left=[left(step, title) for step, title in zip(flow, titles, strict=True)],
        removed=[removed(step) for step in flow[1:]],
    )
