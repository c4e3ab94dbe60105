"""Giving each value in the columns of --normalize its commonest spelling."""

from collections.abc import Mapping

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    aliased,
    call,
    columns,
    is_missing,
    left_join,
    named,
    select,
)
from rsrepair_sql.rules.columns import column_terms
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.editing import Mended, store_in_order
from rsrepair_sql.steps.spellings import spellings_of


def respelling_label(job: Job, column: int) -> str:
    """What the log has in place of a rule."""
    return f"normalize: {column_terms(job.rules.columns)[column].rule_text}"


def respell(job: Job, rule_numbers: Mapping[int, int]) -> Mended:
    """`rule_numbers` go by the columns to edit."""
    wanted = {i: n for i, n in rule_numbers.items() if job.engine.count(_rarer_spellings(job, i))}
    if not wanted:
        return Mended(rows=job.table.rows, columns=[])
    job.progress("Respelling")
    rows = store_in_order(job, _with_usual_spellings(job, wanted))
    return Mended(rows=rows, columns=list(wanted))


def _rarer_spellings(job: Job, column: int) -> exp.Select:
    """Query a column's spellings that differ from their value's usual one."""
    return select(spellings_of(job, job.rules.columns[column]), exp.Star()).where("own <> usual")


def _with_usual_spellings(job: Job, rule_numbers: Mapping[int, int]) -> exp.Select:
    """The rows in the form that editing.py describes."""
    protect = job.rules.protect
    is_open = exp.true() if protect is None else job.rules.terms[protect].sql.not_()
    rows = select(job.table.rows, exp.Star(), exp.alias_(is_open, "is_open"))
    query = exp.select("p.row_id").from_(aliased(rows, "p"))
    for column, cell in enumerate(job.table.cells("p")):
        items = {cell.name: cell}
        if column in rule_numbers:
            names = ["own", "usual", "donor", "usual_rows", "value_rows"]
            own, usual, donor, votes, voters = columns(names, alias := f"s{column}")
            open_cell = exp.Case().when("p.is_open", cell)
            left_join(query, _rarer_spellings(job, column), alias, own.eq(open_cell))
            rule = exp.Case().when(is_missing(own).not_(), exp.convert(rule_numbers[column]))
            reasons = {"old": cell, "donor": donor, "rule": rule, "votes": votes, "voters": voters}
            items = {cell.name: call("coalesce", usual, cell)}
            items |= {f"{name}{column}": value for name, value in reasons.items()}
        query.select(*named(items), copy=False)
    return query
