"""A change in place takes two commits: one that saves the rows, and one that removes them.

A run that stops between the two leaves rows in both tables. The next run with --append would save
them a second time, so it first takes that commit back.
"""

import stat
from pathlib import Path
from typing import Any

from rsrepair_sql.tables.addresses import names_s3
from rsrepair_sql.tables.places.delta.errors import translated
from rsrepair_sql.tables.places.delta.folder import Folder
from rsrepair_sql.tables.places.local_files.staging import writing

# In the commit that saves rows: the version that they were read from, and its table. A copy of a
# table has the same id, so its location is noted too.
_SAVED_FROM = "rsrepairSavedFrom"
# For a commit that saves rows and must never be taken back, as it replaced older ones.
SAVED_ANEW = {_SAVED_FROM: ""}


def _name_of(source: Any) -> str:
    """Text that identifies a Delta table: its id and its URI."""
    return f"{source.metadata().id} {source.table_uri}"


def note_of(source: Any) -> dict[str, str]:
    """For the commit that saves rows of the version that this handle is at."""
    return {_SAVED_FROM: f"{source.version()} {_name_of(source)}"}


def has_saved_rows(folder: Folder, table: Any) -> bool:
    """Whether any commit that the log still has saved rows. OPTIMIZE may have come since."""
    with translated(f"read {folder}"):
        return any(_SAVED_FROM in commit for commit in table.history())


def restrict(staged: Path, source: str) -> None:
    """Let nobody into a new table's folder who may not enter that of its rows' source."""
    if names_s3(source):
        return
    with writing(source):
        own, given = staged.stat(), Path(source).stat()
        allowed = given.st_mode | stat.S_IRWXU | stat.S_ISGID
        if own.st_gid != given.st_gid:  # to the source, our group's members are just others
            allowed = allowed & ~stat.S_IRWXG | (given.st_mode & stat.S_IRWXO) << 3
        if (mode := stat.S_IMODE(own.st_mode)) & ~allowed:
            staged.chmod(mode & allowed)


def _last_note(folder: Folder, backup: Any) -> str:
    """That of the table's last commit, or nothing if it saved no rows."""
    with translated(f"read {folder}"):
        last: dict[str, str] = next(iter(backup.history(1)), {})
    return last.get(_SAVED_FROM, "")


def unused_save(folder: Folder, backup: Any, source: Any) -> int | None:
    """If the backup's last commit saved rows that the source surely still has: their version."""
    version, _, table = _last_note(folder, backup).partition(" ")
    if table != _name_of(source) or (newer := source.version() - int(version)) < 0:
        return None
    with translated(f"read {folder}"):
        later = list(source.history(newer)) if newer else []
    return int(version) if len(later) == newer and all(map(_keeps_every_row, later)) else None


def _keeps_every_row(commit: dict[str, Any]) -> bool:
    operation, settings = commit.get("operation", ""), commit.get("operationParameters", {})
    if operation in ("WRITE", "STREAMING UPDATE"):
        return "Append" in (settings.get("mode"), settings.get("outputMode"))
    return bool(operation.startswith(("OPTIMIZE", "VACUUM")))
