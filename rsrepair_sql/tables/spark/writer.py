"""Writing on Spark: stage every output, count it, and only then give each its name."""

from collections.abc import Mapping
from typing import Any

from rsrepair_sql.engines.spark import SparkEngine
from rsrepair_sql.engines.templates import columns, select
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import FINISHING, Progress
from rsrepair_sql.tables.base import Writer
from rsrepair_sql.tables.destinations import SAME_DESTINATION, Destination, Destinations
from rsrepair_sql.tables.formats import parquet
from rsrepair_sql.tables.formats.registry import DATABASE
from rsrepair_sql.tables.spark.driver_file import DriverFile
from rsrepair_sql.tables.spark.places import SparkPlace
from rsrepair_sql.tables.table import Rows, Table


class SparkWriter(Writer):
    def __init__(self, engine: SparkEngine, wanted: Destinations, source: Any) -> None:
        super().__init__()
        check_spark_can_write(wanted)
        self._engine = engine
        self._places: list[tuple[str, Destination, SparkPlace | DriverFile]] = []
        for role, place in wanted.with_roles():
            if _is_for_driver(role, place):
                self._places.append((role, place, DriverFile(place, wanted.overwrite, source)))
                continue
            target = SparkPlace(engine.session, place.path or place.table or "", not place.path)
            if target.overlaps(source):
                raise RepairError(f"{place} is the source, or holds it. Choose another name.")
            if any(target.overlaps(other.path or other.table) for _, other, _ in self._places):
                raise RepairError(SAME_DESTINATION)
            if target.exists() and not wanted.overwrite:
                raise RepairError(
                    f"{place} already exists. Pass --overwrite, or choose another name."
                )
            self._places.append((role, place, target))

    def prepare(self, table: Table) -> None:
        """Spark holds every type of its own."""

    def write(self, outputs: Mapping[str, Rows], progress: Progress) -> None:
        places = [item for item in self._places if item[0] in outputs]
        for role, place, target in places:
            rows = outputs[role]
            rows.check_written(place, target.stage(spark_frame(self._engine, rows)))
        progress(FINISHING)
        for role, place, target in places:
            target.publish()
            self.written.append((role, str(place)))

    def close(self) -> None:
        for _, _, target in self._places:
            target.discard()


def spark_frame(engine: SparkEngine, rows: Rows) -> Any:
    return engine.frame(select(rows.relation, *columns(rows.cells))).toDF(*rows.names)


def _is_for_driver(role: str, place: Destination) -> bool:
    return role == "proposals" and place.format not in (parquet.FORMAT, DATABASE)


def check_spark_can_write(wanted: Destinations) -> None:
    if wanted.in_place:
        raise RepairError("Spark cannot honour --in-place. Use -o or --output-table.")
    for role, place in wanted.with_roles():
        if place.path and place.format is not parquet.FORMAT and not _is_for_driver(role, place):
            raise RepairError(
                f"Spark writes Parquet and catalog tables, not {place}. End the name in .parquet."
            )
