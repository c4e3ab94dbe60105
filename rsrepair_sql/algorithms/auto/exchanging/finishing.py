"""Dropping the classes that a cut rules out, and letting the solver settle the rest of a total."""

import numpy as np

from rsrepair_sql.algorithms.auto.dominance import LARGEST_TOTAL, Values, undominated, unit_scale
from rsrepair_sql.algorithms.auto.exchanging.totals import Cut
from rsrepair_sql.algorithms.common.lagrangian import LagrangianBound, Prices
from rsrepair_sql.algorithms.common.program import choices_program, fits_in_integers
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.arrays import Bools
from rsrepair_sql.problem import Problem

# The solver gets programs of up to this many entries, and so many seconds of its work.
_MOST_ENTRIES, _EFFORT = 12_000, 0.4


def undominated_under(problem: Problem, cut: Cut, target: float) -> Bools:
    """An option that loses by more than the cut's lead is in no repair worth `target`."""
    gains = np.asarray(cut.prices.gains, float)
    scale = unit_scale(gains)
    margin = min(int(max(cut.value - target, 0) * scale) + 1, LARGEST_TOTAL)
    least = np.asarray(gains * scale, np.int64)
    return undominated(problem, Values(least=least, most=least + 1, margin=margin))


def finish_total(search: Search, sub: Subproblem, cut: Cut, total: int) -> bool:
    """Offer the best repair with this total. Return whether none can beat the incumbent now."""
    wanted = search.target if sub.problem.weighted else total
    value = cut.for_total(sub.problem, total)
    sub = sub.keep(undominated_under(sub.problem, Cut(cut.prices, value), wanted))
    prices = Prices(sub.problem, cut.prices.multipliers, cut.prices.per_row)
    sub = LagrangianBound(prices, value, reduced_costs=np.zeros(len(sub.problem))).prune(
        sub, wanted
    )
    if sub.problem.entries > _MOST_ENTRIES or not fits_in_integers(sub.problem):
        return False
    program = choices_program(sub.problem, wanted, totals=(total, total))
    return search.solve(sub, program, complete=False, effort=_EFFORT) < search.target
