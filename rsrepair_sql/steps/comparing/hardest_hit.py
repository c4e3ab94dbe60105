"""Finding the groups that lose more rows than chance explains.

Each group gets Fisher's exact test against the other rows. Its level is divided by the number of
groups in all columns (Bonferroni), so a removal that ignores the columns rarely gets any finding.
"""

import math
from dataclasses import dataclass

from rsrepair_sql.report.parts.figures import GroupLoss
from rsrepair_sql.rules.columns import column_terms
from rsrepair_sql.steps.comparing.comparison import ColumnFigures, Comparison
from rsrepair_sql.steps.job import Job

# The most that such a removal gets any finding of this kind. docs/reference/audit.md states it.
_FALSE_ALARMS = 0.02
_PER_COLUMN = 3


@dataclass(frozen=True, kw_only=True)
class Hit:
    """A group that loses more than chance explains. From a sample, its counts are scaled up."""

    column: int
    value: str | None
    rows: int
    removed: int
    # The part that the group loses, and that all other rows do.
    part: float
    others_part: float


def find_hits(comparison: Comparison) -> dict[int, list[Hit]]:
    """For each column that has any: all such groups, by the part that they lose."""
    tested = {i: own for i, own in comparison.columns.items() if own.values.is_complete}
    tests = sum(n.before > 1 for own in tested.values() for n in own.values.counts.values())
    level = math.log(_FALSE_ALARMS / max(tests, 1))
    found = {i: _hits(i, own, level, comparison.rows) for i, own in tested.items()}
    return {column: hits for column, hits in found.items() if hits}


def hardest_hit(job: Job, hits: dict[int, list[Hit]]) -> tuple[GroupLoss, ...]:
    """For the report: the first few of each column, by the part that they lose."""
    terms = column_terms(job.rules.columns)
    first = sorted((hit for own in hits.values() for hit in own[:_PER_COLUMN]), key=_rank)
    return tuple(
        GroupLoss(
            column=terms[hit.column].label,
            value=job.with_label(hit.column, hit.value),
            rows=hit.rows,
            removed=hit.removed,
        )
        for hit in first
    )


def rows_gained(figures: ColumnFigures) -> int:
    """The rows by which some values grew, as only edits and new rows can make them."""
    return int(sum(max(n.after - n.before, 0) for n in figures.values.counts.values()))


def _rank(hit: Hit) -> tuple[float, int]:
    """The sort key that puts the largest part lost first, then the most rows."""
    return -hit.part, -hit.rows


def _hits(column: int, figures: ColumnFigures, level: float, all_rows: int) -> list[Hit]:
    """The column's groups whose loss has a log chance under `level`, the hardest hit first."""
    rows, removed = figures.rows_before, figures.rows_before - figures.rows_after
    gained, hits = rows_gained(figures), []
    for value, count in figures.values.counts.items() if removed > 0 else ():
        size, lost = int(count.before), int(count.before - count.after)
        # What other values gained may all be rows of this one that were edited.
        surely_lost = min(lost - gained, removed)
        if (
            surely_lost * rows > size * removed
            and _log_tail(surely_lost, size, removed, rows) < level
        ):
            scale = all_rows / rows
            hit = Hit(
                column=column,
                value=value,
                rows=round(size * scale),
                removed=round(lost * scale),
                part=lost / size,
                others_part=max(removed - lost, 0) / (rows - size),
            )
            hits.append(hit)
    return sorted(hits, key=_rank)


def _log_tail(lost: int, size: int, removed: int, rows: int) -> float:
    """The log of a close upper bound on the chance that a group loses so many rows or more.

    That is when `removed` of all `rows` are drawn at random. `lost` is above its expected number.

    >>> round(math.exp(_log_tail(3, 3, 3, 6)), 3)  # 1 of the 20 ways to draw 3 rows of 6
    0.05
    """

    def log_ways(items: int, chosen: int) -> float:
        """The natural logarithm of the number of ways to choose some of the items."""
        return math.lgamma(items + 1) - math.lgamma(chosen + 1) - math.lgamma(items - chosen + 1)

    exactly = log_ways(size, lost) + log_ways(rows - size, removed - lost) - log_ways(rows, removed)
    # Each further term is at most this part of the one before.
    ratio = (size - lost) * (removed - lost) / ((lost + 1) * (rows - size - removed + lost + 1))
    return exactly - math.log1p(-ratio) if ratio < 1 else 0.0
