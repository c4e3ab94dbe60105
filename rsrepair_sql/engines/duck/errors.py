"""DuckDB's errors as ours, each with a next step."""

import contextlib
import re
from collections.abc import Iterator

import duckdb

from rsrepair_sql.errors import RepairError, full_disk, shorten
from rsrepair_sql.spelling import Setting

# The path may be in JSON, where a backslash precedes each quote.
_FULL_DISK = re.compile(r'"([^"]+?)\\?": (?:No space left|Disk quota|File too large)')


def cause_of(error: BaseException) -> str:
    """DuckDB's own sentence, without its prefix and its picture of the statement."""
    original = error.__cause__ if isinstance(error.__cause__, duckdb.Error) else error
    return shorten(re.sub(r"^[\w ]*Error: ", "", str(original)).split("\n")[0].rstrip("."), 300)


@contextlib.contextmanager
def translated() -> Iterator[None]:
    """Turn DuckDB's errors into RepairError with advice, and interrupts into KeyboardInterrupt."""
    try:
        yield
    except (duckdb.InterruptException, RuntimeError) as error:
        if "interrupted" not in str(error).lower():
            raise
        raise KeyboardInterrupt from None
    except duckdb.Error as error:
        if full := _FULL_DISK.search(str(error)):
            raise RepairError(f"Cannot write: {full_disk(full[1])}") from error
        raise RepairError(f"DuckDB stopped: {cause_of(error)}. {_advice(error)}") from error


def _advice(error: duckdb.Error) -> str:
    """Suggest the user's next step for a kind of DuckDB error."""
    if isinstance(error, duckdb.OutOfMemoryException):
        return f"Raise {Setting('--memory-limit')}, or give {Setting('--temp-dir')} a larger disk."
    if isinstance(error, duckdb.IOException):
        return "Check the file, its permissions and the free disk space."
    if isinstance(error, duckdb.ConnectionException):
        return "Pass an open connection."
    return f"Check the source and the rules; {Setting('--show-sql')} prints the statement."
