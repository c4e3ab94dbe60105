"""A temporary folder that is deleted when it is closed, or else when nothing refers to it."""

import shutil
import tempfile
import weakref
from pathlib import Path

from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import PathLike
from rsrepair_sql.spelling import Setting


class Scratch:
    def __init__(self, parent: PathLike | None) -> None:
        """Make a new folder in `parent`, or in the system's temporary folder."""
        try:
            self.path = Path(tempfile.mkdtemp(prefix="rsrepair-", dir=parent)).resolve()
        except OSError as error:
            raise RepairError(
                f"Cannot make a temporary folder in {parent or tempfile.gettempdir()}:"
                f" {error.strerror}. Give {Setting('--temp-dir')} a folder that you can write to."
            ) from None
        self._delete = weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)
        self._is_kept = False

    def keep_for(self, holder: object) -> None:
        """Let the folder outlive `close`, for as long as this object lives."""
        self._is_kept = True
        weakref.finalize(holder, lambda scratch: None, self)

    def close(self) -> None:
        """Delete the folder and all in it, unless `keep_for` has put that off."""
        if not self._is_kept:
            self._delete()
