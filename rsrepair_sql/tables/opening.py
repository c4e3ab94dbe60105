"""Starting the engine that suits a source, and finding sources on it."""

import os
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import duckdb
from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.engines.duck import DuckEngine, translated
from rsrepair_sql.engines.spark import SparkEngine
from rsrepair_sql.engines.templates import select
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options, ReadOptions, as_list
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.addresses import Address, Destinations, names_database
from rsrepair_sql.tables.formats import parquet
from rsrepair_sql.tables.formats.registry import FORMATS, format_named_by
from rsrepair_sql.tables.places.base import Context, Place
from rsrepair_sql.tables.places.in_memory.relations import connection_of
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.places.registry import place_at
from rsrepair_sql.tables.places.snapshot import Snapshot
from rsrepair_sql.tables.places.spark.driver_file import is_for_driver
from rsrepair_sql.tables.places.spark.place import check_parquet
from rsrepair_sql.tables.querying import queried
from rsrepair_sql.tables.snapshots.duck import DuckSnapshot
from rsrepair_sql.tables.snapshots.spark import SparkSnapshot
from rsrepair_sql.tables.table import Rows, Table

_NOT_ON_SPARK = sorted(
    {*ReadOptions.__dataclass_fields__, "threads", "memory_limit"} - {"null_text"}
)


class Source:
    """A source that has been found but not yet read, so that destinations are checked first."""

    def __init__(self, place: Place) -> None:
        self.place, self.engine, self.options = place, place.context.engine, place.context.options
        # The path or the table's name, as given. Data in memory has none.
        location = place.address.location
        self.name = location if isinstance(location, str) else None
        self._check_options()

    @property
    def is_database(self) -> bool:
        """Whether it is a DuckDB file or a server, in which other tables go by their names."""
        return "table" in self.place.reading_options and self.options.connection is None

    def open_beside(self, given: Any, options: Options) -> "Source":
        """Find a further source on the same engine, to be read with `options` and never written."""
        given = _location_of(given)
        if isinstance(self.engine, DuckEngine):
            given, options = within_reach(self.engine, given, options)
        elif not _spark_can_read(given):
            opened = open_source(given, options, Destinations())
            return _CopiedToSpark(self.place.context.cleanup.enter_context(opened), self)
        context = replace(
            self.place.context,
            options=options,
            wanted=Destinations(),
            source_location=given,
            is_first_source=False,
        )
        return Source(place_at(Address(given, options.table), context))

    def _check_options(self) -> None:
        """Refuse the flags for reading that this kind of source does not take."""
        takers = {"table": ["duckdb", "postgresql"]}
        for one in FORMATS:
            for name in one.options:
                takers.setdefault(name, []).append(one.name)
        for name in self.options.given(*takers):
            if name not in self.place.reading_options:
                kinds = " or ".join(takers[name])
                raise RepairError(f"{Setting.of(name)} is for {kinds} sources. Drop it.")
        if self.options.table and self.options.query:
            raise RepairError(
                f"{Setting('--table')} and {Setting('--query')} both choose the rows. Give one of"
                " them."
            )

    def read(self, request: ReadRequest) -> Table:
        """Make the rows readable on the engine, after any --query."""
        engine, query = self.engine, self.options.query
        if query and not self.place.runs_queries:  # the query may use any column
            request = replace(request, bind=None)
        table = self.place.read(request)
        self._check_options()  # a place may know its format only now
        if isinstance(engine, DuckEngine):
            if query and not self.place.runs_queries:
                table = queried(engine, table, query)
            if (rows := engine.count(table.rows)) >= limits.DUCKDB_ROWS:
                raise RepairError(
                    f"The table has {rows:,} rows; the limit is {limits.DUCKDB_ROWS:,}. Use"
                    f" {Setting('--engine', 'spark')}."
                )
            table.row_count = rows
            engine.expect_rows(rows)
        texts = (*table.missing_texts, *as_list(self.options.null_text))
        table.missing_texts = tuple(dict.fromkeys(texts))
        return table

    def snapshot(self, outputs: Mapping[str, Rows]) -> Snapshot:
        """Copy rows, so that they outlive the engine."""
        outputs = {role: self.place.as_stored(rows) for role, rows in outputs.items()}
        if isinstance(self.engine, DuckEngine):
            return DuckSnapshot(self.engine, outputs, self.place.footprint)
        assert isinstance(self.engine, SparkEngine)
        return SparkSnapshot(self.engine, outputs, self.place.footprint)


class _CopiedToSpark(Source):
    """A further source that DuckDB reads on the driver, such as a CSV file. Spark gets a copy."""

    def __init__(self, local: Source, first: Source) -> None:
        super().__init__(local.place)
        self._first = first

    def read(self, request: ReadRequest) -> Table:
        """Read the rows with DuckDB on the driver, and upload them to the first source's Spark."""
        table, spark = super().read(request), self._first.engine
        assert isinstance(self.engine, DuckEngine) and isinstance(spark, SparkEngine)
        if (table.row_count or 0) > limits.DRIVER_ROWS:
            raise RepairError(
                f"It has more than {limits.DRIVER_ROWS:,} rows, the limit for what the driver reads"
                " for Spark. Save it as Parquet."
            )
        cells = self.engine.arrow(self.engine.render(select(table.rows, *table.cells())))
        frame = spark.frame(select(spark.upload("copied", cells), exp.Star()))
        copy = self._first.open_beside(frame, Options()).read(request)
        return replace(table, rows=copy.rows, types=copy.types, row_count=None)


def _spark_can_read(given: Any) -> bool:
    """Whether it is a Spark frame, the name of a catalog table, or may be Parquet."""
    if not isinstance(given, str):
        return is_spark_object(given)
    is_other_format = format_named_by(PurePath(given)) not in (None, parquet.FORMAT)
    return not (is_other_format or names_database(given))


@contextmanager
def open_source(given: Any, options: Options, wanted: Destinations) -> Iterator[Source]:
    """Start the engine and find the source. Leaving the context cleans up and closes the engine."""
    given = _location_of(given)
    start = _start_spark if uses_spark(given, options) else start_duckdb
    with closing(start(given, options, wanted)) as engine:
        has_database = isinstance(engine, SparkEngine) or engine.has_callers_database
        context = Context(
            engine=engine,
            options=options,
            wanted=wanted,
            source_location=given,
            has_database=has_database,
        )
        with context.cleanup:
            yield Source(place_at(Address(given, options.table), context))


def _location_of(given: Any) -> Any:
    """A path as text, the rows of an earlier result, or else the object itself."""
    if hasattr(type(given), "_as_source"):
        return given._as_source()
    return os.fspath(given) if isinstance(given, os.PathLike) else given


def within_reach(engine: DuckEngine, given: Any, options: Options) -> tuple[Any, Options]:
    """A further source as this engine can read it. Rows on another connection are copied."""
    if is_spark_object(given := _location_of(given)):
        raise RepairError("It is on Spark, and the source is not. Give both to one engine.")
    if isinstance(given, Snapshot):
        missing = given.outputs["kept"].table.missing_texts
        options = replace(options, null_text=(*as_list(options.null_text), *missing))
        given = given.frames["kept"]
    if isinstance(given, duckdb.DuckDBPyRelation) and connection_of(given) is not engine.connection:
        with translated():
            given = given.to_arrow_table()
    return given, options


def is_spark_object(thing: Any) -> bool:
    return isinstance(thing, SparkSnapshot) or any(
        kind.__module__.startswith("pyspark.") for kind in type(thing).__mro__
    )


def uses_spark(given: Any, options: Options) -> bool:
    """Whether the source or the options call for Spark. Refuse that beside --engine duckdb."""
    implied = is_spark_object(given) or is_spark_object(options.connection)
    implied = implied or options.spark_master is not None
    if implied and options.engine == "duckdb":
        raise RepairError(
            f"A Spark source or {Setting('--spark-master')} needs {Setting('--engine', 'spark')}."
            " Drop one of them."
        )
    return implied or options.engine == "spark"


def start_duckdb(given: Any, options: Options, wanted: Destinations) -> DuckEngine | SparkEngine:
    """On the connection that the source belongs to, if it has one."""
    connection = options.connection
    if connection is None and isinstance(given, Snapshot):
        connection = given.connection
    elif connection is None and isinstance(given, duckdb.DuckDBPyRelation):
        connection = connection_of(given)
    return DuckEngine(replace(options, connection=connection))


def _start_spark(given: Any, options: Options, wanted: Destinations) -> DuckEngine | SparkEngine:
    """Spark takes long to start, so what it cannot do is refused first."""
    if wanted.in_place:
        raise RepairError(
            f"Spark cannot honour {Setting('--in-place')}. Use {Setting('-o')} or"
            f" {Setting('--output-table')}."
        )
    if wanted.append:
        raise RepairError(
            f"Spark cannot honour {Setting('--append')}. Write a new table, and insert its rows."
        )
    for address in wanted.addresses:
        if address.location and not is_for_driver(address):
            check_parquet(address)
    if refused := ", ".join(str(Setting.of(name)) for name in options.given(*_NOT_ON_SPARK)):
        raise RepairError(
            f"Spark cannot honour {refused}. Give a Parquet path or a catalog table as the source,"
            " and set resources in Spark's own configuration."
        )
    session = options.connection
    if is_spark_object(given):
        session = given.connection if isinstance(given, Snapshot) else given.sparkSession
    return SparkEngine(replace(options, connection=session))
