"""Wording why there is no repair: which few rules are enough to leave none."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from rsrepair_sql.algorithms.run import Failure
from rsrepair_sql.arrays import Bools
from rsrepair_sql.errors import NoRepairError, plural
from rsrepair_sql.problem import Plan
from rsrepair_sql.rules.shares import Group
from rsrepair_sql.spelling import Setting, as_typed
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition

# Finding the few shares to blame only improves an error, so it must not hold that up for long.
_BLAME_SECONDS = 1.0
MOST_SUSPECTS = 12
_MOST_EXEMPTIONS = 5


def blame(
    job: Job,
    parts: Partition,
    demands: Sequence[Demand],
    search: Callable[[Sequence[Demand], float], Plan | Failure],
) -> str:
    """Such as "satisfies sex:F>=90%. Relax it". `search` tries some demands by a deadline."""
    suspects = list(dict.fromkeys(demand.rule for demand in demands))
    deadline = time.monotonic() + _BLAME_SECONDS
    for rule in suspects[:MOST_SUSPECTS]:
        others = [demand for demand in demands if demand.rule != rule and demand.rule in suspects]
        outcome = search(others, deadline)
        if others and (
            outcome.proved
            if isinstance(outcome, Failure)
            else outcome.bound == 0 and not outcome.kept.any()
        ):
            suspects.remove(rule)
    if parts.outvoted.any():
        suspects.insert(0, str(Setting("--majority", job.rules.given.settings()["majority"])))
    suspects[:0] = _barring_rules(job, parts, parts.barred)
    named = " together with ".join(suspects[:MOST_SUSPECTS])
    step = parts.findings.groups.forced_multiple(demands)
    if step > 1:
        return (
            f"satisfies {named}. The total would have to be a multiple of {step:,}. Use"
            f" {Setting('--preserve')}, relax a share"
        )
    return f"satisfies {named}. Relax {'one of them' if suspects[1:] else 'it'}"


def refuse_wiped_groups(job: Job, parts: Partition) -> None:
    """Raise if the row rules leave no row of a group that has a floor."""
    if not parts.barred.any():
        return
    groups = parts.findings.groups
    floors = [demand for demand in groups.demands if demand.kind != "ceiling" and demand.limit]
    left = groups.counts_for(parts.by_combination(parts.rows * ~parts.barred), floors)
    if not (wiped := [demand for demand, rows in zip(floors, left, strict=True) if not rows]):
        return
    sizes = groups.counts_for(groups.rows, wiped)
    size, demand = max(zip(sizes, wiped, strict=True), key=lambda pair: pair[0])
    is_member = demand.grouping.of_combination[parts.combinations] == demand.value
    rules = _barring_rules(job, parts, is_member)
    others = f" The same holds for {plural(len(wiped) - 1, 'more group')}." if wiped[1:] else ""
    raise NoRepairError(
        f"{' and '.join(rules)} {'remove' if rules[1:] else 'removes'} every row of {demand.name}"
        f" ({plural(size, 'row')}), so {demand.rule} cannot hold.{others} Relax the"
        f" {'rules' if rules[1:] else 'rule'}, or {_letting_go(job, wiped, size)}."
    )


def _barring_rules(job: Job, parts: Partition, classes: Bools) -> list[str]:
    numbers = np.unique(parts.barred_by[classes]).tolist()
    return [barring_rule(job, number) for number in numbers]


def barring_rule(job: Job, number: int) -> str:
    """A row rule as the cause of an error. A unique key leaves no choice only with --prefer."""
    row_rules = job.rules.row_rules
    if row_rules.prefer and number >= len(row_rules.conditions):
        return f"{row_rules.labels[number]} with {Setting('--prefer')}"
    return row_rules.labels[number]


def _letting_go(job: Job, wiped: Sequence[Demand], largest: int) -> str:
    """The change of flags after which these groups have no floor."""
    if shares := [demand.rule for demand in wiped if demand.kind != "rounded"]:
        return f"drop the share {shares[0]}"
    if len(wiped) > _MOST_EXEMPTIONS:
        return f"give up the groups with {Setting('--min-group', largest + 1)}"
    groups = (
        Group(
            tuple(job.rules.terms[term].rule_text for term in demand.grouping.terms),
            demand.grouping.values[demand.value],
        )
        for demand in wiped
    )
    flags = as_typed(Setting("--exempt", group.shortest_text()) for group in groups)
    return f"give up the {'groups' if wiped[1:] else 'group'} with {flags}"
