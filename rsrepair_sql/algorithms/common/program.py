"""The integer program, in both formulations, and reading a repair back from its solution.

In goes a Problem; out comes a Model whose points are exactly its repairs. Binary variables say
which classes are alive, integer ones how many live rows of each group and weight are kept, and each
share is one inequality on those. All data are integers, so a solver's bound on it is a proof.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsrepair_sql.algorithms.common.twin_keys import TwinKeys
from rsrepair_sql.arrays import Bools, Ints, factorize, firsts, size_of, sum_by
from rsrepair_sql.problem import Problem
from rsrepair_sql.solvers.model import Model, ModelBuilder

# CP-SAT computes in 64 bits, and needs room to add a few such terms.
LARGEST_TERM = 2**60
# Up to this many entries a program is worth solving as it is, and as a step of something else.
EASY_ENTRIES = 30_000
# A larger program takes the solver gigabytes, and most of the default minute just to start.
LARGEST_ENTRIES = 600_000


@dataclass(frozen=True)
class Program:
    """A model whose objective leaves out the fixed rows' value."""

    model: Model
    # The variable that tells whether each class is alive, or -1 where it always is.
    switches: Ints
    counters: Ints
    read_alive: Callable[[NDArray[Any]], Bools]

    def liveness(self, point: NDArray[Any]) -> NDArray[Any]:
        """Read from a solution, which may be fractional, how far each class is alive."""
        return np.append(point, 1)[self.switches]


def choices_program(
    problem: Problem,
    at_least: int | None = None,
    merge_twins: bool = True,
    totals: tuple[int, int | None] = (0, None),
    extend: Callable[[ModelBuilder, Ints], None] | None = None,
) -> Program:
    """Build the `choices` program: a variable for each option, and at most one pick per key.

    `totals` has the fewest and the most rows that a repair may have. `extend` may add rules of its
    own, given each class's variable.
    """
    builder = ModelBuilder()
    twins = TwinKeys(problem, merge_twins)
    picks = np.full(len(problem.keys) + 1, -1)
    modelled = np.flatnonzero(twins.modelled)
    picks[modelled] = builder.variables(twins.copies[problem.keys[modelled]])
    keys = factorize(problem.keys[modelled])
    key_rows = builder.rows(twins.copies[problem.keys[modelled]][firsts(keys)])
    builder.add(key_rows[keys], picks[modelled], 1)

    switches = picks[problem.options].max(axis=0, initial=-1)
    in_several = (problem.options >= 0).sum(axis=0) > 1
    if in_several.any():
        switches[in_several] = _link_option_sets(builder, problem, in_several, picks)
    counted = np.append(twins.modelled, True)[problem.options].all(axis=0)
    counters = add_counts(builder, problem, switches, problem.rows * counted, at_least)
    if totals[0]:
        builder.add(builder.rows(-totals[0]), counters, -1)
    if totals[1] is not None:
        builder.add(builder.rows(totals[1]), counters, 1)
    if extend:
        extend(builder, switches)

    def read_alive(point: NDArray[Any]) -> Bools:
        return problem.alive_under(twins.picked(np.append(point, 0)[picks[:-1]]))

    return Program(builder.build(), switches=switches, counters=counters, read_alive=read_alive)


def _link_option_sets(
    builder: ModelBuilder, problem: Problem, in_several: Bools, picks: Ints
) -> Ints:
    """A variable for each set of classes with the same options, alive only if all are picked."""
    option_sets = factorize(*problem.options[:, in_several])
    examples = np.flatnonzero(in_several)[firsts(option_sets)]
    options, keys = problem.options[:, examples], problem.class_keys[:, examples]
    alive = builder.variables(np.ones(len(examples)))
    for own in options:
        has = own >= 0
        # Sets with this option and all their keys in common exclude each other: one row does.
        cliques = factorize(own[has], *keys[:, has])
        rows = builder.rows(np.zeros(size_of(cliques)))
        builder.add(rows[cliques], alive[has], 1)
        builder.add(rows, picks[own[has][firsts(cliques)]], -1)
    return alive[option_sets]


def pairs_program(problem: Problem, pairs: Ints, at_least: int | None = None) -> Program:
    """The paper's program: a variable for each class, and `x + y <= 1` for each conflict."""
    builder = ModelBuilder()
    switches = builder.variables(np.ones(len(problem)))
    rows = builder.rows(np.ones(pairs.shape[1]))
    for end in pairs:
        builder.add(rows, switches[end], 1)
    counters = add_counts(builder, problem, switches, problem.rows, at_least)
    return Program(
        builder.build(),
        switches=switches,
        counters=counters,
        read_alive=lambda point: point[switches] > 0,
    )


def compact_pairs_relaxation(problem: Problem) -> Program:
    """The LP of `pairs_program` in linear size: a key's two largest values add up to at most 1."""
    builder = ModelBuilder()
    switches = builder.variables(np.ones(len(problem)))
    level = builder.variables(np.ones(size_of(problem.keys)))
    excess = builder.variables(np.ones(len(problem.keys)))
    key_rows = builder.rows(np.ones(len(level)))
    builder.add(key_rows, level, 2)
    builder.add(key_rows[problem.keys], excess, 1)
    dependencies, classes = np.nonzero(problem.options >= 0)
    options, rows = problem.options[dependencies, classes], builder.rows(np.zeros(len(classes)))
    builder.add(rows, switches[classes], 1)
    builder.add(rows, level[problem.keys[options]], -1)
    builder.add(rows, excess[options], -1)
    counters = add_counts(builder, problem, switches, problem.rows, at_least=None)
    return Program(
        builder.build(),
        switches=switches,
        counters=counters,
        read_alive=lambda point: point[switches] > 0.5,
    )


def add_counts(
    builder: ModelBuilder, problem: Problem, switches: Ints, rows: Ints, at_least: int | None
) -> Ints:
    """Add the kept rows of each group and weight, and the shares. Return each group's counter."""
    strata = factorize(problem.groups, problem.weights)
    groups, weights = problem.groups[firsts(strata)], problem.weights[firsts(strata)]
    kept = builder.variables(sum_by(strata, problem.rows, len(groups)), weights)
    supply = builder.rows(sum_by(strata, rows * (switches < 0), len(groups)))
    builder.add(supply, kept, 1)
    builder.add(supply[strata[switches >= 0]], switches[switches >= 0], -rows[switches >= 0])
    if at_least is not None:
        builder.add(builder.rows(problem.fixed_value - at_least), kept, -weights)

    shares, everything = problem.shares, problem.supply(np.ones(len(problem), bool))
    counters = builder.variables(everything)
    step = min(shares.step, int(everything.sum()) + 1)
    steps = builder.variables(everything.sum() // step)
    for sign in (1, -1):
        sums = builder.rows(sign * problem.fixed_rows)
        builder.add(sums, counters, sign)
        builder.add(sums[groups], kept, -sign)
        total = builder.rows(0)
        builder.add(total, counters, sign)
        builder.add(total, steps, -sign * step)
    for rule in shares.inequalities:
        row = builder.rows(rule.slack)
        builder.add(row, counters[list(rule.members)], -rule.sign * rule.denominator)
        builder.add(row, steps, rule.sign * rule.numerator * step)
    return counters


def fits_in_integers(problem: Problem) -> bool:
    """Whether the shares' terms stay within the 64 bits that CP-SAT computes in."""
    rows = int(problem.rows.sum() + problem.fixed_rows.sum()) + 1
    return all(rule.denominator * rows < LARGEST_TERM for rule in problem.shares.inequalities)


def pairs_within(pairs: Ints, classes: Ints, size: int) -> Ints:
    """The pairs with both ends among some of `size` classes, numbered as in that list."""
    position = np.full(size, -1)
    position[classes] = np.arange(len(classes))
    return position[pairs][:, (position[pairs] >= 0).all(axis=0)]
