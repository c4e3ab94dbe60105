"""Drawing the rows that a plan keeps, where it keeps only some of a class.

A seeded hash puts each row in one of 1,024 buckets. A stratum (a class, or with --id several) keeps
its first buckets whole, and only the rows of its last bucket are ranked. So little is sorted.
Where few rows are in the draw, it is quicker to rank them all, which keeps the same ones.
"""

from dataclasses import dataclass, replace

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Ints, factorize, ranks_within, size_of, sum_by
from rsrepair_sql.engines.base import Verdicts
from rsrepair_sql.engines.templates import columns, fill, select
from rsrepair_sql.problem import Plan
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.selecting.class_rows import classified, spread_to_patterns
from rsrepair_sql.steps.selecting.reasons import Reasons, reasons_for
from rsrepair_sql.tables.table import Rows

# As in sql/classified.sql.
_BUCKETS = 1024
# A stratum that keeps k rows is sure to keep its buckets that should hold k - 7 sqrt(k) rows. They
# hold more than k in under one case in 10^10.
_DEVIATIONS = 7
# Up to so many rows in the draw are all ranked.
_FEW_ROWS = 50_000


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The rows that a plan keeps, and why the others go."""

    # With --id, the draw and not the plan decides how many rows each class keeps.
    plan: Plan
    verdicts: Verdicts
    kept: Rows
    reasons: Reasons
    # The removed rows, with their `reason_id`.
    removed: exp.Query


def select_rows(job: Job, parts: Partition, plan: Plan) -> Selection:
    """Give every row its verdict, so that each class keeps as many rows as the plan says."""
    job.progress("Choosing rows")
    table, strata = job.table, _strata(job, parts, plan)
    rows, keep = (sum_by(strata, n, size_of(strata)) for n in (parts.rows, plan.kept))
    reasons = reasons_for(job, parts, plan.kept)
    quotas = {"stratum": np.arange(len(rows)), "stratum_rows": rows, "keep": keep}
    is_few = rows[keep < rows].sum() <= _FEW_ROWS
    draw = _draw if not job.engine.ordered else _rank_all if is_few else _draw_in_order
    verdicts, patterns = draw(job, parts, quotas, strata, reasons)
    if job.rules.id and ((keep > 0) & (keep < rows)).any():
        plan = replace(plan, kept=parts.rows - _count_removed(job, parts, verdicts, patterns))
        reasons = reasons_for(job, parts, plan.kept)
        patterns = spread_to_patterns(
            job, parts, plan.kept < parts.rows, reason_id=reasons.of_class
        )
    kept = Rows(table, verdicts.rows(kept=True), count=int(plan.kept.sum()), mask=verdicts.mask)
    removed = classified(job, parts, verdicts.rows(kept=False), patterns, ["reason_id"])
    return Selection(plan=plan, verdicts=verdicts, kept=kept, reasons=reasons, removed=removed)


def _draw(
    job: Job, parts: Partition, quotas: dict[str, Ints], strata: Ints, reasons: Reasons
) -> tuple[Verdicts, exp.Table]:
    """One pass over the rows finds each stratum's last bucket, and a second gives the verdicts."""
    engine, table, source = job.engine, job.table, parts.labelling.rows
    by_class = {name: values[strata] for name, values in quotas.items()}
    every = np.ones(len(strata), bool)
    patterns = spread_to_patterns(job, parts, every, **by_class, reason_id=reasons.of_class)
    counting = classified(job, parts, source, patterns, list(quotas))
    cutoffs = engine.store("cutoffs", fill("cutoffs", classified=counting, plan=patterns))
    deciding = classified(job, parts, source, cutoffs, ["stratum", "last_bucket", "still_needed"])
    return engine.fix_verdicts(deciding, source, table.cells(), _positions(job, parts)), patterns


def _rank_all(
    job: Job, parts: Partition, quotas: dict[str, Ints], strata: Ints, reasons: Reasons
) -> tuple[Verdicts, exp.Table]:
    """Fetch the draw of every row whose stratum loses any, and keep the first of each stratum."""
    source, keep = parts.labelling.rows, quotas["keep"]
    loses = (keep < quotas["stratum_rows"])[strata]
    patterns = spread_to_patterns(job, parts, loses, stratum=strata, reason_id=reasons.of_class)
    names = ["stratum", "bucket", "draw", "row_id"]
    drawn = classified(job, parts, source, patterns, ["stratum"])
    found = job.engine.arrays(select(drawn, *columns(names)))
    mask = np.ones(_positions(job, parts), bool)
    ranks = ranks_within(*(found[name] for name in names))
    mask[found["row_id"]] = ranks < keep[found["stratum"]]
    return job.engine.verdicts_of(mask, source), patterns


def _draw_in_order(
    job: Job, parts: Partition, quotas: dict[str, Ints], strata: Ints, reasons: Reasons
) -> tuple[Verdicts, exp.Table]:
    """Where rows have positions, one pass sets aside those at risk, and only they are drawn."""
    engine, table, source = job.engine, job.table, parts.labelling.rows
    rows, keep = quotas["stratum_rows"], quotas["keep"]
    loses = keep < rows
    plan = engine.upload("strata", {name: values[loses] for name, values in quotas.items()})
    # Repeated ids share a draw, so the low buckets may overflow. Then all rows are at risk.
    for sure in (np.maximum(keep - _DEVIATIONS * np.sqrt(keep), 0), 0):
        first_bucket = sure * _BUCKETS // np.maximum(rows, 1)
        patterns = spread_to_patterns(
            job,
            parts,
            loses[strata],
            stratum=strata,
            first_bucket=first_bucket.astype(np.int64)[strata],
            reason_id=reasons.of_class,
        )
        drawn = classified(job, parts, source, patterns, ["stratum", "first_bucket"])
        at_risk = engine.store("at_risk", fill("at_risk", classified=drawn))
        counting = fill("stratified", at_risk=at_risk, plan=plan)
        cutoffs = engine.store("cutoffs", fill("cutoffs", classified=counting, plan=plan))
        missed = f"keep < stratum_rows AND last_bucket = {_BUCKETS}"
        if not engine.count(select(cutoffs, exp.Star()).where(missed)):
            break
    deciding = fill("stratified", at_risk=at_risk, plan=cutoffs)
    return engine.fix_verdicts(deciding, source, table.cells(), _positions(job, parts)), patterns


def _positions(job: Job, parts: Partition) -> int:
    """The length of a mask: the whole table's rows, the ineligible ones too."""
    return job.table.row_count or parts.findings.rows


def _strata(job: Job, parts: Partition, plan: Plan) -> Ints:
    """The sets of classes within which rows are drawn.

    Drawing within each class spreads a loss evenly, but one row more or less reshuffles the quotas
    of all classes. With --id, the live rows of a combination and weight are one stratum instead,
    so a row's fate rests on its id and on a threshold that barely moves.
    """
    alone = np.arange(len(parts.rows))
    if job.rules.id is None:
        return alone
    whole = plan.alive if plan.before_shares is None else plan.before_shares == parts.rows
    pooled = whole & ~parts.protected
    return factorize(np.where(pooled, -1, alone), parts.combinations, parts.weights.whole)


def _count_removed(job: Job, parts: Partition, verdicts: Verdicts, patterns: exp.Table) -> Ints:
    """Count the rows that the verdicts remove from each class."""
    rows = classified(job, parts, verdicts.rows(kept=False), patterns, ["class_id"])
    found = job.engine.arrays(fill("rows_by_class", classified=rows))
    return sum_by(found["class_id"].astype(np.int64), found["n"], len(parts.rows))
