"""Naming the rules' terms in SQL.

A term is a column or an expression that a rule uses. Term number 2 is the column `t2` in every
table of patterns, and `p` is the usual alias of such a table.
"""

from collections.abc import Iterable

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    all_of,
    columns,
    is_missing,
)
from rsrepair_sql.rules.binding import BoundDependency


def term_names(terms: Iterable[int]) -> list[str]:
    """Each term's column name, once.

    >>> term_names([0, 2, 0])
    ['t0', 't2']
    """
    return [f"t{term}" for term in dict.fromkeys(terms)]


def term_columns(terms: Iterable[int], alias: str | None = None) -> list[exp.Expr]:
    """Build SQL references to the columns that hold the terms with these numbers."""
    return columns(term_names(terms), alias)


def term_or(term: int | None, default: exp.Expr) -> exp.Expr:
    """The term of a pattern `p`, or the default where the user gave none, as for a weight."""
    return default if term is None else term_columns([term], "p")[0]


def applies(dependency: BoundDependency) -> exp.Expr:
    """Whether a pattern `p` is subject to the dependency."""
    present = [is_missing(term).not_() for term in term_columns(dependency.non_null, "p")]
    return all_of([term_or(dependency.where, exp.true()), *present])
