"""`repair`: count the classes, solve, select the rows, verify, explain and write."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

from rsrepair_sql.commands.result import RepairResult
from rsrepair_sql.errors import NoRepairError, RepairError, listed, plural
from rsrepair_sql.options import Options
from rsrepair_sql.report.parts.figures import Written
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.explaining.added_columns import checked_for_columns
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.open_job import open_job
from rsrepair_sql.steps.opening.scope import Scope, scope_of
from rsrepair_sql.steps.repairing import Repaired, finish, solve
from rsrepair_sql.steps.solving.planner import open_solver
from rsrepair_sql.tables.places.snapshot import Snapshot


def run_repair(source: Any, options: Options) -> RepairResult:
    """Choose the rows to keep and write the outputs. Past a limit on loss, write only decisions."""
    started, scope = time.monotonic(), scope_of(source, options)
    if scope.has_several:
        return _repair_several(scope, started)
    if options.output_schema is not None:
        raise RepairError(
            f"{Setting('--output-schema')} is for several tables. For one, use"
            f" {Setting('--output-table', 'schema.table')}."
        )
    adapt = partial(checked_for_columns, options=options)
    with open_job(scope, options, returns_rows=options.keep_rows, adapt=adapt) as job:
        with open_solver(options) as solver:
            if job.foreign_keys or scope.book.tables:
                from rsrepair_sql.steps.relating import repair_among_others

                repaired = repair_among_others(job, scope, solver)
            else:
                repaired = finish(solve(job, solver))
        outputs, snapshot = repaired.outputs, None
        if repaired.report.over_limit:
            outputs = {role: rows for role, rows in outputs.items() if role == "decisions"}
        else:
            snapshot = _snapshot(job, repaired)
        job.progress("Writing")
        job.workspace.writer.write(outputs, job.progress)
    report = _completed(repaired.report, job, started)
    return RepairResult(report, repaired.kept.mask, snapshot, flag=job.rules.given.flag)


def _repair_several(scope: Scope, started: float) -> RepairResult:
    """Repair related tables, and write all of them or none."""
    from rsrepair_sql.steps.opening.several import open_tables
    from rsrepair_sql.steps.relating import repair_together

    options = scope.options
    adapt = partial(checked_for_columns, options=options)
    with open_tables(scope, adapt=adapt, returns_rows=options.keep_rows) as tables:
        with open_solver(options) as solver:
            repairs = repair_together(tables.jobs, solver)
        snapshots = {}
        if not any(one.report.over_limit for one in repairs.values()):
            snapshots = {name: _snapshot(tables.jobs[name], one) for name, one in repairs.items()}
            tables.write({name: one.outputs for name, one in repairs.items()})
    results = {
        name: RepairResult(
            replace(_completed(one.report, tables.jobs[name], started), table=name),
            one.kept.mask,
            snapshots.get(name),
            flag=tables.jobs[name].rules.given.flag,
        )
        for name, one in repairs.items()
    }
    own = [one.report for one in results.values()]
    report = RepairReport.of_tables(own, **tables.provenance(own), written=tables.written)
    return RepairResult(report, None, None, tables=results)


def _snapshot(job: Job, repaired: Repaired) -> Snapshot | None:
    """A copy of the rows, if the caller wants one."""
    rows = {role: repaired.outputs[role] for role in ("kept", "removed")}
    return job.source.snapshot(rows) if job.options.keep_rows else None


def _completed(report: RepairReport, job: Job, started: float) -> RepairReport:
    """The report with what is known only after writing."""
    writer = job.workspace.writer
    return replace(
        report,
        seconds=round(time.monotonic() - started, 3),
        warnings=(*dict.fromkeys(job.warnings), *report.warnings, *writer.warnings),
        written=tuple(Written(rows=role, to=place) for role, place in writer.written),
    )


def refuse_over_limit(report: RepairReport) -> None:
    """Raise, with the report attached, if the repair is past --max-removed."""
    if not report.over_limit:
        return
    worst, *others = [one for one in report.tables if one.over_limit] or [report]
    if worst.optimal:
        advice = "Look into the causes, or raise it"
    elif worst._within_gap:
        advice = f"Raise it, or lower {Setting('--gap')}"
    else:
        advice = f"Raise it, or {Setting('--time-limit')}"
    also = f" So does that of {listed([str(one.table) for one in others], 3)}." if others else ""
    error = NoRepairError(
        f"The repair{f' of {worst.table}' if worst.table else ''} removes"
        f" {plural(worst.rows_eligible - worst.rows_kept, 'row')}, more than"
        f" {Setting('--max-removed', worst.rules.max_removed)}, so no rows were written.{also}"
        f" {advice}."
    )
    error.report = report
    raise error
