"""Sources and destinations on DuckDB: files of any format, its own catalog, and data frames."""
