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
from rsrepair_sql.rules.ruleset import Rules
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.advising.share_cost import Plain
from rsrepair_sql.steps.detecting.findings import detect
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.explaining.removed_rows import with_sample_for_page
from rsrepair_sql.steps.explaining.repair_report import Explainer
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.foreign_keys import warn_of_ambiguous_parents
from rsrepair_sql.steps.opening.open_job import open_job
from rsrepair_sql.steps.partitioning.partition import Partition, partition
from rsrepair_sql.steps.reweighting.factors import factors_for
from rsrepair_sql.steps.solving.planner import Planner, open_solver
from rsrepair_sql.steps.units.repairing import UnitRepair

# Dense at the low end, where people choose.
_SWEEP_PERCENTS = (1, 2, 5, 10, 20, 30, 50, 75)
# How the time limit is divided; what a search leaves goes to the later ones.
_TIME_WITH_SHARES, _TIME_WITHOUT, _TIME_STEP = 8, 4, 1


def run_cost(source: Any, options: Options) -> CostReport:
    """Report what keeping the shares costs, against a repair that ignores them."""
    with (
        open_solver(options) as solver,
        open_job(source, options, adapt=Rules.without_outputs) as job,
    ):
        if not job.rules.groupings:
            raise RepairError(
                f"There are no shares to price. Add {Setting('--preserve', 'COLUMN')} or"
                f" {Setting('--share')}."
            )
        warn_of_ambiguous_parents(job)
        if job.rules.unit is None:
            return _report(job, Planner(job, partition(job, detect(job)), solver), None)
        both = UnitRepair(job, solver)
        return _report(job, both.units, both)


def _report(given: Job, planner: Planner, by_units: UnitRepair | None) -> CostReport:
    """Repair with the shares, at each step of any sweep, and without them."""
    job, parts = planner.job, planner.parts
    sweep = job.options.sweep or job.options.html is not None
    asked = min((demand.tolerance for demand in planner.demands), default=Fraction(0))
    steps = [Fraction(p, 100) for p in _SWEEP_PERCENTS if sweep and Fraction(p, 100) > asked]
    stages = [[d.relaxed(t) for d in planner.demands] for t in (asked, *steps)] + [[]]
    plans, seconds = _search_stages(planner, stages, job.options.time_limit)
    explainer, unshared = Explainer(job, parts), Plain.of(parts, plans[-1].alive)
    trials = explainer.trials(planner, plans[0], unshared, "auto")
    fair = explainer.report(plans[0], stages[0], unshared, algorithm="auto", trials=trials)
    fair = replace(fair, seconds=seconds[0], dependencies=parts.findings.dependency_checks)
    plain = explainer.report(plans[-1], [], unshared, algorithm="auto")
    no_shares = replace(plain.rules, shares=(), preserve=(), tolerance="0%", min_group=0, exempt=())
    no_shares = replace(no_shares, target=None, target_weight=None)
    plain = replace(plain, seconds=seconds[-1], rules=no_shares)
    between = (
        explainer.figures(plan, demands, unshared, algorithm="auto")
        for plan, demands in zip(plans[1:-1], stages[1:-1], strict=True)
    )
    reports = [fair, *between, plain]
    if by_units:
        reports = [by_units.with_rows(*pair) for pair in zip(reports, plans, strict=True)]
        fair, plain = reports[0], reports[-1]
    else:
        fair = with_sample_for_page(job, parts, plans[0], fair)
    points = tuple(
        SweepPoint(
            tolerance=float(tolerance),
            rows_kept=one.rows_kept,
            units_kept=one.units_kept,
            objective=one.objective,
            upper_bound=one.upper_bound,
            optimal=one.optimal,
            groups=one.groups,
            effective_rows=_effective_rows(job, parts, plan) if sweep else None,
        )
        for tolerance, one, plan in zip((asked, *steps, 1), reports, plans, strict=True)
    )
    overhead, span = _overhead(parts.weights.of_rows(parts.rows), fair, plain)
    return CostReport(
        **given.provenance(),
        without_shares=plain,
        with_shares=fair,
        deletion_overhead=overhead,
        exact=fair.optimal and plain.optimal,
        overhead_range=span,
        sweep=points if sweep else (),
        warnings=tuple(dict.fromkeys([*job.warnings, *fair.warnings, *plain.warnings])),
    )


def _effective_rows(job: Job, parts: Partition, plan: Plan) -> float | None:
    """The effective sample size of the plan's rows after reweighting, if shares are preserved."""
    cap = job.rules.given.max_weight
    factors = factors_for(parts, plan.kept, cap) if job.rules.preserve_terms else None
    return factors.effective_rows if factors else None


def _search_stages(
    planner: Planner, stages: Sequence[Sequence[Demand]], limit: float
) -> tuple[list[Plan], list[float]]:
    """A plan for each of ever looser demands, and the seconds that each took."""
    times = [_TIME_WITH_SHARES, *[_TIME_STEP] * (len(stages) - 2), _TIME_WITHOUT]
    deadline, plans, seconds = time.monotonic() + limit, list[Plan](), []
    for position, demands in enumerate(stages):
        started = time.monotonic()
        allowed = (deadline - started) * times[position] / sum(times[position:])
        plans.append(planner.plan("auto", demands, allowed, start=plans[-1] if plans else None))
        seconds.append(round(time.monotonic() - started, 3))
    # A bound under looser shares holds under tighter ones too.
    bounds = [min(later.bound for later in plans[n:]) for n in range(len(plans))]
    return [replace(plan, bound=bound) for plan, bound in zip(plans, bounds, strict=True)], seconds


def _overhead(
    total: float, fair: RepairReport, plain: RepairReport
) -> tuple[float | None, tuple[float, float | None] | None]:
    """The loss with shares over the loss without, and its proven range. None if the latter is 0."""
    if total <= plain.objective:
        return None, None
    lowest = max((total - fair.upper_bound) / (total - plain.objective), 1.0)
    highest = (
        (total - fair.objective) / (total - plain.upper_bound)
        if total > plain.upper_bound
        else None
    )
    return (total - fair.objective) / (total - plain.objective), (lowest, highest)
