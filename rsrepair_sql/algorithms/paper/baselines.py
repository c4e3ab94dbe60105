"""The paper's baselines: repairs that ignore the shares.

In goes a problem; out come the rows that each keeps of each class, which are in no conflict.
`run.py` then applies PostClean. The two optimal ones also give a bound, since shares never let a
repair keep more.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from rsrepair_sql.algorithms.common.coordinate_ascent import greedy
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.tie_breaking import make_maximal
from rsrepair_sql.algorithms.common.tree import no_chain_message, reduce_exactly
from rsrepair_sql.algorithms.paper.conflict_degrees import conflict_degrees
from rsrepair_sql.algorithms.paper.global_ilp import solve_whole
from rsrepair_sql.algorithms.task import Step, Task
from rsrepair_sql.arrays import (
    Bools,
    Floats,
    Ints,
    argmax_by,
    factorize,
    firsts,
    float_sum_by,
    max_per_id,
    size_of,
)
from rsrepair_sql.errors import NotApplicableError
from rsrepair_sql.problem import Problem


def run_ilp_baseline(search: Search, task: Task) -> Ints:
    """The rows kept of each class when an integer program repairs without regard to shares."""
    problem = search.problem
    plain = Search(problem.without_shares(), search.solver, seconds=search.seconds_left)
    plain.post_clean(greedy(plain.problem))
    solve_whole(plain, task.pairs)
    assert plain.incumbent
    search.tighten_bound(plain.bound)
    search.deadline = plain.deadline  # it has moved up if the solver ran out of time
    return problem.rows * make_maximal(problem, plain.incumbent.alive)


def run_dp_baseline(search: Search, task: Task) -> Ints:
    """The rows kept of each class when the exact dynamic program repairs, ignoring shares."""
    problem, tree = search.problem, reduce_exactly(search.problem)
    if tree.exact:
        rows = problem.rows * tree.best(problem.rows.astype(float)).alive
    elif task.steps is not None:
        rows = optimal_by_steps(problem, task.steps)
    else:
        raise NotApplicableError(no_chain_message())
    search.tighten_bound(int(rows.sum()))
    return rows


def run_vertex_cover(search: Search, task: Task) -> Ints:
    """Bar-Yehuda and Even: while two rows conflict, remove both."""
    problem = search.problem
    rows = problem.rows.tolist()
    for keys, options in zip(problem.class_keys, problem.options, strict=True):
        contested = np.flatnonzero(options >= 0)
        order = contested[np.argsort(keys[contested], kind="stable")]
        # The unmatched classes of the present key. They all have one option.
        waiting: deque[int] = deque()
        held = (-1, -1)
        for index, key, option in zip(
            order.tolist(), keys[order].tolist(), options[order].tolist(), strict=True
        ):
            search.check_time()
            if key != held[0]:
                waiting.clear()
            while option != held[1] and waiting and rows[index]:
                matched = min(rows[index], rows[waiting[0]])
                rows[index] -= matched
                rows[waiting[0]] -= matched
                if not rows[waiting[0]]:
                    waiting.popleft()
            if rows[index]:
                waiting.append(index)
                held = key, option
    return np.array(rows, np.int64)


def run_muse(search: Search, task: Task) -> Ints:
    """MuSe's step semantics: by falling degree, remove each row that still has a conflict."""
    problem = search.problem
    turn = np.argsort(np.argsort(-conflict_degrees(problem, search.check_time), kind="stable"))
    # A row survives exactly when no conflicting row has a later turn.
    last = np.full(len(problem.keys) + 1, -1)
    np.maximum.at(last, problem.options, np.broadcast_to(turn, problem.options.shape))
    last, keys = last[:-1], problem.keys
    latest = argmax_by(keys, last)
    rival = last[latest][keys]
    last[latest] = -1
    rival[latest] = max_per_id(keys, last)
    return np.asarray(problem.rows * (np.append(rival, -1)[problem.options] < turn).all(axis=0))


def optimal_by_steps(problem: Problem, steps: Sequence[Step]) -> Ints:
    """The optimal S-repair of Livshits, Kimelfeld and Roy, LHS marriage included."""
    nodes = [np.zeros(len(problem), np.int64)]
    for step in steps:
        nodes.append(factorize(nodes[-1], *(options for _, options in step)))
    values = float_sum_by(nodes[-1], problem.rows, size_of(nodes[-1]))
    alive = np.ones(len(problem), bool)
    for step, above, below in reversed(list(zip(steps, nodes, nodes[1:], strict=False))):
        examples = firsts(below)
        # A block whose value is in no conflict has a vertex to itself.
        sides = [
            factorize(np.where(keys[examples] < 0, -1 - examples, keys[examples]))
            for keys, _ in step
        ]
        chosen = _heaviest_matching(
            sides[0], sides[1] if sides[1:] else np.arange(len(values)), values
        )
        alive &= chosen[below]
        values = float_sum_by(above[examples], values * chosen, size_of(above))
    return problem.rows * alive


def _heaviest_matching(left: Ints, right: Ints, values: Floats) -> Bools:
    """Edges that share no end, with the largest total value. No two edges have the same ends."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    if not len(values):
        return np.zeros(0, bool)
    count, width = size_of(left), size_of(right)
    # A spare partner for each left vertex lets it stay unmatched; no weight may be 0.
    ends = np.append(left, np.arange(count)), np.append(right, width + np.arange(count))
    graph = csr_matrix((np.append(values + 1, np.ones(count)), ends), shape=(count, width + count))
    partner = np.empty(count, np.int64)
    rows, columns = min_weight_full_bipartite_matching(graph, maximize=True)
    partner[rows] = columns
    return np.asarray(partner[left] == right)
