"""Finding the flag that frees a repair from a small or missing group, and what it would keep.

Each figure comes from a valid repair under exactly the floors that the flag leaves, so following
the advice keeps at least as much.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rsrepair_sql.algorithms.estimates import LiveRows
from rsrepair_sql.problem import Plan
from rsrepair_sql.rules.binding import Terms
from rsrepair_sql.rules.shares import Group
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.groups import Demand, Values
from rsrepair_sql.steps.explaining.share_cost import Plain, binding
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.solving.planner import Planner

# A group is rare under a tenth of the rows. It is small under a hundredth, or if it is rare and has
# so few rows that it may well be a typo.
_RARE, _SMALL, _FEW_ROWS = 1 / 10, 1 / 100, 30
_ROUND_SIZES = [digit * 10**power for power in range(10) for digit in (2, 5, 10)]
# Each may cost a search, so only this many values of --min-group and single groups are tried.
_MOST_SIZES, _MOST_SINGLES = 4, 3
# A narrower flag is advised if it brings this part of the widest one's gain.
_GOOD_ENOUGH = 0.75
# A gain is worth a word from 5 rows, if it is 1% of the table or thrice the groups' own rows. For a
# group that is rare but not small, and so probably real, it takes a tenth of the rows kept.
_LEAST_GAIN, _PART_OF_TABLE, _TIMES_OWN_ROWS, _PART_OF_KEPT = 5, 0.01, 3, 0.1


@dataclass(frozen=True, kw_only=True)
class Exemption:
    """Dropping the floors of `groups`, which `flags` do unless they come from --share."""

    groups: list[Demand]
    flags: list[Setting]


@dataclass(frozen=True, kw_only=True)
class Advice:
    exemption: Exemption
    value: int
    rows: int
    optimal: bool
    # Each relieved group's input rows, the ones that stand in the way first.
    culprits: dict[Demand, int]


class _Trials:
    def __init__(self, planner: Planner, parts: Partition, plan: Plan, plain: Plain) -> None:
        self._planner, self._parts, self._plan = planner, parts, plan
        task = planner.task(planner.demands)
        self._starts = [
            LiveRows(task, alive, planner.solver) for alive in (plan.alive, plain.alive)
        ]
        self._deadline = time.monotonic() + planner.seconds_to_explain

    def estimate(self, exemption: Exemption) -> tuple[int, int, bool]:
        """The value and the rows of a repair under the exemption, and whether it is optimal."""
        shares = self._parts.findings.groups.shares(self._rest(exemption))
        found = [(*one.merit, False) for start in self._starts if (one := start.under(shares))]
        return max(found, default=(0, 0, False))

    def search(self, exemption: Exemption, useful_from: int) -> tuple[int, int, bool]:
        """The estimate, improved for as long as the exemption may still reach `useful_from`."""
        best = self.estimate(exemption)
        plan = self._planner.try_plan(
            self._rest(exemption), self._plan, self._deadline, useful_from
        )
        if plan is None:
            return best
        return max(best, (plan.value, int(plan.kept.sum()), plan.value >= plan.bound))

    def _rest(self, exemption: Exemption) -> list[Demand]:
        dropped = set(exemption.groups)
        return [demand for demand in self._planner.demands if demand not in dropped]


def advise(job: Job, planner: Planner, parts: Partition, plan: Plan, plain: Plain) -> Advice | None:
    if plain.value <= plan.bound:
        return None
    blocking = binding(parts, planner.demands, plan, plain)
    groups, total = parts.findings.groups, parts.findings.rows
    sizes = dict(zip(planner.demands, groups.counts_for(groups.rows, planner.demands), strict=True))
    # Gains are in weight, and the thresholds in rows of the average weight.
    unit = max(int(parts.rows @ parts.weights.whole), 1) / max(total, 1)

    def matters_from(exemption: Exemption) -> int:
        own = [sizes[demand] for demand in exemption.groups]
        if all(_is_missing(d) or _is_small(sizes[d], total) for d in exemption.groups):
            gain = min(_PART_OF_TABLE * total, _TIMES_OWN_ROWS * sum(own))
        else:
            gain = _PART_OF_KEPT * int(plan.kept.sum())
        return plan.bound + math.ceil(max(_LEAST_GAIN, gain) * unit)

    exemptions = [
        r for r in _exemptions(job, sizes, blocking, total) if plain.value >= matters_from(r)
    ]
    if not exemptions:
        return None
    trials = _Trials(planner, parts, plan, plain)
    widest = max(
        exemptions, key=lambda exemption: (trials.estimate(exemption), len(exemption.groups))
    )
    most = trials.search(widest, matters_from(widest))
    if most[0] < matters_from(widest):
        return None
    good_enough = plan.bound + math.ceil(_GOOD_ENOUGH * (most[0] - plan.bound))
    narrower = exemptions[: exemptions.index(widest)]
    # If they fall short together, so does each, and one search spares all of theirs.
    together = Exemption(groups=[d for exemption in narrower for d in exemption.groups], flags=[])
    if len(narrower) > 1 and trials.search(together, good_enough)[0] < good_enough:
        narrower = []
    for exemption in (*narrower, widest):
        wanted = max(matters_from(exemption), good_enough)
        value, rows, optimal = most if exemption is widest else trials.search(exemption, wanted)
        if value >= wanted:
            ordered = sorted(exemption.groups, key=lambda d: (d not in blocking, -sizes[d]))
            culprits = {demand: sizes[demand] for demand in ordered}
            return Advice(
                exemption=exemption, value=value, rows=rows, optimal=optimal, culprits=culprits
            )
    return None


def _is_missing(demand: Demand) -> bool:
    return any(_blanks(demand))


def _is_small(rows: int, total: int) -> bool:
    return rows < _SMALL * total or rows < min(_FEW_ROWS, _RARE * total)


def _exemptions(
    job: Job, sizes: dict[Demand, int], blocking: Sequence[Demand], total: int
) -> Iterator[Exemption]:
    """From the narrowest to the widest."""
    preserved = [demand for demand in sizes if demand.kind == "rounded"]
    missing = [demand for demand in preserved if _is_missing(demand)]
    for_missing = _exempting(job, preserved, [g for d in missing for g in _blanks(d)])
    if missing:
        yield for_missing
    rare = [d for d in blocking if d.kind != "ceiling" and d.share < _RARE and d not in missing]
    for demand in sorted(rare, key=lambda demand: sizes[demand])[:_MOST_SINGLES]:
        if demand.kind == "rounded":
            yield _exempting(
                job, preserved, [(demand.grouping.terms, demand.grouping.values[demand.value])]
            )
        else:
            yield Exemption(
                groups=[other for other in sizes if other.rule == demand.rule], flags=[]
            )
    by_size = _min_groups({demand: sizes[demand] for demand in preserved}, total)
    yield from by_size
    for exemption in by_size:
        if more := [demand for demand in missing if demand not in exemption.groups]:
            yield Exemption(
                groups=exemption.groups + more, flags=exemption.flags + for_missing.flags
            )


def _blanks(demand: Demand) -> Iterator[tuple[Terms, Values]]:
    """Each column in which the group has no value: one flag then covers a whole intersection."""
    for term, value in zip(
        demand.grouping.terms, demand.grouping.values[demand.value], strict=True
    ):
        if not (value or "").strip():
            yield (term,), (value,)


def _exempting(
    job: Job, preserved: Sequence[Demand], groups: Sequence[tuple[Terms, Values]]
) -> Exemption:
    groups = list(dict.fromkeys(groups))

    def is_exempt(demand: Demand) -> bool:
        own = set(zip(demand.grouping.terms, demand.grouping.values[demand.value], strict=True))
        return any(own.issuperset(zip(terms, values, strict=True)) for terms, values in groups)

    texts = (
        Group(tuple(job.rules.terms[term].rule_text for term in terms), values).shortest_text()
        for terms, values in groups
    )
    flags = [Setting("--exempt", text) for text in texts]
    return Exemption(groups=list(filter(is_exempt, preserved)), flags=flags)


def _min_groups(sizes: dict[Demand, int], total: int) -> list[Exemption]:
    """Round values of --min-group that reach small groups and no others."""
    exemptions: list[Exemption] = []
    for size in _ROUND_SIZES:
        under = [demand for demand, rows in sizes.items() if rows < size]
        if len(under) == len(sizes) or not all(_is_small(sizes[d], total) for d in under):
            break
        if len(under) > (len(exemptions[-1].groups) if exemptions else 0):
            exemptions.append(Exemption(groups=under, flags=[Setting("--min-group", size)]))
    stride = max(-(-len(exemptions) // _MOST_SIZES), 1)
    return exemptions[::-stride][::-1]
