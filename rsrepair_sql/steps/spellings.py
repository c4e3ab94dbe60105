"""The spellings of the columns that --normalize names."""

from collections.abc import Sequence
from dataclasses import replace

from sqlglot import exp

from rsrepair_sql.engines.templates import columns, fill, select
from rsrepair_sql.report.parts.figures import KeyExample
from rsrepair_sql.rules.columns import Column, Term
from rsrepair_sql.steps.job import Job

Texts = tuple[str | None, ...]


def spellings_of(job: Job, column: Column) -> exp.Table:
    """As sql/spellings.sql gives them. Each column is counted once."""
    normal = column.normal_form_of(exp.column("own"))
    query = fill("spellings", source=job.table.rows, value=column.value, normal=normal)
    return job.engine.store_once("spellings", query)


def usual_spellings(job: Job, column: Column) -> exp.Select:
    """A row for each `normal` form: its `usual` spelling, its `value_rows`, and a `donor`."""
    own = columns(["normal", "usual", "value_rows", "donor"])
    return select(spellings_of(job, column), *own).where("own = usual")


def normalized_column(job: Job, term: Term) -> Column | None:
    """The column, if the term is one in its normal form."""
    column = None if term.column is None else job.rules.columns[term.column]
    return column if column and column.is_normalized and term.sql != column.value else None


def as_spelt(job: Job, terms: Sequence[Term], rows: Sequence[Texts]) -> list[Texts]:
    """Values of these terms as a report shows them: in their usual spelling, with any label."""
    usual: list[dict[str | None, str]] = [{} for _ in terms]
    for place, term in enumerate(terms):
        texts = {row[place] for row in rows} - {None}
        if texts and (column := normalized_column(job, term)):
            query = select(usual_spellings(job, column), *columns(["normal", "usual"]))
            usual[place] = dict(job.engine.fetch(query.where(exp.column("normal").isin(*texts))))
    return [
        tuple(
            job.with_label(term.column, own.get(text, text))
            for term, own, text in zip(terms, usual, row, strict=True)
        )
        for row in rows
    ]


def as_spelt_in(
    job: Job, left: Sequence[int], right: Sequence[int], examples: Sequence[KeyExample]
) -> tuple[KeyExample, ...]:
    """The same for the examples of a dependency between these terms."""
    lefts, rights = ([job.rules.terms[term] for term in side] for side in (left, right))
    if not any(normalized_column(job, t) or job.value_labels(t.column) for t in (*lefts, *rights)):
        return tuple(examples)
    keys = as_spelt(job, lefts, [one.key for one in examples])
    values = iter(as_spelt(job, rights, [o.values for one in examples for o in one.options]))
    return tuple(
        replace(one, key=key, options=tuple(replace(o, values=next(values)) for o in one.options))
        for one, key in zip(examples, keys, strict=True)
    )
