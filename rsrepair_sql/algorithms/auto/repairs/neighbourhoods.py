"""Large-neighbourhood search: let the solver re-decide a few keys around the incumbent.

In go a subproblem and a cost for each option; better repairs go to the search. A neighbourhood
leaves out most repairs, so the solver's bounds on it are never passed on.
"""

import numpy as np

from rsrepair_sql.algorithms.common.program import EASY_ENTRIES, choices_program, fits_in_integers
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.arrays import Floats

# The options added to the incumbent's: few enough for the solver to finish within `_EFFORT`,
# which is about a second's work.
_OPTIONS = 120
_EFFORT = 1.0
# These keep most of the time for the proof.
_ROUNDS = 12
_FAILURES_IN_A_ROW = 2


def improve_within(search: Search, sub: Subproblem) -> None:
    search.check()
    if fits_in_integers(sub.problem) and len(sub.problem) <= EASY_ENTRIES:
        program = choices_program(sub.problem, search.target)
        search.solve(sub, program, complete=False, effort=_EFFORT)
    search.check()


def search_neighbourhoods(search: Search, sub: Subproblem, costs: Floats) -> None:
    """Re-solve around the incumbent, with a few options added, more likely those of low cost."""
    problem, failures = sub.problem, 0
    for _ in range(_ROUNDS):
        if search.incumbent is None or failures == _FAILURES_IN_A_ROW or not len(problem.keys):
            break
        allowed, before = problem.picked_by(sub.lower(search.incumbent.alive)), search.target
        # The tenth lets chance order the options whose cost is 0.
        cost = np.where(allowed, np.inf, (costs + 0.1) * search.random.exponential(size=len(costs)))
        allowed[np.argsort(cost, kind="stable")[:_OPTIONS]] = True
        improve_within(search, sub.keep(problem.alive_under(allowed)))
        failures = 0 if search.target > before else failures + 1
