"""Finding the row of each edit in a file: by its id, its position or its cells."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    as_text,
    select,
)
from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.changes import content_id
from rsrepair_sql.steps.mending.reviewing.edit_file import Edit, EditFile

_SAMPLED_LINES = 100


def upload_texts(job: Job, texts: dict[str, list[str | None]]) -> exp.Table:
    """Upload columns of text to the engine as a table of edits."""
    import pyarrow as pa

    arrays = {name: pa.array(values, pa.string()) for name, values in texts.items()}
    return job.engine.upload("edits", pa.table(arrays))


def locate(
    job: Job, file: EditFile, mistakes: list[tuple[int, str]]
) -> tuple[exp.Expr, dict[int, str]]:
    """An expression that tells rows apart, and by line the text that it has in the edit's row."""
    own_id = job.rules.id
    if own_id is None and any(edit.id for edit in file.edits):
        id_text = as_text(job.table.cells()[_id_column(job, file)])
    else:
        id_text = as_text(own_id.sql if own_id else exp.null())
    if job.engine.ordered:
        edits = _at_their_content(job, file.edits, mistakes)
        return as_text(exp.column("row_id")), _positions(job, edits, id_text, mistakes)
    by_id = any(edit.id for edit in file.edits)
    found = {edit.line: edit.id if by_id else edit.content for edit in file.edits}
    lacking = "it has no id, and rows have no position on Spark."
    mistakes += [(line, lacking) for line, text in found.items() if text is None]
    locator = id_text if by_id else content_id(job, job.table.cells())
    return locator, {line: text for line, text in found.items() if text is not None}


def _id_column(job: Job, file: EditFile) -> int:
    """For a file that does not say where its ids are from: the column that has them at its rows,
    or else the one called id."""
    names, cells = [name.lower() for name in job.table.names], job.table.cells()
    ids = {edit.row - 1: edit.id for edit in file.edits[:_SAMPLED_LINES] if edit.row and edit.id}
    fitting: list[int] = []
    if ids and job.engine.ordered:
        plain = job.table.plain_columns(range(len(names)))
        query = select(job.table.rows, exp.column("row_id"), *(as_text(cells[i]) for i in plain))
        rows = job.engine.fetch(query.where(exp.column("row_id").isin(*ids)))
        fitting = [
            column
            for place, column in enumerate(plain, start=1)
            if len(rows) == len(ids) and all(row[place] == ids[row[0]] for row in rows)
        ]
    if found := [i for i in fitting if names[i] == "id"] or fitting:
        return found[0]
    if "id" in names:
        return names.index("id")
    raise RepairError(
        f"{file.name} has ids, and does not say which column they are from. Add"
        f" {Setting('--id', 'NAME')}."
    )


def _at_their_content(
    job: Job, edits: Sequence[Edit], mistakes: list[tuple[int, str]]
) -> Sequence[Edit]:
    """Where rows keep no position: the edits, each with the position that its row has now."""
    if job.table.origin.keeps_order:
        return edits
    lacking = "it has no id, and rows keep no position in this source. Add a column id."
    mistakes += [(edit.line, lacking) for edit in edits if not (edit.id or edit.content)]
    edits = [edit for edit in edits if edit.id or edit.content]
    if not (contents := {edit.content for edit in edits if not edit.id}):
        return edits
    content = content_id(job, job.table.cells())
    wanted = select(upload_texts(job, {"content": list(contents)}), exp.column("content"))
    query = select(job.table.rows, content, exp.column("row_id")).where(content.isin(query=wanted))
    free: dict[str, list[int]] = defaultdict(list)
    for text, position in job.engine.fetch(query.order_by("row_id DESC")):
        free[text].append(position + 1)
    # Rows with the same cells cannot be told apart, so each row of the file takes any one of them.
    taken: dict[tuple[str, int], int] = {}
    found = []
    for edit in edits:
        if edit.id or not edit.content:
            found.append(edit)
            continue
        key = (edit.content, edit.row or -edit.line)
        if key not in taken and free[edit.content]:
            taken[key] = free[edit.content].pop()
        if key in taken:
            found.append(replace(edit, row=taken[key]))
        else:
            mistakes.append((edit.line, "its row is gone, or one of its cells has changed since."))
    return found


def _positions(
    job: Job, edits: Sequence[Edit], id_text: exp.Expr, mistakes: list[tuple[int, str]]
) -> dict[int, str]:
    """By line: the position of the row that its id or its row number names."""
    rows_of: dict[str, list[int]] = defaultdict(list)
    if ids := {edit.id for edit in edits if edit.id}:
        wanted = select(upload_texts(job, {"id": list(ids)}), exp.column("id"))
        query = select(job.table.rows, id_text, exp.column("row_id"))
        for text, position in job.engine.fetch(query.where(id_text.isin(query=wanted))):
            rows_of[text].append(position + 1)
    found = {}
    for edit in edits:
        rows = rows_of[edit.id] if edit.id else [edit.row] if edit.row else []
        if len(rows) > 1 and edit.row in rows:
            rows = [edit.row or 0]
        if len(rows) == 1:
            found[edit.line] = str(rows[0] - 1)
        elif edit.id:
            count = f"{len(rows):,} rows have" if rows else "no row has"
            mistakes.append((edit.line, f"{count} the id {shorten(edit.id, 40)!r}."))
        else:
            mistakes.append(
                (
                    edit.line,
                    f"it was made on Spark without {Setting('--id')}, and applies only there.",
                )
            )
    return found
