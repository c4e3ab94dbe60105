"""Bounds on the value of a repair for each total that it may have.

A floor asks for whole rows: 1/4 of 9 rows is 3 and not 2.25. A Lagrangian bound misses that, and
with many small groups it misses much. For a given total the rounding is known, so each set of
prices gives a bound for each total. A total is closed once no repair of it can beat the incumbent.
"""

from dataclasses import dataclass

import numpy as np

from rsrepair_sql.algorithms.auto.needs import Needs
from rsrepair_sql.algorithms.common.lagrangian import Prices
from rsrepair_sql.algorithms.common.post_clean import can_meet, group_ranges, margins_cap
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.arrays import Bools, Floats, Ints
from rsrepair_sql.problem import InequalityBatch, Problem

# Totals times shares for which the rounding is worked out at once.
_LARGEST_TABLE = 6_000_000


@dataclass(frozen=True, eq=False)
class Cut:
    """No repair is worth more than `value`, less what its total costs under these prices."""

    prices: Prices
    value: float

    def at(self, problem: Problem, totals: Ints) -> Floats:
        """The bound for each total. With too many totals, it leaves out the rounding."""
        prices, shares = self.prices, problem.shares
        bounds = self.value - prices.per_row * totals
        priced = np.flatnonzero(prices.multipliers > 0)
        if not 0 < len(totals) * len(priced) <= _LARGEST_TABLE:
            return bounds
        rules = [shares.inequalities[n] for n in priced.tolist()]
        signs, parts = np.array([(rule.sign, float(rule.share)) for rule in rules]).T
        rounding = signs * (InequalityBatch(rules).limits(totals) - parts * totals[:, None])
        return np.asarray(bounds - (rounding + shares.slacks[priced]) @ prices.multipliers[priced])

    def for_total(self, problem: Problem, total: int) -> float:
        """The bound that this cut puts on a repair that keeps `total` rows."""
        return float(self.at(problem, np.array([total]))[0])


class Totals:
    """The totals that are still open. `problem` must hold a best repair, if any is better."""

    def __init__(self, search: Search, problem: Problem, totals: Ints, cut: Cut) -> None:
        """Start with these totals of kept rows open, each bounded by the first cut."""
        self._search, self._problem, self._totals = search, problem, totals
        self._bounds = np.full(len(totals), np.inf)
        # The same, lowered by cuts that are only likely to hold.
        self._hopes = self._bounds.copy()
        # The proved cuts, and for each total the one that gave its bound.
        self._cuts: list[Cut] = []
        self._tightest = np.zeros(len(totals), np.int64)
        # Cuts that were applied without their rounding, while there were too many totals for it.
        self._rough: list[Cut] = []
        self._are_checked = not problem.shares.separate
        self.add(cut)

    @classmethod
    def of(cls, search: Search, problem: Problem, cut: Cut) -> "Totals | None":
        """All totals that might beat the incumbent, unless they are too many to list."""
        least, most = search.target, search.bound
        if problem.weighted:
            least = int(Needs(problem).fewest_rows(np.array([search.target]))[0])
            most = margins_cap(problem.shares, problem.supply(np.ones(len(problem), bool)))
        step = problem.shares.capped_step
        if most - least > _LARGEST_TABLE * step:
            return None
        return cls(search, problem, np.arange(least + -least % step, most + 1, step), cut)

    def add(self, cut: Cut, *, is_proved: bool = True) -> None:
        """Lower the bounds, or only the hopes, and pass the highest bound on to the search."""
        if not is_proved:
            self._hopes = np.minimum(self._hopes, cut.at(self._problem, self._totals))
            return
        self._rough.append(cut)
        self._lower(cut)
        if len(self._totals) * len(self._problem.shares.inequalities) <= _LARGEST_TABLE:
            for earlier in self._rough:
                self._lower(earlier)
            self._rough.clear()
            self._drop_impossible()
        self._report()

    def close(self, total: int) -> None:
        """Record a proof that no repair with this total beats the incumbent."""
        self._keep(self._totals != total)
        self._report()

    def open_ones(self, most: int) -> list[tuple[int, Cut]]:
        """The open totals with their tightest cuts, highest bound first, if they are so few."""
        self._drop_beaten()
        order = np.argsort(-self._bounds if self._problem.weighted else -self._totals).tolist()
        return [
            (int(self._totals[n]), self._cuts[self._tightest[n]])
            for n in order
            if len(order) <= most
        ]

    def give_up(self, total: int) -> None:
        """Stop hoping for a repair with this total. Its bound still counts."""
        self._hopes[self._totals == total] = -1

    def is_open(self, total: int) -> bool:
        """Drop the totals that cannot beat the best repair, and tell whether this one is left."""
        self._drop_beaten()
        return total in self._totals

    def next(self, near: float | None) -> int | None:
        """The hopeful total that is nearest to this one, or else the one with the highest hope."""
        self._drop_beaten()
        if not len(hopeful := np.flatnonzero(self._hopes >= self._needed())):
            return None
        ranks = -self._hopes if near is None else abs(self._totals - near)
        return int(self._totals[hopeful[ranks[hopeful].argmin()]])

    def _lower(self, cut: Cut) -> None:
        """Record the cut, lower each total's bound to it, and drop the beaten totals."""
        bounds = cut.at(self._problem, self._totals)
        self._tightest[bounds < self._bounds] = len(self._cuts)
        self._cuts.append(cut)
        self._bounds, self._hopes = (
            np.minimum(self._bounds, bounds),
            np.minimum(self._hopes, bounds),
        )
        self._drop_beaten()

    def _report(self) -> None:
        """Tighten the search's bound to the most that any open total could give."""
        self._drop_beaten()
        values = self._bounds if self._problem.weighted else self._totals
        self._search.tighten_bound(values.max(initial=-1))

    def _needed(self) -> Ints:
        """What a repair of each total must be worth. Without weights, that is its total."""
        if self._problem.weighted:
            return np.full(len(self._totals), self._search.target)
        return self._totals

    def _drop_beaten(self) -> None:
        """Catch up with the search, whose incumbent or bound may have moved."""
        search = self._search
        could_win = self._totals >= (0 if self._problem.weighted else search.target)
        self._keep(could_win & (np.minimum(self._bounds, search.bound) >= self._needed()))

    def _drop_impossible(self) -> None:
        """Close the totals at which the rounded floors and ceilings cannot add up."""
        if not self._are_checked:
            problem, totals, self._are_checked = self._problem, self._totals, True
            supply = problem.supply(np.ones(len(problem), bool))
            ranges = group_ranges(problem.shares, problem.fixed_rows, supply, totals, totals)
            self._keep(can_meet(*ranges, totals, totals))

    def _keep(self, wanted: Bools) -> None:
        """Forget every total that is not wanted, with its bounds."""
        self._totals, self._tightest = self._totals[wanted], self._tightest[wanted]
        self._bounds, self._hopes = self._bounds[wanted], self._hopes[wanted]
