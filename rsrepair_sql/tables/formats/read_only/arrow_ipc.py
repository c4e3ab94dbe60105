"""Reading Arrow IPC files and streams, and Feather."""

import re
import subprocess
import sys
from typing import Any

import pyarrow as pa

from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.files import SourceFile
from rsrepair_sql.tables.formats.base import Reading
from rsrepair_sql.tables.formats.read_only import ARROW_FILE, FEATHER_1
from rsrepair_sql.tables.formats.read_only.stacking import as_table, stacked
from rsrepair_sql.tables.table import Table

_CONVERT_FEATHER_1 = """
import sys, pyarrow as pa, pyarrow.feather
table = pa.feather.read_table(pa.BufferReader(sys.stdin.buffer.read()))
table.validate(full=True)
with pa.ipc.new_file(sys.stdout.buffer, table.schema) as writer:
    writer.write_table(table)
"""


def read(reading: Reading) -> Table:
    """Read Arrow or Feather files as one table, noting columns of pandas periods as inexact."""
    parts = [_read_file(file) for file in reading.files]
    whole = stacked(parts)
    table = as_table(reading, whole, parts)
    periods = [index for index, field in enumerate(whole.schema) if _holds_periods(field)]
    reason = "holds periods of pandas, which the file stores as bare numbers"
    table.rounded = {**table.rounded, **dict.fromkeys(periods, reason)}
    return table


def _holds_periods(field: Any) -> bool:
    """Tell whether an Arrow field holds pandas periods."""
    # Arrow knows the type only once pandas has told it.
    stored = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode(errors="replace")
    return bool(getattr(field.type, "extension_name", stored) == "pandas.period")


def _read_file(file: SourceFile) -> Any:
    """Read and validate one Arrow file, Arrow stream or Feather file."""
    data = file.content.read_bytes()
    try:
        if re.match(FEATHER_1, data):
            data = _feather_1_as_file(data)
        source = pa.BufferReader(data)
        is_file = re.match(ARROW_FILE, data)
        table = pa.ipc.open_file(source).read_all() if is_file else _read_stream(source)
        # Reading trusts the offsets in the file, and so does DuckDB.
        table.validate(full=True)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise RepairError(
            f"{file.shown} is an Arrow file that cannot be read: {str(error).rstrip('.')}. Check"
            " that it is whole, or write the table as Parquet."
        ) from None
    return table


def _feather_1_as_file(data: bytes) -> bytes:
    """In a child process, since PyArrow crashes on a damaged file of this version."""
    command = [sys.executable, "-P", "-W", "ignore", "-c", _CONVERT_FEATHER_1]
    done = subprocess.run(command, input=data, capture_output=True, check=False)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise pa.ArrowInvalid(f"PyArrow failed on it as Feather 1 ({said or 'a crash'})")
    return done.stdout


def _read_stream(source: Any) -> Any:
    """A stream that was cut between two batches reads without an error, but lacks its end mark."""
    reader, batches = pa.ipc.open_stream(source), []
    end = source.tell()
    for batch in reader:
        batches.append(batch)
        end = source.tell()
    source.seek(end)
    if not (rest := source.read()).endswith(bytes(4)):
        raise pa.ArrowInvalid("the stream has no end mark")
    if rest.rstrip(b"\0") not in (b"", b"\xff" * 4):
        raise pa.ArrowInvalid("more follows the stream's last batch")
    return pa.Table.from_batches(batches, reader.schema)
