"""The common values that have no row left, and whether each was a misspelling."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, fill, named, select
from rsrepair_sql.steps.comparing.values import ColumnValues, ValueCount, cells_of
from rsrepair_sql.steps.evidence.nearness import may_be_near
from rsrepair_sql.steps.job import Job

# More would not be read.
_MOST_GONE = 30

# A column and one of its values, as text.
Value: TypeAlias = tuple[int, str]


@dataclass(frozen=True, kw_only=True)
class GoneValue:
    column: int
    value: str
    count: ValueCount
    # Whether it is a slip of the hand away from a value that stays.
    is_misspelt: bool


def gone_among(values: Mapping[int, ColumnValues], least_rows: int) -> dict[Value, ValueCount]:
    """The values that had so many rows and have none left, the commonest first."""
    gone = [
        ((column, value), count)
        for column, own in values.items()
        for value, count in own.counts.items()
        if value is not None and count.before >= least_rows and not count.after
    ]
    return dict(sorted(gone, key=lambda pair: -pair[1].before)[:_MOST_GONE])


def with_misspellings(
    job: Job, gone: Mapping[Value, ValueCount], kept: Relation, seen: Mapping[int, ColumnValues]
) -> list[GoneValue]:
    """Set each value beside those of the `kept` rows. Their counts, `seen`, may spare a query."""
    misspelt = _misspelt(job, [one for one in gone if _may_be_misspelt(one[1], seen[one[0]])], kept)
    return [
        GoneValue(column=column, value=value, count=count, is_misspelt=(column, value) in misspelt)
        for (column, value), count in gone.items()
    ]


def _may_be_misspelt(text: str, values: ColumnValues) -> bool:
    """Whether a value may be a typo of one that stays; true if not all were counted."""
    kept = (other for other, count in values.counts.items() if count.after and other is not None)
    return not values.is_complete or any(may_be_near(text, other) for other in kept)


def _misspelt(job: Job, values: Sequence[Value], kept: Relation) -> set[Value]:
    """Those of the values that SQL finds a slip away from a value of the `kept` rows."""
    if not values:
        return set()
    cells = {column: job.rules.columns[column].value for column, _ in values}
    own = select(kept, *named({f"v{column}": cell for column, cell in cells.items()}))
    lines = [(number, *value) for number, value in enumerate(values)]
    gone = exp.values(lines, alias="v", columns=["rule", "position", "own_text"])
    pairs = fill(
        "slip_candidates",
        cells=cells_of(job, own, list(cells)),
        gone=exp.select(exp.Star()).from_(gone),
    )
    near = select(fill("near_spellings", pairs=pairs), exp.column("rule"))
    return {values[n] for (n,) in job.engine.fetch(near.where("is_misspelt", copy=False))}
