"""Which rows are in a share's group, when the query cannot ask what values the column has.

As in `check`, text is compared as it is spelt, and other values by what they mean:
`score:1` is about 1.0, and `flag:True` about true. Every condition here runs on any type.
"""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

from sqlglot import exp

from rsrepair_sql.commands.check_sql.dialects import (
    STORES_BOOLEANS_AS_NUMBERS,
    holds_no_text,
    printed,
)
from rsrepair_sql.commands.check_sql.target import ColumnKind, QueriedTable
from rsrepair_sql.commands.check_sql.translating import is_condition
from rsrepair_sql.engines.templates import all_of, any_of, fill, is_missing
from rsrepair_sql.rules.columns import Term
from rsrepair_sql.rules.shares import Share

_TRUTHS = {"true": "1", "false": "0"}
_NOT_FINITE = {"nan": ["nan"], "inf": ["inf", "infinity"], "-inf": ["-inf", "-infinity"]}
# No double is this many powers of ten from 1, and spelling one out would fill the query.
_LARGEST_EXPONENT = 330
# Between these powers of ten, every database prints a float without an exponent.
_PLAIN_EXPONENTS = range(-3, 6)


@dataclass(frozen=True)
class _Match:
    certain: exp.Expr
    # What counts as well if no row at all is a certain match.
    likely: exp.Expr | None = None


def is_member(target: QueriedTable, share: Share, terms: Sequence[Term]) -> exp.Expr:
    """A condition on the row `r`. It may be NULL for a row outside the group."""
    matches = [
        _match(target, term, wanted) for term, wanted in zip(terms, share.values, strict=True)
    ]
    certain = all_of(match.certain.copy() for match in matches)
    if not any(match.likely for match in matches):
        return certain
    likely = all_of(any_of(filter(None, [match.certain, match.likely])) for match in matches)
    found = fill("standalone_matches", source=target.relation, certain=certain).subquery()
    return any_of([certain, all_of([likely, found.eq(0)])])


def _match(target: QueriedTable, term: Term, wanted: str | None) -> _Match:
    """The conditions under which a term has the wanted value, as far as its type is known."""
    value, dialect = term.sql, target.dialect
    if is_condition(value):
        return _Match(_has_truth(value, wanted))
    if wanted is None:
        return _Match(is_missing(value))
    if term.column is not None and (column := target.rules.columns[term.column]).is_normalized:
        return _Match(value.eq(column.normalizer(exp.convert(wanted))))
    text = printed(value, dialect)
    spelt = text.eq(wanted)
    kind = ColumnKind.UNKNOWN if term.column is None else target.kinds[term.column]
    if kind is ColumnKind.TEXT:
        return _Match(spelt, _in_other_unicode_form(text, wanted))
    cell = value if term.column is None else target.cells[term.column]
    is_typed = holds_no_text(cell, dialect)
    # `check` falls back on the meaning here, even if the database holds the values as text.
    is_lenient = term.column is None or kind is ColumnKind.TYPED
    alike = _means(text, wanted, dialect)
    if alike is None:
        other_case = exp.Lower(this=text.copy()).eq(wanted.lower())
        if is_lenient:
            return _Match(spelt, other_case)
        other_form = _in_other_unicode_form(text, wanted)
        if dialect == "duckdb" and is_typed:
            as_enum_or_uuid = all_of([is_typed, other_case])
            return _Match(spelt, any_of(filter(None, [other_form, as_enum_or_uuid])))
        return _Match(spelt, other_form)
    if is_typed is None:
        return _Match(spelt, alike)
    if dialect == "sqlite" and (number := _number(wanted)) is not None:
        # SQLite prints only 15 digits of a float, but compares a value of any type with a number.
        same = cell.eq(exp.Literal.number(number))
        certain: exp.Expr = exp.Case().when(is_typed, same).else_(spelt)
    else:
        certain = any_of([spelt, all_of([is_typed, alike.copy()])])
    return _Match(certain, alike if is_lenient else None)


def _has_truth(condition: exp.Expr, wanted: str | None) -> exp.Expr:
    """Build SQL that tests whether a condition is true, false or missing, as wanted."""
    holds, fails = condition.copy(), exp.not_(condition)
    if wanted is None:
        return is_missing(exp.Case().when(holds, "1").when(fails, "0"))
    return {"true": holds, "false": fails}.get(wanted.lower(), exp.convert(1).eq(0))


def _in_other_unicode_form(text: exp.Expr, wanted: str) -> exp.Expr | None:
    """Build SQL that matches a text's other Unicode forms, or None if it has none."""
    forms = {unicodedata.normalize("NFC", wanted), unicodedata.normalize("NFD", wanted)} - {wanted}
    return text.isin(*sorted(forms)) if forms else None


def _means(text: exp.Expr, wanted: str, dialect: str) -> exp.Expr | None:
    """Whether a number or boolean, printed as `text`, is the wanted one. None for a word."""
    word, lowered = wanted.lower(), exp.Lower(this=text.copy())
    if word in _TRUTHS:
        as_number = [_TRUTHS[word]] if dialect in STORES_BOOLEANS_AS_NUMBERS else []
        return lowered.isin(word, *as_number)
    if word in _NOT_FINITE:
        return lowered.isin(*_NOT_FINITE[word])
    number = _number(wanted)
    if number is None:
        return None
    # A cast to a number would fail on a text column, and round a long one. So this looks for the
    # shortest digits, followed by nothing but zeros after the point.
    digits = f"{number:f}"
    stem = digits.rstrip("0") if "." in digits else f"{digits}."
    no_zeros = exp.Replace(
        this=text.copy(), expression=exp.convert("0"), replacement=exp.convert("")
    )
    padded = all_of([text.like(exp.convert(f"{stem}%")), no_zeros.eq(stem.replace("0", ""))])
    return any_of([lowered.isin(stem.rstrip("."), *_float_spellings(number)), padded])


def _number(text: str) -> Decimal | None:
    """Parse a finite decimal, or give None if the text is none or its exponent is extreme."""
    try:
        number = Decimal(text)
    except InvalidOperation:
        return None
    if not number.is_finite() or abs(number.adjusted()) > _LARGEST_EXPONENT:
        return None
    return number or Decimal(0)


def _float_spellings(number: Decimal) -> list[str]:
    """List how a database may print the number with an exponent, or as negative zero."""
    if not number:
        return ["-0", "-0.0"]
    exponent = number.adjusted()
    if exponent in _PLAIN_EXPONENTS:
        return []
    mantissa = f"{number:e}".partition("e")[0]
    mantissa = mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa
    mantissas = [mantissa] if "." in mantissa else [mantissa, f"{mantissa}.0"]
    powers = dict.fromkeys([f"{exponent:+03d}", str(exponent)])
    return [f"{digits}e{power}" for digits in mantissas for power in powers]
