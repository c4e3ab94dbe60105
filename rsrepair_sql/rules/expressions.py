"""SQL expressions in rules. A rules file may come from anyone, so only row-wise SQL passes."""

import re
from itertools import pairwise

import sqlglot
from sqlglot import exp
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.errors import SqlglotError
from sqlglot.tokenizer_core import Token, TokenType

from rsrepair_sql import limits
from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.spelling import Setting

# Functions whose result depends on their arguments alone.
_FUNCTION_NAMES = """
    abs acos array_length array_to_string ascii asin atan bit_length cast cbrt ceil ceiling century
    char_length chr coalesce concat concat_ws contains cos date_add date_diff date_part date_sub
    date_trunc datediff datepart datetrunc day dayname dayofmonth dayofweek dayofyear decade
    editdist3 ends_with epoch even exp extract floor greatest hamming hex hour ifnull initcap instr
    isfinite isinf isnan isodow isoyear jaccard jaro_similarity jaro_winkler_similarity
    json_extract json_extract_string last_day lcase least len length levenshtein list_contains
    list_distinct list_extract list_sort ln log log10 log2 lower lpad ltrim make_date md5 minute
    mod month monthname nfc_normalize nullif position pow power prefix quarter regexp_extract
    regexp_full_match regexp_matches regexp_replace regexp_split_to_array reverse round round_even
    rpad rtrim second sha1 sha256 sign sin split_part sqrt starts_with str_split strftime
    string_split strip_accents strlen strpos strptime struct_extract substr substring suffix tan
    time_bucket to_timestamp translate trim trunc try try_cast try_strptime ucase unicode upper
    week weekday weekofyear year yearweek if left right replace
"""
FUNCTIONS = frozenset(_FUNCTION_NAMES.split())
_NOT_ROW_WISE = (
    *(exp.Query, exp.Table, exp.AggFunc, exp.Window, exp.Star, exp.Columns, exp.Unnest),
    *(exp.Placeholder, exp.Parameter, exp.SessionParameter, exp.PositionalColumn, exp.Lambda),
    *(exp.Explode, exp.Alias, exp.Comprehension),
)
_NESTING = limits.EXPRESSION_DEPTH // 4


class NotSqlError(RepairError):
    """The text does not parse, so it may be a misspelt column instead."""


def parse_expression(text: str) -> exp.Expr:
    """Parse a DuckDB expression, refusing one that is too deep or depends on more than its row."""
    try:
        _check_tokens(text, sqlglot.tokenize(text, "duckdb"))
        tree: exp.Expr = sqlglot.parse_one(text, "duckdb", into=exp.Condition)
    except RecursionError:
        raise _too_deep(text) from None
    except (SqlglotError, ValueError, LookupError, AttributeError, TypeError, ArithmeticError):
        # sqlglot's function builders raise plain errors on wrong arguments.
        raise NotSqlError(
            f"{shorten(text)!r} is no SQL expression. Check its syntax: a value goes in 'single"
            ' quotes\', and a name with spaces in "double quotes".'
        ) from None
    for node in tree.walk():
        if node.depth > limits.EXPRESSION_DEPTH:
            raise _too_deep(text)
        unlisted = isinstance(node, exp.Anonymous) and node.name.lower() not in FUNCTIONS
        if unlisted or isinstance(node, _NOT_ROW_WISE) or node.key.startswith(("current", "local")):
            raise _refusal(text, "does not depend on one row alone")
        if not all(re.fullmatch(r"\w*", word) for word in _bare_words(node)):
            raise _refusal(text, "has an unknown type or unit")
        node.comments = None
    return tree


def _bare_words(node: exp.Expr) -> list[str]:
    """The names that sqlglot prints without their quotes."""
    if isinstance(node, exp.DataType):
        kind = node.args.get("kind")
        return [kind.name if isinstance(kind, exp.Expr) else str(kind or "")]
    named = [node] if isinstance(node, exp.Var | exp.Extract) else []
    return [part.name for part in (*named, node.args.get("unit")) if isinstance(part, exp.Expr)]


def _check_tokens(text: str, tokens: list[Token]) -> None:
    """Refuse second statements, subqueries, deep nesting and unknown functions before parsing."""
    depth = 0
    for token in tokens:
        if token.token_type == TokenType.SEMICOLON:
            raise _refusal(text, "holds a second statement")
        if token.token_type == TokenType.SELECT:
            raise _refusal(text, "holds a subquery")
        if token.token_type not in (TokenType.STRING, TokenType.IDENTIFIER):
            depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
        if depth > _NESTING:
            raise _too_deep(text)
    for token, following in pairwise(tokens):
        named = token.token_type in (TokenType.VAR, TokenType.IDENTIFIER)
        called = named and following.token_type == TokenType.L_PAREN
        if called and token.text.lower() not in FUNCTIONS:
            raise _refusal(text, f"calls {token.text}(), which rules may not use")


def _refusal(text: str, cause: str) -> RepairError:
    """Make the error for a refused expression, with its cause and what to try instead."""
    return RepairError(
        f"The expression {shorten(text)!r} {cause}. If it is a column, check its name and put it"
        f' in "double quotes"; else compute it as a column with {Setting("--query")}.'
    )


def _too_deep(text: str) -> RepairError:
    """Make the error for an expression that is nested past the limits."""
    return _refusal(
        text, f"is past the limit of {limits.EXPRESSION_DEPTH} levels or {_NESTING} open brackets"
    )


def looks_like_name(text: str) -> bool:
    """Tell whether a text has only word characters, spaces and punctuation usual in names."""
    return re.fullmatch(r"[\w .'#-]*", text) is not None


def identifier_for(name: str) -> exp.Identifier:
    """Make a SQL identifier, quoted only if the name is reserved or not plain."""
    # A plain name stays unquoted, so that a warehouse folds its case as it did when it made it.
    reserved = (
        name.upper() in sqlglot.Tokenizer.KEYWORDS
        or name.lower() in DuckDB.Generator.RESERVED_KEYWORDS
    )
    return exp.to_identifier(name, quoted=True if reserved else None)
