"""Good repairs quickly: re-pick one dependency's options at a time, with the others fixed."""

import numpy as np

from rsrepair_sql.algorithms.common.lagrangian import Market, Prices, no_prices
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.arrays import Bools, Floats, argmax_by, float_sum_by, size_of
from rsrepair_sql.problem import Problem

_SWEEPS = 8
_WORK = 3_000_000
_ROUNDS = (6, 400)
_LENIENCY = (0.3, 0.1)


class Climber:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._layers = []
        for options in problem.options:
            classes = np.flatnonzero(options >= 0)
            # Each dependency's options and keys are numbered in a run.
            own = np.arange(options[classes].min(), options.max() + 1)
            keys = problem.keys[own]
            self._layers.append((classes, options[classes] - own[0], own, keys - keys[0]))

    def heaviest(self, scores: Floats) -> Bools:
        picked = np.zeros(len(scores), bool)
        picked[argmax_by(self._problem.keys, scores)] = True
        return picked

    def vote(self, values: Floats) -> Bools:
        """Each key's heaviest option, whatever the other keys pick."""
        scores = np.zeros(len(self._problem.keys))
        for classes, options, own, _ in self._layers:
            scores[own] = float_sum_by(options, values[classes], len(own))
        return self.heaviest(scores)

    def climb(
        self,
        picked: Bools,
        values: Floats,
        leniencies: tuple[float, ...] = (),
        sweeps: int = _SWEEPS,
    ) -> Bools:
        """In a lenient sweep a class still counts in part for each other option that it lacks."""
        picked = picked.copy()
        misses = (~np.append(picked, True)[self._problem.options]).sum(axis=0)
        for leniency in (*leniencies, *[0.0] * sweeps):
            worth, changed = leniency ** np.arange(len(self._layers) + 1), False
            for classes, options, own, keys in self._layers:
                before = picked[own]
                elsewhere = misses[classes] - ~before[options]
                scores = float_sum_by(options, values[classes] * worth[elsewhere], len(own))
                after = np.zeros(len(own), bool)
                after[argmax_by(keys, scores * (1 + 1e-12 * before) + 1e-300 * before)] = True
                if (after != before).any():
                    picked[own], changed = after, True
                    misses[classes] = elsewhere + ~after[options]
            if not (changed or leniency):
                break
        return picked


def greedy(problem: Problem) -> Bools:
    """Classes in no conflict that keep much of the weight, with no regard to shares."""
    climber, values = Climber(problem), no_prices(problem).values
    return problem.alive_under(climber.climb(climber.vote(values), values, sweeps=2))


def local_search(search: Search, sub: Subproblem, thorough: bool) -> Prices:
    """Climb from many starts, at prices that favour starved groups. Return the last prices."""
    problem, random = sub.problem, search.random
    climber, market, prices = Climber(problem), Market(problem), no_prices(problem)
    rounds = int(
        np.clip(_WORK // (problem.options.size + 2000 * len(problem.options) + 1), *_ROUNDS)
    )
    rounds = min(rounds if thorough else _ROUNDS[0], 2 * size_of(problem.keys) + 2)
    cheap = problem.shares.separate and not problem.weighted
    multipliers, found = prices.multipliers, []
    for turn in range(rounds):
        if turn < _ROUNDS[0] - 2 or search.best is None:
            picked = climber.climb(climber.vote(prices.values), prices.values, _LENIENCY)
        else:
            start = _shaken(
                search, climber, problem, problem.picked_by(sub.lower(search.best.alive)), prices
            )
            picked = climber.climb(start, prices.values, _LENIENCY[random.integers(3) :])
        alive = problem.alive_under(picked)
        market.add(alive, prices)
        found.append(np.packbits(alive))
        if cheap or turn == 0:
            search.settle(sub.lift(alive))
        search.check()
        if cleared := market.clear(search.seconds_left):
            multipliers = cleared[0]
        prices = Prices(problem, multipliers * (1 if turn % 2 == 0 else random.uniform(0.5, 1)))
    if not cheap and cleared:
        for best in np.argsort(-market.blend())[:2]:
            search.settle(sub.lift(np.unpackbits(found[best], count=len(problem)).view(bool)))
            search.check()
    return Prices(problem, multipliers)


def _shaken(
    search: Search, climber: Climber, problem: Problem, picked: Bools, prices: Prices
) -> Bools:
    """The same picks, but for a few keys that take a random option, more likely a heavy one."""
    random, options = search.random, problem.options
    chance = np.ones(len(picked) + 1)
    np.add.at(chance, options, np.broadcast_to(prices.values, options.shape))
    drawn = climber.heaviest(chance[:-1] * random.random(len(picked)) ** 3)
    shaken = random.random(size_of(problem.keys)) < random.uniform(0.05, 0.6)
    return np.where(shaken[problem.keys], drawn, picked)
