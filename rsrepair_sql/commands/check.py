"""`check`: which rules are broken, where and how badly."""

from dataclasses import replace
from typing import Any

import numpy as np

from rsrepair_sql.arrays import float_sum_by
from rsrepair_sql.options import Options
from rsrepair_sql.report.check import CheckReport
from rsrepair_sql.report.junit import as_junit
from rsrepair_sql.report.parts.figures import CheckedGroup
from rsrepair_sql.rules.ruleset import Rules
from rsrepair_sql.rules.theory import NP_HARD, simplify
from rsrepair_sql.steps.detecting.findings import Findings, detect
from rsrepair_sql.steps.detecting.kinds import KINDS
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.foreign_keys import warn_of_ambiguous_parents
from rsrepair_sql.steps.opening.open_job import open_job
from rsrepair_sql.steps.opening.scope import scope_of
from rsrepair_sql.steps.units.table import Units, by_rows
from rsrepair_sql.steps.verifying import count_by_group
from rsrepair_sql.tables.places.local_files.staging import write_text


def run_check(source: Any, options: Options) -> CheckReport:
    """Test the rules on one table or several, change nothing, and write any JUnit file."""
    scope = scope_of(source, options)
    if scope.has_several:
        from rsrepair_sql.steps.opening.several import open_tables

        with open_tables(scope, adapt=_for_check) as tables:
            own = [replace(_report(job), table=name) for name, job in tables.jobs.items()]
        report = CheckReport.of_tables(own, **tables.provenance(own))
    else:
        with open_job(scope, options, adapt=_for_check) as job:
            report = _report(job)
    if options.junit is not None:
        write_text(options.junit, as_junit(report), overwrite=options.overwrite)
    return report


def _for_check(rules: Rules) -> Rules:
    return rules.as_gates().without_outputs()


def _report(job: Job) -> CheckReport:
    """Detect what breaks each rule in one table, and count shares by unit if there is one."""
    warn_of_ambiguous_parents(job)
    # The shares are those of `counted`, which with --unit is the table of units.
    if job.rules.unit is None:
        counted, rules = job, (findings := detect(job)).rules
        shares = findings
    else:
        findings = detect(by_rows(job))
        counted = Units.of(job, findings.patterns).eligible_job()
        rules = (*findings.rules, *(shares := detect(counted)).rules)
    checks = [(rule.section, check) for rule in rules if (check := rule.check())]
    sections: dict[str, Any] = {
        kind.section: tuple(check for section, check in checks if section == kind.section)
        for kind in KINDS
    }
    return CheckReport(
        **job.provenance(),
        **sections,
        ok=all(check.ok for _, check in checks),
        rows=findings.rows,
        groups=_groups(counted, shares),
        units=None if job.rules.unit is None else shares.rows,
        case=_case(job),
        warnings=tuple(dict.fromkeys(job.warnings)),
        _rules_ok=tuple(check.ok for _, check in checks),
    )


def _groups(job: Job, findings: Findings) -> tuple[CheckedGroup, ...]:
    """Each group's size and target, with its share of the weight if rows have weights."""
    groups, totals = findings.groups, None
    if job.rules.weight is not None and groups.groupings:
        found = count_by_group(job, findings, findings.patterns)
        totals = float_sum_by(found["group_id"].astype(np.int64), found["weight"], len(groups.rows))
        totals = totals if np.isfinite(totals).all() else None
    figures = zip(groups.counts(), groups.targets(), groups.weighted_shares(totals), strict=True)
    return tuple(
        CheckedGroup(**vars(group), target=target, weighted=weighted)
        for group, target, weighted in figures
    )


def _case(job: Job) -> str:
    """The complexity class of the dependencies: NP-hard if they exempt different rows."""
    # Rules that exempt different rows can tangle even when their left sides nest.
    exemptions = {(rule.where, frozenset(rule.non_null)) for rule in job.rules.dependencies}
    return simplify(job.rules).case if len(exemptions) <= 1 else NP_HARD
