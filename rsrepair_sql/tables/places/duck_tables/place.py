"""A DuckDB table as a source, as a destination, and for changes in place."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from sqlglot import exp

from rsrepair_sql.engines.duck import DuckEngine, identifier, literal
from rsrepair_sql.errors import RepairError
from rsrepair_sql.rules.syntax import name_parts
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.addresses import Address, names_database
from rsrepair_sql.tables.formats.export import cast_cells
from rsrepair_sql.tables.places.base import Context, Footprint, Place
from rsrepair_sql.tables.places.duck_tables import catalog, in_place, reading
from rsrepair_sql.tables.places.duck_tables.attaching import OutputDatabase, attach_source, using
from rsrepair_sql.tables.places.duck_tables.loading import ExistingDuckTable
from rsrepair_sql.tables.places.loading import SAVED_ROWS_COMMENT, check_columns
from rsrepair_sql.tables.places.local_files.finding import is_database, is_path, source_files
from rsrepair_sql.tables.places.local_files.staging import check_writable, is_one_of
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.table import Rows, Table

# What `database` is for the one that the source is in.
_OWN_DATABASE = "source"


class DuckTable(Place):
    engine_type = DuckEngine
    engine: DuckEngine
    runs_queries = can_append = True

    @classmethod
    def accepts(cls, address: Address, context: Context) -> bool:
        """Whether it names a DuckDB file or a table on the connection. A source's file is read."""
        location = address.location
        if not address.is_source:
            return location is None or names_database(location)
        if _is_on_connection(location, context):
            return True
        if not isinstance(location, str):
            return False
        found = source_files(location, context)
        return found.root is None and is_database(found.files[0])

    def __init__(self, address: Address, context: Context) -> None:
        """Open a source's database, or check that a destination's file can be written."""
        super().__init__(address, context)
        self.database, self.reading_options = _OWN_DATABASE, ("table",)
        # For a destination: its file, if not the source's, and after `prepare` its full name.
        self._path: Path | None = None
        self._output: OutputDatabase | None = None
        self._parts: tuple[str, ...] = ()
        self._existing: ExistingDuckTable | None = None
        # For a source in a database file: the name under which that is attached.
        self._alias: str | None = None
        if address.is_source:
            self._open_source()
        elif address.location:
            self.database = self._path = check_writable(address.location)

    def __str__(self) -> str:
        return self._in_words(self._parts) if self._parts else str(self.address)

    def _in_words(self, parts: Sequence[str]) -> str:
        """What messages call the table with this full name."""
        return str(replace(self.address, table=".".join(catalog.short_name(parts))))

    def _open_source(self) -> None:
        """Attach the source's database file, unless the table is on the caller's connection."""
        context, location = self.context, self.address.location
        context.has_database, self._name = True, self.address.table
        if _is_on_connection(location, context):
            self._name = self._name or location
            return
        found, writable = source_files(location, context), context.wanted.write_source_database
        if self.engine.borrowed:
            raise RepairError("With connection=, name a table as the source, not a database file.")
        if writable and found.files[0].content != found.files[0].path:
            raise RepairError(
                f"A piped or compressed database cannot be written to. Use {Setting('-o', 'FILE')}."
            )
        path = found.files[0].content
        self._alias = context.shared(
            (attach_source, path.resolve()),
            lambda: attach_source(self.engine, path, writable=writable),
        )
        if context.is_first_source:
            self.engine.run(f"USE {identifier(self._alias)}")
            self.engine.on_close("USE memory")
        self.footprint = found.footprint

    def read(self, request: ReadRequest) -> Table:
        """Read the table or run --query, and add the tables that this reads to the footprint."""
        is_in_use = self._alias is None or self.context.is_first_source
        with nullcontext() if is_in_use else using(self.engine, str(self._alias)):
            if query := self.context.options.query:
                self._table = reading.read_query(self.engine, query)
            else:
                self._table = reading.read_table(self.engine, self._name, within=self._alias)
        self.footprint = with_tables_of(self._table, self.footprint)
        return self._table

    def overlaps(self, other: Footprint) -> bool:
        if (path := self._path) and (
            is_one_of(path, other.paths) or other.touches(path.as_posix())
        ):
            return True
        return not self.footprint.tables.isdisjoint(other.tables)

    def feeds(self, other: Footprint) -> bool:
        names = {".".join(_lower(self._parts[start:])) for start in range(len(self._parts))}
        is_read = not names.isdisjoint(other.tables_read)
        return is_read and self._path is None and self.exists()

    def exists(self) -> bool:
        if not self._parts:  # a file that is named with no table must be new
            return self._path is not None and self.address.table is None and self._path.exists()
        return self._entry() is not None

    def _entry(self) -> catalog.CatalogEntry | None:
        entries = catalog.list_tables(self.engine)
        return next((one for one in entries if _lower(one.parts) == _lower(self._parts)), None)

    def prepare(self, table: Table) -> None:
        """Attach any output file, settle the table's full name, and inspect a table that has it."""
        if self.address.has_source_rows:
            table.refuse_rounded(table.rounded)
        if path := self._path:
            self._output = self.context.shared(
                (OutputDatabase, path), lambda: OutputDatabase(self.engine, path, self.context)
            )
        role = self.address.role
        default = identifier(table.name if role == "kept" else f"{table.name}_{role}")
        database = self._output.alias if self._output else None
        name = name_parts(self.address.table or default)
        self._parts = catalog.writable_name(
            self.engine, name, database, or_new_schema=self.address.makes_schema
        )
        self._check_lasting(table, ".".join(name), database)
        self.footprint = Footprint(tables=frozenset([_lower(self._parts)]))
        if entry := self._entry():
            if not entry.stored:
                raise RepairError(f"{'.'.join(name)} is a view. Choose another name.")
            self._parts, self._existing = entry.parts, ExistingDuckTable(self, entry.parts)

    def _check_lasting(self, table: Table, name: str, database: str | None) -> None:
        """A name such as memory.q or temp.q leads out of the file, to where rows do not stay."""
        own = self._parts[0].lower()
        if database or not self.engine.borrowed:
            meant = database or self.engine.run("SELECT current_database()")[0][0]
            is_lost = own != meant.lower()
        else:  # the caller's connection outlasts the run, but a stored table outlasts that
            is_temporary = catalog.catalog_origin(table).parts[:1] == ("temp",)
            is_lost = own == "temp" and self.backs_up is not None and not is_temporary
        if is_lost:
            raise RepairError(
                f"{name} would not be in the database's file, so its rows would be lost. Use a"
                " plain name, or schema.table."
            )

    def rehearse(self, table: Table) -> None:
        """Check that the columns suit the table that is there, if any."""
        if self._existing:
            check_columns(self, self._existing.definition, table)

    def holds_saved_rows(self) -> bool:
        return bool(self._existing and self._existing.holds_saved_rows)

    def copy_older(self) -> str | None:
        engine, name = self.engine, identifier(*self._parts)
        engine.begin()
        if not engine.run(f"SELECT 1 FROM {name} LIMIT 1"):
            return None
        older = catalog.free_name(engine, self._parts, "older")
        engine.run(f"CREATE {_new_table(older)} AS FROM {name}")
        self._mark_as_saved(older)
        return self._in_words(older)

    def _mark_as_saved(self, parts: Sequence[str]) -> None:
        """Give the table the comment by which later runs know that it holds saved rows."""
        self.engine.run(f"COMMENT ON TABLE {identifier(*parts)} IS {literal(SAVED_ROWS_COMMENT)}")

    def stage(self, rows: Rows) -> int:
        """In the transaction, load the old table or make a new one, and count the rows."""
        engine, exporter = self.engine, self.exporter
        engine.begin()
        if self._existing and (loaded := self._existing.load(rows)) is not None:
            if loaded and self.backs_up and not self._existing.has_comment:
                self._mark_as_saved(self._parts)
            return loaded
        if self.address.makes_schema:
            engine.run(f"CREATE SCHEMA IF NOT EXISTS {identifier(*self._parts[:2])}")
        create = "CREATE OR REPLACE" if self._existing else "CREATE"
        casts = {} if self.keeps_text else exporter.text_types(rows.table)
        query = exporter.named(rows, cast_cells(rows, casts))
        ((count,),) = engine.run(f"{create} {_new_table(self._parts)} AS {query}")
        if self.backs_up:
            self._mark_as_saved(self._parts)
        return int(count)

    def commit(self) -> None:
        self.engine.commit()
        if self._output:
            self._output.seal()

    def publish(self) -> None:
        if self._output:
            self._output.publish()

    def close_file(self) -> None:
        """After the commit, leave the whole database in its one file, for a copy to be made."""
        assert self._output
        self._output.publish()
        self._output.detach()

    def backup_address(self, role: str) -> Address:
        origin = catalog.catalog_origin(self._table)
        if origin.base_ids is None:
            raise self.not_stored()
        *schema, name = origin.parts
        if self.context.wanted.append:
            return Address(None, identifier(*schema, f"{name}_{role}"), role)
        return Address(None, identifier(*catalog.free_name(self.engine, origin.parts, role)), role)

    def delete(self, kept: Rows, removed: Rows) -> None:
        self.engine.begin()
        in_place.delete_removed(self.engine, self._table, kept, removed)

    def check_others(self, sources: Sequence[Place]) -> None:
        """Refuse unless all are tables of one DuckDB database, with no foreign key among them."""
        tables = [one._table for one in sources if isinstance(one, DuckTable)]
        if len(tables) < len(sources):
            super().check_others(sources)
        if self is sources[0]:
            in_place.refuse_declared_keys(self.engine, tables)

    def computed_columns(self) -> set[int]:
        computed = in_place.computed_columns(self.engine, catalog.catalog_origin(self._table).parts)
        return {index for index, name in enumerate(self._table.names) if name in computed}

    def update(self, mended: Rows) -> exp.Table | None:
        self.engine.begin()
        return in_place.update_edited(self.engine, self._table, mended)


def with_tables_of(table: Table, footprint: Footprint) -> Footprint:
    """The footprint with the catalog's tables that these rows are, or are read from."""
    origin = catalog.catalog_origin(table)
    tables = frozenset([_lower(origin.parts)] if origin.parts else [])
    # Beside a table, a file is only looked up, as last week's output may be, and can be replaced.
    paths = [*footprint.paths, *(() if origin.reads else origin.files)]
    return Footprint(paths=paths, tables=tables, tables_read=origin.reads)


def _is_on_connection(location: object, context: Context) -> bool:
    """Whether a source means a table or a query on the caller's connection, and not a file."""
    assert isinstance(context.engine, DuckEngine)
    if not (context.engine.borrowed and isinstance(location, str | None)):
        return False
    return (
        location is None
        or not is_path(location)
        or bool(catalog.find_table(context.engine, location))
    )


def _new_table(parts: Sequence[str]) -> str:
    """The words after CREATE for this name: `TABLE ...`, or `TEMP TABLE ...` in `temp`."""
    return f"{'TEMP ' * (parts[0].lower() == 'temp')}TABLE {identifier(*parts)}"


def _lower(parts: Sequence[str]) -> tuple[str, ...]:
    return tuple(part.lower() for part in parts)
