"""What PostgreSQL's catalog says of a table: its name, its columns, and what it is made of."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rsrepair_sql.engines.duck import identifier
from rsrepair_sql.errors import RepairError, suggest
from rsrepair_sql.rules.syntax import name_parts
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.places.base import backup_endings
from rsrepair_sql.tables.places.postgres.server import Server, literal

# The server cuts a longer name short, and it may then be that of another table.
NAME_BYTES = 63

_RELATIONS = """
SELECT n.nspname::text, c.relname::text, c.oid::int8, c.relkind::text, pg_table_is_visible(c.oid),
    c.relispartition OR EXISTS (SELECT FROM pg_inherits WHERE c.oid IN (inhrelid, inhparent))
FROM pg_class AS c JOIN pg_namespace AS n ON n.oid = c.relnamespace
WHERE {condition} ORDER BY 1, 2
"""
_READABLE = "c.relkind IN ('r', 'p', 'v', 'm', 'f')"
_OF_USERS = "n.nspname !~ '^pg_' AND n.nspname <> 'information_schema' AND NOT c.relispartition"
_LOCKED_FOR_READING = (
    "SELECT relation FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'relation'"
    " AND mode = 'AccessShareLock'"
)


@dataclass(frozen=True)
class ServerTable:
    """A table or a view."""

    schema: str
    name: str
    oid: int
    # pg_class.relkind: r for a table, p for a partitioned one, v for a view, and so on.
    kind: str
    on_search_path: bool
    has_parent_or_child: bool

    @property
    def parts(self) -> tuple[str, str]:
        return self.schema, self.name

    @property
    def sql(self) -> str:
        return identifier(self.schema, self.name)

    def __str__(self) -> str:
        return f"{self.schema}.{self.name}"


def _relations(server: Server, condition: str) -> list[ServerTable]:
    return [ServerTable(*row) for row in server.fetch(_RELATIONS.format(condition=condition))]


def relation_at(server: Server, schema: str, name: str) -> ServerTable | None:
    """Look up the table or view with exactly this schema and name."""
    exact = f"n.nspname::text = {literal(schema)} AND c.relname::text = {literal(name)}"
    return next(iter(_relations(server, exact)), None)


def find_source(server: Server, given: str | None) -> ServerTable:
    """The table that psql would take the name for, or else the only one that it can mean."""
    if given is not None:
        *schema, name = parts = _parts(given)
        like = f"{_READABLE} AND lower(c.relname) = lower({literal(name)})"
        like += f" AND lower(n.nspname) = lower({literal(schema[0])})" if schema else ""
        found = _relations(server, like)
        near = [one for one in found if schema or one.on_search_path]
        for wanted in (folded_parts(given), parts):
            if exact := [r for r in near if [r.schema, r.name][-len(parts) :] == wanted]:
                return exact[0]
        if len(near) == 1:
            return near[0]
    names = [str(one) for one in _relations(server, f"{_READABLE} AND {_OF_USERS}")]
    problem = f"There is no table {given!r} in {server.url}."
    if given is None:
        problem = f"Choose the rows with {Setting('--table')} or {Setting('--query')}."
    raise RepairError(f"{problem} {suggest(given or '', names, 'tables')}")


def _parts(name: str) -> list[str]:
    """Split `table` or `schema.table` into its names, and refuse any other form."""
    parts = name_parts(name)
    if not 0 < len(parts) <= 2 or "" in parts or "\0" in name:
        raise RepairError(f"{name!r} is no table name. Write it as schema.table.")
    return parts


def folded_parts(name: str) -> list[str]:
    """The parts of a name as the server reads them: in lower case, unless they are quoted.

    >>> folded_parts('Sales."People"')
    ['sales', 'People']
    """
    return [
        part if identifier(part) in name else part.encode().lower().decode()
        for part in _parts(name)
    ]


def check_name(name: str, advice: str) -> None:
    """Refuse a name that is too long for PostgreSQL."""
    if len(name.encode()) > NAME_BYTES:
        raise RepairError(f"The name {name!r} is past PostgreSQL's {NAME_BYTES} bytes. {advice}")


class Identity(NamedTuple):
    """What tells a database from any other, under whatever host name or user it is reached."""

    on_this_server: str
    # The same on a standby and its primary, but also on a server that was restored from a copy.
    on_any_copy: str
    is_standby: bool

    def shows(self, other: "Identity") -> bool:
        """Whether it is the other database, or a standby of it."""
        is_copy = self.is_standby and self.on_any_copy == other.on_any_copy
        return is_copy or self.on_this_server == other.on_this_server


def identity(server: Server) -> Identity:
    """Ask the server what tells this database from others, whichever URL leads to it."""
    ((started, database, is_standby, may_ask),) = server.fetch(
        "SELECT extract(epoch FROM pg_postmaster_start_time())::text, oid || '/' || datname,"
        " pg_is_in_recovery(), has_function_privilege('pg_control_system()', 'EXECUTE')"
        " FROM pg_database WHERE datname = current_database()"
    )
    system = server.fetch("SELECT system_identifier FROM pg_control_system()") if may_ask else ""
    return Identity(f"{started}/{database}", f"{system}/{database}", is_standby)


def subscribed_tables(server: Server) -> list[tuple[str, str, str]]:
    """The tables that a publisher fills, as the name of a slot there, a schema and a name.

    Any role may read that slot's name, and only a superuser the publisher's address.
    """
    if not server.fetch(
        "SELECT 1 FROM pg_subscription_rel"
        " WHERE has_column_privilege('pg_subscription', 'subslotname', 'SELECT') LIMIT 1"
    ):
        return []
    # Not joined by the subscription's oid, which PostgreSQL 13 may hide.
    return server.fetch(
        "SELECT subslotname::text, nspname::text, relname::text FROM pg_subscription"
        " JOIN pg_database AS d ON d.oid = subdbid, pg_subscription_rel"
        " JOIN pg_class AS c ON c.oid = srrelid JOIN pg_namespace AS n ON n.oid = relnamespace"
        " WHERE datname = current_database() AND subslotname IS NOT NULL"
    )


def logical_slots(server: Server) -> list[str]:
    """The slots through which subscribers follow this database."""
    query = "SELECT slot_name::text FROM pg_replication_slots WHERE database = current_database()"
    return [name for (name,) in server.fetch(query)]


def may_read(server: Server, table: ServerTable) -> bool:
    """Whether the role has SELECT on the table, and not just on its columns."""
    return bool(server.fetch(f"SELECT has_table_privilege({table.oid}::oid, 'SELECT')")[0][0])


def comment_on(server: Server, table: ServerTable) -> str | None:
    comment: str | None = server.fetch(f"SELECT obj_description({table.oid}::oid, 'pg_class')")[0][
        0
    ]
    return comment


def may_get_comment(server: Server, table: ServerTable) -> bool:
    """Whether it has none, and this role owns it."""
    owns = f"SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = {table.oid}::oid"
    return comment_on(server, table) is None and bool(server.fetch(owns)[0][0])


def free_name(server: Server, table: ServerTable, role: str, *, or_taken: bool = False) -> str:
    """The name for a new table beside this one, such as people_removed."""
    names = (
        table.name.encode()[: NAME_BYTES - len(ending)].decode(errors="ignore") + ending
        for ending in backup_endings(role)
    )
    return next(name for name in names if or_taken or not relation_at(server, table.schema, name))


def tables_read(server: Server) -> list[ServerTable]:
    """The tables that this transaction has read, also through views and functions."""
    return _relations(server, f"{_READABLE} AND c.oid IN ({_LOCKED_FOR_READING})")


def was_read_whole(server: Server) -> bool:
    """False if a table was truncated, rewritten or swapped after our snapshot was taken.

    It then looks empty to us. Unlike a query on pg_class, pg_relation_filenode sees the present.
    """
    return not server.fetch(
        f"SELECT 1 FROM ({_LOCKED_FOR_READING}) AS locked LEFT JOIN pg_class ON oid = relation"
        " WHERE oid IS NULL OR relfilenode NOT IN (0, pg_relation_filenode(relation))"
    )


def members(server: Server, table: ServerTable) -> list[ServerTable]:
    """The table with its partitions and children, whose rows a query on it also gives."""
    below = (
        f"WITH RECURSIVE below(oid) AS (SELECT {table.oid}::oid UNION SELECT inhrelid FROM"
        " pg_inherits JOIN below ON inhparent = below.oid) SELECT oid FROM below"
    )
    return _relations(server, f"c.oid IN ({below})")


def oids(tables: Sequence[ServerTable]) -> str:
    """The tables' OIDs as SQL, for use inside `IN (...)`."""
    return ", ".join(f"{table.oid}::oid" for table in tables)


def size_of(server: Server, tables: list[ServerTable]) -> int:
    """The bytes that the tables take on the server, without their indexes."""
    query = f"SELECT sum(pg_table_size(oid))::int8 FROM pg_class WHERE oid IN ({oids(tables)})"
    return int(server.fetch(query)[0][0] or 0)


@dataclass(frozen=True)
class StoredColumn:
    name: str
    # As it was declared, such as numeric(8,2) or a domain's name.
    declared_type: str
    is_required: bool
    # From other columns, or as an identity. Only the latter can be given a value.
    is_generated: bool
    is_computed: bool
    is_whole_key: bool


def stored_columns(server: Server, table: str) -> list[StoredColumn]:
    """Read from the catalog each column's name, type, and whether it is required or computed."""
    found = server.fetch(f"""
        SELECT attname::text, format_type(atttypid, atttypmod), attnotnull,
            attgenerated <> '' OR attidentity = 'a', attgenerated <> '',
            EXISTS (SELECT FROM pg_constraint
                WHERE conrelid = attrelid AND contype = 'p' AND conkey = ARRAY[attnum])
        FROM pg_attribute WHERE attrelid = {literal(table)}::regclass AND attnum > 0
            AND NOT attisdropped
        ORDER BY attnum""")
    return [StoredColumn(*row) for row in found]
