"""Deleting from a table or updating it, and verifying that on the server before the commit."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from rsrepair_sql.engines.duck import identifier
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.places.postgres.catalog import ServerTable
from rsrepair_sql.tables.places.postgres.copying import SAME_ROW, RowCopier
from rsrepair_sql.tables.places.postgres.hazards import refuse_cascading_edits
from rsrepair_sql.tables.places.postgres.reading import ServerOrigin
from rsrepair_sql.tables.places.postgres.server import Server
from rsrepair_sql.tables.places.read_request import Sides
from rsrepair_sql.tables.table import Rows

# A row that this transaction has inserted or updated.
_IS_WRITTEN_NOW = "t.xmin::text = (SELECT (txid_current() % 4294967296)::text)"


@dataclass(frozen=True, kw_only=True)
class TableChange:
    """The rows that one table keeps and loses."""

    table: ServerTable
    origin: ServerOrigin
    copier: RowCopier
    kept: Rows
    removed: Rows
    dependencies: Mapping[str, Sides]


def delete_removed(server: Server, changes: Sequence[TableChange]) -> None:
    """It is one statement for all tables, so that foreign keys are tested only on its result."""
    server.run("SET CONSTRAINTS ALL IMMEDIATE")
    deletes = [
        f"DELETE FROM {one.table.sql} AS t USING {one.copier.chosen(one.removed)} WHERE {SAME_ROW}"
        for one in changes
    ]
    with ExitStack() as settings:
        for one in changes:
            settings.enter_context(one.copier.looking_rows_up())
        if len(changes) == 1:
            counts = [server.run(deletes[0])]
        else:
            parts = ", ".join(f"d{n} AS ({one} RETURNING 1)" for n, one in enumerate(deletes))
            totals = ", ".join(f"(SELECT count(*) FROM d{n}) AS n{n}" for n in range(len(changes)))
            counts = list(server.fetch(f"WITH {parts} SELECT {totals}")[0])
    for one, gone in zip(changes, counts, strict=True):
        _expect(one.table, "were deleted", gone, one.removed.count)
        _check_rows_left(server, one)
        if changes[1:]:  # as ON DELETE SET NULL would, under a key that the rules lack
            ((written,),) = server.fetch(
                f"SELECT count(*) FROM {one.table.sql} AS t WHERE {_IS_WRITTEN_NOW}"
            )
            _expect(one.table, "have changed", written, 0)


def _check_rows_left(server: Server, change: TableChange) -> None:
    """Raise unless the server has as many rows as were kept, and the dependencies hold there."""
    table, origin, kept = change.table, change.origin, change.kept
    # The server checks the dependencies with its own idea of equality. Each check counts the rows.
    checked = {
        label: (left, right)
        for label, (left, right) in change.dependencies.items()
        if not origin.spellings.without_equality.intersection(left + right)
    }
    for label, (left, right) in checked.items():
        keys, both = (", ".join(f"c{i}" for i in {*side}) for side in (left, left + right))
        ((rows, most),) = server.fetch(
            "SELECT sum(n)::int8, max(rivals) FROM (SELECT sum(n) AS n, count(*) AS rivals FROM"
            f" (SELECT {keys}, count(*) AS n FROM {origin.source} GROUP BY {both}) AS pairs"
            f" GROUP BY {keys}) AS keys"
        )
        _expect(table, "are left", rows or 0, kept.count)
        if (most or 0) > 1:
            raise _failed(table, f"{label} does not hold on the server")
    if not checked:
        ((rows,),) = server.fetch(f"SELECT count(*) FROM {table.sql}")
        _expect(table, "are left", rows, kept.count)


def update_edited(
    table: ServerTable, origin: ServerOrigin, copier: RowCopier, mended: Rows
) -> None:
    """It is one statement for all columns, since an update gives a row another ctid."""
    if not mended.copies:
        return
    server, names = origin.server, mended.table.names
    refuse_cascading_edits(server, table, [names[column] for column in mended.copies])
    server.run("SET CONSTRAINTS ALL IMMEDIATE")
    quoted = {column: identifier(names[column]) for column in mended.copies}
    settings = ", ".join(
        f"{name} = {copier.edited_cell(i, f't.{name}')}" for i, name in quoted.items()
    )
    edited, edits = len(mended.edited_rows()), copier.edits(mended)
    with copier.looking_rows_up():
        updated = server.run(
            f"UPDATE {table.sql} AS t SET {settings} FROM {edits} WHERE {SAME_ROW}"
        )
    _expect(table, "were updated", updated, edited)
    ((rows, written),) = server.fetch(
        f"SELECT count(*), count(*) FILTER (WHERE {_IS_WRITTEN_NOW}) FROM {table.sql} AS t"
    )
    _expect(table, "are there", rows, mended.count)
    _expect(table, "have changed", written, edited)


def _expect(table: ServerTable, what: str, found: int, wanted: int) -> None:
    """Fail the check before the commit unless the count of rows is the one wanted."""
    if found != wanted:
        raise _failed(table, f"{found:,} rows {what}, not {wanted:,}")


def _failed(table: ServerTable, fault: str) -> RepairError:
    """The error for a table that did not pass its check before the commit."""
    return RepairError(
        f"{table} failed its check before the commit, so nothing was changed: {fault}. Look for a"
        " trigger that writes to it or a foreign key that the rules lack, and else please report"
        " this."
    )
