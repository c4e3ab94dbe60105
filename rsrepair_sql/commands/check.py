"""`check`: which rules are broken, where and how badly."""

from dataclasses import replace
from functools import partial
from typing import Any

from rsrepair_sql.options import Options
from rsrepair_sql.report.check import CheckReport, JudgedDependency, ShareCheck
from rsrepair_sql.report.figures import NONE, SCATTERED, SYSTEMATIC, DependencyCheck
from rsrepair_sql.rules.binding import BoundDependency
from rsrepair_sql.rules.theory import NP_HARD, simplify
from rsrepair_sql.steps.detection import Findings, detect
from rsrepair_sql.steps.evidence.scoring import Votes
from rsrepair_sql.steps.job import Job, applies
from rsrepair_sql.steps.opening import open_job


def run_check(source: Any, options: Options) -> CheckReport:
    with open_job(source, options) as job:
        return _report(job, detect(job))


def _report(job: Job, findings: Findings) -> CheckReport:
    total = findings.rows
    shares = _share_checks(job, findings)
    ok = all(share.ok for share in shares) and all(rule.ok for rule in findings.checks)
    return CheckReport(
        **job.provenance(),
        ok=ok,
        rows=total,
        dependencies=tuple(
            map(partial(_judged, job, findings), job.rules.dependencies, findings.checks)
        ),
        groups=findings.groups.counts(),
        shares=shares,
        case=_case(job),
        warnings=tuple(job.warnings),
    )


def _judged(
    job: Job, findings: Findings, rule: BoundDependency, check: DependencyCheck
) -> JudgedDependency:
    """A rule with several right-hand columns is as good as the worst of them."""
    votes = [
        Votes(job.engine, findings.patterns, rule.left, right, applies(rule))
        for right in rule.right
    ]
    scores = [score for one in votes if (score := one.judgement.score) is not None]
    doubted = next((one for one in votes if one.judgement.exceptions == SYSTEMATIC), None)
    example = doubted.example() if doubted else None
    if example and not job.named_terms(rule.left):
        example = replace(example, key=())
    return JudgedDependency(
        **vars(check),
        score=min(scores) if scores and job.named_terms(rule.left) else None,
        exceptions=SYSTEMATIC if doubted else SCATTERED if check.violating_keys else NONE,
        counterexample=example,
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
