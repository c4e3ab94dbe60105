"""The Engine interface on DuckDB, and the few more statements that DuckDB's places need."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import duckdb
from numpy.typing import NDArray
from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.arrays import Bools
from rsrepair_sql.engines.base import Verdicts
from rsrepair_sql.engines.duck.bitmap import verdicts_as_bitmap, verdicts_of_mask
from rsrepair_sql.engines.duck.errors import cause_of, translated
from rsrepair_sql.engines.duck.session import DuckSession
from rsrepair_sql.engines.templates import Relation, as_text, call, is_missing, select
from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.spelling import Setting

_BATCH_ROWS = 100_000


class DuckEngine(DuckSession):
    dialect = "duckdb"
    class_limit = limits.DUCKDB_CLASSES
    ordered = True

    def relation(self, statement: str) -> duckdb.DuckDBPyRelation:
        """Bind a query without running it. A mistake found here spares an open transaction."""
        with translated():
            return self.connection.sql(statement)

    def fetch(self, query: exp.Query) -> list[tuple[Any, ...]]:
        """Run a query and return its rows as tuples."""
        return self.run(self.render(query))

    def arrays(self, query: exp.Query) -> dict[str, NDArray[Any]]:
        """Run a query and return a NumPy array for each column."""
        return self.run_for_arrays(self.render(query))

    def arrow(self, statement: str) -> Any:
        """Run a statement and return the result as an Arrow table."""
        self.announce(statement)
        with translated():
            return self.connection.sql(statement).to_arrow_table()

    @contextlib.contextmanager
    def stream(self, statement: str) -> Iterator[Any]:
        """The rows as an Arrow reader. Nothing else may run on the connection meanwhile."""
        self.announce(statement)
        with translated():
            relation = self.connection.sql(statement)
            open_reader = getattr(relation, "to_arrow_reader", None) or relation.fetch_arrow_reader
            with open_reader(_BATCH_ROWS) as reader:
                yield reader

    def store(self, purpose: str, query: exp.Query) -> exp.Table:
        """Save a query's result in a temporary table."""
        return self.define("TABLE", purpose, self.render(query))

    def define(self, kind: str, purpose: str, query: str) -> exp.Table:
        """Make a temporary TABLE or VIEW that lasts until `close`."""
        name = self.new_name(purpose)
        self.run(f"CREATE TEMP {kind} {name} AS\n{query}")
        self.on_close(f"DROP {kind} IF EXISTS temp.{name}")
        return exp.table_(name)

    def upload(self, purpose: str, arrays: Any) -> exp.Table:
        """Make arrays in memory available to queries as a table."""
        return self.register(purpose, arrays)

    def expose(self, frame: Any, names: Sequence[str]) -> exp.Table:
        """Make a view of a data frame with its columns renamed."""
        return self.define(
            "VIEW", "rows", f"FROM {self.register('held', frame)} AS held({', '.join(names)})"
        )

    def register(self, purpose: str, data: object) -> exp.Table:
        """Make Python data queryable under a new name until the engine closes."""
        name = self.new_name(purpose)
        with translated():
            self.connection.register(name, data)
        self._undo.callback(self._unregister, name)
        return exp.table_(name)

    @contextlib.contextmanager
    def lent(self, purpose: str, data: object) -> Iterator[str]:
        """As `register`, but only within the block, so that the data's memory can be freed."""
        name = f"{self.prefix}_{purpose}"
        with translated():
            self.connection.register(name, data)
        try:
            yield name
        finally:
            self._unregister(name)

    def _unregister(self, name: str) -> None:
        """Remove registered Python data from the connection, ignoring errors."""
        with contextlib.suppress(duckdb.Error):
            self.connection.unregister(name)

    def check_expression(self, source: Relation, expression: exp.Expr, label: str) -> None:
        """Raise a clear error if an expression is invalid or fails on some row."""
        try:
            self.relation(self.render(select(source, expression)))
        except RepairError as error:
            raise RepairError(
                f"Cannot compute {shorten(label)!r}: {cause_of(error)}."
                " A cast such as day::DATE may be needed."
            ) from None
        # TRY finds a failing row without aborting the caller's transaction.
        failed = is_missing(call("TRY", call("hash", expression)))
        ((row,),) = self.fetch(select(source, exp.Min(this=exp.column("row_id"))).where(failed))
        if row is not None:
            raise RepairError(
                f"Cannot compute {shorten(label)!r} on row {row + 1:,}: a value does not fit its"
                f" type or format. Mend the cell, or use TRY_CAST or {Setting('--null-text')}."
            )

    def draw(self, cells: Sequence[exp.Expr], types: Sequence[str], seed: int) -> exp.Expr:
        """Build a pseudo-random number for each row from its row id and the seed."""
        salted = call("xor", call("hash", exp.column("row_id")), call("hash", seed))
        return call("hash", salted)

    def draw_by(self, value: exp.Expr, seed: int) -> exp.Expr:
        """Build a seeded pseudo-random number that is equal for equal values."""
        return call("hash", call("xor", call("hash", as_text(value)), call("hash", seed)))

    def cell_hash(self, text: exp.Expr) -> exp.Expr:
        """Build a hash of a cell's text together with its row id."""
        return call("hash", call("xor", call("hash", text), call("hash", exp.column("row_id"))))

    def row_hash(self, values: Sequence[exp.Expr]) -> exp.Expr:
        """Build one hash of all the given values."""
        return call("hash", 0, *values)

    def one_in(self, stride: int) -> exp.Expr:
        """Build a condition that samples about one row in `stride`, in runs of 16."""
        # Taking runs of rows lets the scan skip most of the data.
        run = exp.BitwiseRightShift(this=exp.column("row_id"), expression=exp.convert(4))
        return call("hash", run) <= (2**64 - 1) // stride

    def or_missing(self, value: exp.Expr) -> exp.Expr:
        """Wrap an expression so that it gives NULL where it would fail."""
        return call("TRY", value)

    def fix_verdicts(
        self, classified: exp.Query, source: Relation, cells: Sequence[exp.Expr], rows: int
    ) -> Verdicts:
        """Freeze which rows are kept as a bitmap over the source's rows."""
        return verdicts_as_bitmap(self, classified, source, rows)

    def verdicts_of(self, mask: Bools, source: Relation) -> Verdicts:
        """Turn a mask of kept rows into verdicts on the source's rows."""
        return verdicts_of_mask(self, mask, source)
