"""From a plan to its report: the groups, what binds, and what to warn about."""

from collections import Counter
from collections.abc import Iterator, Sequence

from rsrepair_sql.algorithms.common.post_clean import largest_total
from rsrepair_sql.arrays import Ints, sum_by
from rsrepair_sql.errors import plural
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.figures import GroupChange
from rsrepair_sql.report.repair import BeforePostClean, Removal, RepairReport
from rsrepair_sql.report.wording import shown
from rsrepair_sql.steps.applying import reasons_for
from rsrepair_sql.steps.groups import Demand
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partition import Partition

_RARE = 0.1
_RAREST_TRIED = 20
_COSTLY = 0.1
_ROUND_STEP = 20


def explain(
    job: Job,
    parts: Partition,
    demands: Sequence[Demand],
    plan: Plan,
    *,
    algorithm: str,
    seconds: float = 0,
) -> RepairReport:
    rows, kept, weights = parts.findings.rows, int(plan.kept.sum()), parts.weights
    objective = weights.of_rows(plan.kept)
    bound = objective if kept == rows else max(weights.in_units(plan.bound), objective)
    optimal = kept == rows or (weights.exact and plan.value >= plan.bound)
    reasons, binding = reasons_for(job, parts, plan.kept), _binding(parts, demands, plan)
    lost = sum_by(reasons.of_class, parts.rows - plan.kept, len(reasons.labels)).tolist()
    listed = len(lost) - (not demands and not lost[-1])
    plain = plan.before_shares
    return RepairReport(
        rows_in=rows,
        rows_kept=kept,
        rows_removed=rows - kept,
        objective=objective,
        upper_bound=bound,
        optimal=optimal,
        algorithm=algorithm,
        seconds=round(seconds, 3),
        groups=_changes(parts, plan.kept, binding),
        removed_by=tuple(
            Removal(rule=rule, rows=count)
            for rule, count in zip(reasons.labels[:listed], lost, strict=False)
        ),
        warnings=tuple(_warnings(parts, demands, plan, binding, optimal, algorithm == "auto")),
        timed_out=plan.timed_out,
        weight=job.rules.given.weight,
        before_post_clean=None
        if plain is None
        else BeforePostClean(rows_kept=int(plain.sum()), groups=_changes(parts, plain, [])),
    )


def _by_combination(parts: Partition, rows: Ints) -> Ints:
    return sum_by(parts.combinations, rows, len(parts.findings.groups.rows))


def _changes(parts: Partition, kept: Ints, binding: Sequence[Demand]) -> tuple[GroupChange, ...]:
    groups, after = parts.findings.groups, _by_combination(parts, kept)
    bound = {(demand.grouping, demand.value) for demand in binding}
    return tuple(
        GroupChange(
            column=grouping.label,
            value=grouping.text(value),
            before=before,
            after=count,
            binding=(grouping, value) in bound,
        )
        for grouping in groups.groupings
        for value, (before, count) in enumerate(
            zip(grouping.totals(groups.rows).tolist(), grouping.totals(after).tolist(), strict=True)
        )
    )


def _live_rows(parts: Partition, plan: Plan) -> Ints:
    return parts.rows * plan.alive if plan.before_shares is None else plan.before_shares


def _binding(parts: Partition, demands: Sequence[Demand], plan: Plan) -> list[Demand]:
    """The shares that stand in the way of the next larger repair."""
    total = int(plan.kept.sum())
    if not demands or total == parts.findings.rows:
        return []
    groups, step = parts.findings.groups, parts.findings.groups.forced_multiple(demands)
    kept, live = (
        groups.counts_for(_by_combination(parts, rows))
        for rows in (plan.kept, _live_rows(parts, plan))
    )
    tight, blocking = [], []
    for demand, count, supply in zip(demands, kept, live, strict=True):
        ceiling = demand.kind == "ceiling"
        if not demand.holds(count + ceiling, total + step):
            tight.append(demand)
        if ceiling:
            blocks = demand in tight[-1:] and supply > count
        else:
            none_spare = supply > 0 and not demand.holds(supply - 1, total)
            blocks = none_spare or not demand.holds(supply, total + step)
        if blocks:
            blocking.append(demand)
    # With several columns, a share can cost rows while its own group has some to spare.
    return blocking or (tight if _live_rows(parts, plan).sum() > total else [])


def _warnings(
    parts: Partition,
    demands: Sequence[Demand],
    plan: Plan,
    binding: Sequence[Demand],
    optimal: bool,
    searched: bool,
) -> Iterator[str]:
    if plan.timed_out and not optimal:
        yield (
            "The time limit ended the search, so this is the best repair found by then."
            " A higher --time-limit may improve it or its bound."
        )
    elif searched and plan.value < plan.bound:
        yield (
            "What is left of the search is too large for the solver,"
            " so it stopped short of a proof."
        )
    if not parts.weights.exact and not optimal:
        yield (
            "The weights have too many digits for an exact proof, so the bound is rounded up."
            " Round them to get one."
        )
    kept, step = int(plan.kept.sum()), parts.findings.groups.forced_multiple(demands)
    if step > max(_ROUND_STEP, kept / 100) and _live_rows(parts, plan).sum() > kept:
        yield (
            f"These exact shares force the rows kept to be a multiple of {step:,},"
            " which can cost many."
            " --preserve keeps shares to the nearest row instead."
        )
    yield from _vanished_groups(parts, demands, plan)
    yield from _rare_group(parts, demands, plan, binding)


def _vanished_groups(parts: Partition, demands: Sequence[Demand], plan: Plan) -> Iterator[str]:
    if not demands:
        return
    counts = parts.findings.groups.counts_for(_by_combination(parts, plan.kept))
    pairs = zip(demands, counts, strict=True)
    gone = Counter(d.grouping.label for d, count in pairs if d.kind == "rounded" and not count)
    for label, count in gone.items():
        yield (
            f"No row is left of {plural(count, 'group')} of {label}: so small a share rounds down"
            " to 0 rows. --share or --protect can keep a small group."
        )


def _rare_group(
    parts: Partition, demands: Sequence[Demand], plan: Plan, binding: Sequence[Demand]
) -> Iterator[str]:
    groups, problem, kept = parts.findings.groups, parts.problem, int(plan.kept.sum())
    rare = [demand for demand in binding if demand.kind != "ceiling" and demand.share < _RARE]
    if not rare or not problem.shares.separate:
        return
    live, least = (
        sum_by(problem.groups, rows, problem.shares.groups)
        for rows in (_live_rows(parts, plan), parts.rows * parts.protected)
    )

    def gain_without(demand: Demand) -> int:
        others = groups.shares([other for other in demands if other != demand])
        return (largest_total(others, least, live) or 0) - kept

    demand = max(sorted(rare, key=lambda demand: demand.share)[:_RAREST_TRIED], key=gain_without)
    gain = gain_without(demand)
    if gain >= max(_COSTLY * kept, 2):
        advice = (
            "Pass a higher --tolerance"
            if demand.kind == "rounded"
            else "Lower it, or use --preserve with --tolerance"
        )
        yield (
            f"The share of the rare group {demand.grouping.label} ="
            f" {shown(demand.grouping.text(demand.value))}"
            f" alone costs at least {plural(gain, 'row')}. {advice};"
            " `cost --sweep` shows the trade-off."
        )
