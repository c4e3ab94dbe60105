"""What all places decide alike when --append or --overwrite loads a table that exists."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rsrepair_sql.errors import RepairError, listed, shorten
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.places.base import Place
from rsrepair_sql.tables.table import REASON_COLUMN, Table

# The comment on a table that a run in place has made. Any later --overwrite keeps its rows.
SAVED_ROWS_COMMENT = "Saved by rsrepair from a table that it changed in place."
_CELLS_SHOWN = 8

# A cell goes into a column of another type only if its text comes back the same but for
# `LAYOUT`, or has one of the forms below and keeps its value. They suit DuckDB and PostgreSQL.
LAYOUT = r"""[][{}()"[:space:]]"""
# Not a code such as 02134, nor a phone number such as +4915112.
NUMBER = r"^ *(-?(0|[1-9][0-9]*)?|[+](0|[1-9][0-9]{0,5}))([.][0-9]*)?([eE][-+]?[0-9]{1,2})? *$"
_CLOCK = "[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.][0-9]{1,6}0*)?)?"
TIME = f"^{_CLOCK}$"
MOMENT = f"^[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}([ T]{_CLOCK} ?(Z|[-+][0-9]{{2}}(:?[0-9]{{2}})?)?)?$"
# A double has no exact 0.1, so it takes a fraction of up to 17 digits as the nearest that it has.
SHORT_FRACTION = r"^-?(0[.]0*[0-9]{1,17}|[0-9.]{1,18})([eE][-+]?[0-9]{1,2})?$"


@dataclass(frozen=True, kw_only=True)
class Definition:
    """What a table has besides its rows."""

    names: list[str]
    # All that is not a column's name or type, in words, such as "the index by_zip".
    extras: list[str]
    # Whether it has constraints that would outlast its replacing, as on Delta.
    has_lasting_checks: bool = False


class Misfit(NamedTuple):
    """A cell that the table's column would change or cannot hold."""

    problem: str

    @classmethod
    def of(cls, column: str, kind: str, value: str) -> "Misfit":
        return cls(f"its column {column} holds {kind}, and so cannot hold {shorten(value, 60)!r}")


def find_name(name: str, among: Sequence[str]) -> int | None:
    """The position of this name, or else of the only one that differs from it just in case.

    >>> find_name("ZIP", ["id", "zip"]), find_name("town", ["id", "zip"])
    (1, None)
    """
    if name in among:
        return among.index(name)
    alike = [index for index, own in enumerate(among) if own.lower() == name.lower()]
    return alike[0] if len(alike) == 1 else None


def columns_to_load(place: Place, table: Definition, names: Sequence[str]) -> list[int] | None:
    """For each of the rows' columns, the table's that takes it. None if it is to be replaced."""
    found = [find_name(name, table.names) for name in names]
    matched = [
        own for index, own in enumerate(found) if own is not None and own not in found[:index]
    ]
    if not place.context.wanted.append:
        return matched if len(matched) == len(names) == len(table.names) else None
    if len(matched) < len(names):
        lacking = [n for i, n in enumerate(names) if found[i] is None or found[i] in found[:i]]
        raise RepairError(
            f"Cannot add the rows to {place}: it has no column {listed(lacking, 5)}. Add"
            f" {'it' if len(lacking) == 1 else 'them'} to that table, or choose another name."
        )
    return matched


def check_columns(place: Place, table: Definition, source: Table) -> None:
    """Refuse before any work, if the table lacks a column that the rows are sure to have."""
    if place.address.has_source_rows:
        reason = [source.free_name(REASON_COLUMN)] if place.address.role == "removed" else []
        columns_to_load(place, table, [*source.names, *reason])


def plan_load(
    place: Place,
    table: Definition,
    names: Sequence[str],
    find_misfit: Callable[[list[int]], Misfit | None],
) -> list[int] | None:
    """As `columns_to_load`, once every cell is known to fit. It warns of what replacing loses."""
    columns = columns_to_load(place, table, names)
    if columns is None:
        gone = [f"the column {name}" for name in table.names if find_name(name, names) is None]
        lost = listed([*gone, *table.extras], 20) or "its columns' types"
        place.context.warnings.append(
            f"The {_noun(place)} had other columns, and so was replaced. It lost {lost}."
        )
        return None
    if (misfit := find_misfit(columns)) is None:
        return columns
    if place.context.wanted.append or table.extras or table.has_lasting_checks:
        raise RepairError(
            f"Cannot load {place}: {misfit.problem}. Nothing was written. Give that column a wider"
            f" type, or choose another name. Or cast the cells in {Setting('--query')}, with nullif"
            " for one that means missing."
        )
    # Such a table may be last night's output, whose types were only those of last night's cells.
    place.context.warnings.append(
        f"The {_noun(place)} was replaced and has new types: {misfit.problem}."
    )
    return None


def _noun(place: Place) -> str:
    return str(place) if str(place).startswith("table ") else f"table {place}"


def warn_of_computed(place: Place, names: Sequence[str]) -> None:
    if names:
        place.context.warnings.append(
            f"The {_noun(place)} computes {listed(names, 5)} itself, so that was not copied."
        )


def row_in_words(names: Sequence[str], cells: Sequence[object]) -> str:
    """
    >>> row_in_words(["id", "zip"], ["7", None])
    'the row id = 7, zip = NULL'
    """
    texts = ("NULL" if cell is None else shorten(str(cell), 40) for cell in cells)
    pairs = [f"{name} = {text}" for name, text in zip(names, texts, strict=False)]
    return f"the row {listed(pairs, _CELLS_SHOWN)}"


def rejected(place: object, problem: str) -> RepairError:
    """`problem` names the constraint and the row."""
    return RepairError(
        f"Cannot load {place}: {problem}. Nothing was written. If rows of this run break it, give"
        f" it as a rule: {Setting('--unique')}, {Setting('--not-null')} or {Setting('--require')}."
        " Rows that the table has already must be left out of the source."
    )
