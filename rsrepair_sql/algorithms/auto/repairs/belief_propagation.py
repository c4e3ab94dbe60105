"""A repair without shares where no two classes share an option, as under unique keys.

Three unrelated keys tie most rows into one tangle, on which the simplex method is slow and its
answer hard to round. Here each class, worth its `rows`, has a belief: the log-odds of being alive.
Each key tells its classes how likely it is to be free, and a class leans ever more to what it
already believes. At the end, or at the deadline, classes come alive in the order of their beliefs.
"""

import time
from dataclasses import replace

import numpy as np

from rsrepair_sql.algorithms.common.tie_breaking import make_maximal
from rsrepair_sql.arrays import Bools, size_of
from rsrepair_sql.problem import Problem

# The temperature is in units of the mean class's worth.
_TEMPERATURE, _STEPS = 0.1, 100
# By the last step a class adds this part of its belief to it, counting no more than `_SURE`.
_REINFORCEMENT, _SURE = 0.15, 5
_LARGEST_EXPONENT = 30


def packing_repair(problem: Problem, random: np.random.Generator, deadline: float) -> Bools:
    """Rank the classes by belief propagation, and keep each in that order that has no conflict."""
    keys, size = problem.class_keys + 1, size_of(problem.keys) + 1
    beliefs = (
        problem.rows / problem.rows.mean() + 1e-3 * random.random(len(problem))
    ) / _TEMPERATURE
    messages = np.zeros(keys.shape)
    for step in range(_STEPS):
        if time.monotonic() > deadline:
            break
        for own, told in zip(keys, messages, strict=True):
            beliefs -= told
            odds = np.exp(beliefs.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)) * (own > 0)
            told[:] = -np.log1p(np.bincount(own, odds, size)[own] - odds)
            beliefs += told
        beliefs += _REINFORCEMENT * step / _STEPS * beliefs.clip(-_SURE, _SURE)
    ranked = replace(problem, rows=np.argsort(np.argsort(beliefs)))
    return make_maximal(ranked, np.zeros(len(problem), bool))
