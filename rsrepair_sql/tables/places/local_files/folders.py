"""A folder of outputs that gets all of its new files in one step, or none of them."""

import ctypes
import os
import shutil
import sys
import tempfile
from collections.abc import Collection
from pathlib import Path

from rsrepair_sql.errors import RepairError
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.addresses import is_url
from rsrepair_sql.tables.places.local_files.staging import writing

# In renameat2 of Linux: paths start at the working folder. There and on macOS: swap the two.
_FROM_WORKING_FOLDER, _EXCHANGE = -100, 2


class StagedFolder:
    """Write the `files` in `path`, then `publish`. `close` removes whatever is left.

    A folder that has files is swapped for a new one, which has links to those that are not ours.
    """

    def __init__(self, name: str, files: Collection[str], *, overwrite: bool) -> None:
        if is_url(name):
            raise RepairError(
                f"{name} cannot get several tables in one step. Write a local folder, and copy"
                " that."
            )
        self.name, self.final = name, Path(name).expanduser().resolve()
        self.files, self._overwrite = set(files), overwrite
        if not self.final.parent.is_dir():
            raise RepairError(f"The folder {self.final.parent} does not exist. Create it first.")
        with writing(name):
            self._holder = Path(tempfile.mkdtemp(".partial", ".rsrepair-", self.final.parent))
            (path := self._holder / "new").mkdir()
        self.path = path

    def check(self) -> list[Path]:
        """Refuse a folder that cannot be replaced, and else give its files that are not ours."""
        if not self.final.exists():
            return []
        if not self.final.is_dir():
            raise RepairError(
                f"{self.name} is a file, and several tables go to a folder. Name one."
            )
        entries = sorted(self.final.iterdir())
        if not self._overwrite and (taken := [one for one in entries if one.name in self.files]):
            raise RepairError(
                f"The destination {Path(self.name, taken[0].name)} already exists. Choose another"
                f" folder. {Setting('--overwrite')} would delete the rows that it has."
            )
        is_in_use = self.final == Path.cwd().resolve() or os.path.ismount(self.final)
        if is_in_use or any(one.is_dir() for one in entries) or (entries and not self._can_swap()):
            raise RepairError(
                f"{self.name} cannot be replaced in one step, so a failure could leave a mixture of"
                " old and new tables there. Choose a new folder."
            )
        return [one for one in entries if one.name not in self.files]

    def _can_swap(self) -> bool:
        one, other = (Path(tempfile.mkdtemp(dir=self._holder)) for _ in range(2))
        return _swap(one, other)

    def publish(self) -> None:
        with writing(self.name):
            for leftover in (one for one in self.path.iterdir() if one.is_dir()):
                shutil.rmtree(leftover)  # each file was staged in a folder of its own
            for other in self.check():
                os.link(other, self.path / other.name, follow_symlinks=False)
            if self.final.exists():
                shutil.copymode(self.final, self.path)
                for older in (one for one in self.final.iterdir() if one.name in self.files):
                    if (self.path / older.name).exists():
                        shutil.copymode(older, self.path / older.name)
            if not (self.final.exists() and _swap(self.path, self.final)):
                self.path.rename(self.final)

    def close(self) -> None:
        shutil.rmtree(self._holder, ignore_errors=True)


def _swap(one: Path, other: Path) -> bool:
    """Exchange two folders in one step. Tell whether the system could."""
    if sys.platform == "win32":
        return False
    system, names = ctypes.CDLL(None), (os.fsencode(one), os.fsencode(other))
    if hasattr(system, "renameat2"):
        here = _FROM_WORKING_FOLDER
        return not system.renameat2(here, names[0], here, names[1], _EXCHANGE)
    return hasattr(system, "renamex_np") and not system.renamex_np(*names, _EXCHANGE)
