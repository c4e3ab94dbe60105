"""What the report says of the weights: their figures, and what they leave undone."""

from collections.abc import Iterator, Sequence

from rsrepair_sql.algorithms.raking import effective_rows
from rsrepair_sql.errors import listed
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.repair import Reweighting
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.reweighting.factors import Factors

# A smaller part of the total weight that goes unrestored is not worth a warning.
_NOTICEABLE = 0.005


def figures_of(job: Job, parts: Partition, factors: Factors, strict: Plan | None) -> Reweighting:
    return Reweighting(
        column=str(job.options.reweight),
        tolerance=float(job.rules.given.tolerance),
        effective_rows=factors.effective_rows,
        smallest=factors.smallest,
        largest=factors.largest,
        _is_chosen=not job.rules.given.has_tolerance,
        _strict_rows=effective_rows(parts.weights.given, strict.kept) if strict else None,
        _is_strict_proved=bool(strict and strict.value >= strict.bound),
    )


def caveats(
    job: Job, parts: Partition, factors: Factors, demands: Sequence[Demand]
) -> Iterator[str]:
    """Warnings of what the weights cost, and of what they do not restore."""
    own = len(parts.findings.groups.demands)
    if names := [demand.name for demand in demands[own:]]:
        yield (
            f"The repair must keep a row of {listed(names, 3)} to give it a weight, which may cost"
            f" other rows. If that is no real group, give it up with {Setting('--exempt')} or"
            f" {Setting('--min-group')}."
        )
    before = float(parts.weights.given @ parts.rows)
    if abs(factors.total - before) > _NOTICEABLE * before:
        yield (
            f"Groups with no floor get no factor, so the weights sum to {factors.total:,.0f} and"
            f" not {before:,.0f}. The other groups have their totals back, but not their shares."
        )
    if job.rules.given.shares:
        yield f"{Setting('--share')} holds for the rows, and need not hold under the weights."
