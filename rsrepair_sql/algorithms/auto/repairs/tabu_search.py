"""Tabu search for picks that meet the needs of one more row than the best so far.

In go a subproblem and picks to start from; better repairs go to the search. Each step changes the
one key that leaves the least weighted shortfall. A need that stays short weighs more and more, so
the search leaves a local optimum by serving it at the cost of others, which it then mends in turn.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from rsrepair_sql.algorithms.auto.needs import Needs
from rsrepair_sql.algorithms.auto.repairs.picks import Picks
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.arrays import Bools, Floats

# In rows. It breaks ties between moves, and is too small to make a clearly worse one win.
_NOISE = 0.1
# Steps for which an option that was given up stays out, on average. Shorter ones let moves cycle.
_TENURE = 10
# The part of the steps that try to revive a class which lacks two options: no single move sees
# those. Such a step must be nearly free, in rows of the most urgent need, or it undoes good work.
_PAIR_STEPS, _PAIR_COST = 0.4, 0.5
# A short need's urgency doubles in two steps, and takes some 140 to halve once it is met. The long
# memory lets a tiny group outweigh the many rows that its options cost the large ones.
_GROWTH, _DECAY = 0.5, 0.995
# A row counts less the larger its need, by the square root. Needs up to this size count alike.
_SMALL_NEED = 5
# Most moves leave the short needs as they are. Weighing a few at random keeps the search moving.
_SIDE_MOVES = 8
# A need's first few spare rows count a little, as the next move may have to spend them.
_SPARE_ROWS, _SPARE_WORTH = 3, 0.1
# Groups times options. Past this, the table of moves takes 100 MB, and each step a pass over it.
_LARGEST_TABLE = 12_000_000
# A step's overhead, and the cost of a class that it touches, in the units of `Search.spend`.
_STEP_WORK, _CLASS_WORK = 8_000, 10


class TabuSearch:
    def __init__(self, search: Search, sub: Subproblem) -> None:
        self._search, self._sub = search, sub
        self._picks, self._needs = Picks(sub.problem), Needs(sub.problem)
        self._offered: set[bytes] = set()

    def run(self, picked: Bools, patience: float) -> None:
        """Search from `picked` until `patience` work finds nothing better, then offer the best."""
        search, problem, best = self._search, self._sub.problem, picked
        if problem.shares.groups * len(picked) > _LARGEST_TABLE:
            search.post_clean(self._sub.lift(problem.alive_under(picked)))
            return
        self._picks.reset(picked)
        search.spend(problem.options.size * 2)
        better = False
        try:
            for best in self._improvements(patience):  # noqa: B007
                better = True
        finally:
            # Needs count rows, so with weights any picks may be worth more than the incumbent.
            if (better or problem.weighted) and best.tobytes() not in self._offered:
                self._offered.add(best.tobytes())
                search.post_clean(self._sub.lift(problem.alive_under(best)))
        search.stop_if_done()

    def _improvements(self, patience: float) -> Iterator[Bools]:
        """Yield picks that meet the needs of ever larger totals, until `patience` work finds
        none."""
        search, picks, needs = self._search, self._picks, self._needs
        total = int(search.incumbent.counts.sum()) + 1 if search.incumbent else 0
        wanted, urgency = needs.of_total(total), np.ones(len(needs.members))
        free_at, stop = np.zeros(len(picks.current), int), search.work + patience
        for step in count():
            supply = needs.members @ picks.supply
            if (supply >= wanted).all():
                yield picks.picked
                total = max(total, needs.largest_total(supply)) + 1
                wanted, stop = needs.of_total(total), search.work + patience
            if search.work >= stop or (total > search.bound and not search.problem.weighted):
                return
            shortfall = wanted - supply
            urgency = np.where(shortfall > 0, urgency + _GROWTH, 1 + (urgency - 1) * _DECAY)
            scarcity = np.maximum(wanted, _SMALL_NEED) ** -0.5
            weights = urgency * scarcity / scarcity.max()
            pair = search.random.random() < _PAIR_STEPS and self._pair_move(shortfall, weights)
            for option in pair or self._best_move(shortfall, weights, free_at <= step):
                tenure = _TENURE // 2 + search.random.integers(_TENURE)
                free_at[picks.current[option]] = step + tenure
                search.spend(_CLASS_WORK * picks.pick(option))
            search.spend(_STEP_WORK + picks.rows.size // 16 + 2 * len(free_at))

    def _best_move(self, shortfall: Floats, weights: Floats, allowed: Bools) -> list[int]:
        """The move that leaves the least shortfall, of those that spare the short needs, if any."""
        picks, members = self._picks, self._needs.members
        urgent = (weights * (shortfall > 0)) @ members @ picks.rows
        gains = urgent[:-1] - urgent[picks.current]
        allowed = allowed & ~picks.picked
        harmless = np.flatnonzero(allowed & (gains == 0))
        if len(harmless) > _SIDE_MOVES:
            harmless = harmless[self._search.random.integers(len(harmless), size=_SIDE_MOVES)]
        moves = np.concatenate([np.flatnonzero(allowed & (gains > 0)), harmless])
        moves = moves if len(moves) else np.flatnonzero(allowed)
        if not len(moves):
            return []
        changes = picks.rows.take(moves, axis=1) - picks.rows.take(picks.current[moves], axis=1)
        after = shortfall[:, None] - members @ changes
        spare = np.maximum(np.minimum(after, 0) + _SPARE_ROWS, 0)
        lack = np.maximum(after, 0) + _SPARE_WORTH * spare
        costs = weights @ lack - _NOISE * self._search.random.gumbel(size=len(moves))
        return [moves[costs.argmin()]]

    def _pair_move(self, shortfall: Floats, weights: Floats) -> list[int]:
        """The two options that a random class of a short group lacks, unless they cost too much."""
        picks, members = self._picks, self._needs.members
        short_groups = (shortfall > 0) @ members > 0
        dead = np.flatnonzero((picks.misses == 2) & short_groups[self._sub.problem.groups])
        self._search.spend(len(picks.misses) // 2)
        if not len(dead):
            return []
        options = picks.missing(self._search.random.choice(dead))
        changes = picks.rows[:, picks.current[options]] - picks.rows[:, options]
        lost = members @ changes.sum(axis=1)
        cost = weights @ (np.maximum(shortfall + lost, 0) - np.maximum(shortfall, 0))
        return list(options) if cost <= _PAIR_COST * weights.max() else []
