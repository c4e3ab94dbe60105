"""Finding the edits that would break a dependency at a key where it holds.

Edits are judged together and by their end, on the rows' own values. So a key may be mended in one
round and what hangs on it in the next, but no row may end up against rows that agreed.
"""

from collections.abc import Collection

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    Relation,
    aliased,
    columns,
    fill,
    left_join,
    named,
    same,
    select,
    union_all,
)
from rsrepair_sql.rules.binding import columns_in
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.terms import applies, term_columns, term_names


def mark_harm(
    job: Job, patterns: exp.Table, rows: Relation, edited: Collection[int], among: exp.Expr
) -> exp.Query | None:
    """The rows, with the number of a dependency that their edits would break in `would_break`.

    None if no edit does harm. `patterns` count the table before any edit. `rows` have each of the
    `edited` columns as it was in old0, old1, ..., and `among` holds for those with an edit.
    """
    engine, after = job.engine, term_names(job.all_terms)
    before = [f"was_{name}" for name in after]
    definitions = [as_it_was(term.sql, edited) for term in job.rules.terms]
    with_terms = select(
        rows,
        exp.Star(),
        *job.definitions(job.all_terms),
        *named(dict(zip(before, definitions, strict=True))),
    )
    counted = select(with_terms, *columns([*before, *after])).where(among)
    counted = counted.select("count(*) AS n", "1 AS one").group_by(*before, *after)
    numbered = select(counted, exp.Star()).select("row_number() OVER (ORDER BY one) AS move")
    moves = engine.store("moves", numbered)
    signed = union_all(
        [
            select(moves, *columns(["move", *after])).select("n"),
            select(moves, *columns(["move", *before])).select("-n"),
        ]
    )
    queries = [
        fill(
            "mend_harm",
            number=number,
            patterns=patterns,
            moves=signed,
            applies=applies(rule),
            key=term_columns(rule.left),
            sides=term_columns((*rule.left, right)),
            same_key=same(term_names(rule.left), "p", "k"),
        )
        for number, rule in enumerate(job.rules.dependencies)
        for right in rule.right
        if _reads(job, (*rule.left, right, rule.where), edited)
    ]
    if not queries:
        return None
    by_move = select(union_all(queries), exp.column("move")).select("min(rule) AS would_break")
    harmful = engine.store("harmful", by_move.group_by("move"))
    if not engine.count(harmful):
        return None
    harmful_terms = exp.select("m.*", "h.would_break").from_(aliased(moves, "m"))
    harmful_terms = harmful_terms.join(aliased(harmful, "h"), on="h.move = m.move")
    marked = exp.select("p.*", "h.would_break").from_(aliased(with_terms, "p"))
    left_join(marked, harmful_terms, "h", same([*before, *after], "p", "h"))
    return marked


def _reads(job: Job, terms: tuple[int | None, ...], edited: Collection[int]) -> bool:
    read = columns_in(job.rules.terms[term] for term in terms if term is not None)
    return not read.isdisjoint(edited)


def as_it_was(value: exp.Expr, edited: Collection[int]) -> exp.Expr:
    """The expression on a row's cells before their edits."""

    def earlier(node: exp.Expr) -> exp.Expr:
        is_edited = isinstance(node, exp.Column) and int(node.name[1:]) in edited
        return exp.column(f"old{node.name[1:]}") if is_edited else node

    return value.transform(earlier)
