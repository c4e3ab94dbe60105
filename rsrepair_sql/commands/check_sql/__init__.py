"""`check --sql`: one query, for any SQL dialect, that returns the rows which break a rule."""

from dataclasses import replace
from typing import Any

import sqlglot
from sqlglot.errors import ErrorLevel, SqlglotError

from rsrepair_sql.commands.check_sql.query import violating_rows
from rsrepair_sql.commands.check_sql.target import target_of
from rsrepair_sql.commands.check_sql.translating import doubt_about, translate
from rsrepair_sql.commands.delivering import log_warnings
from rsrepair_sql.errors import RepairError, suggest
from rsrepair_sql.options import Options
from rsrepair_sql.rules.binding import BoundRules
from rsrepair_sql.rules.columns import Term
from rsrepair_sql.rules.normalizing import limits_of
from rsrepair_sql.rules.row_rules import RowRules


def run_check_sql(source: Any, options: Options) -> str:
    dialect = options.dialect
    _check_dialect(dialect)
    target = target_of(source, options)
    rules, terms = target.rules, list(target.rules.terms)
    warnings = list(target.warnings)
    warnings += filter(None, [limits_of(dialect)] if rules.given.normalize else [])

    def translated(term: Term) -> Term:
        warnings.extend(filter(None, [doubt_about(term, dialect)]))
        return translate(term, dialect)

    for number in _terms_in_query(rules):
        terms[number] = translated(terms[number])
    row_rules = RowRules(
        conditions=tuple(
            replace(one, broken=translated(replace(one.term, sql=one.broken)).sql)
            for one in rules.row_rules.conditions
        ),
        keys=tuple(
            replace(key, terms=tuple(map(translated, key.terms))) for key in rules.row_rules.keys
        ),
    )
    rules = replace(rules, terms=tuple(terms), row_rules=row_rules)
    query = violating_rows(replace(target, rules=rules))
    try:
        text = query.sql(dialect, pretty=True, unsupported_level=ErrorLevel.RAISE)
    except SqlglotError as error:
        raise RepairError(
            f"The rules cannot be written in {dialect}: {error}. Simplify the expressions."
        ) from None
    log_warnings(warnings)
    return text


def _check_dialect(dialect: str) -> None:
    known = [item.value for item in sqlglot.Dialects if item.value]
    if dialect not in known:
        raise RepairError(f"Unknown dialect {dialect!r}. {suggest(dialect, known, 'dialects')}")


def _terms_in_query(rules: BoundRules) -> list[int]:
    """Weights, protected rows and preserved columns play no part in a check."""
    used = {term for terms in rules.share_terms for term in terms}
    for rule in rules.dependencies:
        used.update(rule.left, rule.right, [] if rule.where is None else [rule.where])
    return sorted(used)
