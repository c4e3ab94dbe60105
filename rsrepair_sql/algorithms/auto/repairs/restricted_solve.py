"""Letting the solver look for a better repair among a few classes.

They leave out most repairs, so the solver's bounds on them are never passed on.
"""

from rsrepair_sql.algorithms.common.program import EASY_ENTRIES, choices_program, fits_in_integers
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem

# About a second's work.
_EFFORT = 1.0


def improve_within(search: Search, sub: Subproblem) -> None:
    """Let the solver briefly seek a better repair in a small subproblem. It proves no bound."""
    search.stop_if_done()
    if fits_in_integers(sub.problem) and len(sub.problem) <= EASY_ENTRIES:
        program = choices_program(sub.problem, search.target)
        search.solve(sub, program, complete=False, effort=_EFFORT)
    search.stop_if_done()
