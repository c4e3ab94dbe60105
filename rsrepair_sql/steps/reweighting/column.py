"""The column of weights: refusing a bad request for it, adding it to the rows, and checking it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import float_sum_by
from rsrepair_sql.engines.templates import Relation, fill, select, try_cast
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.rules.columns import folded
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


def refuse_weights_in_place(options: Options) -> None:
    """This comes before the source is opened, and `check_weight_column` after."""
    if options.reweight is not None and options.in_place:
        raise RepairError(
            f"{Setting('--reweight')} adds a column, which {Setting('--in-place')} cannot. Use"
            f" {Setting('--output-table')} or {Setting('-o')}."
        )


def check_weight_column(job: Job) -> None:
    if (name := job.options.reweight) is None:
        return
    if not job.rules.preserve_terms:
        raise RepairError(
            f"{Setting('--reweight')} restores the groups of {Setting('--preserve')}. Add"
            f" {Setting('--preserve', 'COLUMN')}, or drop it."
        )
    if taken := [own for own in job.table.names if folded(own) == folded(name)]:
        raise RepairError(
            f"The table has a column {taken[0]!r} already. Give {Setting('--reweight')} another"
            f" name. To build on that column's weights, add {Setting('--weight', taken[0])}."
        )


def with_weights(job: Job, groups: Groups, kept: Rows, factors: Factors) -> Rows:
    """The kept rows with their weights, once those have passed their check."""
    values = {"group_id": np.arange(len(groups.rows)), "factor": factors.by_combination}
    query = fill(
        "reweighted",
        source=kept.relation,
        columns=job.table.cells("p"),
        definitions=job.definitions(job.all_terms),
        weight=try_cast(term_or(job.rules.weight, exp.convert(1)), "DOUBLE"),
        groups=groups.table,
        same_group=groups.match(),
        factors=job.engine.upload("factors", values),
    )
    job.progress("Verifying the weights")
    refuse_faults(list(_faults(job, groups, query, kept.count, factors)))
    assert job.options.reweight
    return replace(
        kept,
        relation=query.order_by("row_id") if job.engine.ordered else query,
        added=(_CELL,),
        titles={_CELL: job.options.reweight},
    )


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
                unit=exp.cast(exp.convert(repr(factors.largest or 1.0)), "DOUBLE"),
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
    if squares := after["squares"].sum():
        effective = (after["total"].sum() / factors.largest) ** 2 / squares
        if not math.isclose(effective, factors.effective_rows, rel_tol=_PRECISION):
            yield "the effective rows are not the reported ones"
