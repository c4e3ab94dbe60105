"""Rows held in DuckDB's memory, which a result can show and write after its engine has closed."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.engines.templates import select, union_all
from rsrepair_sql.options import EngineOptions
from rsrepair_sql.tables.base import Snapshot
from rsrepair_sql.tables.destinations import Destinations
from rsrepair_sql.tables.duck.writer import DuckWriter, Protected
from rsrepair_sql.tables.formats.export import Exporter
from rsrepair_sql.tables.table import Rows


class DuckSnapshot(Snapshot):
    def __init__(
        self, engine: DuckEngine, kept: Rows, removed: Rows, paths: Sequence[Path]
    ) -> None:
        exporter = Exporter(engine)
        self._rows = kept, removed
        self.kept, self.removed = (
            engine.snapshot(exporter.named(rows, rows.cells)) for rows in self._rows
        )
        self._connection = engine.connection
        self._source = Protected(paths=paths, has_database=engine.borrowed)

    def write(self, wanted: Destinations) -> list[str]:
        with closing(DuckEngine(EngineOptions(connection=self._connection))) as engine:
            pairs = zip(self._rows, (self.kept, self.removed), strict=True)
            views = [engine.expose(frame, rows.cells) for rows, frame in pairs]
            table = self._rows[0].table
            table = replace(table, rows=union_all([select(view, *table.cells()) for view in views]))
            kept, removed = (
                replace(rows, table=table, relation=view)
                for rows, view in zip(self._rows, views, strict=True)
            )
            with closing(DuckWriter(engine, wanted, self._source)) as writer:
                writer.prepare(table)
                writer.write({"kept": kept, "removed": removed}, progress=lambda message: None)
                return writer.warnings
