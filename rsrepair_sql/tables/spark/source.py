"""Any source that Spark runs on: Parquet, a catalog table or a DataFrame."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from rsrepair_sql.engines.spark import SparkEngine, translated
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import EngineOptions, Options, ReadOptions, as_list, flag_of
from rsrepair_sql.tables.base import Snapshot, Source, Writer
from rsrepair_sql.tables.destinations import Destinations
from rsrepair_sql.tables.finding import is_path, refuse_table_formats
from rsrepair_sql.tables.formats import parquet
from rsrepair_sql.tables.formats.registry import format_named_by
from rsrepair_sql.tables.spark.places import escaped
from rsrepair_sql.tables.spark.writer import SparkWriter, check_spark_can_write, spark_frame
from rsrepair_sql.tables.table import Rows, Table

_REFUSED = sorted({*ReadOptions.__dataclass_fields__, "threads", "memory_limit"} - {"null_text"})


def is_spark_object(thing: Any) -> bool:
    return isinstance(thing, _SparkSnapshot) or any(
        kind.__module__.startswith("pyspark.") for kind in type(thing).__mro__
    )


@contextmanager
def open_on_spark(given: Any, options: Options, wanted: Destinations) -> Iterator[Source]:
    check_spark_can_write(wanted)
    if refused := options.given(*_REFUSED):
        raise RepairError(
            f"Spark cannot honour {', '.join(map(flag_of, refused))}. Give a Parquet path or a"
            " catalog table as the source, and set resources in Spark's own configuration."
        )
    place = given
    if isinstance(given, _SparkSnapshot):  # what it came from stays protected
        missing = (*given.outputs["kept"].table.missing_texts, *as_list(options.null_text))
        given, place, options = (
            given.frames["kept"],
            given.place,
            replace(options, null_text=missing),
        )
    session = given.sparkSession if is_spark_object(given) else options.connection
    with closing(SparkEngine(replace(options, connection=session))) as engine:
        yield _SparkSource(engine, given, options, place=place)


class _SparkSource(Source):
    engine: SparkEngine

    def __init__(self, engine: SparkEngine, given: Any, options: Options, *, place: Any) -> None:
        self.engine, self._given, self._options, self._place = engine, given, options, place
        self.name = given if isinstance(given, str) else None

    def read(self, terms: Sequence[str]) -> Table:
        from pyspark.sql import functions

        with translated("Give a Parquet path, a catalog table or a DataFrame."):
            frame, steady = self._frame()
            names, types = frame.columns, [kind for _, kind in frame.dtypes]
            frame = frame.toDF(*cell_names(len(names)))
            frame = frame if steady else self.engine.checkpoint(frame)
            numbered = frame.withColumn("row_id", functions.lit(None).cast("long"))
            rows = self.engine.register("rows", numbered)
        return Table(
            rows,
            names=names,
            types=["VARCHAR" if re.match("string|(var)?char", kind) else kind for kind in types],
            missing_texts=tuple(as_list(self._options.null_text)),
            warnings=self.engine.warnings(),
        )

    def _frame(self) -> tuple[Any, bool]:
        """The frame, and whether it gives the same rows each time it is read."""
        given, session = self._given, self.engine.session
        if not isinstance(given, str):
            return given, False
        if not is_path(given):
            return session.table(given), False
        if format_named_by(Path(given)) not in (None, parquet.FORMAT):
            raise RepairError(
                f"Spark reads Parquet and catalog tables, not {given}. Use --engine duckdb."
            )
        if Path(given).is_dir():
            refuse_table_formats([Path(given).resolve(), *Path(given).resolve().parents])
        path = escaped(str(Path(given).resolve())) if Path(given).exists() else given
        return session.read.option("mergeSchema", "true").parquet(path), True

    def open_writer(self, wanted: Destinations) -> Writer:
        return SparkWriter(self.engine, wanted, self._place)

    def snapshot(self, outputs: Mapping[str, Rows]) -> Snapshot:
        return _SparkSnapshot(self.engine, outputs, self._place)


class _SparkSnapshot(Snapshot):
    def __init__(self, engine: SparkEngine, outputs: Mapping[str, Rows], place: Any) -> None:
        self.outputs, self._session, self.place = outputs, engine.session, place
        self.frames = {
            role: engine.checkpoint(spark_frame(engine, rows), outlives_engine=True)
            for role, rows in outputs.items()
        }

    def write(self, wanted: Destinations) -> list[str]:
        with closing(SparkEngine(EngineOptions(connection=self._session))) as engine:
            outputs = {
                role: replace(rows, relation=engine.expose(self.frames[role], rows.cells))
                for role, rows in self.outputs.items()
            }
            with closing(SparkWriter(engine, wanted, self.place)) as writer:
                writer.write(outputs, progress=lambda message: None)
                return writer.warnings
