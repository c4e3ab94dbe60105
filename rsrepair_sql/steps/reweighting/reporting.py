"""What the report says of the weights: their figures, and what they leave undone."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from rsrepair_sql.algorithms.raking import effective_rows
from rsrepair_sql.errors import listed
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.repair import RepairReport, Reweighting
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.reweighting.factors import Factors, wanted_total, weight_totals

# A smaller part of the total weight that goes unrestored is not worth a warning.
_NOTICEABLE = 0.005


def with_reweighting(
    job: Job,
    parts: Partition,
    report: RepairReport,
    factors: Factors,
    demands: Sequence[Demand],
    strict: Plan | None,
) -> RepairReport:
    """The report with the weights' figures, and each group's share of them."""
    shares = parts.findings.groups.weighted_shares(factors.totals)
    return replace(
        report,
        reweighting=_figures(job, parts, factors, strict, report.rows_kept),
        groups=tuple(
            replace(group, weighted_after=share)
            for group, share in zip(report.groups, shares, strict=True)
        ),
        warnings=(*report.warnings, *_caveats(job, parts, factors, demands)),
    )


def _figures(
    job: Job, parts: Partition, factors: Factors, strict: Plan | None, rows: int
) -> Reweighting:
    """Gather the report's figures on the weights, such as range and effective rows."""
    return Reweighting(
        column=str(job.rules.given.reweight),
        tolerance=float(job.rules.given.tolerance),
        effective_rows=factors.effective_rows,
        design_effect=rows / factors.effective_rows if factors.effective_rows else None,
        total=factors.total,
        max_weight=job.rules.given.max_weight,
        capped_rows=factors.capped_rows,
        smallest=factors.smallest,
        largest=factors.largest,
        _is_chosen=not (job.rules.given.has_tolerance or job.target),
        _strict_rows=effective_rows(parts.weights.given, strict.kept) if strict else None,
        _is_strict_proved=bool(strict and strict.value >= strict.bound),
    )


def _caveats(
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
    before = wanted_total(parts.findings.groups, weight_totals(parts, parts.rows))
    if abs(factors.total - before) > _NOTICEABLE * before:
        yield (
            f"Groups with no floor get no factor, so the weights sum to {factors.total:,.0f} and"
            f" not {before:,.0f}. The other groups have their totals, but not their shares."
        )
    if job.rules.given.shares:
        yield (
            f"{Setting('--share')} holds for the {job.noun}s, and need not hold under the weights."
        )
