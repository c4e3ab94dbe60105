"""Rows held as Spark checkpoints, which a result can show and write after its engine has closed."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace

from rsrepair_sql.engines.spark import SparkEngine
from rsrepair_sql.options import EngineOptions
from rsrepair_sql.tables.addresses import Destinations
from rsrepair_sql.tables.places.base import Footprint
from rsrepair_sql.tables.places.snapshot import Snapshot
from rsrepair_sql.tables.places.spark.renaming import spark_frame
from rsrepair_sql.tables.snapshots.writing import write_later
from rsrepair_sql.tables.table import Rows


class SparkSnapshot(Snapshot):
    def __init__(self, engine: SparkEngine, outputs: Mapping[str, Rows], source: Footprint) -> None:
        """Checkpoint each output's rows, so that they outlive the engine."""
        self.outputs, self.connection, self.source = outputs, engine.session, source
        self.frames = {
            role: engine.checkpoint(spark_frame(engine, rows), outlives_engine=True)
            for role, rows in outputs.items()
        }

    def write(self, wanted: Destinations) -> list[str]:
        """Write the held rows through a new engine on their session. Return any warnings."""
        with closing(SparkEngine(EngineOptions(connection=self.connection))) as engine:
            outputs = {
                role: replace(rows, relation=engine.expose(self.frames[role], rows.cells))
                for role, rows in self.outputs.items()
            }
            return write_later(engine, outputs, wanted, self.source, has_database=True)
