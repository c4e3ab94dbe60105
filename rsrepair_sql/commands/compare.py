"""`compare`: every algorithm on one partition, each with the whole time limit."""

import time
from dataclasses import fields, replace
from typing import Any

from rsrepair_sql.algorithms.registry import ALGORITHMS
from rsrepair_sql.errors import NotApplicableError, RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.compare import CompareReport, RatedReport, Skipped
from rsrepair_sql.rules.ruleset import Rules
from rsrepair_sql.spelling import Setting, command
from rsrepair_sql.steps.advising.share_cost import find_plain
from rsrepair_sql.steps.detecting.findings import detect
from rsrepair_sql.steps.explaining.removed_rows import with_sample_for_page
from rsrepair_sql.steps.explaining.repair_report import Explainer
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.foreign_keys import warn_of_ambiguous_parents
from rsrepair_sql.steps.opening.open_job import open_job
from rsrepair_sql.steps.partitioning.partition import Partition, partition
from rsrepair_sql.steps.solving.applicability import check_applicable
from rsrepair_sql.steps.solving.planner import Planner, open_solver


def run_compare(source: Any, options: Options) -> CompareReport:
    """Run every algorithm that applies on one table, and rate each. No rows are written."""
    with (
        open_solver(options) as solver,
        open_job(source, options, adapt=Rules.without_outputs) as job,
    ):
        if job.rules.unit is not None:
            raise RepairError(
                f"The paper's algorithms count rows, so {command('compare')} cannot take"
                f" {Setting('--unit')}. Drop it."
            )
        warn_of_ambiguous_parents(job)
        parts = partition(job, detect(job), for_marriages=True)
        return _report(job, parts, Planner(job, parts, solver))


def _report(job: Job, parts: Partition, planner: Planner) -> CompareReport:
    """Run every algorithm that applies, and rate each against the best repair of any."""
    plans: dict[str, tuple[Plan, float]] = {}
    results: dict[str, RatedReport | Skipped] = {}
    for algorithm in ALGORITHMS:
        started = time.monotonic()
        try:
            check_applicable(job, algorithm)
            plan = planner.plan(algorithm, planner.demands, job.options.time_limit)
            plans[algorithm] = plan, time.monotonic() - started
        except NotApplicableError as error:
            if algorithm == "auto":
                raise
            results[algorithm] = Skipped(algorithm=algorithm, skipped=str(error))
    bound = min(plan.bound for plan, _ in plans.values())
    winner = max(plans, key=lambda name: plans[name][0].value)
    best, explainer = replace(plans[winner][0], bound=bound), Explainer(job, parts)
    plain = find_plain(planner, parts, best)
    for algorithm, (plan, seconds) in plans.items():
        trials = explainer.trials(planner, best, plain, algorithm) if algorithm == winner else None
        plan = replace(plan, bound=bound)
        report = explainer.report(plan, planner.demands, plain, algorithm=algorithm, trials=trials)
        if algorithm == winner:
            report = with_sample_for_page(job, parts, plan, report)
        given = {item.name: getattr(report, item.name) for item in fields(report) if item.init}
        given |= {
            "seconds": round(seconds, 3),
            "quality": plan.value / best.value if best.value else 1.0,
        }
        results[algorithm] = RatedReport(**given)
    return CompareReport(
        **job.provenance(),
        results=tuple(results[name] for name in ALGORITHMS),
        dependencies=parts.findings.dependency_checks,
        warnings=tuple(job.warnings),
    )
