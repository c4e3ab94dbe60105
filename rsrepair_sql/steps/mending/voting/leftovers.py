"""What `mend` leaves: exceptions that look like facts, and conflicts for `repair`."""

import time
from collections.abc import Sequence

from sqlglot import exp

from rsrepair_sql.algorithms.run import Failure, run
from rsrepair_sql.engines.templates import aliased, as_text, left_join, select
from rsrepair_sql.errors import RepairError
from rsrepair_sql.report.mend import LeftAlone, Remaining
from rsrepair_sql.report.parts.figures import DependencyCheck
from rsrepair_sql.steps.detecting.findings import Findings
from rsrepair_sql.steps.evidence.placeholders import as_setting, placeholder_advice
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.voting.ballots import Ballots
from rsrepair_sql.steps.mending.voting.coding import spelt
from rsrepair_sql.steps.mending.voting.election import Vote
from rsrepair_sql.steps.partitioning.partition import partition
from rsrepair_sql.steps.solving.planner import Planner, open_solver

# The figure only says whether to run `repair` next, so a short search will do.
_SEARCH_SECONDS = 1.5


def left_alone(job: Job, ballots: Ballots, vote: Vote) -> tuple[LeftAlone, ...]:
    """For each rule with such exceptions: how many there are, and the largest."""
    facts = select(vote.accepted, exp.Star()).where("is_fact")
    counted = select(
        facts, exp.column("rule"), exp.Count(this=exp.Star()), exp.Sum(this=exp.column("n"))
    )
    found = []
    for number, options, rows in sorted(job.engine.fetch(counted.group_by("rule"))):
        if (rule := ballots.rules[number]).is_witness:
            continue
        query = (
            exp.select("f.n", "f.key_rows")
            .from_(aliased(facts, "f"))
            .where(exp.column("rule", "f").eq(number))
        )
        for code, term in [*zip(ballots.key, rule.left, strict=False), ("value", rule.right)]:
            if job.named_terms([term]):
                left_join(
                    query,
                    vote.coding.patterns,
                    f"p{term}",
                    exp.column("pattern", f"p{term}").eq(exp.column(code, "f")),
                )
                query.select(as_text(spelt(job, term, f"p{term}")), copy=False)
        query = query.order_by("f.n DESC", *(text.copy() for text in query.selects[2:]))
        ((own, key_rows, *key, value),) = job.engine.fetch(query.limit(1))
        found.append(
            LeftAlone(
                rule=rule.label,
                options=options,
                rows=int(rows),
                key=tuple(key),
                value=value,
                value_rows=own,
                key_rows=key_rows,
            )
        )
    return tuple(sorted(found, key=lambda one: -one.rows))


def warn_of_placeholders(job: Job, vote: Vote, checks: Sequence[DependencyCheck]) -> None:
    """Name those in the columns of the rules that are still broken."""
    checked = zip(job.rules.dependencies, checks, strict=True)
    in_broken = {
        t for rule, check in checked if check.violating_keys for t in rule.left + rule.right
    }
    settings = [
        as_setting(job.rules.terms[term], text)
        for term, texts in vote.coding.placeholders.items()
        if term in in_broken and job.rules.terms[term].column is not None
        for text in texts
    ]
    if settings:
        job.warnings.append(placeholder_advice(settings))


def remaining(job: Job, findings: Findings) -> Remaining | None:
    """What `repair` would remove from the job's rows. A warning says why if there is no answer."""
    if job.rules.given.has_other_shares:
        return None
    is_broken = any(check.violating_keys for check in findings.dependency_checks)
    if not (is_broken or job.rules.given.shares or job.rules.row_rules):
        return Remaining(rows=0, at_least=0)
    try:
        with open_solver(job.options) as solver:
            planner = Planner(job, partition(job, findings), solver)
            job.progress("Finding what repair would remove")
            task = planner.task(planner.demands, time.monotonic() + _SEARCH_SECONDS)
            plan = run(task, solver)
    except RepairError as error:
        job.warnings.append(f"repair would stop on the mended rows: {error}")
        return None
    if isinstance(plan, Failure):
        job.warnings.append("No repair of the mended rows that keeps the protected ones was found.")
        return None
    rows = findings.rows - int(plan.kept.sum())
    if task.problem.weighted:
        return Remaining(rows=rows, at_least=rows if plan.value >= plan.bound else 0)
    return Remaining(rows=rows, at_least=findings.rows - plan.bound)
