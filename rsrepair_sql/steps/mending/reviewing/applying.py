"""Making the edits of a file: all of them, or none if any line does not fit the table."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from typing import TypeAlias

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    aliased,
    as_text,
    call,
    is_missing,
    left_join,
    named,
    select,
    try_cast,
)
from rsrepair_sql.errors import RepairError, plural, shorten, suggest
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.editing import Mended, refuse_computed, store_in_order
from rsrepair_sql.steps.mending.reviewing.edit_file import Edit, EditFile, refuse_lines
from rsrepair_sql.steps.mending.reviewing.locating import locate, upload_texts
from rsrepair_sql.steps.mending.reviewing.spreadsheets import may_be_resaved

# A column of text takes only numbers if it has nothing else, in at least this many cells.
_LEAST_NUMBERS = 3
_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,4})?\s*")


@dataclass(frozen=True)
class _Located:
    edit: Edit
    # The text that the expression of `locate` has in the edit's row, or the whole value.
    locator: str


_ByColumn: TypeAlias = Mapping[int, Sequence[_Located]]


def apply_edits(job: Job, file: EditFile) -> tuple[Mended, list[str]]:
    """The rows with the edits, and the rules that their reasons refer to by number."""
    job.progress("Checking the edits")
    mistakes, by_column = list(file.mistakes), defaultdict(list)
    by_value = defaultdict(list)
    of_cells = [edit for edit in file.edits if not edit.is_for_every_cell]
    locator, locators = locate(job, replace(file, edits=of_cells), mistakes)
    for edit in file.edits:
        try:
            if edit.is_for_every_cell:
                by_value[_column_of(job, edit)].append(_Located(edit, edit.old or ""))
            elif edit.line in locators:
                by_column[_column_of(job, edit)].append(_Located(edit, locators[edit.line]))
        except RepairError as error:
            mistakes.append((edit.line, str(error)))
    misplaced: list[tuple[int, str]] = []
    for column, edits in by_column.items():
        misplaced += _stale(job, locator, column, edits) + _moved_or_protected(job, locator, edits)
        mistakes += _unfit(job, column, edits)
    for column, edits in by_value.items():
        mistakes += _absent_or_twice(job, column, edits) + _unfit(job, column, edits)
    refuse_lines(file, mistakes + misplaced, {line for line, _ in misplaced})
    refuse_computed(job, edited := sorted({*by_column, *by_value}))
    if emptied := [edit for edit in file.edits if edit.new is None and edit.old]:
        count = sum(edit.cells or 1 for edit in emptied)
        job.warnings.append(
            f"{plural(count, 'cell')} became missing, as `new` is empty, first on line"
            f" {emptied[0].line} of {file.name}. To turn a proposal down, delete its whole line."
        )
    labels = sorted({edit.rule for edit in file.edits})
    if not edited:
        return Mended(rows=job.table.rows, columns=[]), labels
    rows = store_in_order(job, _with_edits(job, locator, by_column, by_value, labels))
    return Mended(rows=rows, columns=edited), labels


def _column_of(job: Job, edit: Edit) -> int:
    """Find the column an edit names; refuse an unknown, ambiguous or rounded one."""
    places = [index for index, name in enumerate(job.table.names) if name == edit.column]
    if len(places) > 1 and edit.place in places:
        places = [edit.place or 0]
    if not places:
        hint = suggest(edit.column, job.table.names, "columns")
        raise RepairError(f"there is no column {shorten(edit.column)!r}. {hint}")
    if len(places) > 1:
        raise RepairError(f"{len(places)} columns are called {shorten(edit.column)!r}.")
    job.table.refuse_rounded(places)
    return places[0]


def _stale(
    job: Job, locator: exp.Expr, column: int, edits: Sequence[_Located]
) -> list[tuple[int, str]]:
    """The lines whose cell is not there, has changed since, or is edited differently by another."""
    lines_of, cells_of = defaultdict(list), defaultdict(list)
    for located in edits:
        lines_of[located.locator].append(located.edit)
    wanted = select(upload_texts(job, {"locator": list(lines_of)}), exp.column("locator"))
    query = select(job.table.rows, locator, as_text(job.table.cells()[column]))
    for text, cell in job.engine.fetch(query.where(locator.isin(query=wanted))):
        cells_of[text].append(cell)
    mistakes = []
    for text, lines in lines_of.items():
        cells = cells_of[text]
        for edit in lines:
            # A CSV file does not tell a missing value from an empty one.
            changed = [cell for cell in cells if (cell or "") != (edit.old or "")]
            if not cells:
                message = f"the table has no row {edit.row}." if edit.row else "its row is gone."
            elif changed:
                message = f"{edit.column} is {_quoted(changed[0])}, not {_quoted(edit.old)}."
            elif edit.new != lines[0].new:
                message = f"line {lines[0].line} gives the same cell another value."
            elif len(cells) > len(lines):
                message = (
                    f"it fits {len(cells):,} rows that cannot be told apart. Use a unique"
                    f" {Setting('--id')}."
                )
            else:
                continue
            mistakes.append((edit.line, message))
    return mistakes


def _absent_or_twice(job: Job, column: int, edits: Sequence[_Located]) -> list[tuple[int, str]]:
    """Of the lines for whole values: those whose value no cell has, or that another line edits."""
    text = as_text(job.table.cells()[column])
    wanted = select(upload_texts(job, {"old": [one.locator for one in edits]}), exp.column("old"))
    counted = select(job.table.rows, text, exp.Count(this=exp.Star())).where(
        text.isin(query=wanted)
    )
    present, first, mistakes = dict(job.engine.fetch(counted.group_by("1"))), dict[str, Edit](), []
    for old, edit in ((one.locator, one.edit) for one in edits):
        if old not in present:
            mistakes.append((edit.line, f"no cell of {edit.column} is {_quoted(edit.old)}."))
        elif first.setdefault(old, edit).new != edit.new:
            mistakes.append((edit.line, f"line {first[old].line} gives that value another one."))
    if other := next((e for old, e in first.items() if e.cells != present[old]), None):
        job.warnings.append(
            f"Line {other.line} is meant for {plural(other.cells or 0, 'cell')}, and"
            f" {present[other.old or '']:,} have its value now. Read the changes."
        )
    if chained := next((edit for edit in first.values() if edit.new in first), None):
        job.warnings.append(
            f"Line {chained.line} gives cells the value {_quoted(chained.new)}, which line"
            f" {first[str(chained.new)].line} replaces in others. Give both the same `new`."
        )
    return mistakes


def _moved_or_protected(
    job: Job, locator: exp.Expr, edits: Sequence[_Located]
) -> list[tuple[int, str]]:
    """The lines whose row is protected, or is not the one that the edit was proposed for."""
    names, protect = job.table.names, job.rules.protect
    keys = [n for n in {one.edit.key_name for one in edits} if n and names.count(n) == 1]
    if not keys and protect is None:
        return []
    texts = [as_text(job.table.cells()[names.index(name)]) for name in keys]
    is_protected = exp.false() if protect is None else job.rules.terms[protect].sql
    wanted = select(
        upload_texts(job, {"locator": [e.locator for e in edits]}), exp.column("locator")
    )
    query = select(job.table.rows, locator, is_protected, *texts).where(locator.isin(query=wanted))
    rows = {text: rest for text, *rest in job.engine.fetch(query)}
    mistakes = []
    for edit, row in ((one.edit, rows[one.locator]) for one in edits if one.locator in rows):
        found = row[1 + keys.index(edit.key_name)] if edit.key_name in keys else edit.key_text
        now, before = found or "", edit.key_text or ""
        if row[0]:
            mistakes.append((edit.line, f"its row is covered by {Setting('--protect')}."))
        elif not (edit.id or may_be_resaved(now, before) or may_be_resaved(before, now)):
            moved = (
                f"row {edit.row} has {edit.key_name} {_quoted(found)}, not {_quoted(edit.key_text)}"
            )
            mistakes.append((edit.line, f"{moved}, so rows were removed or sorted since."))
    return mistakes


def _quoted(text: str | None) -> str:
    """Quote and shorten a value for a message, or say "missing"."""
    return "missing" if text is None else repr(shorten(text, 60))


def _typed(job: Job, column: int, text: exp.Expr) -> exp.Expr:
    """The text as a value of the column's type, or missing if it is none."""
    if (kind := job.table.types[column]) == "VARCHAR":
        return text
    return try_cast(text, exp.DataType.build(kind, dialect=job.engine.dialect, udt=True))


def _unfit(job: Job, column: int, edits: Sequence[_Located]) -> list[tuple[int, str]]:
    """The lines whose new value the column cannot hold as it is."""
    kind, cell, new = job.table.types[column], job.table.cells()[column], exp.column("new")
    texts = {located.edit.new for located in edits} - {None}
    if kind != "VARCHAR":
        query = select(
            upload_texts(job, {"new": list(texts)}), new, as_text(_typed(job, column, new))
        )
        unfit = {text for text, back in job.engine.fetch(query) if not _is_same(text, back)}
    else:
        kind, unfit = "numbers", {text for text in texts if not _NUMBER.fullmatch(text or "")}
        unfit -= {located.edit.new for located in edits if located.edit.is_logged}
        counts = [exp.Count(this=cell), exp.Count(this=try_cast(cell, "DOUBLE"))]
        ((present, numbers),) = job.engine.fetch(select(job.table.rows, *counts))
        if numbers < max(present, _LEAST_NUMBERS):
            unfit = set()
    if column in job.table.origin.required_columns():
        unfit.add(None)
    return [
        (edit.line, f"{edit.column} holds {kind}, and cannot be {_quoted(edit.new)}.")
        for edit in (located.edit for located in edits)
        if edit.new in unfit
    ]


def _number(text: str | None) -> Decimal | None:
    """Parse text as a decimal, or None if it is not one."""
    try:
        return Decimal(text or "")
    except InvalidOperation:
        return None


def _is_same(text: str, back: str | None) -> bool:
    """Whether a cast lost nothing: 1.50 may come back as 1.5, but not as 2."""
    if back is None or text == back:
        return back is not None
    if (number := _number(back)) is not None and number.is_finite():
        return number == _number(text)

    def digits(value: str) -> list[int]:
        """The non-zero runs of digits in a text, as numbers."""
        return [int(run) for run in re.findall(r"[0-9]{1,100}", value) if run.strip("0")]

    return digits(text) == digits(back) or back in ("true", "false")


def _with_edits(
    job: Job, locator: exp.Expr, by_row: _ByColumn, by_value: _ByColumn, labels: list[str]
) -> exp.Select:
    """The rows in the form that steps/mending/editing.py describes.

    A line for one cell goes before one for its value, and the latter spares protected rows.
    """
    protect = job.rules.protect
    is_open = exp.true() if protect is None else job.rules.terms[protect].sql.not_()
    located = select(job.table.rows, exp.Star(), *named({"locator": locator, "is_open": is_open}))
    query = exp.select("p.row_id").from_(aliased(located, "p"))
    for column, cell in enumerate(job.table.cells("p")):
        open_text = exp.Case().when(exp.column("is_open", "p"), as_text(cell))
        ways = {"e": (by_row, exp.column("locator", "p")), "v": (by_value, open_text)}
        aliases = []
        for letter, (edits, own) in ways.items():
            if column in edits:
                aliases.append(alias := f"{letter}{column}")
                values = _new_values(job, column, edits[column], labels)
                left_join(query, values, alias, exp.column("locator", alias).eq(own))
        items = {cell.name: _from_first(aliases, "new").else_(cell) if aliases else cell}
        if aliases:
            items[f"old{column}"] = cell
            for name in ("donor", "rule", "votes", "voters"):
                items[f"{name}{column}"] = _from_first(aliases, name)
        query.select(*named(items), copy=False)
    return query


def _from_first(aliases: Sequence[str], name: str) -> exp.Case:
    """A column of the first of these joined tables that has an edit for the row."""
    case = exp.Case()
    for alias in aliases:
        case = case.when(is_missing(exp.column("rule", alias)).not_(), exp.column(name, alias))
    return case


def _new_values(job: Job, column: int, edits: Sequence[_Located], labels: list[str]) -> exp.Query:
    """A table of one column's edits from the file, each with its new value in the column's type."""
    lines = {located.locator: located.edit for located in edits}
    numbers: dict[str, list[int | None]] = {
        "rule": [labels.index(edit.rule) for edit in lines.values()],
        "votes": [edit.votes for edit in lines.values()],
        "voters": [edit.voters for edit in lines.values()],
    }
    texts = {name: [None if n is None else str(n) for n in own] for name, own in numbers.items()}
    texts |= {"locator": list(lines), "new": [edit.new for edit in lines.values()]}
    new = _typed(job, column, exp.column("new", "r"))
    donors = select(job.table.rows, exp.alias_(as_text(job.table.cells()[column]), "spelling"))
    donors = donors.select("min(row_id) AS donor").group_by("1")
    items = {name: exp.cast(exp.column(name), "BIGINT") for name in numbers}
    query = select(upload_texts(job, texts), exp.column("locator"), *named({"new": new, **items}))
    left_join(query, donors, "d", exp.column("spelling", "d").eq(as_text(new)))
    return query.select(exp.alias_(call("coalesce", exp.column("donor"), -1), "donor"))
