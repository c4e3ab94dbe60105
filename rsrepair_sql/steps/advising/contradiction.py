"""Noticing a --share that asks of a column what its --preserve forbids.

That is no error, since the floors of --preserve round down and so a handful of rows can meet both.
"""

from collections.abc import Sequence
from fractions import Fraction

from rsrepair_sql.errors import listed
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.parts.decisions import Concern
from rsrepair_sql.steps.advising.trials import LEAST_GAIN, Trials
from rsrepair_sql.steps.detecting.groups import Demand

# The contradiction is the cause if a repair without it keeps this many times as much.
_TIMES = 2
_NAMED_RULES = 3


def contradiction(trials: Trials, plan: Plan) -> Concern | None:
    """A concern if two such flags leave few rows, with what is kept without the --preserve."""
    demands = trials.planner.demands
    for grouping in trials.groups.groupings:
        own = [demand for demand in demands if demand.grouping is grouping]
        given = [demand for demand in own if not demand.from_preserve]
        if not _contradict(own) or _contradict(given):
            continue
        kept = trials.search([d for d in demands if d in given or d not in own], plan)
        gain = kept.rows - int(plan.kept.sum())
        if gain >= LEAST_GAIN and kept.value >= _TIMES * plan.bound:
            preserve = next(demand.rule for demand in own if demand.from_preserve)
            rules = listed(list(dict.fromkeys(demand.rule for demand in given)), _NAMED_RULES)
            message = (
                f"{preserve} contradicts {rules}: they hold together only in so few rows that the"
                f" floors round down. Dropping {preserve} {trials.keeps(kept)}."
            )
            return trials.concern("costly_shares", gain, message)
    return None


def _contradict(demands: Sequence[Demand]) -> bool:
    """Whether no proportions of one column's values meet these demands."""
    floors = dict.fromkeys((demand.value for demand in demands), Fraction(0))
    for demand in demands:
        if not demand.is_ceiling:
            floors[demand.value] = max(floors[demand.value], demand.limit)
    is_squeezed = any(d.is_ceiling and d.limit < floors[d.value] for d in demands)
    return is_squeezed or sum(floors.values()) > 1
