"""Sources and destinations on Spark: Parquet, catalog tables and DataFrames."""
