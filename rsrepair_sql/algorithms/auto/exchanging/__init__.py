"""Exchanging rows, for tables with many small keys, such as duplicates.

In goes a repair without shares. A small linear program chooses moves from it that serve the shares.
Its dual values are prices, and the best plain repair under those gives both a bound and new moves.
That repeats until the program's value meets the bound: first for any total, and then for each
total that is still open, with the shares rounded to whole rows.

Moves only find repairs, which the search checks. The bounds hold for any prices.

| module | job |
| --- | --- |
| program.py | The program, and reading prices and a repair from it. |
| totals.py | The bound for each total. |
| finishing.py | Dropping what the bounds rule out, and solving the rest of one total. |
"""

import numpy as np

from rsrepair_sql.algorithms.auto.exchanging.finishing import finish_total, undominated_under
from rsrepair_sql.algorithms.auto.exchanging.program import Answer, MoveProgram
from rsrepair_sql.algorithms.auto.exchanging.totals import Cut, Totals
from rsrepair_sql.algorithms.auto.needs import Pricing
from rsrepair_sql.algorithms.auto.plain import PlainRepairs
from rsrepair_sql.algorithms.auto.remainder import Remainder
from rsrepair_sql.algorithms.common.lagrangian import Prices, no_prices
from rsrepair_sql.algorithms.common.moves import Moves
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.tie_breaking import make_maximal
from rsrepair_sql.arrays import Bools, Ints
from rsrepair_sql.solvers.rounding import round_point

# Only caps, on the rounds for one total and on the totals.
_ROUNDS, _TOTALS = 60, 60
# So many rounds in a row may leave this part of the gap, and so many totals may stay open.
_PATIENCE, _STALLED, _MOST_OPEN = 2, 0.9, 6
# The earlier repairs that moves are drawn from.
_MEMORY = 8
# Rounds end within these gaps, or for any total and no weights within this part of the bound.
_GAP_FOR_ONE_TOTAL, _GAP_FOR_ANY_TOTAL, _CLOSE_ENOUGH = 0.02, 0.5, 2e-4
_NEAR_TURN = 3
# In seconds of the solver's work. Only a guard: a program takes a few hundredths.
_EFFORT = 1.0
_MANY_GROUPS = 500
# With so many classes, and an incumbent of this part of the bound, the bound is tried first.
_LARGE, _NEAR = 200_000, 0.98
_TOLERANCE = 1e-4


class Exchange:
    def __init__(
        self, search: Search, sub: Subproblem, plain: PlainRepairs, alive: Bools, bound: float
    ) -> None:
        """`alive` is the best plain repair of `sub`, and `bound` is its bound."""
        self._search, self._sub, self._problem, self._plain = search, sub, sub.problem, plain
        self._alive, self._others = alive, list[Bools]()
        self._prices = no_prices(sub.problem)
        # The lowest cut that holds for any total.
        self._lowest = Cut(self._prices, bound)
        self._totals: Totals | None = None

    def run(self) -> Remainder:
        """Search, and return what is left to search."""
        search, problem = self._search, self._problem
        if len(problem) > _LARGE and not problem.weighted and search.target > _NEAR * search.bound:
            self._try_for_bound()
        if (loose := self._improve(None)) and (totals := Totals.of(search, problem, self._lowest)):
            self._totals = totals
            self._try_totals(totals, near=loose.total)
            for total, cut in totals.open_ones(_MOST_OPEN):
                search.stop_if_done()
                if totals.is_open(total) and finish_total(search, self._sub, cut, total):
                    totals.close(total)
        search.stop_if_done()
        viable = undominated_under(problem, self._lowest, search.target)
        return Remainder(self._sub.keep(viable), Pricing(self._lowest.prices.multipliers))

    def _try_for_bound(self) -> None:
        """Spare a round where the shares may cost nothing."""
        program = self._program(self._search.bound)
        if answer := self._solve(program):
            self._round(program, answer)

    def _program(self, total: int | None) -> MoveProgram:
        """A linear program over moves from the current repair, for this total of rows if given."""
        random = self._search.random
        moves = Moves.around(self._problem, self._alive, random, self._others)
        return MoveProgram(moves, self._prices, total, random)

    def _try_totals(self, totals: Totals, near: float) -> None:
        """Seek a repair for one number of kept rows after another, starting `near` the
        likeliest."""
        search, still_open, missed = self._search, 0, None
        for number in range(_TOTALS):
            search.stop_if_done()
            # With weights, near totals give good repairs and the most hopeful lower the bound, so
            # they take turns.
            is_near = not self._problem.weighted or number < 2 or number % _NEAR_TURN == 0
            if (total := totals.next(near if is_near else None)) is None or still_open > _MOST_OPEN:
                return
            answer = self._improve(total)
            if answer and totals.is_open(total):
                still_open, missed = still_open + 1, total
                # What these moves promise for other totals is no bound, but tells which to skip.
                cost = Cut(answer.prices, 0).for_total(self._problem, total)
                totals.add(Cut(answer.prices, answer.value - cost + _TOLERANCE), is_proved=False)
            totals.give_up(total)
            if missed and not self._problem.weighted:
                # Whole moves reach a lower total more easily.
                near = (missed + search.target) / 2

    def _improve(self, total: int | None) -> Answer | None:
        """Choose moves and price them in turns, for this total or any. Return the last answer."""
        search, weighted = self._search, self._problem.weighted
        bound = float(search.bound if weighted or total is None else total)
        enough = _GAP_FOR_ONE_TOTAL
        if total is None:
            enough = max(_GAP_FOR_ANY_TOTAL, 0 if weighted else _CLOSE_ENOUGH * bound)
        least_gap, idle, answer = np.inf, 0, None
        for _ in range(_ROUNDS):
            search.stop_if_done()
            program = self._program(total)
            if (found := self._solve(program)) is None:
                break
            answer = found
            self._follow(program, answer)
            if answer.value < bound - _TOLERANCE:
                bound = min(bound, self._price(answer.prices, total))
            gap = bound - answer.value
            least_gap, idle = min(gap, least_gap), 0 if gap < _STALLED * least_gap else idle + 1
            is_last = gap < enough or idle >= _PATIENCE
            if total is not None and (is_last or gap < 1):
                self._round(program, answer)
            if is_last or (self._totals and total is not None and not self._totals.is_open(total)):
                break
        return answer

    def _solve(self, program: MoveProgram) -> Answer | None:
        """Solve the relaxation by the likelier method, then by the other. None if both fail."""
        search, problem = self._search, self._problem
        # Without weights most costs are equal, which slows the dual simplex.
        is_dual = problem.weighted or problem.shares.groups > _MANY_GROUPS
        for method in (is_dual, not is_dual):
            relaxed = search.solver.relax(
                program.model, search.deadline, _EFFORT, by_dual_simplex=method
            )
            if answer := program.read(relaxed):
                return answer
        return None

    def _follow(self, program: MoveProgram, answer: Answer) -> None:
        """Make the answer's moves, as nearly as whole ones can, and offer the result."""
        self._others = [self._alive, *self._others][:_MEMORY]
        (self._alive, counts), self._prices = program.repair(answer.point), answer.prices
        self._offer(self._alive, counts)
        self._search.stop_if_done()

    def _round(self, program: MoveProgram, answer: Answer) -> None:
        """Round a fractional answer that could reach the target, and offer it to the search."""
        search = self._search
        if answer.shortfall < _TOLERANCE and answer.value + _TOLERANCE >= search.target:
            point = round_point(search.solver, program.strict, answer.relaxed, search.deadline)
            if point is not None:
                self._offer(*program.repair(point))

    def _offer(self, alive: Bools, counts: Ints) -> None:
        """Offer the search this repair, and unless that settles it, a post-cleaned one too."""
        self._search.offer(lifted := self._sub.lift(alive), counts)
        if not self._search.settled:
            self._search.post_clean(lifted, by_solver=False)

    def _price(self, prices: Prices, total: int | None) -> float:
        """Find the best plain repair under these prices. Return the bound that it gives."""
        problem = self._problem
        alive, most = self._plain.best(np.asarray(prices.gains, float))
        alive |= self._alive & ~problem.beaten_by(alive).any(axis=0)
        self._others = [make_maximal(problem, alive), *self._others][:_MEMORY]
        cut = Cut(prices, prices.base + most)
        if self._totals and total is not None:
            self._totals.add(cut)
            return cut.for_total(problem, total)
        self._lowest = min(self._lowest, cut, key=lambda one: one.value)
        self._search.tighten_bound(cut.value)
        return cut.value
