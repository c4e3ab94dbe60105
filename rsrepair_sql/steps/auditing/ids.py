"""Following rows from one stage to another by --id. An id may repeat, and be missing."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    Relation,
    fill,
    is_same,
    left_join,
    named,
    select,
    union_all,
)
from rsrepair_sql.rules.row_rules import Condition
from rsrepair_sql.steps.auditing.aligning import AlignedStage, compared_cells
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.eligibility import first_unmet


class RowChanges(NamedTuple):
    removed: int
    added: int
    changed: int


def _id(job: Job) -> exp.Expr:
    """SQL for the id of an aligned row."""
    own = job.rules.id
    assert own
    return own.sql if own.column is None else compared_cells(job, [own.column])[own.column]


def count_changes(job: Job, earlier: AlignedStage, later: AlignedStage) -> RowChanges:
    """A row has changed if it differs in a column that both stages have."""
    table, lacking = job.table, earlier.lacking | later.lacking
    shared = [i for i in range(len(table.names)) if i not in lacking and table.plain_columns([i])]
    content = job.engine.row_hash(list(compared_cells(job, shared).values()))
    both = [
        select(stage.rows, *named({"id": _id(job), "content": content, "is_later": exp.convert(n)}))
        for n, stage in enumerate((earlier, later))
    ]
    (counts,) = job.engine.fetch(fill("changed_ids", stages=union_all(both)))
    return RowChanges(*(int(count or 0) for count in counts))


def rows_by_fate(job: Job, earlier: Relation, later: Relation, *, stay: bool) -> exp.Select:
    """The earlier rows that stay, or that go. Of one id's, as many stay as the later stage has."""
    query = fill(
        "staying_ids",
        earlier=select(earlier, exp.Star(), *named({"id": _id(job)})),
        later=select(later, *named({"id": _id(job)})),
    )
    stays = exp.column("stays")
    return select(query, exp.Star()).where(stays if stay else stays.not_(), copy=False)


def staying_rows(job: Job, earlier: Relation, later: Relation) -> Relation:
    """As `rows_by_fate`, in a form that is quick to scan again and again."""
    if not job.engine.ordered:
        return job.engine.store("staying", rows_by_fate(job, earlier, later, stay=True))
    # The positions of the others take far less memory than these rows.
    gone = select(rows_by_fate(job, earlier, later, stay=False)).select("row_id AS gone_id")
    query = select(earlier).select("r.*")
    left_join(
        query, job.engine.store("gone", gone), "g", exp.column("gone_id").eq(exp.column("row_id"))
    )
    return query.where("gone_id IS NULL", copy=False)


def eligible_by_id(
    job: Job, source: Relation, later: Relation, testable: Sequence[Condition]
) -> exp.Select:
    """The later rows whose id is eligible in the source, so that an edit moves none in or out.

    A row with a new id goes by its own cells, under the conditions that are `testable` on them.
    """
    is_eligible = first_unmet(job.rules.eligible) < 0
    flag = exp.Max(this=exp.Case().when(is_eligible, "1").else_("0"))
    ids = select(source, *named({"known_id": _id(job), "was_eligible": flag})).group_by("known_id")
    query = select(later).select("r.*")
    left_join(query, ids, "e", is_same(_id(job), exp.column("known_id")))
    was = exp.column("was_eligible")
    by_own_cells = first_unmet(testable) < 0 if testable else exp.true()
    return query.where(exp.Case().when(was.is_(exp.null()), by_own_cells).else_(was.eq(1)))
