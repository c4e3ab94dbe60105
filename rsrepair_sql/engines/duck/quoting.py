"""Users' text and names in the statements that only DuckDB runs, which are plain strings."""

from sqlglot import exp


def literal(text: object) -> str:
    return exp.Literal.string(str(text)).sql("duckdb")


def identifier(*parts: str) -> str:
    return ".".join(exp.to_identifier(part, quoted=True).sql("duckdb") for part in parts)
