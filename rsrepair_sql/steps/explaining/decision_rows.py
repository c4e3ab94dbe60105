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
from rsrepair_sql.steps.explaining.key_fates import KINDS, KeyFates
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


def decision_rows(job: Job, all_fates: Sequence[KeyFates]) -> Rows:
    names = cell_names(len(_COLUMNS))
    query: exp.Query
    if all_fates:
        every = union_all([_of_rule(job, n, fates) for n, fates in enumerate(all_fates)])
        query = select(every, *columns(names)).order_by("rule_id", "option_id")
    else:
        query = no_rows(dict(zip(names, _COLUMNS.values(), strict=True)))
    table = Table(query, names=list(_COLUMNS), types=list(_COLUMNS.values()))
    return Rows(table, query, count=sum(len(fates.after) for fates in all_fates))


def _of_rule(job: Job, number: int, fates: KeyFates) -> exp.Query:
    layer, keys = fates.options.layer, fates.options.keys
    bits = np.sum([fates.kinds[kind] << bit for bit, kind in enumerate(KINDS)], axis=0)
    counts = {"option_id": np.arange(len(keys)), "rows_after": fates.after, "bits": bits[keys]}
    words = [
        exp.Case().when(f"(f.bits & {1 << bit}) > 0", exp.convert(kind))
        for bit, kind in enumerate(KINDS)
    ]
    return fill(
        "decisions",
        number=number,
        rule=exp.convert(layer.rule.label),
        key=job.joined_text(layer.rule.left, "o"),
        option=job.joined_text(layer.rule.right, "o"),
        note=call("nullif", call("concat_ws", " ", *words), ""),
        options=layer.table,
        fates=job.engine.upload("fates", counts),
    )
