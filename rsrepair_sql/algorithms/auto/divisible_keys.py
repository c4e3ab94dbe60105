"""Solving bundles of unique keys as one number for each choice.

A bundle (sql/unique_bundles.sql) is a key whose options are one class each, all with equally many
rows. Say that bundles of 1, 2 and 4 rows each offer a man or a woman. They are one *family*, and
the program only asks how many of its 7 rows are women. That may split a bundle, so its optimum is
a bound. Dealing whole bundles out, the largest first, then meets it if their sizes allow.
"""

import numpy as np

from rsrepair_sql.algorithms.common.program import EASY_ENTRIES, add_counts, fits_in_integers
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.arrays import Bools, Ints, factorize, factorize_multisets, firsts, size_of, sum_by
from rsrepair_sql.problem import Problem
from rsrepair_sql.solvers.model import ModelBuilder

# In seconds of the solver's work. The program is a flow, and needs far less.
_EFFORT = 5.0


def is_divisible(problem: Problem) -> bool:
    """Whether every key is a bundle."""
    if len(problem.options) != 1:
        return False
    contested = problem.options[0] >= 0
    keys, rows = problem.class_keys[0][contested], problem.rows[contested]
    return len(keys) == len(problem.keys) and size_of(factorize(keys, rows)) == size_of(keys)


def solve_by_families(search: Search, sub: Subproblem) -> None:
    """Tighten the bound and offer a repair. `sub` must be divisible, and hold a best repair."""
    problem = sub.problem
    classes = np.flatnonzero(problem.options[0] >= 0)
    classes = classes[np.argsort(problem.options[0][classes])]  # now one for each option
    kinds = factorize(problem.groups[classes], problem.weights[classes])
    families = factorize_multisets(problem.keys, kinds)
    choices = factorize(families[problem.keys], kinds)
    if size_of(choices) > EASY_ENTRIES or not fits_in_integers(problem):
        return
    sizes = problem.rows[classes][firsts(problem.keys)]
    totals, examples = sum_by(families, sizes, size_of(families)), firsts(choices)
    family_of_choice = families[problem.keys[examples]]

    builder = ModelBuilder()
    uses = builder.variables(totals[family_of_choice])
    builder.add(builder.rows(totals)[family_of_choice], uses, 1)
    switches, rows = np.full(len(problem), -1), problem.rows * (problem.options[0] < 0)
    switches[classes[examples]], rows[classes[examples]] = uses, 1
    counters = add_counts(builder, problem, switches, rows, at_least=None)
    for outcome in search.solver.solve(builder.build(), search.deadline, effort=_EFFORT):
        if outcome.point is not None:
            picked = _dealt(problem.keys, sizes, choices, wanted=outcome.point[uses])
            search.offer(sub.lift(problem.alive_under(picked)), outcome.point[counters])
        if np.isfinite(outcome.bound):
            search.tighten_bound(int(np.floor(outcome.bound)) + problem.fixed_value)


def _dealt(keys: Ints, sizes: Ints, choices: Ints, wanted: Ints) -> Bools:
    """For each bundle, the largest first, pick the option whose choice lacks the most rows."""
    lacking, picked = wanted.astype(np.int64), np.zeros(len(keys), bool)
    starts = np.searchsorted(keys, np.arange(len(sizes) + 1))
    for key in np.argsort(-sizes, kind="stable").tolist():
        option = starts[key] + lacking[choices[starts[key] : starts[key + 1]]].argmax()
        picked[option] = True
        lacking[choices[option]] -= sizes[key]
    return picked
