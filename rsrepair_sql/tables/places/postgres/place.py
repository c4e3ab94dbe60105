"""A PostgreSQL table as a source, as a destination, and for changes in place."""

from contextlib import closing, nullcontext

from rsrepair_sql.engines.duck import DuckEngine, identifier
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.addresses import Address, names_postgres
from rsrepair_sql.tables.places.base import Context, Footprint, Place, backup_endings
from rsrepair_sql.tables.places.needs import SourceNeeds
from rsrepair_sql.tables.places.postgres import catalog, in_place, loading
from rsrepair_sql.tables.places.postgres.copying import RowCopier
from rsrepair_sql.tables.places.postgres.hazards import refuse_hazards
from rsrepair_sql.tables.places.postgres.reading import ServerOrigin, read_rows
from rsrepair_sql.tables.places.postgres.server import Server
from rsrepair_sql.tables.places.postgres.url import Url
from rsrepair_sql.tables.table import Rows, Table


class _OnServer(Place):
    engine_type = DuckEngine
    engine: DuckEngine
    keeps_order = False

    def __init__(self, address: Address, context: Context) -> None:
        super().__init__(address, context)
        url = Url.parse(address.location or context.source_location)
        self._server = context.shared(
            (Server, url), lambda: context.cleanup.enter_context(closing(Server(url, self.engine)))
        )
        self.database = self._server
        self._identity = catalog.identity(self._server)

    def _copier(self, origin: ServerOrigin) -> RowCopier:
        return self.context.shared(RowCopier, lambda: RowCopier(self.engine, origin))


class PostgresSource(_OnServer):
    runs_queries = True

    def __init__(self, address: Address, context: Context) -> None:
        super().__init__(address, context)
        context.has_database, self.reading_options = True, ("table",)
        self._given: catalog.ServerTable | str = context.options.query or catalog.find_source(
            self._server, address.table
        )
        if isinstance(self._given, catalog.ServerTable):
            own = (self._identity, self._given.schema, self._given.name)
            self.footprint = Footprint(tables=frozenset([own]))

    def __str__(self) -> str:
        return str(self._given) if isinstance(self._given, catalog.ServerTable) else "the query"

    @property
    def _stored(self) -> catalog.ServerTable:
        if not isinstance(self._given, catalog.ServerTable) or self._given.kind not in ("r", "p"):
            raise self.not_stored()
        return self._given

    def read(self, needs: SourceNeeds) -> Table:
        server, wanted = self._server, self.context.wanted
        is_written = wanted.write_source_database or any(
            names_postgres(one.location) and Url.parse(one.location) == server.url
            for one in wanted.addresses
        )
        if wanted.in_place:
            self._lock()
        with server.doing(f"read {self}"):
            server.begin(read_only=not is_written)
            table = read_rows(self.engine, server, self._given, needs, with_keys=is_written)
            read = {(self._identity, *parts) for parts in catalog.tables_read(server)}
            if not is_written:  # so that it holds back no VACUUM during the search
                server.commit()
        self.footprint = Footprint(tables=self.footprint.tables | read)
        assert isinstance(table.origin, ServerOrigin)
        self._table, self._origin = table, table.origin
        self._dependencies = needs.plain_dependencies(table.names)
        return table

    def _lock(self) -> None:
        server, table = self._server, self._stored
        with server.doing(f"change {table} in place"):
            server.begin(lock=table.sql)
            now = catalog.relation_at(server, table.schema, table.name)
            if now is None or now.oid != table.oid:
                raise RepairError(f"{table} was replaced just now. Run again.")
            is_repair = self.context.wanted.backup_role == "removed"
            refuse_hazards(server, table, "DELETE" if is_repair else "UPDATE")

    def as_stored(self, rows: Rows) -> Rows:
        return self._origin.spellings.restored(rows, self._table)

    def backup_address(self, role: str) -> Address:
        table = self._stored
        names = (
            table.name.encode()[: catalog.NAME_BYTES - len(ending)].decode(errors="ignore") + ending
            for ending in backup_endings(role)
        )
        free = next(
            one for one in names if not catalog.relation_at(self._server, table.schema, one)
        )
        return Address(None, identifier(table.schema, free), role)

    def delete(self, kept: Rows, removed: Rows) -> None:
        origin = self._origin
        with self._server.doing(f"delete from {self}"):
            in_place.delete_removed(
                self._stored, origin, self._copier(origin), kept, removed, self._dependencies
            )

    def computed_columns(self) -> set[int]:
        return set(self._origin.generated)

    def update(self, mended: Rows) -> None:
        with self._server.doing(f"update {self}"):
            in_place.update_edited(self._stored, self._origin, self._copier(self._origin), mended)

    def publish_change(self, table: Table) -> str:
        return f"table {self}"


class PostgresDestination(_OnServer):
    def __init__(self, address: Address, context: Context) -> None:
        super().__init__(address, context)
        # The schema and the name, once they are known.
        self._parts: tuple[str, ...] = ()
        if address.table:
            self._take_name(catalog.folded_parts(address.table))

    def _take_name(self, parts: list[str]) -> None:
        for part in parts:
            catalog.check_name(part, "Choose a shorter one.")
        schema = (
            parts[0]
            if len(parts) > 1
            else self._server.fetch("SELECT current_schema()::text")[0][0]
        )
        if schema is None:
            raise RepairError(f"No schema is on the search path. Write it as schema.{parts[0]}.")
        self._parts = (schema, parts[-1])
        self.footprint = Footprint(tables=frozenset([(self._identity, *self._parts)]))

    def __str__(self) -> str:
        location = self.address.location and str(self._server.url)
        return str(Address(location, ".".join(self._parts)))

    def copies_from(self, source: Place) -> bool:
        return source.database is self._server

    def overlaps(self, other: Footprint) -> bool:
        return not self.footprint.tables.isdisjoint(other.tables)

    def exists(self) -> bool:
        return bool(self._parts and catalog.relation_at(self._server, *self._parts))

    def prepare(self, table: Table) -> None:
        if not self._parts:
            role = self.address.role
            self._take_name([table.name if role == "kept" else f"{table.name}_{role}"])
        if self.address.has_source_rows:
            table.refuse_rounded(table.rounded)
            loading.check_column_names(table.names)

    def rehearse(self) -> None:
        with self._server.doing(f"write the {self}"):
            self._server.begin()
            with self._server.rolled_back():
                self._server.run(f"CREATE TEMP TABLE {self.engine.new_name('trial')} ()")
                self._create("SELECT")

    def _create(self, query: str) -> int:
        name = identifier(*self._parts)
        if self.context.wanted.overwrite and (
            old := catalog.relation_at(self._server, *self._parts)
        ):
            if old.kind != "r" or old.has_parent_or_child:
                raise RepairError(
                    f"{old} is a view, has partitions or is one, and so is never replaced. Choose"
                    " another name."
                )
            self._server.run(f"DROP TABLE {name}")
        return self._server.run(f"CREATE TABLE {name} AS {query}")

    def stage(self, rows: Rows) -> int:
        origin = rows.table.origin
        with self._server.doing(f"write the {self}"):
            if isinstance(origin, ServerOrigin) and origin.server is self._server:
                copier = self._copier(origin)
                query = copier.query(rows)
                with copier.looking_rows_up() if self.address.role == "removed" else nullcontext():
                    return self._create(query)
            return self._create(loading.upload_rows(self._server, self.exporter, rows))

    def commit(self) -> None:
        with self._server.doing(f"commit the {self}"):
            self._server.commit()
