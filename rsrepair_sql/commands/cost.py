"""`cost`: the best repair with the shares, without them, and at steps between."""

import time
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.cost import CostReport, SweepPoint
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.steps.detection import detect
from rsrepair_sql.steps.explaining.repair_report import explain
from rsrepair_sql.steps.groups import Demand
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening import open_job
from rsrepair_sql.steps.partition import Partition, partition
from rsrepair_sql.steps.solving import Planner, open_solver

# Dense at the low end, where people choose.
_SWEEP_PERCENTS = (1, 2, 5, 10, 20, 30, 50, 75)
# How the time limit is divided; what a search leaves goes to the later ones.
_TIME_WITH_SHARES, _TIME_WITHOUT, _TIME_STEP = 8, 4, 1


def run_cost(source: Any, options: Options) -> CostReport:
    with open_solver(options) as solver, open_job(source, options) as job:
        if not job.rules.groupings:
            raise RepairError("There are no shares to price. Add --preserve COLUMN or --share.")
        parts = partition(job, detect(job))
        return _report(job, parts, Planner(job, parts, solver))


def _report(job: Job, parts: Partition, planner: Planner) -> CostReport:
    sweep = job.options.sweep or job.options.html is not None
    asked = min((demand.tolerance for demand in planner.demands), default=Fraction(0))
    steps = [Fraction(p, 100) for p in _SWEEP_PERCENTS if sweep and Fraction(p, 100) > asked]
    stages: list[Sequence[Demand]] = [
        [d.relaxed(t) for d in planner.demands] for t in (asked, *steps)
    ]
    stages.append([])
    times = [_TIME_WITH_SHARES, *[_TIME_STEP] * len(steps), _TIME_WITHOUT]
    deadline, plans, seconds = time.monotonic() + job.options.time_limit, list[Plan](), []
    for position, demands in enumerate(stages):
        started = time.monotonic()
        allowed = (deadline - started) * times[position] / sum(times[position:])
        plans.append(planner.plan("auto", demands, allowed, start=plans[-1] if plans else None))
        seconds.append(time.monotonic() - started)
    # A bound under looser shares holds under tighter ones too.
    plans = [
        replace(plan, bound=min(later.bound for later in plans[n:])) for n, plan in enumerate(plans)
    ]
    reports = [
        explain(job, parts, d, plan, algorithm="auto", seconds=s)
        for d, plan, s in zip(stages, plans, seconds, strict=True)
    ]
    fair, plain = replace(reports[0], dependencies=parts.findings.checks), reports[-1]
    points = tuple(
        SweepPoint(
            tolerance=float(t),
            rows_kept=r.rows_kept,
            objective=r.objective,
            upper_bound=r.upper_bound,
            optimal=r.optimal,
            groups=r.groups,
        )
        for t, r in zip((asked, *steps, 1), reports, strict=True)
    )
    overhead, span = _overhead(parts.weights.of_rows(parts.rows), fair, plain)
    warnings = tuple(dict.fromkeys([*job.warnings, *fair.warnings, *plain.warnings]))
    return CostReport(
        without_shares=plain,
        with_shares=fair,
        deletion_overhead=overhead,
        exact=fair.optimal and plain.optimal,
        overhead_range=span,
        sweep=points if sweep else (),
        warnings=warnings,
    )


def _overhead(
    total: float, fair: RepairReport, plain: RepairReport
) -> tuple[float | None, tuple[float, float | None] | None]:
    if total <= plain.objective:
        return None, None
    lowest = max((total - fair.upper_bound) / (total - plain.objective), 1.0)
    highest = (
        (total - fair.objective) / (total - plain.upper_bound)
        if total > plain.upper_bound
        else None
    )
    return (total - fair.objective) / (total - plain.objective), (lowest, highest)
