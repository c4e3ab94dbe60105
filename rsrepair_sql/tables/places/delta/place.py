"""A Delta table as a source, as a destination, and for changes in place."""

from pathlib import PurePosixPath
from typing import Any

import pyarrow as pa

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.errors import RepairError
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.addresses import DELTA_SUFFIX, STDOUT, Address
from rsrepair_sql.tables.places.base import Context, Footprint, Place, backup_endings, is_within
from rsrepair_sql.tables.places.delta.converting import typed_for_delta
from rsrepair_sql.tables.places.delta.copying import CopiedRows
from rsrepair_sql.tables.places.delta.finding import is_delta
from rsrepair_sql.tables.places.delta.folder import Folder, check_name, folder_at, translated
from rsrepair_sql.tables.places.delta.reading import DeltaOrigin, read_version
from rsrepair_sql.tables.places.local_files.finding import table_name
from rsrepair_sql.tables.places.needs import SourceNeeds
from rsrepair_sql.tables.table import Rows, Table


class _InFolder(Place):
    engine_type = DuckEngine
    engine: DuckEngine
    keeps_order = False

    def __init__(self, address: Address, context: Context) -> None:
        super().__init__(address, context)
        self._folder = folder_at(address.location, context)
        self.footprint = Footprint(locations=(self._folder.location,))


def _check_replaceable(folder: Folder, handle: Any) -> None:
    if handle.metadata().configuration.get("delta.appendOnly", "").lower() == "true":
        raise RepairError(
            f"{folder} is append-only, so none of its rows may change. Write a new table with"
            f" {Setting('-o', 'NAME.delta')}."
        )


class DeltaSource(_InFolder):
    has_versions = True

    def __init__(self, address: Address, context: Context) -> None:
        super().__init__(address, context)
        if not self._folder.has_log():
            if not self._folder.has_files():
                raise RepairError(f"There is no table at {self._folder}. Check the name.")
            raise RepairError(
                f"{self._folder} has no Delta log, so nothing tells which of its files are live."
                " Check the name. For plain Parquet files, give a glob."
            )
        self._handle = self._folder.open()
        self._change: CopiedRows | None = None

    def read(self, needs: SourceNeeds) -> Table:
        context, wanted = self.context, self.context.wanted
        if wanted.in_place:
            if context.options.query:
                raise self.not_stored()
            _check_replaceable(self._folder, self._handle)
            self._folder.check_writable()
        with_copy = wanted.in_place or any(
            one.has_source_rows and is_delta(one, context) for one in wanted.addresses
        )
        table = read_version(self.engine, self._folder, self._handle, needs, with_copy=with_copy)
        table.name = table_name(PurePosixPath(self._folder.location)).replace("-", "_")
        assert isinstance(table.origin, DeltaOrigin)
        self._origin = table.origin
        return table

    def check_unchanged(self) -> None:
        if self.context.wanted.in_place:
            self._folder.check_newest(self._handle)

    def is_safe_backup(self, place: Place) -> bool:
        return bool(place.address.location != STDOUT)

    def backup_address(self, role: str) -> Address:
        name = self._folder.name
        stem = self._folder.location if PurePosixPath(name).name in ("", "..", "~") else name
        stem = stem.removesuffix(DELTA_SUFFIX)
        names = (stem + ending + DELTA_SUFFIX for ending in backup_endings(role))
        return Address(
            next(n for n in names if not folder_at(n, self.context).has_files()), None, role
        )

    def delete(self, kept: Rows, removed: Rows) -> None:
        if removed.count:
            self._change = CopiedRows(self.engine, self._origin, kept, self._origin.schema)

    def computed_columns(self) -> set[int]:
        return set(self._origin.generated)

    def update(self, mended: Rows) -> None:
        if mended.copies:
            self._change = CopiedRows(self.engine, self._origin, mended, self._origin.schema)

    def publish_change(self, table: Table) -> str:
        if self._change is None:
            return f"{self._folder}, unchanged at version {self._handle.version()}"
        return f"{self._folder}, version {self._folder.commit(self._handle, self._change.reader())}"


class DeltaDestination(_InFolder):
    def __init__(self, address: Address, context: Context) -> None:
        super().__init__(address, context)
        check_name(self._folder.location)
        # The table that --overwrite gives a new version.
        self._handle = self._folder.open() if self._folder.has_log() else None

    def copies_from(self, source: Place) -> bool:
        return isinstance(source, DeltaSource) and not self.context.options.query

    def overlaps(self, other: Footprint) -> bool:
        own = self._folder.location
        return other.touches(own) or any(
            is_within(p.resolve().as_posix(), own) for p in other.paths
        )

    def exists(self) -> bool:
        return self._handle is not None

    def prepare(self, table: Table) -> None:
        if self.address.has_source_rows:
            table.refuse_rounded(table.rounded)
            self._check_partitions(table.names)

    def _check_partitions(self, names: list[str]) -> None:
        """A new version of a table keeps its partitions."""
        partitions = self._handle.metadata().partition_columns if self._handle else ()
        if lacking := [name for name in partitions if name not in names]:
            raise RepairError(
                f"{self._folder} is partitioned by {lacking[0]}, which these rows lack. Choose"
                " another name."
            )

    def _check_mapping(self, names: list[str]) -> None:
        """deltalake cannot change the columns of a table with column mapping."""
        if self._handle is None:
            return
        mode = self._handle.metadata().configuration.get("delta.columnMapping.mode", "none")
        if mode != "none" and names != [field.name for field in self._handle.schema().fields]:
            raise RepairError(
                f"{self._folder} has column mapping, so a new version must have the same columns."
                " Choose another name."
            )

    def rehearse(self) -> None:
        if self._handle:
            _check_replaceable(self._folder, self._handle)
        elif self._folder.has_files():
            raise RepairError(
                f"{self._folder} holds files but no Delta log, and is never overwritten. Delete it,"
                " or choose another name."
            )
        self._folder.check_writable()

    def stage(self, rows: Rows) -> int:
        engine, context, origin = self.engine, self.context, rows.table.origin
        self._check_partitions(rows.names)
        self._check_mapping(rows.names)
        self._staged = self._folder.staging_folder()
        has_source = context.source_location is not None  # not when a result is written later
        if isinstance(origin, DeltaOrigin) and origin.copy and has_source:
            schema = pa.schema([_without_metadata(field) for field in origin.schema])
            partitions = origin.partitions if self.address.role == "kept" else []
            return self._write(CopiedRows(engine, origin, rows, schema).reader(), partitions)
        with engine.stream(typed_for_delta(self.exporter, rows)) as batches:
            return self._write(batches, [])

    def _write(self, batches: Any, partitions: list[str]) -> int:
        library = self._folder.deltalake
        with translated(f"write {self}"):
            by = partitions if partitions and not self._handle else None
            library.write_deltalake(str(self._staged), batches, partition_by=by)
            return int(library.DeltaTable(str(self._staged)).count())

    def publish(self) -> None:
        if self._handle is None:
            self._folder.take(self._staged)
            return
        with translated(f"write {self}"):
            staged = self._folder.deltalake.DeltaTable(str(self._staged))
            schema = pa.schema(staged.schema().to_arrow())
            rows = pa.RecordBatchReader.from_stream(staged.scan()).cast(schema)
        self._folder.commit(self._handle, rows, schema_mode="overwrite")

    def withdraw(self) -> None:
        self._folder.remove()


def _without_metadata(field: Any) -> Any:
    """A new table has no column mapping and computes nothing. Comments stay."""
    comment = {key: value for key, value in (field.metadata or {}).items() if key == b"comment"}
    return pa.field(field.name, _plain_type(field.type), field.nullable, comment or None)


def _plain_type(kind: Any) -> Any:
    if pa.types.is_struct(kind):
        return pa.struct([_without_metadata(field) for field in kind])
    if pa.types.is_map(kind):
        return pa.map_(_without_metadata(kind.key_field), _without_metadata(kind.item_field))
    return pa.list_(_without_metadata(kind.value_field)) if pa.types.is_list(kind) else kind
