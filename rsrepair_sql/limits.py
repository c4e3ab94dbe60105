"""Sizes past which input is refused. docs/reference/limits.md lists them."""

GROUPS = 1_000
GROUP_COMBINATIONS = 20_000
# Combinations of the preserved columns in the rows of a target.
TARGET_COMBINATIONS = 200_000
DEPENDENCIES = 300
# --not-null and --require together.
CONDITIONS = 1_000
UNIQUE_KEYS = 100
REFERENCES = 100
# In one repair or check.
TABLES = 1_000
SUGGEST_COLUMNS = 100
# Left sides of one width that `suggest` tries: all pairs of its most columns, or triples of 40.
LEFT_SIDES = 10_000
SHARES = 2_000
# Later stages in one audit, and the columns that it compares.
STAGES = 100
AUDITED_COLUMNS = 500
RULE_FILE_BYTES = 1_000_000
# One file of dbt's YAML, or of SQL.
SCHEMA_BYTES = 10_000_000
MANIFEST_BYTES = 500_000_000
RULE_CHARACTERS = 10_000
EXPRESSION_DEPTH = 100
LINE_BYTES = 8_000_000
DUCKDB_ROWS = 1_000_000_000
DUCKDB_CLASSES = 20_000_000
SPARK_CLASSES = 5_000_000
# Rows of a further table that Spark cannot read itself, such as a CSV file.
DRIVER_ROWS = 5_000_000
CLASS_PAIRS = 5_000_000
ROW_PAIRS = 100_000_000
MERGED_VALUES = 1_000_000
APPLIED_EDITS = 1_000_000
LISTED_PAIRS = 100_000
MODEL_ENTRIES = 12_000_000
CANDIDATE_BYTES = 500_000_000
# Empty cells count too: one stray value in a far corner can span billions.
EXCEL_CELLS = 50_000_000
EXCEL_ROWS = 1_048_575
EXCEL_COLUMNS = 16_384
EXCEL_CELL_CHARACTERS = 32_767
