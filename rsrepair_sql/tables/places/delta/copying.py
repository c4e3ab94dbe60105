"""The rows to write, taken from the local copy of a Delta source, so that each cell is its own."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
from sqlglot import exp

from rsrepair_sql.arrays import Ints
from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.engines.templates import select
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.formats.export import Exporter
from rsrepair_sql.tables.places.delta.reading import DeltaOrigin
from rsrepair_sql.tables.table import Rows


@dataclass(frozen=True)
class _NewCells:
    """In one column: the places of the edited rows in the copy, in order, and their new values."""

    positions: Ints
    values: Any

    def applied(self, cells: Any, start: int) -> Any:
        """The cells of a batch that starts at this place, with the edits."""
        first, last = np.searchsorted(self.positions, [start, start + len(cells)])
        picks = np.arange(len(cells))
        picks[self.positions[first:last] - start] = len(cells) + np.arange(last - first)
        return pa.concat_arrays([cells, self.values[first:last]]).take(picks)


class CopiedRows:
    """Asks DuckDB for all that it needs when it is made, since another thread reads the batches."""

    def __init__(self, engine: DuckEngine, origin: DeltaOrigin, rows: Rows, schema: Any) -> None:
        """`schema` is that of the source's columns in the result."""
        assert rows.mask is not None
        self._origin, positions = origin, origin.positions[rows.mask]
        self._keep = np.zeros(len(rows.mask), bool)
        self._keep[positions] = True
        order = np.argsort(positions) if rows.added else positions
        self._added = [
            one.take(order).combine_chunks() for one in Exporter(engine).added_columns(rows)
        ]
        added = zip(rows.added_names, self._added, strict=True)
        self.schema = pa.schema([*schema, *(pa.field(name, own.type) for name, own in added)])
        given = engine.render(select(rows.relation, exp.Star()))
        self._edits = {
            column: self._new_cells(engine, given, column, copies.rows)
            for column, copies in rows.copies.items()
        }
        self._checked = [i for i in range(len(schema)) if i not in rows.table.unread]
        cells = ", ".join(f"c{i}" for i in self._checked) or "0"
        self._checksum = f"SELECT count(*), coalesce(sum(hash({cells})), 0) FROM"
        self._meant = list(engine.run(f"{self._checksum} ({given})")[0])

    def _new_cells(self, engine: DuckEngine, given: str, column: int, edited: Ints) -> _NewCells:
        """Fetch a column's edited values and their positions, in the Arrow copy's order."""
        positions = self._origin.positions[edited]
        ids = engine.upload("edited", {"row_id": edited, "place": positions})
        query = f"SELECT c{column} FROM ({given}) JOIN {ids} AS e USING (row_id) ORDER BY e.place"
        values = engine.arrow(query).column(0).combine_chunks()
        return _NewCells(np.sort(positions), values.cast(self._origin.schema[column].type))

    def reader(self) -> Any:
        """It fails at its end, and so before any commit, unless it gave the verified rows."""
        return pa.RecordBatchReader.from_batches(self.schema, self._verified(self._batches()))

    def _batches(self) -> Iterator[Any]:
        """Stream the source's Arrow copy, edited, filtered and with any added columns."""
        start = taken = 0
        with pa.OSFile(str(self._origin.copy)) as file:
            for batch in pa.ipc.open_stream(file):
                columns, keep = batch.columns, self._keep[start : start + len(batch)]
                for column, edits in self._edits.items():
                    columns[column] = edits.applied(columns[column], start)
                count, picks = int(keep.sum()), pa.array(keep)
                columns = [one if keep.all() else one.filter(picks) for one in columns]
                columns += [one[taken : taken + count] for one in self._added]
                start, taken = start + len(batch), taken + count
                yield pa.RecordBatch.from_arrays(columns, schema=self.schema)

    def _verified(self, batches: Iterator[Any]) -> Iterator[Any]:
        """Pass the batches on, and raise after the last if their checksum is wrong."""
        found, names = [0, 0], [f"c{i}" for i in self._checked]
        with duckdb.connect(config={"threads": 1}) as checker:
            for batch in batches:
                given = pa.table([batch[i] for i in self._checked] or [batch[0]], names or ["any"])
                checker.register("batch", given)
                (sums,) = checker.execute(f"{self._checksum} batch").fetchall()
                found = [total + more for total, more in zip(found, sums, strict=True)]
                yield batch
        if found != self._meant:
            raise RepairError("The copied rows are not the verified ones; please report this")
