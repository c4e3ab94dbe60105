"""The report of `repair`: that of its plan, and what takes another look at the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from rsrepair_sql.errors import plural
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.rules.columns import Term
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.advising.share_cost import Plain
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.explaining.drift import drift_warnings
from rsrepair_sql.steps.explaining.effects import find_effects, with_effects
from rsrepair_sql.steps.explaining.removed_rows import removed_sample
from rsrepair_sql.steps.explaining.repair_report import Explainer
from rsrepair_sql.steps.explaining.row_concerns import with_likely_groups
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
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
    job: Job, parts: Partition, planner: Planner, solution: Solution, selection: Selection
) -> RepairReport:
    options, findings, verdicts = job.options, parts.findings, selection.verdicts
    explainer, algorithm = Explainer(job, parts, is_repair=True), options.algorithm
    trials = explainer.trials(planner, selection.plan, solution.plain, algorithm)
    report = explainer.report(
        selection.plan, solution.demands, solution.plain, algorithm=algorithm, trials=trials
    )
    report = replace(report, dependencies=findings.dependency_checks)
    if not report.rows_removed:
        return report
    effects = find_effects(
        job,
        range(len(job.table.names)),
        after=verdicts.rows(kept=True),
        lost=verdicts.rows(kept=False),
        rows=report.rows_in,
        removed=report.rows_removed,
        is_kept=verdicts.is_kept,
    )
    uneven: list[Term] = []
    if options.drift and job.rules.row_rules and not job.rules.groupings:
        report, uneven = with_likely_groups(trials, selection, report)
    drifts = drift_warnings(trials, verdicts, report, uneven) if options.drift else []
    if options.drift and job.table.unread:
        drifts.append(
            f"The table is large, so {plural(len(job.table.unread), 'column')} that no rule names"
            " went unread, and the report does not tell what the repair does to their totals and"
            f" shares. {Setting('--removed', 'FILE')} reads every column."
        )
    # A caller who holds the result may ask for its page later. On Spark that is not worth a job.
    may_show = options.html is not None or (options.keep_rows and job.engine.ordered)
    return replace(
        with_effects(job, parts, selection, report, effects),
        warnings=(*report.warnings, *drifts),
        _removed_rows=removed_sample(job, parts, selection) if may_show else None,
    )
