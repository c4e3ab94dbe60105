"""Reading the later stages of a table, whatever each is."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.redacting import redact
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.job import Workspace
from rsrepair_sql.tables.addresses import is_url, names_database
from rsrepair_sql.tables.places.local_files.finding import is_path
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.table import Table


def stage_name(given: Any, number: int) -> str:
    return redact(os.fspath(given)) if isinstance(given, str | os.PathLike) else f"stage {number}"


@contextmanager
def about_stage(name: str) -> Iterator[None]:
    """Say in any error of the block which stage it is about."""
    try:
        yield
    except RepairError as error:
        raise RepairError(f"Cannot compare {Setting('--after', name)}. {error}") from None


def is_database(given: Any) -> bool:
    """Whether it is the name of a DuckDB file, or the URL of a server."""
    return isinstance(given, str | os.PathLike) and names_database(os.fspath(given))


def read_stage(workspace: Workspace, given: Any, table: str | None) -> Table:
    """Of the flags for reading only --null-text applies, and in a database the name `table`."""
    first = workspace.source
    given = os.fspath(given) if isinstance(given, os.PathLike) else given
    if isinstance(given, str) and not (is_url(given) or is_path(given)) and first.is_database:
        given, table = first.name, given
    elif not is_database(given):
        table = None
    source = first.open_beside(given, Options(table=table, null_text=first.options.null_text))
    found = source.read(ReadRequest())
    workspace.writer.protect(source.place)
    return found
