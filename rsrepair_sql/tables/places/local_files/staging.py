"""Files are written under a hidden name, and get their final name only when whole."""

import contextlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import PathLike
from rsrepair_sql.tables.addresses import STDOUT, is_url, names_postgres, names_s3
from rsrepair_sql.tables.files import COMPRESSIONS
from rsrepair_sql.tables.places.unsupported import unsupported_url


@contextlib.contextmanager
def writing(name: object) -> Iterator[None]:
    """Turn an OSError in this block, bar a broken pipe, into an error that names the file."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise RepairError(
            f"Cannot write {name}: {error.strerror or error}. Free some space or choose another"
            " place."
        ) from None


def check_writable(name: PathLike) -> Path:
    """Refuse a name that no file can be written under, and else return its full path."""
    if names_s3(text := os.fspath(name)) or names_postgres(text):
        raise RepairError(f"{name} is a URL, and this output is a local file. Give its path.")
    if is_url(text):
        raise unsupported_url(text)
    try:
        path = Path(name).expanduser().resolve()
        exists = path.exists()
    except (OSError, ValueError, RuntimeError) as error:
        raise RepairError(f"Cannot write {name}: {error}. Choose another name.") from None
    if exists and not path.is_file():
        raise RepairError(f"{name} is a folder or a device. Give the name of a file.")
    if not path.parent.is_dir():
        raise RepairError(f"The folder {path.parent} does not exist. Create it, or choose another.")
    if exists and not os.access(path, os.W_OK):
        raise RepairError(f"{name} is read-only. Choose another name.")
    try:
        # Permission bits do not tell the whole story, so try it.
        with tempfile.TemporaryFile(dir=path.parent):
            pass
    except OSError as error:
        raise RepairError(
            f"Cannot write in {path.parent}: {error.strerror}. Choose another folder."
        ) from None
    return path


def is_one_of(path: Path, others: Iterable[Path]) -> bool:
    """Whether the path leads to the same file as any of the others, also through links."""
    return any(
        path.samefile(other)
        if path.exists() and other.exists()
        else path.resolve() == other.resolve()
        for other in others
    )


class StagedFile:
    """Write to `path`, then `seal` and `publish`. `close` removes whatever is left."""

    def __init__(self, name: PathLike, overwrite: bool, scratch: Path | None = None) -> None:
        """Make a hidden folder beside the destination, or in `scratch` for standard output."""
        self._name, self._overwrite = name, overwrite
        self._final = None if name == STDOUT else Path(name).expanduser().resolve()
        beside = self._final.parent if self._final else scratch
        with writing(name):
            self._folder = Path(tempfile.mkdtemp(".partial", ".rsrepair-", beside))
        self.path = self._folder / "staged"

    def seal(self) -> None:
        """Compress if the name asks for it, and reach the disk."""
        with writing(self._name):
            if compressed := COMPRESSIONS.get(Path(self._name).suffix.lower()):
                plain, self.path = self.path, self._folder / "packed"
                with plain.open("rb") as data, compressed(self.path, "wb") as out:
                    shutil.copyfileobj(data, out)
        self.sync()

    def sync(self) -> None:
        with writing(self._name), self.path.open("rb+") as file:
            os.fsync(file.fileno())

    def publish(self) -> None:
        """Give the file its final name, over an older one only if allowed, or print it for `-`."""
        with writing(self._name):
            if self._final is None:
                self._print()
            elif self._overwrite:
                with contextlib.suppress(FileNotFoundError):
                    shutil.copymode(self._final, self.path)
                self.path.replace(self._final)
            else:
                self._link(self._final)

    def _print(self) -> None:
        sys.stdout.flush()
        if hasattr(sys.stdout, "buffer"):
            with self.path.open("rb") as data:
                shutil.copyfileobj(data, sys.stdout.buffer)
        else:  # a notebook
            sys.stdout.write(self.path.read_bytes().decode())
        sys.stdout.flush()

    def _link(self, final: Path) -> None:
        """Give the file its final name, and refuse if another has taken that meanwhile."""
        # Unlike a rename, a link fails if a file of that name has appeared meanwhile.
        try:
            final.hardlink_to(self.path)
        except OSError:
            if final.exists():
                raise RepairError(
                    f"{self._name} appeared during the run. Choose another name."
                ) from None
            self.path.rename(final)

    def close(self) -> None:
        """Delete the hidden folder, and with it the file unless that was published."""
        shutil.rmtree(self._folder, ignore_errors=True)


def write_text(name: PathLike, text: str, overwrite: bool) -> None:
    """Write UTF-8 text to a file that appears whole or not at all, or to standard output."""
    with contextlib.closing(StagedFile(name, overwrite)) as staged:
        with writing(name):
            staged.path.write_text(text, encoding="utf-8")
        staged.seal()
        staged.publish()
