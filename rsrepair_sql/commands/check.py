"""`check`: which rules are broken, where and how badly."""

from typing import Any

from rsrepair_sql.options import Options
from rsrepair_sql.report.check import CheckReport, ShareCheck
from rsrepair_sql.report.figures import GroupCount
from rsrepair_sql.rules.theory import NP_HARD, simplify
from rsrepair_sql.steps.detection import Findings, detect
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening import open_job


def run_check(source: Any, options: Options) -> CheckReport:
    with open_job(source, options) as job:
        return _report(job, detect(job))


def _report(job: Job, findings: Findings) -> CheckReport:
    groups, total = findings.groups, findings.rows
    shares = _share_checks(job, findings)
    counts = tuple(
        GroupCount(column=grouping.label, value=grouping.text(value), rows=count)
        for grouping in groups.groupings
        for value, count in enumerate(grouping.totals(groups.rows).tolist())
    )
    ok = all(share.ok for share in shares) and all(rule.ok for rule in findings.checks)
    return CheckReport(
        **job.provenance(),
        ok=ok,
        rows=total,
        dependencies=findings.checks,
        groups=counts,
        shares=shares,
        case=_case(job),
        warnings=tuple(job.warnings),
    )


def _share_checks(job: Job, findings: Findings) -> tuple[ShareCheck, ...]:
    # A share with no demand is about a value that no row has, and holds.
    checks = {
        str(share): ShareCheck(rule=str(share), ok=True, rows=0) for share in job.rules.given.shares
    }
    groups = findings.groups
    demands = [demand for demand in groups.demands if demand.rule in checks]
    for demand, count in zip(demands, groups.counts_for(groups.rows, demands), strict=True):
        ok = checks[demand.rule].ok and demand.holds(count, findings.rows)
        checks[demand.rule] = ShareCheck(rule=demand.rule, ok=ok, rows=count)
    return tuple(checks.values())


def _case(job: Job) -> str:
    # Rules that exempt different rows can tangle even when their left sides nest.
    exemptions = {(rule.where, frozenset(rule.needs)) for rule in job.rules.dependencies}
    return simplify(job.rules).case if len(exemptions) <= 1 else NP_HARD
