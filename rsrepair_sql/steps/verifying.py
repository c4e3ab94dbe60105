"""Checking the chosen rows against the rules as given, trusting neither plan nor classes."""

import math
from collections.abc import Iterator

import numpy as np
from sqlglot import exp

from rsrepair_sql.engines.base import Verdicts
from rsrepair_sql.engines.templates import Relation, fill, is_same, left_join, select
from rsrepair_sql.errors import RepairError
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.steps.detecting.findings import Findings
from rsrepair_sql.steps.detecting.kinds.rule import Counts
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.terms import term_or
from rsrepair_sql.tables.table import Rows


def verify(
    job: Job,
    findings: Findings,
    verdicts: Verdicts,
    report: RepairReport,
    units: Rows | None = None,
) -> None:
    """Count the kept rows afresh, and raise unless every rule and the report's figures hold.

    With --unit, the kept rows must have just the `units`, whose first cell names them.
    """
    job.progress("Verifying the result")
    patterns = job.store_patterns(verdicts.marked, "recount", exp.column("is_kept"))
    recounted = Verdicts(patterns, mask=None)
    faults = list(_faults(job, findings, verdicts, recounted, report))
    if units and _units_among(job, recounted.rows(kept=True), units) != (units.count,) * 2:
        faults.append("the kept rows are not those of the kept units")
    refuse_faults(faults)


def _units_among(job: Job, patterns: Relation, units: Rows) -> tuple[int, ...]:
    """How many units these patterns have, and how many of those are among the `units`."""
    own = exp.column(f"t{job.rules.unit}", "r")
    query = select(select(patterns, own).distinct()).select("count(*)", "count(u.row_id)")
    left_join(query, units.relation, "u", is_same(own, exp.column("c0", "u")))
    return job.engine.fetch(query)[0]


def refuse_faults(faults: list[str]) -> None:
    """Raise an error that lists what the check of the result found wrong, if anything."""
    if faults:
        raise RepairError(
            f"The result failed its check, so nothing was written: {'; '.join(faults)}."
            " If the source was changing, run again; otherwise please report this."
        )


def _faults(
    job: Job, findings: Findings, verdicts: Verdicts, recounted: Verdicts, report: RepairReport
) -> Iterator[str]:
    """Yield each way in which the kept rows break a rule, or differ from the report."""
    patterns = recounted.rows(kept=True)
    counted = count_by_group(job, findings, patterns)
    counts = Counts(patterns, by_group=findings.groups.totals(counted), marked=verdicts.marked)
    for rule in findings.rules:
        yield from rule.faults(counts)
    ((lost,),) = job.engine.fetch(select(recounted.rows(kept=False), exp.Sum(this=exp.column("n"))))
    kept, removed = counts.rows, int(lost or 0)
    if kept != report.rows_kept or kept + removed != findings.rows:
        yield (
            f"{kept:,} rows are kept and {removed:,} removed,"
            f" not {report.rows_kept:,} and {report.rows_removed:,}"
        )
    if not math.isclose(math.fsum(counted["weight"]), report.objective, rel_tol=1e-8):
        yield "the kept weight is not the reported one"
    if job.rules.protect is not None:
        given = count_by_group(job, findings, findings.patterns)
        if counted["protected"].sum() != given["protected"].sum():
            yield "protected rows are missing"


def count_by_group(job: Job, findings: Findings, patterns: Relation) -> dict[str, np.ndarray]:
    """As sql/verify_counts.sql gives it."""
    query = fill(
        "verify_counts",
        patterns=patterns,
        groups=findings.groups.table,
        same_group=findings.groups.match(),
        protected=term_or(job.rules.protect, exp.false()),
        weight=term_or(job.rules.weight, exp.convert(1)),
    )
    return job.engine.arrays(query)
