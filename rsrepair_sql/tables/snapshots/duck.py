"""Rows held in DuckDB's memory, which a result can show and write after its engine has closed."""

import weakref
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace

import duckdb

from rsrepair_sql.engines.duck import DuckEngine, translated
from rsrepair_sql.engines.templates import Relation, select, union_all
from rsrepair_sql.options import EngineOptions
from rsrepair_sql.tables.addresses import Destinations
from rsrepair_sql.tables.formats.export import Exporter
from rsrepair_sql.tables.materializing import materialize
from rsrepair_sql.tables.places.base import Footprint
from rsrepair_sql.tables.places.snapshot import Snapshot
from rsrepair_sql.tables.snapshots.writing import write_later
from rsrepair_sql.tables.table import Rows


class DuckSnapshot(Snapshot):
    def __init__(self, engine: DuckEngine, outputs: Mapping[str, Rows], source: Footprint) -> None:
        """Hold each output's rows so that they outlive the engine, and keep its scratch folder."""
        exporter = Exporter(engine)
        self.outputs, self.source = outputs, source
        self.frames = {
            role: _detached(engine, exporter.named(rows, rows.cells))
            for role, rows in outputs.items()
        }
        self.connection = engine.connection
        self._has_database = engine.has_callers_database
        engine.keep_scratch_for(self)

    def write(self, wanted: Destinations) -> list[str]:
        """Write the held rows through a new engine on their connection. Return any warnings."""
        with closing(DuckEngine(EngineOptions(connection=self.connection))) as engine:
            views: dict[str, Relation] = {
                role: engine.expose(self.frames[role], rows.cells)
                for role, rows in self.outputs.items()
            }
            source = self.outputs["kept"].table
            own = [role for role, rows in self.outputs.items() if rows.table is source]
            if self.outputs["kept"].copies:  # reading the output back compares by position
                views["kept"] = materialize(engine, str(views["kept"]), source.names).rows
            table = replace(
                source, rows=union_all([select(views[role], *source.cells()) for role in own])
            )
            outputs = {
                role: replace(
                    rows, table=table if role in own else rows.table, relation=views[role]
                )
                for role, rows in self.outputs.items()
            }
            return write_later(engine, outputs, wanted, self.source, self._has_database)


def _detached(engine: DuckEngine, query: str) -> duckdb.DuckDBPyRelation:
    """A relation over the query's rows that outlives the engine and is in no catalog."""
    if hasattr(duckdb.DuckDBPyRelation, "materialize"):
        engine.announce(query)
        with translated():
            return engine.connection.sql(query).materialize()
    # DuckDB 1 runs any statement but a SELECT at once, and keeps its rows in the relation.
    name = engine.new_name("snapshot")
    engine.run(f"PREPARE {name} AS\n{query}")
    engine.on_close(f"DEALLOCATE {name}")
    return _holding_connection(engine, engine.relation(f"EXECUTE {name}"))


def _holding_connection(
    engine: DuckEngine, rsrepair_snapshot: duckdb.DuckDBPyRelation
) -> duckdb.DuckDBPyRelation:
    """In DuckDB 1.4 a relation dies with its connection, and does not keep that alive.

    A query does keep a Python variable that it reads, and so do all relations made from it.
    """
    weakref.finalize(rsrepair_snapshot, lambda connection: None, engine.connection)
    try:
        return engine.connection.sql("FROM rsrepair_snapshot")
    except duckdb.Error:  # the caller's connection may be set not to read variables
        return rsrepair_snapshot
