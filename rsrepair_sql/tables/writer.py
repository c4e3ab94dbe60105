"""Writing a command's outputs: stage each, count it, and only then give each its name."""

from collections.abc import Mapping
from pathlib import Path

from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import FINISHING, Progress
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.addresses import STDOUT
from rsrepair_sql.tables.guards import check_destinations, check_text_file
from rsrepair_sql.tables.places.base import Place
from rsrepair_sql.tables.places.local_files.staging import is_one_of
from rsrepair_sql.tables.places.registry import place_at
from rsrepair_sql.tables.table import Rows, Table


class Writer:
    """Checks the destinations when it is made and again in `prepare`, both before any work."""

    def __init__(self, source: Place) -> None:
        self._source, self._context, self._wanted = source, source.context, source.context.wanted
        self._places = [place_at(address, self._context) for address in self._wanted.addresses]
        # What went where, as a role and a description of the place.
        self.written: list[tuple[str, str]] = []
        if self._wanted.write_source_database and not self._context.has_database:
            raise RepairError(
                f"{Setting('--in-place')}, {Setting('--output-table')} and"
                f" {Setting.of(f'{self._wanted.backup_role}_table')} need a DuckDB source. For a"
                f" file, use {Setting('-o', 'FILE')}; for a table in a new database,"
                f" {Setting('-o', 'FILE.duckdb')}."
            )
        self._check()
        self._check_page()

    @property
    def warnings(self) -> list[str]:
        return self._context.warnings

    def _check(self) -> None:
        check_destinations(self._places, self._source.footprint, overwrite=self._wanted.overwrite)
        changed = [*self._places, self._source] if self._wanted.in_place else self._places
        if len({place.database for place in changed} - {None}) > 1:
            raise RepairError(
                "One transaction writes one database. Send both tables to the same one."
            )

    def _check_page(self) -> None:
        if (page := self._wanted.page) is None:
            return
        check_text_file(page, self._source.footprint, overwrite=self._wanted.overwrite)
        others = [Path(one.location) for one in self._wanted.addresses if one.location]
        if page == STDOUT or is_one_of(Path(page), others):
            raise RepairError(
                f"{Setting('--html')} needs a file of its own. Give a name such as report.html."
            )

    def prepare(self, table: Table) -> None:
        """Refuse the destinations that cannot take rows of this table."""
        self._table = table
        if self._wanted.in_place:
            backup = self._source.backup_address(self._wanted.backup_role)
            if not any(p.address.role == backup.role and p.database for p in self._places):
                self._places.append(place_at(backup, self._context))
        for place in self._places:
            place.prepare(table)
        self._check()

    def write(self, outputs: Mapping[str, Rows], progress: Progress) -> None:
        """`outputs` go by role, such as "kept". The destinations of other roles stay untouched."""
        places = [place for place in self._places if place.address.role in outputs]
        in_place = self._wanted.in_place and "kept" in outputs
        # Files come first, so that a transaction is open for as short a time as can be.
        for place in sorted(places, key=lambda place: place.database is not None):
            rows = outputs[place.address.role]
            rows.check_written(place, place.stage(rows))
        self._source.check_unchanged()
        if in_place and "removed" in outputs:
            self._source.delete(outputs["kept"], outputs["removed"])
        elif in_place:
            self._source.update(outputs["kept"])
        if all(place.address.location != STDOUT for place in places):
            progress(FINISHING)
        for place in places:
            place.commit()
        for place in places:
            place.publish()
            self.written.append((place.address.role, str(place)))
        if in_place:
            self.written.append(("kept", f"table {self._table.name}"))
        if places and self._table.origin.left_out:
            self.warnings.append(self._table.origin.left_out)
