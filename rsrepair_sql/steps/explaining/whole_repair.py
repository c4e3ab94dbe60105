"""The report of `repair`: that of its plan, and what takes another look at the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from rsrepair_sql.problem import Plan
from rsrepair_sql.report.parts.balance import NotCompared
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.steps.advising.share_cost import Plain
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.explaining.diagnostics import with_diagnostics
from rsrepair_sql.steps.explaining.flow import flow_of
from rsrepair_sql.steps.explaining.repair_report import Explainer
from rsrepair_sql.steps.selecting.drawing import Selection
from rsrepair_sql.steps.solving.planner import Planner


@dataclass(frozen=True, kw_only=True)
class Solution:
    plan: Plan
    # The floors and ceilings that it was found under.
    demands: Sequence[Demand]
    # A repair without the shares, which shows what they cost.
    plain: Plain
    # With --reweight: a repair with no tolerance, which shows what the weights bought.
    strict: Plan | None = None


def explain_repair(
    planner: Planner, solution: Solution, selection: Selection, *, diagnostics: bool
) -> RepairReport:
    """Report on the selected rows: the figures, the concerns with advice, and the diagnostics."""
    job, parts = planner.job, planner.parts
    options, findings = job.options, parts.findings
    explainer, algorithm = Explainer(job, parts, is_repair=True), options.algorithm
    trials = explainer.trials(planner, selection.plan, solution.plain, algorithm)
    report = explainer.report(
        selection.plan,
        solution.demands,
        solution.plain,
        algorithm=algorithm,
        # Advice that was tried on rows would not hold for their units.
        trials=trials if job.rules.unit is None else None,
    )
    report = replace(
        report,
        dependencies=findings.dependency_checks,
        flow=flow_of(job, parts, selection),
        _shows_flow=bool(job.rules.eligible or job.rules.by),
    )
    if not (diagnostics and options.diagnostics):
        # Only the comparison can tell typos from a real value that goes whole.
        skipped = (
            NotCompared(column=name, reason="diagnostics are off") for name in job.table.names
        )
        return replace(report, mendable=0, not_compared=tuple(skipped))
    report = with_diagnostics(trials, selection, report)
    # The report points to `mend` only if that would save most of the removed rows.
    return report if 2 * report.mendable > report.rows_removed else replace(report, mendable=0)
