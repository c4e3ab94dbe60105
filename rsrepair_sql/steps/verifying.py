"""Checking the chosen rows against the rules as given, trusting neither plan nor classes."""

import math
from collections.abc import Iterator

import numpy as np
from sqlglot import exp

from rsrepair_sql.engines.base import Verdicts
from rsrepair_sql.engines.templates import Relation, fill, same, select, union_all
from rsrepair_sql.errors import RepairError
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.rules.binding import BoundDependency
from rsrepair_sql.steps.detection import Findings
from rsrepair_sql.steps.job import Job, applies, term_columns, term_names, term_or
from rsrepair_sql.steps.majority import majority_slots


def verify(job: Job, findings: Findings, verdicts: Verdicts, report: RepairReport) -> None:
    job.progress("Verifying the result")
    refuse_faults(list(_faults(job, findings, verdicts, report)))


def refuse_faults(faults: list[str]) -> None:
    if faults:
        raise RepairError(
            f"The result failed its check, so nothing was written: {'; '.join(faults)}."
            " If the source was changing, run again; otherwise please report this."
        )


def _faults(
    job: Job, findings: Findings, verdicts: Verdicts, report: RepairReport
) -> Iterator[str]:
    recounted = Verdicts(
        job.store_patterns(verdicts.marked, "recount", exp.column("is_kept")), mask=None
    )
    patterns = recounted.rows(kept=True)
    for rule in job.rules.dependencies:
        sides, key = term_columns(rule.left + rule.right), term_columns(rule.left)
        query = fill(
            "verify_dependency", patterns=patterns, applies=applies(rule), sides=sides, key=key
        )
        if job.engine.fetch(query)[0][0]:
            yield f"{rule.label} is broken"
        if job.rules.given.majority and _overrules_majority(job, findings, rule, patterns):
            yield f"a majority of {rule.label} is overruled"
    groups, counted = findings.groups, _count(job, findings, patterns)
    counts = groups.totals(counted)
    ((lost,),) = job.engine.fetch(select(recounted.rows(kept=False), exp.Sum(this=exp.column("n"))))
    kept, removed = int(counts.sum()), int(lost or 0)
    if kept != report.rows_kept or kept + removed != findings.rows:
        yield (
            f"{kept:,} rows are kept and {removed:,} removed,"
            f" not {report.rows_kept:,} and {report.rows_removed:,}"
        )
    pairs = zip(groups.demands, groups.counts_for(counts, groups.demands), strict=True)
    for rule_text in dict.fromkeys(
        demand.rule for demand, count in pairs if not demand.holds(count, kept)
    ):
        yield f"{rule_text} is broken"
    if not math.isclose(math.fsum(counted["weight"]), report.objective, rel_tol=1e-8):
        yield "the kept weight is not the reported one"
    if job.rules.protect is not None:
        given = _count(job, findings, findings.patterns)
        if counted["protected"].sum() != given["protected"].sum():
            yield "protected rows are missing"


def _overrules_majority(
    job: Job, findings: Findings, rule: BoundDependency, kept: Relation
) -> bool:
    queries = [
        fill(
            "verify_majority",
            given=findings.patterns,
            kept=kept,
            applies=applies(rule),
            sides=term_columns((*rule.left, term)),
            key=term_columns(rule.left),
            value=term_columns([term])[0],
            same_key=same(term_names(rule.left), "p", "w"),
            same_value=same(term_names([term]), "p", "w"),
            **majority_slots(job, findings.rows),
        )
        for term in rule.right
    ]
    return any(count for (count,) in job.engine.fetch(union_all(queries)))


def _count(job: Job, findings: Findings, patterns: Relation) -> dict[str, np.ndarray]:
    query = fill(
        "verify_counts",
        patterns=patterns,
        groups=findings.groups.table,
        same_group=findings.groups.match(),
        protected=term_or(job.rules.protect, exp.false()),
        weight=term_or(job.rules.weight, exp.convert(1)),
    )
    return job.engine.arrays(query)
