"""Whether the last stage of an audit holds the shares, and stays within --max-removed."""

from collections.abc import Iterator, Sequence

from rsrepair_sql.errors import plural
from rsrepair_sql.report.audit import Gate
from rsrepair_sql.report.parts.flow import FlowStep
from rsrepair_sql.report.parts.wording import contrasting_numbers, same_for
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.demands import with_demands
from rsrepair_sql.steps.detecting.groups import Demand, groups_alone
from rsrepair_sql.steps.job import Job


def check_gates(job: Job, flow: Sequence[FlowStep]) -> Iterator[Gate]:
    """A gate for each --share and --preserve, as a repair holds them, and one for the limit."""
    start, last = flow[len(job.rules.eligible)], flow[-1]
    by_rule: dict[str, list[Demand]] = {str(share): [] for share in job.rules.given.shares}
    for demand in with_demands(job, groups_alone(job)).demands if job.rules.groupings else ():
        by_rule.setdefault(demand.rule, []).append(demand)
    for rule, demands in by_rule.items():
        message = _broken_share(demands, last, job.noun)
        yield Gate(rule=rule, ok=message is None, message=message)
    if limit := job.rules.given.max_removed:
        # With --id, rows that were added do not make up for removed ones.
        stages = flow[len(job.rules.eligible) + 1 :]
        removed = start.rows - last.rows + sum(stage.added or 0 for stage in stages)
        allowed = limit.rows_of(start.rows)
        message = f"{plural(removed, 'row')} went, and it allows {allowed:,}."
        rule = str(Setting("--max-removed", limit.setting()))
        yield Gate(
            rule=rule, ok=removed <= allowed, message=None if removed <= allowed else message
        )


def _broken_share(demands: Sequence[Demand], last: FlowStep, noun: str) -> str | None:
    """How the group that is furthest off misses its demand, or None if all hold."""
    if demands and not last.rows:
        return "no row is left."
    rows = {(group.column, group.value): group.rows for group in last.groups}
    counts = {d: rows[d.grouping.label, d.grouping.text(d.value)] for d in demands}
    missed = {d: count / last.rows for d, count in counts.items() if not d.holds(count, last.rows)}
    if not missed:
        return None
    worst = max(missed, key=lambda d: abs(missed[d] - d.limit) / max(missed[d], float(d.limit)))
    share, limit = contrasting_numbers(100 * missed[worst], 100 * float(worst.limit))
    return (
        f"{worst.name} has {share}% of the {noun}s, and {'may' if worst.is_ceiling else 'must'}"
        f" have at {'most' if worst.is_ceiling else 'least'} {limit}%."
        f"{same_for(len(missed) - 1, 'group')}"
    )
