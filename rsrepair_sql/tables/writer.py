"""The one writer: stage every output, count it, and only then give each its name."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from rsrepair_sql.engines.base import Engine
from rsrepair_sql.engines.duck import DuckEngine, cause_of, identifier, literal
from rsrepair_sql.engines.spark import SparkEngine
from rsrepair_sql.engines.templates import columns, select
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import FINISHING
from rsrepair_sql.tables.database import attach, list_tables, name_parts
from rsrepair_sql.tables.destinations import STDOUT, Destination, Destinations
from rsrepair_sql.tables.export import Exporter, Rows
from rsrepair_sql.tables.spark_tables import SparkPlace
from rsrepair_sql.tables.staging import StagedFile, writing
from rsrepair_sql.tables.table import Table, check_unchanged

Parts = tuple[str, ...]


def _check_count(place: object, written: int, rows: Rows) -> None:
    if written != rows.count:
        raise RepairError(
            f"{place} got {written:,} rows instead of {rows.count:,}, so nothing was written."
            " If the source was changing, run again."
        )


class DuckWriter:
    """Checks the destinations when made and in `prepare`, before any work."""

    def __init__(
        self, engine: DuckEngine, wanted: Destinations, sources: Sequence[Path], has_database: bool
    ) -> None:
        self._engine, self._wanted = engine, wanted
        self._cleanup = ExitStack()
        self._tables: dict[Destination, Parts] = {}
        self._new_database: StagedFile | None = None
        self._alias: str | None = None
        self.written: list[tuple[str, str]] = []
        self.warnings: list[str] = []
        wanted.check_files(sources)
        if wanted.write_source_database and not has_database:
            raise RepairError(
                "--in-place, --output-table and --removed-table need a DuckDB source. For a file,"
                " use -o FILE; for a table in a new database, -o FILE.duckdb."
            )

    def prepare(self, table: Table) -> None:
        self._table, wanted = table, self._wanted
        if any(place.format not in table.copiers for place in wanted.all):
            table.refuse_rounded(table.rounded)
        self._removed = wanted.removed
        if wanted.in_place:
            if table.base_ids is None:
                raise RepairError(
                    "--in-place needs a stored table, not a view or a query. Use --output-table."
                )
            if all(place.path for place in wanted.removed):
                self._removed += (Destination(table=self._backup_name(table.origin)),)
        for place in wanted.kept + self._removed:
            if place.format == "duckdb":
                default = table.name + ("" if place in wanted.kept else "_removed")
                self._tables[place] = self._claim(place, place.table or identifier(default))
        if len(set(self._tables.values())) < len(self._tables):
            raise RepairError("Kept and removed rows have the same destination. Give each its own.")

    def _backup_name(self, base: Parts) -> str:
        taken = {
            entry.name.lower() for entry in list_tables(self._engine) if entry.parts[:2] == base[:2]
        }
        names = (
            f"{base[2]}_removed" + (f"_{n}" if n > 1 else "") for n in range(1, len(taken) + 2)
        )
        return identifier(*base[:2], next(name for name in names if name.lower() not in taken))

    def _claim(self, place: Destination, name: str) -> Parts:
        """The table's full name, once it is known to be free and writable."""
        parts = self._full_name(place, name_parts(name))
        folded = tuple(part.lower() for part in parts)
        if self._table.origin and folded == tuple(part.lower() for part in self._table.origin):
            raise RepairError(
                f"The table {name} is the source. Choose another name, or use --in-place."
            )
        for entry in list_tables(self._engine):
            if tuple(part.lower() for part in entry.parts) == folded:
                if folded[-1] in self._table.reads and not place.path:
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
                self._new_database = self._stage(str(path), overwrite=False)
                path, settings = self._new_database.path, f"{settings}, STORAGE_VERSION 'v1.4.0'"
            self._alias = self._engine.new_name("output")
            attach(self._engine, path, self._alias, settings)
        return self._alias

    def _stage(self, name: str, overwrite: bool) -> StagedFile:
        return self._cleanup.enter_context(
            closing(StagedFile(name, overwrite, self._engine.scratch))
        )

    def _outputs(self, kept: Rows, removed: Rows) -> Iterator[tuple[str, Destination, Rows]]:
        # Removed rows first: if a rename fails, no kept rows stand without their counterpart.
        yield from (("removed", place, removed) for place in self._removed)
        yield from (("kept", place, kept) for place in self._wanted.kept)

    def write(self, kept: Rows, removed: Rows, progress: Callable[[str], None]) -> None:
        exporter, files = Exporter(self._engine, self._table), []
        for _, place, rows in self._outputs(kept, removed):
            if place.format != "duckdb":
                files.append(staged := self._stage(place.path or STDOUT, self._wanted.overwrite))
                with writing(place):
                    _check_count(place, exporter.write(rows, place, staged.path), rows)
        check_unchanged(self._table.stamps)
        for staged in files:
            staged.seal()
        if self._tables:
            self._write_tables(exporter, kept, removed)
        if all(place.path != STDOUT for place in self._wanted.all):
            progress(FINISHING)
        if self._tables:
            files += self._commit()
        for staged in files:
            staged.publish()
        self.warnings = exporter.warnings
        self.written = [
            (role, self._describe(place)) for role, place, _ in self._outputs(kept, removed)
        ]
        if self._wanted.in_place:
            self.written.append(("kept", f"table {self._table.name}"))

    def _describe(self, place: Destination) -> str:
        if parts := self._tables.get(place):
            return str(
                Destination(place.path, ".".join(parts[2:] if parts[1] == "main" else parts[1:]))
            )
        return str(place)

    def _write_tables(self, exporter: Exporter, kept: Rows, removed: Rows) -> None:
        engine = self._engine
        engine.begin()
        for _, place, rows in self._outputs(kept, removed):
            if place in self._tables:
                create = "CREATE OR REPLACE TABLE" if self._wanted.overwrite else "CREATE TABLE"
                name = identifier(*self._tables[place])
                _check_count(
                    place,
                    engine.run(f"{create} {name} AS {exporter.table_query(rows)}")[0][0],
                    rows,
                )
        if self._wanted.in_place:
            self._delete(kept, removed)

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

    def _delete(self, kept: Rows, removed: Rows) -> None:
        engine, table = self._engine, self._table
        name, gone = identifier(*table.origin), engine.render(removed.relation)
        try:
            if "rowid" in map(str.lower, table.names):
                self._delete_by_value(name, kept, removed)
            else:
                engine.run(
                    f"DELETE FROM {name} WHERE rowid IN (SELECT base_id FROM {table.base_ids} SEMI"
                    f" JOIN ({gone}) USING (row_id))"
                )
        except RepairError as error:
            raise RepairError(
                f"Cannot delete from {self._table.name}: {cause_of(error)}. Nothing was changed."
                " Deal with the rows that refer to these first, or use --output-table."
            ) from None
        _check_count(self._table.name, engine.run(f"SELECT count(*) FROM {name}")[0][0], kept)

    def _delete_by_value(self, name: str, kept: Rows, removed: Rows) -> None:
        """A column hides the row ids, so delete by value and put back the kept duplicates."""
        engine, cells = self._engine, kept.cells(self._table)
        gone = engine.store("gone", select(removed.relation, *columns(cells)))
        alike = " AND ".join(f"r.{cell} IS NOT DISTINCT FROM g.{cell}" for cell in cells)
        query = (
            f"SELECT {', '.join(cells)} FROM ({engine.render(kept.relation)}) AS r SEMI JOIN"
            f" {gone} AS g ON {alike}"
        )
        twins = engine.define("TABLE", "twins", query)
        pairs = zip(self._table.names, cells, strict=True)
        alike = " AND ".join(
            f"r.{identifier(column)} IS NOT DISTINCT FROM g.{cell}" for column, cell in pairs
        )
        engine.run(f"DELETE FROM {name} AS r USING {gone} AS g WHERE {alike}")
        if engine.count(twins):
            catalog, schema, table = map(literal, self._table.origin)
            computed = engine.run(
                "SELECT column_name FROM information_schema.columns WHERE is_generated = 'ALWAYS'"
                " AND"
                f" (table_catalog, table_schema, table_name) = ({catalog}, {schema}, {table})"
            )
            stored = [
                cell
                for cell, column in zip(cells, self._table.names, strict=True)
                if (column,) not in computed
            ]
            engine.run(f"INSERT INTO {name} SELECT {', '.join(stored)} FROM {twins}")

    def close(self) -> None:
        if self._alias:
            self._engine.release(self._alias)
        self._cleanup.close()


class SparkWriter:
    def __init__(self, engine: SparkEngine, wanted: Destinations, source: Any) -> None:
        self._engine = engine
        self._places: list[tuple[str, Destination, SparkPlace]] = []
        self.written: list[tuple[str, str]] = []
        self.warnings: list[str] = []
        for role, places in (("removed", wanted.removed), ("kept", wanted.kept)):
            for place in places:
                target = SparkPlace(engine.session, place.path or place.table or "", not place.path)
                if target.overlaps(source):
                    raise RepairError(f"{place} is the source, or holds it. Choose another name.")
                if any(target.overlaps(other.path or other.table) for _, other, _ in self._places):
                    raise RepairError(
                        "Kept and removed rows have the same destination. Give each its own."
                    )
                if target.exists() and not wanted.overwrite:
                    raise RepairError(
                        f"{place} already exists. Pass --overwrite, or choose another name."
                    )
                self._places.append((role, place, target))

    def prepare(self, table: Table) -> None:
        self._table = table

    def write(self, kept: Rows, removed: Rows, progress: Callable[[str], None]) -> None:
        for role, place, target in self._places:
            rows = kept if role == "kept" else removed
            _check_count(place, target.stage(spark_frame(self._engine, self._table, rows)), rows)
        progress(FINISHING)
        for role, place, target in self._places:
            target.publish()
            self.written.append((role, str(place)))

    def close(self) -> None:
        for _, _, target in self._places:
            target.discard()


Writer = DuckWriter | SparkWriter


def spark_frame(engine: SparkEngine, table: Table, rows: Rows) -> Any:
    return engine.frame(select(rows.relation, *columns(rows.cells(table)))).toDF(*rows.names(table))


def check_spark_can_write(wanted: Destinations) -> None:
    if wanted.in_place:
        raise RepairError("Spark cannot honour --in-place. Use -o or --output-table.")
    for place in wanted.all:
        if place.path and place.format != "parquet":
            raise RepairError(
                f"Spark writes Parquet and catalog tables, not {place}. End the name in .parquet."
            )


def open_writer(
    engine: Engine, wanted: Destinations, source: Any, paths: Sequence[Path], has_database: bool
) -> Writer:
    if isinstance(engine, SparkEngine):
        check_spark_can_write(wanted)
        return SparkWriter(engine, wanted, source)
    assert isinstance(engine, DuckEngine)
    return DuckWriter(engine, wanted, paths, has_database)
