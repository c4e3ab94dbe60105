"""Asking DuckDB or PostgreSQL which tables it has, and which constraints they have."""

from typing import Any

from rsrepair_sql.engines.duck import literal
from rsrepair_sql.engines.templates import as_text, select
from rsrepair_sql.options import Options
from rsrepair_sql.rules.importing.ddl import Schema
from rsrepair_sql.rules.importing.fitting import Present
from rsrepair_sql.rules.importing.stated import StatedTables, TableName
from rsrepair_sql.tables.addresses import Destinations, names_postgres
from rsrepair_sql.tables.opening import open_source
from rsrepair_sql.tables.places.postgres import server
from rsrepair_sql.tables.places.read_request import ReadRequest

_DUCKDB_TABLES = """
SELECT table_name, table_schema, in_search_path(table_catalog, table_schema) AS is_default
FROM system.information_schema.tables WHERE table_catalog IN (current_database(), 'temp')
"""
_POSTGRES_TABLES = """
SELECT c.relname::text, n.nspname::text, pg_catalog.pg_table_is_visible(c.oid)
FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition
  AND n.nspname !~ '^(pg_|information_schema$)'
"""
# Each gives a table's name, and a statement that would add one of its constraints to a table t.
_DUCKDB_CONSTRAINTS = """
SELECT table_name, statement FROM (
  SELECT database_name, schema_name, table_name, constraint_index AS place,
    'ALTER TABLE t ' || CASE
      WHEN constraint_type = 'NOT NULL' THEN printf('ALTER COLUMN "%s" SET NOT NULL', own)
      WHEN constraint_text <> '' THEN printf('ADD CONSTRAINT "%s" %s', name, constraint_text)
      -- DuckDB 1.4 has no text for a key that refers to its own table.
      ELSE printf('ADD CONSTRAINT "%s" FOREIGN KEY ("%s") REFERENCES "%s"."%s" ("%s")', name, own,
        replace(schema_name, '"', '""'), replace(table_name, '"', '""'), theirs)
    END AS statement
  FROM (
    SELECT *, replace(constraint_name, '"', '""') AS name,
      array_to_string([replace(c, '"', '""') FOR c IN constraint_column_names], '", "') AS own,
      array_to_string([replace(c, '"', '""') FOR c IN referenced_column_names], '", "') AS theirs
    FROM duckdb_constraints()
  )
  UNION ALL
  SELECT database_name, schema_name, table_name, NULL, sql FROM duckdb_indexes() WHERE is_unique
)
WHERE database_name = current_database() AND schema_name = {schema} ORDER BY table_name, place
"""
_POSTGRES_CONSTRAINTS = """
SELECT c.relname::text, own.statement
FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace, LATERAL (
  SELECT 0 AS step, a.attnum::oid AS place,
    format('ALTER TABLE t ALTER COLUMN %I SET NOT NULL', a.attname) AS statement
  FROM pg_catalog.pg_attribute a JOIN pg_catalog.pg_type t ON t.oid = a.atttypid
  WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
    AND (a.attnotnull OR t.typnotnull)
  UNION ALL
  SELECT 1, k.oid,
    format('ALTER TABLE t ADD CONSTRAINT %I %s', k.conname, replace(
      pg_catalog.pg_get_constraintdef(k.oid), format(' REFERENCES %s(', k.confrelid::regclass),
      format(' REFERENCES %s.%s(', p.relnamespace::regnamespace, quote_ident(p.relname))))
  FROM pg_catalog.pg_constraint k LEFT JOIN pg_catalog.pg_class p ON p.oid = k.confrelid
  WHERE k.conrelid = c.oid AND k.contype IN ('c', 'f', 'p', 'u', 'x') AND k.conparentid = 0
  UNION ALL
  SELECT 2, i.indexrelid, pg_catalog.pg_get_indexdef(i.indexrelid) FROM pg_catalog.pg_index i
  WHERE i.indrelid = c.oid AND i.indisunique AND NOT EXISTS (
    SELECT FROM pg_catalog.pg_constraint k WHERE k.conindid = i.indexrelid AND k.contype <> 'f')
  UNION ALL
  SELECT 3, k.oid, format('DOMAIN CONSTRAINT %s.%s', a.attname, k.conname)
  FROM pg_catalog.pg_attribute a JOIN pg_catalog.pg_constraint k ON k.contypid = a.atttypid
  WHERE a.attrelid = c.oid AND k.contype = 'c'
) AS own
WHERE n.nspname = {schema} AND c.relkind IN ('r', 'p') ORDER BY 1, own.step, own.place
"""


def tables_in(location: str | None, options: Options) -> list[Present]:
    """`location` is a DuckDB file or a server. Without one, the caller's connection is asked."""
    query = _POSTGRES_TABLES if names_postgres(location) else _DUCKDB_TABLES
    rows = _fetch(location, options, query)
    return [Present(name, schema, is_default == "true") for name, schema, is_default in rows]


def constraints_in(location: str | None, options: Options, schema: str) -> StatedTables:
    """Those of every table in this schema."""
    is_postgres = names_postgres(location)
    template, quoted = (
        (_POSTGRES_CONSTRAINTS, server.literal) if is_postgres else (_DUCKDB_CONSTRAINTS, literal)
    )
    found = Schema("postgres" if is_postgres else "duckdb")
    for table, statement in _fetch(location, options, template.format(schema=quoted(schema))):
        found.apply(statement, TableName(table, schema))
    return found.finished()


def _fetch(location: str | None, options: Options, query: str) -> list[tuple[Any, ...]]:
    """Open a database, run a query there, and return its rows in order, as text."""
    own = Options(query=query.strip(), connection=options.connection, temp_dir=options.temp_dir)
    with open_source(location, own, Destinations()) as source:
        table = source.read(ReadRequest())
        cells = select(table.rows, *map(as_text, table.cells())).order_by("row_id")
        return list(source.engine.fetch(cells))
