"""Adding the column of weights to the kept rows, and checking it."""

import math
import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import float_sum_by
from rsrepair_sql.engines.templates import Relation, fill, select, try_cast
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.groups import Groups
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import HEAVIEST
from rsrepair_sql.steps.reweighting.factors import Factors, margins_of
from rsrepair_sql.steps.terms import term_or
from rsrepair_sql.steps.verifying import refuse_faults
from rsrepair_sql.tables.table import Rows

# The column's name inside queries.
_CELL = "new_weight"
_PRECISION = 1e-7


def with_weights(job: Job, groups: Groups, kept: Rows, factors: Factors) -> Rows:
    """The kept rows with their weights, once those have passed their check."""
    values = {"group_id": np.arange(len(groups.rows)), "factor": factors.by_combination}
    query = fill(
        "reweighted",
        source=kept.relation,
        columns=job.table.cells("p"),
        definitions=job.definitions(job.all_terms),
        weight=try_cast(term_or(job.rules.weight, exp.convert(1)), "DOUBLE"),
        cap=_double(min(factors.cap, sys.float_info.max)),
        groups=groups.table,
        same_group=groups.match(),
        factors=job.engine.upload("factors", values),
    )
    job.progress("Verifying the weights")
    refuse_faults(list(_faults(job, groups, query, kept.count, factors)))
    assert job.rules.given.reweight
    return replace(
        kept,
        relation=query.order_by("row_id") if job.engine.ordered else query,
        added=(_CELL,),
        titles={_CELL: job.rules.given.reweight},
    )


def _double(value: float) -> exp.Expr:
    """SQL for a float as a DOUBLE, with no digit lost."""
    return exp.cast(exp.convert(repr(value)), "DOUBLE")


def _faults(
    job: Job, groups: Groups, rows: Relation, count: int, factors: Factors
) -> Iterator[str]:
    """Sum the new column and the input by group, trusting neither the classes nor the raking."""
    own = job.rules.terms[job.rules.weight].sql if job.rules.weight is not None else exp.convert(1)
    # A removed row may have no usable weight, and then counts as 0.
    number = try_cast(own, "DOUBLE")
    usable = exp.Case().when(exp.and_(number >= 0, number < HEAVIEST), number.copy()).else_("0")
    given = select(job.table.rows, exp.Star(), exp.alias_(usable, _CELL))
    before, after = (
        job.engine.arrays(
            fill(
                "verify_weights",
                source=source,
                definitions=job.definitions(groups.terms),
                groups=groups.table,
                same_group=groups.match(),
                unit=_double(factors.largest or 1.0),
            )
        )
        for source in (given, rows)
    )
    if after["n"].sum() != count or not (after["smallest"] >= 0).all():
        yield "not every kept row has a weight of 0 or more"
        return
    totals = [
        float_sum_by(found["group_id"].astype(np.int64), found["total"], len(groups.rows))
        for found in (before, after)
    ]
    for grouping, margin in margins_of(groups, totals[0]).items():
        sums, wanted = float_sum_by(margin.groups, totals[1], len(margin.targets)), margin.targets
        if not np.allclose(sums[wanted > 0], wanted[wanted > 0], rtol=_PRECISION, atol=0):
            yield f"the weights do not restore {grouping.label}"
    most = (job.rules.given.max_weight or count) * (1 + _PRECISION) * after["total"].sum()
    if after["largest"].max(initial=0) * count > most:
        yield f"a weight is past {Setting('--max-weight')}"
    if squares := after["squares"].sum():
        effective = (after["total"].sum() / factors.largest) ** 2 / squares
        if not math.isclose(effective, factors.effective_rows, rel_tol=_PRECISION):
            yield "the effective rows are not the reported ones"
