"""Turning a plan's counts back into rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Ints
from rsrepair_sql.engines.base import Verdicts
from rsrepair_sql.engines.templates import Relation, columns, fill, same, select
from rsrepair_sql.steps.job import Job, term_columns, term_names
from rsrepair_sql.steps.partition import Partition
from rsrepair_sql.tables.table import REASON_COLUMN, Rows


@dataclass(frozen=True)
class Reasons:
    """Why each class loses rows: an index into `labels`."""

    labels: list[str]
    of_class: Ints


@dataclass(frozen=True)
class Applied:
    verdicts: Verdicts
    kept: Rows
    removed: Rows


def reasons_for(job: Job, parts: Partition, kept: Ints) -> Reasons:
    """The first dependency that a class breaks with a kept row, or else the shares."""
    rules = job.rules.dependencies
    of_class = np.full(len(kept), len(rules))
    for layer in reversed(parts.layers.values()):
        of_class[layer.beaten_by(kept > 0)] = rules.index(layer.rule)
    # With no shares, only a heuristic removes a row that it could have kept.
    return Reasons(
        [*(rule.label for rule in rules), "share" if job.rules.groupings else "heuristic"], of_class
    )


def _pattern_plan(job: Job, parts: Partition, kept: Ints, reasons: Ints) -> exp.Table:
    plan = job.engine.upload(
        "plan", {"class_id": np.arange(len(kept)), "keep": kept, "reason_id": reasons}
    )
    query = fill(
        "pattern_plan",
        labelled=parts.labelled,
        classes=parts.classes,
        plan=plan,
        terms=term_columns(job.all_terms, "l"),
        same_class=same(parts.labels, "l", "c"),
    )
    return job.engine.store("pattern_plan", query)


def _classified(
    job: Job, source: Relation, plan: exp.Table, facts: Sequence[str], seed: int = 0
) -> exp.Query:
    return fill(
        "classified",
        source=source,
        plan=plan,
        columns=job.table.cells("p"),
        definitions=job.definitions(job.all_terms),
        draw=job.engine.draw(job.table.cells(), job.table.types, seed),
        facts=columns(facts, "q"),
        same_pattern=same(term_names(job.all_terms), "p", "q"),
    )


def apply_plan(job: Job, parts: Partition, kept: Ints) -> Applied:
    job.progress("Choosing rows")
    reasons, seed = reasons_for(job, parts, kept), job.options.seed
    engine, table, total = job.engine, job.table, parts.findings.rows
    plan = _pattern_plan(job, parts, kept, reasons.of_class)
    counting = _classified(job, table.rows, plan, ["class_id", "class_rows", "keep"], seed)
    cutoffs = engine.store("cutoffs", fill("cutoffs", classified=counting, plan=plan))
    deciding = _classified(
        job, table.rows, cutoffs, ["class_id", "last_bucket", "still_needed"], seed
    )
    verdicts = engine.fix_verdicts(
        fill("marked", classified=deciding, columns=table.cells()), table.rows, total
    )

    reason = exp.Case(this=exp.column("reason_id"))
    for index, label in enumerate(reasons.labels):
        reason = reason.when(exp.convert(index), exp.convert(label), copy=False)
    removed = _classified(job, verdicts.rows(kept=False), plan, ["reason_id"])
    explained = select(
        removed, *table.cells(), exp.column("row_id"), exp.alias_(reason, REASON_COLUMN)
    )
    count, mask = int(kept.sum()), verdicts.mask
    ordered = explained.order_by("row_id") if engine.ordered else explained
    return Applied(
        verdicts=verdicts,
        kept=Rows(table, verdicts.rows(kept=True), count=count, mask=mask),
        removed=Rows(
            table,
            ordered,
            count=total - count,
            mask=None if mask is None else ~mask,
            added=(REASON_COLUMN,),
        ),
    )


def name_classes(job: Job, parts: Partition, classes: Sequence[int]) -> list[str]:
    """One row of each class, worded for an error."""
    plan = _pattern_plan(job, parts, parts.rows, parts.rows)
    query = fill(
        "class_examples",
        classified=_classified(job, job.table.rows, plan, ["class_id"]),
        cells=job.shown_cells(),
        wanted=[exp.convert(index) for index in classes],
    )
    return [job.name_row(row) for row in job.engine.fetch(query)]
