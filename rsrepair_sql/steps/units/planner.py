"""Planning for the table of units, where open units compete through their rows.

Some units can all stay exactly if one row of each can be chosen so that no two conflict. So the
search gets each open unit's classes of rows, each as one row, under a further unique key: the unit.
"""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from rsrepair_sql.algorithms.run import Failure
from rsrepair_sql.algorithms.task import Task
from rsrepair_sql.arrays import Bools, Ints, factorize, running_sum_by, size_of, sum_by
from rsrepair_sql.problem import Plan, Problem
from rsrepair_sql.solvers.process import Solver
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.solving.planner import Planner
from rsrepair_sql.steps.units.conflicts import UnitConflicts
from rsrepair_sql.steps.units.table import OPEN_UNIT


class UnitPlanner(Planner):
    """Each open unit is a class of its own. There are none if one repair has a row of them all."""

    def __init__(
        self, job: Job, parts: Partition, solver: Solver, conflicts: UnitConflicts
    ) -> None:
        super().__init__(job, parts, solver)
        self._conflicts, self._open_units = conflicts, parts.labels[OPEN_UNIT]
        # By the live classes of each plan so far: those of the wider problem that it came from.
        self._wider_plans: dict[bytes, Plan] = {}
        # Classes of rows in which no two conflict, with one of each live unit of the settled plan.
        self.row_classes = conflicts.plain

    @property
    def has_conflicts(self) -> bool:
        """Whether any unit's fate depends on a conflict with another unit's rows."""
        return bool((self._open_units >= 0).any())

    @cached_property
    def _wider(self) -> tuple[Ints, Ints, Ints]:
        """For each class of the wider problem: its class of units, and its options. Then the keys.

        The classes of the other units come first, and then those of the open units' rows.
        """
        (rows, places), others = self._conflicts.open_classes, np.flatnonzero(self._open_units < 0)
        classes, units = np.flatnonzero(self._open_units >= 0), self._conflicts.units[places]
        by_unit = classes[np.argsort(self._open_units[classes])]
        own = by_unit[np.searchsorted(self._open_units[by_unit], units)]
        options = np.vstack([rows.options, len(rows.keys) + np.arange(len(places))])
        keys = np.concatenate([rows.keys, size_of(rows.keys) + factorize(units)])
        no_options = np.full((len(options), len(others)), -1)
        return np.concatenate([others, own]), np.hstack([no_options, options]), keys

    def run(self, task: Task) -> Plan | Failure:
        """Solve a task on units, through a wider problem if their rows conflict."""
        if not self.has_conflicts:
            return super().run(task)
        (origin, options, keys), problem = self._wider, task.problem
        assert task.protected is not None and task.excluded is not None
        wider = replace(
            task,
            problem=Problem.of(
                problem.rows[origin],
                problem.weights[origin],
                problem.groups[origin],
                options,
                keys,
                problem.shares,
            ),
            protected=task.protected[origin],
            excluded=task.excluded[origin],
            combinations=None if task.combinations is None else task.combinations[origin],
            start=self._widened(task.start),
            pairs=None,
            slips=None,
        )
        if isinstance(found := super().run(wider), Failure):
            return found
        plan = found.mapped(
            lambda values: sum_by(origin, values * 1, len(problem)).astype(values.dtype)
        )
        self._wider_plans[plan.alive.tobytes()] = found
        return plan

    def _widened(self, plan: Plan | None) -> Plan | None:
        """Restate an earlier plan for the wider problem, or None if it did not come from one."""
        if plan is None or (wider := self._wider_plans.get(plan.alive.tobytes())) is None:
            return None
        return replace(plan, alive=wider.alive, kept=plan.kept[self._wider[0]] * wider.alive)

    def quick_plain(self, start: Bools) -> tuple[Bools, bool]:
        """Make a quick repair without shares; if units conflict, return the start, unproved."""
        return (start, False) if self.has_conflicts else super().quick_plain(start)

    def settled(self, plan: Plan) -> tuple[Self, Plan]:
        """Of the sets of live units that allow the plan's counts, take the one with the most
        rows."""
        if not self.has_conflicts:
            return self, plan
        parts, conflicts, is_open = self.parts, self._conflicts, self._open_units >= 0
        strata = factorize(parts.combinations, parts.weights.whole, parts.protected)
        kept, size = sum_by(strata, plan.kept, size_of(strata)), size_of(strata)
        sure = parts.rows * (~is_open & ~parts.barred)
        sets = np.zeros(len(conflicts.is_open), np.int64)
        sets[self._open_units[is_open]] = strata[is_open]
        places, start = conflicts.open_classes[1], np.zeros(len(conflicts.units), bool)
        start[places] = self._wider_plans[plan.alive.tobytes()].alive[-len(places) :]
        least = np.maximum(kept - sum_by(strata, sure, size), 0)
        classes, _ = conflicts.best_rows(conflicts.is_possible, sets, least, start)
        alive = np.where(is_open, conflicts.covered(classes)[self._open_units], ~parts.barred)
        lost_for = np.where(is_open & ~alive, conflicts.last_reasons(classes)[self._open_units], -1)
        other = self.changed(self.job, replace(parts, lost_for=lost_for))
        other.row_classes = classes
        return other, replace(plan, alive=alive, kept=_filled(strata, parts.rows * alive, kept))


def _filled(strata: Ints, room: Ints, totals: Ints) -> Ints:
    """Each stratum's total, over its classes in turn. The draw then pools them again.

    >>> _filled(np.array([0, 1, 0]), np.array([2, 9, 2]), np.array([3, 4])).tolist()
    [2, 4, 1]
    """
    order, before = np.argsort(strata, kind="stable"), np.zeros_like(room)
    before[order] = running_sum_by(strata[order], room[order])
    return np.asarray(np.clip(totals[strata] - before, 0, room))
