"""Which columns hold numbers, and their sums, means and variances before and after."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, call, named, select, try_cast, union_all
from rsrepair_sql.rules.meanings.spellings import NUMBERS, PLAIN_NUMBER, Kind
from rsrepair_sql.steps.comparing.differences import Difference
from rsrepair_sql.steps.comparing.values import ColumnValues
from rsrepair_sql.steps.detecting.cell_reader import read_meaning
from rsrepair_sql.steps.job import Job
from rsrepair_sql.tables.table import PLACEHOLDERS

# A column of text counts as numeric if this part of its values are numbers.
_NUMERIC = 0.9
# The squares of smaller numbers can be summed.
_LARGEST = 1e140
_ALWAYS_FINITE = re.compile("(?i)INT|DECIMAL")
_ANY_NUMBER = re.compile("(?i)" + "|".join(one.regex.removeprefix("(?i)") for one in NUMBERS))
_PLAIN_NUMBER, _CODE = re.compile(PLAIN_NUMBER.regex), re.compile(r"\s*0\d+\s*")


class Moments(NamedTuple):
    """Of one column in some rows."""

    # The cells that have a value, and those of them that are numbers.
    present: float = 0
    numbers: float = 0
    total: float = 0
    # The sum without signs.
    bulk: float = 0
    # Its divisor is n.
    variance: float = 0

    @property
    def mean(self) -> float:
        return self.total / self.numbers

    @property
    def is_mostly_numbers(self) -> bool:
        """Whether enough of the values present are numbers to treat the column as numeric."""
        return self.numbers > 0 and self.numbers >= _NUMERIC * self.present


@dataclass(frozen=True)
class Side:
    """The table before or after: its rows, and the moments of the columns that may be numeric."""

    rows: int
    moments: Mapping[int, Moments]


def number_readers(
    job: Job, rows: Relation, values: Mapping[int, ColumnValues]
) -> dict[int, exp.Expr]:
    """For each column that may hold numbers: SQL for a cell as a finite number, or else missing."""
    found = {}
    for index, own in values.items():
        column, texts = job.rules.columns[index], _real_values(own)
        has_plain = not own.is_complete or any(map(_PLAIN_NUMBER.match, texts))
        if column.is_number or (column.is_text and has_plain):
            found[index] = column.value
        is_spelt = column.is_text and not all(map(_PLAIN_NUMBER.match, texts))
        if is_spelt and all(map(_ANY_NUMBER.match, texts)):  # as with decimal commas
            by_points = job.table.origin.may_group_by_points
            cell = exp.Case().when(call("lower", column.value).isin(*PLACEHOLDERS), exp.null())
            meaning = read_meaning(
                job.engine, rows, cell.else_(column.value), may_group_by_points=by_points
            )
            if meaning.spelling and meaning.kind is Kind.NUMBER:
                found[index] = meaning.spelling.plain(column.value.copy())
    return {index: _finite(value, job.table.types[index]) for index, value in found.items()}


def _real_values(values: ColumnValues) -> list[str]:
    """The known values but for missing ones and such as `n/a`."""
    return [v for v in values.counts if v and v.strip() and v.strip().lower() not in PLACEHOLDERS]


def _finite(value: exp.Expr, kind: str) -> exp.Expr:
    """Build SQL for a value as a double, or NULL if it is no number or is too large."""
    number = try_cast(value, "DOUBLE")
    if _ALWAYS_FINITE.search(kind):
        return number
    return exp.Case(ifs=[exp.If(this=call("abs", number) < _LARGEST, true=number)])


def has_a_mean(job: Job, column: int, values: ColumnValues, moments: Moments) -> bool:
    """Whether the column is a quantity. Codes such as 02134 are not, nor is `1, 2, 3+`."""
    if not moments.numbers or job.rules.columns[column].is_number:
        return bool(moments.numbers)
    texts = _real_values(values)
    if any(_CODE.fullmatch(text) or not _ANY_NUMBER.match(text) for text in texts):
        return False
    stand_ins = values.counts.keys() - {*texts, None}
    unknown = sum(values.counts[text].before for text in stand_ins)
    return moments.numbers >= _NUMERIC * (moments.present - unknown)


def measure(job: Job, difference: Difference, numbers: Mapping[int, exp.Expr]) -> tuple[Side, Side]:
    """The table before and after, from one query."""
    cells = {f"v{i}": job.rules.columns[i].value for i in numbers}
    cells |= {f"n{i}": number for i, number in numbers.items()}
    both = union_all(
        [
            select(rows, *named({**cells, "side": exp.convert(side)}))
            for side, rows in enumerate((difference.before, difference.after))
        ]
    )
    figures = [
        figure
        for i in numbers
        for number in [exp.column(f"n{i}")]
        for figure in (
            call("count", exp.column(f"v{i}")),
            call("count", number),
            call("sum", number),
            call("sum", call("abs", number)),
            call("var_pop", number),
        )
    ]
    query = select(both, exp.column("side"), exp.Count(this=exp.Star()), *figures)
    found = {side: line for side, *line in job.engine.fetch(query.group_by("side", copy=False))}

    def side_of(side: int) -> Side:
        """Unpack one side's row count and each column's moments from the query's result."""
        rows, *line = (figure or 0 for figure in found.get(side, [0]))
        width = len(Moments._fields)
        return Side(
            rows, {i: Moments(*line[n * width : (n + 1) * width]) for n, i in enumerate(numbers)}
        )

    return side_of(0), side_of(1)
