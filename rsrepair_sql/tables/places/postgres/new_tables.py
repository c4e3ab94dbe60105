"""What a new table must not do: stop a subscriber, or show rows that their source hides."""

from collections.abc import Sequence

from rsrepair_sql.errors import RepairError
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.places.postgres.catalog import ServerTable, oids
from rsrepair_sql.tables.places.postgres.server import Server, literal

_FURTHER_READERS = """
SELECT DISTINCT coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC')
FROM pg_class AS own, pg_class AS source,
    LATERAL (SELECT own.relacl UNION ALL SELECT attacl FROM pg_attribute WHERE attrelid = own.oid)
        AS lists(acl),
    aclexplode(acl),
    LATERAL (SELECT CASE grantee WHEN 0 THEN 'public' ELSE pg_get_userbyid(grantee) END) AS r(role)
WHERE own.oid = {own} AND grantee <> own.relowner AND privilege_type = 'SELECT'
    AND source.oid IN ({sources}) AND grantee <> source.relowner
    AND (source.relrowsecurity OR NOT has_table_privilege(role, source.oid, 'SELECT')
        OR NOT has_schema_privilege(role, source.relnamespace, 'USAGE'))
ORDER BY 1
"""


def refuse_if_published(server: Server, table: ServerTable) -> None:
    """A subscriber stops at the first row of a table that it lacks."""
    for (name,) in server.fetch(
        "SELECT pubname::text FROM pg_publication_tables JOIN pg_publication USING (pubname)"
        f" WHERE pubinsert AND schemaname = {literal(table.schema)}"
        f" AND tablename = {literal(table.name)} ORDER BY 1"
    ):
        raise RepairError(
            f"The publication {name} would take in the new table {table}, and each subscriber that"
            " lacks it would stop. Nothing was changed. Create a table for these rows here and on"
            f" the subscribers, refresh the subscriptions, and load it with {Setting('--append')}."
        )


def further_readers(
    server: Server, table: ServerTable, sources: Sequence[ServerTable]
) -> list[str]:
    """The roles, as SQL names them, that may read the table but not every row of its sources."""
    query = _FURTHER_READERS.format(own=oids([table]), sources=oids(sources) or "NULL")
    return [role for (role,) in server.fetch(query)]


def restrict(server: Server, table: ServerTable, sources: Sequence[ServerTable]) -> list[str]:
    """Make a new table no more readable than its sources, and return who lost their grants.

    Default privileges may have given it any. Row-level security with no policy also keeps out the
    members of pg_read_all_data, who need no grant.
    """
    if roles := further_readers(server, table, sources):
        server.run(f"REVOKE ALL ON {table.sql} FROM {', '.join(roles)}")
    own = oids(sources) or "NULL"
    if server.fetch(f"SELECT 1 FROM pg_class WHERE oid IN ({own}) AND relrowsecurity"):
        server.run(f"ALTER TABLE {table.sql} ENABLE ROW LEVEL SECURITY")
    return roles
