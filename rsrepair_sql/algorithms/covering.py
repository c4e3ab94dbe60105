"""The repair with the most rows in which enough units keep a row.

Here a unit is a set of classes, and is *covered* if one of them is alive. The best plain repair
usually covers enough. If not, a class of each missing unit is protected, which gives a good repair,
and then the solver looks for a better one among the classes that hang together with those units.
"""

import contextlib
import time
from dataclasses import dataclass, replace

import numpy as np

from rsrepair_sql.algorithms.common.program import LARGEST_ENTRIES, choices_program
from rsrepair_sql.algorithms.common.tie_breaking import make_maximal
from rsrepair_sql.algorithms.run import Failure, run
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.arrays import Bools, Ints, factorize, firsts, ranks_within, size_of, sum_by
from rsrepair_sql.errors import SolverError
from rsrepair_sql.matrices import connected
from rsrepair_sql.problem import Plan, Problem
from rsrepair_sql.solvers.model import ModelBuilder
from rsrepair_sql.solvers.process import Solver

# Protecting some classes can uncover other units. After so many turns, all are protected at once.
_TURNS = 4
# In about seconds of work: for each such turn, and for the solver.
_TURN_EFFORT, _SOLVER_EFFORT = 1.0, 10.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Cover:
    """Of each set of units, at least so many must be covered."""

    # The unit of each class, or -1 for one whose unit needs none of these classes.
    units: Ints
    # The set of each unit.
    sets: Ints
    least: Ints

    def covered(self, alive: Bools) -> Bools:
        """Flag each unit that has at least one class alive."""
        is_covered = np.zeros(len(self.sets) + 1, bool)
        is_covered[self.units[alive]] = True
        return is_covered[:-1]

    def lacking(self, is_covered: Bools) -> Ints:
        """How many more units each set needs."""
        return np.asarray(
            np.maximum(self.least - sum_by(self.sets, is_covered * 1, len(self.least)), 0)
        )


def best_covering(
    task: Task, cover: Cover, plain: Plan, start: Bools, solver: Solver
) -> tuple[Bools, bool]:
    """The live classes, and whether it is proved that no others have more rows.

    The task has no shares and no weights. `plain` is its best repair, and `start` one that covers.
    """
    if not cover.lacking(cover.covered(plain.alive)).any():
        return plain.alive, plain.value >= plain.bound
    problem, deadline = task.problem, time.monotonic() + task.seconds
    alive = _by_protecting(task, cover, plain.alive, start, solver, deadline)
    if problem.rows @ alive >= plain.bound:
        return alive, True
    # Elsewhere the plain repair covers every unit, and no other has more rows.
    inside = _around_missing_units(problem, cover, plain.alive)
    alive, is_proved = np.where(inside, alive, plain.alive), False
    with contextlib.suppress(SolverError):
        alive, is_proved = _by_solver(problem, cover, alive, inside, solver, deadline)
    return make_maximal(problem, alive), is_proved and plain.value >= plain.bound


def _by_protecting(
    task: Task, cover: Cover, alive: Bools, start: Bools, solver: Solver, deadline: float
) -> Bools:
    """Protect a class that `start` has for each missing unit, until enough are covered."""
    by_size = np.flatnonzero(start & (cover.units >= 0))
    by_size = by_size[np.argsort(task.problem.rows[by_size], kind="stable")]
    anchors = np.full(len(cover.sets), -1)
    anchors[cover.units[by_size]] = by_size
    protected = np.zeros(len(start), bool)
    for turn in range(_TURNS + 1):
        is_covered = cover.covered(alive)
        if not (lacking := cover.lacking(is_covered)).any():
            return alive
        missing = np.flatnonzero((anchors >= 0) & (~is_covered | (turn == _TURNS)))
        if turn < _TURNS:
            missing = missing[ranks_within(cover.sets[missing]) < lacking[cover.sets[missing]]]
        protected[anchors[missing]] = True
        seconds = deadline - time.monotonic()
        found = run(
            replace(task, protected=protected, seconds=seconds, effort=_TURN_EFFORT), solver
        )
        alive = make_maximal(task.problem, start) if isinstance(found, Failure) else found.alive
    return alive


def _around_missing_units(problem: Problem, cover: Cover, alive: Bools) -> Bools:
    """The classes that keys and units connect to a unit which `alive` does not cover."""
    size, keys = len(problem), size_of(problem.keys)
    links = np.vstack([problem.class_keys, np.where(cover.units < 0, -1, cover.units + keys)])
    _, classes = np.nonzero(links >= 0)
    parts = connected(classes, size + links[links >= 0], size + keys + len(cover.sets))
    return np.isin(parts[:size], parts[size + keys :][~cover.covered(alive)])


def _by_solver(
    problem: Problem, cover: Cover, alive: Bools, inside: Bools, solver: Solver, deadline: float
) -> tuple[Bools, bool]:
    """Choose anew among the classes `inside`. Tell whether that choice is proved the best."""
    part, classes = problem.subset(inside), np.flatnonzero(inside)
    if part.entries > LARGEST_ENTRIES:
        return alive, False
    counted = np.flatnonzero(cover.units[classes] >= 0)
    units = factorize(cover.units[classes[counted]])
    sets = cover.sets[cover.units[classes[counted[firsts(units)]]]]
    lacking = cover.lacking(cover.covered(alive & ~inside))

    def add_cover(builder: ModelBuilder, switches: Ints) -> None:
        """Add constraints that each set gets as many covered units as it lacks."""
        is_covered, own = builder.variables(np.ones(len(sets))), switches[counted]
        # A class with no variable is always alive.
        backed = builder.rows(sum_by(units, (own < 0) * 1, len(sets)))
        builder.add(backed, is_covered, 1)
        builder.add(backed[units[own >= 0]], own[own >= 0], -1)
        builder.add(builder.rows(-lacking)[sets], is_covered, -1)

    value, bound = int(part.rows @ alive[inside]), np.inf
    program = choices_program(part, at_least=value + 1, merge_twins=False, extend=add_cover)
    for outcome in solver.solve(program.model, deadline, effort=_SOLVER_EFFORT):
        bound = min(bound, outcome.bound)
        if outcome.point is not None:
            found = alive.copy()
            found[classes] = own = program.read_alive(outcome.point)
            if part.rows @ own > value and not cover.lacking(cover.covered(found)).any():
                alive, value = found, int(part.rows @ own)
    return alive, bound < value + 1
