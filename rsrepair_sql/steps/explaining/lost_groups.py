"""Warning of the preserved groups that have no row left, each with its true cause."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from rsrepair_sql.errors import plural
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.parts.wording import same_for
from rsrepair_sql.rules.shares import format_fraction
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.solving.no_repair import wiping


def lost_groups(job: Job, parts: Partition, demands: Sequence[Demand], plan: Plan) -> Iterator[str]:
    """Yield warnings of preserved groups with no row left, saying why."""
    groups, total = parts.findings.groups, int(plan.kept.sum())
    preserved = sorted((d for d in demands if d.from_preserve), key=lambda d: -d.share)
    kept, sound = (
        groups.counts_for(parts.by_combination(rows), preserved)
        for rows in (plan.kept, parts.rows * ~parts.barred)
    )
    wiped, tolerated, rounded = (defaultdict[str, list[Demand]](list) for _ in range(3))
    for demand, kept_rows, sound_rows in zip(preserved, kept, sound, strict=True):
        if not kept_rows:
            cause = wiped if not sound_rows else tolerated if demand.share * total >= 1 else rounded
            cause[demand.grouping.label].append(demand)
    for own in wiped.values():
        yield f"{wiping(job, parts, own)}.{same_for(len(own) - 1, 'group')}"
    for own in tolerated.values():
        tolerance = Setting("--tolerance", format_fraction(own[0].tolerance))
        yield (
            f"No row is left of {own[0].name}, since {tolerance} leaves it a floor of 0"
            f" {job.noun}s.{same_for(len(own) - 1, 'group')}"
        )
    for label, own in rounded.items():
        yield (
            f"No row is left of {plural(len(own), 'group')} of {label}: so small a share rounds"
            f" down to 0 {job.noun}s. {Setting('--share')} or {Setting('--protect')} can keep one."
        )
