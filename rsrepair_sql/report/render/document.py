"""A report as sentences, tables and charts: what is said, before any terminal or page."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

GREY, ORANGE, BLUE, GREEN = "#a7afb9", "#e08a2e", "#2563a8", "#2e8b6a"


@dataclass(frozen=True, kw_only=True)
class Bars:
    """Horizontal bars. `series` maps a name to a colour and a value for each label."""

    labels: Sequence[str]
    series: Mapping[str, tuple[str, Sequence[float]]]
    as_percent: bool


@dataclass(frozen=True, kw_only=True)
class Curve:
    """What is kept against the tolerance."""

    tolerances: Sequence[float]
    kept: Sequence[float]
    bounds: Sequence[float]
    unit: str
    effective_rows: Sequence[float | None]


@dataclass(frozen=True, kw_only=True)
class Differences:
    """Dots for standardised differences. `series` maps a name to a value for each label."""

    labels: Sequence[str]
    series: Mapping[str, Sequence[float | None]]
    # A line is drawn so far on either side of 0.
    line: float


@dataclass(frozen=True, kw_only=True)
class FlowBox:
    title: str
    rows: int
    # Each has a name and its figure. One with no figure is a heading.
    lines: Sequence[tuple[str, str]]


@dataclass(frozen=True, kw_only=True)
class FlowChart:
    """The rows that are left at each step, and between each two those that were removed."""

    left: Sequence[FlowBox]
    removed: Sequence[FlowBox]


Chart = Bars | Curve | Differences | FlowChart


@dataclass(frozen=True)
class Grid:
    """A table of text. `numbers` are the columns to align right. Only a page shows the chart."""

    title: str
    _: KW_ONLY
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numbers: range = range(0)
    footer: str = ""
    chart: Chart | None = None


@dataclass(frozen=True)
class Notice:
    """A list that must not be overlooked."""

    title: str
    items: Sequence[str]


# A document is a list of these, and its first is the answer in a sentence.
Block = str | Grid | Notice


def is_empty(block: Block) -> bool:
    """Whether a block has no rows, items or text to show."""
    if isinstance(block, Grid):
        return not block.rows
    return not (block.items if isinstance(block, Notice) else block)


@dataclass(frozen=True, kw_only=True)
class Space:
    """How much a medium has room for."""

    groups: int
    keys: int
    # Side by side, as the columns of a table.
    rules: int
    details: bool


TERMINAL = Space(groups=16, keys=8, rules=3, details=False)
PAGE = Space(groups=60, keys=30, rules=4, details=True)
