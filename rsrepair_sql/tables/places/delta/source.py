"""A Delta table as a source, and for changes in place."""

from dataclasses import replace
from pathlib import PurePosixPath

from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.addresses import STDOUT, Address
from rsrepair_sql.tables.places.base import Context, Place
from rsrepair_sql.tables.places.delta.base import InFolder
from rsrepair_sql.tables.places.delta.copying import CopiedRows
from rsrepair_sql.tables.places.delta.finding import is_delta
from rsrepair_sql.tables.places.delta.folder import folder_at, no_rows_of
from rsrepair_sql.tables.places.delta.loading import ExistingDeltaTable
from rsrepair_sql.tables.places.delta.reading import DeltaOrigin, read_version, sample_of
from rsrepair_sql.tables.places.delta.stand_in import (
    fields_of,
    refuse_changing_partitions,
    refuse_unwritable,
)
from rsrepair_sql.tables.places.local_files.finding import table_name
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.table import Rows, Table


class DeltaSource(InFolder):
    has_versions = True

    def __init__(self, address: Address, context: Context) -> None:
        """Open the table's newest version, and refuse a folder without a Delta log."""
        super().__init__(address, context)
        if not self._folder.has_log():
            if not self._folder.has_files():
                raise RepairError(f"There is no table at {self._folder}. Check the name.")
            raise RepairError(
                f"{self._folder} has no Delta log, so nothing tells which of its files are live."
                " Check the name. For plain Parquet files, give a glob."
            )
        # It stays at the version that is read.
        self.handle = self._folder.open()
        self._change: CopiedRows | None = None

    def read(self, request: ReadRequest) -> Table:
        """Load the rows. For --in-place, first refuse a table that cannot safely be rewritten."""
        context, wanted = self.context, self.context.wanted
        if wanted.in_place:
            if context.options.query:
                raise self.not_stored()
            self._check_replaceable(self.handle)
            self._folder.check_writable()
            refuse_changing_partitions(self._folder, self.handle, rewrites_rows=True)
            refuse_unwritable(self._folder, self.handle, sample_of(self._folder, self.handle))
        if wanted.in_place and wanted.append:  # the backup may exist, and have other types
            request = replace(
                request, whole_rows=request.whole_rows or not self._backup_has_own_types()
            )
        with_copy = wanted.in_place or any(
            one.has_source_rows and is_delta(one, context) for one in wanted.addresses
        )
        table = read_version(self.engine, self._folder, self.handle, request, with_copy=with_copy)
        table.name = table_name(PurePosixPath(self._folder.location)).replace("-", "_")
        assert isinstance(table.origin, DeltaOrigin)
        self._origin = table.origin
        return table

    def _backup_has_own_types(self) -> bool:
        """Whether the table for removed rows has this source's types, or is yet to be made."""
        folder = folder_at(self.backup_address("removed").location, self.context)
        if not folder.has_log():
            return True
        return ExistingDeltaTable(self, folder, folder.open()).has_types_of(fields_of(self.handle))

    def check_unchanged(self) -> None:
        if self.context.wanted.in_place:
            self._folder.check_newest(self.handle)

    def is_safe_backup(self, place: Place) -> bool:
        return bool(place.address.location != STDOUT)

    def backup_address(self, role: str) -> Address:
        return Address(self._name_beside(role, or_taken=self.context.wanted.append), None, role)

    def stop_rivals(self) -> None:
        """Commit a version with the same rows, so that no run that read this one can change it."""
        version = self._folder.commit(self.handle, no_rows_of(self.handle), mode="append")
        self.handle = self._folder.open(version)

    def delete(self, kept: Rows, removed: Rows) -> None:
        """Get the kept rows ready. Nothing changes until `publish_change` commits them."""
        if removed.count:
            self._change = CopiedRows(self.engine, self._origin, kept, self._origin.schema)

    def computed_columns(self) -> set[int]:
        return set(self._origin.generated)

    def update(self, mended: Rows) -> None:
        """Get the mended rows ready. Nothing changes until `publish_change` commits them."""
        if mended.copies:
            self._change = CopiedRows(self.engine, self._origin, mended, self._origin.schema)

    def publish_change(self, table: Table) -> str:
        """Commit the rows from `delete` or `update` as a new version, and say which."""
        if self._change is None:
            return f"{self._folder}, unchanged at version {self.handle.version()}"
        version = self._folder.commit(self.handle, self._change.reader(), mode="overwrite")
        return f"{self._folder}, version {version}"
