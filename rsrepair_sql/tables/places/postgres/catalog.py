"""What PostgreSQL's catalog says of a table: its name, its columns, and what it is made of."""

from dataclasses import dataclass

from rsrepair_sql.engines.duck import identifier
from rsrepair_sql.errors import RepairError, suggest
from rsrepair_sql.rules.syntax import name_parts
from rsrepair_sql.spelling import Setting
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
    def sql(self) -> str:
        return identifier(self.schema, self.name)

    def __str__(self) -> str:
        return f"{self.schema}.{self.name}"


def _relations(server: Server, condition: str) -> list[ServerTable]:
    return [ServerTable(*row) for row in server.fetch(_RELATIONS.format(condition=condition))]


def relation_at(server: Server, schema: str, name: str) -> ServerTable | None:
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
    if len(name.encode()) > NAME_BYTES:
        raise RepairError(f"The name {name!r} is past PostgreSQL's {NAME_BYTES} bytes. {advice}")


def identity(server: Server) -> str:
    """What tells this database from any other, under whatever host name or user it is reached."""
    ((found,),) = server.fetch(
        "SELECT extract(epoch FROM pg_postmaster_start_time()) || '/' || current_database()"
    )
    return str(found)


def tables_read(server: Server) -> list[tuple[str, str]]:
    """The tables that this transaction has read, also through views and functions."""
    locked = "c.oid IN (SELECT relation FROM pg_locks WHERE pid = pg_backend_pid())"
    return [(one.schema, one.name) for one in _relations(server, f"{_READABLE} AND {locked}")]


def members(server: Server, table: ServerTable) -> list[ServerTable]:
    """The table with its partitions and children, whose rows a query on it also gives."""
    below = (
        f"WITH RECURSIVE below(oid) AS (SELECT {table.oid}::oid UNION SELECT inhrelid FROM"
        " pg_inherits JOIN below ON inhparent = below.oid) SELECT oid FROM below"
    )
    return _relations(server, f"c.oid IN ({below})")


def oids(tables: list[ServerTable]) -> str:
    return ", ".join(f"{table.oid}::oid" for table in tables)


def size_of(server: Server, tables: list[ServerTable]) -> int:
    query = f"SELECT sum(pg_table_size(oid))::int8 FROM pg_class WHERE oid IN ({oids(tables)})"
    return int(server.fetch(query)[0][0] or 0)


@dataclass(frozen=True)
class StoredColumn:
    name: str
    # As it was declared, such as numeric(8,2) or a domain's name.
    declared_type: str
    is_required: bool
    is_generated: bool
    is_whole_key: bool


def stored_columns(server: Server, table: str) -> list[StoredColumn]:
    found = server.fetch(f"""
        SELECT attname::text, format_type(atttypid, atttypmod), attnotnull,
            attgenerated <> '' OR attidentity = 'a',
            EXISTS (SELECT FROM pg_constraint
                WHERE conrelid = attrelid AND contype = 'p' AND conkey = ARRAY[attnum])
        FROM pg_attribute WHERE attrelid = {literal(table)}::regclass AND attnum > 0
            AND NOT attisdropped
        ORDER BY attnum""")
    return [StoredColumn(*row) for row in found]
