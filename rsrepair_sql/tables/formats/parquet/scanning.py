"""The SQL with which DuckDB reads Parquet files."""

import glob
from collections.abc import Sequence
from pathlib import Path

from rsrepair_sql.engines.duck import literal
from rsrepair_sql.tables.formats.parquet.origin import Part


def path_literal(file: Path) -> str:
    return literal(glob.escape(str(file.resolve())))


def scan_of(parts: Sequence[Part], *, int96_as_nanoseconds: bool) -> str:
    """The SQL of a `read_parquet(...)` call on these files, which matches columns by name."""
    paths = ", ".join(path_literal(part.readable) for part in parts)
    int96 = ", int96_as = 'timestamp_ns'" if int96_as_nanoseconds else ""
    # Without can_have_nan, filters trust statistics that leave NaN out.
    return (
        f"read_parquet([{paths}], hive_partitioning = false, can_have_nan = true,"
        f" union_by_name = {len(parts) > 1}{int96})"
    )
