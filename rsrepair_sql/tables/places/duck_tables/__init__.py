"""Tables and views in a DuckDB file, or in the catalog of the caller's connection."""
