"""Giving all stages the columns of the first, with one spelling for each value.

A column that has one type in every stage, other than text, stays as it is. Any other becomes text,
in which values that mean the same are the same:

    first stage, CSV     later stage, Parquet     both
    7                    7.0                      7
    1,50                 1.5                      1.5
    01102                1102                     01102
    25/03/2024           2024-03-25 00:00:00      2024-03-25
    TRUE                 true                     true
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from sqlglot import exp

from rsrepair_sql.engines.base import Engine
from rsrepair_sql.engines.templates import Relation, as_text, call, named, select, try_cast
from rsrepair_sql.rules.columns import Column, folded
from rsrepair_sql.rules.meanings.meaning import Meaning
from rsrepair_sql.rules.meanings.spellings import PLAIN_NUMBER, SPELLINGS, Kind
from rsrepair_sql.steps.detecting.cell_reader import read_meaning
from rsrepair_sql.tables.table import Table, distinct_names

_HEAD_ROWS = 300
_WHOLE = re.compile("(?i)INT")
_POINT_ZERO = r"^(-?[0-9]+)\.0+$"
_TRUTHS = ("true", "false")


@dataclass(frozen=True, kw_only=True)
class Aligned:
    # The first stage, and the rows of each later one in the same columns.
    table: Table
    later: list[Relation]
    # For each later stage: the columns that it lacks, and whose cells are NULL.
    lacking: list[set[int]]
    # The names of the columns that only the last stage has.
    gained: list[str]


class _StageColumn:
    """One column in one stage."""

    def __init__(self, engine: Engine, table: Table, index: int, column: Column) -> None:
        self._engine, self._table, self.column = engine, table, column
        self.value, self.type, self.head = column.value, table.types[index], list[str]()

    @cached_property
    def meaning(self) -> Meaning:
        """What a text column's cells mean. One whose first cells are words is not read further."""
        fits = (all(re.match(one.regex, cell, re.ASCII) for cell in self.head) for one in SPELLINGS)
        if not (self.column.is_text and any(fits)):
            return Meaning()
        by_points = self._table.origin.may_group_by_points
        return read_meaning(
            self._engine, self._table.rows, self.value, may_group_by_points=by_points
        )

    @property
    def kind(self) -> Kind | None:
        """What the column holds, or None if it is empty."""
        if self.column.is_number or self.column.is_date:
            return Kind.NUMBER if self.column.is_number else Kind.DATE
        return None if self.meaning.is_empty else self.meaning.kind

    def as_number(self) -> exp.Expr:
        """The shortest text of the number. A whole one has no point, and keeps all its digits."""
        meaning, text = self.meaning, as_text(self.value)
        if spelling := meaning.spelling:
            text = text if spelling is PLAIN_NUMBER else spelling.plain(text)
        is_whole = (
            not (meaning.decimals or meaning.is_float) if spelling else _WHOLE.search(self.type)
        )
        if is_whole:
            is_plain = not spelling or (spelling is PLAIN_NUMBER and not meaning.is_code)
            return call("trim", text) if is_plain else as_text(try_cast(text, "DECIMAL(38, 0)"))
        return _without_point_zero(
            exp.Nullif(
                this=call("lower", as_text(try_cast(text, "DOUBLE"))), expression=exp.convert("nan")
            )
        )

    def as_date(self) -> exp.Expr:
        """The ISO text of the date, with its time unless that is midnight."""
        value = self.meaning.value(self.value) if self.meaning.spelling else self.value
        text = self._engine.or_missing(as_text(exp.cast(value, "TIMESTAMP")))
        return _replaced(text, " 00:00:00$", "")

    @property
    def has_point_zero(self) -> bool:
        if self.column.is_text:
            return any(re.match(_POINT_ZERO, cell) for cell in self.head)
        return self.column.is_number and not _WHOLE.search(self.type)

    @property
    def truths(self) -> set[str]:
        """How it spells true and false, if it has nothing else."""
        if self.type.upper() == "BOOLEAN":
            return set(_TRUTHS)
        return set(self.head) if all(cell.lower() in _TRUTHS for cell in self.head) else set()


def _replaced(text: exp.Expr, pattern: str, by: str) -> exp.Expr:
    return exp.RegexpReplace(
        this=text, expression=exp.convert(pattern), replacement=exp.convert(by)
    )


def _without_point_zero(text: exp.Expr) -> exp.Expr:
    is_whole = exp.RegexpLike(this=text, expression=exp.convert(_POINT_ZERO))
    return exp.Case(ifs=[exp.If(this=is_whole, true=_replaced(text, r"\.0+$", ""))], default=text)


def align(engine: Engine, tables: Sequence[Table]) -> Aligned:
    """Match the columns of later stages to those of the first, by their names in any case."""
    first = tables[0]
    missing = tuple(dict.fromkeys(text for table in tables for text in table.missing_texts))
    stages = [_columns_of(engine, replace(table, missing_texts=missing)) for table in tables]
    places = [_matched(first, table) for table in tables]
    cells: list[dict[str, exp.Expr]] = [{} for _ in tables]
    types, lacking = list(first.types), [set[int]() for _ in tables]
    for index in range(len(first.names)):
        found = {n: stages[n][own[index]] for n, own in enumerate(places) if index in own}
        if not first.plain_columns([index]):
            found = {n: one for n, one in found.items() if one.type == first.types[index]}
        values = [one.value for one in found.values()]
        if {one.type for one in found.values()} != {types[index]} or found[0].column.is_text:
            values, types[index] = _as_texts(list(found.values())), "VARCHAR"
        spelt = dict(zip(found, values, strict=True))
        for n in range(len(tables)):
            cells[n][f"c{index}"] = spelt.get(n, exp.null())
            lacking[n] |= set() if n in spelt else {index}
    rows = [
        select(table.rows, *named(own), exp.column("row_id"))
        for table, own in zip(tables, cells, strict=True)
    ]
    respelt = {index for index, kind in enumerate(first.types) if kind != types[index]}
    gained = set(range(len(tables[-1].names))) - set(places[-1].values())
    return Aligned(
        table=replace(
            first, rows=rows[0], types=types, missing_texts=missing, untyped=first.untyped | respelt
        ),
        later=list(rows[1:]),
        lacking=lacking[1:],
        gained=[tables[-1].names[index] for index in sorted(gained)],
    )


def _columns_of(engine: Engine, table: Table) -> list[_StageColumn]:
    """The stage's columns, those of text with their first cells."""
    found = [_StageColumn(engine, table, i, column) for i, column in enumerate(table.columns())]
    if texts := [
        one for i, one in enumerate(found) if one.column.is_text and i not in table.inexact
    ]:
        head = engine.fetch(select(table.rows, *(one.value for one in texts)).limit(_HEAD_ROWS))
        for place, one in enumerate(texts):
            one.head = list({row[place] for row in head} - {None})
    return found


def _matched(first: Table, other: Table) -> dict[int, int]:
    """For each column of the first table that the other has too: its place there."""
    names = distinct_names(other.names)
    places = {folded(name): i for i, name in enumerate(names)} | {n: i for i, n in enumerate(names)}
    found = {
        index: places.get(name, places.get(folded(name)))
        for index, name in enumerate(distinct_names(first.names))
    }
    return {
        index: place
        for index, place in found.items()
        if place is not None and (other is first or place not in other.inexact)
    }


def _as_texts(columns: Sequence[_StageColumn]) -> list[exp.Expr]:
    """Each stage's cells as text, so that values that mean the same are the same."""
    if len(columns) == 1:
        return [columns[0].value]
    kinds, first = {one.kind for one in columns} - {None}, columns[0].meaning
    if kinds == {Kind.NUMBER} and first.is_code:
        return [
            one.value if one.meaning.is_code else _padded(one.as_number(), first.digits)
            for one in columns
        ]
    if kinds == {Kind.NUMBER}:
        return [one.as_number() for one in columns]
    if kinds == {Kind.DATE}:
        return [one.as_date() for one in columns]
    texts = [one.value if one.column.is_text else as_text(one.value) for one in columns]
    if len({one.has_point_zero for one in columns}) > 1:
        texts = list(map(_without_point_zero, texts))
    truths = set().union(*(one.truths for one in columns))
    if len(truths) > len({text.lower() for text in truths}):
        texts = [call("lower", text) for text in texts]
    return texts


def _padded(text: exp.Expr, digits: int) -> exp.Expr:
    """With the leading zeros that a code lost as a number."""
    is_short = call("length", text) < digits
    return exp.Case(ifs=[exp.If(this=is_short, true=call("lpad", text, digits, "0"))], default=text)
