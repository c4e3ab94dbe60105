"""Counting and measuring a table before and after.

A table of under 100,000 rows is counted whole. Of a larger one, a sample says where to look, and
only what the caller needs exactly is then counted in all rows.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from sqlglot import exp

from rsrepair_sql.steps.comparing.differences import Difference, TwoTables
from rsrepair_sql.steps.comparing.gone import GoneValue, gone_among, with_misspellings
from rsrepair_sql.steps.comparing.numbers import Moments, Side, has_a_mean, measure, number_readers
from rsrepair_sql.steps.comparing.totals import MovedTotal, moved_totals
from rsrepair_sql.steps.comparing.values import (
    FEW_VALUES,
    ColumnValues,
    ValueCount,
    count_values,
    only_values,
)
from rsrepair_sql.steps.job import Job

# A sample of this size has a share right to about half a point, a tenth of what is reported.
_SAMPLE_ROWS = 50_000
# A value is missed once it had this many rows, and this part of all.
_LEAST_ROWS, _LEAST_PART = 10, 0.001


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """A numeric column: SQL for a cell's number, and its moments."""

    number: exp.Expr
    before: Moments
    after: Moments


@dataclass(frozen=True, kw_only=True)
class ColumnFigures:
    values: ColumnValues
    # The rows in which `values` were counted.
    rows_before: int
    rows_after: int
    is_sampled: bool
    quantity: Quantity | None


@dataclass(frozen=True, kw_only=True)
class Comparison:
    # The rows of the whole table before, and those of the sample if any figure rests on one.
    rows: int = 0
    sampled_rows: int | None = None
    columns: Mapping[int, ColumnFigures] = field(default_factory=dict)
    # These two are exact. The largest move comes first, and the commonest value.
    totals: Sequence[MovedTotal] = ()
    gone: Sequence[GoneValue] = ()

    @property
    def groups(self) -> dict[int, Mapping[str | None, ValueCount]]:
        """The counts of the columns that have so few values that they look like groups."""
        return {i: own.values.counts for i, own in self.columns.items() if _has_few(own.values)}


def _has_few(values: ColumnValues) -> bool:
    """Whether all of a column's values were counted and there are only a few of them."""
    return values.is_complete and len(values.counts) <= FEW_VALUES


def stride_for(rows: int) -> int:
    """A sample of so many rows takes one in this number."""
    return max(rows // _SAMPLE_ROWS, 1)


def compare(
    job: Job,
    difference: Difference,
    columns: Sequence[int],
    *,
    rows: int,
    removed: int = 0,
    exact_groups: Collection[int] = (),
) -> Comparison:
    """Compare these columns after a repair or a mend of `rows` rows, of which `removed` are gone.

    The columns in `exact_groups` are counted in all rows, if they have few values.
    """
    if not (columns := job.table.plain_columns(columns)):
        return Comparison()
    job.progress("Comparing before and after")
    stride, least = stride_for(rows), max(_LEAST_ROWS, math.ceil(_LEAST_PART * rows))
    sample = difference if stride == 1 else difference.sampled(job, columns, stride)
    least_seen = least if stride == 1 else max(least // stride // 2, 2)
    seen = count_values(job, sample, _cells(job, columns), least_gone=least_seen)
    numbers = number_readers(job, sample.before, seen)
    sides, gone = measure(job, sample, numbers), gone_among(seen, least_seen)
    figures = _figures(job, seen, numbers, sides, is_sampled=stride > 1)
    if stride > 1:
        grouped = _cells(job, [i for i in seen if i in exact_groups and _has_few(seen[i])])
        suspects = {i: _only(job, i, [v for own, v in gone if own == i]) for i, _ in gone}
        exact = count_values(job, difference, suspects | grouped, least_gone=least, is_large=True)
        gone = {one: n for one, n in gone_among(exact, least).items() if one in gone}
        for i in grouped:
            figures[i] = ColumnFigures(
                values=exact[i],
                rows_before=rows,
                rows_after=rows - removed,
                is_sampled=False,
                quantity=figures[i].quantity,
            )
    return Comparison(
        rows=rows,
        sampled_rows=sides[0].rows if stride > 1 else None,
        columns=figures,
        totals=moved_totals(
            job, difference, numbers, sides, stride=stride, removed_part=removed / max(rows, 1)
        ),
        gone=with_misspellings(job, gone, sample.after, seen),
    )


def compare_exactly(
    job: Job, tables: TwoTables, columns: Sequence[int], *, rows: int
) -> Comparison:
    """Compare any two tables in all their rows. The larger has `rows`.

    It finds no totals and no values that are gone.
    """
    job.progress("Comparing before and after")
    stride = stride_for(rows)
    sample = tables if stride == 1 else tables.sampled(job, columns, stride)
    seen = count_values(job, sample, _cells(job, columns), least_gone=rows + 1)
    numbers = number_readers(job, sample.before, seen)
    sides = measure(job, tables, numbers)
    if stride > 1:
        wanted = {i: own.commonest() for i, own in seen.items() if not own.is_complete}
        cells = _cells(job, [i for i in seen if i not in wanted])
        cells |= {
            i: _only(job, i, values)
            for i, values in wanted.items()
            if values and not job.rules.columns[i].is_number
        }
        for i, own in count_values(job, tables, cells, least_gone=rows + 1, is_large=True).items():
            counts = {v: n for v, n in own.counts.items() if i not in wanted or v in wanted[i]}
            seen[i] = ColumnValues(counts, own.is_complete and i not in wanted)
    return Comparison(
        rows=sides[0].rows, columns=_figures(job, seen, numbers, sides, is_sampled=False)
    )


def _cells(job: Job, columns: Iterable[int]) -> dict[int, exp.Expr]:
    """Map each of these column positions to the SQL for its value."""
    return {i: job.rules.columns[i].value for i in columns}


def _only(job: Job, column: int, values: Sequence[str | None]) -> exp.Expr:
    """Build SQL for a column's shown text, narrowed to the given values."""
    return only_values(job.text_to_show(job.rules.columns[column].value, column), values)


def _figures(
    job: Job,
    values: Mapping[int, ColumnValues],
    numbers: Mapping[int, exp.Expr],
    sides: tuple[Side, Side],
    *,
    is_sampled: bool,
) -> dict[int, ColumnFigures]:
    """Pack each column's counts, totals and moments, which have been computed already."""
    before, after = sides
    return {
        i: ColumnFigures(
            values=own,
            rows_before=before.rows,
            rows_after=after.rows,
            is_sampled=is_sampled,
            quantity=Quantity(number=numbers[i], before=before.moments[i], after=after.moments[i])
            if i in numbers and has_a_mean(job, i, own, before.moments[i])
            else None,
        )
        for i, own in values.items()
    }
