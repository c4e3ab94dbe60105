"""Dependencies as a tree: under each node are keys, and each key picks one node below it.

In goes a Problem; out comes a Tree, whose best choice for any values of the classes takes one pass
of sums and maxima. Stacking dependencies this way enforces each only within the nodes above it,
which is the implied chain `X1 -> Y1; X1 X2 -> Y2; ...`. Every repair satisfies that chain, so its
best choice is an upper bound. For an LHS chain nothing is lost, and the tree is `exact`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rsrepair_sql.arrays import (
    Bools,
    Floats,
    Ints,
    argmax_by,
    factorize,
    firsts,
    float_sum_by,
    size_of,
)
from rsrepair_sql.problem import Problem
from rsrepair_sql.spelling import Setting


def no_chain_message() -> str:
    return (
        "The dependencies do not form an LHS chain on these rows."
        f" Use {Setting('--algorithm', 'auto')}."
    )


@dataclass(frozen=True)
class Level:
    """One dependency's level: `keys[node]` is a node's key, `parents[key]` the node above a key.

    Both are sorted.
    """

    keys: Ints
    parents: Ints


@dataclass(frozen=True)
class Choice:
    """The best value, the classes alive in it, and what it costs to have each class alive."""

    value: float
    alive: Bools
    reduced_costs: Floats


@dataclass(frozen=True)
class Tree:
    """Dependencies as nested choices, top level first. `leaves[c]` is the node of class `c`."""

    levels: tuple[Level, ...]
    leaves: Ints
    # The dependencies that the tree leaves out, if it stops at the exact reductions.
    remaining: tuple[int, ...] = ()

    @property
    def exact(self) -> bool:
        """Whether the tree covers every dependency, so that its best choice is a repair."""
        return not self.remaining

    def units(self) -> Ints:
        """The top key above each class. Classes under different ones never conflict."""
        nodes = self.leaves
        for level in reversed(self.levels[1:]):
            nodes = level.parents[level.keys[nodes]]
        return self.levels[0].keys[nodes] if self.levels else nodes

    def best(self, values: Floats) -> Choice:
        """Pick a node at each key so that the live classes have the largest sum of `values`."""
        totals = float_sum_by(self.leaves, values, max(size_of(self.leaves), 1))
        steps = []
        for level in reversed(self.levels):
            winners = argmax_by(level.keys, totals)
            steps.append((level, winners, totals[winners][level.keys] - totals))
            totals = np.bincount(level.parents, totals[winners]).astype(float)
        alive, reduced_costs = np.ones(1, bool), np.zeros(1)
        for level, winners, loss in reversed(steps):
            below = np.zeros(len(level.keys), bool)
            below[winners] = alive[level.parents]
            alive, reduced_costs = below, reduced_costs[level.parents[level.keys]] + loss
        return Choice(
            value=float(totals[0]),
            alive=alive[self.leaves],
            reduced_costs=reduced_costs[self.leaves],
        )


def _within(problem: Problem, nodes: Ints, dependency: int) -> tuple[Ints, Ints]:
    """The dependency's keys and options inside each node, -1 where nothing conflicts there."""
    keys = factorize(nodes, problem.class_keys[dependency])
    options = factorize(keys, problem.options[dependency])
    contested = (np.bincount(keys[firsts(options)]) > 1)[keys]
    return np.where(contested, keys, -1), np.where(contested, options, -1)


def _descend(nodes: Ints, keys: Ints, options: Ints) -> tuple[Level, Ints]:
    """Split each node by key and then by option. Return that level, and each class's new node."""
    keys = factorize(nodes, keys)
    below = factorize(keys, options)
    return Level(keys=keys[firsts(below)], parents=nodes[firsts(keys)]), below


def _lies_within(inner: Ints, outer: Ints) -> bool:
    """Whether classes with the same `inner` id, other than -1, always have the same `outer` id."""
    contested = inner >= 0
    seen = np.zeros(size_of(inner), np.int64)
    seen[inner[contested]] = outer[contested]
    return bool((seen[inner[contested]] == outer[contested]).all())


def reduce_exactly(problem: Problem) -> Tree:
    """Apply the common-LHS and consensus reductions for as long as the data allows."""
    nodes, levels = np.zeros(len(problem), np.int64), list[Level]()
    remaining = list(range(len(problem.options)))
    while True:
        local = {dependency: _within(problem, nodes, dependency) for dependency in remaining}
        remaining = [dependency for dependency in remaining if size_of(local[dependency][0])]
        covering = (
            d for d in remaining if all(_lies_within(local[e][0], local[d][0]) for e in remaining)
        )
        top = next(covering, None)
        if top is None:
            return Tree(tuple(levels), nodes, tuple(remaining))
        level, nodes = _descend(nodes, *local[top])
        levels.append(level)
        remaining.remove(top)


def implied_chain(problem: Problem, order: Sequence[int]) -> Tree:
    """Stack the dependencies in this order, as a tree whose best choice bounds every repair."""
    nodes, levels = np.zeros(len(problem), np.int64), []
    for dependency in order:
        own = problem.class_keys[dependency], problem.options[dependency]
        level, nodes = _descend(nodes, *own)
        levels.append(level)
    return Tree(tuple(levels), nodes)
