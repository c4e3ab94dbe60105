"""Repairing a table by units: first which units stay, and then as many of their rows as can."""

from dataclasses import replace

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Bools
from rsrepair_sql.engines.templates import aliased, columns, is_same, named, select
from rsrepair_sql.errors import RepairError, plural
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.rules.columns import Term
from rsrepair_sql.rules.row_rules import Condition
from rsrepair_sql.solvers.process import Solver
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.advising.share_cost import Plain
from rsrepair_sql.steps.detecting.findings import detect
from rsrepair_sql.steps.explaining.repair_report import Explainer
from rsrepair_sql.steps.explaining.whole_repair import Solution
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition, partition
from rsrepair_sql.steps.selecting.drawing import Selection, select_rows
from rsrepair_sql.steps.solution import Solved, report_on, solve_with
from rsrepair_sql.steps.solving.planner import Planner
from rsrepair_sql.steps.units.comparing import with_hardest_hit_units
from rsrepair_sql.steps.units.conflicts import UnitConflicts
from rsrepair_sql.steps.units.planner import UnitPlanner
from rsrepair_sql.steps.units.table import OPEN_UNIT, UNIT, Units, by_rows, unit_term
from rsrepair_sql.tables.table import Rows

# The part of the time limit that the search for units gets.
_PART_OF_TIME = 0.5


class UnitRepair:
    """A planner for the rows, and one for their units."""

    def __init__(self, job: Job, solver: Solver) -> None:
        """Find the rows' violations and set up two planners, one for rows and one for units."""
        findings = detect(row_job := by_rows(job))
        job.progress("Counting units")
        self._units = Units.of(job, findings.patterns)
        parts = partition(row_job, findings, split_by=self._units.label)
        _refuse_rows_without_unit(row_job, parts)
        self.rows = Planner(row_job, parts, solver)
        self._conflicts = UnitConflicts(self.rows, self._units.count)
        unit_job = self._unit_job()
        self.units = UnitPlanner(
            unit_job, partition(unit_job, detect(unit_job)), solver, self._conflicts
        )

    def _unit_job(self) -> Job:
        """In it, a unit fails the rule that takes its last usable row."""
        conflicts, job, parts = self._conflicts, self.rows.job, self.rows.parts
        is_open = (
            conflicts.is_open & (conflicts.is_open & ~conflicts.covered(conflicts.plain)).any()
        )
        listed = np.flatnonzero(is_open | ~conflicts.is_possible)
        reasons = conflicts.last_reasons(parts.protected)[listed]
        facts = {
            UNIT: listed,
            "lost_for": np.where(is_open[listed], -1, reasons),
            OPEN_UNIT: np.where(is_open[listed], listed, -1),
        }
        faults = {one.label: one.fault for one in job.rules.row_rules.conditions}
        steps = [(rule.label, rule.position) for rule in parts.findings.removing_rules]
        steps += (
            [("majority", len(job.rules.given.written) + 1)] if job.rules.given.majority else []
        )
        causes = [
            Condition(label, Term(exp.true(), ""), exp.false(), faults.get(label, label), position)
            for label, position in steps
        ]
        own = self._units.eligible_job(causes, facts)
        options = own.options
        if is_open.any():
            options = replace(options, time_limit=_PART_OF_TIME * options.time_limit)
        return replace(own, workspace=replace(own.workspace, options=options))

    def plan_for(self, planner: UnitPlanner, selection: Selection) -> tuple[Plan, bool]:
        """The most rows of the selected units, and whether that is proved."""
        conflicts, stays = self._conflicts, self._staying(selection)
        own = np.arange(len(stays))
        classes, is_proved = conflicts.best_rows(
            stays, own, (stays & conflicts.is_open) * 1, planner.row_classes
        )
        kept = self.rows.parts.rows * classes
        return Plan(
            kept=kept, alive=classes, value=int(kept.sum()), bound=int(kept.sum())
        ), is_proved

    def _staying(self, selection: Selection) -> Bools:
        """For each unit, whether the selection keeps it."""
        if (mask := selection.verdicts.mask) is not None:
            return mask[: self._units.count]
        found = self.rows.job.engine.arrays(select(selection.kept.relation, exp.column("row_id")))
        return np.isin(np.arange(self._units.count), found["row_id"])

    def with_rows(self, report: RepairReport, plan: Plan) -> RepairReport:
        """A report on a plan for the units, with the figures of the rows that those would keep."""
        planner, plan = self.units.settled(plan)
        rows, _ = self.plan_for(planner, select_rows(planner.job, planner.parts, plan))
        job, parts = self.rows.job, self.rows.parts
        figures = Explainer(job, parts).figures(
            rows, [], Plain.of(parts, rows.alive), algorithm="auto"
        )
        return replace(
            in_units(figures, report, units_in=self._units.all_count),
            concerns=report.concerns,
            warnings=report.warnings,
            seconds=report.seconds,
        )


def _refuse_rows_without_unit(job: Job, parts: Partition) -> None:
    """Raise an error if a row that may stay has no value for --unit."""
    if rows := int(parts.rows[(parts.labels[UNIT] < 0) & ~parts.barred].sum()):
        term = unit_term(job)
        raise RepairError(
            f"{Setting('--unit', term.label)} is missing in {plural(rows, 'row')}. Fill it in, or"
            f" remove such rows with {Setting('--not-null', term.rule_text)}."
        )


def solve_by_units(job: Job, solver: Solver) -> Solved:
    """Choose the units to keep, then the rows to keep within them."""
    both = UnitRepair(job, solver)
    units = solve_with(both.units)
    assert isinstance(units.planner, UnitPlanner)
    plan, is_proved = both.plan_for(units.planner, units.selection)
    row_job, parts = both.rows.job, both.rows.parts
    selection = select_rows(row_job, parts, plan)
    if units.factors:
        selection = replace(
            selection, kept=_with_units_weights(row_job, selection.kept, units.selection.kept)
        )
    solution = Solution(plan=plan, demands=[], plain=Plain.of(parts, plan.alive))
    return Solved(
        planner=both.rows,
        solution=solution,
        selection=selection,
        units=units,
        has_most_rows=is_proved,
    )


def _with_units_weights(job: Job, kept: Rows, units: Rows) -> Rows:
    """Each kept row with the weight of its unit."""
    weights = select(units.relation, *named({"unit": exp.column("c0")}), *columns(units.added))
    query = select(
        kept.relation, *job.table.cells("r"), exp.column("row_id", "r"), *columns(units.added, "u")
    )
    query = query.join(
        aliased(job.engine.store("weights", weights), "u"),
        on=is_same(unit_term(job).sql, exp.column("unit", "u")),
    )
    relation = query.order_by("row_id") if job.engine.ordered else query
    return replace(kept, relation=relation, added=units.added, titles=units.titles)


def with_units(report: RepairReport, solved: Solved) -> RepairReport:
    """The report on the rows, with the objective, the groups and the flow of their units."""
    assert solved.units
    own = report_on(solved.units, diagnostics=False)
    concerns = [
        one for one in report.concerns if one.kind != "most_removed" or not _is_for_shares(report)
    ]
    said = {one.kind for one in own.concerns}
    unproved = (
        "It is not proved that these units could not keep more of their rows. A higher"
        f" {Setting('--time-limit')} may find some."
    )
    report = replace(
        in_units(report, own, units_in=own.flow[0].rows),
        flow=own.flow,
        concerns=(*own.concerns, *(one for one in concerns if one.kind not in said)),
        warnings=(*own.warnings, *report.warnings, *([] if solved.has_most_rows else [unproved])),
        _shows_flow=True,
    )
    if not solved.job.options.diagnostics:
        return report
    job = replace(solved.job, workspace=solved.units.job.workspace)
    return with_hardest_hit_units(job, solved.selection.verdicts.marked, report)


def in_units(rows: RepairReport, units: RepairReport, *, units_in: int) -> RepairReport:
    """The figures of the rows, with the objective, the proof and the groups of the units."""
    shares = ("shares", "preserve", "exempt", "tolerance", "target", "weight")
    theirs = (
        *("objective", "upper_bound", "optimal", "timed_out", "_within_gap", "share_cost"),
        *("groups", "weight", "reweighting"),
    )
    return replace(
        rows,
        **{name: getattr(units, name) for name in theirs},
        rules=replace(rows.rules, **{name: getattr(units.rules, name) for name in shares}),
        units_in=units_in,
        units_eligible=units.rows_eligible,
        units_kept=units.rows_kept,
    )


def _is_for_shares(report: RepairReport) -> bool:
    """Whether a share rule accounts for at least half of the removed rows."""
    return any(
        one.rule == "share" and 2 * one.rows >= report.rows_removed for one in report.removed_by
    )
