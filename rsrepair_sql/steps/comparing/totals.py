"""Finding the numeric columns whose totals move further than the number of rows does."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, call, named, select, try_cast
from rsrepair_sql.steps.comparing.differences import Difference
from rsrepair_sql.steps.job import Job

# A total must move by this part beyond the rows', and by twice theirs or by a quarter.
_LEAST_MOVE, _LARGE_MOVE = 0.01, 0.25
# A column of text counts as numeric if this part of its values are numbers.
_NUMERIC = 0.9
_ALWAYS_FINITE = re.compile("(?i)INT|DECIMAL")


@dataclass(frozen=True, kw_only=True)
class MovedTotal:
    column: int
    before: int | float
    after: int | float


class _Sums(NamedTuple):
    signed: float
    absolute: float


def moved_totals(
    job: Job,
    columns: Sequence[int],
    whole: Difference,
    sample: Difference,
    *,
    stride: int,
    removed_part: float,
) -> list[MovedTotal]:
    """The largest move comes first. The sample has one row in `stride`.

    Every changed row is summed, since one huge value can move a total. The whole table is summed
    only in the columns where that move looks large beside the sample's total.
    """
    sampled = _numeric_sums(job, sample.before, columns)
    less, more = (_totals(job, rows, list(sampled)) for rows in (whole.lost, whole.gained))
    least = removed_part + max(_LEAST_MOVE, min(2 * removed_part, _LARGE_MOVE))
    # The sample may overrate a total, so here a smaller move will do.
    margin = 1 if stride == 1 else (1 + removed_part / least) / 2
    # Where signs cancel, the total is no measure of the column, and a tenth of its bulk stands in.
    sizes = {i: max(abs(sums.signed), sums.absolute / 10) * stride for i, sums in sampled.items()}
    moves = {
        i: more[i] - less[i] for i in sizes if abs(more[i] - less[i]) > margin * least * sizes[i]
    }
    if stride == 1:
        before = {i: sampled[i].signed for i in moves}
    else:
        before = _totals(job, whole.before, list(moves))
    parts = {i: abs(moves[i]) / max(abs(before[i]), 1e-300) for i in moves}
    return [
        MovedTotal(
            column=i,
            before=_rounded(before[i], before[i]),
            after=_rounded(before[i] + moves[i], before[i]),
        )
        for i in sorted(moves, key=lambda i: -parts[i])
        if parts[i] > least
    ]


def _number(job: Job, column: int) -> exp.Expr:
    """The cell as a finite number, or else missing. So is a value that --missing names."""
    number = try_cast(job.rules.columns[column].value, "DOUBLE")
    if _ALWAYS_FINITE.search(job.table.types[column]):
        return number
    return exp.Case(ifs=[exp.If(this=call("abs", number) < 1e200, true=number)])


def _numeric_sums(job: Job, rows: Relation, columns: Sequence[int]) -> dict[int, _Sums]:
    """The sums of those columns whose cells in these rows are nearly all numbers."""
    described = job.rules.columns
    if not (columns := [i for i in columns if described[i].is_number or described[i].is_text]):
        return {}
    cells = {f"v{i}": described[i].value for i in columns}
    cells |= {f"n{i}": _number(job, i) for i in columns}
    figures = [
        figure
        for i in columns
        for number in [exp.column(f"n{i}")]
        for figure in (
            call("count", exp.column(f"v{i}")),
            call("count", number),
            call("sum", number),
            call("sum", call("abs", number)),
        )
    ]
    (found,) = job.engine.fetch(select(select(rows, *named(cells)), *figures))
    return {
        column: _Sums(signed, absolute)
        for n, column in enumerate(columns)
        for present, numbers, signed, absolute in [found[4 * n : 4 * n + 4]]
        if numbers and numbers >= _NUMERIC * present
    }


def _totals(job: Job, rows: Relation | None, columns: Sequence[int]) -> dict[int, float]:
    if rows is None or not columns:
        return dict.fromkeys(columns, 0.0)
    (found,) = job.engine.fetch(select(rows, *(call("sum", _number(job, i)) for i in columns)))
    return {column: total or 0.0 for column, total in zip(columns, found, strict=True)}


def _rounded(total: float, scale: float) -> int | float:
    """Drop the digits past the twelfth of `scale`, which depend on the order of the sum."""
    digits = 11 - math.floor(math.log10(max(abs(total), abs(scale), 1e-300)))
    total = round(total, max(digits, 0))
    return int(total) if total.is_integer() and abs(total) < 2**53 else total
