"""Choosing the rows of related tables. No joint optimum is sought.

1. Rows that no repair can keep go: those that fail a condition, and then those without a parent or
   a required child, until nothing changes.
2. Parents first, each table gets its best repair of what is left, and passes its removals down.
3. If that leaves a row without a required child, or without a parent that was repaired after it,
   that row goes for good. So do the rows whose loss was the cause, and step 2 is taken again.

Each pass takes more rows for good, so the passes end.
"""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Bools
from rsrepair_sql.engines.templates import columns, select
from rsrepair_sql.rules.columns import Resolver
from rsrepair_sql.rules.references import Reference
from rsrepair_sql.solvers.process import Solver
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.further_tables import prefixing_errors
from rsrepair_sql.steps.relating.keys import needs_of
from rsrepair_sql.steps.relating.member import Member
from rsrepair_sql.steps.relating.needs import RowNeed, cascade, parents_first
from rsrepair_sql.steps.repairing import solve
from rsrepair_sql.steps.solution import Solved


class Passes:
    def __init__(self, jobs: Mapping[str, Job], solver: Solver) -> None:
        """Order the tables parents first, drop rows that cannot stay and protect needed parents."""
        self._solver, self._needs = solver, needs_of(jobs)
        self._members = {
            name: Member(name, jobs[name], [need for need in self._needs if need.table == name])
            for name in parents_first(list(jobs), self._needs)
        }
        self._eligible = self._find_eligible()
        self._alive = {n: self._eligible[n] & own.passing() for n, own in self._members.items()}
        # The rows that each need takes in step 1, and those that it takes in step 3.
        self._hopeless = cascade(self._alive, self._needs)
        self._late = {need: np.zeros_like(rows) for need, rows in self._hopeless.items()}
        for need, rows in self._hopeless.items():
            self._alive[need.table] &= ~rows
        # By table and reason: the rows whose loss made others go in step 3.
        self._pinned: dict[str, dict[str, Bools]] = {name: {} for name in jobs}
        self._solved: dict[str, Solved] = {}
        self._kept = dict(self._alive)
        # What each table's last repair was told, so that one is not made twice.
        self._told: dict[str, list[bytes]] = {}
        self._protect_parents()
        self._count_children()

    def run(self) -> dict[str, Solved]:
        """Each table's rows, parents first, with a bound that holds given its parents' kept
        rows."""
        while True:
            for place, member in enumerate(self._members.values()):
                self._repair(member, earlier=list(self._members)[:place])
            taken = cascade(self._kept, self._needs)
            if not any(rows.any() for rows in taken.values()):
                return {name: self._with_bound(member) for name, member in self._members.items()}
            for need, rows in taken.items():
                self._late[need] |= rows
                self._pin(need.other, need.others_of(rows))

    def _find_eligible(self) -> dict[str, Bools]:
        """A row whose parents are all outside the study is outside it too."""
        eligible = {name: member.eligible_by_itself() for name, member in self._members.items()}
        if all(rows.all() for rows in eligible.values()):
            return eligible
        own = {
            # A row that never had a parent is an orphan, and not outside the study.
            replace(need, keys=np.where(need.keys == need.size, -1, need.keys)): need
            for need in self._needs
            if need.key
        }
        for copy, rows in cascade(eligible, list(own)).items():
            self._members[copy.table].outside[own[copy]] = rows
            eligible[copy.table] = eligible[copy.table] & ~rows
        return eligible

    def _protect_parents(self) -> None:
        """Protect the parent of each protected row, unless it has several to choose from."""
        members, needs = self._members, [need for need in self._needs if need.key]
        protected = {name: member.protected() for name, member in members.items()}
        while needs:
            before = sum(int(rows.sum()) for rows in protected.values())
            for need in (need for need in needs if protected[need.table].any()):
                alive = self._alive[need.other]
                is_only = np.append(need.counts(alive) == 1, False)[need.others_keys[0]]
                protected[need.other] |= need.others_of(protected[need.table]) & alive & is_only
                members[need.other].needed = protected[need.other]
            if sum(int(rows.sum()) for rows in protected.values()) == before:
                return

    def _count_children(self) -> None:
        """Count each parent row's live children, where that may break a tie between parents."""
        for need in (need for need in self._needs if need.key):
            parent = self._members[need.other]
            if _may_tie(parent.job, need):
                keys = need.keys[self._alive[need.table] & (need.keys >= 0)]
                counts = np.bincount(keys, minlength=need.size + 2)
                counts[-1] = 0
                own = counts[need.others_keys[0]]
                parent.children = own if parent.children is None else parent.children + own

    def _orphans(self, member: Member, parents: list[str]) -> dict[RowNeed, Bools]:
        """The rows that each need takes in step 1, and for the kept rows of these parents."""
        return {
            need: self._hopeless[need]
            | need.unmet(self._kept[need.other]) & self._alive[member.name]
            if need.key and need.other in parents
            else self._hopeless[need]
            for need in member.needs
        }

    def _kept_parents(self, member: Member) -> dict[Reference, exp.Expr]:
        """For each reference that joins columns, the SQL test that a parent row is kept."""
        return {
            need.key.reference: self._members[need.other].is_in(self._kept[need.other])
            for need in member.needs
            if need.key and need.key.joined
        }

    def _repair(self, member: Member, earlier: list[str]) -> None:
        """Repair one table given what the others lost, unless that is as in its last repair."""
        name, pinned = member.name, self._pinned[member.name]
        # A row that went for good keeps the reason for which it first went.
        is_open = ~np.any(
            [*pinned.values(), *(self._late[n] for n in member.needs), ~member.everything], axis=0
        )
        lost = {
            n: rows & is_open | self._late[n] for n, rows in self._orphans(member, earlier).items()
        }
        joined = [
            self._kept[n.other]
            for n in member.needs
            if n.key and n.key.joined and n.other in earlier
        ]
        told = [np.packbits(rows).tobytes() for rows in (*lost.values(), *pinned.values(), *joined)]
        if told == self._told.get(name):
            return
        with self._about(name):
            solved = solve(
                member.job_without(lost, pinned, self._kept_parents(member)), self._solver
            )
        assert solved.selection.verdicts.mask is not None
        self._solved[name], self._told[name] = solved, told
        self._kept[name] = solved.selection.verdicts.mask & self._eligible[name]

    def _about(self, name: str) -> AbstractContextManager[None]:
        """Name the table in any error, if there are several."""
        return prefixing_errors(f"In {name}:") if len(self._members) > 1 else nullcontext()

    def _pin(self, name: str, rows: Bools) -> None:
        """Keep out for good those of these rows that the table's last repair chose to remove."""
        pinned, selection = self._pinned[name], self._solved[name].selection
        settled = [*pinned.values(), *(self._late[need] for need in self._members[name].needs)]
        rows = rows & self._alive[name] & ~np.any([self._kept[name], *settled], axis=0)
        if not rows.any():
            return
        query = select(selection.removed, *columns(["row_id", "reason_id"]))
        found = self._members[name].job.engine.arrays(query)
        ids, reasons = (found[column][rows[found["row_id"]]] for column in ("row_id", "reason_id"))
        for number in np.unique(reasons).tolist():
            own = pinned.setdefault(selection.reasons.labels[number], np.zeros_like(rows))
            own[ids[reasons == number]] = True

    def _with_bound(self, member: Member) -> Solved:
        """A table that lost rows in step 3 is bounded by its best repair without that loss."""
        name, solved = member.name, self._solved[member.name]
        if not (self._pinned[name] or any(self._late[need].any() for need in member.needs)):
            return solved
        lost = self._orphans(member, [other for other in self._members if other != name])
        job = member.job_without(lost, {}, self._kept_parents(member))
        if job.rules.given.reweight is not None:
            tolerance = (solved.units or solved).job.rules.given.tolerance
            job = job.with_settings(tolerance=tolerance, has_tolerance=True, max_weight=None)
        with self._about(name):
            return solved.bounded_by(solve(job, self._solver))


def _may_tie(job: Job, need: RowNeed) -> bool:
    """Whether rows that conflict can differ in their children, as copies of one key cannot."""
    assert need.key
    referred = set(map(Resolver(job.rules.columns).compared, need.key.reference.keys))
    keys = [set(key.terms) for key in job.rules.row_rules.keys]
    keys += [{job.rules.terms[term] for term in rule.left} for rule in job.rules.dependencies]
    return any(not referred <= key for key in keys)
