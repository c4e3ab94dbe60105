"""Good picks quickly: re-pick one dependency's options at a time, with the others fixed.

In goes a value for each class; out comes one option for each key. The classes alive under any such
picks are in no conflict, so the result is always consistent, though not always the best.
"""

import numpy as np

from rsrepair_sql.algorithms.common.lagrangian import no_prices
from rsrepair_sql.arrays import Bools, Floats, argmax_by, float_sum_by
from rsrepair_sql.problem import Problem

# Only a cap: the ascent stops at the first sweep that changes nothing, and late ones change little.
_SWEEPS = 8
# From the heaviest options, the first sweeps bring nearly all of the gain.
_QUICK_SWEEPS = 2


class CoordinateAscent:
    def __init__(self, problem: Problem) -> None:
        """Index each dependency's contested classes, its options and their keys."""
        self._problem = problem
        self._dependencies = []
        for options in problem.options:
            classes = np.flatnonzero(options >= 0)
            # Each dependency's options and keys are numbered in a run.
            own = np.arange(options[classes].min(), options.max() + 1)
            keys = problem.keys[own]
            self._dependencies.append((classes, options[classes] - own[0], own, keys - keys[0]))

    def heaviest(self, scores: Floats) -> Bools:
        """Pick the option with the highest score at each key."""
        picked = np.zeros(len(scores), bool)
        picked[argmax_by(self._problem.keys, scores)] = True
        return picked

    def vote(self, values: Floats) -> Bools:
        """Each key's heaviest option, whatever the other keys pick."""
        scores = np.zeros(len(self._problem.keys))
        for classes, options, own, _ in self._dependencies:
            scores[own] = float_sum_by(options, values[classes], len(own))
        return self.heaviest(scores)

    def improve(self, picked: Bools, values: Floats, sweeps: int = _SWEEPS) -> Bools:
        """Re-pick each dependency's options in turn, until nothing changes or sweeps run out."""
        picked = picked.copy()
        misses = (~np.append(picked, True)[self._problem.options]).sum(axis=0)
        for _ in range(sweeps):
            changed = False
            for classes, options, own, keys in self._dependencies:
                before = picked[own]
                elsewhere = misses[classes] - ~before[options]
                scores = float_sum_by(options, values[classes] * (elsewhere == 0), len(own))
                after = np.zeros(len(own), bool)
                after[argmax_by(keys, scores * (1 + 1e-12 * before) + 1e-300 * before)] = True
                if (after != before).any():
                    picked[own], changed = after, True
                    misses[classes] = elsewhere + ~after[options]
            if not changed:
                break
        return picked


def greedy_picks(problem: Problem, values: Floats | None = None) -> Bools:
    """Picks that keep much of these values, or else of the weight, with no regard to shares."""
    ascent = CoordinateAscent(problem)
    values = no_prices(problem).values if values is None else values
    return ascent.improve(ascent.vote(values), values, _QUICK_SWEEPS)


def greedy(problem: Problem, values: Floats | None = None) -> Bools:
    """The classes that are alive under the greedy picks."""
    return problem.alive_under(greedy_picks(problem, values))
