"""Any source that DuckDB runs on: files, tables, queries, relations and data frames."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import duckdb

from rsrepair_sql import limits
from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options, as_list, flag_of
from rsrepair_sql.tables import files, finding
from rsrepair_sql.tables.base import Snapshot, Source, Writer
from rsrepair_sql.tables.destinations import Destinations
from rsrepair_sql.tables.duck import catalog, relations
from rsrepair_sql.tables.duck.snapshot import DuckSnapshot
from rsrepair_sql.tables.duck.writer import DuckWriter, Protected
from rsrepair_sql.tables.formats.base import Format, Reading
from rsrepair_sql.tables.formats.delimited.layout import layout_of
from rsrepair_sql.tables.formats.registry import DATABASE, FORMATS
from rsrepair_sql.tables.holding import read_frame
from rsrepair_sql.tables.table import Origin, Rows, Table


@contextmanager
def open_on_duckdb(given: Any, options: Options, wanted: Destinations) -> Iterator[Source]:
    earlier = given if isinstance(given, DuckSnapshot) else None
    if earlier:
        given = earlier.frames["kept"]
        options = replace(options, connection=options.connection or earlier.connection)
    if isinstance(given, duckdb.DuckDBPyRelation) and options.connection is None:
        options = replace(options, connection=relations.connection_of(given))
    with closing(DuckEngine(options)) as engine:
        source = _DuckSource(engine, given, options, writable=wanted.write_source_database)
        yield _Continued(source, earlier, is_queried=bool(options.query)) if earlier else source


class _DuckSource(Source):
    engine: DuckEngine

    def __init__(self, engine: DuckEngine, given: Any, options: Options, *, writable: bool) -> None:
        self.engine, self._given, self._options = engine, given, options
        self.name = given if isinstance(given, str) else None
        self._files: list[files.SourceFile] = []
        self._root: Path | None = None
        self._format: Format | None = None
        self._origin = Origin()
        if engine.borrowed and (given is None or (isinstance(given, str) and self._names_table())):
            self._format = DATABASE
        elif isinstance(given, str):
            self._find_files(writable)
        self._check_options()

    def _names_table(self) -> bool:
        return bool(catalog.find_table(self.engine, self._given)) or not finding.is_path(
            self._given
        )

    def _find_files(self, writable: bool) -> None:
        with files.reading(self._given):
            paths, self._root = finding.find_files(self._given)
            scratch = self.engine.scratch
            self._files = [files.SourceFile(path, files.unpacked(path, scratch)) for path in paths]
            formats = set(map(finding.format_of, self._files))
        self.paths, self._format = paths, formats.pop()
        if formats or (self._format is DATABASE and self._root):
            raise RepairError(
                f"{self._given} holds files of several formats, or databases. Narrow it with a"
                " glob."
            )
        if self._format is DATABASE:
            self._open_database(self._files[0], writable)

    def _open_database(self, file: files.SourceFile, writable: bool) -> None:
        if self.engine.borrowed:
            raise RepairError("With connection=, name a table as the source, not a database file.")
        if writable and file.content != file.path:
            raise RepairError("A piped or compressed database cannot be written to. Use -o FILE.")
        catalog.use_database(self.engine, file.content, writable)

    def _check_options(self) -> None:
        for name in self._options.given(*(name for one in FORMATS for name in one.options)):
            if self._format is None or name not in self._format.options:
                taking = " or ".join(one.name for one in FORMATS if name in one.options)
                raise RepairError(f"{flag_of(name)} is for {taking} sources. Drop it.")
        if self._options.table and self._options.query:
            raise RepairError("--table and --query both choose the rows. Give one of them.")

    def read(self, terms: Sequence[str]) -> Table:
        engine, query = self.engine, self._options.query
        if self._format is not DATABASE:
            table = self._read_files(terms) if self._files else self._read_object()
            table = catalog.queried(engine, table, query) if query else table
        elif query:
            table = catalog.read_query(engine, query)
        else:
            name = self._options.table or (None if self._files else self._given)
            table = catalog.read_table(engine, name)
        if (rows := engine.count(table.rows)) >= limits.DUCKDB_ROWS:
            raise RepairError(
                f"The table has {rows:,} rows; the limit is {limits.DUCKDB_ROWS:,}. Use --engine"
                " spark."
            )
        table.missing_texts += tuple(as_list(self._options.null_text))
        self._origin = table.origin
        return table

    def _read_files(self, terms: Sequence[str]) -> Table:
        assert self._format and self._format.read
        reading = Reading(
            engine=self.engine,
            files=self._files,
            partitions=finding.partitions_of(list(self.paths), self._root),
            options=self._options,
            terms=terms,
        )
        with files.reading(self._given):
            table = self._format.read(reading)
        table.name = finding.table_name(self._root or self.paths[0]).replace("-", "_")
        return table

    def _read_object(self) -> Table:
        given = self._given
        if isinstance(given, duckdb.DuckDBPyRelation):
            readable = given if self.engine.borrowed else relations.copied(self.engine, given)
            return catalog.read_relation(self.engine, readable)
        if any(hasattr(given, name) for name in ("__arrow_c_stream__", "collect_schema")):
            return read_frame(self.engine, given)
        raise RepairError(
            f"A {type(given).__name__} is no source. Pass a path, a table name with"
            " connection=, a relation, a DataFrame or an Arrow table."
        )

    def open_writer(self, wanted: Destinations) -> Writer:
        is_copy = isinstance(self._given, duckdb.DuckDBPyRelation) and not self.engine.borrowed
        if is_copy and wanted.write_source_database:
            raise RepairError(
                "This version of DuckDB does not tell which database a relation belongs to."
                " To write a table there, pass connection=."
            )
        source = Protected(
            paths=self.paths,
            has_database=self._format is DATABASE or self.engine.borrowed,
            check_unchanged=lambda: self._origin.check_unchanged(),
        )
        return DuckWriter(self.engine, wanted, source)

    def snapshot(self, outputs: Mapping[str, Rows]) -> Snapshot:
        return DuckSnapshot(self.engine, outputs, self.paths)


class _Continued(Source):
    """The rows of an earlier result. They mean what they meant in its source, and are written
    alike. That source stays protected."""

    def __init__(self, source: _DuckSource, earlier: DuckSnapshot, *, is_queried: bool) -> None:
        self.engine, self.name = source.engine, None
        self.paths = source.paths = earlier.paths
        self._source, self._earlier = source, None if is_queried else earlier.outputs["kept"].table

    def read(self, terms: Sequence[str]) -> Table:
        table, earlier = self._source.read(terms), self._earlier
        if earlier is None:
            return table
        table.names, table.name, table.untyped = earlier.names, earlier.name, earlier.untyped
        table.missing_texts = tuple(dict.fromkeys(earlier.missing_texts + table.missing_texts))
        before = catalog.catalog_origin(earlier)
        table.origin = catalog.CatalogOrigin(
            reads=before.reads.union(map(str.lower, before.parts[-1:]))
        )
        if earlier.origin.all_text:
            table.origin = layout_of(earlier).for_other_rows()
        return table

    def open_writer(self, wanted: Destinations) -> Writer:
        return self._source.open_writer(wanted)

    def snapshot(self, outputs: Mapping[str, Rows]) -> Snapshot:
        return self._source.snapshot(outputs)
