"""Parquet: read in place by DuckDB, and written back with the source's own schema.

A Parquet value is a physical one (an integer, a float, bytes) that the footer gives a meaning.
Rows go from Parquet to Parquet as physical values, and the output then gets the source's schema,
so no library's idea of a date or a geometry stands between a cell and its copy.

    thrift, schema, footer   the footer, decoded and replaced
    reading                  files as a table; merging, misreads, int96 and range_index serve it
    writing                  fast_path (DuckDB) or copying (PyArrow), then footer_rewriting
    converting               rows that have no one Parquet schema to go back to
"""

from rsrepair_sql.tables.formats.base import Format, deferred

FORMAT = Format(
    name="parquet",
    suffixes=(".parquet", ".pq"),
    signature=rb"PAR1[\x00-\x1f]",
    read=deferred(f"{__name__}.reading", "read"),
    write=deferred(f"{__name__}.writing", "write"),
)
