"""DuckDB and Spark: each runs the steps of sql/."""
