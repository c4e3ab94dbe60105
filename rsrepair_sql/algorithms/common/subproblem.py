"""Smaller problems that stand for a larger one.

Dropping, fixing and merging classes gives a Problem of its own, and `lift` turns any of its repairs
into one of the whole. A Subproblem does not know whether it still holds the optimum: that is up to
the step that made it.
"""

from dataclasses import dataclass, replace

import numpy as np

from rsrepair_sql.arrays import Bools, Ints, factorize, firsts, size_of, sum_by
from rsrepair_sql.problem import Problem


@dataclass(frozen=True, eq=False)
class Subproblem:
    """A reduced problem, with the map back to the classes of the whole one.

    Class `inner[i]` here holds class `outer[i]` of the whole. `fixed` marks the classes of the
    whole that keep all their rows.
    """

    problem: Problem
    outer: Ints
    inner: Ints
    fixed: Bools

    @classmethod
    def whole(cls, problem: Problem) -> "Subproblem":
        classes = np.arange(len(problem))
        return cls(problem, outer=classes, inner=classes, fixed=np.zeros(len(problem), bool))

    def lift(self, alive: Bools) -> Bools:
        """Map live classes here to those of the whole problem, adding the fixed ones."""
        lifted = self.fixed.copy()
        lifted[self.outer[alive[self.inner]]] = True
        return lifted

    def lower(self, alive: Bools) -> Bools:
        """Map live classes of the whole problem to the classes here that hold any of them."""
        lowered = np.zeros(len(self.problem), bool)
        lowered[self.inner[alive[self.outer]]] = True
        return lowered

    def keep(self, wanted: Bools) -> "Subproblem":
        """Keep only the wanted classes, and merge those that no longer differ."""
        smaller = self.problem.subset(wanted)
        merged = factorize(*smaller.options, smaller.groups, smaller.weights)
        rows = sum_by(merged, smaller.rows, size_of(merged))
        renamed = np.full(len(wanted), -1)
        renamed[wanted] = merged
        held = wanted[self.inner]
        problem = replace(smaller.subset(firsts(merged)), rows=rows)
        return Subproblem(
            problem, outer=self.outer[held], inner=renamed[self.inner[held]], fixed=self.fixed
        )

    def fix(self, staying: Bools, rest: Bools) -> "Subproblem":
        """Keep every row of `staying`, and go on with the classes of `rest` that it allows."""
        problem = self.problem
        value = problem.fixed_value + int((problem.rows * problem.weights)[staying].sum())
        counted = replace(problem, fixed_rows=problem.supply(staying), fixed_value=value)
        rest = rest & ~staying & ~problem.beaten_by(staying).any(axis=0)
        return replace(self, problem=counted, fixed=self.lift(staying)).keep(rest)
