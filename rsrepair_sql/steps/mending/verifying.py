"""Checking that the mended rows differ from the input in the logged cells and in no other.

Each cell is hashed with its row's position, and the hashes are summed by column. What a column's
sum has gained must be what its log says. This trusts neither the votes nor the joins, and needs no
join itself, so it also works on Spark, where rows have no position.
"""

from sqlglot import exp

from rsrepair_sql.engines.templates import select
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.changes import ChangeLog
from rsrepair_sql.steps.mending.editing import Mended
from rsrepair_sql.steps.verifying import refuse_faults


def verify(job: Job, mended: Mended, log: ChangeLog, editable: set[int]) -> None:
    """Raise an error if an edit is in a forbidden column or disagrees with the log."""
    job.progress("Verifying the result")
    faults = [f"{job.table.names[i]} may not be edited" for i in log.counts if i not in editable]
    if mended.columns:
        faults += _unlogged(job, mended, log)
    refuse_faults(faults)


def _unlogged(job: Job, mended: Mended, log: ChangeLog) -> list[str]:
    """The faults, if the mended rows differ from the input by anything but the log's edits."""
    engine, table = job.engine, job.table
    # The log has an edited cell as text.
    types = ["" if i in mended.columns else kind for i, kind in enumerate(table.types)]
    (rows, *before), (count, *after) = (
        engine.checksums(r, table.cells(), types) for r in (table.rows, mended.rows)
    )
    if rows != count:
        return [f"there are {count:,} rows, not {rows:,}"]
    for column in log.counts:
        lines = select(log.table, exp.Star()).where(exp.column("place").eq(column))
        _, old, new = engine.checksums(lines, [exp.column("old"), exp.column("new")])
        before[column] += new - old
    columns = zip(table.names, before, after, strict=True)
    return [f"{name} differs outside the log" for name, logged, found in columns if logged != found]
