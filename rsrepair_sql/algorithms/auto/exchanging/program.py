"""The small program that chooses moves, and how many live rows each group keeps.

Its variables are the moves, and the kept rows of each *band*: the rows of one group with about the
same weight. Bands are narrow near the weight at which a group's rows stop paying, and wide away
from it.
"""

from dataclasses import dataclass, replace

import numpy as np

from rsrepair_sql.algorithms.common.lagrangian import Prices
from rsrepair_sql.algorithms.common.move_choice import MoveChoice
from rsrepair_sql.algorithms.common.moves import Moves
from rsrepair_sql.arrays import (
    Bools,
    Floats,
    Ints,
    factorize,
    firsts,
    float_sum_by,
    running_sum_by,
    size_of,
    sum_by,
)
from rsrepair_sql.matrices import sparse
from rsrepair_sql.problem import InequalityBatch, Problem
from rsrepair_sql.solvers.model import Model, ModelBuilder, Outcome

# The most variables for moves, and about the most for bands.
_MOVES, _BANDS = 5_000, 1_500
# What a row that a share lacks costs, in heaviest rows, over the part of the table that it needs.
_PENALTY = 4
# The heaviest row is worth at most so many units, which keeps the solvers' sums small.
_RESOLUTION = 2**24


def _bands(problem: Problem, prices: Prices) -> Ints:
    """Number the classes by band."""
    if not problem.weighted:
        return problem.groups
    levels = factorize(problem.groups, problem.weights)
    if size_of(levels) <= _BANDS:
        return levels
    examples = firsts(levels)
    groups, pays = problem.groups[examples], prices.margins[examples] > 0
    # How many of its group's weights lie between each weight and the one that stops paying.
    places = running_sum_by(groups, np.ones_like(groups)) - np.bincount(groups, ~pays)[groups]
    distances = np.where(pays, places, -1 - places)
    growth = np.log(distances.max() + 2) / max(_BANDS / problem.shares.groups / 2, 2)
    return factorize(groups, pays, np.ceil(np.log1p(distances) / growth))[levels]


def _best_first(moves: Moves, prices: Prices, random: np.random.Generator) -> Moves:
    """Order the moves by their gain for their size, a little at random."""
    gains, sizes = moves.changes @ prices.gains, abs(moves.changes) @ prices.gains
    scores = gains / (sizes + 1e-9) + 0.02 * random.random(len(moves))
    return moves.subset(np.argsort(-scores))


@dataclass(frozen=True, eq=False, kw_only=True)
class Answer:
    """The program's optimum with fractions allowed."""

    relaxed: Outcome
    point: Floats
    prices: Prices
    value: float
    total: float
    # The rows by which it misses the shares.
    shortfall: float


class MoveProgram:
    def __init__(
        self, moves: Moves, prices: Prices, total: int | None, random: np.random.Generator
    ) -> None:
        """With no `total`, the shares are not rounded to whole rows."""
        problem = self._problem = moves.problem
        self._total, self._unit = total, int(problem.weights.max(initial=0)) // _RESOLUTION + 1
        bands = _bands(problem, prices)
        size, weights = size_of(bands), problem.weights // self._unit
        self._groups = np.zeros(size, np.int64)
        self._groups[bands] = problem.groups
        everything = sum_by(bands, problem.rows, size)
        means = np.rint(
            float_sum_by(bands, problem.rows * weights, size) / np.maximum(everything, 1)
        ).astype(np.int64)
        # A paying row that enters or leaves is worth its own weight, and not its band's.
        extras = problem.rows * (weights - means[bands]) * (prices.margins > 0)
        # What a class does as it comes alive: rows for its band, and in the last column its extra.
        classes = np.tile(np.arange(len(problem)), 2)
        places, amounts = np.r_[bands, np.full(len(bands), size)], np.r_[problem.rows, extras]
        self._choice = MoveChoice(
            _best_first(moves, prices, random),
            sparse(classes, places, amounts, (len(bands), size + 1)),
            _MOVES,
        )
        self._constant = problem.fixed_value + self._unit * int(extras @ moves.alive)

        builder, effects = ModelBuilder(), self._choice.effects
        self._uses = self._choice.add_to(builder, effects[:, size].toarray().ravel())
        changes, supply = effects[:, :size].tocoo(), sum_by(bands, problem.rows * moves.alive, size)
        touched = np.unique(changes.col)
        upper, rows = supply.copy(), np.full(size, -1)
        upper[touched], rows[touched] = everything[touched], builder.rows(supply[touched])
        self._kept = builder.variables(upper, means)
        builder.add(rows[touched], self._kept[touched], 1)
        builder.add(rows[changes.col], self._uses[changes.row], -changes.data)
        self._add_shares(builder, heaviest=max(int(weights.max(initial=0)), 1))
        self.model = builder.build()

    def _add_shares(self, builder: ModelBuilder, heaviest: int) -> None:
        """Add a row for each share, and two that tie the total to the bands. All may be missed."""
        problem, total = self._problem, self._total
        shares, rules = problem.shares, problem.shares.inequalities
        most = int(problem.rows.sum() + problem.fixed_rows.sum())
        members = sparse(
            np.repeat(np.arange(len(rules)), [len(rule.members) for rule in rules]),
            np.concatenate([rule.members for rule in rules]),
            np.repeat([rule.sign for rule in rules], [len(rule.members) for rule in rules]),
            (len(rules), shares.groups),
        )
        fixed, by_band = members @ problem.fixed_rows, members[:, self._groups].tocoo()
        signs, numerators, scales, slacks = np.array(
            [(r.sign, r.numerator, r.denominator, r.slack) for r in rules]
        ).T
        if total is None:
            self._share_rows = builder.rows(slacks + scales * fixed)
            self._size = builder.variables(most)
            builder.add(self._share_rows, self._size, signs * numerators)
        else:
            scales = np.ones_like(scales)
            self._share_rows = builder.rows(
                fixed - signs * InequalityBatch(rules).limits(np.array([total]))[0]
            )
        self._scales = scales
        builder.add(
            self._share_rows[by_band.row],
            self._kept[by_band.col],
            -by_band.data * scales[by_band.row],
        )
        self._total_rows = builder.rows(
            np.array([1, -1]) * ((total or 0) - problem.fixed_rows.sum())
        )
        for row, sign in zip(self._total_rows, (1, -1), strict=True):
            builder.add(row, self._kept, sign)
            if total is None:
                builder.add(row, self._size, -sign)
        penalties = np.ceil(
            _PENALTY * heaviest / np.r_[np.maximum(shares.required_fractions, 1e-4), 1, 1]
        )
        self._missed = builder.variables(np.full(len(penalties), most), -penalties)
        builder.add(np.r_[self._share_rows, self._total_rows], self._missed, -np.r_[scales, 1, 1])

    def read(self, relaxed: Outcome) -> Answer | None:
        """Turn the solver's point and duals, if it has both, into a value, a total and prices."""
        if relaxed.point is None or relaxed.duals is None:
            return None
        problem, point, duals = (
            self._problem,
            relaxed.point,
            self._unit * np.maximum(relaxed.duals, 0),
        )
        multipliers = duals[self._share_rows] * self._scales
        signed = np.array([rule.sign * float(rule.share) for rule in problem.shares.inequalities])
        over, under = duals[self._total_rows]
        per_row = 0.0 if self._total is None else float(under - over + multipliers @ signed)
        return Answer(
            relaxed=relaxed,
            point=point,
            prices=Prices(problem, multipliers, per_row),
            value=self._constant + self._unit * float(self.model.objective @ point),
            total=float(point[self._kept].sum() + problem.fixed_rows.sum()),
            shortfall=float(point[self._missed].sum()),
        )

    @property
    def strict(self) -> Model:
        """The model in which no share may be missed."""
        upper = self.model.upper.copy()
        upper[self._missed] = 0
        return replace(self.model, upper=upper)

    def repair(self, point: Floats | Ints) -> tuple[Bools, Ints]:
        """The live classes and each group's count at the nearest whole point."""
        kept = np.rint(float_sum_by(self._groups, point[self._kept], self._problem.shares.groups))
        return self._choice.chosen(
            point[self._uses]
        ).made(), self._problem.fixed_rows + kept.astype(np.int64)
