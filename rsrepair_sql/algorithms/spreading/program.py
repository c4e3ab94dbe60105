"""The spread as a program, for several margins, weights or swaps.

A cell's divergence is convex, so it is cut into *pieces* of rising cost, which are single rows near
the raked count and longer away from it. A cell's first row has a bonus that outweighs them all.
A small table goes to the integer solver whole. A large one is solved with fractions, which leaves
few cells fractional, and those are then rounded together with some others.
"""

from dataclasses import dataclass

import numpy as np

from rsrepair_sql.algorithms.common.cells import Cells, cost_of_rows
from rsrepair_sql.algorithms.common.move_choice import MoveChoice
from rsrepair_sql.algorithms.common.moves import Moves
from rsrepair_sql.arrays import Bools, Floats, Ints, factorize, firsts, size_of, sum_by
from rsrepair_sql.matrices import sparse
from rsrepair_sql.problem import Problem
from rsrepair_sql.solvers.model import Model, ModelBuilder
from rsrepair_sql.solvers.process import Solver
from rsrepair_sql.solvers.rounding import round_point
from rsrepair_sql.solvers.sifting import scrambled, sift

# Costs are whole millionths of the divergence. The bonus outweighs any exchange of a few rows.
_UNIT, _FIRST_ROW_BONUS = 1e6, 1_000
# About how many pieces a program may have. Fewer cells get more each.
_PIECES = 60_000
# The most variables for swaps.
_SWAPS = 3_000
# In seconds of the solver's work.
_EFFORT = 0.5
# A program with up to this many variables goes to the integer solver whole.
_FEW_VARIABLES = 300
_PASSES = 8
# Passes end when no more than this part of the divergence is left to gain.
_NEGLIGIBLE = 0.02


class Stock:
    """The rows that may be exchanged, by *lot*: the rows of one cell and weight.

    By lot, it has the `cells`, the `weights` (numbered from 0), and three counts of rows: those
    that are `kept`, those that are `live`, and the `most` that could be, after swaps. By cell,
    `ranges` has the fewest and the most rows, with those that are not exchanged.
    """

    def __init__(self, problem: Problem, live: Bools, kept: Ints, swaps: Moves | None) -> None:
        """The groups of `problem` are the cells, and `kept` goes by class."""
        size, spare = problem.shares.groups, problem.rows * live - kept
        if swaps:
            entering = swaps.changes.indices[swaps.changes.data > 0]
            spare[entering] = problem.rows[entering]
        # A weight has a choice if some of its rows stay and others could.
        weights = factorize(problem.weights)
        has_choice = np.minimum(np.bincount(weights, kept), np.bincount(weights, spare)) > 0
        classes = np.flatnonzero(has_choice[weights] & (kept + spare > 0))
        lots = factorize(problem.groups[classes], weights[classes])
        examples = classes[firsts(lots)]
        self.cells, self.weights = problem.groups[examples], factorize(weights[examples])
        self.kept, self.live, self.most = (
            sum_by(lots, rows[classes], len(examples))
            for rows in (kept, problem.rows * live, kept + spare)
        )
        counts = problem.fixed_rows + sum_by(problem.groups, kept, size)
        lower = counts - sum_by(self.cells, self.kept, size)
        self.ranges = lower, lower + sum_by(self.cells, self.most, size)
        self.swaps = None
        if swaps:
            effects = sparse(classes, lots, problem.rows[classes], (len(problem), len(examples)))
            self.swaps = MoveChoice(swaps, effects, _SWAPS)

    def runs(self) -> tuple[Ints, Ints]:
        """Line up all rows, by cell: the kept ones first, and then the heavier.

        Return the lot of each run of rows in that line, and where the run ends.
        """
        lots, lengths = (
            np.tile(np.arange(len(self.cells)), 2),
            np.r_[self.kept, self.most - self.kept],
        )
        is_spare = np.arange(len(lots)) >= len(self.cells)
        order = np.lexsort((-self.weights[lots], is_spare, self.cells[lots]))
        return lots[order], np.cumsum(lengths[order])


@dataclass(frozen=True, eq=False)
class Improvement:
    counts: Ints
    swaps: Moves | None
    # Every cell ended among its single rows, so finer pieces would change nothing.
    is_best: bool


def improve(
    cells: Cells, stock: Stock, solver: Solver, deadline: float, centre: Ints
) -> Improvement | None:
    """Find valid counts that do little harm. They are found most exactly near `centre`."""
    lower = stock.ranges[0]
    lots, starts, ends = _pieces(stock, centre)
    owners = stock.cells[lots]
    costs = cost_of_rows(cells.sizes[owners], starts, ends) - _FIRST_ROW_BONUS * (starts == 0)
    # Taking off the cost of a typical row changes no choice, and starts the solver nearer its end.
    costs -= np.log(cells.total / cells.sizes.sum()) + 1
    model, pieces, uses = _model(cells, stock, lots, ends - starts, costs)
    if len(model.upper) <= _FEW_VARIABLES:
        point = solver.find_point(model, deadline, _EFFORT)
    else:
        guess = np.r_[np.where(ends <= centre[owners], ends - starts, 0), np.zeros_like(uses)]
        distances = np.maximum(starts - centre[owners], centre[owners] - ends)
        order = np.lexsort((scrambled(len(guess)), np.r_[distances, np.zeros_like(uses)]))
        enough = (cells.least_gain + _NEGLIGIBLE * cells.harm(centre)[1]) * _UNIT
        relaxed = sift(solver, model, guess, order, deadline, passes=_PASSES, enough=enough)
        point = round_point(solver, model, relaxed, deadline)
    if point is None:
        return None
    counts = lower + sum_by(owners, point[pieces], len(lower))
    if not cells.hold(counts):
        return None
    is_best = bool((abs(counts - centre) <= 1).all())
    return Improvement(
        counts, stock.swaps.chosen(point[uses]) if stock.swaps else None, is_best=is_best
    )


def _pieces(stock: Stock, centre: Ints) -> tuple[Ints, Ints, Ints]:
    """Cut each cell's range into pieces. Return each one's lot, and its first and last count."""
    lower, upper = stock.ranges
    widest = max(int((upper - lower).max()), 1)
    doublings = int(np.clip(_PIECES // len(lower) // 2 - 2, 0, widest.bit_length()))
    distances = np.r_[1, 2, np.geomspace(1, widest, doublings + 1)[:-1]][: 2 * doublings + 1]
    distances = np.unique(distances.astype(np.int64))
    cuts = np.column_stack([np.ones_like(lower), centre[:, None] + np.r_[-distances, 0, distances]])
    # A count plus its cell's shift is a place in the line of all rows.
    shifts = np.cumsum(upper - lower) - upper
    cuts = np.clip(cuts, lower[:, None], upper[:, None]) + shifts[:, None]
    lots, run_ends = stock.runs()
    places = np.unique(np.r_[0, cuts.ravel(), run_ends])
    lots = lots[np.searchsorted(run_ends, places[:-1], side="right")]
    shifts = shifts[stock.cells[lots]]
    return lots, places[:-1] - shifts, places[1:] - shifts


def _model(
    cells: Cells, stock: Stock, lots: Ints, lengths: Ints, costs: Floats
) -> tuple[Model, Ints, Ints]:
    """The program, with its variables for the pieces and for the families of swaps."""
    builder, lower, owners = ModelBuilder(), stock.ranges[0], stock.cells[lots]
    pieces = builder.variables(lengths, np.rint(-costs * _UNIT))
    for margin in cells.margins:
        sets, fixed = margin.of_cell[owners], sum_by(margin.of_cell, lower, len(margin.least))
        for sign, limits, matters in (
            (-1, margin.least, margin.least > fixed),
            (1, margin.most, margin.most < cells.total),
        ):
            rows = np.full(len(fixed), -1)
            rows[matters] = builder.rows(sign * (limits - fixed)[matters])
            builder.add(rows[sets[matters[sets]]], pieces[matters[sets]], sign)
    builder.add(builder.rows(lower.sum() - cells.total), pieces, -1)
    per_weight = builder.rows(sum_by(stock.weights, stock.kept, size_of(stock.weights)))
    builder.add(per_weight[stock.weights[lots]], pieces, 1)

    if not stock.swaps:
        return builder.build(), pieces, pieces[:0]
    # A swap costs one unit, so that none is made for nothing.
    uses, changes = stock.swaps.add_to(builder, -1), stock.swaps.effects.tocoo()
    # Where no swap is on offer for a lot, only its live rows can stay.
    limited = np.union1d(changes.col, np.flatnonzero(stock.live < stock.most))
    supplies = np.full(len(stock.cells), -1)
    supplies[limited] = builder.rows(stock.live[limited])
    builder.add(supplies[lots[supplies[lots] >= 0]], pieces[supplies[lots] >= 0], 1)
    builder.add(supplies[changes.col], uses[changes.row], -changes.data)
    return builder.build(), pieces, uses
