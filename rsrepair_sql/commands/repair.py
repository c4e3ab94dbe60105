"""`repair`: detect, partition, solve, apply, verify and write."""

import time
from dataclasses import replace
from typing import Any

from rsrepair_sql.algorithms.registry import ALGORITHMS, Structure
from rsrepair_sql.commands.result import RepairResult
from rsrepair_sql.errors import NoRepairError, plural
from rsrepair_sql.options import Options
from rsrepair_sql.report.figures import Written
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.steps.applying import Applied, apply_plan
from rsrepair_sql.steps.detection import detect
from rsrepair_sql.steps.explaining.costly_groups import advise
from rsrepair_sql.steps.explaining.decision_rows import decision_rows
from rsrepair_sql.steps.explaining.drift import drift_warnings
from rsrepair_sql.steps.explaining.effects import find_effects, with_effects
from rsrepair_sql.steps.explaining.removed_rows import removed_rows, removed_sample
from rsrepair_sql.steps.explaining.repair_report import Explainer
from rsrepair_sql.steps.explaining.share_cost import find_plain
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening import open_job
from rsrepair_sql.steps.partition import Partition, partition
from rsrepair_sql.steps.solving import Planner, check_applicable, naming, open_solver
from rsrepair_sql.steps.verifying import verify
from rsrepair_sql.tables.base import Snapshot


def run_repair(source: Any, options: Options) -> RepairResult:
    started, algorithm = time.monotonic(), options.algorithm
    with open_solver(options) as solver, open_job(source, options) as job:
        with naming(algorithm):
            check_applicable(job, algorithm)
            for_marriages = ALGORITHMS[algorithm].needs is Structure.TRACTABLE
            parts = partition(job, detect(job), for_marriages=for_marriages)
            planner = Planner(job, parts, solver)
            plan = planner.plan(algorithm, planner.demands, options.time_limit)
        if not options.allow_empty:
            planner.refuse_empty(algorithm, plan)
        job.progress("Weighing the shares")
        plain = find_plain(planner, parts, plan)
        advice = advise(job, planner, parts, plan, plain)
        solver.close()
        applied, explainer = apply_plan(job, parts, plan), Explainer(job, parts)
        report = explainer.report(
            applied.plan, planner.demands, plain, algorithm=algorithm, advice=advice
        )
        verify(job, parts.findings, applied.verdicts, report)
        report = _with_rows_seen(job, parts, applied, report)
        snapshot = _write(job, parts, applied, explainer, over_limit=report.over_limit)
    report = replace(
        report,
        seconds=round(time.monotonic() - started, 3),
        warnings=(*job.warnings, *report.warnings, *job.writer.warnings),
        dependencies=parts.findings.checks,
        written=tuple(Written(rows=role, to=place) for role, place in job.writer.written),
    )
    return RepairResult(report, applied.verdicts.mask, snapshot)


def _with_rows_seen(
    job: Job, parts: Partition, applied: Applied, report: RepairReport
) -> RepairReport:
    """Add what takes another look at the rows: effects, drift, and a sample for the page."""
    options = job.options
    if not report.rows_removed:
        return report
    rows, removed, verdicts = report.rows_in, report.rows_removed, applied.verdicts
    effects = find_effects(
        job,
        range(len(job.table.names)),
        after=verdicts.rows(kept=True),
        lost=verdicts.rows(kept=False),
        rows=rows,
        removed=removed,
    )
    report = with_effects(report, effects)
    if options.drift:
        drifts = drift_warnings(job, applied.verdicts, report.rows_in)
        report = replace(report, warnings=(*report.warnings, *drifts))
    # A caller who holds the result may ask for its page later. On Spark that is not worth a job.
    if options.html is not None or (options.keep_rows and job.engine.ordered):
        report = replace(report, _removed_rows=removed_sample(job, parts, applied))
    return report


def _write(
    job: Job, parts: Partition, applied: Applied, explainer: Explainer, *, over_limit: bool
) -> Snapshot | None:
    options, outputs, snapshot = job.options, {}, None
    fates = explainer.fates(applied.plan) if options.explain or options.decisions else []
    if options.decisions:
        outputs["decisions"] = decision_rows(job, fates)
    if (
        options.explain
        and not options.given("removed", "removed_table", "in_place")
        and not options.keep_rows
    ):
        job.warnings.append("--explain adds columns to the removed rows. Add --removed FILE.")
    if not over_limit:
        removed = removed_rows(job, parts, applied, fates if options.explain else None)
        outputs |= {"kept": applied.kept, "removed": removed}
        snapshot = (
            job.source.snapshot({"kept": applied.kept, "removed": removed})
            if options.keep_rows
            else None
        )
    job.progress("Writing")
    job.writer.write(outputs, job.progress)
    return snapshot


def refuse_over_limit(report: RepairReport) -> None:
    if not report.over_limit:
        return
    advice = "Look into the causes, or raise it" if report.optimal else "Raise it, or --time-limit"
    error = NoRepairError(
        f"The repair removes {plural(report.rows_removed, 'row')}, more than --max-removed"
        f" {report.rules.max_removed}, so no rows were written. {advice}."
    )
    error.report = report
    raise error
