"""The paper's LhsChain-DP: Reduce on count vectors with back-pointers, then PostClean.

In go a problem and its exact tree; out come the live classes of an optimal repair. Going up the
tree, a key's candidates are the union of its options' (ConsensusReduction), and a node's are the
sums of its keys' (CommonLHSReduction). The root's set then dominates every consistent subset, so
the best result of PostClean on it is the optimum.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from rsrepair_sql.algorithms.common.coordinate_ascent import greedy
from rsrepair_sql.algorithms.common.cutting_planes import quick_bound
from rsrepair_sql.algorithms.common.post_clean import largest_total
from rsrepair_sql.algorithms.common.search import Search, SearchOver
from rsrepair_sql.algorithms.common.tree import Level, Tree, no_chain_message, reduce_exactly
from rsrepair_sql.algorithms.paper.candidates import Budget, Candidates, add, union
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.arrays import Bools, Ints, argmax_by, max_per_id, run_starts, size_of
from rsrepair_sql.errors import NotApplicableError
from rsrepair_sql.problem import Problem

# Enough keys for the sets of many groups to explode, and few enough to find that out at once.
_TRIAL_KEYS = 50


def run_lhs_chain_dp(search: Search, task: Task) -> None:
    """Solve an LHS chain exactly by dynamic programming. Out of time, offer a greedy repair."""
    problem, tree = search.problem, reduce_exactly(search.problem)
    if not tree.exact:
        raise NotApplicableError(no_chain_message())
    try:
        search.post_clean(best_classes(problem, tree, Budget(search.check_time)))
    except SearchOver:
        search.post_clean(greedy(problem))
        quick_bound(search)
        raise
    search.declare_optimal()


def best_classes(problem: Problem, tree: Tree, budget: Budget) -> Bools:
    """The live classes of an optimal repair, given that no leaf of the tree has a conflict."""
    leaves, groups = max(size_of(tree.leaves), 1), problem.shares.groups
    budget.count_memory(3 * leaves * groups * 8)
    counts = np.zeros((leaves, groups), np.int64)
    np.add.at(counts, (tree.leaves, problem.groups), problem.rows)
    nodes, reductions = _Nodes(counts), []
    for level in reversed(tree.levels):
        reductions.append(reduction := _LevelReduction(level, nodes, budget))
        nodes = reduction.above
    picks = {0: _best_candidate(problem, nodes.counts(0) + problem.fixed_rows, budget)}
    alive = np.ones(1, bool)
    for reduction in reversed(reductions):
        alive, picks = reduction.trace(alive, picks)
    return alive[tree.leaves]


def _best_candidate(problem: Problem, supplies: Ints, budget: Budget) -> int:
    """Run PostClean on the most promising candidates, until the rest cannot do better."""
    ceiling = supplies.sum(axis=1).astype(float)
    for rule in problem.shares.inequalities:
        own = supplies[:, rule.members[0]]
        if rule.sign > 0 and rule.numerator:
            ceiling = np.minimum(ceiling, (own + rule.slack / rule.denominator) / float(rule.share))
        elif rule.sign < 0 and rule.share < 1:
            ceiling = np.minimum(ceiling, (supplies.sum(axis=1) - own) / float(1 - rule.share))
    step = float(problem.shares.capped_step)
    ceiling = np.floor(ceiling * (1 + 1e-12) / step) * step
    best, best_total = 0, -1
    for index in np.lexsort((-supplies.sum(axis=1), -ceiling)).tolist():
        if ceiling[index] <= best_total:
            break
        budget.spend(5000)
        total = largest_total(problem.shares, problem.fixed_rows, supplies[index])
        if total is not None and total > best_total:
            best, best_total = index, total
    return best


@dataclass
class _Nodes:
    """The candidates of a level's nodes: `sure` counts, plus a set for the few with a choice."""

    sure: Ints
    open: dict[int, Candidates] = field(default_factory=dict)

    def counts(self, node: int) -> Ints:
        """The rows by group that each of the node's candidates keeps, its sure rows included."""
        own = self.open[node].counts if node in self.open else 0
        return np.asarray(self.sure[node][None] + own)


class _LevelReduction:
    """One level's reductions. Keys with a single candidate are added up in bulk."""

    def __init__(self, level: Level, below: _Nodes, budget: Budget) -> None:
        """Build `above`: settle keys with a clear winner, and list candidates for the rest."""
        self._level = level
        self._starts = np.append(run_starts(level.keys), len(level.keys))
        self._winners = argmax_by(level.keys, below.sure.sum(axis=1))
        plain = (below.sure[self._winners] == max_per_id(level.keys, below.sure)).all(axis=1)
        plain[level.keys[list(below.open)]] = False
        sure = np.add.reduceat(
            below.sure[self._winners] * plain[:, None], run_starts(level.parents)
        )
        self.above = _Nodes(sure)
        self._unions: dict[int, Candidates] = {}
        self._families: dict[int, list[list[int]]] = {}
        keys = np.flatnonzero(~plain)
        if len(keys) > 10 * _TRIAL_KEYS and below.sure.shape[1] > 2:
            # If a few keys already outgrow the budget, say so before working through them all.
            self._open_keys(keys[:_TRIAL_KEYS], below, budget)
        self._open_keys(keys, below, budget)

    def _open_keys(self, keys: Ints, below: _Nodes, budget: Budget) -> None:
        """Work out the candidate set of each of these keys. Keys with equal sets are kept
        together."""
        twins: dict[int, dict[bytes, list[int]]] = defaultdict(lambda: defaultdict(list))
        known: dict[bytes, Candidates] = {}
        has_set = np.zeros(len(self._starts), bool)
        has_set[self._level.keys[list(below.open)]] = True
        for key in keys.tolist():
            budget.spend(300)
            start, end = self._starts[key : key + 2]
            if has_set[key]:
                sets = [below.counts(node) for node in range(start, end)]
                found = union(np.concatenate(sets), list(map(len, sets)), budget)
            else:
                vectors = below.sure[start:end]
                if (content := vectors.tobytes()) not in known:
                    known[content] = union(vectors, [1] * len(vectors), budget)
                found = known[content]
            self._unions[key] = found
            twins[int(self._level.parents[key])][found.counts.tobytes()].append(key)
        for parent, families in twins.items():
            self._families[parent] = list(families.values())
            sums = [
                _multiple(self._unions[keys[0]], len(keys), budget) for keys in families.values()
            ]
            total = sums[0]
            for part in sums[1:]:
                total = add(total, part, budget)
            self.above.open[parent] = total

    def trace(self, alive: Bools, picks: dict[int, int]) -> tuple[Bools, dict[int, int]]:
        """Follow the back-pointers one level down from the live nodes and their candidates."""
        winners, picks_below = self._winners.copy(), {}
        for parent, families in self._families.items():
            if alive[parent]:
                keys = [key for family in families for key in family]
                chosen = _summands(self.above.open[parent], picks[parent])
                for key, index in zip(keys, chosen, strict=True):
                    option, pick = self._unions[key].origins[index].tolist()
                    winners[key] = self._starts[key] + option
                    picks_below[int(winners[key])] = pick
        below = np.zeros(len(self._level.keys), bool)
        below[winners] = alive[self._level.parents]
        return below, picks_below


def _multiple(candidates: Candidates, times: int, budget: Budget) -> Candidates:
    """The sum of equal sets, by doubling."""
    if times == 1:
        return candidates
    half = _multiple(candidates, times // 2, budget)
    double = add(half, half, budget)
    return add(double, candidates, budget) if times % 2 else double


def _summands(total: Candidates, index: int) -> list[int]:
    """The candidate taken from each of the sets that were added up, in their order."""
    chosen, stack = [], [(total, index)]
    while stack:
        candidates, index = stack.pop()
        if candidates.summands:
            stack += reversed(
                list(zip(candidates.summands, candidates.origins[index].tolist(), strict=True))
            )
        else:
            chosen.append(index)
    return chosen
