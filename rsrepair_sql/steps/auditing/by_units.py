"""An audit with --unit: a unit is in a stage if any of its rows is, in the groups that it had."""

from collections.abc import Sequence
from dataclasses import replace

from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, is_missing, named, select
from rsrepair_sql.errors import plural
from rsrepair_sql.report.audit import AuditReport
from rsrepair_sql.rules.columns import columns_in
from rsrepair_sql.steps.auditing.aligning import AlignedStage
from rsrepair_sql.steps.auditing.counting import flow_through
from rsrepair_sql.steps.auditing.gates import check_gates
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.units.comparing import compare_units, findings_on_units
from rsrepair_sql.steps.units.table import Units, unit_term


def with_audited_units(
    job: Job, stages: Sequence[AlignedStage], report: AuditReport
) -> AuditReport:
    """The report on the rows, with the flow, the shares and the hardest-hit groups of units."""
    units, unit = Units.of(job), unit_term(job).sql
    own = units.eligible_job()
    own = replace(own, rules=replace(own.rules, id=None))
    present = [job.engine.store("present", _units_of(stage.rows, unit)) for stage in stages[1:]]
    later = [
        replace(
            stage, rows=select(own.table.rows, exp.Star()).where(_is_in(exp.column("c0"), found))
        )
        for stage, found in zip(stages[1:], present, strict=True)
    ]
    flow = flow_through(own, [replace(stages[0], rows=own.table.rows), *later])
    flow = tuple(replace(step, alone=None) for step in flow)
    if unknown := job.engine.count(present[-1]) - flow[-1].rows:
        job.warnings.append(
            f"{stages[-1].name} has {plural(unknown, 'unit')} that no eligible row of the source"
            " has. The flow and the shares leave those out."
        )
    gates = (*check_gates(own, flow), *report.gates)
    marked = select(job.table.rows, exp.Star(), *named({"is_kept": _is_in(unit, present[-1])}))
    skipped = columns_in(filter(None, [job.rules.id]))
    groups, concerns = findings_on_units(job, compare_units(job, marked), skipped)
    return replace(
        report,
        **job.provenance(),
        ok=all(gate.ok for gate in gates),
        gates=gates,
        flow=flow,
        hardest_hit=groups,
        concerns=concerns,
        units_in=units.all_count,
        units_eligible=units.count,
        units_kept=flow[-1].rows,
        warnings=tuple(dict.fromkeys(job.warnings)),
    )


def _units_of(rows: Relation, unit: exp.Expr) -> exp.Select:
    """Build the query for the distinct units of these rows, leaving out missing ones."""
    return select(rows, *named({"unit": unit})).where(is_missing(unit).not_()).distinct()


def _is_in(unit: exp.Expr, units: Relation) -> exp.Expr:
    """Build the SQL test that a row's unit is among these units."""
    return exp.In(this=exp.paren(unit), query=exp.Subquery(this=select(units, exp.column("unit"))))
