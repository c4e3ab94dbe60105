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
from rsrepair_sql.rules.columns import columns_in
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.harm import mark_harm
from rsrepair_sql.steps.mending.voting.ballots import Ballots, SimpleRule, code_of
from rsrepair_sql.steps.mending.voting.coding import donor, spelt
from rsrepair_sql.steps.mending.voting.election import MOST_ROUNDS, REASONS, Election, Vote
from rsrepair_sql.steps.terms import term_columns, term_names


@dataclass(frozen=True, kw_only=True)
class Mended:
    rows: Relation
    columns: Sequence[int]
    # The rows whose edits were taken back, with those edits and the rule that they `would_break`.
    withdrawn: Sequence[Relation] = ()


@dataclass(frozen=True, kw_only=True)
class Voted(Mended):
    """Mended by the votes. Where the last one has proposals, rows have their `pattern` in it."""

    vote: Vote
    # The patterns before any edit.
    original: exp.Table


def editable_columns(job: Job, rules: Sequence[SimpleRule]) -> tuple[list[int], list[int]]:
    """The columns that the votes may edit, and those that may be respelt."""
    bound, names = job.rules, job.table.names
    terms = sorted({term for rule in rules for term in (*rule.left, rule.right)})
    voted = [column for term in terms if (column := bound.terms[term].column) is not None]
    respelt = [index for index, column in enumerate(bound.columns) if column.is_normalized]
    if unused := [names[i] for i in job.named_columns if i not in (*voted, *respelt)]:
        raise RepairError(
            f"{Setting('--column', unused[0])} is no plain column of a dependency, so there is no"
            f" evidence to edit it by. Add a rule or {Setting('--normalize')} for it, or drop it."
        )
    refuse_computed(job, job.named_columns)
    if asked := job.named_columns:
        return [i for i in voted if i in asked], [i for i in respelt if i in asked]
    computed = _computed(job)
    # Another spelling leaves a row in its group, but not under its id.
    never_respelt = computed | columns_in(filter(None, [bound.id])) | job.table.inexact
    never_voted = computed | bound.spared_columns
    return [i for i in voted if i not in never_voted], [
        i for i in respelt if i not in never_respelt
    ]


def _computed(job: Job) -> set[int]:
    """The generated columns when editing in place, else none."""
    return job.source.place.computed_columns() if job.options.in_place else set()


def refuse_computed(job: Job, columns: Sequence[int]) -> None:
    """Raise an error if a generated column would be edited in place."""
    if computed := sorted(_computed(job).intersection(columns)):
        raise RepairError(
            f"{job.table.names[computed[0]]} is a generated column, which cannot be edited in"
            " place. Edit the columns that it is computed from, or use"
            f" {Setting('--output-table')}."
        )


def mend_rows(job: Job, ballots: Ballots, open_columns: Sequence[int], start: Mended) -> Voted:
    """Vote on the rows of `start`, which may have edits already."""
    terms = job.rules.terms
    editable = [term for term in ballots.users_terms if terms[term].column in open_columns]
    election = Election(job, ballots, editable)
    computed = columns_in(term for term in terms if term.column is None)
    stale_after = {term for term in editable if terms[term].column in computed}
    rows, columns, votes = start.rows, list(start.columns), []
    for _ in range(MOST_ROUNDS):
        votes.append(vote := election.run(rows, stale_after))
        if vote.edited or vote.proposals or columns:
            job.progress("Editing")
            rows = store_in_order(job, _with_edits(job, rows, columns, vote))
            columns = sorted({*columns, *(terms[term].column or 0 for term in vote.edited)})
        if vote.has_ended or not stale_after.intersection(vote.edited):
            break
    if not vote.has_ended:
        job.warnings.append(
            "The votes did not settle, so a second run may edit more. Look for rules that"
            " contradict each other."
        )
    original = votes[0].coding.patterns
    safe = without_harm(job, original, Mended(rows=rows, columns=columns))
    return Voted(**vars(safe), vote=vote, original=original)


def without_harm(job: Job, original: exp.Table | None, edited: Mended) -> Mended:
    """Take back the edits of each row that would break a rule. See `mark_harm` for `original`."""
    rows, columns, withdrawn = edited.rows, edited.columns, []
    # Taking one row's edits back can leave another's against it, so this repeats until none is.
    while columns and (marked := mark_harm(job, original, rows, columns, has_edit(columns))):
        withdrawn.append(select(marked, exp.Star()).where("would_break IS NOT NULL"))
        rows = store_in_order(
            job, _taken_back(job, marked, columns, has_votes=original is not None)
        )
    return Mended(rows=rows, columns=columns, withdrawn=withdrawn)


def store_in_order(job: Job, rows: exp.Select) -> exp.Table:
    """Store the mended rows, in input order if the engine keeps order."""
    return job.engine.store("mended", rows.order_by("p.row_id") if job.engine.ordered else rows)


def _new_values(job: Job, vote: Vote) -> exp.Query:
    """For each pattern with an edit or a proposal: its terms, and any new values with reasons."""
    patterns = vote.coding.patterns
    query = exp.select("p.pattern", *term_columns(job.all_terms, "p")).from_(aliased(patterns, "p"))
    query = query.join(aliased(vote.coded, "c"), on="c.pattern = p.pattern")
    for term in vote.edited:
        alias = f"d{term}"
        left_join(query, patterns, alias, exp.column("pattern", alias).eq(code_of(term, "c")))
        query.select(
            exp.alias_(spelt(job, term, alias), f"new{term}"),
            exp.alias_(donor(job, term, alias), f"donor{term}"),
            *(exp.column(f"{name}{term}", "c") for name in REASONS),
            copy=False,
        )
    wanted = [is_missing(exp.column(f"rule{term}", "c")).not_() for term in vote.edited]
    if vote.proposals:
        proposed = select(vote.proposals, exp.column("pattern")).distinct()
        left_join(query, proposed, "q", exp.column("pattern", "q").eq(exp.column("pattern", "p")))
        wanted.append(is_missing(exp.column("pattern", "q")).not_())
    return query.where(any_of(wanted))


def _with_edits(job: Job, rows: Relation, earlier: Sequence[int], vote: Vote) -> exp.Select:
    """The rows with the vote's edits. The `earlier` columns have some already."""
    evaluated = select(rows, exp.Star(), *job.definitions(job.all_terms))
    query = exp.select("p.row_id", "e.pattern").from_(aliased(evaluated, "p"))
    left_join(query, _new_values(job, vote), "e", same(term_names(job.all_terms), "p", "e"))
    term_of = {job.rules.terms[term].column: term for term in vote.edited}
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
            for name in ("c", "donor", *REASONS):
                new = exp.column(f"{'new' if name == 'c' else name}{term}", "e")
                before = items.get(f"{name}{column}", exp.null())
                items[f"{name}{column}"] = exp.Case().when(is_edited, new).else_(before)
        query.select(*named(items), copy=False)
    return query


def _taken_back(
    job: Job, marked: Relation, edited: Sequence[int], *, has_votes: bool
) -> exp.Select:
    """Rows that would break a rule are as they came, and the last vote is not about them."""
    is_harmless = is_missing(exp.column("would_break"))
    items = {cell.name: cell for cell in (exp.column("row_id"), *job.table.cells())}
    if has_votes:
        items["pattern"] = exp.Case().when(is_harmless, "pattern")
    for column in edited:
        cell, old = f"c{column}", f"old{column}"
        items |= {cell: exp.Case().when(is_harmless, cell).else_(old), old: exp.column(old)}
        for name in ("donor", *REASONS):
            items[f"{name}{column}"] = exp.Case().when(is_harmless, f"{name}{column}")
    return exp.select(*named(items)).from_(aliased(marked, "p"))


def has_edit(columns: Sequence[int]) -> exp.Expr:
    """SQL that is true where any of these columns was changed."""
    return any_of(map(is_changed, columns))


def is_changed(column: int) -> exp.Expr:
    """A cell that was edited and then edited back has not changed."""
    differs = exp.NullSafeNEQ(this=exp.column(f"c{column}"), expression=exp.column(f"old{column}"))
    return exp.and_(is_missing(exp.column(f"rule{column}")).not_(), differs)
