"""Reading a table beside the source: a stage of an audit, a target, or a parent."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.rules.syntax import name_parts
from rsrepair_sql.steps.job import Workspace
from rsrepair_sql.tables.addresses import is_url, names_database
from rsrepair_sql.tables.opening import Source
from rsrepair_sql.tables.places.duck_tables.catalog import catalog_origin
from rsrepair_sql.tables.places.local_files.finding import is_path
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.table import Table


@contextmanager
def prefixing_errors(sentence: str) -> Iterator[None]:
    """Start any error of the block with this sentence, which says what table it is about."""
    try:
        yield
    except RepairError as error:
        error.args, error._parts = (f"{RepairError(sentence)} {error}",), ()
        raise


def is_database(given: Any) -> bool:
    """Whether it is the name of a DuckDB file, or the URL of a server."""
    return isinstance(given, str | os.PathLike) and names_database(os.fspath(given))


def names_other_schema(name: str, table: Table) -> bool:
    """Whether a name such as archive.people is of a schema that this table is not in."""
    parts = [part.lower() for part in name_parts(name)]
    own = [part.lower() for part in table.origin.name_on_server or catalog_origin(table).parts]
    # DuckDB also takes a database's name in the place of its main schema.
    return len(parts) > 1 and bool(own) and parts[-2:] not in (own[-2:], own[::2])


def read_further(
    workspace: Workspace, given: Any, request: ReadRequest, table: str | None = None
) -> tuple[Source, Table]:
    """Read any source, or a table of the source's database, and keep outputs off it.

    Of the flags for reading only --null-text applies, and in another database the name `table`.
    """
    first = workspace.source
    given = os.fspath(given) if isinstance(given, os.PathLike) else given
    if isinstance(given, str) and not (is_url(given) or is_path(given)) and first.is_database:
        given, table = first.name, given
    elif not is_database(given):
        table = None
    source = first.open_beside(given, Options(table=table, null_text=first.options.null_text))
    found = source.read(request)
    workspace.writer.protect(source.place)
    return source, found
