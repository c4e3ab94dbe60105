"""What a PostgreSQL source and destination share: the connection and its transaction."""

from collections.abc import Sequence
from contextlib import closing

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.tables.addresses import Address
from rsrepair_sql.tables.places.base import Context, Footprint, Place
from rsrepair_sql.tables.places.postgres import catalog
from rsrepair_sql.tables.places.postgres.copying import RowCopier
from rsrepair_sql.tables.places.postgres.reading import ServerOrigin
from rsrepair_sql.tables.places.postgres.server import Server
from rsrepair_sql.tables.places.postgres.url import Url


class OnServer(Place):
    engine_type = DuckEngine
    engine: DuckEngine
    keeps_order = False

    def __init__(self, address: Address, context: Context) -> None:
        """Connect to the server, or share the connection that another place has to the same URL."""
        super().__init__(address, context)
        url = Url.parse(address.location or context.source_location)
        self._server = context.shared(
            (Server, url), lambda: context.cleanup.enter_context(closing(Server(url, self.engine)))
        )
        self.database = self._server
        self._identity = catalog.identity(self._server)

    def _copier(self, origin: ServerOrigin) -> RowCopier:
        return self.context.shared((RowCopier, id(origin)), lambda: RowCopier(self.engine, origin))

    def _footprint_of(self, tables: Sequence[tuple[str, str]]) -> Footprint:
        """Writing to a primary reaches its standbys and subscribers, but no other copy of it."""
        own = self._identity
        reaches_copies = own.is_standby or not self.address.is_source
        databases = [own.on_this_server, *([own.on_any_copy] if reaches_copies else [])]
        names = {(db, *table) for db in databases for table in tables}
        if self.address.is_source:
            fed = [one for one in catalog.subscribed_tables(self._server) if one[1:] in tables]
        else:
            fed = [(slot, *one) for slot in catalog.logical_slots(self._server) for one in tables]
        names |= {(f"slot {slot}", schema, name) for slot, schema, name in fed}
        return Footprint(tables=frozenset(names))

    def commit(self) -> None:
        with self._server.doing(f"commit {self}"):
            self._server.commit()
