"""The standardised differences between the table before and after, with and without weights."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TypeAlias

from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, call, named, select, try_cast
from rsrepair_sql.report.parts.balance import MEAN, SHARE, BalanceLine, NotCompared
from rsrepair_sql.rules.columns import column_terms
from rsrepair_sql.steps.comparing.comparison import ColumnFigures, Comparison, Quantity
from rsrepair_sql.steps.comparing.differences import WEIGHT, TwoTables
from rsrepair_sql.steps.comparing.values import MOST_VALUES, count_values, only_values
from rsrepair_sql.steps.job import Job

# A mean and a variance. A side with no value has neither.
_Spread: TypeAlias = tuple[float, float] | None
# By a column and a value, which is None for a mean too: the spread before and after.
_Spreads: TypeAlias = dict[tuple[int, str | None], tuple[_Spread, _Spread]]
# Heavier rows are left out, so that sums of weighted squares stay finite.
_HEAVIEST = 1e20


def balance_of(
    job: Job, comparison: Comparison, weighted: TwoTables | None = None
) -> tuple[BalanceLine, ...]:
    """A line for each numeric column and for each common value of the others, the largest first."""
    terms, lines = column_terms(job.rules.columns), []
    with_weights = _weighted_spreads(job, comparison, weighted) if weighted else {}
    for column, figures in comparison.columns.items():
        for value, spreads in _spreads(figures):
            before, after, smd = _standardised(*spreads)
            kind = MEAN if figures.quantity else SHARE
            line = BalanceLine(
                column=terms[column].label,
                kind=kind,
                value=job.with_label(column, value),
                before=before,
                after=after,
                smd=smd,
            )
            if weighted:
                before, after, smd = _standardised(*with_weights[column, value])
                line = replace(line, weighted_before=before, weighted_after=after, weighted_smd=smd)
            lines.append(line)
    return tuple(sorted(lines, key=lambda line: -abs(line.smd or 0)))


def _spreads(figures: ColumnFigures) -> Iterator[tuple[str | None, tuple[_Spread, _Spread]]]:
    """Yield the column's mean, or each of its commonest values, with its spread on both sides."""
    if quantity := figures.quantity:
        before, after = (
            (side.mean, side.variance) if side.numbers else None
            for side in (quantity.before, quantity.after)
        )
        yield None, (before, after)
        return
    for value in figures.values.commonest():
        count = figures.values.counts[value]
        yield (
            value,
            (
                _of_share(count.before, figures.rows_before),
                _of_share(count.after, figures.rows_after),
            ),
        )


def _of_share(part: float, whole: float) -> _Spread:
    """The mean and variance of a yes/no value with this share; None if the whole is zero."""
    return (part / whole, part / whole * max(1 - part / whole, 0)) if whole else None


def _standardised(
    before: _Spread, after: _Spread
) -> tuple[float | None, float | None, float | None]:
    """Both means, and after less before over the root of the mean of the variances.

    >>> _standardised((10, 4), (11, 4)), _standardised((1, 0), (0, 0))
    ((10.0, 11.0, 0.5), (1.0, 0.0, None))
    """
    one, other = (side and _steady(side[0]) for side in (before, after))
    if before is None or after is None:
        return one, other, None
    if one == other:
        return one, other, 0.0
    deviation = math.sqrt((before[1] + after[1]) / 2)
    return one, other, round((after[0] - before[0]) / deviation, 6) + 0.0 if deviation else None


def _steady(value: float) -> float:
    """Without the last digits, which depend on the order of a sum."""
    return float(f"{value:.11g}")


def with_weight(rows: Relation, weight: exp.Expr) -> exp.Select:
    """These rows as a weighted TwoTables takes them. A weight that cannot be used counts as 0."""
    number = try_cast(weight, "DOUBLE")
    usable = exp.Case().when(number.between(0, _HEAVIEST), number).else_("0")
    return select(rows, exp.Star(), *named({WEIGHT: usable}))


def _weighted_spreads(job: Job, comparison: Comparison, tables: TwoTables) -> _Spreads:
    """Find weighted means and variances, before and after, of quantities and common values."""
    quantities = {i: own.quantity for i, own in comparison.columns.items() if own.quantity}
    (weight_before, before), (weight_after, after) = (
        _weighted_moments(job, rows, quantities) for rows in (tables.before, tables.after)
    )
    found: _Spreads = {(i, None): (before[i], after[i]) for i in quantities}
    wanted = {
        i: own.values.commonest() for i, own in comparison.columns.items() if not own.quantity
    }
    texts = {
        i: only_values(job.text_to_show(job.rules.columns[i].value, i), values)
        for i, values in wanted.items()
        if values
    }
    for i, own in count_values(job, tables, texts, least_gone=0, is_large=True).items():
        for value in wanted[i]:
            one, other = (n.before, n.after) if (n := own.counts.get(value)) else (0, 0)
            found[i, value] = _of_share(one, weight_before), _of_share(other, weight_after)
    return found


def _weighted_moments(
    job: Job, rows: Relation, quantities: Mapping[int, Quantity]
) -> tuple[float, dict[int, _Spread]]:
    """The total weight, and each column's spread. Sums go from a mean, which keeps their digits."""
    weight = exp.column(WEIGHT)
    offsets = {
        f"d{i}": own.number - exp.cast(exp.convert(repr(own.before.mean)), "DOUBLE")
        for i, own in quantities.items()
    }
    sums = [
        call("sum", term)
        for offset in map(exp.column, offsets)
        for term in (weight * (offset * 0 + 1), weight * offset, weight * offset * offset)
    ]
    query = select(select(rows, weight, *named(offsets)), call("sum", weight), *sums)
    (total, *line), spreads = job.engine.fetch(query)[0], dict[int, _Spread]()
    for n, (i, own) in enumerate(quantities.items()):
        present, first, second = line[3 * n : 3 * n + 3]
        spreads[i] = None
        if present:
            shift = first / present
            spreads[i] = own.before.mean + shift, max(second / present - shift**2, 0)
    return total or 0, spreads


def not_compared(job: Job, comparison: Comparison, known: Mapping[int, str]) -> list[NotCompared]:
    """The columns that were not looked at, or only in part. `known` has the reasons for some."""
    table, found = job.table, []
    for column, term in enumerate(column_terms(job.rules.columns)):
        figures = comparison.columns.get(column)
        if column in known and table.plain_columns([column]):
            reason = known[column]
        elif figures and (figures.values.is_complete or figures.quantity):
            continue
        elif figures:
            reason = f"over {MOST_VALUES:,} values, so not tested for groups"
        elif column in table.unread:
            reason = "not read, since in no rule"
        elif not table.plain_columns([column]):
            reason = "of a type that is not compared"
        else:
            reason = "past the limit on columns"
        is_minor = figures is not None or column in table.unread
        found.append(NotCompared(column=term.label, reason=reason, _is_minor=is_minor))
    return found
