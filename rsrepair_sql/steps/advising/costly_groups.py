"""Finding the few small or missing groups whose floors cost many rows, and flags for them."""

import math
from collections.abc import Sequence

from rsrepair_sql.errors import listed, plural
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.parts.decisions import Concern
from rsrepair_sql.report.parts.wording import worth
from rsrepair_sql.spelling import Setting, either
from rsrepair_sql.steps.advising.share_cost import Plain
from rsrepair_sql.steps.advising.trials import LEAST_GAIN, Kept, Trials
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.solving.exempting import FEW_ROWS, Exemption, exempting, is_missing

# A group is rare under a tenth of the rows. It is small under a hundredth, or if it is rare and has
# so few rows that it may well be a typo.
_RARE, _SMALL = 1 / 10, 1 / 100
_MOST_FLAGS, _NAMED_GROUPS = 5, 3
# Fewer groups are advised if they bring this part of the gain of most.
_GOOD_ENOUGH = 0.75
# A gain is worth a word if it is 1% of the table or thrice the groups' own rows. For a group that
# is rare but not small, and so probably real, it takes a tenth of the rows kept.
_PART_OF_TABLE, _TIMES_OWN_ROWS, _PART_OF_KEPT = 0.01, 3, 0.1


def costly_group(
    trials: Trials, plan: Plan, plain: Plain, short: Sequence[Demand], *, least_part: float
) -> Concern | None:
    """`short` has the floors that may be to blame, worst first.

    The advice must bring `least_part` of all that the shares cost.
    """
    finder = _Finder(trials, plan, plain, least_part)
    found = finder.narrowest(short)
    return finder.concern(*found) if found else None


class _Finder:
    def __init__(self, trials: Trials, plan: Plan, plain: Plain, least_part: float) -> None:
        """Count each demand's group, and set the least gain worth reporting."""
        self._trials, self._plan, self._plain = trials, plan, plain
        self._least_gain = least_part * (plain.value - plan.bound)
        groups, demands = trials.groups, trials.planner.demands
        self._sizes = dict(zip(demands, groups.counts_for(groups.rows, demands), strict=True))
        self._total = trials.parts.findings.rows

    def narrowest(self, short: Sequence[Demand]) -> tuple[list[Demand], Kept] | None:
        """The fewest of the worst groups that bring most of the gain, and what is then kept."""
        trials, plan = self._trials, self._plan
        rare = [demand for demand in short if is_missing(demand) or demand.share < _RARE]
        preserved = [demand for demand in rare if demand.from_preserve]
        counts = {*range(1, _MOST_FLAGS + 1), *(8 * 4**n for n in range(4)), len(preserved)}
        choices = [[demand] for demand in rare if not demand.from_preserve][:_NAMED_GROUPS]
        choices += [preserved[:count] for count in sorted(counts) if 0 < count <= len(preserved)]
        # Typos among real groups: leave the real ones out, however bad they are.
        choices.append([demand for demand in preserved if self._may_be_error(demand)])
        choices = [
            culprits
            for culprits in sorted(filter(None, choices), key=len)
            if self._plain.value >= self._matters_from(culprits) and self._exemption(culprits)
        ]
        if not choices:
            return None
        estimates = [trials.estimate(self._rest(culprits)) for culprits in choices]
        widest = choices[max(range(len(choices)), key=lambda n: (estimates[n], n))]
        most = trials.search(self._rest(widest), plan, self._matters_from(widest))
        good_enough = plan.bound + math.ceil(_GOOD_ENOUGH * (most.value - plan.bound))
        for culprits in choices:
            wanted = max(self._matters_from(culprits), good_enough)
            if wanted > most.value:
                continue
            kept = most if culprits is widest else trials.search(self._rest(culprits), plan, wanted)
            if kept.value >= wanted and trials.allows(kept):
                return self._without_idle(culprits, kept)
        return None

    def _without_idle(self, culprits: list[Demand], kept: Kept) -> tuple[list[Demand], Kept]:
        """Leave out the groups whose floors cost nothing once the others are gone."""
        for demand in culprits[:-1] if len(culprits) <= _MOST_FLAGS else ():
            fewer = [other for other in culprits if other != demand]
            if self._trials.estimate(self._rest(fewer)).value >= kept.value:
                culprits = fewer
        return culprits, kept

    def _may_be_error(self, demand: Demand) -> bool:
        """Whether a group may be a data error: a missing value or a very rare one."""
        return is_missing(demand) or self._sizes[demand] < min(FEW_ROWS, _RARE * self._total)

    def _matters_from(self, culprits: Sequence[Demand]) -> int:
        """The value that a repair must reach for freeing these groups to matter."""
        sizes, parts = self._sizes, self._trials.parts
        if all(self._may_be_error(d) or sizes[d] < _SMALL * self._total for d in culprits):
            own = sum(sizes[demand] for demand in culprits)
            rows = min(_PART_OF_TABLE * self._total, _TIMES_OWN_ROWS * own)
        else:
            rows = _PART_OF_KEPT * int(self._plan.kept.sum())
        # Gains are in weight, and the thresholds in rows of the average weight.
        unit = max(int(parts.rows @ parts.weights.whole), 1) / max(self._total, 1)
        return self._plan.bound + math.ceil(max(max(LEAST_GAIN, rows) * unit, self._least_gain))

    def _exemption(self, culprits: Sequence[Demand]) -> Exemption | None:
        """A --share has no flag that lifts it: the user must drop it."""
        if culprits[0].from_preserve:
            return exempting(self._trials.job, self._trials.groups, culprits, _MOST_FLAGS)
        freed = frozenset(demand for demand in self._sizes if demand.rule == culprits[0].rule)
        return Exemption(flags=[], freed=freed)

    def _rest(self, culprits: Sequence[Demand]) -> list[Demand]:
        """The demands that stay once these groups are exempted."""
        exemption = self._exemption(culprits)
        return [d for d in self._sizes if not (exemption and d in exemption.freed)]

    def concern(self, culprits: list[Demand], kept: Kept) -> Concern:
        """The concern that these groups' floors cost rows, with the flags that would lift them."""
        trials, exemption, first = self._trials, self._exemption(culprits), culprits[0]
        assert exemption
        gain = trials.parts.weights.in_units(kept.value - self._plan.bound)
        cost, them = worth(gain, trials.job.rules.given.weight, trials.job.noun), bool(culprits[1:])
        if them:
            names = [f"{d.name} ({plural(self._sizes[d], trials.job.noun)})" for d in culprits]
            message = (
                f"The shares of {len(culprits):,} small or missing groups cost at least {cost}:"
                f" {listed(names, _NAMED_GROUPS)}."
            )
        else:
            message = (
                f"The share of {first.name} alone costs at least {cost}, for a group of"
                f" {self._sizes[first]:,}."
            )
        sweep = either(shell="`cost --sweep`", python="cost(sweep=True)")
        flags = trials.under_auto(*exemption.flags) if exemption.flags else []
        if not flags:
            message += (
                f" Dropping {first.rule} {trials.keeps(kept)}; {sweep} shows the steps between."
            )
        else:
            if all(map(self._may_be_error, culprits)):
                condition = "they are typos or gaps" if them else "it is a typo or a gap"
            else:
                condition = f"you can do without {'their shares' if them else 'its share'}"
            message += (
                f" If {condition}, {trials.job.pasted(flags)} {trials.keeps(kept)}. If not,"
                f" {sweep} shows what a {Setting('--tolerance')} would buy."
            )
        rows = max(kept.rows - int(self._plan.kept.sum()), 0)
        return trials.concern("costly_group", rows, message, flags, kept.rows)
