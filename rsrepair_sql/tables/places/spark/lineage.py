"""What a Spark DataFrame reads: the tables and files that no output may replace."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from rsrepair_sql.engines.spark import translated
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.places.base import Footprint
from rsrepair_sql.tables.places.local_files.finding import refuse_table_formats


def without_file_scheme(name: str) -> str:
    return re.sub("^file:/+", "/", name)


def footprint_of(frame: Any) -> Footprint:
    """The tables and folders that a Spark frame reads, from its plan and its input files."""
    # Printing its plan is the one public way to a frame's tables, on a classic session and Connect.
    with translated(), contextlib.redirect_stdout(io.StringIO()) as printed:
        frame.explain(mode="extended")
        folders = {unquote(file).rpartition("/")[0] for file in frame.inputFiles()}
    names = re.findall(r"SubqueryAlias (\S+\.\S+\.\S+)", printed.getvalue())
    return Footprint(
        tables_read=frozenset(name.replace("`", "").lower() for name in names),
        patterns=tuple(sorted(folders)),
    )


def refuse_logged_tables(session: Any, folders: tuple[str, ...]) -> None:
    """Refuse files of a Delta table or the like, however their path was spelt."""
    local = [without_file_scheme(folder) for folder in folders if folder.startswith("file:")]
    refuse_table_formats({up for folder in map(Path, local) for up in (folder, *folder.parents)})
    remote: set[str] = set()
    for folder in (folder for folder in folders if not folder.startswith("file:")):
        path = re.sub("^[^/]*/+", "", folder)
        parts, root = path.split("/"), folder[: -len(path)]
        # A table's log is never inside one of its column=value folders.
        remote |= {
            root + "/".join(parts[:n]) for n in range(1, len(parts) + 1) if "=" not in parts[n - 1]
        }
    refuse_table_formats(
        sorted(remote), has=lambda folder, name: _exists(session, f"{folder}/{name}")
    )


def _exists(session: Any, pattern: str) -> bool:
    try:
        with translated():
            session.read.format("binaryFile").load(pattern).inputFiles()
    except RepairError:
        return False
    return True
