"""`auto`: always hold a valid repair and a proved bound, and stop when they meet."""

import contextlib
import os
import sys
import time
from itertools import islice

import numpy as np

from rsrepair_sql.algorithms.candidates import Budget
from rsrepair_sql.algorithms.fd_cleanser import fd_cleanser
from rsrepair_sql.algorithms.flatten import flatten
from rsrepair_sql.algorithms.lhs_chain_dp import best_classes
from rsrepair_sql.algorithms.local_search import Climber, local_search
from rsrepair_sql.algorithms.pricing import Prices, no_prices, price_tree
from rsrepair_sql.algorithms.program import choices_program
from rsrepair_sql.algorithms.search import Search
from rsrepair_sql.algorithms.splitting import Splitter
from rsrepair_sql.algorithms.subproblem import Subproblem
from rsrepair_sql.algorithms.tree import Tree, reduce_exactly
from rsrepair_sql.errors import NotApplicableError
from rsrepair_sql.problem import Problem

T0 = time.time()


def log(search, *a):
    if os.environ.get("DBG"):
        print(
            f"{time.time() - T0:6.2f}",
            search.best and search.best.value,
            search.bound,
            *a,
            file=sys.stderr,
        )


def auto(search: Search, seed: int) -> None:
    sub = Subproblem.whole(search.problem)
    tree = reduce_exactly(sub.problem)
    log(search, "start", len(sub.problem), tree.exact)
    if not tree.exact:
        _try_fd_cleanser(search, seed)
        log(search, "cleanser")
        sub = flatten(sub)
        tree = reduce_exactly(sub.problem)
    search.check()
    if not tree.exact:
        sub = _narrow_tangle(search, sub)
        tree = reduce_exactly(sub.problem)
    if tree.exact:
        sub = _narrow_chain(search, sub, tree)
    _prove(search, sub)


def _suits_dp(problem: Problem) -> bool:
    return problem.shares.separate and not problem.weighted


def _try_fd_cleanser(search: Search, seed: int) -> None:
    if _suits_dp(search.problem) and not search.problem.fixed_rows.any():
        with contextlib.suppress(NotApplicableError):
            search.settle(fd_cleanser(search.problem, seed, Budget(search.check_time, 3e8)))


def _narrow_chain(search: Search, sub: Subproblem, tree: Tree) -> Subproblem:
    problem = sub.problem
    if not tree.levels:
        _try_exactly(search, sub)
    bound, blend = price_tree(search, problem, tree, no_prices(problem), 400)
    log(search, "priced", bound.value, len(blend))
    for alive in blend[:2]:
        search.settle(sub.lift(alive))
        search.check()
    log(search, "settled")
    smaller = bound.prune(sub, search.target)
    log(search, "pruned", len(smaller.problem), len(smaller.problem.keys))
    _try_exactly(search, smaller)
    if len(smaller.problem.keys) > 1000:
        core = _vertex(search, sub, np.any(blend, axis=0))
        log(search, "vertex")
        regrets = np.unique(bound.regret)
        for size in (0, 100):
            near = bound.regret < regrets[min(size, len(regrets) - 1)]
            _improve(search, sub.keep((core | near) & bound.hopeful(search.target)), 1)
            log(search, "core", size)
        smaller = bound.prune(sub, search.target)
    return smaller


def _vertex(search, sub, allowed):
    inner = Subproblem.whole(sub.problem).keep(allowed)
    log(search, "lp", len(inner.problem), len(inner.problem.keys))
    program = choices_program(inner.problem, merge_twins=False)
    for outcome in search.solver.solve(program.model, search.deadline, relaxed=True):
        if outcome.point is not None:
            return inner.lift(program.liveness(outcome.point) > 1e-6)
    return allowed


def _improve(search, sub, effort):
    search.check()
    log(search, "improve", len(sub.problem), len(sub.problem.keys))
    search.solve(sub, choices_program(sub.problem, search.target), False, effort)
    search.check()


def _try_exactly(search: Search, sub: Subproblem) -> None:
    problem = sub.problem
    if not len(problem.keys):
        if problem.shares.separate and search.settle(sub.lift(np.ones(len(problem), bool))):
            search.limit(-np.inf)
    elif _suits_dp(problem) and (tree := reduce_exactly(problem)).exact:
        with contextlib.suppress(NotApplicableError):
            search.settle(sub.lift(best_classes(problem, tree, Budget(search.check_time, 3e7))))
            search.limit(-np.inf)
    search.check()


def _narrow_tangle(search: Search, sub: Subproblem) -> Subproblem:
    prices = local_search(search, sub)
    log(search, "local", prices.by_group[:4])
    for _ in range(6):
        problem = sub.problem
        if not len(problem.keys):
            break
        prices = Prices(problem, prices.multipliers)
        splitter = Splitter(problem, prices)
        x = 1 / np.bincount(problem.keys)[problem.keys]
        best = None
        climber = Climber(problem)
        for temperature in (0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002):
            for x, loads in islice(splitter.ascend(x, temperature), 60):
                if best is None or splitter.value(loads) < splitter.value(best):
                    best = loads
            search.limit(splitter.value(best))
            search.settle(
                sub.lift(problem.alive_under(climber.climb(climber.heaviest(x), prices.values)))
            )
            log(
                search,
                "split",
                temperature,
                splitter.value(best),
                (x > 0.99).sum(),
                problem.keys[-1] + 1,
            )
            search.check()
        sub = splitter.bound(best).prune(sub, search.target)
        log(search, "pruned", len(sub.problem), len(sub.problem.keys))
        if len(sub.problem) > 0.8 * len(problem):
            break
    return sub


def _prove(search: Search, sub: Subproblem) -> None:
    _try_exactly(search, sub)
    log(search, "prove", len(sub.problem), len(sub.problem.keys))
    if os.environ.get("NOPROVE"):
        return
    search.solve(sub, choices_program(sub.problem, search.target), True)
    log(search, "proved")
