"""Warnings for flags that do nothing because the table spells something a little differently."""

from sqlglot import exp

from rsrepair_sql.engines.templates import call, select
from rsrepair_sql.options import as_list
from rsrepair_sql.rules.columns import Resolver
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.job import Job

# A spelling that a file uses for its gaps shows early, and a scan of every row would cost a pass.
_HEAD_ROWS = 100_000


def warn_of_null_spellings(job: Job) -> None:
    """Warn if early cells differ from a --null-text value only in case or outer spaces."""
    given, table = as_list(job.options.null_text), job.table
    cells = [
        cell for cell, kind in zip(table.cells(), table.types, strict=True) if kind == "VARCHAR"
    ]
    if not (given and cells):
        return
    wanted = [text.strip().lower() for text in given]
    alike = [
        exp.and_(call("lower", call("trim", cell)).isin(*wanted), cell.isin(*given, "").not_())
        for cell in cells
    ]
    first = exp.Case(
        ifs=[exp.If(this=test, true=cell) for test, cell in zip(alike, cells, strict=True)]
    )
    head = select(table.rows, *cells).limit(_HEAD_ROWS)
    ((text,),) = job.engine.fetch(select(head, exp.Min(this=first)))
    if text is not None:
        job.warnings.append(
            f"Some cells are {text!r}, which {Setting('--null-text')} does not match. To count"
            f" them as missing, add {Setting('--null-text', text)}."
        )


def warn_of_blank_cells(job: Job) -> None:
    """A cell of spaces looks empty, and passes --not-null."""
    terms = [one.term for one in job.rules.row_rules.conditions if one.term.column is not None]
    terms = [term for term in terms if job.rules.columns[term.column or 0].is_text]
    if not terms:
        return
    blanks = [
        exp.Min(this=exp.Case().when(exp.Trim(this=term.sql.copy()).eq(""), term.sql.copy()))
        for term in terms
    ]
    (found,) = job.engine.fetch(
        select(select(job.table.rows, exp.Star()).limit(_HEAD_ROWS), *blanks)
    )
    for term, text in zip(terms, found, strict=True):
        if text:
            job.warnings.append(
                f"Some cells of {term.label} hold only spaces, and pass {Setting('--not-null')}. To"
                f" count them as missing, add {Setting('--null-text', text)}."
            )


def warn_of_idle_normalizing(job: Job) -> None:
    """Name each column of --normalize that holds no text, such as an ENUM."""
    resolver = Resolver(job.rules.columns)
    for name in (name for name in job.rules.given.normalize if name != "*"):
        if (index := resolver.resolve(name).column) is not None and job.table.types[
            index
        ] != "VARCHAR":
            job.warnings.append(
                f"{Setting('--normalize', name)} does nothing, as that column holds no text. Cast"
                f" it in {Setting('--query')} if it should."
            )


def warn_of_absent_values(job: Job) -> None:
    """Name each value of --missing that no row has."""
    for group, condition in job.rules.missing.items():
        if not job.engine.fetch(select(job.table.rows, exp.true()).where(condition).limit(1)):
            job.warnings.append(
                f"No row has the value in {Setting('--missing', group)}. Check its spelling."
            )
