"""Writing on DuckDB: stage every output, count it, and only then give each its name."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rsrepair_sql.engines.duck import DuckEngine, identifier
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import FINISHING, Progress
from rsrepair_sql.rules.syntax import name_parts
from rsrepair_sql.tables.base import Writer
from rsrepair_sql.tables.destinations import SAME_DESTINATION, STDOUT, Destination, Destinations
from rsrepair_sql.tables.duck.catalog import attach, catalog_origin, list_tables, short_name
from rsrepair_sql.tables.duck.in_place import backup_name, delete_removed, update_edited
from rsrepair_sql.tables.duck.rereading import check_copied
from rsrepair_sql.tables.files import plain_suffix
from rsrepair_sql.tables.formats.base import Writing
from rsrepair_sql.tables.formats.export import Exporter, cast_cells
from rsrepair_sql.tables.formats.registry import DATABASE
from rsrepair_sql.tables.staging import StagedFile, writing
from rsrepair_sql.tables.table import Rows, Table

Parts = tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Protected:
    """What the writer must know of the source, to keep clear of it."""

    paths: Sequence[Path]
    # Whether there is a database that output tables can go to.
    has_database: bool
    check_unchanged: Callable[[], None] = lambda: None


class DuckWriter(Writer):
    def __init__(self, engine: DuckEngine, wanted: Destinations, source: Protected) -> None:
        super().__init__()
        self._engine, self._wanted, self._source = engine, wanted, source
        self._cleanup = ExitStack()
        self._tables: dict[Destination, Parts] = {}
        self._new_database: StagedFile | None = None
        self._alias: str | None = None
        wanted.check_files(source.paths)
        if wanted.write_source_database and not source.has_database:
            raise RepairError(
                f"--in-place, --output-table and --{wanted.backup_role}-table need a DuckDB"
                " source. For a file, use -o FILE; for a table in a new database, -o FILE.duckdb."
            )

    def prepare(self, table: Table) -> None:
        self._table, self._origin, wanted = table, catalog_origin(table), self._wanted
        if not all(table.origin.copies_into(p.format.name) for p in wanted.kept + wanted.removed):
            table.refuse_rounded(table.rounded)
        if wanted.in_place:
            if self._origin.base_ids is None:
                raise RepairError(
                    "--in-place needs a stored table, not a view or a query. Use --output-table."
                )
            saved = getattr(wanted, role := wanted.backup_role)
            if all(place.path for place in saved):
                backup = Destination(table=backup_name(self._engine, self._origin.parts, role))
                places: dict[str, Any] = {role: (*saved, backup)}
                self._wanted = replace(wanted, **places)
        for role, place in self._wanted.with_roles():
            if place.format is DATABASE:
                default = table.name if role == "kept" else f"{table.name}_{role}"
                self._tables[place] = self._claim(place, place.table or identifier(default))
        if len(set(self._tables.values())) < len(self._tables):
            raise RepairError(SAME_DESTINATION)

    def _claim(self, place: Destination, name: str) -> Parts:
        """The table's full name, once it is known to be free and writable."""
        parts = self._full_name(place, name_parts(name))
        folded = tuple(part.lower() for part in parts)
        if self._origin.parts and folded == tuple(part.lower() for part in self._origin.parts):
            raise RepairError(
                f"The table {name} is the source. Choose another name, or use --in-place."
            )
        for entry in list_tables(self._engine):
            if tuple(part.lower() for part in entry.parts) == folded:
                if folded[-1] in self._origin.reads and not place.path:
                    raise RepairError(f"The source reads the table {name}. Choose another name.")
                if not entry.stored:
                    raise RepairError(f"{name} is a view. Choose another name.")
                if not self._wanted.overwrite:
                    raise RepairError(
                        f"The table {name} already exists. Pass --overwrite,"
                        " or choose another name."
                    )
        return parts

    def _full_name(self, place: Destination, parts: list[str]) -> Parts:
        ((catalog, schema),) = self._engine.run("SELECT current_database(), current_schema()")
        if place.path:
            catalog, schema = self._attach(Path(place.path)), "main"
        schemas = self._engine.run(
            "SELECT database_name, schema_name, readonly FROM duckdb_schemas()"
            " JOIN duckdb_databases() USING (database_name)"
        )
        known = {(db.lower(), name.lower()): readonly for db, name, readonly in schemas}
        guesses: dict[int, list[Parts]] = {
            1: [(catalog, schema)],
            2: [(catalog, parts[0]), (parts[0], "main")],
            3: [tuple(parts[:2])],
        }
        for guess in guesses.get(len(parts), []):
            readonly = known.get((guess[0].lower(), guess[1].lower()))
            if readonly:
                raise RepairError(
                    "The database is open read-only. Open it for writing, or write to a file."
                )
            if readonly is not None and parts[-1]:
                return (*guess, parts[-1])
        raise RepairError(
            f"There is no schema for the table {'.'.join(parts)}. Create it, or use a plain name."
        )

    def _attach(self, path: Path) -> str:
        if self._alias is None:
            if self._engine.in_callers_transaction:
                raise RepairError(
                    "Your open transaction cannot write another database. Use output_table=."
                )
            settings = "TYPE duckdb, READ_ONLY false"
            if not path.exists():
                if (log := path.with_name(f"{path.name}.wal")).exists():
                    raise RepairError(
                        f"{log} is left from an earlier database of that name, and would keep the"
                        " new one from opening. Delete or move it, or choose another name."
                    )
                self._new_database = self._stage(str(path), overwrite=False)
                path, settings = self._new_database.path, f"{settings}, STORAGE_VERSION 'v1.4.0'"
            self._alias = self._engine.new_name("output")
            attach(self._engine, path, self._alias, settings)
        return self._alias

    def _stage(self, name: str, overwrite: bool) -> StagedFile:
        return self._cleanup.enter_context(
            closing(StagedFile(name, overwrite, self._engine.scratch))
        )

    def write(self, outputs: Mapping[str, Rows], progress: Progress) -> None:
        places = [(role, place) for role, place in self._wanted.with_roles() if role in outputs]
        tables = {place: outputs[role] for role, place in places if place in self._tables}
        exporter = Exporter(self._engine)
        files = [
            self._write_file(exporter, outputs[role], place)
            for role, place in places
            if place not in tables
        ]
        self._source.check_unchanged()
        for staged in files:
            staged.seal()
        self._write_tables(exporter, tables)
        if in_place := self._wanted.in_place and "kept" in outputs:
            if "removed" in outputs:
                delete_removed(self._engine, self._table, outputs["kept"], outputs["removed"])
            else:
                update_edited(self._engine, self._table, outputs["kept"])
        if all(place.path != STDOUT for _, place in places):
            progress(FINISHING)
        if tables:
            files += self._commit()
        for staged in files:
            staged.publish()
        self.warnings = exporter.warnings
        if self._table.origin.left_out and places:
            self.warnings.append(self._table.origin.left_out)
        self.written = [(role, self._describe(place)) for role, place in places]
        if in_place:
            self.written.append(("kept", f"table {self._table.name}"))

    def _write_file(self, exporter: Exporter, rows: Rows, place: Destination) -> StagedFile:
        assert place.path and place.format.write
        staged = self._stage(place.path, self._wanted.overwrite)
        suffix = plain_suffix(Path(place.path))
        request = Writing(exporter=exporter, rows=rows, out=staged.path, suffix=suffix)
        with writing(place):
            rows.check_written(place, place.format.write(request))
        if rows.copies and rows.table.origin.copies_into(place.format.name):
            check_copied(self._engine, rows, place, staged.path)
        return staged

    def _describe(self, place: Destination) -> str:
        if parts := self._tables.get(place):
            return str(Destination(place.path, ".".join(short_name(parts))))
        return str(place)

    def _write_tables(self, exporter: Exporter, tables: Mapping[Destination, Rows]) -> None:
        create = "CREATE OR REPLACE TABLE" if self._wanted.overwrite else "CREATE TABLE"
        for place, rows in tables.items():
            self._engine.begin()
            name = identifier(*self._tables[place])
            query = exporter.named(rows, cast_cells(rows, exporter.text_types(rows.table)))
            rows.check_written(place, self._engine.run(f"{create} {name} AS {query}")[0][0])

    def _commit(self) -> list[StagedFile]:
        """Commit, and return a new database's file, which still needs its name."""
        engine = self._engine
        engine.commit()
        if self._new_database is None:
            return []
        engine.run(f"CHECKPOINT {self._alias}")
        engine.run(f"DETACH {self._alias}")
        self._new_database.seal()
        return [self._new_database]

    def close(self) -> None:
        if self._alias:
            self._engine.release(self._alias)
        self._cleanup.close()
