"""The quickest bound: no repair keeps more than the heaviest options of any one dependency.

It takes one pass, so even a search with no time at all has more than the table's size to show.
"""

from rsrepair_sql.arrays import max_per_id, sum_by
from rsrepair_sql.problem import Problem


def single_dependency_bound(problem: Problem) -> int:
    """An upper bound on a repair's value: all, less what the costliest dependency alone removes."""
    values, least_loss = problem.rows * problem.weights, 0
    for options in problem.options:
        loads = sum_by(options + 1, values, len(problem.keys) + 1)[1:]
        least_loss = max(least_loss, int(loads.sum() - max_per_id(problem.keys, loads).sum()))
    return problem.fixed_value + int(values.sum()) - least_loss
