"""Local files as a source, and one local file as a destination."""

import os
import shutil
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.errors import RepairError, require
from rsrepair_sql.tables import files
from rsrepair_sql.tables.addresses import DELTA_SUFFIX, STDOUT, Address
from rsrepair_sql.tables.formats.base import Format, Reading, Writing
from rsrepair_sql.tables.formats.registry import FALLBACK, FORMATS, format_named_by
from rsrepair_sql.tables.places.base import Context, Footprint, Place, backup_endings
from rsrepair_sql.tables.places.local_files import finding
from rsrepair_sql.tables.places.local_files.rereading import check_copied
from rsrepair_sql.tables.places.local_files.staging import (
    StagedFile,
    check_writable,
    is_one_of,
    writing,
)
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.places.unsupported import refuse_unsupported
from rsrepair_sql.tables.table import Origin, Rows, Table


class LocalFiles(Place):
    engine_type = DuckEngine
    engine: DuckEngine

    @classmethod
    def accepts(cls, address: Address, context: Context) -> bool:
        return isinstance(address.location, str)

    def __init__(self, address: Address, context: Context) -> None:
        """Find a source's files and format, or check that a destination's format can be written."""
        super().__init__(address, context)
        self._name: str = address.location
        self._origin = Origin()
        self._older: StagedFile | None = None
        if address.is_source:
            self._found = finding.source_files(self._name, context)
            self._format = finding.common_format(self._name, self._found.files)
            self.footprint = self._found.footprint
            self.reading_options = self._format.options
            return
        self._path = Path(STDOUT) if self._name == STDOUT else check_writable(self._name)
        self._format = output_format(self._name)
        if self._format.writer_extra:
            require(*self._format.writer_extra, f"Writing {self._format.name.title()}")
        self.footprint = Footprint(paths=[self._path])

    def read(self, request: ReadRequest) -> Table:
        found = self._found
        reading = Reading(
            engine=self.engine,
            files=found.files,
            partitions=finding.partitions_of(found.paths, found.root),
            options=self.context.options,
            terms=request.terms,
        )
        with files.reading(self._name):
            table = self._format.read(reading)
        table.name = finding.table_name(found.root or found.paths[0]).replace("-", "_")
        table.warnings += found.warnings
        self._origin = table.origin
        return table

    def check_unchanged(self) -> None:
        self._origin.check_unchanged()

    def overlaps(self, other: Footprint) -> bool:
        return is_one_of(self._path, other.paths) or other.touches(self._path.as_posix())

    def exists(self) -> bool:
        return self._name != STDOUT and self._path.exists()

    def prepare(self, table: Table) -> None:
        """Refuse columns that the engine rounded, unless this format gets them by copying."""
        if self.address.has_source_rows and not table.origin.copies_into(self._format.name):
            table.refuse_rounded(table.rounded)

    def copy_older(self) -> str:
        name = next(one for one in older_names(self._name) if not os.path.lexists(one))
        self._older = self.context.cleanup.enter_context(closing(StagedFile(name, overwrite=False)))
        with writing(name):
            shutil.copy(self._path, self._older.path)
        self._older.sync()
        return name

    def stage(self, rows: Rows) -> int:
        """Write the rows to a hidden file, read back any copied edits, and return the row count."""
        context = self.context
        staged = StagedFile(self._name, context.wanted.overwrite, self.engine.scratch)
        self._staged = context.cleanup.enter_context(closing(staged))
        suffix = files.plain_suffix(Path(self._name))
        assert self._format.write
        with writing(self):
            request = Writing(exporter=self.exporter, rows=rows, out=staged.path, suffix=suffix)
            count = self._format.write(request)
        if count == rows.count and rows.copies and rows.table.origin.copies_into(self._format.name):
            check_copied(self.engine, rows, self._format, staged.path, name=str(self))
        staged.seal()
        return count

    def publish(self) -> None:
        if self._older:
            self._older.publish()
        self._staged.publish()


def older_names(name: str) -> Iterator[str]:
    """
    >>> next(older_names("out/gone.csv.gz"))
    'out/gone_older.csv.gz'
    """
    last = Path(name).name
    stem, dot, suffixes = last.partition(".")
    return (
        name.removesuffix(last) + stem + one + dot + suffixes for one in backup_endings("older")
    )


def output_format(name: str) -> Format:
    """The format that a destination's suffix asks for."""
    if name == STDOUT:
        return FALLBACK
    refuse_unsupported(name)
    path = Path(name)
    named, is_compressed = format_named_by(path), path.suffix.lower() in files.COMPRESSIONS
    if (
        named
        and files.plain_suffix(path) in named.suffixes
        and (named.compressible or not is_compressed)
    ):
        return named
    if named and not named.write:
        raise RepairError(
            f"Cannot write {name}: {named.name} files are only read. Write Parquet, with a name"
            f" that ends in .parquet. {named.loss}".rstrip()
        )
    endings = [one.suffixes[0] for one in FORMATS if one.write]
    endings += [files.DATABASE_SUFFIXES[0], DELTA_SUFFIX]
    raise RepairError(
        f"Cannot tell what format {name} should have. End its name in one of {', '.join(endings)}."
    )
