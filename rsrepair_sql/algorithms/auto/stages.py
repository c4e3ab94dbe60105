"""`auto`: always hold a valid repair and a proved bound, and stop when they meet.

Each stage returns a smaller problem that still holds every repair better than the best so far.
All budgets count work and not seconds, so the result does not depend on the machine's speed.
"""

import contextlib

import numpy as np

from rsrepair_sql.algorithms.auto.narrowing import narrow_tangle
from rsrepair_sql.algorithms.auto.repairs.blend_rounding import round_blend
from rsrepair_sql.algorithms.auto.repairs.local_search import greedy
from rsrepair_sql.algorithms.auto.small_components import flatten
from rsrepair_sql.algorithms.common.lagrangian import Bound, Prices, no_prices, price_tree
from rsrepair_sql.algorithms.common.program import Program, choices_program, fits_in_integers
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.tree import Tree, reduce_exactly
from rsrepair_sql.algorithms.paper.candidates import Budget
from rsrepair_sql.algorithms.paper.fd_cleanser import fd_cleanser
from rsrepair_sql.algorithms.paper.lhs_chain_dp import best_classes
from rsrepair_sql.errors import NotApplicableError
from rsrepair_sql.problem import Problem

_PRICING_ROUNDS = 300
_CLEANSER_WORK = 3e8
_DP_WORK = 3e7
_DP_OPTIONS = 3_000
# Up to this many options, the solver needs no help in finding a good repair.
_FEW_OPTIONS = 300
_EASY_ENTRIES = 30_000
_HOPELESS_ENTRIES = 600_000
_NEIGHBOURHOOD_OPTIONS = 120
_NEIGHBOURHOOD_ROUNDS = 12
_NEIGHBOURHOOD_EFFORT = 1.0
_RELAXATION_EFFORT = 12.0


def auto(search: Search) -> None:
    sub = Subproblem.whole(search.problem)
    tree = reduce_exactly(sub.problem)
    if not tree.exact:
        _start_from_fd_cleanser(search)
        sub = flatten(sub)
        search.check()
        tree = reduce_exactly(sub.problem)
    if not tree.exact:
        sub, bound = narrow_tangle(search, sub)
        tree = reduce_exactly(sub.problem)
    if tree.exact:
        sub, bound = _narrow_chain(search, sub, tree)
    _prove(search, sub, bound)


def _suits_dp(problem: Problem) -> bool:
    return problem.shares.separate and not problem.weighted


def _start_from_fd_cleanser(search: Search) -> None:
    if _suits_dp(search.problem) and not search.problem.fixed_rows.any():
        with contextlib.suppress(NotApplicableError):
            budget = Budget(search.check_time, _CLEANSER_WORK)
            search.settle(fd_cleanser(search.problem, search.seed, budget))


def _narrow_chain(search: Search, sub: Subproblem, tree: Tree) -> tuple[Subproblem, Bound]:
    problem = sub.problem
    if not tree.levels:
        _finish_without_solver(search, sub)
    bound, blend = price_tree(search, problem, tree, no_prices(problem), _PRICING_ROUNDS)
    for alive in blend[:2]:
        search.settle(sub.lift(alive))
        search.check()
    options = np.count_nonzero(problem.picked_by(bound.hopeful(search.target)))
    if _FEW_OPTIONS < options <= _DP_OPTIONS:
        _finish_without_solver(search, bound.prune(sub, search.target))
    if options > _FEW_OPTIONS and len(blend) > 1:
        rounded, alternatives = round_blend(search, problem, tree.units(), blend, bound.prices)
        search.settle(sub.lift(rounded))
        _improve_within(search, sub.keep(alternatives))
    return sub, bound


def _improve_within(search: Search, sub: Subproblem) -> None:
    search.check()
    if fits_in_integers(sub.problem) and len(sub.problem) <= _EASY_ENTRIES:
        program = choices_program(sub.problem, search.target)
        search.solve(sub, program, complete=False, effort=_NEIGHBOURHOOD_EFFORT)
    search.check()


def _finish_without_solver(search: Search, sub: Subproblem) -> None:
    """PostClean if no choice is left, or the DP if it is quick."""
    problem = sub.problem
    if not len(problem.keys):
        if problem.shares.separate and search.settle(sub.lift(np.ones(len(problem), bool))):
            search.limit(-np.inf)
    elif (
        _suits_dp(search.problem)
        and len(problem.keys) <= _DP_OPTIONS
        and (tree := reduce_exactly(problem)).exact
    ):
        with contextlib.suppress(NotApplicableError):
            search.settle(
                sub.lift(best_classes(problem, tree, Budget(search.check_time, _DP_WORK)))
            )
            search.limit(-np.inf)
    search.check()


def _prove(search: Search, sub: Subproblem, bound: Bound) -> None:
    smaller, program = _remainder(search, sub, bound)
    if program is None or len(program.model.columns) > _EASY_ENTRIES:
        target = search.target
        _search_neighbourhoods(search, sub, bound)
        _solve_dear_groups(search, bound.prune(sub, search.target), bound.prices)
        if search.target > target:
            smaller, program = _remainder(search, sub, bound)
    if program and len(program.model.columns) <= _HOPELESS_ENTRIES:
        search.solve(smaller, program, complete=True)


def _remainder(search: Search, sub: Subproblem, bound: Bound) -> tuple[Subproblem, Program | None]:
    """What is left after pruning, and its program unless that is out of reach."""
    search.check()
    smaller = bound.prune(sub, search.target)
    _finish_without_solver(search, smaller)
    problem = smaller.problem
    fits = (
        fits_in_integers(problem)
        and np.count_nonzero(problem.options >= 0) + len(problem) <= 2 * _HOPELESS_ENTRIES
    )
    return smaller, choices_program(problem, search.target) if fits else None


def _solve_dear_groups(search: Search, sub: Subproblem, prices: Prices) -> None:
    """Solve a relaxation in which the groups with rows to spare are in no conflict."""
    problem = sub.problem
    dear = (prices.by_group > 1e-6 - problem.weights.max(initial=0))[problem.groups]
    if not fits_in_integers(problem) or dear.sum() > min(len(problem) / 2, _EASY_ENTRIES):
        return
    everything = np.ones(len(problem), bool)
    relaxed = Subproblem.whole(
        problem.subset(everything, np.where(dear, problem.options, -1))
    ).keep(everything)
    program = choices_program(relaxed.problem, search.target)
    point = None
    for outcome in search.solver.solve(program.model, search.deadline, _RELAXATION_EFFORT):
        point = point if outcome.point is None else outcome.point
        search.limit(outcome.bound + problem.fixed_value)
    if point is not None:
        chosen = relaxed.lift(program.read_alive(point)) & dear
        rest = Subproblem.whole(problem).fix(chosen, everything)
        search.settle(sub.lift(rest.lift(greedy(rest.problem))))
    search.check()


def _search_neighbourhoods(search: Search, sub: Subproblem, bound: Bound) -> None:
    """Re-solve around the best repair, with a few cheap options added."""
    problem, failures = sub.problem, 0
    regret = np.full(len(problem.keys) + 1, np.inf)
    np.minimum.at(regret, problem.options, np.broadcast_to(bound.regret, problem.options.shape))
    for _ in range(_NEIGHBOURHOOD_ROUNDS):
        if search.best is None or failures == 3 or not len(problem.keys):
            break
        allowed, before = problem.picked_by(sub.lower(search.best.alive)), search.target
        cost = np.where(
            allowed, np.inf, (regret[:-1] + 0.1) * search.random.exponential(size=len(allowed))
        )
        allowed[np.argsort(cost, kind="stable")[:_NEIGHBOURHOOD_OPTIONS]] = True
        _improve_within(search, sub.keep(problem.alive_under(allowed)))
        failures = 0 if search.target > before else failures + 1
