"""Adding rows to a PostgreSQL table that exists, or replacing them, while its definition stays."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rsrepair_sql.engines.duck import identifier
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.errors import RepairError
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.places import loading
from rsrepair_sql.tables.places.base import Place
from rsrepair_sql.tables.places.postgres import catalog
from rsrepair_sql.tables.places.postgres.errors import NOT_SUPPORTED, ServerError
from rsrepair_sql.tables.places.postgres.server import Server, literal
from rsrepair_sql.tables.places.postgres.types import ColumnType, column_types

_EXTRAS = """
SELECT 'the constraint ' || conname || ', ' || pg_get_constraintdef(oid) FROM pg_constraint
WHERE conrelid = {oid} AND contype <> 'n'
UNION ALL SELECT 'the index ' || indexrelid::regclass FROM pg_index
WHERE indrelid = {oid} AND NOT EXISTS (SELECT FROM pg_constraint WHERE conindid = indexrelid)
UNION ALL SELECT 'the trigger ' || tgname FROM pg_trigger WHERE tgrelid = {oid} AND NOT tgisinternal
UNION ALL SELECT what FROM pg_class, LATERAL (VALUES
    ('row-level security', relrowsecurity), ('its replica identity', relreplident <> 'd'),
    ('its list of grants', relacl IS NOT NULL),
    ('its owner ' || relowner::regrole, pg_get_userbyid(relowner) <> current_user)
) AS has(what, is_there) WHERE oid = {oid} AND is_there
UNION ALL SELECT 'its place in the publication ' || pubname
FROM pg_publication_rel JOIN pg_publication AS p ON p.oid = prpubid WHERE prrelid = {oid}
UNION ALL SELECT DISTINCT 'the grants to ' || coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC')
FROM pg_class, aclexplode(relacl) WHERE oid = {oid} AND grantee <> relowner
UNION ALL SELECT what || attname FROM pg_attribute, LATERAL (VALUES
    ('NOT NULL on ', attnotnull), ('the default of ', atthasdef OR attidentity <> ''),
    ('the grants on ', attacl IS NOT NULL),
    ('the comment on ', col_description(attrelid, attnum) IS NOT NULL)) AS has(what, is_there)
WHERE attrelid = {oid} AND attnum > 0 AND NOT attisdropped AND is_there
"""
_EXACT_NUMBERS = ("smallint", "integer", "bigint", "numeric")
_NUMBERS = (*_EXACT_NUMBERS, "real", "double precision")
# SQLSTATEs: a value that its type refuses, and a constraint.
_BAD_VALUE, _CONSTRAINT = "22", "23"


class ExistingServerTable:
    def __init__(self, place: Place, server: Server, table: catalog.ServerTable) -> None:
        """Query the table's columns, and list in `definition` what replacing it would lose."""
        self._place, self._server, self._table = place, server, table
        self._columns = catalog.stored_columns(server, table.sql)
        extras = [text for (text,) in server.fetch(_EXTRAS.format(oid=f"{table.oid}::oid"))]
        if catalog.comment_on(server, table) not in (None, loading.SAVED_ROWS_COMMENT):
            extras.append("its comment")
        self.definition = loading.Definition(names=[c.name for c in self._columns], extras=extras)

    def refuse_detours(self) -> None:
        """Refuse a table that may not keep the rows as they are given, if they exist nowhere else.

        A rule that sends them elsewhere is refused for any rows.
        """
        own = catalog.oids(catalog.members(self._server, self._table))
        query = (
            "SELECT 'the rule ' || rulename || ' rewrites INSERT' FROM pg_rewrite"
            f" WHERE ev_class IN ({own}) AND ev_type = '3' AND is_instead"
        )
        if self._place.backs_up:
            query += (
                " UNION ALL SELECT 'the trigger ' || tgname || ' runs on INSERT' FROM pg_trigger"
                f" WHERE tgrelid IN ({own}) AND NOT tgisinternal AND tgenabled <> 'D'"
                " AND tgtype & 4 <> 0 UNION ALL SELECT 'it is unlogged, so a crash would empty it'"
                f" FROM pg_class WHERE oid IN ({own}) AND relpersistence <> 'p'"
            )
        for (problem,) in self._server.fetch(query):
            raise RepairError(f"Cannot trust {self._place} with the rows: {problem}. Name another.")

    def empty(self) -> None:
        """Unlike a DELETE, this takes rows that came after our snapshot, and never cascades."""
        try:
            self._server.run(f"TRUNCATE {self._table.sql}")
        except ServerError as error:
            if error.code != NOT_SUPPORTED:
                raise
            raise RepairError(
                f"Cannot replace the rows of {self._place}: {error.detail or error.cause}. Nothing"
                f" was changed. Use {Setting('--append')}, or choose another name."
            ) from None

    def load(self, query: str, names: Sequence[str]) -> int | None:
        """Return how many rows went in, or None if the table must be replaced instead."""
        server, columns = self._server, self._columns
        source = f"({query}) AS t({', '.join(cell_names(len(names)))})"
        given = column_types(server, source, len(names))
        own_cells = ", ".join(cell_names(len(columns)))
        # The table's row type tells as much as the table, and takes no right to read it.
        own = column_types(
            server, f"(SELECT (NULL::{self._table.sql}).*) AS t({own_cells})", len(columns)
        )

        def casts(targets: list[int]) -> list["_Cast"]:
            return [_Cast(f"c{i}", given[i], own[at], columns[at]) for i, at in enumerate(targets)]

        with self._naming_the_rejected():
            targets = loading.plan_load(
                self._place, self.definition, names, lambda at: self._find_misfit(source, casts(at))
            )
            if targets is None:
                return None
            taken = [one for one in casts(targets) if not one.column.is_computed]
            computed = [columns[at].name for at in targets if columns[at].is_computed]
            loading.warn_of_computed(self._place, computed)
            if not self._place.context.wanted.append:
                self.empty()
            count = server.run(
                f"INSERT INTO {self._table.sql}"
                f" ({', '.join(identifier(one.column.name) for one in taken)})"
                f" OVERRIDING SYSTEM VALUE SELECT {', '.join(one.sql for one in taken)}"
                f" FROM {source}"
            )
            server.run("SET CONSTRAINTS ALL IMMEDIATE")
        return count

    @contextmanager
    def _naming_the_rejected(self) -> Iterator[None]:
        """Turn a broken constraint in this block into an error with the table and the cause."""
        try:
            yield
        except ServerError as error:
            if not error.code.startswith(_CONSTRAINT):
                raise
            problem = ". ".join(filter(None, [error.cause, error.detail]))
            raise loading.rejected(self._place, problem) from None

    def _find_misfit(self, source: str, casts: Sequence["_Cast"]) -> loading.Misfit | None:
        """Search on the server for a cell that its column's type would change or refuse."""
        if not (casts := [one for one in casts if one.may_change]):
            return None
        values = ", ".join(f"CASE WHEN {one.changes} THEN {one.cell}::text END" for one in casts)
        is_any = " OR ".join(f"({one.changes})" for one in casts)
        try:
            with self._server.rolled_back():
                found = self._server.fetch(f"SELECT {values} FROM {source} WHERE {is_any} LIMIT 1")
        except ServerError as error:
            # The driver drops the code of an error that comes while rows stream.
            if not (error.code.startswith(_BAD_VALUE) or error.is_about_a_value):
                raise
            return loading.Misfit(f"a cell does not fit its column's type ({error.cause})")
        for one, value in zip(casts, found[0] if found else (), strict=False):
            if value is not None:
                return loading.Misfit.of(one.column.name, one.column.declared_type, value)
        return None


class _Cast:
    """One cell on its way into a column. The server's casts round and cut values in silence."""

    def __init__(
        self, cell: str, old: ColumnType, new: ColumnType, column: catalog.StoredColumn
    ) -> None:
        """Build the SQL that casts a cell to the column's type, and note if that may change it."""
        self.cell, self.column, self._old, self._new = cell, column, old, new
        through = "" if old.name == new.name else "::text"
        if through and new.name in _EXACT_NUMBERS:
            through += "::numeric"  # which reads 1.0 and 1e3
        self.sql = f"CAST({cell}{through} AS {column.declared_type})"
        has_limit = column.declared_type != new.name
        self.may_change = not column.is_computed and (
            has_limit or new.name not in (old.name, "text")
        )

    @property
    def changes(self) -> str:
        """SQL for whether the value changes. It raises an error where the cast fails."""
        before, after, new = f"{self.cell}::text", f"{self.sql}::text", self._new

        def lacks(form: str) -> str:
            """SQL for whether the original text does not match this regular expression."""
            return f"{before} !~ {literal(form)}"

        if new.name in _NUMBERS or new.name == "money":
            stored = self.sql if new.name == "money" else after
            differs = f"{before}::numeric <> {stored}::numeric"
            if new.name == "double precision":
                differs = f"({lacks(loading.SHORT_FRACTION)} OR {before} !~ '[.]') AND {differs}"
            differs = f"CASE WHEN {lacks(loading.NUMBER)} THEN true ELSE {differs} END"
        elif re.fullmatch(r"date|timestamp [a-z ]*", new.name):
            differs = f"{lacks(loading.MOMENT)} OR {before}::timestamptz <> {after}::timestamptz"
        elif new.name == "time without time zone":
            differs = (
                f"CASE WHEN {lacks(loading.TIME)} THEN true ELSE {before}::time <> {self.sql} END"
            )
        elif new.name in ("boolean", "uuid", "jsonb"):
            differs = "false"
        elif new.is_text:
            differs = f"rtrim({before}) <> {after}" if new.name == "bpchar" else "true"
        else:
            layout = literal(loading.LAYOUT)
            differs = " <> ".join(
                f"regexp_replace({one}, {layout}, '', 'g')" for one in (before, after)
            )
        return f"CASE WHEN {before} <> {after} THEN {differs} END"
