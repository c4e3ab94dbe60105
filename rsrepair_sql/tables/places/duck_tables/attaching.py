"""Attaching a database file: the source, or one that output tables go to."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from rsrepair_sql.engines.duck import DuckEngine, cause_of, identifier, literal
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.files import head_of
from rsrepair_sql.tables.places.base import Context
from rsrepair_sql.tables.places.local_files.staging import StagedFile


def attach(engine: DuckEngine, path: Path, alias: str, settings: str) -> None:
    """Attach a database file until the engine closes, or say why it cannot be opened."""
    try:
        engine.run(f"ATTACH {literal(path.resolve())} AS {identifier(alias)} ({settings})")
    except RepairError as error:
        cause = cause_of(error)
        if "lock" in cause.lower():
            raise RepairError(
                f"Another program has {path} open. Close it there, and try again."
            ) from None
        if "conflict" in cause.lower() or "already" in cause.lower():
            raise RepairError(f"This process has {path} open. Pass that connection=.") from None
        if path.is_file() and head_of(path).startswith(b"SQLite format"):
            raise RepairError(
                f"{path} is a SQLite database, which is not supported. To read it, export the table"
                " as CSV or Parquet; to write, choose another name."
            ) from None
        raise RepairError(f"Cannot open {path}: {cause}. Check the file.") from None
    engine.on_close(f"DETACH DATABASE IF EXISTS {identifier(alias)}")


def attach_source(engine: DuckEngine, path: Path, *, writable: bool) -> str:
    """Attach a database that is read, and return its name. Views may call it by the file's stem."""
    taken = {name for (name,) in engine.run("SELECT lower(database_name) FROM duckdb_databases()")}
    alias = path.name.split(".")[0]
    while alias.lower() in {"", "main", *taken}:
        alias += "_db"
    attach(engine, path, alias, f"TYPE duckdb, READ_ONLY {not writable}")
    return alias


@contextmanager
def using(engine: DuckEngine, database: str) -> Iterator[None]:
    """Within the block, a table that is named alone is in this database."""
    ((before,),) = engine.run("SELECT current_database()")
    engine.run(f"USE {identifier(database)}")
    try:
        yield
    finally:
        engine.run(f"USE {identifier(before)}")


class OutputDatabase:
    """A database file other than the source. A new one is staged, as any file is."""

    def __init__(self, engine: DuckEngine, path: Path, context: Context) -> None:
        """Attach the file for writing. A new one is made under a hidden name until `publish`."""
        if engine.in_callers_transaction:
            raise RepairError(
                "Your open transaction cannot write another database. Use output_table=."
            )
        self._engine, self.alias = engine, engine.new_name("output")
        self._staged: StagedFile | None = None
        self._is_attached = True
        settings = "TYPE duckdb, READ_ONLY false"
        if not path.exists():
            if (log := path.with_name(f"{path.name}.wal")).exists():
                raise RepairError(
                    f"{log} is left from an earlier database of that name, and would keep the"
                    " new one from opening. Choose another name, or move it: it may hold that"
                    " database's last changes."
                )
            self._staged = context.cleanup.enter_context(closing(StagedFile(path, overwrite=False)))
            path, settings = self._staged.path, f"{settings}, STORAGE_VERSION 'v1.4.0'"
        context.cleanup.callback(engine.release, self.alias)
        attach(engine, path, self.alias, settings)

    def seal(self) -> None:
        """After the commit, bring a new database's file to its final state on disk."""
        if self._staged and self._is_attached:
            self.detach()
            self._staged.seal()

    def detach(self) -> None:
        if self._is_attached:
            self._is_attached = False
            self._engine.run(f"CHECKPOINT {self.alias}")
            self._engine.run(f"DETACH {self.alias}")

    def publish(self) -> None:
        """Give a new database file its name, once. One that existed needs nothing."""
        staged, self._staged = self._staged, None
        if staged:
            staged.publish()
