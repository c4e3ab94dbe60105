"""Saving a group from losing all its rows, where an equally good repair keeps one.

A plan goes in, and one at least as good comes out. A share that rounds down to no rows lets its
group vanish even where a tie, or another group's spare row, would save it. Only ties are decided
anew: a majority is never overruled for this.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from rsrepair_sql.algorithms.common.spread import spread
from rsrepair_sql.algorithms.common.tie_breaking import make_maximal
from rsrepair_sql.algorithms.estimates import LiveRows
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.arrays import Bools, Ints, size_of, sum_by
from rsrepair_sql.problem import Inequality, Plan, Problem, Shares
from rsrepair_sql.solvers.process import Solver

# Each attempt takes a few passes over the classes. This many classes in all cost about a second.
_WORK = 2_000_000
# An attempt costs this much, in classes, however small the problem is.
_OVERHEAD = 10_000


def keep_groups(task: Task, plan: Plan, solver: Solver) -> Plan:
    """Try to give a row to each of `task.wanted_groups` that has none, at no cost in value."""
    problem = task.problem
    attempts = _WORK // (len(problem) + _OVERHEAD * (1 if problem.shares.separate else 10)) + 1
    for members in _erased(task, plan) if plan.kept.any() else ():
        own = np.isin(problem.groups, members)
        for index in _tied_classes(task, plan, own)[:2].tolist():
            if plan.kept[own].any() or attempts <= 0:
                break
            attempts -= 1
            plan = _with_class(task, plan, solver, index, members) or plan
    return plan


def _erased(task: Task, plan: Plan) -> list[tuple[int, ...]]:
    """The wanted groups of which the plan keeps no row."""
    counts = sum_by(task.problem.groups, plan.kept, task.problem.shares.groups)
    return [members for members in task.wanted_groups if not counts[list(members)].any()]


def _tied_classes(task: Task, plan: Plan, own: Bools) -> Ints:
    """List the classes in `own` whose options weigh as much as the picked ones, live ones first."""
    problem = task.problem
    sizes = np.zeros(len(problem.keys) + 1, np.int64)
    for options in problem.options:
        sizes += sum_by(options, problem.rows * problem.weights, len(sizes))
    won = sum_by(problem.keys, sizes[:-1] * problem.picked_by(plan.alive), size_of(problem.keys))
    is_tie = np.append(sizes[:-1] >= won[problem.keys], True)
    classes = np.flatnonzero(own)
    classes = classes[is_tie[problem.options[:, classes]].all(axis=0)]
    return classes[np.argsort(~plan.alive[classes], kind="stable")]


def _with_class(
    task: Task, plan: Plan, solver: Solver, index: int, members: tuple[int, ...]
) -> Plan | None:
    """An equally good plan that keeps class `index`, and so a row of the group `members`, or
    None."""
    problem, protected = task.problem, task.fixed
    chosen = np.arange(len(problem)) == index
    rivals = problem.beaten_by(chosen).any(axis=0)
    if (rivals & protected).any():
        return None
    alive = make_maximal(problem, (plan.alive & ~rivals) | chosen)
    staying = {*task.wanted_groups} - {*_erased(task, plan)} | {members}
    live = LiveRows(task, alive, solver)
    best = live.under(_with_one_row_each(problem, sorted(staying)))
    if best is None or best.merit < (plan.value, int(plan.kept.sum())):
        return None
    rest = replace(problem, fixed_rows=live.problem.fixed_rows)
    kept = spread(rest, alive & ~protected, best.counts, np.random.default_rng(task.seed))
    kept[protected] = problem.rows[protected]
    return replace(plan, kept=kept, alive=alive, value=best.value)


def _with_one_row_each(problem: Problem, groups: list[tuple[int, ...]]) -> Shares:
    """The problem's shares, plus a floor that keeps at least one row of each of these groups."""
    # At any total up to the table's size, this floor asks for exactly one row.
    rows = int(problem.rows.sum())
    floors = [Inequality.of(members, "floor", Fraction(1, rows), rows) for members in groups]
    return Shares(problem.shares.groups, (*problem.shares.inequalities, *floors))
