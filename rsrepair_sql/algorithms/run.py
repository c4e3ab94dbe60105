"""One entry for every algorithm: what each can take, how it runs, and the plan it ends in."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rsrepair_sql import limits
from rsrepair_sql.algorithms.auto.repairs.local_search import greedy
from rsrepair_sql.algorithms.auto.stages import auto
from rsrepair_sql.algorithms.common.lagrangian import no_prices, price_tree
from rsrepair_sql.algorithms.common.program import choices_program, fits_in_integers, pairs_program
from rsrepair_sql.algorithms.common.search import Search, SearchOver
from rsrepair_sql.algorithms.common.spread import spread
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.tie_breaking import prefer_majorities, widen
from rsrepair_sql.algorithms.common.tree import implied_chain, reduce_exactly
from rsrepair_sql.algorithms.paper import baselines
from rsrepair_sql.algorithms.paper.candidates import Budget
from rsrepair_sql.algorithms.paper.fd_cleanser import fd_cleanser
from rsrepair_sql.algorithms.paper.lhs_chain_dp import best_classes
from rsrepair_sql.algorithms.paper.lp_rounding import lp_rounding
from rsrepair_sql.arrays import Bools, Ints, firsts, number
from rsrepair_sql.errors import NotApplicableError
from rsrepair_sql.problem import Plan, Problem
from rsrepair_sql.solvers.process import Solver

EXACT = ("auto", "global-ilp", "lhs-chain-dp")
USES_PAIRS = ("global-ilp", "ilp-baseline", "lp-greedy-rounding", "lp-repr-rounding")
_BOUND_ROUNDS = 12


@dataclass(frozen=True)
class Task:
    """`pairs` selects the `pairs` formulation. `start` are the live classes of a repair to beat."""

    problem: Problem
    algorithm: str = "auto"
    seconds: float = np.inf
    seed: int = 0
    protected: Bools | None = None
    pairs: Ints | None = None
    steps: Sequence[baselines.Step] | None = None
    start: Plan | None = None
    listener: Callable[[int | None, int], None] | None = None


@dataclass(frozen=True)
class Failure:
    """No repair keeps the protected rows: proved, or else none was found in time."""

    proved: bool


def run(task: Task, solver: Solver) -> Plan | Failure:
    problem = task.problem
    protected = np.zeros(len(problem), bool) if task.protected is None else task.protected
    sub = Subproblem.whole(problem)
    if task.algorithm in (*EXACT, "fd-cleanser"):
        sub = sub.fix(protected, ~protected)
    search = Search(sub.problem, solver, task.seconds, task.seed, task.listener)
    if task.start:
        search.offer(
            sub.lower(task.start.alive),
            replace(problem, rows=task.start.kept).supply(task.start.alive),
        )
    plain, finished = None, False
    with contextlib.suppress(SearchOver):
        if task.algorithm in EXACT:
            _search_exactly(search, task, sub)
        else:
            plain = _run_heuristic(search, task)
        finished = True
    if not finished and task.algorithm not in EXACT:
        search.settle(greedy(sub.problem))
    if plain is not None:
        return _post_cleaned(task, search, plain)
    if search.best is None:
        return Failure(search.proved)
    timed_out = search.seconds_left <= 0 and not (
        search.proved or (finished and task.algorithm not in EXACT)
    )
    return replace(_plan(task, sub, search), timed_out=timed_out)


def _search_exactly(search: Search, task: Task, sub: Subproblem) -> None:
    problem = search.problem
    if task.algorithm == "lhs-chain-dp":
        tree = reduce_exactly(problem)
        if not tree.exact:
            raise NotApplicableError(_NO_CHAIN)
        try:
            search.settle(best_classes(problem, tree, Budget(search.check_time)))
        except SearchOver:
            search.settle(greedy(problem))
            _quick_bound(search)
            raise
        search.limit(-np.inf)
        return
    search.settle(greedy(problem))
    if task.algorithm == "auto":
        auto(search)
    else:
        _quick_bound(search)
        pairs = None if task.pairs is None else _lower_pairs(sub, task.pairs)
        _solve_whole(search, pairs)


_NO_CHAIN = "The dependencies do not form an LHS chain on these rows. Use --algorithm auto."


def _lower_pairs(sub: Subproblem, pairs: Ints) -> Ints:
    position = np.full(len(sub.fixed), -1)
    position[sub.outer] = sub.inner
    ends = np.sort(position[pairs], axis=0)
    ends = ends[:, ends[0] >= 0]
    return ends[:, firsts(number(*ends))]


def _solve_whole(search: Search, pairs: Ints | None) -> None:
    problem = search.problem
    if not fits_in_integers(problem) or problem.options.size > limits.MODEL_ENTRIES:
        raise NotApplicableError("The integer program would be too large. Use --algorithm auto.")
    search.check_time()
    program = choices_program(problem) if pairs is None else pairs_program(problem, pairs)
    search.solve(Subproblem.whole(problem), program, complete=True)


def _quick_bound(search: Search) -> None:
    problem = search.problem
    tree = reduce_exactly(problem)
    tree = tree if tree.exact else implied_chain(problem, range(len(problem.options)))
    price_tree(search, problem, tree, no_prices(problem), _BOUND_ROUNDS)


def _run_heuristic(search: Search, task: Task) -> Ints | None:
    """Offer the algorithm's own answer; a baseline returns its rows before PostClean instead."""
    problem, name = search.problem, task.algorithm
    _quick_bound(search)
    if name.endswith("baseline"):
        return _baseline(search, task)
    if name == "fd-cleanser":
        search.settle(fd_cleanser(problem, task.seed, Budget(search.check_time)))
    else:
        search.settle(lp_rounding(search, task.pairs, name == "lp-repr-rounding"))
    if reduce_exactly(problem).exact:
        search.limit(-np.inf)  # on a chain, the reductions alone are the exact DP
    return None


def _baseline(search: Search, task: Task) -> Ints:
    problem = search.problem
    if task.algorithm == "vc-approx-baseline":
        return baselines.vertex_cover(problem, search.check_time)
    if task.algorithm == "muse-baseline":
        return baselines.muse(problem, search.check_time)
    if task.algorithm == "ilp-baseline":
        plain = Search(problem.without_shares(), search.solver, search.seconds_left)
        plain.settle(greedy(plain.problem))
        _solve_whole(plain, task.pairs)
        assert plain.best
        search.limit(plain.bound)
        search.deadline = plain.deadline  # it has moved up if the solver ran out of time
        return problem.rows * widen(problem, plain.best.alive)
    tree = reduce_exactly(problem)
    if tree.exact:
        rows = problem.rows * tree.best(problem.rows.astype(float)).alive
    elif task.steps is not None:
        rows = baselines.optimal_by_steps(problem, task.steps)
    else:
        raise NotApplicableError(_NO_CHAIN)
    search.limit(int(rows.sum()))
    return rows


def _post_cleaned(task: Task, search: Search, rows: Ints) -> Plan:
    left = replace(task.problem, rows=rows)
    cleaning = Search(left, search.solver, np.inf)
    cleaning.settle(rows > 0)
    assert cleaning.best
    kept = spread(left, rows > 0, cleaning.best.counts, np.random.default_rng(task.seed))
    timed_out = task.algorithm == "ilp-baseline" and search.seconds_left <= 0
    return Plan(kept, rows > 0, cleaning.best.value, search.bound, timed_out, before_shares=rows)


def _plan(task: Task, sub: Subproblem, search: Search) -> Plan:
    assert search.best
    problem, best = sub.problem, search.best
    alive = best.alive
    if task.algorithm in EXACT and not problem.weighted:
        alive = prefer_majorities(problem, alive, best.counts)
    alive = widen(problem, alive)
    if problem.shares.separate and (alive != best.alive).any():
        search.settle(alive)
    alive, whole = sub.lift(alive), task.problem
    free = replace(whole, fixed_rows=problem.fixed_rows)
    kept = spread(free, alive & ~sub.fixed, search.best.counts, np.random.default_rng(task.seed))
    kept[sub.fixed] = whole.rows[sub.fixed]
    return Plan(kept, alive, int(kept @ whole.weights), search.bound)
