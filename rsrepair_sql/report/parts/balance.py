"""How the table after differs from the table before: its balance, and the hardest-hit groups."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rsrepair_sql.errors import listed, plural, shorten
from rsrepair_sql.report.parts.figures import GroupLoss
from rsrepair_sql.report.parts.wording import percent, rough, shown
from rsrepair_sql.report.render.document import Block, Differences, Grid, Space
from rsrepair_sql.spelling import json_lists_all

MEAN, SHARE = "mean", "share"
# The usual line between a negligible standardised difference and one that matters.
NOTABLE = 0.1
# So many lines fit a plot, and so many of them may be of one column.
_PLOTTED, _PLOTTED_OF_COLUMN = 30, 4
# A page has room for long names, which may differ only at their ends.
_LONGEST_NAME = 120


@dataclass(frozen=True, kw_only=True)
class BalanceLine:
    """A numeric column's mean, or one value's share of the rows. A side with no value has none."""

    column: str
    kind: str
    value: str | None
    before: float | None
    after: float | None
    # The standardised mean difference.
    smd: float | None
    weighted_before: float | None = None
    weighted_after: float | None = None
    weighted_smd: float | None = None


@dataclass(frozen=True, kw_only=True)
class NotCompared:
    column: str
    reason: str
    # A repair's text leaves it out: the column was compared in part, or a warning says why not.
    _is_minor: bool = False


def balance_blocks(
    balance: Sequence[BalanceLine], hardest_hit: Sequence[GroupLoss], space: Space
) -> Iterator[Block]:
    """For a page: the two tables, and the plot."""
    rest = len(hardest_hit) - space.keys
    yield Grid(
        "Hardest hit",
        header=["Loses more than chance explains", "Rows", "Removed", "Part"],
        rows=[
            [_group(one), f"{one.rows:,}", f"{one.removed:,}", percent(one.removed, one.rows)]
            for one in hardest_hit[: space.keys]
        ],
        numbers=range(1, 4),
        footer=f"and {plural(rest, 'more group')}; {json_lists_all()}" if rest > 0 else "",
    )
    yield _balance_grid(balance)


def _balance_grid(balance: Sequence[BalanceLine]) -> Grid:
    """The largest differences, a few of each column, as a table with its plot."""
    lines: list[BalanceLine] = []
    for line in balance:
        is_crowded = sum(one.column == line.column for one in lines) >= _PLOTTED_OF_COLUMN
        if line.smd is not None and len(lines) < _PLOTTED and not is_crowded:
            lines.append(line)
    has_weights = any(line.weighted_smd is not None for line in lines)
    series = {"As counted": [line.smd for line in lines]}
    series |= {"With weights": [line.weighted_smd for line in lines]} if has_weights else {}
    rest = len(balance) - len(lines)
    return Grid(
        "Balance",
        header=["Mean or share", "Before", "After", "SMD", "Weighted SMD" * has_weights],
        rows=[
            [
                _subject(line),
                *(_figure(line.kind, value) for value in (line.before, line.after)),
                *("" if smd is None else f"{smd:+.3f}" for smd in (line.smd, line.weighted_smd)),
            ]
            for line in lines
        ],
        numbers=range(1, 5),
        footer="SMD is the standardised mean difference, after less before."
        + (f" These are the largest of {len(balance):,}; {json_lists_all()}." if rest else ""),
        chart=Differences(labels=list(map(_subject, lines)), series=series, line=NOTABLE),
    )


def _subject(line: BalanceLine) -> str:
    """Label a balance line as a column's mean or as a group."""
    if line.kind == MEAN:
        return f"mean of {shorten(shown(line.column), _LONGEST_NAME)}"
    return _group(line)


def _group(one: BalanceLine | GroupLoss) -> str:
    """Label a group as "column = value", shortened."""
    return " = ".join(shorten(shown(text), _LONGEST_NAME) for text in (one.column, one.value))


def _figure(kind: str, value: float | None) -> str:
    """Format a mean as a rough number, a share as a percentage, None as a dash."""
    return "-" if value is None else rough(value) if kind == MEAN else percent(value, 1)


def not_compared_sentence(columns: Sequence[NotCompared], space: Space) -> str:
    """Such as "Not fully compared: notes, tags (not in the last stage)"."""
    by_reason: dict[str, list[str]] = {}
    for one in columns:
        by_reason.setdefault(one.reason, []).append(shorten(shown(one.column), 40))
    parts = [f"{listed(names, space.keys)} ({reason})" for reason, names in by_reason.items()]
    return f"Not fully compared: {'; '.join(parts)}." if parts else ""
