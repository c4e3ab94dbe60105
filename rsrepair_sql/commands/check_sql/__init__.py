"""`check --sql`: one query, for any SQL dialect, that returns the rows which break a rule."""

from typing import Any

from sqlglot.errors import ErrorLevel, SqlglotError

from rsrepair_sql.commands.check_sql.names import for_dbt
from rsrepair_sql.commands.check_sql.query import violating_rows
from rsrepair_sql.commands.check_sql.target import target_of
from rsrepair_sql.commands.delivering import log_warnings
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.rules.normalizing import limits_of
from rsrepair_sql.spelling import Setting


def run_check_sql(source: Any, options: Options) -> str:
    """Write a query for the rows that break the rules, in the chosen dialect, and log doubts."""
    dialect = options.dialect
    if options.target is not None:
        raise RepairError(
            f"The query cannot test {Setting('--target')}. Drop it, and give each floor with"
            f" {Setting('--share')}."
        )
    target = target_of(source, options)
    query, doubts = violating_rows(target)
    try:
        text = query.sql(dialect, pretty=True, unsupported_level=ErrorLevel.RAISE)
    except SqlglotError as error:
        raise RepairError(
            f"The rules cannot be written in {dialect}: {error}. Simplify the expressions."
        ) from None
    limits = limits_of(dialect) if target.rules.given.normalize else None
    unused = [
        f"{one.label} is not used. {one.why}" for one in target.rules.given.imported if one.why
    ]
    log_warnings([*target.warnings, *filter(None, [limits]), *doubts, *unused])
    return for_dbt(text)
