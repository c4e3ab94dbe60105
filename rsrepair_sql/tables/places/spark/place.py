"""A Spark DataFrame as a source, and a catalog table or a Parquet folder in either direction."""

import re
import shutil
from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from rsrepair_sql.engines.spark import SparkEngine, reaches_jvm, translated
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.errors import RepairError
from rsrepair_sql.rules.syntax import name_parts, quote_name
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.addresses import Address
from rsrepair_sql.tables.formats import parquet
from rsrepair_sql.tables.formats.registry import format_named_by
from rsrepair_sql.tables.places.base import Context, Footprint, Place
from rsrepair_sql.tables.places.local_files.finding import (
    is_named_data_file,
    is_path,
    refuse_table_formats,
)
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.places.snapshot import Snapshot
from rsrepair_sql.tables.places.spark.lineage import (
    footprint_of,
    refuse_logged_tables,
    without_file_scheme,
)
from rsrepair_sql.tables.places.spark.renaming import RenamedPlace
from rsrepair_sql.tables.table import Table

_SCHEME = r"[\w+.-]{2,}:/"
_ADVICE = "Give a Parquet path, a catalog table or a DataFrame."


class SparkFrame(Place):
    """A DataFrame, or the rows of an earlier result, whose source stays protected."""

    engine_type = SparkEngine

    @classmethod
    def accepts(cls, address: Address, context: Context) -> bool:
        return address.is_source and not isinstance(address.location, str | None)

    def __init__(self, address: Address, context: Context) -> None:
        super().__init__(address, context)
        if isinstance(address.location, Snapshot):
            self.footprint = address.location.source
        else:
            self.footprint = footprint_of(address.location)

    def read(self, request: ReadRequest) -> Table:
        given = self.address.location
        if not isinstance(given, Snapshot):
            return _table_of(self.engine, given, may_change=True)
        table = _table_of(self.engine, given.frames["kept"], may_change=True)
        table.missing_texts = given.outputs["kept"].table.missing_texts
        return table


class SparkTable(RenamedPlace):
    @classmethod
    def accepts(cls, address: Address, context: Context) -> bool:
        if address.is_source:
            return isinstance(address.location, str) and not is_path(address.location)
        return address.location is None

    def __init__(self, address: Address, context: Context) -> None:
        """Resolve the name, and find what a source reads or check a destination's schema."""
        super().__init__(address, context)
        self.name = address.table or address.location
        with translated("Check the table's name."):
            catalog = self.engine.session.catalog
            current = [catalog.currentCatalog(), catalog.currentDatabase()]
        parts = name_parts(self.name.replace("`", ""))
        full = tuple(part.lower() for part in (*current[: max(3 - len(parts), 0)], *parts))
        self._full_name, self.footprint = ".".join(full), Footprint(tables=frozenset([full]))
        with translated(_ADVICE if address.is_source else "Check the table's name."):
            if address.is_source:
                read = footprint_of(self.engine.session.table(self.name))
                self.footprint = replace(read, tables=self.footprint.tables)
            elif len(parts) > 1 and not catalog.databaseExists(_quoted(_schema_of(self.name))):
                raise RepairError(
                    f"There is no schema for the table {self.name}. Create it, or use a plain name."
                )

    def read(self, request: ReadRequest) -> Table:
        with translated(_ADVICE):
            return _table_of(self.engine, self.engine.session.table(self.name), may_change=True)

    def overlaps(self, other: Footprint) -> bool:
        if not self.footprint.tables.isdisjoint(other.tables):
            return True
        # The other may name this table's files by their path.
        own = (
            footprint_of(self.engine.session.table(_quoted(self.name))).patterns
            if other.patterns and self.exists()
            else ()
        )
        return any(_may_match(folder, pattern) for folder in own for pattern in other.patterns)

    def feeds(self, other: Footprint) -> bool:
        return self._full_name in other.tables_read and self.footprint.tables != other.tables

    def _beside(self, tag: str) -> str:
        """The name of a temporary table in the destination's schema."""
        return ".".join(filter(None, [_schema_of(self.name), f"rsrepair_{tag}"]))

    def _exists(self, name: str) -> bool:
        return bool(self.engine.session.catalog.tableExists(_quoted(name)))

    def _write(self, frame: Any, name: str) -> Any:
        """Save the frame as a table, and return a frame that reads it back."""
        frame.write.saveAsTable(_quoted(name))
        return self.engine.session.table(_quoted(name))

    def _rename(self, old: str, new: str) -> None:
        # A table stays in its catalog, which the new name must not repeat.
        self.engine.session.sql(f"ALTER TABLE {_quoted(old)} RENAME TO {_quoted(new, parts=2)}")

    def _delete(self, name: str) -> None:
        self.engine.session.sql(f"DROP TABLE IF EXISTS {_quoted(name)}")


class SparkFolder(RenamedPlace):
    """Parquet at a local path, or with a classic session at any that Hadoop reaches."""

    @classmethod
    def accepts(cls, address: Address, context: Context) -> bool:
        return isinstance(address.location, str)

    def __init__(self, address: Address, context: Context) -> None:
        """Resolve the path, and refuse a destination that is not Parquet or cannot be renamed."""
        super().__init__(address, context)
        given: str = address.location
        self.name = self._qualified(given)
        self._local = not re.match(_SCHEME, self.name)
        paths = [Path(self.name)] if self._local else []
        self.footprint = Footprint(patterns=(self.name,), paths=paths)
        if address.is_source:
            return
        check_parquet(address)
        if not self._local and not reaches_jvm(self.engine.session):
            raise RepairError(
                f"Spark Connect cannot rename {given} into place. Use {Setting('--output-table')},"
                " or write result.kept yourself."
            )

    def _qualified(self, given: str) -> str:
        """A local path in full, or else a URL. A path with no scheme is on Spark's default file
        system, as a source and as a destination."""
        session = self.engine.session
        if not re.match(_SCHEME, given) and reaches_jvm(session):
            with translated():
                system = session._jvm.org.apache.hadoop.fs.FileSystem.get(
                    session._jsc.hadoopConfiguration()
                )
                if system.getUri().getScheme() != "file":
                    path = session._jvm.org.apache.hadoop.fs.Path(given)
                    return str(system.makeQualified(path).toString())
        local = without_file_scheme(given)
        return given if re.match(_SCHEME, local) else str(Path(local).resolve())

    def read(self, request: ReadRequest) -> Table:
        """Read Parquet files with their schemas merged. Refuse other formats, and logged tables."""
        given, path = self.address.location, Path(self.address.location)
        if is_named_data_file(path) and format_named_by(path) is not parquet.FORMAT:
            raise RepairError(
                f"Spark reads Parquet and catalog tables, not {given}. Use"
                f" {Setting('--engine', 'duckdb')}."
            )
        name = _escaped(self.name) if self._local and Path(self.name).exists() else self.name
        if self._local:
            refuse_table_formats([Path(self.name), *Path(self.name).parents])
        with translated(_ADVICE):
            reader = self.engine.session.read.option("mergeSchema", "true")
            frame = reader.parquet(f"file://{name}" if self._local else name)
        refuse_logged_tables(self.engine.session, footprint_of(frame).patterns)
        return _table_of(self.engine, frame, may_change=False)

    def overlaps(self, other: Footprint) -> bool:
        return any(_may_match(self.name, pattern) for pattern in other.patterns)

    def _beside(self, tag: str) -> str:
        """The name of a temporary folder next to the destination."""
        return f"{self.name.rstrip('/')}.{tag}"

    def _hadoop(self, act: Callable[..., Any], *names: str) -> bool:
        """Call `act` with Hadoop's file system and these names as paths."""
        paths = [self.engine.session._jvm.org.apache.hadoop.fs.Path(name) for name in names]
        return bool(
            act(paths[0].getFileSystem(self.engine.session._jsc.hadoopConfiguration()), *paths)
        )

    def _exists(self, name: str) -> bool:
        return (
            Path(name).exists() if self._local else self._hadoop(lambda fs, p: fs.exists(p), name)
        )

    def _write(self, frame: Any, name: str) -> Any:
        """Save the frame as Parquet, and return a frame that reads it back."""
        frame.write.parquet(f"file://{name}" if self._local else name)
        pattern = _escaped(name)
        return self.engine.session.read.schema(frame.schema).parquet(
            f"file://{pattern}" if self._local else pattern
        )

    def _rename(self, old: str, new: str) -> None:
        if self._local:
            Path(old).rename(new)
        elif not self._hadoop(lambda fs, one, other: fs.rename(one, other), old, new):
            raise RepairError(f"Could not rename {old} to {new}. Check the permissions.")

    def _delete(self, name: str) -> None:
        if not self._local:
            self._hadoop(lambda fs, path: fs.delete(path, True), name)
        elif Path(name).is_file():
            Path(name).unlink()
        else:
            shutil.rmtree(name, ignore_errors=True)


def check_parquet(destination: Address) -> None:
    if Path(destination.location).suffix.lower() not in parquet.FORMAT.suffixes:
        raise RepairError(
            f"Spark writes Parquet and catalog tables, not {destination}. End the name in .parquet."
        )


def _table_of(engine: SparkEngine, frame: Any, *, may_change: bool) -> Table:
    """A frame that `may_change` between two reads is evaluated once."""
    from pyspark.sql import functions

    with translated(_ADVICE):
        names, types = frame.columns, [kind for _, kind in frame.dtypes]
        frame = frame.toDF(*cell_names(len(names)))
        frame = engine.checkpoint(frame) if may_change else frame
        rows = engine.register("rows", frame.withColumn("row_id", functions.lit(None).cast("long")))
    return Table(
        rows,
        names=names,
        types=["VARCHAR" if re.match("string|(var)?char", kind) else kind for kind in types],
        warnings=engine.warnings(),
    )


def _may_match(path: str, pattern: str) -> bool:
    """Whether one is inside the other. Where it is unclear what a glob matches, it is taken to."""
    names = map(without_file_scheme, (path, pattern))
    ours, theirs = (
        Path(name) if re.match(_SCHEME, name) else Path(name).resolve() for name in names
    )
    levels = zip(ours.parts, theirs.parts, strict=False)
    return all(mine == its or "{" in its or fnmatchcase(mine, its) for mine, its in levels)


def _escaped(path: str) -> str:
    """A path that Spark takes as it is, and not as a pattern."""
    return re.sub(r"([\[\]{}*?\\])", r"\\\1", path)


def _quoted(name: str, parts: int = 0) -> str:
    """The name in SQL: its last so many parts, or all."""
    return ".".join("`" + part.replace("`", "``") + "`" for part in name_parts(name)[-parts:])


def _schema_of(name: str) -> str:
    return ".".join(map(quote_name, name_parts(name)[:-1]))
