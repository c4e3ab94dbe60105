"""Finding tables and views in DuckDB's catalog by name."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from rsrepair_sql.engines.duck import DuckEngine, literal
from rsrepair_sql.engines.templates import Relation
from rsrepair_sql.errors import RepairError
from rsrepair_sql.rules.syntax import name_parts
from rsrepair_sql.tables.places.base import backup_endings
from rsrepair_sql.tables.table import Origin, Table

_TABLES = """
SELECT table_catalog, table_schema, table_name, table_type <> 'VIEW',
    in_search_path(table_catalog, table_schema),
    lower(table_catalog) = lower(current_database())
        AND lower(table_schema) = lower(current_schema())
FROM system.information_schema.tables
WHERE NOT starts_with(table_name, {own})
ORDER BY ALL ASC
"""


@dataclass(kw_only=True)
class CatalogOrigin(Origin):
    # The catalog, schema and name of a table or view. A query has none.
    parts: tuple[str, ...] = ()
    # The names, in lower case, of the tables that a view or query reads.
    reads: frozenset[str] = frozenset()
    # The files that it reads.
    files: tuple[Path, ...] = ()
    # For a stored table: each `row_id` with its `base_id`, which DELETE goes by.
    base_ids: Relation | None = None


def catalog_origin(table: Table) -> CatalogOrigin:
    """The table's place in the catalog, which is empty for a file or a data frame."""
    return table.origin if isinstance(table.origin, CatalogOrigin) else CatalogOrigin()


def short_name(parts: Sequence[str]) -> list[str]:
    """A table's name without its catalog, and without the default schema."""
    return list(parts[2:] if parts[1] == "main" else parts[1:])


class CatalogEntry(NamedTuple):
    """A table or view in the catalog."""

    catalog: str
    schema: str
    name: str
    stored: bool
    on_search_path: bool
    in_current_schema: bool

    @property
    def parts(self) -> tuple[str, ...]:
        return self[:3]


def list_tables(engine: DuckEngine, within: str | None = None) -> list[CatalogEntry]:
    """The tables and views of all databases, or of the one that `within` names."""
    found = engine.run(_TABLES.format(own=literal(engine.prefix)).strip())
    return [entry for row in found if within in (None, (entry := CatalogEntry(*row)).catalog)]


def find_table(engine: DuckEngine, name: str, within: str | None = None) -> CatalogEntry | None:
    """The table that SQL means by this name. In any doubt, ask rather than guess."""

    def folded(parts: Sequence[str]) -> list[bytes]:
        return [part.encode().lower() for part in parts]  # DuckDB folds ASCII alone

    def fits(entry: CatalogEntry) -> bool:
        """Whether `name` is this entry's, with or without its database and schema."""
        forms = entry.parts[2:], entry.parts[1:], entry.parts[::2], entry.parts
        return any(folded(form) in (folded([name]), folded(name_parts(name))) for form in forms)

    found = list(filter(fits, list_tables(engine, within)))
    found = [entry for entry in found if entry.on_search_path] or found
    found = [entry for entry in found if entry.catalog == "temp"] or found
    found = [entry for entry in found if entry.in_current_schema] or found
    if len(found) > 1:
        names = " or ".join(".".join(entry.parts) for entry in found)
        raise RepairError(f"The table name {name!r} is ambiguous. Write {names}.")
    return found[0] if found else None


def free_name(engine: DuckEngine, beside: tuple[str, ...], role: str) -> tuple[str, ...]:
    """The full name for a new table beside this one, such as people_removed."""
    taken = {entry.name.lower() for entry in list_tables(engine) if entry.parts[:2] == beside[:2]}
    names = (beside[2] + ending for ending in backup_endings(role))
    return (*beside[:2], next(name for name in names if name.lower() not in taken))


def writable_name(
    engine: DuckEngine, parts: list[str], database: str | None, *, or_new_schema: bool = False
) -> tuple[str, ...]:
    """The full name that a new table would have, in this database or else in the current one."""
    ((catalog, schema),) = engine.run("SELECT current_database(), current_schema()")
    if database:
        catalog, schema = database, "main"
    schemas = engine.run(
        "SELECT database_name, schema_name, readonly FROM duckdb_schemas()"
        " JOIN duckdb_databases() USING (database_name)"
    )
    known = {(db.lower(), name.lower()): readonly for db, name, readonly in schemas}
    if or_new_schema:
        known.setdefault((catalog.lower(), parts[0].lower()), known[catalog.lower(), "main"])
    guesses: dict[int, list[tuple[str, ...]]] = {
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
