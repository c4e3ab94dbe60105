"""The order of --prefer in SQL.

A CSV file has no types, and as text 9 would come after 10. So such a column is sorted as what all
of its cells are: numbers, ISO dates or words. A mixture is refused, since a guess would keep the
wrong rows in silence.
"""

from sqlglot import exp

from rsrepair_sql.engines.templates import call, is_missing, select, try_cast
from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.rules.columns import Term
from rsrepair_sql.rules.row_rules import UniqueKey
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.job import Job

_NUMBER = r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*"
_ISO_DATE = r"\s*\d{4}[-/]\d\d?[-/]\d\d?(\D.*)?"
# Such as 03/04/2021, 4 Mar 2021 and March 4, 2021.
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_OTHER_DATE = rf"(?i)\s*(\d\d?[-/. ](\d\d?|{_MONTH})|{_MONTH}\.? \d\d?,?)[-/. ]\d\d+(\D.*)?"


def preferred_order(job: Job) -> list[exp.Expr]:
    """The items of an ORDER BY that puts the preferred rows first, and missing values last."""
    return [
        exp.Ordered(this=value, desc=is_descending, nulls_first=False)
        for term, is_descending in job.rules.row_rules.prefer
        for value in _sort_values(job, term)
    ]


def is_outranked(key: UniqueKey, order: list[exp.Expr]) -> exp.Expr:
    """Whether another of the query's rows has the same key, and comes earlier in the order."""
    ordering = exp.Order(expressions=[item.copy() for item in order])
    rank = exp.Window(this=call("rank"), partition_by=key.values, order=ordering)
    return exp.and_(key.applies, rank > 1)


def _sort_values(job: Job, term: Term) -> list[exp.Expr]:
    value = term.sql
    if term.column is None or not job.rules.columns[term.column].is_untyped:
        return [value.copy()]
    moment = try_cast(value, "TIMESTAMPTZ")
    kinds = exp.Case().when(is_missing(value), exp.null())
    kinds = kinds.when(_matches(value, _NUMBER), "'number'")
    kinds = kinds.when(exp.and_(_matches(value, _ISO_DATE), is_missing(moment).not_()), "'date'")
    kinds = kinds.when(_matches(value, _OTHER_DATE), "'other date'").else_("'text'")
    query = select(job.table.rows, exp.alias_(kinds, "kind"), exp.Min(this=value.copy()))
    examples = dict(job.engine.fetch(query.where(job.rules.row_rules.passes).group_by("kind")))
    examples.pop(None, None)
    if "other date" in examples:
        raise RepairError(
            f"{Setting('--prefer')} cannot tell how to sort {term.label}, which has dates such as"
            f" {shorten(examples['other date'])!r}. Give their form, as in:"
            f" strptime({term.sql_text}, '%d/%m/%Y')"
        )
    if len(examples) > 1:
        mixed = " and ".join(repr(shorten(examples[kind], 40)) for kind in sorted(examples))
        raise RepairError(
            f"{Setting('--prefer')} cannot tell how to sort {term.label}, which has {mixed}. If one"
            f" means missing, add {Setting('--null-text')}. To sort as text, write"
            f" {term.sql_text}::TEXT."
        )
    if "number" in examples:
        # A double cannot tell long whole numbers apart, such as times in nanoseconds.
        return [try_cast(value, "DOUBLE"), try_cast(value, "DECIMAL(38, 0)")]
    return [moment if "date" in examples else value.copy()]


def _matches(value: exp.Expr, pattern: str) -> exp.Expr:
    return call("regexp_full_match", value, pattern)
