"""Finding the numeric columns whose totals move further than the number of rows does."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, call, select
from rsrepair_sql.steps.comparing.differences import Difference
from rsrepair_sql.steps.comparing.numbers import Moments, Side
from rsrepair_sql.steps.job import Job

# A total must move by this part beyond the rows', and by twice theirs or by a quarter.
_LEAST_MOVE, _LARGE_MOVE = 0.01, 0.25
# A sample's move is trusted if it lost so many rows, and no value is so many times the mean.
_LEAST_LOST, _MOST_TIMES = 1_000, 100


@dataclass(frozen=True, kw_only=True)
class MovedTotal:
    column: int
    before: int | float
    after: int | float


def moved_totals(
    job: Job,
    whole: Difference,
    numbers: Mapping[int, exp.Expr],
    sides: tuple[Side, Side],
    *,
    stride: int,
    removed_part: float,
) -> list[MovedTotal]:
    """The largest move comes first. `sides` were measured on one row in `stride`.

    One huge value can move a total, so every changed row is summed in the columns that may have
    one. The whole table is summed only where that move looks large beside the sample's total.
    """
    seen = {i: moments for i, moments in sides[0].moments.items() if moments.is_mostly_numbers}
    least = removed_part + max(_LEAST_MOVE, min(2 * removed_part, _LARGE_MOVE))
    # Where signs cancel, the total is no measure of the column, and a tenth of its bulk stands in.
    sizes = {i: max(abs(own.total), own.bulk / 10) * stride for i, own in seen.items()}
    moves = {i: (sides[1].moments[i].total - seen[i].total) * stride for i in seen}
    if stride == 1:
        before = {i: seen[i].total for i in seen if abs(moves[i]) > least * sizes[i]}
    else:
        # The sample may overrate a total, so here a smaller move will do.
        enough = {i: (least + removed_part) / 2 * sizes[i] for i in seen}
        steady = [i for i in seen if abs(moves[i]) <= enough[i]]
        is_telling = sides[0].rows - sides[1].rows >= _LEAST_LOST
        settled = _without_huge_values(job, whole.before, steady, seen) if is_telling else set()
        numbers = {i: numbers[i] for i in seen if i not in settled}
        less, more = (_totals(job, rows, numbers) for rows in (whole.lost, whole.gained))
        moves = {i: more[i] - less[i] for i in numbers}
        suspects = {i: numbers[i] for i in numbers if abs(moves[i]) > enough[i]}
        before = _totals(job, whole.before, suspects)
    parts = {i: abs(moves[i]) / max(abs(before[i]), 1e-300) for i in before}
    return [
        MovedTotal(
            column=i,
            before=_rounded(before[i], before[i]),
            after=_rounded(before[i] + moves[i], before[i]),
        )
        for i in sorted(before, key=lambda i: -parts[i])
        if parts[i] > least
    ]


def _without_huge_values(
    job: Job, rows: Relation, columns: Sequence[int], seen: Mapping[int, Moments]
) -> set[int]:
    """Those of the typed columns whose range is small. A file's statistics often tell it."""
    if not (columns := [i for i in columns if job.rules.columns[i].is_number]):
        return set()
    ends = [call(end, job.rules.columns[i].value) for i in columns for end in ("min", "max")]
    (found,) = job.engine.fetch(select(rows, *ends))
    return {
        i
        for n, i in enumerate(columns)
        for most in [_MOST_TIMES * seen[i].bulk / seen[i].numbers]
        if all(abs(float(end)) <= most for end in found[2 * n : 2 * n + 2])
    }


def _totals(job: Job, rows: Relation | None, numbers: Mapping[int, exp.Expr]) -> dict[int, float]:
    """Sum each numeric column over the rows, giving zero if there are none."""
    if rows is None or not numbers:
        return dict.fromkeys(numbers, 0.0)
    (found,) = job.engine.fetch(select(rows, *(call("sum", one) for one in numbers.values())))
    return {column: total or 0.0 for column, total in zip(numbers, found, strict=True)}


def _rounded(total: float, scale: float) -> int | float:
    """Drop the digits past the twelfth of `scale`, which depend on the order of the sum."""
    digits = 11 - math.floor(math.log10(max(abs(total), abs(scale), 1e-300)))
    total = round(float(total), max(digits, 0))
    return int(total) if total.is_integer() and abs(total) < 2**53 else total
