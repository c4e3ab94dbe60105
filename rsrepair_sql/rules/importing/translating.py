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
# Where a backslash in LIKE is an escape without being named as one.
_ESCAPING = ("postgres", "redshift", "mysql", "bigquery", "spark", "databricks", "clickhouse")
_COMPARISONS = (exp.EQ, exp.NEQ, exp.GT, exp.GTE, exp.LT, exp.LTE, exp.Like, exp.ILike)


def check_dialect(dialect: str) -> None:
    """Refuse an unknown SQL dialect, suggesting known ones."""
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
    return translated(written_in(dialect, tree))


def written_in(dialect: str, tree: exp.Expr) -> exp.Expr:
    """Note the dialect on a parsed tree, as the meaning of its parts depends on it."""
    tree.meta["dialect"] = dialect
    return tree


def translated(tree: exp.Expr) -> str:
    """The expression in DuckDB's SQL, if it passes the guards of any rule."""
    holder, dialect = exp.Paren(this=tree.copy()), tree.root().meta["dialect"]
    for node in reversed(list(holder.this.dfs())):
        if (simpler := _as_duckdb_means_it(node, dialect)) is not node:
            node.replace(simpler)
    try:
        text = holder.unnest().sql("duckdb", comments=False, unsupported_level=ErrorLevel.RAISE)
    except PARSER_ERRORS as error:
        refuse(f"DuckDB's SQL cannot say it: {shorten(str(error))}")
    parse_expression(checked_text(text, "expression"))
    return text


def _as_duckdb_means_it(node: exp.Expr, dialect: str) -> exp.Expr:
    """Mend or refuse what sqlglot would carry over with another meaning."""
    match node:
        case exp.Paren(this=exp.Column() | exp.Literal() | exp.Array() as inner):
            return inner
        case exp.Introducer():  # MySQL's _utf8mb4'a'
            return exp.Literal.string(node.expression.name)
        case exp.Cast():
            return _without_needless_cast(node, dialect)
        case _ if isinstance(node, _COMPARISONS) and _quantifier(node.expression):
            return _spelt_out(node, dialect)
        case exp.Like() | exp.ILike():
            return _like(node, dialect)
        case exp.Div() if node.args.get("typed") and not _has_fraction(node):
            refuse("Its / drops the remainder of whole numbers there, and does not in DuckDB.")
        case exp.Func() if dialect == "duckdb" and (unit := _interval_unit(node)):
            amount = next(node.iter_expressions())
            return exp.Interval(this=exp.paren(amount), unit=exp.var(unit))
        case exp.Length() if node.args.get("binary") and dialect == "mysql":
            return exp.Anonymous(this="strlen", expressions=[node.this])
    return _from_postgres(node) if dialect == "postgres" else node


def _interval_unit(call: exp.Func) -> str | None:
    """DuckDB stores INTERVAL 3 DAY as to_days(3)."""
    name = call.name if isinstance(call, exp.Anonymous) else call.sql_name()
    found = re.fullmatch(r"TO_(YEAR|MONTH|WEEK|DAY|HOUR|MINUTE|SECOND)S", name.upper())
    return found[1] if found and len(list(call.iter_expressions())) == 1 else None


def _from_postgres(node: exp.Expr) -> exp.Expr:
    """Rewrite a node to keep its PostgreSQL meaning in DuckDB, or refuse it."""
    match node:
        case exp.RegexpLike() | exp.RegexpILike() if node.expression.is_string:
            node.set("expression", exp.Literal.string(_postgres_regex(node.expression.name)))
        case exp.ArraySize() if node.expression:  # an empty array has a cardinality, but no length
            return exp.Nullif(this=node.copy(), expression=exp.Literal.number(0))
        case exp.Extract() if node.name.upper() in ("SECOND", "SECONDS"):  # with its fraction
            micros = exp.Extract(this=exp.var("MICROSECOND"), expression=node.expression)
            return exp.paren(micros * exp.Literal.number("0.000001"))
        case exp.Anonymous() if node.name.lower() in ("num_nulls", "num_nonnulls"):
            nulls = [exp.paren(one).is_(exp.null()) for one in node.expressions]
            tests = nulls if node.name.lower() == "num_nulls" else [exp.not_(one) for one in nulls]
            counts = " + ".join(exp.cast(one, "INT").sql("duckdb") for one in tests)
            return sqlglot.parse_one(f"({counts})", "duckdb")
        case exp.Substring() if (at := node.args.get("start")) and at.is_int and at.to_py() < 0:
            refuse("A negative start of a substring counts from the end in DuckDB, and not there.")
        case exp.Is(this=exp.Tuple()):
            refuse("IS NULL of a row asks about each of its values there, and does not in DuckDB.")
    return node


def _postgres_regex(pattern: str) -> str:
    r"""There, \y is a word's edge, \b is a backspace, and a dot also matches a line break."""
    escapes = {r"\y": r"\b", r"\Y": r"\B", r"\b": r"\x08", r"\B": r"\\", r"\Z": r"\z"}
    pattern = re.sub(r"\\.", lambda found: escapes.get(found[0], found[0]), pattern)
    has_dot = "." in re.sub(r"\\.|\[.*?\]", "", pattern)
    return f"(?s){pattern}" if has_dot else pattern


def _quantifier(side: exp.Expr) -> str | None:
    """Give "ANY" or "ALL" if a comparison's side is one of these, else None."""
    name = (side.name if isinstance(side, exp.Anonymous) else side.key).upper()
    return name if name in ("ANY", "ALL") else None


def _spelt_out(comparison: exp.Expr, dialect: str) -> exp.Expr:
    """PostgreSQL stores an IN as `kind = ANY (ARRAY['a'::text])`."""
    side = comparison.expression
    is_any, values = _quantifier(side) == "ANY", next(side.iter_expressions(), side).unnest()
    values = _array_in(values) or values
    if not (isinstance(values, exp.Array | exp.Tuple) and values.expressions):
        refuse("Its ANY or ALL is not over a list of values.")
    if isinstance(comparison, exp.EQ if is_any else exp.NEQ):
        among = exp.In(this=comparison.this, expressions=values.expressions)
        return among if is_any else exp.Not(this=exp.Paren(this=among))
    each = [comparison.copy() for _ in values.expressions]
    for one, value in zip(each, values.expressions, strict=True):
        one.set("expression", value.copy())
    join = exp.or_ if is_any else exp.and_
    return exp.paren(join(*(_as_duckdb_means_it(one, dialect) for one in each)))


def _array_in(text: exp.Expr) -> exp.Array | None:
    """PostgreSQL's '{a,b}', if no item needs quotes."""
    if not (text.is_string and re.fullmatch(r"\{[\w.-]+(, *[\w.-]+)*\}", text.name)):
        return None
    items = re.findall(r"[\w.-]+", text.name)
    values = [exp.null() if one.upper() == "NULL" else exp.Literal.string(one) for one in items]
    return exp.Array(expressions=values)


def _like(like: exp.Expr, dialect: str) -> exp.Expr:
    """Rewrite a LIKE so that DuckDB treats case and escapes as the dialect does."""
    pattern = like.expression
    if dialect == "sqlite":  # it ignores case
        return exp.ILike(**like.args)
    if dialect in ("tsql", "fabric") and "[" in pattern.name:
        refuse("Its LIKE has a set of characters in [ ], which DuckDB's has not.")
    if isinstance(pattern, exp.Anonymous) and pattern.name.lower() == "like_escape":
        like = type(like)(**like.args | {"expression": pattern.expressions[0]})
        return exp.Escape(this=like, expression=pattern.expressions[1])
    may_escape = not pattern.is_string or "\\" in pattern.name
    if dialect in _ESCAPING and may_escape and not isinstance(like.parent, exp.Escape):
        return exp.Escape(this=like.copy(), expression=exp.Literal.string("\\"))
    return like


def _without_needless_cast(cast: exp.Cast, dialect: str) -> exp.Expr:
    """Drop a cast that adds nothing, or rewrite one that DuckDB would read differently."""
    value, kind = cast.this, cast.to
    is_unsized = not kind.expressions
    is_text = is_unsized and kind.is_type("text", "varchar", "bpchar")
    if value.is_string and is_text:
        return exp.Literal.string(value.name)
    if dialect == "postgres" and not is_unsized and kind.is_type("varchar", "char"):  # it cuts
        return exp.Left(this=exp.cast(value, "TEXT"), expression=kind.expressions[0].this)
    if isinstance(value, exp.Array) and kind.is_type("array"):
        return value
    if kind.is_type("array") and kind.expressions and (array := _array_in(value)):
        items = [exp.Cast(this=one, to=kind.expressions[0].copy()) for one in array.expressions]
        return exp.Array(expressions=[_without_needless_cast(one, dialect) for one in items])
    if not (is_unsized and kind.is_type(*exp.DataType.NUMERIC_TYPES)):
        return cast
    is_whole = kind.is_type(*exp.DataType.INTEGER_TYPES)
    number = r"-?\d+" if is_whole else r"-?\d+(\.\d+)?"
    if isinstance(value, exp.Literal) and re.fullmatch(number, value.name):
        return exp.Literal.number(value.name + ("" if is_whole or "." in value.name else ".0"))
    # DuckDB would round a bare DECIMAL to three places.
    return exp.cast(value, "DECIMAL(38, 12)") if kind.is_type("decimal") else cast


def _has_fraction(division: exp.Div) -> bool:
    """Tell whether a side of a division is a non-integer literal or a cast to a real type."""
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
