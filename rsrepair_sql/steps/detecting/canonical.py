"""One text for each value of a column, however the stages spell it.

first stage, CSV     later stage, Parquet     canonical
7                    7.0                      7
1,50                 1.5                      1.5
01102                1102                     01102
25/03/2024           2024-03-25 00:00:00      2024-03-25
TRUE                 true                     true
unknown              unknown                  unknown
"""

import re
from collections.abc import Sequence
from functools import cached_property

from sqlglot import exp

from rsrepair_sql.engines.base import Engine
from rsrepair_sql.engines.templates import as_text, call, is_missing, select, try_cast
from rsrepair_sql.rules.columns import Column
from rsrepair_sql.rules.meanings.meaning import Meaning
from rsrepair_sql.rules.meanings.spellings import PLAIN_NUMBER, SPELLINGS, Kind, matches
from rsrepair_sql.steps.detecting.cell_reader import read_meaning
from rsrepair_sql.tables.table import PLACEHOLDERS, Table

_INTEGER_TYPE = re.compile("(?i)INT")
_WHOLE = r"^-?[0-9]+(\.0*)?$"
_TRUTHS = {"true": "1", "false": "0"}
HEAD_ROWS = 300


class StageColumn:
    """One column in one stage. `head` has the distinct texts among its first cells."""

    def __init__(
        self, engine: Engine, table: Table, index: int, column: Column, head: Sequence[str]
    ) -> None:
        self._engine, self._table, self.column, self.head = engine, table, column, head
        self.value, self.type = column.value, table.types[index]

    @cached_property
    def _reading(self) -> tuple[Meaning, exp.Expr | None]:
        """What a text column means, and if only most of its cells do, the condition for those."""
        if not self.column.is_text:
            return Meaning(), None
        fits = {one: one.count_fitting(self.head) for one in SPELLINGS}
        commonest = max(fits, key=lambda spelling: fits[spelling])
        if fits[commonest] == len(self.head):
            meaning = self._read(self.value)
            if meaning.stray is None:
                return meaning, None
        if not 0 < len(self.head) <= 2 * fits[commonest]:
            return Meaning(), None
        is_fitting = matches(self.value, commonest.regex)
        return self._read(_either(is_fitting, self.value, exp.null())), is_fitting

    def _read(self, text: exp.Expr) -> Meaning:
        """Work out from the table's rows how this text spells numbers, dates or times."""
        by_points = self._table.origin.may_group_by_points
        return read_meaning(self._engine, self._table.rows, text, may_group_by_points=by_points)

    @property
    def meaning(self) -> Meaning:
        """How the column's cells are read as numbers, dates or times."""
        return self._reading[0]

    @property
    def kind(self) -> Kind | None:
        """What the column holds, or None if it is empty."""
        if self.column.is_number or self.column.is_date:
            return Kind.NUMBER if self.column.is_number else Kind.DATE
        return None if self.meaning.is_empty else self.meaning.kind

    @property
    def text(self) -> exp.Expr:
        """The SQL for the column's value, cast to text if it is not text already."""
        return self.value if self.column.is_text else as_text(self.value)

    @cached_property
    def truths(self) -> set[str]:
        """How it spells true and false, if it has nothing else but texts such as `NA`."""
        if self.type.upper() == "BOOLEAN":
            return set(_TRUTHS)
        cells = set(self.head)
        if not cells and self.column.is_text and self.kind:  # its first cells are all missing
            query = select(self._table.rows, self.value).where(is_missing(self.value).not_())
            cells = {cell for (cell,) in self._engine.fetch(query.limit(HEAD_ROWS))}
        cells = {cell for cell in cells if cell.lower() not in PLACEHOLDERS}
        return cells if all(cell.lower() in _TRUTHS for cell in cells) else set()

    def _where_it_fits(self, canonical: exp.Expr) -> exp.Expr:
        """Build SQL for the canonical form where a cell fits the reading, else its own value."""
        is_fitting = self._reading[1]
        return _either(is_fitting, canonical, self.value) if is_fitting else canonical

    def as_truth(self) -> exp.Expr:
        """The text, with true and false in lower case."""
        lower = call("lower", self.text)
        return _either(lower.isin(*_TRUTHS), lower, self.text)

    def as_number(self, *, was_float: bool = False) -> exp.Expr:
        """The shortest text of the number. A whole one has no point, and keeps all its digits.

        `was_float`: the source has 32 bits, whose 0.1 becomes 0.10000000149011612 in a DOUBLE.
        """
        if self.truths:
            digits = [exp.If(this=exp.convert(k), true=exp.convert(v)) for k, v in _TRUTHS.items()]
            return exp.Case(this=call("lower", self.text), ifs=digits, default=self.text)
        if _INTEGER_TYPE.search(self.type):
            return self.text
        meaning = self.meaning
        spelling = meaning.spelling or PLAIN_NUMBER
        text = self.text
        if was_float and self.type.upper() == "DOUBLE":
            narrow = try_cast(self.value, "FLOAT")
            text = _either(try_cast(narrow, "DOUBLE").eq(self.value), as_text(narrow), text)
        plain = call("trim", spelling.plain(text))
        is_special = meaning.decimals or meaning.is_float or meaning.is_code
        if meaning.spelling and not is_special:
            return self._where_a_number(plain)
        shortest = _replaced(call("lower", as_text(try_cast(plain, "DOUBLE"))), r"\.0$", "")
        number = _either(
            matches(plain, _WHOLE),
            as_text(try_cast(plain, "DECIMAL(38, 0)")),
            exp.Nullif(this=shortest, expression=exp.convert("nan")),
        )
        return self._where_a_number(number)

    def _where_a_number(self, canonical: exp.Expr) -> exp.Expr:
        """As `_where_it_fits`, but the text `nan` is missing, as a typed NaN is."""
        if self._reading[1] is None:
            return canonical
        is_nan = call("lower", self.value).eq(exp.convert("nan"))
        return _either(is_nan, exp.null(), self._where_it_fits(canonical))

    def as_code(self, digits: int) -> exp.Expr:
        """The number with the leading zeros that it lost."""
        if self.meaning.is_code:
            return self.value
        text = self.as_number()
        is_short = matches(text, f"^[0-9]{{1,{digits}}}$")
        return _either(is_short, call("lpad", text, digits, "0"), text)

    def as_date(self) -> exp.Expr:
        """The ISO text of the date, with its time unless that is midnight."""
        value = self.meaning.value(self.value) if self.meaning.spelling else self.value
        text = self._engine.or_missing(as_text(exp.cast(value, "TIMESTAMP")))
        return self._where_it_fits(_replaced(text, " 00:00:00$", ""))


def _either(condition: exp.Expr, value: exp.Expr, otherwise: exp.Expr) -> exp.Expr:
    """Build the SQL for CASE WHEN condition THEN value ELSE otherwise END."""
    return exp.Case(ifs=[exp.If(this=condition, true=value)], default=otherwise)


def _replaced(text: exp.Expr, pattern: str, by: str) -> exp.Expr:
    """Build SQL that replaces a match of a regular expression in the text."""
    return exp.RegexpReplace(
        this=text, expression=exp.convert(pattern), replacement=exp.convert(by)
    )


def canonical_texts(columns: Sequence[StageColumn]) -> list[exp.Expr]:
    """For one column in each stage, the first stage's first: SQL for its cells' canonical texts."""
    first = columns[0]
    if len(columns) == 1:
        return [first.text]
    kinds = {one.kind for one in columns if not one.truths} - {None}
    if kinds == {Kind.NUMBER}:
        is_code = first.meaning.is_code and len(set(map(len, first.head))) <= 1
        if is_code:
            return [one.as_code(first.meaning.digits) for one in columns]
        return [one.as_number(was_float=first.type.upper() == "FLOAT") for one in columns]
    if kinds == {Kind.DATE}:
        return [one.as_date() for one in columns]
    if Kind.NUMBER in kinds and not all(one.column.is_text for one in columns):
        return [one.as_number() if one.column.is_number else one.text for one in columns]
    cases = {(text.islower(), text.isupper()) for one in columns for text in one.truths}
    if len(cases) > 1:
        return [one.as_truth() for one in columns]
    return [one.text for one in columns]
