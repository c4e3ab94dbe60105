"""Several searches on one partition: the cost of the shares, and all algorithms side by side."""

import time
from collections.abc import Sequence
from dataclasses import fields, replace
from fractions import Fraction

from rsrepair_sql.errors import NotApplicableError
from rsrepair_sql.options import ALGORITHMS
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.model import (
    CompareReport,
    CostReport,
    RatedReport,
    RepairReport,
    Skipped,
    SweepPoint,
)
from rsrepair_sql.steps.explaining.repair_report import explain
from rsrepair_sql.steps.groups import Demand
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partition import Partition
from rsrepair_sql.steps.solving import Planner, check_applicable

_SWEEP_PERCENTS = (1, 2, 5, 10, 20, 30, 50, 75)
# How the time limit is divided; what a search leaves goes to the later ones.
_TIME_WITH_SHARES, _TIME_WITHOUT, _TIME_STEP = 8, 4, 1


def cost_report(job: Job, parts: Partition, planner: Planner, sweep: bool) -> CostReport:
    asked = min((demand.tolerance for demand in planner.demands), default=Fraction(0))
    steps = [Fraction(p, 100) for p in _SWEEP_PERCENTS if sweep and Fraction(p, 100) > asked]
    stages: list[Sequence[Demand]] = [
        [d.relaxed(t) for d in planner.demands] for t in (asked, *steps)
    ]
    stages.append([])
    times = [_TIME_WITH_SHARES, *[_TIME_STEP] * len(steps), _TIME_WITHOUT]
    deadline, plans, seconds = time.monotonic() + planner.time_limit, list[Plan](), []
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
        explain(job, parts, d, plan, "auto", s)
        for d, plan, s in zip(stages, plans, seconds, strict=True)
    ]
    fair, plain = replace(reports[0], dependencies=parts.findings.checks), reports[-1]
    points = tuple(
        SweepPoint(float(t), r.rows_kept, r.objective, r.upper_bound, r.optimal, r.groups)
        for t, r in zip((asked, *steps, 1), reports, strict=True)
    )
    overhead, span = _overhead(parts.weights.of_rows(parts.rows), fair, plain)
    warnings = tuple(dict.fromkeys([*job.warnings, *fair.warnings, *plain.warnings]))
    return CostReport(
        plain,
        fair,
        overhead,
        fair.optimal and plain.optimal,
        span,
        points if sweep else (),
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


def compare_report(job: Job, parts: Partition, planner: Planner) -> CompareReport:
    plans: dict[str, tuple[Plan, float]] = {}
    results: dict[str, RatedReport | Skipped] = {}
    for algorithm in ALGORITHMS:
        started = time.monotonic()
        try:
            check_applicable(job, algorithm)
            plan = planner.plan(algorithm, planner.demands, planner.time_limit)
            plans[algorithm] = plan, time.monotonic() - started
        except NotApplicableError as error:
            if algorithm == "auto":
                raise
            results[algorithm] = Skipped(algorithm, str(error))
    bound = min(plan.bound for plan, _ in plans.values())
    best = max(plan.value for plan, _ in plans.values())
    for algorithm, (plan, seconds) in plans.items():
        report = explain(
            job, parts, planner.demands, replace(plan, bound=bound), algorithm, seconds
        )
        given = {item.name: getattr(report, item.name) for item in fields(report) if item.init}
        results[algorithm] = RatedReport(**given, quality=plan.value / best if best else 1.0)
    return CompareReport(
        tuple(results[name] for name in ALGORITHMS),
        parts.findings.checks,
        warnings=tuple(job.warnings),
    )
