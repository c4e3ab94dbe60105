"""`auto`: always hold a valid repair and a proved bound, and stop when they meet.

A Search goes in, and leaves with its incumbent and its bound. The proof rests on one invariant:
after each stage, the Remainder still holds every repair that beats the incumbent. Classes leave it
only when a bound shows that no such repair has them. So the incumbent is optimal as soon as a bound
on the Remainder is no better, or an exact method finds nothing better in it. `search.check()` then
ends the search, from inside whichever stage is running.

All budgets count work and not seconds, so the result does not depend on the machine's speed.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from rsrepair_sql.algorithms.auto.bounds.scarce_groups import relax_to_scarce_groups
from rsrepair_sql.algorithms.auto.narrowing import narrow
from rsrepair_sql.algorithms.auto.remainder import Pruned, Remainder
from rsrepair_sql.algorithms.auto.repairs.blend_rounding import round_blend
from rsrepair_sql.algorithms.auto.repairs.neighbourhoods import (
    improve_within,
    search_neighbourhoods,
)
from rsrepair_sql.algorithms.auto.small_components import enumerate_components
from rsrepair_sql.algorithms.common.coordinate_ascent import greedy
from rsrepair_sql.algorithms.common.cutting_planes import price_tree
from rsrepair_sql.algorithms.common.lagrangian import no_prices
from rsrepair_sql.algorithms.common.program import choices_program, fits_in_integers
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.tree import reduce_exactly
from rsrepair_sql.algorithms.paper.candidates import Budget
from rsrepair_sql.algorithms.paper.fd_cleanser import fd_cleanser
from rsrepair_sql.algorithms.paper.lhs_chain_dp import best_classes
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.errors import NotApplicableError
from rsrepair_sql.problem import Problem

# Only a cap: the cutting planes stop when they meet the bound, which takes longer with more groups.
_PRICING_ROUNDS = 300
# In the DP's steps of about one array element. FDCleanser runs once and gives a strong start, so it
# may take ten times as long as the DP, which is tried several times and has the solver behind it.
_CLEANSER_WORK = 3e8
_DP_WORK = 3e7
# The DP visits options in a Python loop; with more, it would use up `_DP_WORK` for nothing.
_DP_OPTIONS = 3_000
# Up to this many options, the solver needs no help in finding a good repair.
_FEW_OPTIONS = 300
# A larger program takes the solver gigabytes, and most of the default minute just to start.
_LARGEST_ENTRIES = 600_000


def start_greedily(search: Search, remainder: Remainder) -> Remainder:
    search.post_clean(greedy(search.problem))
    return remainder


def start_from_fd_cleanser(search: Search, remainder: Remainder) -> Remainder:
    problem = search.problem
    if not remainder.tree.exact and _suits_dp(problem) and not problem.fixed_rows.any():
        with contextlib.suppress(NotApplicableError):
            budget = Budget(search.check_time, work=_CLEANSER_WORK)
            search.post_clean(fd_cleanser(problem, search.seed, budget))
    return remainder


def enumerate_small_components(search: Search, remainder: Remainder) -> Remainder:
    if remainder.tree.exact:
        return remainder
    sub = enumerate_components(remainder.sub)
    search.check()
    return Remainder(sub)


def narrow_non_chain(search: Search, remainder: Remainder) -> Remainder:
    return remainder if remainder.tree.exact else Remainder(*narrow(search, remainder.sub))


def price_chain(search: Search, remainder: Remainder) -> Remainder:
    sub, tree, problem = remainder.sub, remainder.tree, remainder.sub.problem
    if not tree.exact:
        return remainder
    if not tree.levels:
        _finish_without_solver(search, sub)
    bound, blend = price_tree(search, problem, tree, no_prices(problem), rounds=_PRICING_ROUNDS)
    for alive in blend[:2]:
        search.post_clean(sub.lift(alive))
        search.check()
    options = np.count_nonzero(problem.picked_by(bound.viable(search.target)))
    if _FEW_OPTIONS < options <= _DP_OPTIONS:
        _finish_without_solver(search, bound.prune(sub, search.target))
    if options > _FEW_OPTIONS and len(blend) > 1:
        rounded, alternatives = round_blend(search, problem, tree.units(), blend, bound.prices)
        search.post_clean(sub.lift(rounded))
        improve_within(search, sub.keep(alternatives))
    return Remainder(sub, bound)


def prune(search: Search, remainder: Remainder) -> Remainder:
    assert remainder.bound
    target = search.target
    if remainder.pruned and remainder.pruned.target == target:
        return remainder
    search.check()
    smaller = remainder.bound.prune(remainder.sub, target)
    _finish_without_solver(search, smaller)
    problem = smaller.problem
    entries = np.count_nonzero(problem.options >= 0) + len(problem)
    # Twin keys can shrink a program, so one of up to twice the size is still built.
    fits = fits_in_integers(problem) and entries <= 2 * _LARGEST_ENTRIES
    program = choices_program(problem, at_least=search.target) if fits else None
    return Remainder(remainder.sub, remainder.bound, Pruned(target, smaller, program))


def improve_by_neighbourhoods(search: Search, remainder: Remainder) -> Remainder:
    assert remainder.bound
    if not remainder.is_easy:
        search_neighbourhoods(search, remainder.sub, remainder.bound)
    return remainder


def bound_by_scarce_groups(search: Search, remainder: Remainder) -> Remainder:
    assert remainder.bound
    if not remainder.is_easy:
        smaller = remainder.bound.prune(remainder.sub, search.target)
        relax_to_scarce_groups(search, smaller, remainder.bound.prices)
    return remainder


def solve_remainder(search: Search, remainder: Remainder) -> Remainder:
    assert remainder.pruned
    program = remainder.pruned.program
    if program and len(program.model.columns) <= _LARGEST_ENTRIES:
        search.solve(remainder.pruned.sub, program, complete=True)
    return remainder


# docs/algorithms.md describes each of these under its name, in this order.
STAGES: tuple[Callable[[Search, Remainder], Remainder], ...] = (
    start_greedily,
    start_from_fd_cleanser,
    enumerate_small_components,
    narrow_non_chain,
    price_chain,
    prune,
    improve_by_neighbourhoods,
    bound_by_scarce_groups,
    prune,
    solve_remainder,
)


def run_auto(search: Search, task: Task) -> None:
    remainder = Remainder(Subproblem.whole(search.problem))
    for stage in STAGES:
        remainder = stage(search, remainder)


def _suits_dp(problem: Problem) -> bool:
    return problem.shares.separate and not problem.weighted


def _finish_without_solver(search: Search, sub: Subproblem) -> None:
    """PostClean if no choice is left, or the DP if it is quick."""
    problem = sub.problem
    if not len(problem.keys):
        if problem.shares.separate and search.post_clean(sub.lift(np.ones(len(problem), bool))):
            search.declare_optimal()
    elif (
        _suits_dp(search.problem)
        and len(problem.keys) <= _DP_OPTIONS
        and (tree := reduce_exactly(problem)).exact
    ):
        with contextlib.suppress(NotApplicableError):
            search.post_clean(
                sub.lift(best_classes(problem, tree, Budget(search.check_time, work=_DP_WORK)))
            )
            search.declare_optimal()
    search.check()
