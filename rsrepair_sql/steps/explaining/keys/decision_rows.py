"""The rows of --decisions. Only counts pass through Python; the values stay in SQL."""

from collections.abc import Sequence

import numpy as np
from sqlglot import exp

from rsrepair_sql.engines.templates import (
    call,
    cell_names,
    columns,
    fill,
    no_rows,
    select,
    union_all,
)
from rsrepair_sql.steps.explaining.keys.outcomes import KINDS, KeyOutcomes
from rsrepair_sql.steps.job import Job
from rsrepair_sql.tables.table import Rows, Table

_COLUMNS = {
    "rule": "VARCHAR",
    "key": "VARCHAR",
    "option": "VARCHAR",
    "rows_before": "BIGINT",
    "rows_after": "BIGINT",
    "kinds": "VARCHAR",
}


def decision_rows(job: Job, all_outcomes: Sequence[KeyOutcomes]) -> Rows:
    """Build the --decisions table: one row per value of each contested key."""
    names = cell_names(len(_COLUMNS))
    query: exp.Query
    if all_outcomes:
        every = union_all([_of_rule(job, n, outcomes) for n, outcomes in enumerate(all_outcomes)])
        query = select(every, *columns(names)).order_by("rule_id", "option_id")
    else:
        query = no_rows(dict(zip(names, _COLUMNS.values(), strict=True)))
    table = Table(query, names=list(_COLUMNS), types=list(_COLUMNS.values()))
    return Rows(table, query, count=sum(len(outcomes.after) for outcomes in all_outcomes))


def _of_rule(job: Job, number: int, outcomes: KeyOutcomes) -> exp.Query:
    """The lines of --decisions for one dependency."""
    conflicts, keys = outcomes.options.conflicts, outcomes.options.keys
    bits = np.sum([outcomes.kinds[kind] << bit for bit, kind in enumerate(KINDS)], axis=0)
    counts = {"option_id": np.arange(len(keys)), "rows_after": outcomes.after, "bits": bits[keys]}
    words = [
        exp.Case().when(f"(f.bits & {1 << bit}) > 0", exp.convert(kind))
        for bit, kind in enumerate(KINDS)
    ]
    return fill(
        "decisions",
        number=number,
        rule=exp.convert(conflicts.rule.label),
        key=job.joined_text(conflicts.rule.left, "o"),
        option=job.joined_text(conflicts.rule.right, "o"),
        note=call("nullif", call("concat_ws", " ", *words), ""),
        options=conflicts.table,
        outcomes=job.engine.upload("outcomes", counts),
    )
