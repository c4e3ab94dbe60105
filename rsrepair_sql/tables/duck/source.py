"""The one reader: any source becomes an engine and a Table."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import duckdb

from rsrepair_sql import limits
from rsrepair_sql.engines.base import Engine
from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.engines.spark import SparkEngine
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options, ReadOptions, as_list
from rsrepair_sql.tables import files
from rsrepair_sql.tables.duck import catalog as database
from rsrepair_sql.tables.duck.combining import noting_empty_rows, queried, stacked
from rsrepair_sql.tables.formats.delimited import read_delimited
from rsrepair_sql.tables.spark.places import read_spark
from rsrepair_sql.tables.table import Table

_NOT_ON_SPARK = (*ReadOptions.__annotations__.keys() - {"null_text"}, "threads", "memory_limit")
_FORMAT_OPTIONS = {
    "table": ("duckdb",),
    "sheet": ("excel",),
    "delimiter": ("csv",),
    "encoding": ("csv", "json"),
    "skip": ("csv", "excel"),
    "header": ("csv", "excel"),
}


def _is_spark_object(thing: Any) -> bool:
    return any(kind.__module__.startswith("pyspark.") for kind in type(thing).__mro__)


def uses_spark(source: Any, options: Options) -> bool:
    implied = _is_spark_object(source) or _is_spark_object(options.get("connection"))
    implied = implied or options.get("spark_master") is not None
    if implied and options.get("engine") == "duckdb":
        raise RepairError(
            "A Spark source or --spark-master needs --engine spark. Drop one of them."
        )
    return implied or options.get("engine") == "spark"


def _is_set(options: Options, name: str) -> bool:
    value = options.get(name)
    return value is False if name == "header" else value is not None and value is not False


def _flag(name: str) -> str:
    return "--no-header" if name == "header" else f"--{name.replace('_', '-')}"


@contextmanager
def start_engine(source: Any, options: Options) -> Iterator[Engine]:
    engine: Engine
    if uses_spark(source, options):
        if flags := [_flag(name) for name in sorted(_NOT_ON_SPARK) if _is_set(options, name)]:
            raise RepairError(
                f"Spark cannot honour {', '.join(flags)}. Give a Parquet path or a catalog table as"
                " the source, and set resources in Spark's own configuration."
            )
        session = source.sparkSession if _is_spark_object(source) else options.get("connection")
        engine = SparkEngine(options | {"connection": session})
    elif isinstance(source, duckdb.DuckDBPyRelation) and options.get("connection") is None:
        # Only its own connection can read a relation, and DuckDB has no public way to ask for it.
        engine = DuckEngine(options | {"connection": source._con})
    else:
        engine = DuckEngine(options)
    with closing(engine):
        yield engine


class Source:
    """A source that has been found but not yet read, so that destinations are checked first."""

    def __init__(
        self, engine: Engine, given: Any, options: Options, writable: bool = False
    ) -> None:
        self._engine, self._options = engine, options
        self.given = os.fspath(given) if isinstance(given, os.PathLike) else given
        self.paths: list[Path] = []
        self._root: Path | None = None
        self._contents: list[Path] = []
        self._format = "object"
        if isinstance(engine, DuckEngine):
            self._locate(engine, writable)

    @property
    def has_database(self) -> bool:
        """Whether there is a database that output tables can go to."""
        engine = self._engine
        return self._format == "duckdb" or not isinstance(engine, DuckEngine) or engine.borrowed

    def _locate(self, engine: DuckEngine, writable: bool) -> None:
        given, options = self.given, self._options
        if engine.borrowed and (
            given is None or (isinstance(given, str) and self._names_table(engine))
        ):
            self._format = "duckdb"
        elif isinstance(given, str):
            with files.reading(given):
                self.paths, self._root = files.find_files(given)
                self._contents = [files.unpacked(path, engine.scratch) for path in self.paths]
                formats = set(map(files.format_of, self.paths, self._contents))
            self._format = formats.pop()
            if formats or (self._format == "duckdb" and self._root):
                raise RepairError(
                    f"{given} holds files of several formats, or databases. Narrow it with a glob."
                )
            if self._format == "duckdb":
                self._open_database(engine, writable)
        for name, formats_taking in _FORMAT_OPTIONS.items():
            if _is_set(options, name) and self._format not in formats_taking:
                raise RepairError(
                    f"{_flag(name)} is for {' or '.join(formats_taking)} sources. Drop it."
                )
        if options.get("table") and options.get("query"):
            raise RepairError("--table and --query both choose the rows. Give one of them.")

    def _names_table(self, engine: DuckEngine) -> bool:
        return bool(database.find_table(engine, self.given)) or not files.is_path(self.given)

    def _open_database(self, engine: DuckEngine, writable: bool) -> None:
        if engine.borrowed:
            raise RepairError("With connection=, name a table as the source, not a database file.")
        if writable and self._contents != self.paths:
            raise RepairError("A piped or compressed database cannot be written to. Use -o FILE.")
        database.use_database(engine, self._contents[0], writable)

    def read(self, terms: Sequence[str]) -> Table:
        """`terms` are what the rules name, which helps to find a header."""
        engine = self._engine
        if isinstance(engine, SparkEngine):
            table = read_spark(engine, self.given, self._options)
        else:
            assert isinstance(engine, DuckEngine)
            table = self._read_duckdb(engine, terms)
            if (rows := engine.count(table.rows)) >= limits.DUCKDB_ROWS:
                raise RepairError(
                    f"The table has {rows:,} rows; the limit is {limits.DUCKDB_ROWS:,}."
                    " Use --engine spark."
                )
        table.missing_texts += tuple(as_list(self._options.get("null_text")))
        return table

    def _read_duckdb(self, engine: DuckEngine, terms: Sequence[str]) -> Table:
        given, query = self.given, self._options.get("query")
        if self._format == "duckdb":
            name = self._options.get("table") or (None if self.paths else given)
            return (
                database.read_query(engine, query) if query else database.read_table(engine, name)
            )
        if self.paths:
            with files.reading(given):
                table = self._read_files(engine, terms)
            table.name = files.table_name(self._root or self.paths[0]).replace("-", "_")
        elif isinstance(given, duckdb.DuckDBPyRelation):
            table = database.read_relation(engine, given)
        elif any(hasattr(given, name) for name in ("__arrow_c_stream__", "collect_schema")):
            table = database.read_frame(engine, given)
        else:
            raise RepairError(
                f"A {type(given).__name__} is no source. Pass a path, a table name with"
                " connection=, a relation, a DataFrame or an Arrow table."
            )
        return queried(engine, table, query) if query else table

    def _read_files(self, engine: DuckEngine, terms: Sequence[str]) -> Table:
        folders = [files.partition_of(path, self._root) for path in self.paths]
        keys = dict.fromkeys(key for folder in folders for key in folder)
        partitions = {key: [folder.get(key) for folder in folders] for key in keys}
        if self._format == "parquet":
            from rsrepair_sql.tables.formats.parquet import read_parquet

            return read_parquet(engine, self._contents, partitions)
        pairs = zip(self.paths, self._contents, strict=True)
        parts = [self._read_file(engine, path, content, terms) for path, content in pairs]
        table = parts[0] if len(parts) == 1 and not keys else stacked(engine, parts, partitions)
        return noting_empty_rows(engine, table, self._options.get("skip_empty_rows", False))

    def _read_file(
        self, engine: DuckEngine, path: Path, content: Path, terms: Sequence[str]
    ) -> Table:
        # The readers for Excel and JSON load Arrow, which CSV does without.
        if self._format == "excel":
            from rsrepair_sql.tables.formats.excel import read_excel

            return read_excel(engine, content, path, self._options, terms)
        text, warnings = files.as_utf8(
            content, str(path), self._options.get("encoding"), engine.scratch
        )
        if self._format == "json":
            from rsrepair_sql.tables.formats.json_records import read_json

            table = read_json(engine, text, path)
        else:
            table = read_delimited(engine, text, path, self._options, terms)
        table.warnings[:0] = warnings
        return table
