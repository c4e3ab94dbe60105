"""Finding values that may stand for "not known": UNKNOWN, n/a, 9999-12-31, or 0 for a year."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from sqlglot import exp

from rsrepair_sql.engines.base import Engine
from rsrepair_sql.engines.templates import Relation, fill, union_all
from rsrepair_sql.rules.columns import Term
from rsrepair_sql.rules.shares import Group
from rsrepair_sql.spelling import Setting, as_typed
from rsrepair_sql.tables.table import PLACEHOLDERS

_WORDS = (
    *PLACEHOLDERS,
    *("", "---", "??", "???", "n.a.", "nil", "tba", "tbc", "tbd", "unk", "xxx", "(blank)"),
    *("not applicable", "not available", "not known", "not specified", "not stated"),
    *("undefined", "unspecified"),
)
_ALSO_NAMES = ("Na", "Nan", "Nil")
_DATES = ("0000-00-00", "0001-01-01", "1899-12-30", "1900-01-01", "1970-01-01", "9999-12-31")
_ALWAYS = "|".join(
    [
        *map(re.escape, _WORDS),
        "0{4,}",
        *(f"{n}{{6,}}" for n in range(1, 10)),
        f"({'|'.join(_DATES)})([ t]00:00:00.*)?",
    ]
).replace("\\ ", " ")
# These are placeholders only where they lie far from the column's other numbers.
_IF_FAR_OFF = r"(0|-1|-9+|9{2,})(\.0+)?"
# So many of a column's values show where its numbers lie.
_SAMPLED_VALUES = 500
_NUMBER = re.compile(r" *-?\d{1,300}(\.\d+)? *")
_MOST_NAMED = 6


def find_placeholders(
    engine: Engine, rows: Relation, values: Sequence[exp.Expr]
) -> list[list[str]]:
    """For each of the expressions, the texts among its values that look like placeholders.

    Each of the `rows` stands for `n` rows of the table.
    """
    queries = [
        fill(
            "placeholder_candidates",
            rows=rows,
            number=number,
            value=value,
            pattern=exp.convert(f"(?i)^ *({_ALWAYS}|{_IF_FAR_OFF}) *$"),
            most=_SAMPLED_VALUES,
        )
        for number, value in enumerate(values)
    ]
    matching: list[dict[str, int]] = [{} for _ in values]
    others: list[dict[str, int]] = [{} for _ in values]
    for number, text, matches, n in sorted(engine.fetch(union_all(queries))) if queries else ():
        (matching if matches else others)[number][text] = n
    return [
        [text for text, n in texts.items() if _is_placeholder(text.strip(), n, rest)]
        for texts, rest in zip(matching, others, strict=True)
    ]


def _is_placeholder(text: str, rows: int, other_values: Mapping[str, int]) -> bool:
    """Whether a suspect text stands for "not known", given the column's other values."""
    if re.fullmatch(_IF_FAR_OFF, text):
        numbers = [float(other) for other in other_values if _NUMBER.fullmatch(other)]
        return _is_far_off(float(text), numbers) or bool(
            re.fullmatch("9{6,}", text) and not numbers
        )
    # Among very many names or titles, a word is just one more unless it stands out by its rows.
    is_one_of_many = 2 * len(other_values) > _SAMPLED_VALUES and rows <= max(other_values.values())
    return text not in _ALSO_NAMES and not (text.replace(" ", "").isalpha() and is_one_of_many)


def _is_far_off(number: float, usual: Sequence[float]) -> bool:
    """Whether it is further from the usual numbers than three times their whole span.

    >>> _is_far_off(0, [1998, 2005, 2011, 2023]), _is_far_off(0, [1, 2, 3, 4])
    (True, False)
    """
    if len(usual) < 3:
        return False
    low, high = np.quantile(usual, [0.05, 0.95])
    return bool(max(low - number, number - high) > 3 * (high - low))


def as_setting(term: Term, text: str) -> str:
    """The value of --missing that declares this placeholder, such as year:0."""
    return Group((term.rule_text,), (text,)).shortest_text()


def placeholder_advice(settings: Sequence[str]) -> str:
    """Advise --missing for values that may stand for "not known"."""
    flags = as_typed(Setting("--missing", value) for value in settings[:_MOST_NAMED])
    more = (
        f" The same holds for {len(settings) - _MOST_NAMED:,} more."
        if settings[_MOST_NAMED:]
        else ""
    )
    return f'Some values may stand for "not known". If they do, add {flags}.{more}'
