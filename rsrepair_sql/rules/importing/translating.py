"""Turning a warehouse's SQL into DuckDB's, which our rules are written in."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

import sqlglot
from sqlglot import exp
from sqlglot.errors import ErrorLevel, SqlglotError

from rsrepair_sql.errors import RepairError, shorten, suggest
from rsrepair_sql.rules.expressions import looks_like_name, parse_expression
from rsrepair_sql.rules.syntax import checked_text

# sqlglot's function builders raise plain errors on wrong arguments.
PARSER_ERRORS = (SqlglotError, ValueError, LookupError, AttributeError, TypeError, RecursionError)
DIALECTS = [item.value for item in sqlglot.Dialects if item.value]
JINJA = re.compile(r"\{[{%#]")


def check_dialect(dialect: str) -> None:
    if dialect not in DIALECTS:
        raise RepairError(f"Unknown dialect {dialect!r}. {suggest(dialect, DIALECTS, 'dialects')}")


def refuse(why: str) -> NoReturn:
    """Say why a test or a constraint gives no rule."""
    raise RepairError(why)


@contextmanager
def quiet_parser() -> Iterator[None]:
    """Keep sqlglot from logging the statements that it does not know."""
    logger = logging.getLogger("sqlglot")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


def translated_text(text: str, dialect: str) -> str:
    """
    >>> translated_text('`kind` != "test"', "bigquery")
    '"kind" <> \\'test\\''
    """
    text = checked_text(text, "expression")
    if dialect == "duckdb" and not re.search(r"--|/\*", text):
        parse_expression(text)
        return text.strip()
    try:
        with quiet_parser():
            tree: exp.Expr = sqlglot.parse_one(text, dialect, into=exp.Condition)
    except PARSER_ERRORS:
        refuse(f"{shorten(text)!r} is no expression of {dialect}.")
    return translated(tree)


def translated(tree: exp.Expr) -> str:
    """The expression in DuckDB's SQL, if it passes the guards of any rule."""
    holder = exp.Paren(this=tree.copy())
    for node in reversed(list(holder.this.dfs())):
        if (simpler := _as_duckdb_means_it(node)) is not node:
            node.replace(simpler)
    try:
        text = holder.unnest().sql("duckdb", comments=False, unsupported_level=ErrorLevel.RAISE)
    except PARSER_ERRORS as error:
        refuse(f"DuckDB's SQL cannot say it: {shorten(str(error))}")
    parse_expression(checked_text(text, "expression"))
    return text


def _as_duckdb_means_it(node: exp.Expr) -> exp.Expr:
    """Undo how PostgreSQL stores a check, such as `kind = ANY (ARRAY['a'::text])` for an IN."""
    if isinstance(node, exp.Paren) and isinstance(node.this, exp.Column | exp.Literal | exp.Array):
        return node.this
    if isinstance(node, exp.Cast):
        return _without_needless_cast(node)
    if isinstance(node, exp.EQ | exp.NEQ):
        side = node.expression
        quantifier = "ANY" if isinstance(node, exp.EQ) else "ALL"
        name = side.name if isinstance(side, exp.Anonymous) else side.key
        inner = next(side.iter_expressions(), side).unnest()
        if name.upper() == quantifier and isinstance(inner, exp.Array):
            among = exp.In(this=node.this, expressions=inner.expressions)
            return among if quantifier == "ANY" else exp.Not(this=exp.Paren(this=among))
    if isinstance(node, exp.Div) and node.args.get("typed") and not _has_fraction(node):
        refuse("Its / drops the remainder of whole numbers there, and does not in DuckDB.")
    return node


def _without_needless_cast(cast: exp.Cast) -> exp.Expr:
    value, kind = cast.this, cast.to
    is_unsized = not kind.expressions
    is_text = is_unsized and kind.is_type("text", "varchar", "bpchar")
    if value.is_string and is_text:
        return exp.Literal.string(value.name)
    if isinstance(value, exp.Array) and kind.is_type("array"):
        return value
    if not (is_unsized and kind.is_type(*exp.DataType.NUMERIC_TYPES)):
        return cast
    is_whole = kind.is_type(*exp.DataType.INTEGER_TYPES)
    number = r"-?\d+" if is_whole else r"-?\d+(\.\d+)?"
    if isinstance(value, exp.Literal) and re.fullmatch(number, value.name):
        return exp.Literal.number(value.name + ("" if is_whole or "." in value.name else ".0"))
    # DuckDB would round a bare DECIMAL to three places.
    return exp.cast(value, "DECIMAL(38, 12)") if kind.is_type("decimal") else cast


def _has_fraction(division: exp.Div) -> bool:
    return any(
        (side.is_number and not side.is_int)
        or (isinstance(side, exp.Cast) and side.is_type(*exp.DataType.REAL_TYPES))
        for side in (division.left.unnest(), division.right.unnest())
    )


def column_name(name: str) -> str:
    """A name as an expression can have it: in quotes only if it needs them."""
    return exp.to_identifier(name).sql("duckdb")


def column_or_expression(text: str, dialect: str) -> str:
    """What dbt takes for a column may be any SQL, as in `year || team`."""
    if re.fullmatch(r"\w+", text):
        return column_name(text)
    try:
        sql = translated_text(text, dialect)
    except RepairError:
        if looks_like_name(text):
            return column_name(text)
        raise
    return sql if isinstance(parse_expression(sql), exp.Column) else f"({sql})"


def key_with_nulls(columns: Sequence[str]) -> tuple[str, ...]:
    """A unique key under which two missing values are equal. Ours exempts such rows."""
    return tuple(
        part
        for column in columns
        for part in (f"coalesce(CAST({column} AS TEXT), '')", f"({column} IS NULL)")
    )


def only_where(condition: str | None, key: Sequence[str]) -> tuple[str, ...]:
    """A unique key that exempts the rows outside a condition, as a part of it is missing there."""
    return (*key, f"CASE WHEN ({condition}) THEN 1 END") if condition else tuple(key)
