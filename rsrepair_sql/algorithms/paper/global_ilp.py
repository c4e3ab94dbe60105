"""The paper's GlobalILP: hand the whole integer program to the solver.

The program's points are exactly the repairs, so the solver's points and bound go to the search as
they are. A greedy repair and a quick bound come first, in case the time limit ends the solve.
"""

from rsrepair_sql import limits
from rsrepair_sql.algorithms.common.coordinate_ascent import greedy
from rsrepair_sql.algorithms.common.cutting_planes import quick_bound
from rsrepair_sql.algorithms.common.program import choices_program, fits_in_integers, pairs_program
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.arrays import Ints
from rsrepair_sql.errors import NotApplicableError
from rsrepair_sql.spelling import Setting


def run_global_ilp(search: Search, task: Task) -> None:
    """Start from a greedy repair, then solve dependencies and shares as one integer program."""
    search.post_clean(greedy(search.problem))
    quick_bound(search)
    solve_whole(search, task.pairs)


def solve_whole(search: Search, pairs: Ints | None) -> None:
    """Solve the whole integer program: as `pairs` if they are given, or else as `choices`."""
    problem = search.problem
    if not fits_in_integers(problem) or problem.options.size > limits.MODEL_ENTRIES:
        raise NotApplicableError(
            f"The integer program would be too large. Use {Setting('--algorithm', 'auto')}."
        )
    search.check_time()
    program = choices_program(problem) if pairs is None else pairs_program(problem, pairs)
    search.solve(Subproblem.whole(problem), program, complete=True, effort=search.effort)
    search.end_unless_proved()
