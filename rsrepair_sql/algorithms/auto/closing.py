"""Closing the gap: branch and bound on one core and the solver on the other, until one succeeds.

Both work on a remainder that holds every better repair, so either one's proof ends the search. They
go in ever longer rounds. The solver's results are taken only at the end of a round, and a round is
an amount of work, so the rows do not depend on which of the two is faster today.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from rsrepair_sql.algorithms.auto.narrowing import narrow
from rsrepair_sql.algorithms.auto.remainder import Remainder
from rsrepair_sql.algorithms.common.program import (
    LARGEST_ENTRIES,
    choices_program,
    fits_in_integers,
)
from rsrepair_sql.algorithms.common.search import Search, SearchOver
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.solvers.process import Solver

# The units of `Search.spend` that take about as long as one of the solver's effort.
_WORK_PER_EFFORT = 200_000_000
# The solver starts afresh in each round, so long rounds waste little of its work, and short ones
# little of the time after it is done.
_FIRST_EFFORT, _GROWTH = 0.25, 2.5
# The solver joins when a round has this much work for each entry of the problem. Before that it
# would hardly get past its presolve, which its effort does not count, and hold the round up.
_WORK_PER_ENTRY = 30_000


def close_gap(search: Search, remainder: Remainder) -> Remainder:
    """Run the solver beside branch and bound, in rounds, until repair and bound meet."""
    # The long solves keep the chosen solver's process. The small ones of branch and bound get
    # another, with the open solver, since a licence may allow only one.
    chosen = search.solver
    with closing(chosen.open_one_beside()) as search.solver:
        try:
            return _in_rounds(search, chosen, remainder)
        finally:
            search.solver = chosen


def _in_rounds(search: Search, solver: Solver, remainder: Remainder) -> Remainder:
    """Run the solver and branch and bound side by side, in rounds that grow, until one proves."""
    effort, narrowed_for = _FIRST_EFFORT, search.target
    while search.effort is None or effort <= search.effort:
        branching = remainder.branching
        assert branching and branching.root
        with _solving(search, solver, remainder, effort) as solving:
            branching.run(effort * _WORK_PER_EFFORT)
        search.stop_if_done()
        if not (solving or branching.has_nodes or _suits_solver(remainder.sub)):
            break
        if search.target > narrowed_for:
            smaller, narrowed_for = narrow(search, remainder), search.target
            # The open nodes are worth more than a slightly smaller problem.
            keeps_nodes = 2 * len(smaller.sub.problem) > len(branching.sub.problem)
            remainder = (
                Remainder(smaller.sub, smaller.pricing, branching) if keeps_nodes else smaller
            )
        effort *= _GROWTH
    return remainder


def _suits_solver(sub: Subproblem) -> bool:
    return fits_in_integers(sub.problem) and sub.problem.entries <= LARGEST_ENTRIES


@contextmanager
def _solving(search: Search, solver: Solver, remainder: Remainder, effort: float) -> Iterator[bool]:
    """Let the solver work during the block, if it is worth it."""
    sub = remainder.sub
    if not _suits_solver(sub) or sub.problem.entries * _WORK_PER_ENTRY > effort * _WORK_PER_EFFORT:
        yield False
        return
    program = choices_program(
        sub.problem, at_least=search.target, totals=(0, remainder.pricing.most_rows)
    )
    outcomes = solver.solve(program.model, search.deadline, effort=effort)
    try:
        yield True
    except SearchOver:
        if search.proved:
            raise
    search.take(outcomes, sub, program, complete=True)
