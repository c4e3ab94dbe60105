"""A PostgreSQL table as a destination: a new one, or one that exists."""

from collections.abc import Sequence
from contextlib import nullcontext

from rsrepair_sql.engines.duck import identifier
from rsrepair_sql.errors import RepairError, listed
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.addresses import Address
from rsrepair_sql.tables.places.base import Context, Footprint, Place
from rsrepair_sql.tables.places.loading import SAVED_ROWS_COMMENT, check_columns
from rsrepair_sql.tables.places.postgres import catalog, new_tables, uploading
from rsrepair_sql.tables.places.postgres.base import OnServer
from rsrepair_sql.tables.places.postgres.loading import ExistingServerTable
from rsrepair_sql.tables.places.postgres.reading import ServerOrigin
from rsrepair_sql.tables.places.postgres.server import KEEP_UNCHANGED, literal
from rsrepair_sql.tables.table import Rows, Table


class PostgresDestination(OnServer):
    can_append = True

    def __init__(self, address: Address, context: Context) -> None:
        super().__init__(address, context)
        # The schema and the name, once they are known.
        self._parts: tuple[str, ...] = ()
        # For rows about a source in this database: the tables whose rights say who may see them.
        self._guarded_by: Sequence[catalog.ServerTable] = ()
        if address.table:
            self._take_name(catalog.folded_parts(address.table))

    def _take_name(self, parts: list[str]) -> None:
        """Settle the table's schema and name, and note what stands under that name now."""
        server, wanted = self._server, self.context.wanted
        for part in parts:
            catalog.check_name(part, "Choose a shorter one.")
        schema = parts[0] if len(parts) > 1 else server.fetch("SELECT current_schema()::text")[0][0]
        if schema is None:
            raise RepairError(f"No schema is on the search path. Write it as schema.{parts[0]}.")
        if schema.startswith("pg_temp"):
            raise RepairError(
                f"A table in {schema} would be gone when the run ends. Name another schema."
            )
        self._parts = (schema, parts[-1])
        old = self._old()
        partitions = catalog.members(server, old) if old else []
        self.footprint = self._footprint_of([(schema, parts[-1]), *(p.parts for p in partitions)])
        is_replaced = old and old.kind == "r" and wanted.overwrite and not wanted.append
        needs_copy = is_replaced and (wanted.in_place or self.holds_saved_rows())
        # Without the lock, rows that come during the run would be missing from the copy.
        if needs_copy and not server.lock_at_start(identifier(*self._parts), KEEP_UNCHANGED):
            raise RepairError(
                f"The {self} holds saved rows. Choose another name. To move them to another table"
                f" and start anew, name it outright, as with {Setting('--removed-table')}."
            )

    def _old(self) -> catalog.ServerTable | None:
        """Ask the server for the table or view that now has the destination's name, if any."""
        return catalog.relation_at(self._server, *self._parts) if self._parts else None

    def __str__(self) -> str:
        return self._in_words(self._parts)

    def _in_words(self, parts: Sequence[str]) -> str:
        """What messages call the table with this schema and name."""
        return str(Address(self.address.location and str(self._server.url), ".".join(parts)))

    def copies_from(self, source: Place) -> bool:
        return source.database is self._server

    def overlaps(self, other: Footprint) -> bool:
        return not self.footprint.tables.isdisjoint(other.tables)

    def exists(self) -> bool:
        return self._old() is not None

    def holds_saved_rows(self) -> bool:
        old = self._old()
        return bool(old and catalog.comment_on(self._server, old) == SAVED_ROWS_COMMENT)

    def prepare(self, table: Table) -> None:
        """Settle the table's name, check the columns, and note whose grants must guard the rows."""
        role, origin = self.address.role, table.origin
        if not self._parts:
            self._take_name([table.name if role == "kept" else f"{table.name}_{role}"])
        if self.address.has_source_rows:
            table.refuse_rounded(table.rounded)
            uploading.check_column_names(table.names)
        if role != "kept" and isinstance(origin, ServerOrigin) and origin.identity:
            self._guarded_by = origin.guarded_by if origin.identity.shows(self._identity) else ()

    def rehearse(self, table: Table) -> None:
        """Try to create or load the table, with no rows, and roll that back."""
        server = self._server
        with server.doing(f"write the {self}"):
            server.begin()
            with server.rolled_back():
                server.run(f"CREATE TEMP TABLE {self.engine.new_name('trial')} ()")
                if old := self._old():
                    self._rehearse_loading(old, table)
                else:
                    self._create(self._parts, "SELECT")

    def _rehearse_loading(self, old: catalog.ServerTable, table: Table) -> None:
        """Try what loading `old` takes, even emptying it. The caller must roll this back."""
        server, is_appended = self._server, self.context.wanted.append
        if old.kind not in ("r", "p"):
            raise RepairError(f"{old} is a view or no table at all. Choose another name.")
        if not is_appended and (old.kind == "p" or old.has_parent_or_child):
            raise RepairError(
                f"{old} has partitions or is one, and so is never replaced. Use"
                f" {Setting('--append')}, or choose another name."
            )
        existing = ExistingServerTable(self, server, old)
        existing.refuse_detours()
        check_columns(self, existing.definition, table)
        server.run(f"INSERT INTO {old.sql} SELECT WHERE false")
        if self.keeps_older:
            self._create((old.schema, catalog.free_name(server, old, "older")), "SELECT")
        if not is_appended:
            existing.empty()

    def _create(self, parts: Sequence[str], query: str) -> tuple[catalog.ServerTable, int]:
        """Create a table from the query, and its schema if asked. Return it with its row count."""
        is_there = f"SELECT 1 FROM pg_namespace WHERE nspname = {literal(parts[0])}"
        if self.address.makes_schema and not self._server.fetch(is_there):
            self._server.run(f"CREATE SCHEMA {identifier(parts[0])}")
        count = self._server.run(f"CREATE TABLE {identifier(*parts)} AS {query}")
        made = catalog.relation_at(self._server, *parts)
        assert made
        new_tables.refuse_if_published(self._server, made)
        return made, count

    def _mark_as_saved(self, table: catalog.ServerTable) -> None:
        """Give the table the comment by which later runs know that it holds saved rows."""
        self._server.run(f"COMMENT ON TABLE {table.sql} IS {literal(SAVED_ROWS_COMMENT)}")

    def copy_older(self) -> str | None:
        server, old = self._server, self._old()
        assert old
        with server.doing(f"keep the rows of the {self}"):
            if not server.fetch(f"SELECT 1 FROM {old.sql} LIMIT 1"):
                return None
            parts = (old.schema, catalog.free_name(server, old, "older"))
            older, _ = self._create(parts, f"TABLE {old.sql}")
            new_tables.restrict(server, older, [old])
            self._mark_as_saved(older)
        return self._in_words(parts)

    def stage(self, rows: Rows) -> int:
        """Write the rows in the transaction, by a copy on the server or else by upload."""
        server, wanted, origin = self._server, self.context.wanted, rows.table.origin
        with server.doing(f"write the {self}"):
            old = self._old() if wanted.overwrite or wanted.append else None
            if not (isinstance(origin, ServerOrigin) and origin.server is server):
                if old:
                    query = uploading.upload_rows(server, self.exporter, rows, as_they_are=True)
                    if (count := self._load(old, query, rows)) is not None:
                        return count
                query = uploading.upload_rows(
                    server, self.exporter, rows, as_they_are=self.keeps_text
                )
                return self._make(old, query)
            copier = self._copier(origin)
            query = copier.query(rows)
            with copier.looking_rows_up() if self.address.role == "removed" else nullcontext():
                count = self._load(old, query, rows) if old else None
                return self._make(old, query) if count is None else count

    def _load(self, old: catalog.ServerTable, query: str, rows: Rows) -> int | None:
        """Load the rows into `old`, and warn of wider grants. None if it must be replaced."""
        names = uploading.column_names(rows.names)
        count = ExistingServerTable(self, self._server, old).load(query, names)
        if count and self.backs_up and catalog.may_get_comment(self._server, old):
            self._mark_as_saved(old)
        roles = new_tables.further_readers(self._server, old, self._guarded_by)
        if count and roles:
            self.context.warnings.append(
                f"{listed(roles, 5)} can read the {self}, but not all of its source. Check its"
                " grants."
            )
        return count

    def _make(self, old: catalog.ServerTable | None, query: str) -> int:
        """Make a new table, in place of any old one."""
        server, aside = self._server, self.engine.new_name("replaced")
        if old:  # it stays until the new one is no more readable than it
            server.run(f"ALTER TABLE {old.sql} RENAME TO {aside}")
        made, count = self._create(self._parts, query)
        guards = [*self._guarded_by, *filter(None, [old])]
        if guards and (roles := new_tables.restrict(server, made, guards)):
            self.context.warnings.append(
                f"The {self} lacks the default privileges of {listed(roles, 5)}, who cannot read"
                f" all of {'the table that it replaces, or of ' * bool(old)}its source."
            )
        if old:
            server.run(f"DROP TABLE {identifier(old.schema, aside)}")
        if self.backs_up:
            self._mark_as_saved(made)
        return count
