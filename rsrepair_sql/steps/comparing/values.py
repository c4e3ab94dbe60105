"""Counting the rows of each value before and after, for any number of columns in one query."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, call, columns, fill, named, select, union_all
from rsrepair_sql.steps.comparing.differences import WEIGHT, Difference
from rsrepair_sql.steps.job import Job

# The manual states these. A column with few values looks like groups. Up to the most values, all
# are counted, and past that only the commonest.
FEW_VALUES, MOST_VALUES, COMMONEST = 20, 1_000, 50
# The `side` of sql/value_counts.sql, for rows that were not lost.
_BEFORE, _GAINED = -1, -2
# Spark takes up to 64 columns in one GROUPING SETS.
_COLUMNS_AT_ONCE = 50


@dataclass(frozen=True, kw_only=True)
class ValueCount:
    """The rows of a value, or where rows have weights, their weight."""

    before: float
    after: float
    # By the number of a reason: the rows lost for it. Only for few values, or one that is gone.
    lost: dict[int, int] = field(default_factory=dict)


@dataclass(frozen=True)
class ColumnValues:
    """A column's values in order, as text. Unless it `is_complete`, these are only some."""

    counts: dict[str | None, ValueCount]
    is_complete: bool

    def commonest(self) -> list[str | None]:
        """Where there are more than are listed, a value of one row, such as a name, is left out."""
        ranked = sorted(self.counts, key=lambda value: -self.counts[value].before)
        if self.is_complete and len(ranked) <= COMMONEST:
            return ranked
        return [value for value in ranked[:COMMONEST] if self.counts[value].before > 1]


def count_values(
    job: Job,
    difference: Difference,
    values: Mapping[int, exp.Expr],
    *,
    least_gone: int,
    is_large: bool = False,
) -> dict[int, ColumnValues]:
    """Count by these expressions, one for each column. `least_gone` is as in the query.

    `is_large`: the rows are many and the values few, so each column is grouped where it lies.
    """
    if not values:
        return {}
    weight = exp.column(WEIGHT) if difference.has_weights else exp.convert(1)

    def on_side(rows: Relation, side: exp.Expr) -> exp.Query:
        """Select the rows' values, tagged with their side of the comparison and their weight."""
        items = {f"v{column}": value for column, value in values.items()}
        return select(rows, *named({**items, "side": side, "n": weight}))

    sides = [on_side(difference.before, exp.convert(_BEFORE))]
    if lost := difference.lost_with_reasons:
        sides.append(on_side(lost, exp.column("reason_id")))
    if gained := difference.gained:
        sides.append(on_side(gained, exp.convert(_GAINED)))
    query = fill(
        "value_counts",
        cells=(_grouped if is_large else _unpivoted)(job, union_all(sides), list(values)),
        stays=int(lost is not None),
        few_values=FEW_VALUES,
        most_values=MOST_VALUES,
        commonest=COMMONEST,
        least_rows=least_gone,
    )
    found = {column: ColumnValues({}, is_complete=True) for column in values}
    for column, variety, value, before, after, reason, rows in job.engine.fetch(query):
        if not found[column].counts:
            found[column] = ColumnValues({}, is_complete=variety <= MOST_VALUES)
        count = found[column].counts.setdefault(value, ValueCount(before=before, after=after))
        if reason is not None:
            count.lost[reason] = int(rows)
    return found


def only_values(text: exp.Expr, wanted: Sequence[str | None]) -> exp.Expr:
    """SQL for the text if it is wanted or missing, and for all others one text that is not."""
    listed = [value for value in wanted if value is not None]
    other = exp.convert(f"{max(listed, key=len, default='')}_")
    is_kept = exp.or_(text.is_(exp.null()), *([text.isin(*listed)] if listed else []))
    return exp.Case(ifs=[exp.If(this=is_kept, true=text)], default=other)


def cells_of(job: Job, rows: Relation, positions: Sequence[int], *others: str) -> exp.Select:
    """Turn the columns v0, v1, ... into rows, each with a `position` and a `value` as text."""

    def member(name: str, value: exp.Expr) -> exp.Expr:
        """Build one named field of an SQL struct."""
        return exp.PropertyEQ(this=exp.to_identifier(name), expression=value)

    cells = [
        exp.Struct(expressions=[member("position", exp.convert(i)), member("value", _text(job, i))])
        for i in positions
    ]
    cell = exp.Explode(this=exp.Array(expressions=cells))
    parts = {name: exp.column(name, "cell") for name in ("position", "value")}
    exploded = select(rows, *named({"cell": cell}), *columns(others))
    return select(exploded, *named(parts), *columns(others))


def _text(job: Job, column: int) -> exp.Expr:
    """Build SQL for the text to show for a column's value, read from its `v` column."""
    return job.text_to_show(exp.column(f"v{column}"), column)


def _unpivoted(job: Job, rows: Relation, positions: Sequence[int]) -> exp.Query:
    """Turn the rows into one row per cell, each with its side and weight."""
    return cells_of(job, rows, positions, "side", "n")


def _grouped(job: Job, rows: Relation, positions: Sequence[int]) -> exp.Query:
    """The same cells, already summed by value and side."""

    def grouped(some: Sequence[int]) -> exp.Query:
        """Build one query that sums the weights by value and side for each of these columns."""
        is_own = [
            exp.If(this=call("grouping", exp.column(f"v{i}")).eq(0), true=exp.convert(i))
            for i in some
        ]
        items = {
            "position": exp.Case(ifs=is_own),
            "value": call("coalesce", *(_text(job, i) for i in some), exp.null()),
            "side": exp.column("side"),
            "n": exp.Sum(this=exp.column("n")),
        }
        sets = ", ".join(f"(v{i}, side)" for i in some)
        return select(rows, *named(items)).group_by(f"GROUPING SETS ({sets})", copy=False)

    starts = range(0, len(positions), _COLUMNS_AT_ONCE)
    return union_all([grouped(positions[start : start + _COLUMNS_AT_ONCE]) for start in starts])
