"""`auto`: always hold a valid repair and a proved bound, and stop when they meet.

A Search goes in, and leaves with its incumbent and its bound. The proof rests on one invariant:
if any repair beats the incumbent, the Remainder still holds a best one. Classes leave it only when
a bound shows that no better repair has them, or dominance that an equally good one does without. So
the incumbent is optimal as soon as a bound on the Remainder is no better, or an exact method finds
nothing better in it. The search then ends from inside whichever stage is running, at its next
`search.stop_if_done()`.

All budgets count work and not seconds, so the result does not depend on the machine's speed.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rsrepair_sql.algorithms.auto.bounds.single_dependencies import single_dependency_bound
from rsrepair_sql.algorithms.auto.closing import close_gap
from rsrepair_sql.algorithms.auto.dominance import undominated_for_shares
from rsrepair_sql.algorithms.auto.exchanging import Exchange
from rsrepair_sql.algorithms.auto.narrowing import narrow
from rsrepair_sql.algorithms.auto.needs import Pricing
from rsrepair_sql.algorithms.auto.plain import PlainRepairs
from rsrepair_sql.algorithms.auto.remainder import Remainder, is_small
from rsrepair_sql.algorithms.auto.repairs.blend_rounding import round_blend
from rsrepair_sql.algorithms.auto.repairs.restricted_solve import improve_within
from rsrepair_sql.algorithms.auto.repairs.tabu_search import TabuSearch
from rsrepair_sql.algorithms.common.coordinate_ascent import greedy, greedy_picks
from rsrepair_sql.algorithms.common.cutting_planes import price_tree
from rsrepair_sql.algorithms.common.lagrangian import no_prices
from rsrepair_sql.algorithms.common.program import (
    LARGEST_ENTRIES,
    choices_program,
    fits_in_integers,
)
from rsrepair_sql.algorithms.common.search import Search, SearchOver
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.tie_breaking import make_maximal
from rsrepair_sql.algorithms.common.tree import reduce_exactly
from rsrepair_sql.algorithms.paper.candidates import Budget
from rsrepair_sql.algorithms.paper.lhs_chain_dp import best_classes
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.arrays import size_of
from rsrepair_sql.errors import NotApplicableError
from rsrepair_sql.problem import Problem

Stage = Callable[[Search, Remainder], Remainder]

# Only a cap: the cutting planes stop when they meet the bound, which takes longer with more groups.
_PRICING_ROUNDS = 300
# In the DP's steps of about one array element. The solver comes after it, so it may give up early.
_DP_WORK = 3e7
# With two groups this is often enough, and takes less time than loading the cutting planes' solver.
_QUICK_DP_WORK = 2e6
# Past this many groups few candidates dominate others, and the DP gets ever less of that work.
_DP_GROUPS = 10
# With this many shares the rounding to whole rows nearly always leaves the solver something to do.
_SHARES_FOR_SOLVER = 30
# The DP visits options in a Python loop; with more, it would use up `_DP_WORK` for nothing.
_DP_OPTIONS = 3_000
# Up to this many options, the solver needs no help in finding a good repair.
_FEW_OPTIONS = 300
# Seconds of the solver's work on a chain or a small problem. The first is nearly always enough.
_SOLVER_EFFORT = 5.0
# With fewer shares, rounding to whole rows matters too little to pay for `cap_total`.
_MANY_SHARES = 4
# The longest round of that search, in the solver's effort: about five seconds in all.
_CAP_EFFORT = 2.0
# Exchanges take keys with at most so many classes on average. Of larger keys they need so many,
# under a few dependencies and under more.
_SMALL_KEYS, _MANY_KEYS, _FEW_DEPENDENCIES = 6, (100, 1_500), 2
# Some 100 steps: the bounds soon give better starts than the greedy one.
_FIRST_PATIENCE = 2_000_000


def drop_dominated(search: Search, remainder: Remainder) -> Remainder:
    """Leave out the classes that some best repair does without, whatever the shares ask."""
    left = undominated_for_shares(remainder.sub.problem, search.deadline)
    return remainder if left.all() else Remainder(remainder.sub.keep(left))


def start_greedily(search: Search, remainder: Remainder) -> Remainder:
    """Give the search a first bound and a first, greedy repair."""
    sub = remainder.sub
    search.tighten_bound(single_dependency_bound(sub.problem))
    search.post_clean(sub.lift(greedy(sub.problem)), by_solver=False)
    return remainder


def exchange_rows(search: Search, remainder: Remainder) -> Remainder:
    """Improve the repair by exchanges that a linear program picks, if the problem suits them."""
    if search.settled or not _suits_exchanges(search, remainder):
        return remainder
    # No time limit may give less than a plain repair does, however its ties fall.
    with search.overtime():
        return _exchange(search, remainder)


def _exchange(search: Search, remainder: Remainder) -> Remainder:
    """Solve without the shares, for a bound and a start. Then exchange rows to meet the shares."""
    sub, problem = remainder.sub, remainder.sub.problem
    if problem.shares.inequalities:
        search.solver.start()
    plain = PlainRepairs(search, problem)
    alive, most = plain.best((problem.rows * problem.weights).astype(float))
    alive, bound = make_maximal(problem, alive), problem.fixed_value + most
    search.tighten_bound(bound)
    search.post_clean(sub.lift(alive), by_solver=False)
    search.has_plain_repair = True
    search.stop_if_done()
    if not problem.shares.inequalities:
        return remainder
    return Exchange(search, sub, plain, alive, bound).run()


def _suits_exchanges(search: Search, remainder: Remainder) -> bool:
    """Whether what is left has many small keys, on which exchanges beat the other stages."""
    problem, keys = remainder.sub.problem, size_of(remainder.sub.problem.keys)
    if is_small(remainder.sub):
        return False
    if not keys:
        return not problem.shares.separate
    has_small_keys = len(problem) <= _SMALL_KEYS * keys
    all_keys = size_of(search.problem.keys)
    # Few large keys under many dependencies are a tangle that dominance and swaps do not undo.
    if not has_small_keys and all_keys < _MANY_KEYS[len(problem.options) > _FEW_DEPENDENCIES]:
        return False
    # A chain is priced as quickly by its tree, unless it has several groups and is one dependency
    # of small keys, or has very many.
    is_flat = has_small_keys and (len(problem.options) == 1 or all_keys >= _MANY_KEYS[1])
    suits_tree = not problem.weighted and (problem.shares.groups <= 2 or not is_flat)
    return not (suits_tree and remainder.tree.exact)


def price_chain(search: Search, remainder: Remainder) -> Remainder:
    """Where the left sides nest: bound by Lagrangian prices, and finish by the DP if that is
    cheap."""
    sub, tree, problem = remainder.sub, remainder.tree, remainder.sub.problem
    if not tree.exact:
        return remainder
    if not tree.levels:
        _finish_without_solver(search, sub)
    elif problem.shares.groups == 2:
        _finish_without_solver(search, sub, _QUICK_DP_WORK)
    if len(problem.shares.inequalities) >= _SHARES_FOR_SOLVER:
        search.solver.start()
    bound, blend = price_tree(search, problem, tree, no_prices(problem), rounds=_PRICING_ROUNDS)
    for alive in blend[:2]:
        search.post_clean(sub.lift(alive))
        search.stop_if_done()
    options = np.count_nonzero(problem.picked_by(bound.viable(search.target)))
    if _FEW_OPTIONS < options <= _DP_OPTIONS:
        _finish_without_solver(search, bound.prune(sub, search.target))
    if options > _FEW_OPTIONS and len(blend) > 1:
        rounded, alternatives = round_blend(search, problem, tree.units(), blend, bound.prices)
        search.post_clean(sub.lift(rounded))
        improve_within(search, sub.keep(alternatives))
    search.stop_if_done()
    return Remainder(bound.prune(sub, search.target), Pricing(bound.prices.multipliers))


def solve_chain(search: Search, remainder: Remainder) -> Remainder:
    """If the dependencies form an LHS chain, try for the optimum: by the DP, then the solver."""
    if remainder.tree.exact:
        _finish_without_solver(search, remainder.sub)
        _solve(search, remainder.sub)
    return remainder


def solve_if_small(search: Search, remainder: Remainder) -> Remainder:
    """If little remains, try for the optimum: first without the solver, then with it."""
    if is_small(remainder.sub):
        _finish_without_solver(search, remainder.sub)
        _solve(search, remainder.sub)
    return remainder


def cap_total(search: Search, remainder: Remainder) -> Remainder:
    """With weights and many shares, bound the number of kept rows by an unweighted search."""
    problem = remainder.sub.problem
    if not problem.weighted or len(problem.shares.inequalities) < _MANY_SHARES:
        return remainder
    ones, fixed = np.ones_like(problem.weights), int(problem.fixed_rows.sum())
    unweighted = replace(problem, weights=ones, fixed_value=fixed)
    counting = search.inner(unweighted, _CAP_EFFORT)
    with contextlib.suppress(SearchOver):
        _run_stages(counting)
    if counting.incumbent:
        search.post_clean(remainder.sub.lift(counting.incumbent.alive))
    return Remainder(remainder.sub, Pricing(most_rows=max(counting.bound, 0)))


def search_locally(search: Search, remainder: Remainder) -> Remainder:
    """Look for better repairs by tabu search from greedy picks."""
    sub = remainder.sub
    if len(sub.problem.keys):
        TabuSearch(search, sub).run(greedy_picks(sub.problem), _FIRST_PATIENCE)
    return remainder


# docs/reference/algorithms.md describes each of these under its name, in this order.
STAGES: tuple[Stage, ...] = (
    drop_dominated,
    start_greedily,
    exchange_rows,
    price_chain,
    solve_chain,
    cap_total,
    search_locally,
    narrow,
    solve_if_small,
    close_gap,
)


def run_auto(search: Search, task: Task) -> None:
    _run_stages(search)


def _run_stages(search: Search) -> None:
    remainder = Remainder(Subproblem.whole(search.problem))
    for stage in STAGES:
        remainder = stage(search, remainder)


def _solve(search: Search, sub: Subproblem) -> None:
    """Give the subproblem to the solver as an integer program, unless it is too large."""
    # Twin keys can shrink a program, so one of up to twice the size is still built.
    if fits_in_integers(sub.problem) and sub.problem.entries <= 2 * LARGEST_ENTRIES:
        program = choices_program(sub.problem, at_least=search.target)
        if len(program.model.columns) <= LARGEST_ENTRIES:
            search.solve(sub, program, complete=True, effort=search.effort or _SOLVER_EFFORT)
        search.stop_if_done()


def _suits_dp(problem: Problem) -> bool:
    return problem.shares.separate and not problem.weighted


def _finish_without_solver(search: Search, sub: Subproblem, work: float = _DP_WORK) -> None:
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
        budget = Budget(search.check_time, work * min(_DP_GROUPS / problem.shares.groups, 1) ** 2)
        with contextlib.suppress(NotApplicableError):
            search.post_clean(sub.lift(best_classes(problem, tree, budget)))
            search.declare_optimal()
    search.stop_if_done()
