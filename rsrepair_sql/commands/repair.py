"""`repair`: count the classes, solve, select the rows, verify, explain and write."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

from rsrepair_sql.algorithms.registry import ALGORITHMS, Structure
from rsrepair_sql.arrays import Bools
from rsrepair_sql.commands.result import RepairResult
from rsrepair_sql.errors import NoRepairError, plural
from rsrepair_sql.options import Options
from rsrepair_sql.report.parts.figures import Written
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.solvers.process import Solver
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.advising.share_cost import find_plain
from rsrepair_sql.steps.detecting.findings import detect
from rsrepair_sql.steps.explaining.added_columns import (
    checked_for_columns,
    refuse_taken_names,
    with_flag,
)
from rsrepair_sql.steps.explaining.ineligible import (
    refuse_harmful_eligibility,
    with_ineligible_counts,
    with_ineligible_rows,
)
from rsrepair_sql.steps.explaining.keys.decision_rows import decision_rows
from rsrepair_sql.steps.explaining.removed_rows import removed_rows
from rsrepair_sql.steps.explaining.repair_report import Explainer
from rsrepair_sql.steps.explaining.whole_repair import Solution, explain_repair
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.open_job import open_job
from rsrepair_sql.steps.partitioning.partition import Partition, partition
from rsrepair_sql.steps.reweighting.column import with_weights
from rsrepair_sql.steps.reweighting.factors import Factors, factors_for
from rsrepair_sql.steps.reweighting.refusal import no_weights
from rsrepair_sql.steps.reweighting.reporting import with_reweighting
from rsrepair_sql.steps.reweighting.tolerance import ToleranceSearch
from rsrepair_sql.steps.selecting.drawing import Selection, select_rows
from rsrepair_sql.steps.solving.applicability import check_applicable, naming
from rsrepair_sql.steps.solving.planner import Planner, open_solver
from rsrepair_sql.steps.verifying import verify
from rsrepair_sql.tables.places.snapshot import Snapshot


def run_repair(source: Any, options: Options) -> RepairResult:
    started = time.monotonic()
    adapt = partial(checked_for_columns, options=options)
    with open_job(source, options, returns_rows=options.keep_rows, adapt=adapt) as job:
        refuse_taken_names(job)
        refuse_harmful_eligibility(job)
        parts = _count_classes(job)
        with open_solver(options) as solver:
            job, parts, solution = _solve(job, parts, solver)
            selection = select_rows(job, parts, solution.plan)
            selection, factors = _reweight(job, parts, selection)
            report = explain_repair(job, parts, Planner(job, parts, solver), solution, selection)
        verify(job, parts.findings, selection.verdicts, report)
        if factors:
            report = with_reweighting(
                job, parts, report, factors, solution.demands, solution.strict
            )
        report = with_ineligible_counts(job, report)
        mask, snapshot = _write(job, parts, selection, report)
    return RepairResult(_completed(report, job, started), mask, snapshot)


def _count_classes(job: Job) -> Partition:
    algorithm = job.options.algorithm
    with naming(algorithm):
        check_applicable(job, algorithm)
    return partition(
        job, detect(job), for_marriages=ALGORITHMS[algorithm].structure is Structure.TRACTABLE
    )


def _solve(job: Job, parts: Partition, solver: Solver) -> tuple[Job, Partition, Solution]:
    """Find the plan and a repair without the shares. Also return what the plan is a repair of."""
    options, algorithm = job.options, job.options.algorithm
    with naming(algorithm):
        planner = Planner(job, parts, solver)
        if job.rules.given.reweight is not None:
            return _solve_for_weights(job, parts, planner)
        plan = planner.plan(algorithm, planner.demands, options.time_limit)
        if not options.allow_empty:
            planner.refuse_empty(algorithm, plan, planner.demands)
        job.progress("Weighing the shares")
        plain = find_plain(planner, parts, plan)
        return job, parts, Solution(plan=plan, demands=planner.demands, plain=plain)


def _solve_for_weights(
    job: Job, parts: Partition, planner: Planner
) -> tuple[Job, Partition, Solution]:
    """Choose a tolerance too. The job and the partition come back as if the user had given it."""
    found = ToleranceSearch(job, parts, planner).run()
    planner.refuse_empty(job.options.algorithm, found.plan, found.demands)
    plain = find_plain(planner, parts, found.plan)
    job = job.with_settings(tolerance=found.tolerance)
    parts = replace(parts, findings=parts.findings.under_shares_of(job))
    solution = Solution(plan=found.plan, demands=found.demands, plain=plain, strict=found.strict)
    return job, parts, solution


def _reweight(job: Job, parts: Partition, selection: Selection) -> tuple[Selection, Factors | None]:
    """With --reweight, add the column of weights to the kept rows."""
    if job.rules.given.reweight is None:
        return selection, None
    if (factors := factors_for(parts, selection.plan.kept, job.rules.given.max_weight)) is None:
        raise no_weights(job, parts, selection.plan)
    kept = with_weights(job, parts.findings.groups, selection.kept, factors)
    return replace(selection, kept=kept), factors


def _write(
    job: Job, parts: Partition, selection: Selection, report: RepairReport
) -> tuple[Bools | None, Snapshot | None]:
    """Write what was asked for. Return the mask, and a copy of the rows if the caller wants one."""
    options, outputs, snapshot = job.options, {}, None
    is_detailed = options.explain or options.decisions
    outcomes = Explainer(job, parts).outcomes(selection.plan) if is_detailed else []
    if options.decisions:
        outputs["decisions"] = decision_rows(job, outcomes)
    gets_removed = options.keep_rows or options.given("removed", "removed_table", "in_place")
    if options.explain and not gets_removed:
        job.warnings.append(
            f"{Setting('--explain')} adds columns to the removed rows. Add"
            f" {Setting('--removed', 'FILE')}."
        )
    removed = removed_rows(job, parts, selection, outcomes if options.explain else None)
    kept, removed = with_ineligible_rows(job, selection.kept, removed, report.rows_in)
    if not report.over_limit:
        rows = {"kept": with_flag(job, kept, removed), "removed": removed}
        outputs |= rows
        snapshot = job.source.snapshot(rows) if options.keep_rows else None
    job.progress("Writing")
    job.workspace.writer.write(outputs, job.progress)
    return kept.mask, snapshot


def _completed(report: RepairReport, job: Job, started: float) -> RepairReport:
    """The report with what is known only after writing."""
    return replace(
        report,
        seconds=round(time.monotonic() - started, 3),
        warnings=(*dict.fromkeys(job.warnings), *report.warnings, *job.workspace.writer.warnings),
        written=tuple(Written(rows=role, to=place) for role, place in job.workspace.writer.written),
    )


def refuse_over_limit(report: RepairReport) -> None:
    """Raise, with the report attached, if the repair is past --max-removed."""
    if not report.over_limit:
        return
    if report.optimal:
        advice = "Look into the causes, or raise it"
    elif report._within_gap:
        advice = f"Raise it, or lower {Setting('--gap')}"
    else:
        advice = f"Raise it, or {Setting('--time-limit')}"
    error = NoRepairError(
        f"The repair removes {plural(report.rows_eligible - report.rows_kept, 'row')}, more than"
        f" {Setting('--max-removed', report.rules.max_removed)}, so no rows were written."
        f" {advice}."
    )
    error.report = report
    raise error
