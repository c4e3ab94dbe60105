"""`repair`: detect, partition, solve, apply, verify and write."""

import time
from dataclasses import replace
from typing import Any

from rsrepair_sql.algorithms.registry import ALGORITHMS, Needs
from rsrepair_sql.commands.result import RepairResult
from rsrepair_sql.options import Options
from rsrepair_sql.report.figures import Written
from rsrepair_sql.steps.applying import apply_plan
from rsrepair_sql.steps.detection import detect
from rsrepair_sql.steps.explaining.drift import drift_warnings
from rsrepair_sql.steps.explaining.repair_report import explain
from rsrepair_sql.steps.opening import open_job
from rsrepair_sql.steps.partition import partition
from rsrepair_sql.steps.solving import Planner, check_applicable, naming, open_solver
from rsrepair_sql.steps.verifying import verify


def run_repair(source: Any, options: Options) -> RepairResult:
    started, algorithm = time.monotonic(), options.algorithm
    with open_solver(options) as solver, open_job(source, options) as job:
        with naming(algorithm):
            check_applicable(job, algorithm)
            findings = detect(job)
            for_marriages = ALGORITHMS[algorithm].needs is Needs.TRACTABLE
            parts = partition(job, findings, for_marriages=for_marriages)
            planner = Planner(job, parts, solver)
            plan = planner.plan(algorithm, planner.demands, options.time_limit)
        if not options.allow_empty:
            planner.refuse_empty(algorithm, plan)
        solver.close()
        report = explain(job, parts, planner.demands, plan, algorithm=algorithm)
        applied = apply_plan(job, parts, plan.kept)
        verify(job, findings, applied.verdicts, report)
        drifts = []
        if options.drift and report.rows_removed:
            drifts = drift_warnings(job, applied.verdicts, findings.rows)
        snapshot = job.source.snapshot(applied.kept, applied.removed) if options.keep_rows else None
        job.progress("Writing")
        job.writer.write(applied.kept, applied.removed, job.progress)
    report = replace(
        report,
        seconds=round(time.monotonic() - started, 3),
        warnings=(*job.warnings, *report.warnings, *drifts, *job.writer.warnings),
        dependencies=findings.checks,
        written=tuple(Written(rows=role, to=place) for role, place in job.writer.written),
    )
    return RepairResult(report, applied.verdicts.mask, snapshot)
