"""The life of a DuckDB connection: opening or borrowing it, transactions, and cleaning up."""

import contextlib
import logging
import weakref
from collections.abc import Iterator
from typing import Any

import duckdb
import numpy as np
from numpy.typing import NDArray

from rsrepair_sql.engines.base import Engine
from rsrepair_sql.engines.duck.errors import cause_of, translated
from rsrepair_sql.engines.duck.quoting import identifier, literal
from rsrepair_sql.engines.duck.scratch import Scratch
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import LOGGER, EngineOptions
from rsrepair_sql.spelling import Setting

# The settings that can change a result, each with the spellings of the value that our queries
# assume. All others change only speed, limits or what is allowed. TimeZone stays the caller's, as
# the manual says.
_PINNED = {
    "preserve_insertion_order": ("true",),
    "integer_division": ("false",),
    "ieee_floating_point_ops": ("true",),
    "default_collation": ("", "binary", "c", "posix"),
    "default_order": ("ascending", "asc"),
    "default_null_order": ("nulls_last",),
    "calendar": ("gregorian",),
    "old_implicit_casting": ("false",),
    "disable_timestamptz_casts": ("false",),
    "dialect_compatibility_mode": ("none",),
    "preserve_identifier_case": ("true", "preserve_case"),
    "errors_as_json": ("false",),
    "warnings_as_errors": ("false",),
    "binary_as_string": ("false",),
    "enable_geoparquet_conversion": ("true",),
    "parquet_metadata_cache": ("false",),
    "json_geometry_format": ("wkt",),
    "arrow_lossless_conversion": ("false",),
    "arrow_large_buffer_size": ("false",),
    "arrow_output_list_view": ("false",),
    "produce_arrow_string_view": ("false",),
    "arrow_output_version": ("1.0",),
}

# Up to so many rows, handing work to other threads takes longer than the work.
_FEW_ROWS = 20_000

# The connections that we opened. One comes back as borrowed when a result is the next source.
_own_connections: weakref.WeakSet[duckdb.DuckDBPyConnection] = weakref.WeakSet()


class DuckSession(Engine):
    """A `borrowed` connection is the caller's, and is left as it was found."""

    def __init__(self, options: EngineOptions) -> None:
        """Set up a scratch folder, and open a DuckDB connection or borrow the caller's."""
        super().__init__(options.show_sql)
        self._undo = contextlib.ExitStack()
        self._in_own_transaction = False
        self.in_callers_transaction = False
        self.borrowed = options.connection is not None
        self._scratch = self._undo.enter_context(contextlib.closing(Scratch(options.temp_dir)))
        self.scratch = self._scratch.path
        self._chooses_threads = not (self.borrowed or options.threads)
        # The caller's own values of the settings that are pinned for our queries.
        self._callers_settings: dict[str, Any] = {}
        try:
            self.connection = self._borrow(options) if self.borrowed else self._connect(options)
            if self.borrowed:
                self._steady_borrowed()
        except BaseException:
            self._undo.close()
            raise

    @property
    def has_callers_database(self) -> bool:
        """Whether a table that is made on this connection is one that the caller can find."""
        return self.connection not in _own_connections

    def expect_rows(self, rows: int) -> None:
        """Work on one thread for as long as every table is small, unless the user chose."""
        if not self._chooses_threads:
            return
        if rows <= _FEW_ROWS:
            self.connection.execute("SET threads = 1")
            self.on_close("RESET threads")  # a result keeps the connection
        else:
            self._chooses_threads = False
            self.connection.execute("RESET threads")

    def keep_scratch_for(self, result: object) -> None:
        """A result may read files there, and DuckDB spills there while our connection is open."""
        self._scratch.keep_for(result)
        if not self.borrowed:
            self._scratch.keep_for(self.connection)

    def _connect(self, options: EngineOptions) -> duckdb.DuckDBPyConnection:
        """Open an in-memory DuckDB in UTC, with the job's limits and spill folder."""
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
                f"DuckDB refused the settings: {cause_of(error)}. Write"
                f" {Setting('--memory-limit')} as 2GB."
            ) from None
        _own_connections.add(connection)
        # In a notebook without ipywidgets there is no bar, and DuckDB refuses to hear of it.
        with contextlib.suppress(duckdb.InvalidInputException):
            connection.execute("SET enable_progress_bar = false")
        # The date of an instant, and so the repair, must not depend on where the machine stands.
        with contextlib.suppress(duckdb.Error):  # a build without time zones is in UTC anyway
            connection.execute("SET TimeZone = 'UTC'")
        return connection

    def _borrow(self, options: EngineOptions) -> duckdb.DuckDBPyConnection:
        """Return the caller's connection, refusing a wrong type or limits set beside it."""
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
        """Pin the settings that could change a result, and see one state of the database."""
        found = self.run("SELECT lower(name), value FROM system.main.duckdb_settings()")
        self._callers_settings = {
            name: value
            for name, value in found
            if name in _PINNED and (value or "").lower() not in _PINNED[name]
        }
        if self._callers_settings and dict(found)["lock_configuration"] == "true":
            name = next(iter(self._callers_settings))
            raise RepairError(
                f"Your connection has {name} = {self._callers_settings[name]}, which would change"
                f" the result, and its configuration is locked. RESET {name} before you lock it."
            )
        for name, value in self._callers_settings.items():
            self.run(f"SET {name} = {literal(_PINNED[name][0])}")
            self._undo.callback(self._restore, f"SET {name} = {literal(value)}")
        self.in_callers_transaction = self.run("SELECT txid_current()") == self.run(
            "SELECT txid_current()"
        )
        self.begin()

    def _restore(self, statement: str) -> None:
        """Put back a setting of the caller's connection, or warn how to do so by hand."""
        try:
            self.connection.execute(statement)
        except duckdb.Error:
            logging.getLogger(LOGGER).warning(
                "A setting of your connection could not be restored in its aborted transaction."
                " Roll back, then run: %s",
                statement,
            )

    @contextlib.contextmanager
    def with_callers_settings(self) -> Iterator[None]:
        """For the caller's own view, query or relation, which must mean what it means to them."""
        own = {n: v for n, v in self._callers_settings.items() if n != "preserve_insertion_order"}
        for name, value in own.items():
            self.run(f"SET {name} = {literal(value)}")
        try:
            yield
        finally:
            for name in own:
                self._try(f"SET {name} = {literal(_PINNED[name][0])}")

    def begin(self) -> None:
        """Start a transaction, unless ours or the caller's is open."""
        if not (self.in_callers_transaction or self._in_own_transaction):
            self.run("BEGIN TRANSACTION")
            self._in_own_transaction = True

    def commit(self) -> None:
        """Commit a transaction that `begin` opened. The caller's own stays open."""
        if self._in_own_transaction:
            self._in_own_transaction = False
            self.run("COMMIT")

    def rollback(self) -> None:
        """Roll back our own transaction, if one is open; never the caller's."""
        if self._in_own_transaction:
            self._in_own_transaction = False
            self._try("ROLLBACK")

    def release(self, database: str) -> None:
        """Detach a database now, dropping any changes that were not committed."""
        self.rollback()
        self._try(f"DETACH DATABASE IF EXISTS {identifier(database)}")

    def on_close(self, statement: str) -> None:
        """Schedule a clean-up statement for when the session closes."""
        self._undo.callback(self._try, statement)

    def _try(self, statement: str) -> None:
        """Run a clean-up statement, ignoring DuckDB's errors."""
        # Clean-up must not hide the error that led here.
        with contextlib.suppress(duckdb.Error):
            self.connection.execute(statement)

    def close(self) -> None:
        """Roll back our open transaction and run the scheduled clean-up."""
        self.rollback()
        self._undo.close()

    def run(self, statement: str, *parameters: object) -> list[tuple[Any, ...]]:
        """Execute SQL text and return all its rows."""
        self.announce(statement)
        with translated():
            return self.connection.execute(statement, parameters or None).fetchall()

    def run_for_arrays(self, statement: str) -> dict[str, NDArray[Any]]:
        """Execute SQL text and return a NumPy array for each column."""
        self.announce(statement)
        with translated():
            found = self.connection.execute(statement).fetchnumpy()
        return {name: np.asarray(values) for name, values in found.items()}
