"""--normalize: texts that differ only in case, spaces or Unicode form are one value.

Rules compare such a column in its *normal form*: composed, in lower case, and with single spaces
between its words. `" New  York"` and `"NEW YORK"` both become `"new york"`.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import TypeAlias

from sqlglot import exp

# Gives the SQL for a text's normal form.
Normalizer: TypeAlias = Callable[[exp.Expr], exp.Expr]

# As characters, since regular expressions have no escape for them that all databases share.
_SPACES = "[ \t\n\r\u00a0\u2000-\u200a\u202f\u205f\u3000]+"
_WITHOUT_REGEX = ("sqlite", "tsql", "fabric")
_REPLACES_ONCE = ("duckdb", "postgres", "materialize", "risingwave")
_COMPOSING = {
    "duckdb": "nfc_normalize",
    "clickhouse": "normalizeUTF8NFC",
    **dict.fromkeys(("postgres", "bigquery", "trino", "presto", "athena"), "normalize"),
}
_COMPARING = (
    *(exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.NullSafeNEQ, exp.GT, exp.GTE, exp.LT, exp.LTE),
    *(exp.In, exp.Between, exp.Like),
)
# In the `meta` of the functions that `normalizer` calls, which need no translation.
IS_NORMALIZING = "is_normalizing"


def normal_form(text: str) -> str:
    """
    >>> normal_form(" New  YORK "), normal_form("Cafe\\u0301") == normal_form("CAF\\u00c9")
    ('new york', True)
    """
    lower = unicodedata.normalize("NFC", text).lower().replace("\u03c2", "\u03c3")
    return re.sub(_SPACES, " ", lower).strip(" ")


def _call(function: str, *arguments: exp.Expr | str) -> exp.Expr:
    node = exp.Anonymous(this=function, expressions=[exp.convert(one) for one in arguments])
    node.meta[IS_NORMALIZING] = True
    return node


def normalizer(dialect: str, compose: Normalizer | None = None) -> Normalizer:
    """The same as `normal_form`, in SQL. `compose` stands in where the dialect cannot compose."""

    def normalized(text: exp.Expr) -> exp.Expr:
        if text.is_string:
            return exp.convert(normal_form(text.name))
        text = text.copy()
        if compose:
            text = compose(text)
        elif dialect in _COMPOSING:
            text = _call(_COMPOSING[dialect], text)
        # A capital sigma has two small forms.
        text = _call("replace", exp.Lower(this=text), "\u03c2", "\u03c3")
        return exp.Trim(this=_with_single_spaces(text, dialect))

    return normalized


def _with_single_spaces(text: exp.Expr, dialect: str) -> exp.Expr:
    if dialect not in _WITHOUT_REGEX:
        return _call("regexp_replace", text, _SPACES, " ", *["g"] * (dialect in _REPLACES_ONCE))
    for space in "\t\n\r\u00a0":
        text = _call("replace", text, space, " ")
    # Each space becomes a pair of brackets, and brackets that stand back to back are dropped.
    for old, new in ((" ", "\ue000\ue001"), ("\ue001\ue000", ""), ("\ue000\ue001", " ")):
        text = _call("replace", text, old, new)
    return text


def limits_of(dialect: str) -> str | None:
    """A warning about what --normalize leaves undone there."""
    lacks = ["Unicode forms"] * (dialect not in _COMPOSING)
    lacks += ["the case of letters outside ASCII"] * (dialect == "sqlite")
    return f"On {dialect}, the query still tells apart {' and '.join(lacks)}." if lacks else None


def compared_with(node: exp.Expr) -> list[exp.Expr]:
    """All sides of the comparison that this node is a side of, if it is one."""
    while isinstance(node.parent, exp.Paren | exp.Coalesce):
        node = node.parent
    if isinstance(node.parent, _COMPARING):
        return list(node.parent.iter_expressions())
    if isinstance(node.parent, exp.Case) and node.arg_key == "this":
        return [node, *_tested(node.parent)]
    return []


def _tested(case: exp.Case) -> Iterator[exp.Expr]:
    return (branch.this for branch in case.args["ifs"])
