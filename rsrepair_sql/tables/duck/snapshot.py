"""Rows held in DuckDB's memory, which a result can show and write after its engine has closed."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.engines.templates import Relation, select, union_all
from rsrepair_sql.options import EngineOptions
from rsrepair_sql.tables.base import Snapshot
from rsrepair_sql.tables.destinations import Destinations
from rsrepair_sql.tables.duck.writer import DuckWriter, Protected
from rsrepair_sql.tables.formats.export import Exporter
from rsrepair_sql.tables.holding import held_table
from rsrepair_sql.tables.table import Rows


class DuckSnapshot(Snapshot):
    def __init__(
        self, engine: DuckEngine, outputs: Mapping[str, Rows], paths: Sequence[Path]
    ) -> None:
        exporter = Exporter(engine)
        self.outputs, self.paths = outputs, paths
        self.frames = {
            role: engine.snapshot(exporter.named(rows, rows.cells))
            for role, rows in outputs.items()
        }
        self.connection = engine.connection
        self._source = Protected(paths=paths, has_database=engine.borrowed)

    def write(self, wanted: Destinations) -> list[str]:
        with closing(DuckEngine(EngineOptions(connection=self.connection))) as engine:
            views: dict[str, Relation] = {
                role: engine.expose(self.frames[role], rows.cells)
                for role, rows in self.outputs.items()
            }
            source = self.outputs["kept"].table
            own = [role for role, rows in self.outputs.items() if rows.table is source]
            if self.outputs["kept"].copies:  # reading the output back compares by position
                views["kept"] = held_table(engine, str(views["kept"]), source.names).rows
            table = replace(
                source, rows=union_all([select(views[role], *source.cells()) for role in own])
            )
            outputs = {
                role: replace(
                    rows, table=table if role in own else rows.table, relation=views[role]
                )
                for role, rows in self.outputs.items()
            }
            with closing(DuckWriter(engine, wanted, self._source)) as writer:
                writer.prepare(table)
                writer.write(outputs, progress=lambda message: None)
                return writer.warnings
