"""A file of edits, as --apply reads it: proposals, a changes log, or the user's own.

It needs the columns `column`, `old` and `new`, and `row` or `id`; or `cells`, for a line about
every cell with the old value. Proposals also have `saved`: the line's values as hexadecimal JSON,
which no spreadsheet reformats. With it, a zip code that has lost its 0 is told from one that the
user has corrected.
"""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.engines.templates import as_text, call, select
from rsrepair_sql.errors import Mistakes, RepairError, listing, shorten
from rsrepair_sql.options import Options
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.changes import goes_by_content
from rsrepair_sql.steps.mending.reviewing.spreadsheets import may_be_resaved, may_be_spoilt
from rsrepair_sql.tables.addresses import Destinations
from rsrepair_sql.tables.opening import is_spark_object, open_source
from rsrepair_sql.tables.places.read_request import ReadRequest

_NEEDED = ("column", "old", "new")
_KNOWN = (*_NEEDED, "row", "id", "rule", "votes", "voters", "why", "saved", "content", "cells")


@dataclass(frozen=True, kw_only=True)
class Edit:
    # As a spreadsheet numbers it: the header is line 1.
    line: int
    # From 1.
    row: int | None
    id: str | None
    # Where rows keep no position: `content_id` of the row.
    content: str | None
    column: str
    # The column's position, for a table in which several have its name.
    place: int | None
    old: str | None
    new: str | None
    rule: str
    votes: int | None
    voters: int | None
    # Another cell of the row, by which a row that has moved is told: its column and its text.
    key_name: str | None
    key_text: str | None
    # The line is from a changes log, so `new` is a value that the cell has had.
    is_logged: bool
    # For a line about a whole value: how many cells it is meant for.
    cells: int | None

    @property
    def is_for_every_cell(self) -> bool:
        """Whether it names no row, and stands for all cells with its old value."""
        return not (self.row or self.id or self.content)


@dataclass(frozen=True)
class EditFile:
    name: str
    edits: list[Edit]
    # The --id that the ids came from, if the file says so.
    id_from: str | None
    # Lines that could not be read, to be named together with those that do not fit the table.
    mistakes: list[tuple[int, str]]


def saved_copy(job: Job, column_name: exp.Expr) -> exp.Expr:
    """The column `saved`, for a line of steps/mending/reviewing/proposals.py."""
    names = ("old", "new", "place", "key_name", "key_text")
    members = {name: exp.column(name) for name in names} | {"column": column_name}
    if job.rules.id:
        members |= {"id": exp.column("id"), "id_from": exp.convert(job.rules.id.rule_text)}
    elif goes_by_content(job):
        members["content"] = exp.column("content")
    pairs = [
        exp.PropertyEQ(this=exp.to_identifier(name, quoted=True), expression=value.copy())
        for name, value in members.items()
    ]
    return call("hex", as_text(call("to_json", exp.Struct(expressions=pairs))))


def read_edits(given: Any) -> EditFile:
    """`given` is a file of any format, or a frame such as a result's `proposals`."""
    name = os.fspath(given) if isinstance(given, str | os.PathLike) else "the edits"
    edits, mistakes, id_from = [], [], None
    for line, cells in enumerate(_records(given, name), start=2):
        if any(cells.values()):
            try:
                saved = _saved(cells.get("saved"))
                edits.append(_edit(line, cells, saved))
                id_from = id_from or saved.get("id_from")
            except RepairError as error:
                mistakes.append((line, str(error)))
    return EditFile(name, edits, id_from, mistakes)


def refuse_lines(file: EditFile, mistakes: list[tuple[int, str]], misplaced: set[int]) -> None:
    """`misplaced` are the lines whose row is not as they expect."""
    found = Mistakes()
    for line, message in sorted(mistakes):
        found.add(f"Line {line}: {message}")
    advice = "Correct or delete those lines. Proposals fit the output of the run that made them."
    by_position = {edit.line for edit in file.edits if edit.row and not (edit.id or edit.content)}
    if 2 * len(misplaced & by_position) > max(len(by_position), 2):
        advice = (
            "Most lines do not fit, so the rows have moved or this is another table. Do not apply"
            " the others, which may fit by chance. Use the output of the run that made the file."
        )
    try:
        found.raise_any()
    except RepairError as error:
        raise RepairError(
            f"Cannot apply {file.name}, so nothing was written. {error}\n{advice}"
        ) from None


def _records(given: Any, name: str) -> list[dict[str, str | None]]:
    """Read a file or frame of edits as texts, by the names of the columns that we know."""
    given = given.toArrow() if is_spark_object(given) else given
    given = given.to_arrow_table() if hasattr(given, "to_arrow_table") else given
    with open_source(given, Options(), Destinations()) as source:
        table = source.read(ReadRequest(terms=_NEEDED))
        names = [own.strip().lower() for own in table.names]
        if any(names.count(own) > 1 for own in _KNOWN):
            raise RepairError(f"{name} has a column twice. Delete one of the two.")
        if not ({*_NEEDED} <= {*names} and {"row", "id", "cells"} & {*names}):
            raise RepairError(
                f"{name} needs the columns column, old and new, and row or id, as"
                f" {Setting('--proposals')} writes them. {listing(table.names, 'columns')}"
            )
        if source.engine.count(table.rows) > limits.APPLIED_EDITS:
            raise RepairError(
                f"{name} has more than {limits.APPLIED_EDITS:,} edits, the limit. Split it."
            )
        known = {own: cell for own, cell in zip(names, table.cells(), strict=True) if own in _KNOWN}
        query = select(table.rows, *map(as_text, known.values())).order_by("row_id")
        return [dict(zip(known, cells, strict=True)) for cells in source.engine.fetch(query)]


def _saved(text: str | None) -> Mapping[str, Any]:
    """Decode the cell `saved`, which has a line's texts as they were before a spreadsheet."""
    if not text:
        return {}
    try:
        saved = json.loads(bytes.fromhex(text))
        texts = (
            saved.get(key)
            for key in ("column", "id", "id_from", "content", "old", "new", "key_name", "key_text")
        )
        if all(isinstance(own, str | None) for own in texts) and type(saved["place"]) is int:
            return dict(saved)
    except (ValueError, AttributeError, KeyError, RecursionError):
        pass
    raise RepairError("its cell `saved` is damaged. Empty that cell to apply the line as it reads.")


def _edit(line: int, cells: Mapping[str, str | None], saved: Mapping[str, Any]) -> Edit:
    """One line as an Edit. A text that a spreadsheet only respelt gets its saved form back."""

    def restored(name: str) -> str | None:
        """The cell's text, or its original if a spreadsheet may have reformatted it."""
        text, original = cells.get(name), saved.get(name)
        return original if original is not None and may_be_resaved(text or "", original) else text

    row, own_id, column, new = _whole(cells.get("row")), *map(restored, ("id", "column", "new"))
    if cells.get("row") and not row:
        raise RepairError(f"the row {shorten(str(cells['row']), 30)!r} is no number from 1 up.")
    content = saved.get("content") or cells.get("content")
    if not (row or own_id or saved.get("content") or _whole(cells.get("cells"))):
        raise RepairError("it has no row and no id, nor a number of cells.")
    if column is None:
        raise RepairError("it names no column.")
    is_corrected = bool(saved) and new != saved.get("new")
    if is_corrected and new and may_be_spoilt(new, saved.get("new") or ""):
        raise RepairError(
            f"a spreadsheet may have reformatted {new!r}, where {saved['new']!r} was proposed."
            " Enter it as text, or empty the cell `saved` if it is right."
        )
    if is_corrected and new and re.match("'[-+=@]", new):
        new = new[1:]
    is_logged = "voters" in cells and not {"why", "saved"} & cells.keys()
    return Edit(
        line=line,
        row=row,
        id=own_id or None,
        content=content,
        column=column,
        place=saved.get("place"),
        old=restored("old"),
        new=new if new or is_logged or saved.get("new") == "" else None,
        key_name=saved.get("key_name"),
        key_text=saved.get("key_text"),
        is_logged=is_logged,
        cells=_whole(cells.get("cells")),
        rule=cells.get("rule") or "",
        votes=None if is_corrected else _whole(cells.get("votes")),
        voters=None if is_corrected else _whole(cells.get("voters")),
    )


def _whole(text: str | None) -> int | None:
    """Parse a whole number, also if saved as "12.0" or "12,0"; else None."""
    found = re.fullmatch(r"\s*([0-9]{1,15})([.,]0+)?\s*", text or "")
    return int(found[1]) if found else None
