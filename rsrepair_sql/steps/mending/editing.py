"""Which columns may be edited, and the rows with their edits.

Edited rows have the table's cells and `row_id`. For each edited column `i` they also have the cell
as it was (`old{i}`), the reasons for the edit (missing if there is none), and the position of a row
that has the new value (`donor{i}`), for formats whose cells are copied from the source.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    Relation,
    aliased,
    any_of,
    is_missing,
    left_join,
    named,
    same,
    select,
)
from rsrepair_sql.errors import RepairError
from rsrepair_sql.rules.binding import columns_in
from rsrepair_sql.steps.job import Job, term_columns, term_names
from rsrepair_sql.steps.mending.ballots import Ballots, code_of
from rsrepair_sql.steps.mending.voting import MOST_ROUNDS, REASONS, Election, Outcome


@dataclass(frozen=True, kw_only=True)
class Mended:
    rows: Relation
    columns: Sequence[int]
    # The last vote, which was on these rows.
    outcome: Outcome


def editable_terms(job: Job, ballots: Ballots) -> list[int]:
    rules, names = job.rules, job.table.names
    plain = {rules.terms[t].column: t for t in ballots.terms if rules.terms[t].column is not None}
    if unused := [names[column] for column in job.named_columns if column not in plain]:
        raise RepairError(
            f"--column {unused[0]} is no plain column of a dependency, so there is no evidence to"
            f" edit it by. Add a rule for it, or drop it."
        )
    if job.named_columns:
        return [plain[column] for column in job.named_columns]
    spared = rules.spared_columns
    return [term for column, term in plain.items() if column not in spared]


def mend_rows(job: Job, ballots: Ballots, editable: Sequence[int]) -> Mended:
    terms, election = job.rules.terms, Election(job, ballots, editable)
    computed = columns_in(term for term in terms if term.column is None)
    stale_after = {term for term in editable if terms[term].column in computed}
    rows: Relation = job.table.rows
    columns: list[int] = []
    for _ in range(MOST_ROUNDS):
        outcome = election.run(rows, stale_after)
        if outcome.edited:
            job.progress("Editing")
            query = _with_edits(job, rows, columns, outcome)
            rows = job.engine.store(
                "mended", query.order_by("p.row_id") if job.engine.ordered else query
            )
            columns = sorted({*columns, *(terms[term].column or 0 for term in outcome.edited)})
        if outcome.is_settled or not stale_after.intersection(outcome.edited):
            break
    if not outcome.is_settled:
        job.warnings.append(
            "The votes did not settle, so a second run may edit more. Look for rules that"
            " contradict each other."
        )
    return Mended(rows=rows, columns=columns, outcome=outcome)


def _new_values(job: Job, outcome: Outcome) -> exp.Query:
    """For each pattern with an edit: its terms, and the new values with their reasons."""
    query = exp.select(*term_columns(job.all_terms, "p")).from_(aliased(outcome.patterns, "p"))
    query = query.join(aliased(outcome.coded, "c"), on="c.pattern = p.pattern")
    for term in outcome.edited:
        donor = f"d{term}"
        left_join(
            query, outcome.patterns, donor, exp.column("pattern", donor).eq(code_of(term, "c"))
        )
        query.select(
            exp.alias_(exp.column(f"t{term}", donor), f"new{term}"),
            exp.alias_(exp.column("first_row", donor), f"donor{term}"),
            *(exp.column(f"{name}{term}", "c") for name in REASONS),
            copy=False,
        )
    return query.where(
        any_of(is_missing(exp.column(f"rule{term}", "c")).not_() for term in outcome.edited)
    )


def _with_edits(job: Job, rows: Relation, earlier: Sequence[int], outcome: Outcome) -> exp.Select:
    evaluated = select(rows, exp.Star(), *job.definitions(job.all_terms))
    query = exp.select("p.row_id").from_(aliased(evaluated, "p"))
    left_join(query, _new_values(job, outcome), "e", same(term_names(job.all_terms), "p", "e"))
    term_of = {job.rules.terms[term].column: term for term in outcome.edited}
    for column, cell in enumerate(job.table.cells("p")):
        items = {f"c{column}": cell}
        if column in earlier:
            items |= {
                f"{name}{column}": exp.column(f"{name}{column}", "p")
                for name in ("old", "donor", *REASONS)
            }
        if (term := term_of.get(column)) is not None:
            items.setdefault(f"old{column}", cell)
            is_edited = is_missing(exp.column(f"rule{term}", "e")).not_()
            for name, new in (
                ("c", "new"),
                ("donor", "donor"),
                *zip(REASONS, REASONS, strict=True),
            ):
                before = items.get(f"{name}{column}", exp.null())
                items[f"{name}{column}"] = (
                    exp.Case().when(is_edited, exp.column(f"{new}{term}", "e")).else_(before)
                )
        query.select(*named(items), copy=False)
    return query


def is_changed(column: int) -> exp.Expr:
    """A cell that was edited and then edited back has not changed."""
    differs = exp.NullSafeNEQ(this=exp.column(f"c{column}"), expression=exp.column(f"old{column}"))
    return exp.and_(is_missing(exp.column(f"rule{column}")).not_(), differs)
