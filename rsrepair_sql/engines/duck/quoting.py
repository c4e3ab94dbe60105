"""Users' text and names in the statements that only DuckDB runs, which are plain strings."""

from sqlglot import exp


def literal(text: object) -> str:
    """Quote a value as a DuckDB string literal."""
    return exp.Literal.string(str(text)).sql("duckdb")


def identifier(*parts: str) -> str:
    """Quote each part of a name for DuckDB, and join them with dots."""
    return ".".join(exp.to_identifier(part, quoted=True).sql("duckdb") for part in parts)
