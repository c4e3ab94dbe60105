"""Wording why there is no repair: which few rules are enough to leave none."""

import time
from collections.abc import Callable, Sequence

from rsrepair_sql.algorithms.run import Failure
from rsrepair_sql.problem import Plan
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition

# Finding the few shares to blame only improves an error, so it must not hold that up for long.
_BLAME_SECONDS = 1.0
MOST_SUSPECTS = 12


def blame(
    job: Job, parts: Partition, search: Callable[[Sequence[Demand], float], Plan | Failure]
) -> str:
    """Such as "satisfies sex:F>=90%. Relax it". `search` tries some demands by a deadline."""
    demands = parts.findings.groups.demands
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
    named = " together with ".join(suspects[:MOST_SUSPECTS])
    step = parts.findings.groups.forced_multiple(demands)
    if step > 1:
        return (
            f"satisfies {named}. The total would have to be a multiple of {step:,}. Use"
            f" {Setting('--preserve')}, relax a share"
        )
    return f"satisfies {named}. Relax {'one of them' if suspects[1:] else 'it'}"
