"""Rounding a blend of repairs: shift it to an equally good one that mixes only a few keys.

In go several choices of an exact tree; out come one repair, and the few keys left in doubt. Keys at
the top of the tree are independent, so any mixture of the choices by key is in no conflict.

The linear program over all keys is slow. Over a few hundred blocks of keys it is quick, and its
vertex mixes no more blocks than there are shares. Those are split, and so on down to single keys.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rsrepair_sql.algorithms.common.lagrangian import Prices
from rsrepair_sql.algorithms.common.program import choices_program
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.arrays import (
    Bools,
    Floats,
    Ints,
    firsts,
    float_sum_by,
    size_of,
)
from rsrepair_sql.problem import Problem

# Each round leaves about one block mixed for each share, so more blocks mean fewer, slower rounds.
_BLOCKS = 150
# A smaller part than this is the LP solver's tolerance, and not a choice in use.
_USED = 1e-7


def round_blend(
    search: Search, problem: Problem, units: Ints, blend: Sequence[Bools], prices: Prices
) -> tuple[Bools, Bools]:
    """Round a blend to one repair. Return its live classes, and those plus the ones in doubt.

    `units` numbers the classes so that those with different numbers never conflict.
    """
    used = np.flatnonzero(np.any(blend, axis=0))
    choices, units = np.array([alive[used] for alive in blend]), units[used]
    paying = problem.rows * (prices.margins >= 0 if problem.weighted else True)
    whole, problem = len(problem), replace(problem, rows=paying).subset(used)
    parts = np.full((size_of(units), len(blend)), 1 / len(blend))
    mixed = np.zeros(len(parts), bool)
    mixed[units[choices.any(axis=0) != choices.all(axis=0)]] = True
    while mixed.any():
        search.stop_if_done()
        open_units = np.flatnonzero(mixed)
        # A round can leave a block mixed for each share, so there must be several times as many.
        count = min(len(open_units), _BLOCKS + 3 * len(problem.shares.inequalities))
        blocks = np.full(len(parts), -1)
        blocks[open_units] = np.arange(len(open_units)) * count // len(open_units)
        decided = choices[parts.argmax(axis=1)[units], np.arange(len(units))]
        solved = _mix(search, problem, blocks[units], choices, decided)
        if solved is None:
            break
        parts[open_units] = solved[blocks[open_units]]
        mixed &= (parts > _USED).sum(axis=1) > 1
        # Stop at single keys, or when a round has settled under a tenth of them.
        if count == len(open_units) or mixed.sum() > 0.9 * len(open_units):
            break
    rounded, alternatives = np.zeros((2, whole), bool)
    rounded[used] = choices[parts.argmax(axis=1)[units], np.arange(len(units))]
    alternatives[used] = mixed[units]
    return rounded, rounded | alternatives


def _mix(
    search: Search, problem: Problem, blocks: Ints, choices: Bools, decided: Bools
) -> Floats | None:
    """The part of each choice in each block. Classes in no block stay as `decided`."""
    ways, groups = len(choices), problem.shares.groups
    size = (size_of(blocks) * ways + 1) * groups
    rows, values = np.zeros(size), np.zeros(size)
    inside = np.flatnonzero(blocks >= 0)
    sides = [(np.flatnonzero(decided & (blocks < 0)), 0)]
    for way, alive in enumerate(choices[:, inside]):
        sides.append((inside[alive], 1 + blocks[inside[alive]] * ways + way))
    for classes, option in sides:
        cells = option * groups + problem.groups[classes]
        rows += float_sum_by(cells, problem.rows[classes], size)
        values += float_sum_by(cells, problem.rows[classes] * problem.weights[classes], size)
    # Every option needs a class, even one with no rows.
    cells = np.flatnonzero((rows > 0) | (np.arange(size) % groups == 0))
    coarse = replace(
        problem,
        rows=rows[cells].astype(np.int64),
        weights=np.maximum(values[cells] // np.maximum(rows[cells], 1), 1).astype(np.int64),
        groups=cells % groups,
        options=(cells // groups - 1)[None],
        keys=np.repeat(np.arange(size_of(blocks)), ways),
    )
    program = choices_program(coarse, merge_twins=False)
    points = [
        outcome.point
        for outcome in search.solver.solve(program.model, search.deadline, relaxed=True)
    ]
    if not points or points[-1] is None:
        return None
    return np.asarray(program.liveness(points[-1])[firsts(cells // groups)][1:].reshape(-1, ways))
