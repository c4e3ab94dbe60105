"""Finding a good whole point of a large model, from the best point with fractions.

That point has at most as many fractions as the model has tight rows. The integer solver gets only
those variables and some that are nearly as cheap to move, and the others keep their values.
"""

import numpy as np

from rsrepair_sql.arrays import Ints
from rsrepair_sql.solvers.model import Model, Outcome
from rsrepair_sql.solvers.process import Solver
from rsrepair_sql.solvers.sifting import TOLERANCE, scrambled

# For each try: the variables that may move beside the fractional ones, and the solver's effort.
_TRIES = ((100, 0.03), (400, 0.1), (1_500, 0.3))
# How far a variable may move.
_REACH = 3


def round_point(solver: Solver, model: Model, relaxed: Outcome, deadline: float) -> Ints | None:
    """A whole point near the relaxation's, or None if a short search finds none."""
    if relaxed.point is None or relaxed.duals is None:
        return None
    nearest: Ints = np.clip(np.rint(relaxed.point).astype(np.int64), 0, model.upper)
    is_fraction = abs(relaxed.point - nearest) > TOLERANCE
    if not is_fraction.any() and (model.activities(nearest) <= model.limits).all():
        return nearest
    costs = np.round(abs(model.reduced_costs(relaxed.duals)), 6)
    order = np.lexsort((scrambled(len(costs)), costs, ~is_fraction))
    for freed, effort in _TRIES:
        free = np.sort(order[: np.count_nonzero(is_fraction) + freed])
        point, upper = nearest.copy(), np.minimum(nearest + _REACH, model.upper)[free]
        point[free] = np.maximum(nearest[free] - _REACH, 0)
        rest = model.restricted(point, free, upper - point[free]).build()
        if (found := solver.find_point(rest, deadline, effort)) is not None:
            point[free] += found
            return point
    return None
