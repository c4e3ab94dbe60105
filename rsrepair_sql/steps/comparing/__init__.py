"""One comparison of a table before and after a repair or a mend. It gives figures, and no words.

A table of under 100,000 rows is counted whole. Of a larger one, a sample says where to look, and
only those columns and values are counted in all rows.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from sqlglot import exp

from rsrepair_sql.steps.comparing.differences import Difference
from rsrepair_sql.steps.comparing.totals import MovedTotal, moved_totals
from rsrepair_sql.steps.comparing.values import (
    ValueCount,
    ValueCounts,
    count_values,
    misspelt_among,
    value_texts,
)
from rsrepair_sql.steps.job import Job

# A sample of this size has a share right to about half a point, a tenth of what is reported.
_SAMPLE_ROWS = 50_000
# A value is missed once it had this many rows, and this part of all.
_LEAST_ROWS, _LEAST_PART = 10, 0.001


@dataclass(frozen=True, kw_only=True)
class GoneValue:
    """A common value that has no row left."""

    column: int
    value: str
    count: ValueCount
    # Whether it is a slip of the hand away from a value that stays.
    is_misspelt: bool


@dataclass(frozen=True, kw_only=True)
class Comparison:
    # The largest move comes first, and the commonest value.
    totals: Sequence[MovedTotal] = ()
    gone: Sequence[GoneValue] = ()
    # For each column with few values: the rows of each value.
    groups: Mapping[int, Mapping[str | None, ValueCount]] = field(default_factory=dict)
    # The columns of `groups` that were counted in a sample. Their counts have no reasons.
    sampled: Collection[int] = ()


def compare(
    job: Job,
    difference: Difference,
    columns: Sequence[int],
    *,
    rows: int,
    removed: int = 0,
    exact_groups: Collection[int] = (),
) -> Comparison:
    """Compare these columns, in a table of `rows` rows of which `removed` are gone.

    The columns in `exact_groups` are counted in all rows, if they have few values.
    """
    if not (columns := job.table.plain_columns(columns)):
        return Comparison()
    job.progress("Comparing before and after")
    stride = max(rows // _SAMPLE_ROWS, 1)
    sample = difference if stride == 1 else difference.sampled(job, columns, stride)
    least = max(_LEAST_ROWS, math.ceil(_LEAST_PART * rows))
    least_seen = least if stride == 1 else max(least // stride // 2, 2)
    seen = count_values(job, sample, value_texts(job, columns), least_gone=least_seen)
    exact = seen if stride == 1 else _recounted(job, difference, seen, exact_groups, least)
    misspelt = misspelt_among(job, list(exact.gone), sample.after, seen)
    gone = [
        GoneValue(column=column, value=value, count=count, is_misspelt=(column, value) in misspelt)
        for (column, value), count in exact.gone.items()
    ]
    return Comparison(
        totals=moved_totals(
            job, columns, difference, sample, stride=stride, removed_part=removed / rows
        ),
        gone=sorted(gone, key=lambda one: -one.count.before),
        groups=seen.groups | exact.groups,
        sampled=seen.groups.keys() - exact.groups.keys(),
    )


def _recounted(
    job: Job, whole: Difference, seen: ValueCounts, exact_groups: Collection[int], least_gone: int
) -> ValueCounts:
    """Count in all rows the wanted groups, and the values that are gone from the sample."""
    grouped = [column for column in seen.groups if column in exact_groups]
    texts = value_texts(job, grouped)
    for column, text in value_texts(job, [column for column, _ in seen.gone]).items():
        suspects = [value for own, value in seen.gone if own == column]
        texts.setdefault(column, exp.Case().when(text.isin(*suspects), text))
    if not texts:
        return ValueCounts({}, {})
    found = count_values(job, whole, texts, least_gone=least_gone, is_large=True)
    return ValueCounts({c: found.groups[c] for c in grouped if c in found.groups}, found.gone)
