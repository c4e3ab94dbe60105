"""Large-neighbourhood search: let the solver re-decide a few keys around the incumbent.

In go a subproblem and its reduced costs; better repairs go to the search. A neighbourhood leaves
out most repairs, so the solver's bounds on it are never passed on.
"""

import numpy as np

from rsrepair_sql.algorithms.common.lagrangian import LagrangianBound
from rsrepair_sql.algorithms.common.program import EASY_ENTRIES, choices_program, fits_in_integers
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem

# The options added to the incumbent's: few enough for the solver to finish within `_EFFORT`,
# which is about a second's work.
_OPTIONS = 120
_EFFORT = 1.0
# These keep most of the default minute for the proof, which comes after.
_ROUNDS = 12
_FAILURES_IN_A_ROW = 3


def improve_within(search: Search, sub: Subproblem) -> None:
    search.check()
    if fits_in_integers(sub.problem) and len(sub.problem) <= EASY_ENTRIES:
        program = choices_program(sub.problem, search.target)
        search.solve(sub, program, complete=False, effort=_EFFORT)
    search.check()


def search_neighbourhoods(search: Search, sub: Subproblem, bound: LagrangianBound) -> None:
    """Re-solve around the incumbent, with a few cheap options added."""
    problem, failures = sub.problem, 0
    reduced_costs = np.full(len(problem.keys) + 1, np.inf)
    np.minimum.at(
        reduced_costs, problem.options, np.broadcast_to(bound.reduced_costs, problem.options.shape)
    )
    for _ in range(_ROUNDS):
        if search.incumbent is None or failures == _FAILURES_IN_A_ROW or not len(problem.keys):
            break
        allowed, before = problem.picked_by(sub.lower(search.incumbent.alive)), search.target
        # The tenth of a row lets chance order the options whose reduced cost is 0.
        cost = np.where(
            allowed,
            np.inf,
            (reduced_costs[:-1] + 0.1) * search.random.exponential(size=len(allowed)),
        )
        allowed[np.argsort(cost, kind="stable")[:_OPTIONS]] = True
        improve_within(search, sub.keep(problem.alive_under(allowed)))
        failures = 0 if search.target > before else failures + 1
