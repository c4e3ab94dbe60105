"""One connection, and the one transaction in which a command reads and writes through it.

Behind a pool such as PgBouncer, each transaction may get another connection to the server. So no
statement runs outside of one, and nothing temporary outlasts its commit.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

from rsrepair_sql.engines.base import Engine
from rsrepair_sql.errors import UnknownOutcomeError, require
from rsrepair_sql.tables.places.postgres.errors import (
    ServerError,
    cause_of,
    refused_connection,
    server_error,
)
from rsrepair_sql.tables.places.postgres.url import Url

# Modes of a lock: against TRUNCATE and DROP, and against every write.
KEEP_WHOLE, KEEP_UNCHANGED = "ACCESS SHARE", "SHARE ROW EXCLUSIVE"
_LOCK_WAIT = "10s"
_SETTINGS = {
    # Fail, where a policy would hide rows in silence.
    "row_security": "off",
    # The connection is idle while the search runs.
    "idle_in_transaction_session_timeout": "0",
    "transaction_timeout": "0",
    # Values travel as text that reads back the same.
    "DateStyle": "ISO",
    "extra_float_digits": "3",
    # Our statements are plain scans, which take longer to compile than they gain.
    "jit": "off",
}


def literal(text: object) -> str:
    """This form means the same whatever standard_conforming_strings is."""
    escaped = str(text).replace("\\", "\\\\").replace("'", "''")
    return f"E'{escaped}'"


class Server:
    def __init__(self, url: Url, engine: Engine) -> None:
        """Connect to the server. A failure is reported without the URL's secrets."""
        self._driver = require("adbc_driver_postgresql.dbapi", "postgres", "PostgreSQL")
        self.url, self._engine, self._in_transaction = url, engine, False
        self._locks: dict[str, str] = {}
        self._temporary: list[str] = []
        # What errors say that could not be done.
        self._doing = f"use {url}"
        try:
            # The driver's own transactions cannot choose their isolation before a lock is taken.
            self._connection = self._driver.connect(url.for_driver, autocommit=True)
        except self._driver.Error as error:
            raise refused_connection(url, url.without_secrets(cause_of(error))) from None

    @property
    def in_transaction(self) -> bool:
        return self._in_transaction

    @contextlib.contextmanager
    def doing(self, what: str) -> Iterator[None]:
        """Within the block, errors start with "Cannot" and this text."""
        before, self._doing = self._doing, what
        try:
            yield
        finally:
            self._doing = before

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        """Turn the driver's errors in this block into ours, with advice and without secrets."""
        import pyarrow as pa

        try:
            yield
        # Once rows stream, the driver's errors come as Arrow's.
        except (self._driver.Error, OSError, pa.ArrowException) as error:
            cause = self.url.without_secrets(cause_of(error))
            raise server_error(error, cause, self._doing) from None

    @contextlib.contextmanager
    def _cursor(self, statement: str) -> Iterator[Any]:
        """Log the statement and lend a cursor. Outside a transaction, its work is rolled back."""
        self._engine.announce(f"-- On PostgreSQL\n{statement}")
        # The driver sends a query in several steps, which must all reach one connection.
        is_alone = not self._in_transaction
        if is_alone:
            self._send("BEGIN")
        try:
            with self._translated(), self._connection.cursor() as cursor:
                yield cursor
        except ServerError as error:
            if is_alone and not error.is_connection_lost:
                self._send("ROLLBACK")
            raise
        if is_alone:
            self._send("ROLLBACK")

    def _send(self, statement: str) -> None:
        """Start or end a transaction, in a single step."""
        with self._translated(), self._connection.cursor() as cursor:
            cursor.executescript(statement)

    def _control(self, statement: str) -> None:
        """Log and send a statement that controls the transaction, such as COMMIT."""
        self._engine.announce(f"-- On PostgreSQL\n{statement}")
        self._send(statement)

    def run(self, statement: str) -> int:
        """Run one statement, and return how many rows it wrote."""
        with self._cursor(statement) as cursor:
            cursor.execute(statement)
            return int(cursor.rowcount)

    def fetch(self, query: str) -> list[tuple[Any, ...]]:
        with self._cursor(query) as cursor:
            cursor.execute(query)
            return list(cursor.fetchall())

    def column_names(self, query: str) -> list[str]:
        with self._cursor(query) as cursor:
            return list(cursor.adbc_execute_schema(query).names)

    @contextlib.contextmanager
    def stream(self, query: str) -> Iterator[Any]:
        """The query's rows as an Arrow reader."""
        with self._cursor(query) as cursor:
            cursor.execute(query)
            yield cursor.fetch_record_batch()

    def temporary_name(self, purpose: str) -> str:
        """A name for a table in pg_temp, which is dropped before the commit."""
        self._temporary.append(self._engine.new_name(purpose))
        return self._temporary[-1]

    def upload(self, purpose: str, rows: Any) -> str:
        """Copy Arrow rows to a temporary table, and return its name."""
        name = self.temporary_name(purpose)
        with self._cursor(f"COPY pg_temp.{name} FROM STDIN") as cursor:
            cursor.adbc_ingest(name, rows, mode="create", temporary=True)
        return f"pg_temp.{name}"

    def lock_at_start(self, table: str, mode: str) -> bool:
        """Have `begin` lock this table. False if the transaction has started already."""
        self._locks[table] = mode
        return not self._in_transaction

    def begin(self, *, read_only: bool = False) -> None:
        """Start the transaction, if it has not started. All its queries see one state.

        The first query fixes that state, so locks are taken before it. Else we would miss what
        was committed while we waited for one.
        """
        if self._in_transaction:
            return
        names = ", ".join(map(literal, [*_SETTINGS, "lock_timeout"]))
        known = dict(self.fetch(f"SELECT name, setting FROM pg_settings WHERE name IN ({names})"))
        settings = _SETTINGS | (
            {"lock_timeout": _LOCK_WAIT} if known["lock_timeout"] == "0" else {}
        )
        self._control(f"BEGIN ISOLATION LEVEL REPEATABLE READ{' READ ONLY' if read_only else ''}")
        self._in_transaction = True
        for name in (name for name in settings if name in known):  # some are newer than others
            self.run(f"SET LOCAL {name} = {literal(settings[name])}")
        for table, mode in self._locks.items():
            self.run(f"LOCK TABLE {table} IN {mode} MODE")

    def rollback(self) -> None:
        self._in_transaction, self._temporary = False, []
        self._control("ROLLBACK")

    @contextlib.contextmanager
    def rolled_back(self) -> Iterator[None]:
        """Undo what the block does or sets. An error in it leaves the transaction usable."""
        self.run("SAVEPOINT trial")
        try:
            yield
        except ServerError as error:
            if not error.is_connection_lost:
                self._end_trial()
            raise
        self._end_trial()

    def _end_trial(self) -> None:
        """Undo all since the savepoint `trial`, and release it."""
        self.run("ROLLBACK TO trial")
        self.run("RELEASE trial")

    @contextlib.contextmanager
    def read_only(self) -> Iterator[None]:
        """For the user's query, which may fill a temporary table but write nothing else."""
        self.run("SAVEPOINT reading")
        self.run("SET LOCAL transaction_read_only = on")
        yield
        self.run("RELEASE reading")  # which also ends that setting

    def commit(self) -> None:
        """Drop the temporary tables and commit. A lost connection leaves the outcome unknown."""
        if not self._in_transaction:
            return
        # A connection that was lost before the commit is a sure failure, so find that out first.
        tables = ", ".join(f"pg_temp.{name}" for name in self._temporary)
        self.run(f"DROP TABLE {tables}" if tables else "SELECT 1")
        self._in_transaction, self._temporary = False, []
        try:
            self._control("COMMIT")
        except ServerError as error:
            if not error.is_connection_lost:
                raise
            raise UnknownOutcomeError(
                f"The connection to {self.url} was lost during the commit, so either all was"
                " written there or nothing. Look at its tables before you run again."
            ) from None

    def close(self) -> None:
        """The server rolls back what was not committed, and drops the temporary tables."""
        with contextlib.suppress(self._driver.Error, OSError):
            self._connection.close()
