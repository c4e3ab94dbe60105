"""A Delta table's folder: opening it, committing a version, and moving a new table into it."""

import contextlib
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import pyarrow as pa

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.errors import RepairError, UnknownOutcomeError, require
from rsrepair_sql.tables.addresses import names_s3
from rsrepair_sql.tables.places.base import Context
from rsrepair_sql.tables.places.delta.errors import translated
from rsrepair_sql.tables.places.local_files.finding import DELTA_LOG
from rsrepair_sql.tables.places.local_files.staging import check_writable, writing
from rsrepair_sql.tables.places.s3.store import plain_url, store_of
from rsrepair_sql.tables.places.s3.uploading import Upload


def folder_at(name: str, context: Context) -> "Folder":
    return (_OnS3 if names_s3(name) else _OnDisk)(name, context)


def commit_file(table: Path, version: int) -> Path:
    return table / DELTA_LOG / f"{version:020}.json"


def no_rows_of(handle: Any) -> Any:
    return pa.schema(handle.schema().to_arrow()).empty_table()


class Folder:
    # An absolute path or a URL.
    location: str
    _on_disk: Path | None = None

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

    def scratch_folder(self) -> Path:
        """A free name for a local table that lasts until the command ends."""
        with writing(self._scratch):
            return Path(tempfile.mkdtemp(dir=self._scratch)) / "staged"

    def staging_folder(self) -> Path:
        """The same for a table that `take` is to move here."""
        return self.scratch_folder()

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
        """Raise if another writer has committed since `handle` was opened."""
        if self.open().version() != handle.version():
            raise self._came_second(handle.version())

    def commit(
        self, handle: Any, rows: Any, notes: Mapping[str, str] | None = None, **options: str
    ) -> int:
        """Write the version after the one that `handle` is at, and return its number."""

        def write(table: Any, **properties: Any) -> None:
            self.deltalake.write_deltalake(table, rows, **options, **properties)

        return self._commit(handle, write, notes or {}, self._for_new_files)

    def take_back(self, handle: Any) -> int:
        """Undo the commit that `handle` is at by another one, and return the new version."""
        if handle.version() == 0:
            return self.commit(handle, no_rows_of(handle), mode="overwrite")

        def restore(table: Any, **properties: Any) -> None:
            table.restore(handle.version() - 1, **properties)

        return self._commit(handle, restore, {}, contextlib.nullcontext)

    def _for_new_files(self, handle: Any) -> contextlib.AbstractContextManager[Any]:
        """The handle through which to write a version that has new files."""
        return contextlib.nullcontext(handle)

    def _commit(
        self,
        handle: Any,
        write: Callable[..., None],
        notes: Mapping[str, str],
        opened: Callable[[Any], contextlib.AbstractContextManager[Any]],
    ) -> int:
        """Only a handle at its version, with no retry, refuses every later commit of another."""
        library, before = self.deltalake, handle.version()
        mark = self._context.engine.new_name("commit")
        # The keys that the first handle was given may have expired during the search.
        table_id, handle = handle.metadata().id, self.open(before)
        if handle.metadata().id != table_id:
            raise self._came_second(before)
        try:
            with translated(f"write {self}", self._on_disk), opened(handle) as table:
                write(
                    table,
                    commit_properties=library.CommitProperties({**notes, "rsrepair": mark}, 0),
                    # The log of earlier versions is what undoes this one.
                    post_commithook_properties=library.PostCommitHookProperties(False, False),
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
        """The error for a commit that another writer got ahead of."""
        return RepairError(
            f"Another writer committed to {self} after its version {version} was read, so it was"
            " left as that is. Run again."
        )

    def _appeared(self) -> RepairError:
        """The error for a folder that something else made during the run."""
        return RepairError(f"{self} appeared during the run. Choose another name.")


def check_name(location: str) -> None:
    """Refuse a location with an escape such as %20, which deltalake misreads."""
    if re.search("%[0-9A-Fa-f]{2}", location):
        raise RepairError(f"deltalake misreads the % in {location}. Rename that folder.")


class _OnDisk(Folder):
    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        with writing(name):
            self._path = Path(name).expanduser().resolve()
        self.location, self._on_disk = self._path.as_posix(), self._path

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
        """A path in a new hidden folder beside the table, which goes when the command ends."""
        with writing(self):
            hidden = Path(tempfile.mkdtemp(".partial", ".rsrepair-", self._path.parent))
        self._context.cleanup.callback(shutil.rmtree, hidden, ignore_errors=True)
        return hidden / "staged"

    def take(self, staged: Path) -> None:
        """Flush the staged table to disk, and rename it to this folder."""
        with writing(self):
            _sync(path for path in staged.rglob("*") if path.is_file())
            try:
                staged.rename(self._path)  # which fails on a folder that holds anything
            except OSError:
                if self.has_files():
                    raise self._appeared() from None
                raise

    def remove(self) -> None:
        shutil.rmtree(self._path, ignore_errors=True)

    @contextlib.contextmanager
    def _for_new_files(self, handle: Any) -> Iterator[Any]:
        """Write in a hidden folder that has the same log, and then move what is new.

        A write that fails, as on a full disk, thus leaves no file in the table.
        """
        with tempfile.TemporaryDirectory(".partial", ".rsrepair-", self._path) as name:
            hidden, version = Path(name), handle.version()
            shutil.copytree(self._path / DELTA_LOG, hidden / DELTA_LOG, copy_function=_link)
            yield self.deltalake.DeltaTable(name, version)
            paths = (path.relative_to(hidden) for path in hidden.rglob("*") if path.is_file())
            new = [path for path in paths if path.parts[0] != DELTA_LOG]
            _sync([commit_file(hidden, version + 1), *(hidden / path for path in new)])
            try:
                for path in new:
                    (self._path / path).parent.mkdir(parents=True, exist_ok=True)
                    (hidden / path).rename(self._path / path)
                # Unlike a rename, a link fails if another writer has made that version.
                commit_file(self._path, version + 1).hardlink_to(commit_file(hidden, version + 1))
            except OSError:
                if commit_file(hidden, version + 1).stat().st_nlink == 1:
                    for path in new:
                        (self._path / path).unlink(missing_ok=True)
                raise


def _link(source: str, target: str) -> None:
    """Hard-link the file, or copy it where that fails. Skip one that does not exist."""
    try:
        os.link(source, target)
    except FileNotFoundError:
        pass  # another writer's temporary file
    except OSError:  # Linux lets only its owner link to a file that is read-only
        shutil.copy(source, target)


def _sync(paths: Iterable[Path]) -> None:
    for path in paths:
        with path.open("rb+") as file:
            os.fsync(file.fileno())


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
        """Start an upload into the log's folder and abort it, to learn if writing is allowed."""
        Upload(self._store, f"{self.location}/{DELTA_LOG}/.trial", self.name).close()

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
        """Delete the objects that this run uploaded, last first, and stop quietly at a failure."""
        with contextlib.suppress(RepairError):
            while self._written:
                self._store.delete(self._written.pop())
