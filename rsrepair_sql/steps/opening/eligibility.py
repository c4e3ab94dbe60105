"""--eligible: leaving out of a job the rows that are outside the study."""

from collections.abc import Sequence
from dataclasses import replace

from sqlglot import exp

from rsrepair_sql.engines.templates import select
from rsrepair_sql.errors import RepairError
from rsrepair_sql.rules.row_rules import Condition
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.job import Job
from rsrepair_sql.tables.table import Table


def first_unmet(conditions: Sequence[Condition]) -> exp.Expr:
    """SQL for the number of the first condition that a row does not meet, or -1."""
    cases = [exp.If(this=one.broken, true=exp.convert(n)) for n, one in enumerate(conditions)]
    return exp.Case(ifs=cases, default=exp.convert(-1))


def only_eligible(job: Job) -> Job:
    """The job on the eligible rows, which keep their positions. `whole_table` still has all."""
    if not job.rules.eligible:
        return job
    rows = select(job.table.rows, exp.Star()).where(first_unmet(job.rules.eligible) < 0)
    return replace(job.on_rows(rows), unfiltered=job.table)


def refuse_no_eligible_row(job: Job, error: type[RepairError]) -> None:
    """Raise this kind of error if the table has rows, and none is eligible."""

    def has_rows(table: Table) -> bool:
        return bool(job.engine.count(select(table.rows, exp.Star()).limit(1)))

    if job.rules.eligible and not has_rows(job.table) and has_rows(job.whole_table):
        conditions = " and ".join(job.rules.given.eligible)
        raise error(f"No row meets {conditions}. Check the values in {Setting('--eligible')}.")


def ineligible_alone(job: Job) -> list[int]:
    """For each --eligible, the rows of the whole table that do not meet it."""
    counts = [exp.Count(this=exp.Case().when(one.broken, "1")) for one in job.rules.eligible]
    return list(job.engine.fetch(select(job.whole_table.rows, *counts))[0]) if counts else []
