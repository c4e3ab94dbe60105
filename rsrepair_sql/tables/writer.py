"""Writing a command's outputs: stage each, count it, and only then give each its name."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from rsrepair_sql.errors import RepairError, UnknownOutcomeError
from rsrepair_sql.options import FINISHING, Progress, as_list
from rsrepair_sql.redacting import redact
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.addresses import STDOUT
from rsrepair_sql.tables.guards import check_destinations, check_text_file
from rsrepair_sql.tables.places.base import Deletion, Footprint, Place
from rsrepair_sql.tables.places.local_files.staging import is_one_of
from rsrepair_sql.tables.places.registry import place_at
from rsrepair_sql.tables.places.snapshot import Snapshot
from rsrepair_sql.tables.table import Rows, Table


class Writer:
    """Checks the destinations when it is made and again in `prepare`, both before any work."""

    def __init__(self, source: Place) -> None:
        """Open every destination, and refuse any that clashes with an input or an output."""
        self._source, self._context, self._wanted = source, source.context, source.context.wanted
        self._places = [place_at(address, self._context) for address in self._wanted.addresses]
        # The sources that are only read, beside the first.
        self._other_sources: list[Place] = []
        # What went where, as a role and a description of the place.
        self.written: list[tuple[str, str]] = []
        # The backup of a change in place, if the user named none.
        self._own_backup: Place | None = None
        for place in self._places if self._wanted.in_place else ():
            if place.address.role == self._wanted.backup_role and source.is_safe_backup(place):
                place.backs_up = source
        self._check_source_takes_writes()
        self._check_append()
        self._check()
        self._check_reports()
        self._check_rule_files()

    @property
    def warnings(self) -> list[str]:
        return self._context.warnings

    @property
    def takes_whole_rows(self) -> bool:
        """Whether any destination gets the source's cells through the engine."""
        return any(
            place.address.has_source_rows and not place.copies_from(self._source)
            for place in self._places
        )

    @property
    def keeps_order(self) -> bool:
        """Whether a position names the same row in the source and in every output, also later."""
        kept = [place for place in self._places if place.address.role == "kept"]
        return self._table.origin.keeps_order and all(place.keeps_order for place in kept)

    @property
    def sources(self) -> list[Place]:
        return [self._source, *self._other_sources]

    @property
    def destinations(self) -> list[Place]:
        return list(self._places)

    def protect(self, *sources: Place) -> None:
        """Refuse the destinations that would replace further sources, once those have been read."""
        self._other_sources += sources
        self._check()
        self._check_reports()

    @property
    def _footprints(self) -> list[Footprint]:
        return [source.footprint for source in self.sources]

    def _check_source_takes_writes(self) -> None:
        """Refuse --in-place, or a table named alone, if the source has nowhere to put the rows."""
        wanted = self._wanted
        names_table = any(address.location is None for address in wanted.addresses)
        if self._context.has_database or not wanted.write_source_database:
            return
        if self._source.has_versions and not names_table:
            return
        if isinstance(self._source.address.location, Snapshot):
            raise RepairError(
                "An earlier result is in memory, and holds no database open. For a table, name its"
                ' file or URL too, as in output="clean.duckdb", output_table="clean".'
            )
        raise RepairError(
            f"{Setting('--output-table')} and {Setting.of(f'{wanted.backup_role}_table')} need a"
            f" DuckDB or PostgreSQL source, and {Setting('--in-place')} one of those or a Delta"
            f" table. For a file, use {Setting('-o', 'FILE')}; for a table in a new database,"
            f" {Setting('-o', 'FILE.duckdb')}."
        )

    def _check_append(self) -> None:
        """Refuse --append if no destination is a table that rows can be added to."""
        wanted = self._wanted
        has_own_backup = wanted.in_place and not any(place.backs_up for place in self._places)
        if wanted.append and not (has_own_backup or any(one.can_append for one in self._places)):
            raise RepairError(
                f"{Setting('--append')} adds rows to tables in DuckDB, PostgreSQL and Delta, and no"
                f" destination is one. Name one, as with {Setting('--output-table')}, or drop it."
            )

    def _check(self) -> None:
        """Refuse destinations that clash with a source or each other, or span two databases."""
        for footprint in self._footprints:
            check_destinations(self._places, footprint)
        changed = [*self._places, self._source] if self._wanted.in_place else self._places
        if len({place.database for place in changed} - {None}) > 1:
            raise RepairError(
                "One transaction writes one database. Send both tables to the same one."
            )

    def _check_reports(self) -> None:
        """Refuse an HTML or JUnit report that has no file of its own."""
        earlier: list[Path] = []
        for keyword, name in self._wanted.reports.items():
            for footprint in self._footprints:
                check_text_file(name, footprint, overwrite=self._wanted.overwrite)
            own = Footprint(paths=[path := Path(name).expanduser()], patterns=(os.fspath(name),))
            is_taken = is_one_of(path, earlier) or any(one.overlaps(own) for one in self._places)
            if name == STDOUT or is_taken:
                raise RepairError(
                    f"{Setting.of(keyword)} needs a file of its own. Give a name such as"
                    f" report.{'xml' if keyword == 'junit' else keyword}."
                )
            earlier.append(path)

    def _check_rule_files(self) -> None:
        """Refuse an output that would replace a file of rules."""
        options = self._context.options
        for name in (
            *as_list(options.rules),
            *as_list(options.fd_file),
            *as_list(options.share_file),
        ):
            if not isinstance(name, str | os.PathLike):
                continue
            own = Footprint(paths=[Path(name).expanduser()])
            reports = (Path(one).expanduser() for one in self._wanted.reports.values())
            is_report = any(is_one_of(path, own.paths) for path in reports)
            if is_report or any(place.overlaps(own) for place in self._places):
                raise RepairError(f"{name} holds the rules. Give the output another name.")

    def prepare(self, table: Table) -> None:
        """Refuse the destinations that cannot take rows of this table."""
        self._table = table
        if self._wanted.in_place and not any(place.backs_up for place in self._places):
            backup = self._source.backup_address(self._wanted.backup_role)
            self._own_backup = place_at(backup, self._context)
            self._own_backup.backs_up = self._source
            self._places.append(self._own_backup)
        for place in self._places:
            place.prepare(table)
        self._check()
        for place in self._places:
            place.rehearse(table)

    def write(self, outputs: Mapping[str, Rows], progress: Progress) -> None:
        """`outputs` go by role, such as "kept". The destinations of other roles stay untouched."""
        write_together([(self, outputs)], progress)

    def _stage(self, outputs: Mapping[str, Rows]) -> "_Staged":
        """Write the rows where no reader sees them yet. Edits in place are made here too."""
        places = [place for place in self._places if place.address.role in outputs]
        if self._own_backup in places and not outputs[self._wanted.backup_role].count:
            places.remove(self._own_backup)
        in_place = self._wanted.in_place and "kept" in outputs
        deletes = self._wanted.backup_role == "removed"
        if in_place and not deletes:
            outputs = self._update_source(outputs)
        older = []
        # Files come first, so that a transaction is open for as short a time as can be.
        for place in sorted(places, key=lambda place: place.database is not None):
            if self._wanted.overwrite and place.keeps_older and (name := place.copy_older()):
                older.append((f"older {place.address.role}", redact(name)))
            rows = self._source.as_stored(outputs[place.address.role])
            rows.check_written(place, place.stage(rows))
        deletion = None
        if in_place and deletes:
            deletion = Deletion(self._source, kept=outputs["kept"], removed=outputs["removed"])
        return _Staged(self, places, older, in_place, deletion)

    def _finish(self, staged: "_Staged") -> None:
        """Give the outputs their names, once all are committed."""
        self.written += staged.older
        self._publish(staged.places)
        if staged.in_place:
            self._publish_change()
        if staged.places and self._table.origin.left_out:
            self.warnings.append(self._table.origin.left_out)

    def _update_source(self, outputs: Mapping[str, Rows]) -> Mapping[str, Rows]:
        """Make the edits in place, and return the outputs with the positions that rows have now."""
        if (moved := self._source.update(outputs["kept"])) is None:
            return outputs
        self.warnings.append(
            f"The database moved the edited rows of {self._table.name} to its end. `row` in the"
            " changes and the proposals that were written is the position after that."
        )
        return {role: rows.renumbered(moved) for role, rows in outputs.items()}

    def _publish(self, places: list[Place]) -> None:
        """Publish each place and add it to `written`. A failure says what was already written."""
        for place in places:
            try:
                place.publish()
            except RepairError as error:
                done = [str(one) for one in places[: places.index(place)]]
                done += [str(one) for one in places[places.index(place) + 1 :] if one.database]
                if self._wanted.in_place and self._source.database:
                    done.append(f"the change to table {self._table.name}")
                if not done:
                    raise
                raise RepairError(
                    f"{error} These were written before that: {', '.join(done)}."
                ) from None
            self.written.append((place.address.role, redact(str(place))))

    def _publish_change(self) -> None:
        """Publish the change in place. If it surely failed, take back its backup."""
        try:
            self.written.append(("kept", self._source.publish_change(self._table)))
        except RepairError as error:
            stale = [name for _, name in self.written]
            for place in () if isinstance(error, UnknownOutcomeError) else self._places:
                is_ours = place is self._own_backup or (place.backs_up and self._wanted.append)
                if is_ours and (name := redact(str(place))) in stale and place.withdraw():
                    stale.remove(name)
            if not stale:
                raise
            raise RepairError(
                f"{error} These were written before that: {', '.join(stale)}."
            ) from None


class _Staged(NamedTuple):
    writer: Writer
    places: list[Place]
    # Where older saved rows went, as in `Writer.written`.
    older: list[tuple[str, str]]
    in_place: bool
    deletion: Deletion | None


def write_together(work: Sequence[tuple[Writer, Mapping[str, Rows]]], progress: Progress) -> None:
    """Write the outputs of one table or several. Nothing is committed until all is staged."""
    staged = [writer._stage(outputs) for writer, outputs in work]
    for writer, _ in work:
        for source in writer.sources:
            source.check_unchanged()
    if deletions := [one.deletion for one in staged if one.deletion]:
        deletions[0].source.delete_together(deletions)
    if all(place.address.location != STDOUT for one in staged for place in one.places):
        progress(FINISHING)
    for one in staged:
        for place in [*one.places, one.writer._source] if one.in_place else one.places:
            place.commit()
    for one in staged:
        one.writer._finish(one)
