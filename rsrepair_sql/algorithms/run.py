"""Running any algorithm of the registry: a Task in, a Plan out.

Excluded classes are dropped first, and protected ones fixed, so no algorithm has to know of them.
Whatever the algorithm does, and wherever time runs out, the plan is the search's checked incumbent.
"""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsrepair_sql.algorithms.common.coordinate_ascent import greedy
from rsrepair_sql.algorithms.common.cutting_planes import quick_bound
from rsrepair_sql.algorithms.common.program import pairs_within
from rsrepair_sql.algorithms.common.search import Search, SearchOver
from rsrepair_sql.algorithms.common.spread import spread
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.tie_breaking import make_maximal, prefer_majorities
from rsrepair_sql.algorithms.common.weightless import put_back_weightless
from rsrepair_sql.algorithms.keeping_groups import keep_groups
from rsrepair_sql.algorithms.registry import ALGORITHMS, BASELINE, EXACT, HEURISTIC, Algorithm
from rsrepair_sql.algorithms.spreading import spread_over_combinations
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.arrays import Ints, factorize, firsts, sum_by
from rsrepair_sql.errors import NotApplicableError, SolverError
from rsrepair_sql.problem import Plan
from rsrepair_sql.solvers.process import Solver

# The second search for rows doubles the work, so large problems get it only where some weight is 0:
# otherwise equal weights with different rows are a coincidence, worth a few rows.
_RECOUNT_CLASSES = 500
# About a second of the solver's work. Its result needs no proof.
_RECOUNT_EFFORT = 1.0
# How far past the time limit a search may go, so that it has a plain repair to show.
_PLAIN_SECONDS = 2.0
# With more classes, few are alike, and merging them would cost more than it saves.
_UNMERGED_CLASSES = 100_000
# The scaled weights must add up within 64 bits.
_LARGEST_RECOUNT = 2**60


@dataclass(frozen=True)
class Failure:
    """No repair keeps the protected rows: proved, or else none was found in time."""

    proved: bool


def run(task: Task, solver: Solver) -> Plan | Failure:
    """Run the task's algorithm, and of the equally good repairs take one that is like the input."""
    outcome = _run_on_allowed(task, solver)
    if isinstance(outcome, Failure) or not ALGORITHMS[task.algorithm].every_rule:
        return outcome
    return spread_over_combinations(task, outcome, solver)


def _run_on_allowed(task: Task, solver: Solver) -> Plan | Failure:
    """Run the algorithm on the classes that are not excluded, and plan for all classes."""
    if task.excluded is None or not task.excluded.any():
        return _run(task, solver)
    size, allowed = len(task.problem), np.flatnonzero(~task.excluded)
    rest = replace(
        task,
        problem=task.problem.subset(allowed),
        protected=None if task.protected is None else task.protected[allowed],
        slips=None if task.slips is None else task.slips[allowed],
        children=None if task.children is None else task.children[allowed],
        pairs=None if task.pairs is None else pairs_within(task.pairs, allowed, size),
        steps=task.steps
        and [[(keys[allowed], own[allowed]) for keys, own in step] for step in task.steps],
        start=task.start and task.start.mapped(lambda values: values[allowed]),
    )

    def padded(values: NDArray[Any]) -> NDArray[Any]:
        """Spread values for the allowed classes over all classes, with 0 for the rest."""
        whole = np.zeros(size, values.dtype)
        whole[allowed] = values
        return whole

    outcome = _run(rest, solver)
    return outcome if isinstance(outcome, Failure) else outcome.mapped(padded)


def _run(task: Task, solver: Solver) -> Plan | Failure:
    """Run the task's algorithm on the reduced problem, from its start and bound if it has them."""
    algorithm = ALGORITHMS[task.algorithm]
    sub, inner_task = _reduced(task, algorithm)
    search = Search(
        sub.problem,
        solver,
        task.seconds,
        seed=task.seed,
        listener=task.listener,
        effort=task.effort,
        useful_from=task.useful_from,
        gap=task.gap if algorithm.kind is EXACT else 0,
        grace=_PLAIN_SECONDS if task.polish and task.start is None else 0,
    )
    if task.bound is not None:
        search.tighten_bound(task.bound)
    if task.start:
        counts = replace(task.problem, rows=task.start.kept).supply(task.start.alive)
        search.offer(sub.lower(task.start.alive), counts)
    baseline_rows, finished, failure = None, False, None
    try:
        baseline_rows = _search(algorithm, search, inner_task)
        finished = True
    except SearchOver:
        pass
    except SolverError as error:
        # An algorithm that is all about its program has a result only if the solver gave one.
        has_result = search.has_solvers_repair or not algorithm.program
        if not (has_result and search.incumbent and search.incumbent.value):
            raise
        failure = str(error)
    if baseline_rows is not None:
        # Without a solver, a baseline that got this far has run to its end.
        timed_out = algorithm.program and search.seconds_left <= 0
        return replace(_post_cleaned(task, search, baseline_rows), timed_out=timed_out)
    if not finished and algorithm.kind is not EXACT:
        search.post_clean(greedy(sub.problem))
    if task.polish and algorithm.kind is EXACT and not (search.settled or failure):
        _fall_back_on_plain(search)
    if search.incumbent is None:
        return Failure(proved=search.proved)
    within_gap = search.is_within_gap and not search.proved
    done = search.proved or within_gap or (finished and algorithm.kind is not EXACT)
    plan = replace(
        _plan(task, algorithm, sub, search),
        timed_out=search.seconds_left <= 0 and not done,
        within_gap=within_gap,
        solver_failure=failure,
    )
    if algorithm.kind is EXACT and task.polish and not failure:
        with contextlib.suppress(NotApplicableError):
            plan = _with_most_rows(task, plan, solver, search.seconds_left)
            plan = keep_groups(task, plan, solver)
    return (
        put_back_weightless(task.problem, plan) if algorithm.kind is EXACT and task.polish else plan
    )


def _fall_back_on_plain(search: Search) -> None:
    """Bound by a short search without shares, and keep at least what PostClean makes of that."""
    if search.has_plain_repair or not search.problem.shares.inequalities:
        return
    plain = search.problem.shuffled(search.random).without_shares()
    task = Task(plain, seconds=_PLAIN_SECONDS, effort=_PLAIN_SECONDS, polish=False)
    if not isinstance(outcome := _run(task, search.solver), Failure):
        search.tighten_bound(outcome.bound)
        search.post_clean(outcome.alive)


def _with_most_rows(task: Task, plan: Plan, solver: Solver, seconds: float) -> Plan:
    """Among the repairs with the plan's weight, find one with the most rows.

    Each row gets a little more weight: so little that all the removed rows together cannot make up
    for one unit of the true weight. A second search keeps that out of the proof of the first.
    """
    problem, kept = task.problem, int(plan.kept.sum())
    scale = int(problem.rows.sum()) - kept + 1
    worthwhile = len(problem) <= _RECOUNT_CLASSES or not problem.weights.all()
    fits = (int(problem.rows @ problem.weights) + 1) * (scale + 1) < _LARGEST_RECOUNT
    if not (problem.weighted and scale > 1 and worthwhile and fits):
        return plan
    scaled = replace(problem, weights=problem.weights * scale + 1)
    again = replace(
        task,
        problem=scaled,
        algorithm="auto",
        seconds=seconds,
        start=plan,
        listener=None,
        polish=False,
        effort=_RECOUNT_EFFORT,
        bound=plan.bound * scale + kept + scale - 1,
    )
    found = _run(again, solver)
    if isinstance(found, Failure) or (value := int(found.kept @ problem.weights)) < plan.value:
        return plan
    return replace(plan, kept=found.kept, alive=found.alive, value=value)


def _reduced(task: Task, algorithm: Algorithm) -> tuple[Subproblem, Task]:
    """Fix the protected classes and merge those that are alike, and give the task for the rest."""
    sub = Subproblem.whole(task.problem)
    if algorithm.kind is BASELINE or (algorithm.kind is HEURISTIC and algorithm.program):
        return sub, task  # these break ties by the order of the classes, and take no protection
    if len(task.problem) > _UNMERGED_CLASSES and not task.fixed.any():
        return sub, replace(task, protected=None)
    sub = sub.fix(task.fixed, ~task.fixed)
    pairs = None if task.pairs is None else _lower_pairs(sub, task.pairs)
    return sub, replace(task, problem=sub.problem, protected=None, pairs=pairs)


def _lower_pairs(sub: Subproblem, pairs: Ints) -> Ints:
    """Renumber pairs of classes for the subproblem, without repeats or classes that it lacks."""
    position = np.full(len(sub.fixed), -1)
    position[sub.outer] = sub.inner
    ends = np.sort(position[pairs], axis=0)
    ends = ends[:, ends[0] >= 0]
    return ends[:, firsts(factorize(*ends))]


def _search(algorithm: Algorithm, search: Search, task: Task) -> Ints | None:
    """Run the algorithm. Only a baseline returns anything: its rows before PostClean."""
    if algorithm.kind is not EXACT:
        quick_bound(search)
    rows: Ints | None = algorithm.load()(search, task)
    return rows


def _post_cleaned(task: Task, search: Search, rows: Ints) -> Plan:
    """Make a plan from a repair that ignored the shares, by removing rows until they hold."""
    left = replace(task.problem, rows=rows)
    cleaning = Search(left, search.solver, seconds=np.inf)
    cleaning.post_clean(rows > 0)
    best = cleaning.incumbent
    assert best
    kept = spread(left, rows > 0, best.counts, np.random.default_rng(task.seed))
    return Plan(kept=kept, alive=rows > 0, value=best.value, bound=search.bound, before_shares=rows)


def _plan(task: Task, algorithm: Algorithm, sub: Subproblem, search: Search) -> Plan:
    """Turn the search's best repair into a plan for the whole problem, with its ties settled."""
    assert search.incumbent
    problem, best = sub.problem, search.incumbent
    alive = best.alive
    if algorithm.kind is EXACT and not problem.weighted:
        slips = np.zeros(len(alive), bool) if task.slips is None else sub.lower(task.slips)
        children = np.zeros(len(alive), np.int64)
        if task.children is not None:
            children = sum_by(sub.inner, (task.children * task.problem.rows)[sub.outer], len(alive))
        alive = prefer_majorities(problem, alive, best.counts, slips, children)
    alive = make_maximal(problem, alive)
    if problem.shares.separate and (alive != best.alive).any():
        search.post_clean(alive)
    alive, whole = sub.lift(alive), task.problem
    free = replace(whole, fixed_rows=problem.fixed_rows)
    random = np.random.default_rng(task.seed)
    kept = spread(free, alive & ~sub.fixed, search.incumbent.counts, random)
    kept[sub.fixed] = whole.rows[sub.fixed]
    return Plan(kept=kept, alive=alive, value=int(kept @ whole.weights), bound=search.bound)
