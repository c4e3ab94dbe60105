"""Putting back rows of weight 0, which a search for the most weight has no reason to keep."""

from dataclasses import replace

import numpy as np

from rsrepair_sql.algorithms.common.search import heaviest_rows
from rsrepair_sql.arrays import Ints, sum_by
from rsrepair_sql.problem import Plan, Problem, Shares


def put_back_weightless(problem: Problem, plan: Plan) -> Plan:
    """Add as many live rows of weight 0 as the shares allow, or nearly, with no search."""
    spare = (problem.rows - plan.kept) * (plan.alive & (problem.weights == 0))
    if not spare.any():
        return plan
    counts, left = (sum_by(problem.groups, n, problem.shares.groups) for n in (plan.kept, spare))
    added = _most_to_add(problem.shares, counts, left)
    only_spare = replace(problem, rows=spare, fixed_rows=np.zeros_like(counts))
    return replace(plan, kept=plan.kept + heaviest_rows(only_spare, plan.alive, added))


def _most_to_add(shares: Shares, counts: Ints, left: Ints) -> Ints:
    """Add to all groups together, then to each alone, in halving steps for as long as any fits."""
    added, before = np.zeros_like(left), -1
    while added.sum() > before:
        before = added.sum()
        for among in (left > 0, *np.eye(len(left), dtype=bool)[added < left]):
            step = (left - added) * among
            while step.any():
                if (added + step <= left).all() and shares.hold(counts + added + step):
                    added = added + step
                else:
                    step = step // 2
    return added
