"""What the conflicts between rows mean for their units.

A unit is *sure* if one of its rows conflicts with no other unit's: any repair to which no row can
be added then has a row of it. Any other unit that has a usable row is *open*.
"""

from functools import cached_property

import numpy as np

from rsrepair_sql.algorithms.covering import Cover, best_covering
from rsrepair_sql.algorithms.run import Failure
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.arrays import Bools, Ints, factorize
from rsrepair_sql.problem import Plan, Problem
from rsrepair_sql.steps.selecting.reasons import reasons_for
from rsrepair_sql.steps.solving.planner import Planner
from rsrepair_sql.steps.units.table import UNIT

# The part of the time limit that each search for rows may take.
_PART_OF_TIME = 0.25


class UnitConflicts:
    """`planner` is that of the rows, whose classes are split by unit."""

    def __init__(self, planner: Planner, count: int) -> None:
        """Work out which units can keep a row, and which of those depend on a conflict."""
        self._planner, self._count = planner, count
        parts, problem = planner.parts, planner.parts.problem
        self.units = parts.labels[UNIT]
        self._usable = ~(parts.barred | parts.outvoted)
        if parts.protected.any():
            self._usable &= ~problem.beaten_by(parts.protected).any(axis=0)
        self.is_possible = self.covered(self._usable)
        # The usable classes that are in any conflict, and their places among all.
        self._contested, self._places = problem.in_conflict(self._usable)
        is_safe = self._usable.copy()
        is_safe[self._places] = ~_has_other_units_rival(self._contested, self.units[self._places])
        self.is_open = self.is_possible & ~self.covered(is_safe)

    def covered(self, classes: Bools) -> Bools:
        """The units that have any of these classes."""
        is_covered = np.zeros(self._count + 1, bool)
        is_covered[self.units[classes]] = True
        return is_covered[:-1]

    @cached_property
    def plain(self) -> Bools:
        """The classes of a repair with the most rows."""
        return self._among_all(self._plain.alive, self._places, self._usable)

    @cached_property
    def open_classes(self) -> tuple[Problem, Ints]:
        """The problem of the open units' usable classes alone, and their places among all."""
        places = np.flatnonzero(self._usable & self.is_open[self.units])
        return self._planner.parts.problem.subset(places), places

    def best_rows(self, among: Bools, sets: Ints, least: Ints, start: Bools) -> tuple[Bools, bool]:
        """The classes with the most rows, and whether that is proved, of the units `among`.

        Of the open units in each of `sets`, which go by unit, so many must keep a row. The classes
        in `start` do that.
        """
        usable = self._usable & among[self.units]
        problem, places, plain = self._contested, self._places, self._plain
        if not usable[places].all():
            problem, places = self._planner.parts.problem.in_conflict(usable)
            plain = self._most_rows(problem, places)
        # An open unit may have a row in no conflict, now that others are gone.
        is_free = usable.copy()
        is_free[places] = False
        is_open, has_free = self.is_open & among, self.covered(is_free)
        least = least - np.bincount(sets[is_open & has_free], minlength=len(least))
        waiting = np.flatnonzero(is_open & ~has_free)
        numbers = np.full(self._count, -1)
        numbers[waiting] = np.arange(len(waiting))
        cover = Cover(units=numbers[self.units[places]], sets=sets[waiting], least=least)
        task = self._task(problem, places)
        alive, is_proved = best_covering(task, cover, plain, start[places], self._planner.solver)
        return self._among_all(alive, places, usable), is_proved

    def last_reasons(self, alive: Bools) -> Ints:
        """For each unit: of its rows' reasons to go beside these classes, the last in the flow."""
        job, parts = self._planner.job, self._planner.parts
        reasons, rules = reasons_for(job, parts, parts.rows * alive), parts.findings.removing_rules
        order = sorted(range(len(rules)), key=lambda number: rules[number].position)
        order += range(len(rules), len(reasons.labels))
        steps = np.zeros(self._count + 1, np.int64)
        np.maximum.at(steps, self.units, np.argsort(order)[reasons.of_class])
        return np.asarray(order)[steps[:-1]]

    @cached_property
    def _plain(self) -> Plan:
        """The plan that keeps the most contested rows, with no regard to units."""
        return self._most_rows(self._contested, self._places)

    def _task(self, problem: Problem, places: Ints) -> Task:
        """Describe a search over these classes, with a part of the run's time limit."""
        options, children = self._planner.job.options, self._planner.parts.labels.get("children")
        return Task(
            problem,
            options.algorithm,
            seconds=_PART_OF_TIME * options.time_limit,
            seed=options.seed,
            slips=self._planner.slips[places],
            children=None if children is None else children[places],
        )

    def _most_rows(self, problem: Problem, places: Ints) -> Plan:
        """Search for the plan that keeps the most rows of these classes without conflict."""
        if not len(problem):
            return Plan(kept=problem.rows, alive=np.zeros(0, bool), value=0, bound=0)
        self._planner.job.progress("Searching for the most rows")
        plan = self._planner.run(self._task(problem, places))
        assert not isinstance(plan, Failure), "with nothing protected, there is always a repair"
        return plan

    @staticmethod
    def _among_all(alive: Bools, places: Ints, usable: Bools) -> Bools:
        """The live ones of the classes at `places`, and all other usable classes."""
        result = usable.copy()
        result[places] = alive
        return result


def _has_other_units_rival(problem: Problem, units: Ints) -> Bools:
    """For each class, whether one of another unit has its key and another option."""

    def alike(*columns: Ints) -> Ints:
        """For each position, count the positions with the same values in all the arrays."""
        ids = factorize(*columns)
        return np.asarray(np.bincount(ids)[ids])

    has_rival = np.zeros(len(problem), bool)
    for keys, options in zip(problem.class_keys, problem.options, strict=True):
        at = np.flatnonzero(options >= 0)
        key, option, unit = keys[at], options[at], units[at]
        has_rival[at] |= alike(key) - alike(option) > alike(key, unit) - alike(option, unit)
    return has_rival
