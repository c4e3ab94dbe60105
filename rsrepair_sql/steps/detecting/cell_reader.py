"""Finding what a column's texts mean. The first cells say what to try, and all cells decide."""

from collections.abc import Sequence
from dataclasses import replace

from sqlglot import exp

from rsrepair_sql.engines.base import Engine
from rsrepair_sql.engines.templates import Relation, call, is_missing, select, try_cast
from rsrepair_sql.rules.columns import Column
from rsrepair_sql.rules.meanings.meaning import Meaning
from rsrepair_sql.rules.meanings.spellings import (
    ENDS_WITH_ZONE,
    LOOSE_QUANTITY,
    OTHER_MINUS,
    PLAIN_NUMBER,
    QUANTITY,
    SHORT_YEARS,
    SPELLINGS,
    WORD,
    Kind,
    Spelling,
    matches,
)
from rsrepair_sql.rules.normalizing import normalizer
from rsrepair_sql.tables.table import Table

_HEAD_CELLS = 300
# Whole numbers and ISO days, which are equal only if their texts are.
_ONLY_SPELLING = r"^(?:-?\d+|\d{4}-\d\d-\d\d)$"
_CELL = exp.column("cell")


def read_meaning(
    engine: Engine, rows: Relation, text: exp.Expr, *, may_group_by_points: bool
) -> Meaning:
    """`may_group_by_points`: the file is of a kind in which 1.200 can be a whole number."""
    cells = select(select(rows, exp.alias_(text, "cell")), _CELL).where(is_missing(_CELL).not_())
    if not (head := [cell for (cell,) in engine.fetch(cells.limit(_HEAD_CELLS))]):
        return Meaning(is_empty=True)
    fits = {one: one.count_fitting(head) for one in SPELLINGS}
    likely = [spelling for spelling, count in fits.items() if count == len(head)]
    # The plain spelling settles most columns in one pass.
    found = _read_under(engine, cells, likely[0]) if likely and not likely[0].manner else None
    if found and not (may_group_by_points and found.decimals == 3):
        return replace(found, example=head[0])
    readings = [one for spelling in likely if (one := _read_under(engine, cells, spelling))]
    if not readings:
        return _mixture(engine, cells, max(fits, key=lambda spelling: fits[spelling]))
    first, *others = spellings = [one.spelling for one in readings if one.spelling]
    differing = [other for other in others if _where_differing(engine, cells, first, other)]
    if differing or first in SHORT_YEARS:
        example = _where_differing(engine, cells, first, differing[0]) if differing else head[0]
        return Meaning(
            rivals=tuple(spellings if first in SHORT_YEARS else [first, differing[0]]),
            example=example,
        )
    return replace(readings[0], example=head[0])


def _fits(spelling: Spelling) -> exp.Expr:
    """Build the SQL test that a cell is a valid number, date or time in this spelling."""
    fits = matches(_CELL, spelling.regex)
    if spelling.kind is Kind.NUMBER:
        return fits
    # The pattern lets a 13th month pass.
    return exp.and_(fits, is_missing(_read(spelling)).not_())


def _read(spelling: Spelling) -> exp.Expr:
    """Build SQL that parses a cell in this spelling, giving NULL if it cannot."""
    to = {Kind.NUMBER: "DOUBLE", Kind.DATE: "TIMESTAMPTZ", Kind.TIME: "TIME"}[spelling.kind]
    return try_cast(spelling.plain(_CELL.copy()), to)


def _any(condition: exp.Expr) -> exp.Expr:
    """Build the SQL aggregate that is 1 if any row meets the condition, and 0 if not."""
    return exp.Max(this=exp.Case().when(condition, "1").else_("0"))


def _read_under(engine: Engine, cells: exp.Select, spelling: Spelling) -> Meaning | None:
    """The meaning of the cells under this spelling, if it fits them all."""
    if spelling.kind is not Kind.NUMBER:
        has_time = call("length", _CELL) - call("length", call("replace", _CELL, ":", "")) > 0
        has_zone = matches(_CELL, ENDS_WITH_ZONE)
        figures = [_any(_fits(spelling).not_()), _any(has_time), _any(exp.and_(has_time, has_zone))]
        ((misfit, timed, zoned),) = engine.fetch(select(cells.distinct(), *figures))
        timed = timed and spelling.kind is Kind.DATE
        return (
            None
            if misfit
            else Meaning(spelling=spelling, has_time=bool(timed), has_zone=bool(zoned))
        )
    plain = exp.column("plain")
    point, size = call("instr", plain, "."), call("length", plain)
    # One pattern tells of nearly every cell that it is nothing special.
    is_odd = matches(plain, r"^-?(?:0|[1-9]\d*)(?:\.\d+)?$").not_()
    is_misfit = _fits(spelling).not_()
    figures = [
        _any(exp.and_(is_odd, is_misfit) if spelling is PLAIN_NUMBER else is_misfit),
        exp.Max(this=exp.Case().when(point > 0, point - 1).else_(size)),
        exp.Max(this=exp.Case().when(point > 0, size - point).else_("0")),
        _any(exp.and_(is_odd, matches(plain, "(?i)[ei]"))),
        _any(exp.and_(is_odd, matches(plain, r"^\s*0\d+\s*$"))),
    ]
    text = exp.Trim(this=spelling.plain(_CELL.copy()))
    ((misfit, digits, decimals, is_float, is_code),) = engine.fetch(
        select(select(cells, _CELL, exp.alias_(text, "plain")), *figures)
    )
    if misfit:
        return None
    return Meaning(
        spelling=spelling,
        digits=digits,
        decimals=decimals,
        is_float=bool(is_float),
        is_code=bool(is_code),
    )


def _least_cells(
    engine: Engine, cells: exp.Select, conditions: Sequence[exp.Expr]
) -> list[str | None]:
    """For each condition, the least cell that meets it."""
    least = [exp.Min(this=exp.Case().when(condition, _CELL.copy())) for condition in conditions]
    return list(engine.fetch(select(cells.distinct(), *least))[0])


def _where_differing(
    engine: Engine, cells: exp.Select, one: Spelling, other: Spelling
) -> str | None:
    """Find the least cell that the two spellings read as different values, if any."""
    return _least_cells(engine, cells, [_read(one).neq(_read(other))])[0]


def _mixture(engine: Engine, cells: exp.Select, commonest: Spelling) -> Meaning:
    """Cells that no one spelling fits: words, or quantities with some that are spelt otherwise."""
    is_stray, is_quantity = _fits(commonest).not_(), matches(_CELL, QUANTITY)
    is_plain = matches(_CELL, PLAIN_NUMBER.regex)
    is_word = matches(_CELL, WORD)
    word, stray, fitting, not_plain, plain, misspelt, respellable, negative = _least_cells(
        engine,
        cells,
        [
            exp.and_(is_stray, is_word),
            is_stray,
            exp.and_(is_quantity, is_stray.not_()),
            exp.and_(is_quantity, is_plain.not_()),
            is_plain,
            exp.and_(is_stray, is_word.not_()),
            exp.and_(is_stray.not_(), matches(_CELL, _ONLY_SPELLING).not_()),
            exp.and_(matches(_CELL, OTHER_MINUS), is_word.not_()),
        ],
    )
    examples = [fitting if commonest.kind is Kind.DATE else None, not_plain, plain]
    return Meaning(
        stray=stray if word is None else word,
        example=next(filter(None, examples), None) or _loose_quantity(engine, cells),
        negative=negative,
        hides_equal_values=misspelt is None and respellable is not None,
    )


def _loose_quantity(engine: Engine, cells: exp.Select) -> str | None:
    """A cell such as 9kg, if most values are like it."""
    cell = exp.Case().when(matches(_CELL, LOOSE_QUANTITY), _CELL.copy())
    figures = [exp.Min(this=cell), exp.Count(this=cell.copy()), exp.Count(this=_CELL.copy())]
    ((least, quantities, values),) = engine.fetch(select(cells.distinct(), *figures))
    return str(least) if 2 * quantities > values else None


class ColumnReader:
    """Reads one text column when a rule first needs its meaning."""

    def __init__(self, engine: Engine, table: Table, name: str, readings: dict[str, str]) -> None:
        self._engine, self._table, self._name, self._readings = engine, table, name, readings
        self._meaning: Meaning | None = None

    def meaning(self, value: exp.Expr) -> Meaning:
        """Whether the text spells numbers, dates or times. Only the first call queries the rows."""
        if self._meaning is None:
            rows, by_points = self._table.rows, self._table.origin.may_group_by_points
            self._meaning = read_meaning(self._engine, rows, value, may_group_by_points=by_points)
        return self._meaning

    def note_use(self) -> None:
        """Record in the shared `readings` how a rule read this column, for the report to say."""
        assert self._meaning
        self._readings[self._name] = self._meaning.description


def readable_columns(engine: Engine, table: Table, readings: dict[str, str]) -> list[Column]:
    """The table's columns. `readings` gets the description of each that a rule reads by meaning."""

    def readable(column: Column) -> Column:
        """Return the column with helpers to parse its cells and to normalize its text."""
        compose = engine.composer(table.rows, column.value)
        reader = ColumnReader(engine, table, column.name, readings)
        return replace(column, reader=reader, normalizer=normalizer(engine.dialect, compose))

    return [readable(column) if column.is_text else column for column in table.columns()]
