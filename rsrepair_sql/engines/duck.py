"""The DuckDB engine, on a connection of its own or on the caller's."""

import contextlib
import re
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
from numpy.typing import NDArray
from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.arrays import running_sum_by
from rsrepair_sql.engines.base import Engine, Verdicts
from rsrepair_sql.engines.templates import Relation, as_text, call, is_missing, select
from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.options import EngineOptions

# The piece of the verdicts that DuckDB copies for each vector of rows: small enough for a cache.
_BITMAP_BYTES = 1 << 17
_ADVICE = (
    (duckdb.OutOfMemoryException, "Raise --memory-limit, or give --temp-dir a larger disk."),
    (duckdb.IOException, "Check the file, its permissions and the free disk space."),
    (duckdb.ConnectionException, "Pass an open connection."),
    (duckdb.Error, "Check the source and the rules; --show-sql prints the statement."),
)


def literal(text: object) -> str:
    return exp.Literal.string(str(text)).sql("duckdb")


def identifier(*parts: str) -> str:
    return ".".join(exp.to_identifier(part, quoted=True).sql("duckdb") for part in parts)


def cause_of(error: BaseException) -> str:
    """DuckDB's own sentence, without its prefix and its picture of the statement."""
    original = error.__cause__ if isinstance(error.__cause__, duckdb.Error) else error
    return shorten(re.sub(r"^[\w ]*Error: ", "", str(original)).split("\n")[0].rstrip("."), 300)


@contextlib.contextmanager
def translated() -> Iterator[None]:
    try:
        yield
    except (duckdb.InterruptException, RuntimeError) as error:
        if "interrupted" not in str(error).lower():
            raise
        raise KeyboardInterrupt from None
    except duckdb.Error as error:
        advice = next(advice for kind, advice in _ADVICE if isinstance(error, kind))
        raise RepairError(f"DuckDB stopped: {cause_of(error)}. {advice}") from error


class DuckEngine(Engine):
    dialect = "duckdb"
    class_limit = limits.DUCKDB_CLASSES
    ordered = True

    def __init__(self, options: EngineOptions) -> None:
        super().__init__(options.show_sql)
        self._undo = contextlib.ExitStack()
        self._in_own_transaction = False
        self.in_callers_transaction = False
        self.borrowed = options.connection is not None
        self.scratch = self._make_scratch(options.temp_dir)
        try:
            self.connection = self._borrow(options) if self.borrowed else self._connect(options)
            if self.borrowed:
                self._steady_borrowed()
        except BaseException:
            self._undo.close()
            raise

    def _make_scratch(self, folder: Any) -> Path:
        try:
            scratch = tempfile.TemporaryDirectory(prefix="rsrepair-", dir=folder)
        except OSError as error:
            raise RepairError(
                f"Cannot make a temporary folder in {folder or tempfile.gettempdir()}:"
                f" {error.strerror}. Give --temp-dir a folder that you can write to."
            ) from None
        return Path(self._undo.enter_context(scratch)).resolve()

    def _connect(self, options: EngineOptions) -> duckdb.DuckDBPyConnection:
        config: dict[str, Any] = {
            "temp_directory": str(self.scratch / "spill"),
            "autoinstall_known_extensions": False,
            "enable_external_file_cache": False,
            "threads": options.threads,
            "memory_limit": options.memory_limit,
        }
        try:
            connection = duckdb.connect(config={k: v for k, v in config.items() if v is not None})
        except duckdb.Error as error:
            raise RepairError(
                f"DuckDB refused the settings: {cause_of(error)}. Write --memory-limit as 2GB."
            ) from None
        # In a notebook without ipywidgets there is no bar, and DuckDB refuses to hear of it.
        with contextlib.suppress(duckdb.InvalidInputException):
            connection.execute("SET enable_progress_bar = false")
        # The date of an instant, and so the repair, must not depend on where the machine stands.
        with contextlib.suppress(duckdb.Error):  # a build without time zones is in UTC anyway
            connection.execute("SET TimeZone = 'UTC'")
        return connection

    def _borrow(self, options: EngineOptions) -> duckdb.DuckDBPyConnection:
        connection = options.connection
        if not isinstance(connection, duckdb.DuckDBPyConnection):
            raise RepairError("connection= takes a DuckDB connection. Pass duckdb.connect(...).")
        if options.threads or options.memory_limit:
            raise RepairError(
                "Your connection keeps its own settings."
                " SET threads and memory_limit on it instead."
            )
        return connection

    def _steady_borrowed(self) -> None:
        """Keep the order of rows, and see one state of the database in every step."""
        if not self.run("SELECT current_setting('preserve_insertion_order')")[0][0]:
            self.run("SET preserve_insertion_order = true")
            self.on_close("SET preserve_insertion_order = false")
        self.in_callers_transaction = self.run("SELECT txid_current()") == self.run(
            "SELECT txid_current()"
        )
        self.begin()

    def begin(self) -> None:
        if not (self.in_callers_transaction or self._in_own_transaction):
            self.run("BEGIN TRANSACTION")
            self._in_own_transaction = True

    def commit(self) -> None:
        """Commit a transaction that `begin` opened. The caller's own stays open."""
        if self._in_own_transaction:
            self._in_own_transaction = False
            self.run("COMMIT")

    def rollback(self) -> None:
        if self._in_own_transaction:
            self._in_own_transaction = False
            self._try("ROLLBACK")

    def release(self, database: str) -> None:
        """Detach a database now, dropping any changes that were not committed."""
        self.rollback()
        self._try(f"DETACH DATABASE IF EXISTS {identifier(database)}")

    def on_close(self, statement: str) -> None:
        self._undo.callback(self._try, statement)

    def _try(self, statement: str) -> None:
        # Clean-up must not hide the error that led here.
        with contextlib.suppress(duckdb.Error):
            self.connection.execute(statement)

    def close(self) -> None:
        self.rollback()
        self._undo.close()

    def run(self, statement: str, *parameters: object) -> list[tuple[Any, ...]]:
        self.announce(statement)
        with translated():
            return self.connection.execute(statement, parameters or None).fetchall()

    def relation(self, statement: str) -> duckdb.DuckDBPyRelation:
        """Bind a query without running it. A mistake found here spares an open transaction."""
        with translated():
            return self.connection.sql(statement)

    def fetch(self, query: exp.Query) -> list[tuple[Any, ...]]:
        return self.run(self.render(query))

    def arrays(self, query: exp.Query) -> dict[str, NDArray[Any]]:
        return self._fetch_arrays(self.render(query))

    def _fetch_arrays(self, statement: str) -> dict[str, NDArray[Any]]:
        self.announce(statement)
        with translated():
            found = self.connection.execute(statement).fetchnumpy()
        return {name: np.asarray(values) for name, values in found.items()}

    def arrow(self, statement: str) -> Any:
        self.announce(statement)
        with translated():
            return self.connection.sql(statement).to_arrow_table()

    def store(self, purpose: str, query: exp.Query) -> exp.Table:
        return self.define("TABLE", purpose, self.render(query))

    def define(self, kind: str, purpose: str, query: str) -> exp.Table:
        """Make a temporary TABLE or VIEW that lasts until `close`."""
        name = self.new_name(purpose)
        self.run(f"CREATE TEMP {kind} {name} AS\n{query}")
        self.on_close(f"DROP {kind} IF EXISTS temp.{name}")
        return exp.table_(name)

    def upload(self, purpose: str, arrays: Any) -> exp.Table:
        return self.register(purpose, arrays)

    def expose(self, frame: Any, names: Sequence[str]) -> exp.Table:
        return self.define(
            "VIEW", "rows", f"FROM {self.register('held', frame)} AS held({', '.join(names)})"
        )

    def snapshot(self, query: str) -> duckdb.DuckDBPyRelation:
        """A relation over the query's rows that outlives the engine and is in no catalog."""
        if hasattr(duckdb.DuckDBPyRelation, "materialize"):
            self.announce(query)
            with translated():
                return self.connection.sql(query).materialize()
        # DuckDB 1 runs any statement but a SELECT at once, and keeps its rows in the relation.
        name = self.new_name("snapshot")
        self.run(f"PREPARE {name} AS\n{query}")
        self.on_close(f"DEALLOCATE {name}")
        return self._holding_connection(self.relation(f"EXECUTE {name}"))

    def _holding_connection(
        self, rsrepair_snapshot: duckdb.DuckDBPyRelation
    ) -> duckdb.DuckDBPyRelation:
        """In DuckDB 1.4 a relation dies with its connection, and does not keep that alive.

        A query does keep a Python variable that it reads, and so do all relations made from it.
        """
        weakref.finalize(rsrepair_snapshot, lambda connection: None, self.connection)
        try:
            return self.connection.sql("FROM rsrepair_snapshot")
        except duckdb.Error:  # the caller's connection may be set not to read variables
            return rsrepair_snapshot

    def register(self, purpose: str, data: object) -> exp.Table:
        name = self.new_name(purpose)
        with translated():
            self.connection.register(name, data)
        self._undo.callback(self._unregister, name)
        return exp.table_(name)

    def _unregister(self, name: str) -> None:
        with contextlib.suppress(duckdb.Error):
            self.connection.unregister(name)

    def check_expression(self, source: Relation, expression: exp.Expr, label: str) -> None:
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
                " type. Mend the cell, or use TRY_CAST or --null-text."
            )

    def draw(self, cells: Sequence[exp.Expr], types: Sequence[str], seed: int) -> exp.Expr:
        salted = call("xor", call("hash", exp.column("row_id")), call("hash", seed))
        return call("hash", salted)

    def draw_by(self, value: exp.Expr, seed: int) -> exp.Expr:
        return call("hash", call("xor", call("hash", as_text(value)), call("hash", seed)))

    def cell_hash(self, text: exp.Expr) -> exp.Expr:
        return call("hash", call("xor", call("hash", text), call("hash", exp.column("row_id"))))

    def one_in(self, stride: int) -> exp.Expr:
        # Taking runs of rows lets the scan skip most of the data.
        run = exp.BitwiseRightShift(this=exp.column("row_id"), expression=exp.convert(4))
        return call("hash", run) <= (2**64 - 1) // stride

    def or_missing(self, value: exp.Expr) -> exp.Expr:
        return call("TRY", value)

    def normal_form(self, text: exp.Expr) -> exp.Expr:
        return call("nfc_normalize", text)

    def fix_verdicts(
        self, classified: exp.Query, source: Relation, cells: Sequence[exp.Expr], rows: int
    ) -> Verdicts:
        # A join loses the order of the rows, and sorting them back costs as much as writing
        # them. A bitmap turns the verdict into a plain filter, which streams in order.
        size, deciding = (rows // 8 + 1) * 8, self.render(classified)
        ((lost,),) = self.run(
            f"SELECT CAST(bitstring_agg(row_id, 0, {size - 1}) AS BLOB)"
            f" FROM ({deciding}) WHERE bucket > last_bucket"
        )
        packed = np.frombuffer(lost or bytes(size // 8), np.uint8)
        mask = np.unpackbits(~packed, count=rows).view(bool)
        found = self._fetch_arrays(
            f"SELECT row_id, draw, stratum, still_needed FROM ({deciding})"
            " WHERE bucket = last_bucket"
        )
        order = np.lexsort((found["row_id"], found["draw"], found["stratum"]))
        ranks = running_sum_by(found["stratum"][order], np.ones(len(order), np.int64))
        mask[found["row_id"][order]] = ranks < found["still_needed"][order]
        bits = np.append(np.packbits(mask), np.uint8(0))  # a bit string cannot be empty
        return Verdicts(source, mask, is_kept=self._bit_of_row(bits.tobytes(), 0).eq(1))

    def _bit_of_row(self, packed: bytes, first: int) -> exp.Expr:
        # DuckDB copies a constant for each vector of rows, so one large bitmap would take
        # quadratic time. A search tree leads each vector to a small piece.
        row = exp.column("row_id")
        if len(packed) > _BITMAP_BYTES:
            half = len(packed) // 2
            middle = first + 8 * half
            low = self._bit_of_row(packed[:half], first)
            high = self._bit_of_row(packed[half:], middle)
            return exp.Case().when(row < middle, low, copy=False).else_(high, copy=False)
        name = self.new_name("kept")
        self.run(f"SET VARIABLE {name} = CAST(CAST($1 AS BLOB) AS BIT)", packed)
        self.on_close(f"RESET VARIABLE {name}")
        return call("get_bit", call("getvariable", name), exp.cast(row - first, "INT"))
