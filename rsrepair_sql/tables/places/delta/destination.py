"""A Delta table as a destination: a new one, or a new version of one that exists."""

from pathlib import Path
from typing import Any

from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.addresses import Address
from rsrepair_sql.tables.places.base import Context, Footprint, Place, is_within
from rsrepair_sql.tables.places.delta import backups
from rsrepair_sql.tables.places.delta.base import InFolder, is_append_only
from rsrepair_sql.tables.places.delta.converting import typed_for_delta
from rsrepair_sql.tables.places.delta.copying import CopiedRows
from rsrepair_sql.tables.places.delta.errors import translated
from rsrepair_sql.tables.places.delta.folder import Folder, check_name, folder_at, no_rows_of
from rsrepair_sql.tables.places.delta.loading import ExistingDeltaTable
from rsrepair_sql.tables.places.delta.new_table import plain_schema, write_new
from rsrepair_sql.tables.places.delta.reading import DeltaOrigin, rows_of, sample_of
from rsrepair_sql.tables.places.delta.source import DeltaSource
from rsrepair_sql.tables.places.delta.stand_in import (
    fields_of,
    refuse_changing_partitions,
    refuse_unwritable,
)
from rsrepair_sql.tables.places.loading import SAVED_ROWS_COMMENT, check_columns
from rsrepair_sql.tables.table import Rows, Table


class DeltaDestination(InFolder):
    can_append = True

    def __init__(self, address: Address, context: Context) -> None:
        """Check the folder's name, and open the Delta table that is there, if any."""
        super().__init__(address, context)
        check_name(self._folder.location)
        self._handle = self._folder.open() if self._folder.has_log() else None
        self._existing = (
            ExistingDeltaTable(self, self._folder, self._handle) if self._handle else None
        )
        # How the staged rows go into the table that exists.
        self._options = {"mode": "append" if context.wanted.append else "overwrite"}
        self._older: tuple[Folder, Path] | None = None
        # The version that `publish` gave a table that existed.
        self._published: int | None = None

    def copies_from(self, source: Place) -> bool:
        if not isinstance(source, DeltaSource) or self.context.options.query:
            return False
        return self._has_types_of(fields_of(source.handle))

    def _has_types_of(self, fields: list[dict[str, Any]]) -> bool:
        return not self._existing or self._existing.has_types_of(fields)

    def overlaps(self, other: Footprint) -> bool:
        own = self._folder.location
        return other.touches(own) or any(
            is_within(p.resolve().as_posix(), own) for p in other.paths
        )

    def exists(self) -> bool:
        return self._handle is not None

    def holds_saved_rows(self) -> bool:
        if self._handle is None:
            return False
        is_marked = self._handle.metadata().description == SAVED_ROWS_COMMENT
        return is_marked or backups.has_saved_rows(self._folder, self._handle)

    def prepare(self, table: Table) -> None:
        if self.address.has_source_rows:
            table.refuse_rounded(table.rounded)

    def rehearse(self, table: Table) -> None:
        """Refuse a folder that is unwritable or holds other files, or a table that does not fit."""
        if self._existing:
            if not self.context.wanted.append:
                self._check_replaceable(self._handle)
            if self.address.role == "kept":
                self._existing.check_partitions(table.names)
            check_columns(self, self._existing.definition, table)
            refuse_changing_partitions(self._folder, self._handle, rewrites_rows=False)
            refuse_unwritable(self._folder, self._handle)
        elif self._folder.has_files():
            raise RepairError(
                f"{self._folder} holds files but no Delta log, and is never overwritten. Choose"
                " another name, or move those files."
            )
        self._folder.check_writable()

    def copy_older(self) -> str | None:
        """Its earlier version alone would last only until the next VACUUM."""
        handle = self._handle
        assert handle
        if not len(sample_of(self._folder, handle)):
            return None
        older = folder_at(self._name_beside("older"), self.context)
        self._older = (older, path := older.staging_folder())
        rows = rows_of(self._folder, handle, plain_schema(no_rows_of(handle).schema))
        with translated(f"write {older}", path):
            write_new(
                older.deltalake, path, rows, fields_of(handle), description=SAVED_ROWS_COMMENT
            )
        backups.restrict(path, self._folder.location)
        return str(older)

    def stage(self, rows: Rows) -> int:
        """Write the rows as a Delta table in a staging folder, and count them there."""
        engine, existing, source = self.engine, self._existing, self._copied_source(rows)
        self._staged, self._count = self._folder.staging_folder(), rows.count
        targets = existing.plan(rows, has_own_types=bool(source)) if existing else None
        if source:
            copied = CopiedRows(engine, source, rows, plain_schema(source.schema))
            self._write(copied.reader(), targets, source)
        else:
            if existing and targets:
                query = existing.typed(rows, targets)
            else:
                query = typed_for_delta(self.exporter, rows, keeps_text=self.keeps_text)
            with engine.stream(query) as batches:
                self._write(batches, targets, None)
        with translated(f"write {self}"):
            self._count = int(self._folder.deltalake.DeltaTable(str(self._staged)).count())
        if isinstance(self.backs_up, DeltaSource) and not existing:
            backups.restrict(self._staged, *self.backs_up.footprint.locations)
        return self._count

    def _copied_source(self, rows: Rows) -> DeltaOrigin | None:
        """The Delta source, if its cells can come straight from its local copy."""
        origin = rows.table.origin
        is_open = self.context.source_location is not None  # not when a result is written later
        if isinstance(origin, DeltaOrigin) and origin.copy and is_open:
            return origin if self._has_types_of(origin.fields) else None
        return None

    def _write(self, batches: Any, targets: list[int] | None, source: DeltaOrigin | None) -> None:
        """Stage the batches in the old table's `targets` columns, or with a schema of theirs."""
        like = source.fields if source else []
        if self._existing and targets:
            self._existing.stage(batches, targets, self._staged)
        elif self._existing:
            self._options["schema_mode"] = "overwrite"
            self._existing.stage_replacement(batches, like, self._staged)
        else:
            with translated(f"write {self}", self._staged):
                write_new(
                    self._folder.deltalake,
                    self._staged,
                    batches,
                    like,
                    partitions=source.partitions if source and self.address.role == "kept" else (),
                    description=SAVED_ROWS_COMMENT if self.backs_up else None,
                    notes=self._notes(),
                )

    def _notes(self) -> dict[str, str]:
        """With no rows saved the source gets no version, which must not look like a kill."""
        if isinstance(self.backs_up, DeltaSource) and self._count:
            return backups.note_of(self.backs_up.handle)
        return {}

    def publish(self) -> None:
        """Move a new table into place, or commit the staged rows to the old one."""
        folder, handle = self._folder, self._handle
        notes = backups.SAVED_ANEW if self.backs_up else {}
        if handle is None:
            folder.take(self._staged)
            return
        if self._older:
            self._older[0].take(self._older[1])
        if self.context.wanted.append:
            handle, notes = self._without_unused_save(folder.open()), self._notes()
            if not self._count:
                return
        with translated(f"write {self}"):
            staged = folder.deltalake.DeltaTable(str(self._staged))
        rows = rows_of(folder, staged, no_rows_of(staged).schema)
        self._published = folder.commit(handle, rows, notes, **self._options)

    def _without_unused_save(self, handle: Any) -> Any:
        """Take back the rows that an interrupted run saved here but never removed."""
        source = self.backs_up
        if not isinstance(source, DeltaSource) or is_append_only(handle):
            return handle
        if (version := backups.unused_save(self._folder, handle, source.handle)) is None:
            return handle
        if version == source.handle.version():  # that run may still be going
            source.stop_rivals()
        self.context.warnings.append(
            f"An earlier run saved rows to {self} but stopped before it changed its table, so they"
            " were taken back."
        )
        return self._folder.open(self._folder.take_back(handle))

    def withdraw(self) -> bool:
        """Remove the table that this run made, or take back its commit. Tell if that worked."""
        folder, is_new = self._folder, self._handle is None
        try:
            if is_new and not self.context.wanted.append:  # else another run may be adding to it
                folder.remove()
            elif is_new or self._published is not None:  # else we added no rows
                folder.take_back(folder.open(self._published or 0))
        except RepairError:
            return False
        return True
