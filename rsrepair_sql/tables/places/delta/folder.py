"""A Delta table's folder: opening it, committing a version, and moving a new table into it."""

import contextlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.errors import RepairError, UnknownOutcomeError, require, shorten
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.addresses import names_s3
from rsrepair_sql.tables.places.base import Context
from rsrepair_sql.tables.places.local_files.finding import DELTA_LOG
from rsrepair_sql.tables.places.local_files.staging import check_writable, writing
from rsrepair_sql.tables.places.s3.store import plain_url, store_of
from rsrepair_sql.tables.places.s3.uploading import Upload


def folder_at(name: str, context: Context) -> "Folder":
    return (_OnS3 if names_s3(name) else _OnDisk)(name, context)


@contextlib.contextmanager
def translated(doing: str) -> Iterator[None]:
    """`doing` completes "Cannot". deltalake raises errors of many classes, some of them bare."""
    try:
        yield
    except (RepairError, MemoryError):
        raise
    except Exception as error:
        cause = _cause_of(error)
        raise RepairError(f"Cannot {doing}: {shorten(cause, 300)}. {_advice(cause)}") from None


def _cause_of(error: Exception) -> str:
    """On one line, without colours, backtraces and the queries of requests."""
    text = re.split(r"(?i)\n\s*(?:stack )?backtrace|\n\s+\d+: |Traceback \(", str(error))[0]
    text = re.sub(r"(?s)<\?xml.*?<Code>(\w+)</Code>.*", r"\1", text)
    noise = r"\x1b\[[\d;]*m|↳|<\?xml.*|\?\S+|[^\n]*RUST_BACKTRACE[^\n]*"
    text = " ".join(re.sub(noise, " ", text, flags=re.S).split())
    return re.sub(r"^((C Data interface|External|Parquet) error: )+", "", text).rstrip(".: ")


def _advice(cause: str) -> str:
    by_cause = {
        "ExpiredToken|InvalidToken": "Log in again, or renew the keys.",
        "no space|quota|too large": f"Free some space, or set {Setting('--temp-dir')}.",
        "denied|forbidden|privileges|read-only": "Check the rights on its folder.",
        "not (yet )?supported|unsupported|feature|protocol": "Upgrade deltalake, or use Spark.",
        "not found|no such file": "A file that its log names is gone. Restore that, or run again.",
        "constraint|invariant|validation": "Correct the edit, or write a new table.",
    }
    default = "Check the table and the connection, and run again."
    return next((text for key, text in by_cause.items() if re.search(key, cause, re.I)), default)


class Folder:
    # An absolute path or a URL.
    location: str

    def __init__(self, name: str, context: Context) -> None:
        self.deltalake = require("deltalake", "delta", "Delta")
        assert isinstance(context.engine, DuckEngine)
        self.name, self._context, self._scratch = name.rstrip("/"), context, context.engine.scratch

    def __str__(self) -> str:
        return self.name

    def has_log(self) -> bool:
        raise NotImplementedError

    def has_files(self) -> bool:
        raise NotImplementedError

    def check_writable(self) -> None:
        raise NotImplementedError

    def staging_folder(self) -> Path:
        """An empty local folder for a new table, which is removed unless `take` has moved it."""
        raise NotImplementedError

    def take(self, staged: Path) -> None:
        """Make the staged table this one, unless another has appeared here meanwhile."""
        raise NotImplementedError

    def remove(self) -> None:
        """Delete the table that `take` has made."""
        raise NotImplementedError

    def _settings(self) -> dict[str, str] | None:
        return None

    def open(self, version: int | None = None) -> Any:
        """This version or the newest, which the handle then stays at."""
        check_name(self.location)
        settings = self._settings()
        with translated(f"read {self}"):
            return self.deltalake.DeltaTable(self.location, version, storage_options=settings)

    def check_newest(self, handle: Any) -> None:
        if self.open().version() != handle.version():
            raise self._came_second(handle.version())

    def commit(self, handle: Any, rows: Any, **options: Any) -> int:
        """Replace the rows of the version that `handle` is at, and return the new version.

        Only a handle at that version, with no retry, refuses every later commit of another writer.
        """
        library, before = self.deltalake, handle.version()
        mark = self._context.engine.new_name("commit")
        # The keys that the first handle was given may have expired during the search.
        table_id, handle = handle.metadata().id, self.open(before)
        if handle.metadata().id != table_id:
            raise self._came_second(before)
        try:
            with translated(f"write {self}"):
                library.write_deltalake(
                    handle,
                    rows,
                    mode="overwrite",
                    commit_properties=library.CommitProperties({"rsrepair": mark}, 0),
                    # The log of earlier versions is what undoes this one.
                    post_commithook_properties=library.PostCommitHookProperties(False, False),
                    **options,
                )
        except RepairError:
            if (marks := self._marks_since(before)) and mark not in marks:
                raise self._came_second(before) from None
            if not marks:
                raise
        return int(before + 1)

    def _marks_since(self, version: int) -> list[str | None]:
        """After a failure, the log tells whether the commit got through all the same."""
        try:
            newest = self.open()
            with translated(f"read {self}"):
                newer = newest.version() - version
                history = newest.history(newer) if newer > 0 else []
        except RepairError:
            raise UnknownOutcomeError(
                f"The connection was lost while {self} was written, so it has either the whole new"
                f" version or none. Look whether it is still at version {version}."
            ) from None
        return [entry.get("rsrepair") for entry in history] or [None] * newer

    def _came_second(self, version: int) -> RepairError:
        return RepairError(
            f"Another writer committed to {self} after its version {version} was read, so it was"
            " left as that is. Run again."
        )

    def _appeared(self) -> RepairError:
        return RepairError(f"{self} appeared during the run. Choose another name.")


def check_name(location: str) -> None:
    if re.search("%[0-9A-Fa-f]{2}", location):
        raise RepairError(f"deltalake misreads the % in {location}. Rename that folder.")


class _OnDisk(Folder):
    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        with writing(name):
            self._path = Path(name).expanduser().resolve()
        self.location = self._path.as_posix()

    def has_log(self) -> bool:
        return (self._path / DELTA_LOG).is_dir()

    def has_files(self) -> bool:
        with writing(self):
            return self._path.exists() and (not self._path.is_dir() or any(self._path.iterdir()))

    def check_writable(self) -> None:
        folders = [self._path, self._path / DELTA_LOG] if self.has_log() else [self._path.parent]
        for folder in folders:
            check_writable(folder / self._context.engine.new_name("trial"))

    def staging_folder(self) -> Path:
        with writing(self):
            hidden = Path(tempfile.mkdtemp(".partial", ".rsrepair-", self._path.parent))
        self._context.cleanup.callback(shutil.rmtree, hidden, ignore_errors=True)
        return hidden / "staged"

    def take(self, staged: Path) -> None:
        with writing(self):
            for path in (path for path in staged.rglob("*") if path.is_file()):
                with path.open("rb+") as file:
                    os.fsync(file.fileno())
            try:
                staged.rename(self._path)  # which fails on a folder that holds anything
            except OSError:
                if self.has_files():
                    raise self._appeared() from None
                raise

    def remove(self) -> None:
        shutil.rmtree(self._path, ignore_errors=True)


class _OnS3(Folder):
    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        self._store, self.location = store_of(context), plain_url(name)
        self._written: list[str] = []

    def _settings(self) -> dict[str, str]:
        return self._store.settings_for_delta(self.location)

    def has_log(self) -> bool:
        return any(self._store.objects(f"{self.location}/{DELTA_LOG}/", 1, name=self))

    def has_files(self) -> bool:
        return any(not key.endswith("/") for key, _ in self._store.objects(f"{self.location}/"))

    def check_writable(self) -> None:
        Upload(self._store, f"{self.location}/{DELTA_LOG}/.trial", self.name).close()

    def staging_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._scratch)) / "staged"

    def take(self, staged: Path) -> None:
        """The log comes last: until it is there, the files are no table."""
        paths = [path for path in staged.rglob("*") if path.is_file()]
        try:
            for path in sorted(paths, key=lambda path: path.parent.name == DELTA_LOG):
                url = f"{self.location}/{path.relative_to(staged).as_posix()}"
                with closing(Upload(self._store, url, self.name)) as upload:
                    upload.send(path)
                    upload.publish(IfNoneMatch="*")
                self._written.append(url)
        except UnknownOutcomeError:
            raise  # the log may be there, and then it needs its files
        except RepairError:
            self.remove()
            if self.has_log():
                raise self._appeared() from None
            raise

    def remove(self) -> None:
        with contextlib.suppress(RepairError):
            while self._written:
                self._store.delete(self._written.pop())
