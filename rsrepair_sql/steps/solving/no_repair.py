"""Wording why there is no repair: which few rules are enough to leave none."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from rsrepair_sql.algorithms.run import Failure
from rsrepair_sql.arrays import Bools
from rsrepair_sql.errors import NoRepairError, plural
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.parts.wording import same_for
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.groups import Demand, Grouping
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.solving.exempting import exempting

# Finding the few shares to blame only improves an error, so it must not hold that up for long.
_BLAME_SECONDS = 1.0
MOST_SUSPECTS = 12
_MOST_EXEMPTIONS = 12


def blame(
    job: Job,
    parts: Partition,
    demands: Sequence[Demand],
    search: Callable[[Sequence[Demand], float], Plan | Failure],
) -> str:
    """Such as "satisfies sex:F>=90%. Relax it". `search` tries some demands by a deadline."""
    suspects = list(dict.fromkeys(demand.rule for demand in demands))
    if short_sum := _short_sum(demands):
        return f"satisfies {' together with '.join(suspects[:MOST_SUSPECTS])}. {short_sum}"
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


def wiped_floors(parts: Partition) -> list[Demand]:
    """The floors of the groups of which the row rules leave no row, the largest group first."""
    if not parts.barred.any():
        return []
    groups = parts.findings.groups
    floors = [demand for demand in groups.demands if not demand.is_ceiling and demand.limit]
    left = groups.counts_for(parts.by_combination(parts.rows * ~parts.barred), floors)
    wiped = [demand for demand, rows in zip(floors, left, strict=True) if not rows]
    sizes = dict(zip(wiped, groups.counts_for(groups.rows, wiped), strict=True))
    return sorted(wiped, key=lambda demand: -sizes[demand])


def wiping(job: Job, parts: Partition, wiped: Sequence[Demand]) -> str:
    """Such as "not null: age removes every row of sex = F (12 rows)", for the first group."""
    groups, rules = parts.findings.groups, _rules_wiping(job, parts, wiped[0])
    (size,) = groups.counts_for(groups.rows, wiped[:1])
    return (
        f"{' and '.join(rules)} {'remove' if rules[1:] else 'removes'} every row of"
        f" {wiped[0].name} ({plural(size, job.noun)})"
    )


def refuse_wiped_groups(job: Job, parts: Partition) -> None:
    """Raise if the row rules leave no row of a group that has a floor."""
    if not (wiped := wiped_floors(parts)):
        return
    rules = "rules" if _rules_wiping(job, parts, wiped[0])[1:] else "rule"
    raise NoRepairError(
        f"{wiping(job, parts, wiped)}, so {wiped[0].rule} cannot hold."
        f"{same_for(len(wiped) - 1, 'group')} Relax the {rules}, or"
        f" {_letting_go(job, parts, wiped)}."
    )


def _rules_wiping(job: Job, parts: Partition, demand: Demand) -> list[str]:
    """Name the rules that bar rows of the demand's group."""
    is_member = demand.grouping.of_combination[parts.combinations] == demand.value
    return _barring_rules(job, parts, is_member)


def _barring_rules(job: Job, parts: Partition, classes: Bools) -> list[str]:
    """Name the rules that bar the marked classes of rows."""
    numbers = np.unique(parts.barred_by[classes]).tolist()
    return [barring_rule(job, parts, number) for number in numbers]


def barring_rule(job: Job, parts: Partition, number: int) -> str:
    """A row rule as the cause of an error. A unique key leaves no choice only with --prefer."""
    rule = parts.findings.removing_rules[number]
    if job.rules.row_rules.prefer and not rule.is_per_row:
        return f"{rule.label} with {Setting('--prefer')}"
    return rule.label


def _letting_go(job: Job, parts: Partition, wiped: Sequence[Demand]) -> str:
    """The change of flags after which these groups have no floor."""
    if shares := [demand.rule for demand in wiped if not demand.from_preserve]:
        return f"drop the share {shares[0]}"
    if exemption := exempting(job, parts.findings.groups, wiped, _MOST_EXEMPTIONS):
        return (
            f"give up the {'groups' if wiped[1:] else 'group'} with {job.pasted(exemption.flags)}"
        )
    return f"drop {' and '.join(dict.fromkeys(demand.rule for demand in wiped))}"


def _short_sum(demands: Sequence[Demand]) -> str:
    """Say if every value of a column has a ceiling, and those add up to less than 100%."""
    ceilings = defaultdict[Grouping, dict[int, Fraction]](dict)
    for demand in (demand for demand in demands if demand.is_ceiling):
        own = ceilings[demand.grouping]
        own[demand.value] = min(own.get(demand.value, demand.limit), demand.limit)
    for grouping, own in ceilings.items():
        if len(own) == len(grouping.values) and (total := sum(own.values())) < 1:
            return f"The shares of {grouping.label} add up to {total * 100.0:.8g}%. Make that 100%"
    return ""
