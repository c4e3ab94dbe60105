"""Repairing related tables, or one that refers to itself.

    keys.py       SQL numbers each foreign key
    needs.py      on those numbers: which rows go once others do
    member.py     a table's job, with such rows as rows that fail a condition
    passes.py     the order in which the tables are repaired

Here the result is verified across all tables.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, all_of, any_of, select
from rsrepair_sql.errors import RepairError, plural
from rsrepair_sql.rules.references import find_name
from rsrepair_sql.rules.row_rules import Link
from rsrepair_sql.solvers.process import Solver
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.job import ForeignKey, Job
from rsrepair_sql.steps.opening.foreign_keys import ambiguity, is_among, is_orphan, keys_of
from rsrepair_sql.steps.opening.parents import read_children
from rsrepair_sql.steps.opening.scope import Scope
from rsrepair_sql.steps.relating.passes import Passes
from rsrepair_sql.steps.repairing import Repaired, finish, solve
from rsrepair_sql.steps.solution import Solved
from rsrepair_sql.steps.verifying import refuse_faults


def repair_together(jobs: Mapping[str, Job], solver: Solver) -> dict[str, Repaired]:
    """Repair these tables, and verify every key on the rows that they keep. Parents come first."""
    repairs = {name: _finished(one) for name, one in Passes(jobs, solver).run().items()}
    next(iter(jobs.values())).progress("Verifying the foreign keys")
    refuse_faults(list(_faults(jobs, {name: one.kept.relation for name, one in repairs.items()})))
    return repairs


def _finished(solved: Solved) -> Repaired:
    """As `finish`, and each line of `removed_by` names any table whose removals are its cause."""
    repaired, conditions = finish(solved), solved.job.rules.row_rules.conditions
    causes = {one.label: one.cause for one in conditions if isinstance(one, Link)}
    lines = tuple(replace(one, table=causes.get(one.rule)) for one in repaired.report.removed_by)
    return replace(repaired, report=replace(repaired.report, removed_by=lines))


def _faults(jobs: Mapping[str, Job], kept: Mapping[str, Relation]) -> Iterator[str]:
    """Join the kept rows by their values, trusting neither the keys' numbers nor the passes."""

    def member_of(key: ForeignKey) -> str | None:
        """The table of this run that a foreign key points to, or None if it is outside."""
        return key.parent.member and find_name(key.parent.member, list(jobs))

    for name, job in jobs.items():
        rows = select(kept[name], exp.Star())
        for key in job.foreign_keys:
            parent = member_of(key)
            parents = keys_of(
                kept[parent] if parent else key.parent.table.rows, key, key.parent_key
            )
            if job.engine.count(rows.where(is_orphan(key, parents))):
                yield f"{key.reference} is broken in {name}"
        for child in filter(
            None, (find_name(n, list(jobs)) for n in job.rules.given.referenced_by)
        ):
            found = any_of(
                is_among(key.parent_key, keys_of(kept[child], key, key.own_key), key)
                for key in jobs[child].foreign_keys
                if member_of(key) == name
            )
            if job.engine.count(rows.where(found.not_())):
                yield f"a row of {name} has none in {child}"


def repair_among_others(job: Job, scope: Scope, solver: Solver) -> Repaired:
    """Repair one table whose rules name other tables, or itself. No other table changes."""
    own = next((key.parent.member for key in job.foreign_keys if key.parent.member), None)
    if own and not job.engine.ordered:
        raise RepairError(
            "The table refers to itself, and Spark cannot follow its removals down that key. Use"
            f" {Setting('--engine', 'duckdb')}, or repair it again and again against its last"
            " output."
        )
    if own:
        keys = [
            replace(k, parent=replace(k.parent, member=k.parent.member and own))
            for k in job.foreign_keys
        ]
        repaired = repair_together({own: replace(job, foreign_keys=keys)}, solver)[own]
    else:
        for key in job.foreign_keys:
            if sentence := ambiguity(job.engine, key, key.parent.table.rows):
                raise RepairError(f"{sentence} Make that key unique there first.")
        repaired = finish(solve(job, solver))
    if repaired.report.rows_removed:
        job.warnings.extend(_new_orphans(job, scope, repaired.kept.relation))
    return repaired


def _new_orphans(job: Job, scope: Scope, kept: Relation) -> Iterator[str]:
    """A warning for each other table in the rules whose rows lose their parent here."""
    others = [name for name in scope.book.tables if not find_name(scope.table or "", [name])]
    for name in others if scope.around.is_source or scope.around.names() != [] else ():
        try:
            children = read_children(job, scope, [name])
        except RepairError as error:
            yield f"{error} So it is not known whether rows there lose their parent."
            continue
        for _, table, key in children:
            before, after = (
                keys_of(rows, key, key.parent_key) for rows in (job.source_table.rows, kept)
            )
            is_lost = all_of([is_among(key.own_key, before, key), is_orphan(key, after)])
            if lost := job.engine.count(select(table.rows, exp.Star()).where(is_lost)):
                yield (
                    f"These removals leave {plural(lost, 'row')} of {name} without a parent under"
                    f" {key.reference}. To repair all tables together, give their folder or"
                    f" database as the source, without {Setting('--table')}."
                )
