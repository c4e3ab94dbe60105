"""What Spark reads and writes: Parquet folders, catalog tables and DataFrames."""
