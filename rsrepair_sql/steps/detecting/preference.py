"""The order of --prefer in SQL."""

from sqlglot import exp

from rsrepair_sql.engines.templates import call, select, try_cast
from rsrepair_sql.errors import RepairError
from rsrepair_sql.rules.columns import Term, foreign_type_message
from rsrepair_sql.rules.row_rules import UniqueKey
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.text_order import DATE, NUMBER, kind_of_texts
from rsrepair_sql.steps.job import Job

# What texts of each kind are cast to. A double cannot tell long whole numbers apart, such as times
# in nanoseconds, so a decimal breaks its ties.
_SORTED_AS = {NUMBER: ("DOUBLE", "DECIMAL(38, 0)"), DATE: ("TIMESTAMPTZ",)}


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
    value = term.sql.unnest().copy()
    if term.column is not None and (order := job.table.origin.category_order(term.column)):
        places = [exp.If(this=exp.convert(one), true=exp.convert(n)) for n, one in enumerate(order)]
        return [exp.Case(this=value, ifs=places)]
    if term.column is not None and (column := job.rules.columns[term.column]).foreign_type:
        raise RepairError(f"In {Setting('--prefer')}, {foreign_type_message(column)}")
    types = job.engine.fetch(select(job.table.rows, call("typeof", value)).limit(1))
    kind = types[0][0].upper() if types else ""
    if kind in ("DOUBLE", "FLOAT"):
        # NaN would sort above every number.
        return [exp.Case().when(call("isnan", value).not_(), value)]
    if kind not in ("VARCHAR", "STRING") or isinstance(value, exp.Cast):
        return [value]
    passing = select(job.table.rows, exp.Star()).where(job.rules.row_rules.passes)
    casts = _SORTED_AS.get(kind_of_texts(job, passing, _compared(value), term))
    return [_cast(value, to) for to in casts] if casts else [value]


def _compared(value: exp.Expr) -> list[exp.Expr]:
    """The texts that an order rests on. In greatest(a, b), those are a and b."""
    if isinstance(value, exp.Greatest | exp.Least):
        return [text for part in value.iter_expressions() for text in _compared(part)]
    return [value]


def _cast(value: exp.Expr, to: str) -> exp.Expr:
    holder = exp.Paren(this=value.copy())
    for text in _compared(holder.this):
        text.replace(try_cast(text, to))
    return holder
