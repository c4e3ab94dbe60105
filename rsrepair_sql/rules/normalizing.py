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
# A capital sigma has two small forms, and libraries disagree on that of the Turkish dotted I.
_LOWER_FORMS = (("\u03c2", "\u03c3"), ("i\u0307", "i"))
_WITHOUT_REGEX = ("sqlite", "tsql", "fabric")
_REPLACES_ONCE = ("duckdb", "postgres", "materialize", "risingwave")
_COMPOSING = {
    "duckdb": "nfc_normalize",
    "clickhouse": "normalizeUTF8NFC",
    **dict.fromkeys(("postgres", "bigquery", "trino", "presto", "athena"), "normalize"),
}
_COMPARING = (
    *(exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.NullSafeNEQ, exp.GT, exp.GTE, exp.LT, exp.LTE),
    *(exp.In, exp.Between, exp.Like, exp.ILike),
)
# In the `meta` of the functions that `normalizer` calls, which need no translation.
IS_NORMALIZING = "is_normalizing"


def normal_form(text: str) -> str:
    """
    >>> normal_form(" New  YORK "), normal_form("Cafe\\u0301") == normal_form("CAF\\u00c9")
    ('new york', True)
    """
    lower = unicodedata.normalize("NFC", text).lower()
    for old, new in _LOWER_FORMS:
        lower = lower.replace(old, new)
    return re.sub(_SPACES, " ", lower).strip(" ")


def _call(function: str, *arguments: exp.Expr | str) -> exp.Expr:
    """Build a SQL function call that is marked as part of normalizing."""
    node = exp.Anonymous(this=function, expressions=[exp.convert(one) for one in arguments])
    node.meta[IS_NORMALIZING] = True
    return node


def normalizer(dialect: str, compose: Normalizer | None = None) -> Normalizer:
    """The same as `normal_form`, in SQL. `compose` stands in where the dialect cannot compose."""

    def normalized(text: exp.Expr) -> exp.Expr:
        """Build SQL that composes Unicode where it can, lowers case, and tidies white space."""
        text = text.copy()
        if text.is_string:
            text = exp.convert(unicodedata.normalize("NFC", text.name))
        elif compose:
            text = compose(text)
        elif dialect in _COMPOSING:
            text = _call(_COMPOSING[dialect], text)
        text = exp.Lower(this=text)
        for old, new in _LOWER_FORMS:
            text = _call("replace", text, old, new)
        return exp.Trim(this=_with_single_spaces(text, dialect))

    return normalized


def _with_single_spaces(text: exp.Expr, dialect: str) -> exp.Expr:
    """Build SQL that turns each run of white space into one space."""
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


def compared_with(column: exp.Column) -> list[exp.Expr]:
    """All sides of the comparison that this column is a side of, if it is one.

    A comparison that is about spelling has none: `city = trim(city)`, or `city LIKE '% '`.
    """
    node: exp.Expr = column
    while isinstance(node.parent, exp.Paren | exp.Coalesce):
        node = node.parent
    sides: list[exp.Expr] = []
    if isinstance(node.parent, _COMPARING):
        sides = list(node.parent.iter_expressions())
    elif isinstance(node.parent, exp.Case) and node.arg_key == "this":
        sides = [node, *_tested(node.parent)]
    others = [side for side in sides if side is not node]
    is_own_function = any(one == column for side in others for one in side.find_all(exp.Column))
    is_about_spaces = isinstance(node.parent, exp.Like | exp.ILike) and any(
        side.is_string and " ".join(side.name.split()) != side.name for side in others
    )
    return [] if is_own_function or is_about_spaces else sides


def _tested(case: exp.Case) -> Iterator[exp.Expr]:
    """Yield what each WHEN branch of a CASE tests."""
    return (branch.this for branch in case.args["ifs"])
