"""How many rows each row conflicts with, without forming the pairs.

In goes a problem; out comes a count for each class. Only the order of the heuristics rests on it.
"""

from collections.abc import Callable

import numpy as np

from rsrepair_sql.arrays import Ints, factorize, firsts, size_of, sum_by
from rsrepair_sql.problem import Problem


def conflict_degrees(problem: Problem, check_time: Callable[[], None]) -> Ints:
    """Count the rows that a row of each class conflicts with, by inclusion and exclusion.

    In one dependency, those are the rows with its key, less the rows with its option.
    """
    degrees = np.zeros(len(problem), np.int64)
    stack = [(np.arange(len(problem)), np.zeros(len(problem), np.int64), 0, 1)]
    while stack:
        members, blocks, first, sign = stack.pop()
        for dependency in range(first, len(problem.options)):
            check_time()
            keys = factorize(blocks, problem.class_keys[dependency, members])
            options = factorize(keys, problem.options[dependency, members])
            # Where a key has one option within a block, the two terms cancel.
            contested = (np.bincount(keys[firsts(options)]) > 1)[keys]
            if not contested.any():
                continue
            inside = members[contested]
            for ids, side in ((keys[contested], sign), (options[contested], -sign)):
                degrees[inside] += side * sum_by(ids, problem.rows[inside], size_of(ids))[ids]
                stack.append((inside, ids, dependency + 1, -side))
    return degrees
