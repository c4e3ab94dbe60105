"""A folder of outputs that gets all of its new files in one step, or none of them."""

import ctypes
import os
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from rsrepair_sql.errors import RepairError
from rsrepair_sql.rules.references import file_stem
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.addresses import is_url
from rsrepair_sql.tables.places.local_files.finding import is_named_data_file
from rsrepair_sql.tables.places.local_files.staging import writing

# In renameat2 of Linux: paths start at the working folder. There and on macOS: swap the two.
_FROM_WORKING_FOLDER, _EXCHANGE = -100, 2


class StagedFolder:
    """Write the `files` in `path`, then `publish`. `close` removes whatever is left.

    A folder that has files is swapped for a new one, which has links to those that are not ours.
    """

    def __init__(self, name: str, files: Collection[str], *, overwrite: bool) -> None:
        """Check the output folder and file names, and make a hidden staging folder beside it."""
        if is_url(name):
            raise RepairError(
                f"{name} cannot get several tables in one step. Write a local folder, and copy"
                " that."
            )
        self.name, self.final = name, Path(name).expanduser().resolve()
        self.files, self._overwrite = set(files), overwrite
        if twice := [one for one, n in Counter(map(str.casefold, files)).items() if n > 1]:
            raise RepairError(
                f"Two outputs would both be {Path(name, twice[0])}. Give the removed rows a folder"
                " of their own, or rename a table."
            )
        if not self.final.parent.is_dir():
            raise RepairError(f"The folder {self.final.parent} does not exist. Create it first.")
        if self.final.is_dir() and not os.access(self.final, os.W_OK):
            raise RepairError(f"{name} is read-only. Choose another folder.")
        with writing(name):
            self._holder = Path(tempfile.mkdtemp(".partial", ".rsrepair-", self.final.parent))
            (path := self._holder / "new").mkdir()
        self.path = path
        if self.final.is_dir():
            self._inherit_access()

    def _inherit_access(self) -> None:
        """Take the group and the ACLs of the older folder, before the files that inherit them."""
        if sys.platform != "win32":
            older = self.final.stat()
            for owner, group in ((-1, older.st_gid), (older.st_uid, -1)):
                with suppress(OSError):
                    os.chown(self.path, owner, group)
        with suppress(OSError):
            shutil.copystat(self.final, self.path)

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
        others = [one for one in entries if one.name not in self.files]
        self._refuse_older_versions(others)
        is_in_use = self.final == Path.cwd().resolve() or os.path.ismount(self.final)
        is_flat = not any(one.is_dir() for one in entries)
        if is_in_use or not is_flat or (entries and not self._can_swap(others)):
            raise RepairError(
                f"{self.name} cannot be replaced in one step, so a failure could leave a mixture of"
                " old and new tables there. Choose a new folder."
            )
        return others

    def _refuse_older_versions(self, others: Collection[Path]) -> None:
        """Refuse a file that would pass for one of our tables, and whose keys nobody verified."""
        stems = {file_stem(name).casefold(): name for name in self.files}
        for path in filter(is_named_data_file, others):
            if own := stems.get(file_stem(path.name).casefold()):
                raise RepairError(
                    f"{Path(self.name, path.name)} would stay beside the new {own}, as a second"
                    " version of that table. Move it, or choose another folder."
                )

    def _can_swap(self, others: Collection[Path]) -> bool:
        """Rehearse it. A system may refuse links, as Linux does to another user's files."""
        with tempfile.TemporaryDirectory(dir=self._holder) as scratch:
            one, other = (Path(tempfile.mkdtemp(dir=scratch)) for _ in range(2))
            try:
                for path in others:
                    os.link(path, one / path.name, follow_symlinks=False)
            except OSError:
                return False
            return _swap(one, other)

    def publish(self) -> None:
        """Put the staged folder in the final one's place, keeping other files and permissions."""
        with writing(self.name):
            for leftover in (one for one in self.path.iterdir() if one.is_dir()):
                shutil.rmtree(leftover)  # each file was staged in a folder of its own
            for other in self.check():
                os.link(other, self.path / other.name, follow_symlinks=False)
            linked = {(one.name, one.lstat().st_ino) for one in self.path.iterdir()}
            if self.final.exists():
                shutil.copymode(self.final, self.path)
                for older in (one for one in self.final.iterdir() if one.name in self.files):
                    if (self.path / older.name).exists():
                        shutil.copymode(older, self.path / older.name)
            if not (self.final.exists() and _swap(self.path, self.final)):
                self.path.rename(self.final)
                return
            # The older folder is about to go, and another program may just have written there.
            for late in list(self.path.iterdir()):
                if late.name not in self.files and (late.name, late.lstat().st_ino) not in linked:
                    late.replace(self.final / late.name)

    def close(self) -> None:
        """Delete the staging folder and whatever is left in it."""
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
