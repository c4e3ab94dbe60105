"""A PostgreSQL table, view or query as a source, and a table for changes in place."""

from collections.abc import Sequence

from rsrepair_sql.engines.duck import identifier
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.addresses import Address, names_postgres
from rsrepair_sql.tables.places.base import Context, Deletion, Place
from rsrepair_sql.tables.places.postgres import catalog, in_place
from rsrepair_sql.tables.places.postgres.base import OnServer
from rsrepair_sql.tables.places.postgres.hazards import refuse_hazards
from rsrepair_sql.tables.places.postgres.reading import ServerOrigin, read_rows
from rsrepair_sql.tables.places.postgres.server import KEEP_UNCHANGED, KEEP_WHOLE
from rsrepair_sql.tables.places.postgres.url import Url
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.table import Rows, Table

# How often a source is read that another session reloads meanwhile.
_READINGS = 3


class PostgresSource(OnServer):
    runs_queries = True

    def __init__(self, address: Address, context: Context) -> None:
        """Connect, and look up the table unless --query is the source."""
        super().__init__(address, context)
        context.has_database, self.reading_options = True, ("table",)
        self._given: catalog.ServerTable | str = context.options.query or catalog.find_source(
            self._server, address.table
        )
        if isinstance(self._given, catalog.ServerTable):
            self.footprint = self._footprint_of([self._given.parts])
        # The tables that are read with it in one state, and perhaps changed with it.
        self._others: list[catalog.ServerTable] = []

    def __str__(self) -> str:
        return str(self._given) if isinstance(self._given, catalog.ServerTable) else "the query"

    @property
    def _stored(self) -> catalog.ServerTable:
        """The source's table. Raise if it is a view or a query, which cannot change in place."""
        if not isinstance(self._given, catalog.ServerTable) or self._given.kind not in ("r", "p"):
            raise self.not_stored()
        return self._given

    def read(self, request: ReadRequest) -> Table:
        """Pull the rows from one snapshot, which stays open if this run still needs the server."""
        server, wanted = self._server, self.context.wanted
        is_written = wanted.write_source_database or any(
            names_postgres(one.location) and Url.parse(one.location) == server.url
            for one in wanted.addresses
        )
        # An earlier source's transaction holds its locks and its rows' addresses, and must go on.
        is_joined = server.in_transaction
        with server.doing(f"read {self}"):
            for _ in range(1 if is_joined else _READINGS):
                self._begin(read_only=not is_written)
                table = read_rows(self.engine, server, self._given, request, with_keys=is_written)
                if catalog.was_read_whole(server):
                    break
                server.rollback()
            else:
                raise RepairError(
                    f"A table of {self} was reloaded each time it was read. Run again."
                )
            read = catalog.tables_read(server)
            # To end it holds back no VACUUM during the search.
            if not (is_written or is_joined or self._others):
                server.commit()
        own = [self._given] if isinstance(self._given, catalog.ServerTable) else []
        self.footprint = self._footprint_of([one.parts for one in (*own, *read)])
        assert isinstance(table.origin, ServerOrigin)
        self._table, self._origin = table, table.origin
        self._origin.identity = self._identity
        self._origin.guarded_by = own if own and own[0].kind != "v" else read
        self._dependencies = request.plain_dependencies(table.names)
        return table

    def join_others(self, sources: Sequence[Place]) -> None:
        """The first to be read starts the transaction, and so takes the locks of all."""
        given = (
            one._given for one in sources if isinstance(one, PostgresSource) and one is not self
        )
        self._others = [one for one in given if isinstance(one, catalog.ServerTable)]
        if self.context.wanted.in_place:
            self._server.lock_at_start(self._stored.sql, KEEP_UNCHANGED)
        else:
            self._lock_for_reading()

    def check_others(self, sources: Sequence[Place]) -> None:
        """All are tables of this one database."""

    def _lock_for_reading(self) -> None:
        table = self._given
        is_stored = isinstance(table, catalog.ServerTable) and table.kind in ("r", "p")
        if is_stored and catalog.may_read(self._server, self._stored):
            self._server.lock_at_start(self._stored.sql, KEEP_WHOLE)

    def _begin(self, *, read_only: bool) -> None:
        """Start the transaction for reading, after locking a stored table."""
        server, table = self._server, self._given
        if self.context.wanted.in_place:
            self._begin_in_place()
        elif isinstance(table, str):
            server.begin(read_only=read_only)
        else:
            self._lock_for_reading()
            server.begin(read_only=read_only)
            self._given = catalog.relation_at(server, *table.parts) or table

    def _begin_in_place(self) -> None:
        """Lock the table against writers, begin, and refuse if changing it could do hidden harm."""
        server, table = self._server, self._stored
        with server.doing(f"change {table} in place"):
            server.lock_at_start(table.sql, KEEP_UNCHANGED)
            server.begin()
            now = catalog.relation_at(server, *table.parts)
            if now is None or now.oid != table.oid:
                raise RepairError(f"{table} was replaced just now. Run again.")
            is_repair = self.context.wanted.backup_role == "removed"
            refuse_hazards(server, table, "DELETE" if is_repair else "UPDATE", self._others)

    def as_stored(self, rows: Rows) -> Rows:
        return self._origin.spellings.restored(rows, self._table)

    def backup_address(self, role: str) -> Address:
        table = self._stored
        name = catalog.free_name(self._server, table, role, or_taken=self.context.wanted.append)
        return Address(None, identifier(table.schema, name), role)

    def delete_together(self, deletions: Sequence[Deletion]) -> None:
        tables = []
        for source, kept, removed in deletions:
            assert isinstance(source, PostgresSource)
            tables.append(
                in_place.TableChange(
                    table=source._stored,
                    origin=source._origin,
                    copier=source._copier(source._origin),
                    kept=kept,
                    removed=removed,
                    dependencies=source._dependencies,
                )
            )
        with self._server.doing(f"delete from {', '.join(str(one.source) for one in deletions)}"):
            in_place.delete_removed(self._server, tables)

    def computed_columns(self) -> set[int]:
        return set(self._origin.generated)

    def update(self, mended: Rows) -> None:
        with self._server.doing(f"update {self}"):
            in_place.update_edited(self._stored, self._origin, self._copier(self._origin), mended)

    def publish_change(self, table: Table) -> str:
        return f"table {self}"
