"""Adding rows to a DuckDB table that exists, or replacing them, while its definition stays."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from rsrepair_sql.engines.duck import DuckEngine, cause_of, identifier, literal
from rsrepair_sql.errors import RepairError
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.places import loading
from rsrepair_sql.tables.places.base import Place
from rsrepair_sql.tables.places.casting import find_misfit
from rsrepair_sql.tables.places.duck_tables.in_place import computed_columns
from rsrepair_sql.tables.table import Rows, distinct_names


class _Constraint(NamedTuple):
    kind: str
    text: str
    expression: str | None
    columns: list[str]
    parent: str | None
    parent_columns: list[str]

    def __str__(self) -> str:
        return f"{self.columns[0]} NOT NULL" if self.kind == "NOT NULL" else self.text


class ExistingDuckTable:
    def __init__(self, place: Place, parts: tuple[str, ...]) -> None:
        """Query the catalog, and list in `definition` what replacing the table would lose."""
        self._place, self._parts, self._name = place, parts, identifier(*parts)
        self._engine: DuckEngine = place.engine
        self._is_appended = place.context.wanted.append
        columns = self._catalog("columns", "column_name, column_default, comment", "column_index")
        self._constraints = [
            _Constraint(*row)
            for row in self._catalog(
                "constraints",
                "constraint_type, constraint_text, expression, constraint_column_names,"
                " referenced_table, referenced_column_names",
                "constraint_index",
            )
        ]
        ((comment, statement),) = self._catalog("tables", "comment, sql", "table_oid")
        self.has_comment = bool(comment)
        self.holds_saved_rows = comment == loading.SAVED_ROWS_COMMENT
        extras = [
            *map(str, self._constraints),
            *(f"the index {name}" for (name,) in self._catalog("indexes", "index_name", "1")),
            *(f"the default of {name}" for name, default, _ in columns if default),
            *(f"the comment on {name}" for name, _, note in columns if note),
            *(["its collations"] if " COLLATE " in statement else []),
            *(["its comment"] if comment and not self.holds_saved_rows else []),
        ]
        self.definition = loading.Definition(names=[one[0] for one in columns], extras=extras)

    def _catalog(self, what: str, items: str, order: str) -> list[tuple[Any, ...]]:
        """Select this table's rows from a catalog function: `columns` reads `duckdb_columns()`."""
        where = (
            f"(database_name, schema_name, table_name) = ({', '.join(map(literal, self._parts))})"
        )
        return self._engine.run(
            f"SELECT {items} FROM duckdb_{what}() WHERE {where} ORDER BY {order}"
        )

    def load(self, rows: Rows) -> int | None:
        """Return how many rows went in, or None if the table must be replaced instead."""
        engine, exporter, names = self._engine, self._place.exporter, self.definition.names
        types = list(map(str, engine.relation(f"FROM {self._name}").types))
        columns = loading.plan_load(
            self._place,
            self.definition,
            distinct_names(rows.names),
            lambda own: find_misfit(
                exporter, rows, [names[i] for i in own], [types[i] for i in own]
            ),
        )
        if columns is None:
            return None
        computed = computed_columns(engine, self._parts) & {names[own] for own in columns}
        loading.warn_of_computed(self._place, sorted(computed))
        cells = {
            names[own]: f"CAST({cell} AS {types[own]}) AS {identifier(names[own])}"
            for cell, own in zip(rows.cells, columns, strict=True)
            if names[own] not in computed
        }
        query = exporter.select(rows, list(cells.values()))
        self._check_constraints(query, list(cells))
        if not self._is_appended:
            self._empty()
        try:
            return int(engine.run(f"INSERT INTO {self._name} BY NAME {query}")[0][0])
        except RepairError as error:
            if "constraint" not in cause_of(error).lower():
                raise
            raise loading.rejected(self._place, cause_of(error)) from None

    def _empty(self) -> None:
        """Delete all of the table's rows, or refuse if a foreign key refers to them."""
        try:
            self._engine.run(f"DELETE FROM {self._name}")
        except RepairError as error:
            if "still referenced" not in cause_of(error):
                raise
            raise RepairError(
                f"Cannot replace the rows of {self._place}: a foreign key refers to them. Nothing"
                f" was written. Use {Setting('--append')}, or choose another name."
            ) from None

    def _check_constraints(self, query: str, names: Sequence[str]) -> None:
        """DuckDB's own error names no row for most constraints, and aborts the transaction."""
        shown = ", ".join(f"CAST({identifier(name)} AS VARCHAR)" for name in names)
        for constraint in self._constraints:
            if not set(constraint.columns) <= set(names):
                continue  # it is about a default, which only the INSERT computes
            for clause, why in self._breaches(constraint):
                if found := self._engine.run(
                    f"SELECT {shown} FROM ({query}) AS new {clause} LIMIT 1"
                ):
                    row = loading.row_in_words(names, found[0])
                    raise loading.rejected(self._place, f"{constraint} rejects {row}{why}")

    def _breaches(self, constraint: _Constraint) -> Iterator[tuple[str, str]]:
        """Clauses that find a breach among the rows `new`, each with the end of its message."""
        own = [f"new.{identifier(name)}" for name in constraint.columns]
        has_key = " AND ".join(f"{cell} IS NOT NULL" for cell in own)

        def is_in(table: str, columns: Sequence[str]) -> str:
            pairs = zip(own, map(identifier, columns), strict=True)
            same = " AND ".join(f"{cell} = old.{name}" for cell, name in pairs)
            return f"EXISTS (FROM {table} AS old WHERE {same})"

        if constraint.kind == "NOT NULL":
            yield f"WHERE NOT ({has_key})", ""
        elif constraint.kind == "CHECK":
            yield f"WHERE NOT CAST({constraint.expression} AS BOOLEAN)", ""
        elif constraint.kind in ("PRIMARY KEY", "UNIQUE"):
            is_repeated = f"count(*) OVER (PARTITION BY {', '.join(own)}) > 1"
            yield f"WHERE {has_key} QUALIFY {is_repeated}", ", whose key another new row has"
            if self._is_appended:
                yield f"WHERE {is_in(self._name, constraint.columns)}", ", whose key the table has"
        elif constraint.parent and constraint.parent != self._parts[-1]:
            parent = is_in(
                identifier(*self._parts[:2], constraint.parent), constraint.parent_columns
            )
            yield f"WHERE {has_key} AND NOT {parent}", ""
