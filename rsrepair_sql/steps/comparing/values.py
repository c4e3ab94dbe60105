"""Counting the rows of each value before and after, for any number of columns in one query."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, columns, fill, named, select, union_all
from rsrepair_sql.steps.comparing.differences import Difference
from rsrepair_sql.steps.evidence.nearness import may_be_near
from rsrepair_sql.steps.job import Job

# A column with more values than this does not look like groups. docs/guide.md states it.
MOST_VALUES = 20
# More values that are gone would not be read.
_MOST_GONE = 30
# The `side` of sql/value_counts.sql, for rows that were not lost.
_BEFORE, _GAINED = -1, -2

# A column and one of its values, as text.
Value: TypeAlias = tuple[int, str]


@dataclass(kw_only=True)
class ValueCount:
    before: int = 0
    gained: int = 0
    # By the number of a reason: the rows that were lost for it.
    lost: dict[int, int] = field(default_factory=dict)

    @property
    def after(self) -> int:
        return self.before + self.gained - sum(self.lost.values())


@dataclass(frozen=True)
class ValueCounts:
    # For each column of up to MOST_VALUES values: all of them, in order.
    groups: dict[int, dict[str | None, ValueCount]]
    # The commonest values, of any column, that have no row left.
    gone: dict[Value, ValueCount]


def value_texts(job: Job, positions: Sequence[int]) -> dict[int, exp.Expr]:
    """For each of these columns: SQL for a row's value as text."""
    return {i: job.text_to_show(job.rules.columns[i].value, i) for i in positions}


def count_values(
    job: Job,
    difference: Difference,
    texts: Mapping[int, exp.Expr],
    *,
    least_gone: int,
    is_large: bool = False,
) -> ValueCounts:
    """Count by these texts. A value is gone only if it had `least_gone` rows.

    `is_large`: the rows are many and the texts few, so equal rows are best merged first.
    """
    names = [f"v{i}" for i in texts]

    def on_side(rows: Relation, side: exp.Expr) -> exp.Query:
        items = {**dict(zip(names, texts.values(), strict=True)), "side": side}
        return select(rows, *named({**items, "n": exp.convert(1)}))

    sides = [
        on_side(difference.before, exp.convert(_BEFORE)),
        on_side(difference.lost_with_reasons, exp.column("reason_id")),
        *(on_side(rows, exp.convert(_GAINED)) for rows in filter(None, [difference.gained])),
    ]
    rows = union_all(sides)
    if is_large:
        count = exp.alias_(exp.Count(this=exp.Star()), "n")
        rows = select(rows, *columns([*names, "side"]), count).group_by(*names, "side")
    query = fill(
        "value_counts",
        cells=select(rows, *named({"cell": _each_cell(list(texts))}), *columns(["side", "n"])),
        most_values=MOST_VALUES,
        least_rows=least_gone,
        most_gone=_MOST_GONE,
    )
    found = ValueCounts({}, {})
    for is_complete, column, value, side, n in job.engine.fetch(query):
        if is_complete:
            count_of = found.groups.setdefault(column, {}).setdefault(value, ValueCount())
        else:
            count_of = found.gone.setdefault((column, value), ValueCount())
        if side == _BEFORE:
            count_of.before = int(n)
        elif side == _GAINED:
            count_of.gained = int(n)
        else:
            count_of.lost[side] = int(n)
    return found


def _each_cell(positions: Sequence[int]) -> exp.Expr:
    """SQL that turns the columns v0, v1, ... into rows, each with a `position` and a `value`."""

    def member(name: str, value: exp.Expr) -> exp.Expr:
        return exp.PropertyEQ(this=exp.to_identifier(name), expression=value)

    cells = [
        exp.Struct(
            expressions=[member("position", exp.convert(i)), member("value", exp.column(f"v{i}"))]
        )
        for i in positions
    ]
    return exp.Explode(this=exp.Array(expressions=cells))


def misspelt_among(
    job: Job, values: Sequence[Value], kept: Relation, counts: ValueCounts
) -> set[Value]:
    """Those of the values that are a slip of the hand away from a value of the `kept` rows.

    `counts` are of the same rows. They often show that there is no need to ask SQL.
    """
    if not (values := [value for value in values if _may_be_misspelt(value, counts)]):
        return set()
    texts = value_texts(job, [column for column, _ in values])
    own_texts = named({f"v{column}": text for column, text in texts.items()})
    lines = [(number, *value) for number, value in enumerate(values)]
    gone = exp.values(lines, alias="v", columns=["rule", "position", "own_text"])
    query = fill(
        "slip_candidates",
        cells=select(select(kept, *own_texts), *named({"cell": _each_cell(list(texts))})),
        gone=exp.select(exp.Star()).from_(gone),
    )
    near = select(fill("near_spellings", pairs=query), exp.column("rule"))
    return {values[n] for (n,) in job.engine.fetch(near.where("is_misspelt", copy=False))}


def _may_be_misspelt(value: Value, counts: ValueCounts) -> bool:
    column, text = value
    if column not in counts.groups:
        return True
    kept = (other for other, count in counts.groups[column].items() if count.after)
    return any(other is not None and may_be_near(text, other) for other in kept)
