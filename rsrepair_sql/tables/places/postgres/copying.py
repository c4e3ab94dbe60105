"""Naming rows and edits to the server, which then copies its own cells into a new table."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Ints
from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.engines.templates import select
from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.tables.formats.export import Exporter
from rsrepair_sql.tables.places.postgres.reading import ServerOrigin
from rsrepair_sql.tables.places.postgres.uploading import as_sent, select_named
from rsrepair_sql.tables.table import Rows

# How a row of the source, t, meets its line in an uploaded table, k.
SAME_ROW = "t.tableoid = k.table_oid AND t.ctid = k.tid"


class RowCopier:
    """Uploads each list of rows once, although a backup and a DELETE both need it."""

    def __init__(self, engine: DuckEngine, origin: ServerOrigin) -> None:
        self._engine, self._origin, self._server = engine, origin, origin.server
        self._uploaded: dict[bytes, str] = {}

    def query(self, rows: Rows) -> str:
        """A SELECT of these rows for the server, with their edits and their added columns."""
        assert rows.mask is not None
        source, cells = self._origin.source, [f"t.{cell}" for cell in rows.cells]
        if rows.added:
            cells[-len(rows.added) :] = [f"k.{name}" for name in rows.added]
            source += f" JOIN {self.chosen(rows)} ON {SAME_ROW}"
        elif rows.copies:
            for column in rows.copies:
                cells[column] = self.edited_cell(column, cells[column])
            source += f" LEFT JOIN {self.edits(rows)} ON {SAME_ROW}"
        elif not rows.mask.all():
            others = self._upload(np.flatnonzero(~rows.mask), {})
            source += f" WHERE NOT EXISTS (SELECT FROM {others} WHERE {SAME_ROW})"
        return select_named(cells, rows, source)

    @contextmanager
    def looking_rows_up(self) -> Iterator[None]:
        """For an inner join to uploaded keys: fetch each row by its ctid, and scan no table.

        Each partition would be asked for every key, so there the server chooses.
        """
        tables = self._origin.keys["table"]
        joins = ("enable_hashjoin", "enable_mergejoin") if (tables == tables[:1]).all() else ()
        for name in joins:
            self._server.run(f"SET LOCAL {name} = off")
        yield
        for name in joins:
            self._server.run(f"SET LOCAL {name} TO DEFAULT")

    def chosen(self, rows: Rows) -> str:
        """The keys of these rows with their added columns, as k."""
        assert rows.mask is not None
        if (
            known := np.packbits(rows.mask).tobytes() + repr(rows.added).encode()
        ) not in self._uploaded:
            added = dict(zip(rows.added, Exporter(self._engine).added_columns(rows), strict=True))
            self._uploaded[known] = self._upload(np.flatnonzero(rows.mask), added)
        return self._uploaded[known]

    def edits(self, rows: Rows) -> str:
        """The keys of the edited rows, as k. For an edited column 3, `edited3` tells whether the
        row's cell changes, and `new3` to what."""
        edited, table = rows.edited_rows(), rows.table
        ids = self._engine.upload("edited", {"row_id": edited})
        texts = [f"{self._new_value(i, table.types[i])} AS new{i}" for i in rows.copies]
        given = self._engine.render(select(rows.relation, exp.Star()))
        found = self._engine.arrow(
            f"SELECT {', '.join(texts)} FROM ({given}) AS g SEMI JOIN {ids} USING (row_id)"
            " ORDER BY row_id"
        )
        columns = dict(zip(found.column_names, found.columns, strict=True))
        columns |= {f"edited{i}": np.isin(edited, own.rows) for i, own in rows.copies.items()}
        uploaded = self._upload(edited, columns)
        for column in rows.copies:
            self._check_fit(uploaded, column, table.names[column])
        return uploaded

    def _new_value(self, column: int, kind: str) -> str:
        """SQL for an edited cell to send. A decimal is spelt as the column usually has it."""
        cell = f"g.c{column}"
        if not kind.startswith("DECIMAL"):
            return as_sent(cell, kind)
        # DuckDB gives all cells one scale, and the server keeps each number's own digits.
        own = f"p.c{column}"
        usual = f"SELECT mode({own}) FROM {self._origin.pulled} AS p WHERE {own}::{kind} = {cell}"
        shortest = rf"regexp_replace({cell}::VARCHAR, '(\.\d*[1-9])0+$|\.0+$', '\1')"
        return f"coalesce(({usual}), {shortest})"

    def edited_cell(self, column: int, old: str) -> str:
        """A cell's value after the edits."""
        return f"CASE WHEN k.edited{column} THEN {self._declared(column)} ELSE {old} END"

    def _declared(self, column: int) -> str:
        """SQL for the uploaded new value of a column, cast to the column's declared type."""
        return f"CAST(k.new{column} AS {self._origin.columns[column].declared_type})"

    def _check_fit(self, edits: str, column: int, name: str) -> None:
        """A cast cuts text to a column's length, and rounds a number to its scale, in silence."""
        kind = self._origin.types[column].name
        compared = "numeric" if kind == "numeric" else "text"
        meant, stored = f"CAST(k.new{column} AS {kind})", self._declared(column)
        unfit = self._server.fetch(
            f"SELECT k.new{column}::text FROM {edits} WHERE CASE WHEN k.edited{column}"
            f" THEN {meant}::{compared} <> {stored}::{compared} END LIMIT 1"
        )
        if unfit:
            raise RepairError(
                f"{name} holds {self._origin.columns[column].declared_type}, and cannot be"
                f" {shorten(unfit[0][0], 60)!r}. Nothing was changed. Correct that edit."
            )

    def _upload(self, row_ids: Ints, columns: dict[str, Any]) -> str:
        """Send the rows' ctids and `columns` to a temporary table, and return SQL for it as `k`."""
        import pyarrow as pa

        keys = self._origin.keys[row_ids]
        parts = {f"key_{part}": keys[part].astype(np.int64) for part in ("table", "page", "slot")}
        name = self._server.upload("rows", pa.table(parts | columns))
        self._server.run(f"ANALYZE {name} (key_table)")
        tid = "('(' || key_page || ',' || key_slot || ')')::tid"
        return f"(SELECT *, key_table::oid AS table_oid, {tid} AS tid FROM {name}) AS k"
