"""The life of a DuckDB connection: opening or borrowing it, transactions, and cleaning up."""

import contextlib
import tempfile
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
from numpy.typing import NDArray

from rsrepair_sql.engines.base import Engine
from rsrepair_sql.engines.duck.errors import cause_of, translated
from rsrepair_sql.engines.duck.quoting import identifier
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import EngineOptions
from rsrepair_sql.spelling import Setting


class DuckSession(Engine):
    """A `borrowed` connection is the caller's, and is left as it was found."""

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
                f" {error.strerror}. Give {Setting('--temp-dir')} a folder that you can write to."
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
                f"DuckDB refused the settings: {cause_of(error)}. Write"
                f" {Setting('--memory-limit')} as 2GB."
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

    def run_for_arrays(self, statement: str) -> dict[str, NDArray[Any]]:
        self.announce(statement)
        with translated():
            found = self.connection.execute(statement).fetchnumpy()
        return {name: np.asarray(values) for name, values in found.items()}
