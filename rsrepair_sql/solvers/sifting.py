"""Solving a linear program of few rows and very many variables, some thousands at a time.

Each pass frees some variables and holds the others. Its dual values then show which variables
would gain most by moving, and the next pass frees those. No pass loses anything, so the search may
stop after any of them.
"""

import numpy as np

from rsrepair_sql.arrays import Floats, Ints
from rsrepair_sql.solvers.model import Model, Outcome
from rsrepair_sql.solvers.process import Solver

# The variables of the first pass: so many, and so many more for each row. Later passes get more.
_FREED, _FREED_PER_ROW = 4_000, 4
# In seconds of the solver's work. Only a guard: a pass takes a few hundredths.
_EFFORT = 2.0
TOLERANCE = 1e-6


def sift(
    solver: Solver,
    model: Model,
    guess: Ints,
    order: Ints,
    deadline: float,
    *,
    passes: int,
    enough: float,
) -> Outcome:
    """A fractional point that meets every row, with dual values, or an outcome without a point.

    `guess` need not meet the rows, and `order` has first the variables that are likeliest to move.
    The search ends once moving variables could gain no more than `enough`.
    """
    point, found = guess.astype(float), Outcome()
    size = _FREED + _FREED_PER_ROW * len(model.limits)
    for _ in range(passes):
        free = np.sort(order[: size if 2 * size < len(order) else None])
        outcome = solver.relax(_elastic(model, point, free), deadline, _EFFORT)
        if outcome.point is None or outcome.duals is None:
            break
        point = point.copy()
        point[free] = outcome.point[: len(free)]
        is_valid = outcome.point[len(free) :].max(initial=0) <= TOLERANCE
        found = Outcome(point, duals=outcome.duals) if is_valid else found
        gains = model.reduced_costs(outcome.duals)
        room = np.where(gains > 0, model.upper - point, point)
        if len(free) == len(point) or (is_valid and abs(gains) @ room <= enough):
            break
        order, size = _likeliest_first(point, gains, room), size * 3 // 2
    return found


def scrambled(size: int) -> Ints:
    """A fixed shuffle to break ties by, since neighbouring variables tend to share their rows."""
    return np.arange(size) * 2654435761 % 2**32


def _elastic(model: Model, point: Floats, free: Ints) -> Model:
    """The model of the free variables. A row that `point` breaks may stay broken, at a price."""
    held = np.rint(point).astype(np.int64)
    held[free] = 0
    excess = np.ceil(model.activities(point) - model.limits - TOLERANCE).astype(np.int64)
    broken = np.flatnonzero(excess > 0)
    builder = model.restricted(held, free, model.upper[free])
    price = 4 * int(abs(model.objective).max()) + 1
    builder.add(broken, builder.variables(excess[broken], -price), -1)
    return builder.build()


def _likeliest_first(point: Floats, gains: Floats, room: Floats) -> Ints:
    """Fractions first. Then, in turns, a variable that would gain and one that would lose least."""
    shuffled = scrambled(len(gains)) / 2**32
    would_gain = (room > TOLERANCE) & (abs(gains) > TOLERANCE)
    turns = np.empty(len(gains))
    # Those that would gain most are often all in the same few rows, so any will do.
    for among, ranks in ((would_gain, shuffled), (~would_gain, abs(gains) + TOLERANCE * shuffled)):
        own = np.flatnonzero(among)
        turns[own[np.argsort(ranks[own])]] = np.arange(len(own))
    turns[abs(point - np.rint(point)) > TOLERANCE] = -1
    return np.argsort(turns)
