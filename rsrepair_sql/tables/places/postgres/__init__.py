"""PostgreSQL, through ADBC. DuckDB does the work on a copy of the columns that it needs, and the
server then copies, deletes or updates its own rows, so a kept cell never makes the round trip."""
