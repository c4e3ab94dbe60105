"""Giving each value in the columns of --normalize its commonest spelling."""

from collections.abc import Mapping

from sqlglot import exp

from rsrepair_sql.engines.templates import aliased, columns, is_missing, left_join, named, select
from rsrepair_sql.rules.columns import column_terms
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.spellings import spellings_of


def respelling_label(job: Job, column: int) -> str:
    """What the log has in place of a rule."""
    return f"normalize: {column_terms(job.rules.columns)[column].rule_text}"


def rarer_spellings(job: Job, column: int) -> exp.Select:
    found = spellings_of(job, job.rules.columns[column])
    return select(found, exp.Star()).where("own <> usual")


def respelt_rows(job: Job, rule_numbers: Mapping[int, int]) -> exp.Select:
    """The rows in the form that editing.py describes. `rule_numbers` go by the columns to edit."""
    protect = job.rules.protect
    is_protected = exp.false() if protect is None else job.rules.terms[protect].sql
    rows = select(job.table.rows, exp.Star(), exp.alias_(is_protected, "is_protected"))
    query = exp.select("p.row_id").from_(aliased(rows, "p"))
    for column, cell in enumerate(job.table.cells("p")):
        items = {cell.name: cell}
        if column in rule_numbers:
            own, usual, donor, votes, voters = columns(
                ["own", "usual", "donor", "usual_rows", "value_rows"], alias := f"s{column}"
            )
            # A protected row finds no spelling. In the join's condition, that would be slow.
            open_cell = cell if protect is None else exp.Case().when("NOT p.is_protected", cell)
            left_join(query, rarer_spellings(job, column), alias, own.eq(open_cell))
            is_edited = is_missing(own).not_()
            items = {
                cell.name: exp.Case().when(is_edited, usual).else_(cell),
                f"old{column}": cell,
                f"donor{column}": donor,
                f"rule{column}": exp.Case().when(is_edited, exp.convert(rule_numbers[column])),
                f"votes{column}": votes,
                f"voters{column}": voters,
            }
        query.select(*named(items), copy=False)
    return query
