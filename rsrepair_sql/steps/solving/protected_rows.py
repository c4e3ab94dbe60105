"""Refusing protected rows that no repair can keep, whatever the shares."""

import numpy as np

from rsrepair_sql.errors import NoRepairError, plural
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.selecting.class_rows import name_classes

_MOST_NAMED_ROWS = 3


def refuse_conflicting(job: Job, parts: Partition) -> None:
    """Name two protected rows that break a dependency together, if there are such."""
    protected = parts.protected
    for conflicts in parts.conflicts.values():
        if (clashing := np.flatnonzero(conflicts.beaten_by(protected) & protected)).size:
            one = clashing[0]
            rivals = (
                protected
                & (conflicts.keys == conflicts.keys[one])
                & (conflicts.options != conflicts.options[one])
            )
            rows = name_classes(job, parts, [int(one), int(rivals.argmax())])
            raise NoRepairError(
                f"Protected rows conflict on {conflicts.rule.label}: {' and '.join(rows)}. Mend"
                f" one of them, or narrow {Setting('--protect')}."
            )


def refuse_outvoted(job: Job, parts: Partition) -> None:
    """Name the protected rows that --majority would remove, if there are any."""
    if not (clashing := np.flatnonzero(parts.protected & parts.outvoted)).size:
        return
    rule = parts.conflicts[int(parts.outvoted_in[clashing[0]])].rule
    rows = name_classes(job, parts, clashing[:_MOST_NAMED_ROWS].tolist())
    count = int(parts.rows[clashing].sum())
    more = f" and {count - len(rows):,} more" if count > len(rows) else ""
    raise NoRepairError(
        f"{Setting('--majority')} would remove {plural(count, 'protected row')}, first on"
        f" {rule.label}: {'; '.join(rows)}{more}. Mend the values, narrow"
        f" {Setting('--protect')}, or raise {Setting('--majority')}."
    )
