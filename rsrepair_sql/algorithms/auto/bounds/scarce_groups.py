"""A relaxation in which only the groups that are short of rows have conflicts.

In go a subproblem and prices, which tell the scarce groups; a bound and a repair go to the search.
Dropping conflicts only adds repairs, so the solver's bound holds whichever groups are chosen.
"""

import numpy as np

from rsrepair_sql.algorithms.common.coordinate_ascent import greedy
from rsrepair_sql.algorithms.common.lagrangian import Prices
from rsrepair_sql.algorithms.common.program import EASY_ENTRIES, choices_program, fits_in_integers
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem

# About a fifth of the default minute, which leaves most of it for the whole program.
_EFFORT = 12.0


def relax_to_scarce_groups(search: Search, sub: Subproblem, prices: Prices) -> None:
    problem = sub.problem
    scarce = (prices.by_group > 1e-6 - problem.weights.max(initial=0))[problem.groups]
    if not fits_in_integers(problem) or scarce.sum() > min(len(problem) / 2, EASY_ENTRIES):
        return
    everything = np.ones(len(problem), bool)
    relaxed = Subproblem.whole(
        problem.subset(everything, np.where(scarce, problem.options, -1))
    ).keep(everything)
    program = choices_program(relaxed.problem, search.target)
    point = None
    for outcome in search.solver.solve(program.model, search.deadline, effort=_EFFORT):
        point = point if outcome.point is None else outcome.point
        search.tighten_bound(outcome.bound + problem.fixed_value)
    if point is not None:
        chosen = relaxed.lift(program.read_alive(point)) & scarce
        rest = Subproblem.whole(problem).fix(chosen, everything)
        search.post_clean(sub.lift(rest.lift(greedy(rest.problem))))
    search.check()
