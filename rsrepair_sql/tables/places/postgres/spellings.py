"""Values that the server takes as equal although their texts differ: `Ann` and `ANN` in citext,
`1 day` and `24:00:00`, or {"a": 1.0} and {"a": 1.00} in jsonb.

The rules see the commonest spelling of each value, and an output gets each row's own back.
"""

from dataclasses import replace

from sqlglot import exp

from rsrepair_sql.engines.duck import DuckEngine, literal
from rsrepair_sql.engines.templates import select
from rsrepair_sql.tables.places.postgres.errors import (
    NOT_SUPPORTED,
    UNDEFINED_FUNCTION,
    ServerError,
)
from rsrepair_sql.tables.places.postgres.server import Server
from rsrepair_sql.tables.table import Rows, Table

_RARER = """
SELECT own, usual FROM (
    SELECT own, first_value(own) OVER (PARTITION BY value ORDER BY n DESC, own) AS usual
    FROM (SELECT {cell} AS value, {cell}::text COLLATE "C" AS own, count(*) AS n
        FROM {source} GROUP BY 1, 2) AS spellings
) AS ranked WHERE own <> usual
"""


class Spellings:
    def __init__(self, engine: DuckEngine) -> None:
        self._engine = engine
        # By column: the `row_id`, `own` and `usual` spelling of each cell that was replaced.
        self.replaced: dict[int, exp.Table] = {}
        # The columns that the server cannot compare, such as json, so that their texts are.
        self.without_equality: set[int] = set()

    def unify(self, server: Server, source: str, pulled: exp.Table, column: int) -> None:
        """Replace the rarer spellings in one column of the pulled rows."""
        engine, cell = self._engine, f"c{column}"
        try:
            with (
                server.rolled_back(),
                server.stream(_RARER.format(cell=cell, source=source)) as rows,
            ):
                rarer = rows.read_all()
        except ServerError as error:
            if error.code not in (UNDEFINED_FUNCTION, NOT_SUPPORTED):
                raise
            self.without_equality.add(column)
            return
        if len(rarer):
            query = (
                f"SELECT position AS row_id, own, usual FROM {pulled}"
                f" JOIN {engine.register('rarer', rarer)} ON own = {cell}"
            )
            own = self.replaced[column] = engine.define("TABLE", "spellings", query)
            engine.run(f"UPDATE {pulled} SET {cell} = usual FROM {own} WHERE position = row_id")

    def restored(self, rows: Rows, table: Table) -> Rows:
        """Rows of the table, or lines about them, with each cell as the server has it."""
        if not self.replaced:
            return rows
        if rows.table is table:
            return self._with_own(
                rows, {f"c{i}": [(i, "s.row_id = r.row_id")] for i in self.replaced}
            )
        if rows.names_rows and not rows.for_spreadsheet:  # the log of changes
            column, old = (f"c{rows.table.names.index(name)}" for name in ("column", "old"))
            lines = [
                (i, f"s.row_id = r.c0 - 1 AND r.{column} = {literal(table.names[i])}")
                for i in self.replaced
            ]
            return self._with_own(rows, {old: lines})
        return rows

    def _with_own(self, rows: Rows, lookups: dict[str, list[tuple[int, str]]]) -> Rows:
        """`lookups` has for a cell each column that it may be from, with the way to its row."""
        items = []
        for cell, sources in lookups.items():
            owns = (
                f"(SELECT own FROM {self.replaced[column]} AS s WHERE {match} AND usual = r.{cell})"
                for column, match in sources
            )
            items.append(f"coalesce({', '.join(owns)}, r.{cell}) AS {cell}")
        given = self._engine.render(select(rows.relation, exp.Star()))
        query = (
            f"SELECT * EXCLUDE (line) REPLACE ({', '.join(items)})"
            f" FROM (SELECT *, row_number() OVER () AS line FROM ({given})) AS r ORDER BY line"
        )
        return replace(rows, relation=self._engine.define("VIEW", "own_spellings", query))
