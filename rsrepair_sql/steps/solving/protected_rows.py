"""Refusing protected rows that no repair can keep, whatever the shares."""

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Bools
from rsrepair_sql.engines.templates import aliased, same, select
from rsrepair_sql.errors import NoRepairError, plural
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.kinds.unique import repeated_keys
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.row_names import name_rows
from rsrepair_sql.steps.selecting.class_rows import name_classes
from rsrepair_sql.steps.solving.no_repair import barring_rule

_MOST_NAMED_ROWS = 3


def refuse_lost_protection(job: Job, parts: Partition) -> None:
    """Raise an error if the rules would force a protected row out."""
    if job.rules.protect is None:
        return
    _refuse_shared_keys(job, parts)
    _refuse_barred(job, parts)
    _refuse_conflicting(job, parts)
    _refuse_outvoted(job, parts)


def _refuse_shared_keys(job: Job, parts: Partition) -> None:
    """Name two protected rows that have the same unique key, if there are such."""
    assert job.rules.protect is not None
    protected = select(job.table.rows, exp.Star()).where(job.rules.terms[job.rules.protect].sql)
    for key in job.rules.row_rules.keys if parts.other_choices else ():
        first = repeated_keys(key, protected).order_by("first_row").limit(1)
        keyed = select(protected, exp.Star(), *key.definitions)
        rivals = exp.select("p.*").from_(aliased(keyed, "p"))
        rivals = rivals.join(aliased(first, "k"), on=same(key.names, "p", "k"))
        if rows := name_rows(job, rivals, exp.true(), most=2):
            raise _conflict(key.label, rows)


def _refuse_barred(job: Job, parts: Partition) -> None:
    """Name the protected rows that fail a condition, or that --prefer puts behind another."""
    if not (numbers := parts.barred_by[parts.protected & parts.barred]).size:
        return
    number = int(numbers.min())
    lost, cause = parts.protected & (parts.barred_by == number), barring_rule(job, parts, number)
    is_condition = parts.findings.removing_rules[number].is_per_row
    remedy = "relax the rule" if is_condition else f"change {Setting('--prefer')}"
    count, rows = _named(job, parts, lost)
    raise NoRepairError(
        f"{cause} would remove {count}: {rows}. Mend the values, narrow {Setting('--protect')},"
        f" or {remedy}."
    )


def _named(job: Job, parts: Partition, classes: Bools) -> tuple[str, str]:
    """How many protected rows these classes have, and a few of them."""
    rows = name_classes(job, parts, np.flatnonzero(classes)[:_MOST_NAMED_ROWS].tolist())
    count = int(parts.rows[classes].sum())
    more = f" and {count - len(rows):,} more" if count > len(rows) else ""
    return plural(count, "protected row"), "; ".join(rows) + more


def _conflict(rule: str, rows: list[str]) -> NoRepairError:
    """Build the error for protected rows that conflict with each other."""
    return NoRepairError(
        f"Protected rows conflict on {rule}: {' and '.join(rows)}. Mend one of them, or narrow"
        f" {Setting('--protect')}."
    )


def _refuse_conflicting(job: Job, parts: Partition) -> None:
    """Name two protected rows that break a dependency together, if there are such."""
    protected = parts.protected
    for conflicts in parts.conflicts:
        if (clashing := np.flatnonzero(conflicts.beaten_by(protected) & protected)).size:
            one = clashing[0]
            rivals = (
                protected
                & (conflicts.keys == conflicts.keys[one])
                & (conflicts.options != conflicts.options[one])
            )
            rows = name_classes(job, parts, [int(one), int(rivals.argmax())])
            raise _conflict(conflicts.label, rows)


def _refuse_outvoted(job: Job, parts: Partition) -> None:
    """Name the protected rows that --majority would remove, if there are any."""
    if not (lost := parts.protected & parts.outvoted).any():
        return
    rule = parts.conflicts[int(parts.outvoted_in[lost][0])].label
    count, rows = _named(job, parts, lost)
    raise NoRepairError(
        f"{Setting('--majority')} would remove {count}, first on {rule}: {rows}. Mend the values,"
        f" narrow {Setting('--protect')}, or raise {Setting('--majority')}."
    )
