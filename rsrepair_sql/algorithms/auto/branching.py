"""Branch and bound on the heaviest options, with dual decomposition as the bound.

In goes a subproblem that holds every better repair. The open nodes together always hold them too,
so the highest bound among them is a bound, and the incumbent is optimal once none is left.

The linear bound is weak where it can half-pick a few heavy options, such as both regions of one
division. Once those are decided it is nearly exact, so few nodes are needed. Each node's
fractional repair is also a good start for the tabu search.
"""

import heapq
from dataclasses import replace
from itertools import count

import numpy as np

from rsrepair_sql.algorithms.auto.bounds.dual_decomposition import BranchNode, DualDecomposition
from rsrepair_sql.algorithms.auto.needs import Needs, Pricing
from rsrepair_sql.algorithms.auto.repairs.tabu_search import TabuSearch
from rsrepair_sql.algorithms.common.coordinate_ascent import CoordinateAscent
from rsrepair_sql.algorithms.common.program import choices_program, fits_in_integers
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.arrays import float_sum_by

# Warm steps converge fast to a loose bound, and cold ones slowly to a tight one.
_TEMPERATURES = (0.15, 0.07, 0.04, 0.02, 0.01, 0.005, 0.002)
# A child starts from its parent's point, so it skips the warmest.
_CHILD_TEMPERATURES = _TEMPERATURES[2:]
# Cooling stops when a temperature closes less than this part of what is left to refute.
_LEAST_PROGRESS = 0.15
# A root whose bound is this far above the needs gains nothing from further cooling.
_NEEDS_BRANCHING = 1.1
# The tabu search's patience: some 2,000 steps at the root. At other nodes many short
# searches do better than a few long ones.
_ROOT_PATIENCE, _PATIENCE = 30_000_000, 1_000_000
# A leaf's program has only the counts, and takes the solver far less than this second.
_LEAF_EFFORT = 1.0
# The memory that open nodes may take. Past it, new nodes only count in the bound.
_LARGEST_BYTES = 500_000_000


class Branching:
    """A resumable best-first branch and bound: `start` it once, then `run` it in turns."""

    def __init__(self, search: Search, sub: Subproblem, pricing: Pricing) -> None:
        self._search, self.sub = search, sub
        self.root: BranchNode | None = None
        self._bounds = DualDecomposition(search, sub.problem, Needs(sub.problem, pricing))
        self._ascent, self._tabu = CoordinateAscent(sub.problem), TabuSearch(search, sub)
        self._open: list[tuple[int, float, int, BranchNode]] = []
        self._order = count()
        # The highest bound of the nodes that could be neither split nor solved.
        self._unsettled = -1

    def start(self) -> Subproblem:
        """Bound the root and search from it. Return what is left of the subproblem."""
        node = self._bounds.root()
        for temperature in _TEMPERATURES:
            node = self._bounds.tighten_root(
                self._bounds.tighten_root(node, temperature), temperature
            )
            if temperature == _TEMPERATURES[1]:
                self._search_from(node, _PATIENCE)
            if temperature < _CHILD_TEMPERATURES[0] and node.ratio > _NEEDS_BRANCHING:
                break
        # With one or two shares, rounding the fractional repair already does most of the work.
        has_many = len(self.sub.problem.shares.inequalities) > 2
        self._search_from(node, _ROOT_PATIENCE if has_many else _PATIENCE)
        self.root = self._bounds.tighten_root(node, temperature)
        self._add(self.root)
        return self.sub if self.root.possible.all() else self.sub.keep(self.root.possible)

    @property
    def has_nodes(self) -> bool:
        return bool(self._open)

    def run(self, work: float) -> None:
        """Split the open node with the highest bound until `work` is spent or no node is left."""
        search, stop = self._search, self._search.work + work
        while self._open and search.work < stop:
            node = heapq.heappop(self._open)[-1]
            if node.bound >= search.target:
                self._search_from(node, _PATIENCE)
                for child in self._split(node):
                    self._add(self._cooled(child))
            self._report()

    def _report(self) -> None:
        """Give the search the largest bound of any unsettled node, and stop it if that ends it."""
        self._search.tighten_bound(max(self._unsettled, -self._open[0][0] if self._open else -1))
        self._search.stop_if_done()

    def _add(self, node: BranchNode | None) -> None:
        """Queue the node, best bound first. If memory is short, keep only its bound."""
        if node is None:
            return
        if (node.possible.nbytes + node.x.nbytes) * len(self._open) > _LARGEST_BYTES:
            self._unsettled = max(self._unsettled, node.bound)
        else:
            heapq.heappush(self._open, (-node.bound, -node.ratio, next(self._order), node))

    def _cooled(self, node: BranchNode) -> BranchNode | None:
        """Tighten the node's bound at falling temperatures. None if that rules it out."""
        before = np.inf
        for temperature in _CHILD_TEMPERATURES:
            if (tighter := self._bounds.tighten(node, temperature)) is None:
                return None
            node = tighter
            if not before - node.ratio >= _LEAST_PROGRESS * (node.ratio - 1):
                break
            before = node.ratio
        return node

    def _search_from(self, node: BranchNode, patience: float) -> None:
        """Round the node's fractional solution, and look for repairs from there by tabu search."""
        if len(node.x):
            picked = self._ascent.improve(self._ascent.heaviest(node.x), self._bounds.values(node))
            self._search.spend(4 * self.sub.problem.options.size)
            self._tabu.run(picked, patience)

    def _split(self, node: BranchNode) -> list[BranchNode]:
        """Branch on the undecided option with the most worth: one child picks it, one bans it."""
        problem, classes = self.sub.problem, np.flatnonzero(node.possible)
        used = problem.picked_by(node.possible)
        in_doubt = used & (np.bincount(problem.keys, used) > 1)[problem.keys]
        if not in_doubt.any():
            self._settle(node)
            return []
        options = problem.options[:, classes]
        self._search.spend(3 * problem.options.size)
        # Dead classes count a little, so that there is a choice where the point is already whole.
        alive = np.append(node.x, 1)[options].min(axis=0) + 0.01
        worth = np.tile(self._bounds.values(node)[classes] * alive, len(options))
        loads = float_sum_by(options.ravel() + 1, worth, len(used) + 1)[1:]
        option = np.where(in_doubt, loads * (1.001 - node.x), -1).argmax()
        having = (problem.options == option).any(axis=0)
        rivals = (problem.class_keys == problem.keys[option]).any(axis=0) & ~having
        return [replace(node, possible=node.possible & ~gone) for gone in (rivals, having)]

    def _settle(self, node: BranchNode) -> None:
        """Solve a leaf, which has no conflict left, for the rows that each group keeps."""
        search, leaf = self._search, self.sub.keep(node.possible)
        search.spend(_PATIENCE)
        if search.problem.shares.separate and search.post_clean(self.sub.lift(node.possible)):
            return
        bound = node.bound
        if fits_in_integers(leaf.problem):
            program = choices_program(leaf.problem, search.target)
            bound = min(bound, search.solve(leaf, program, complete=False, effort=_LEAF_EFFORT))
        self._unsettled = max(self._unsettled, bound)
