"""The repair of one table, in two steps: choose its rows, and then explain and verify them.

Related tables may take the first step several times.
"""

from dataclasses import dataclass, replace

from sqlglot import exp

from rsrepair_sql.algorithms.registry import ALGORITHMS, Structure
from rsrepair_sql.engines.templates import columns, select
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.solvers.process import Solver
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.findings import detect
from rsrepair_sql.steps.explaining.added_columns import refuse_taken_names, with_flag
from rsrepair_sql.steps.explaining.ineligible import (
    refuse_harmful_eligibility,
    with_ineligible_counts,
    with_ineligible_rows,
)
from rsrepair_sql.steps.explaining.keys.decision_rows import decision_rows
from rsrepair_sql.steps.explaining.removed_rows import removed_rows
from rsrepair_sql.steps.explaining.repair_report import Explainer
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import partition
from rsrepair_sql.steps.solution import Solved, report_on, solve_with
from rsrepair_sql.steps.solving.applicability import check_applicable, naming
from rsrepair_sql.steps.solving.planner import Planner
from rsrepair_sql.steps.units.repairing import solve_by_units, with_units
from rsrepair_sql.tables.table import Rows


@dataclass(frozen=True, kw_only=True)
class Repaired:
    """A verified repair. Its rows are those of the table as it was read."""

    report: RepairReport
    kept: Rows
    # By role, as the writer takes them. With --flag, those for "kept" are all rows.
    outputs: dict[str, Rows]


def solve(job: Job, solver: Solver) -> Solved:
    """Refuse settings that cannot work, then find the violations and choose the rows to keep."""
    refuse_taken_names(job)
    refuse_harmful_eligibility(job)
    algorithm = job.options.algorithm
    with naming(algorithm):
        check_applicable(job, algorithm)
    if job.rules.unit is not None:
        return solve_by_units(job, solver)
    for_marriages = ALGORITHMS[algorithm].structure is Structure.TRACTABLE
    parts = partition(job, detect(job), for_marriages=for_marriages)
    return solve_with(Planner(job, parts, solver))


def finish(solved: Solved) -> Repaired:
    """Report on the chosen rows, verify them, and make the outputs."""
    job, parts, selection = solved.job, solved.parts, solved.selection
    report = with_ineligible_counts(job, report_on(solved))
    report = with_units(report, solved) if solved.units else report
    options, outputs = job.options, {}
    is_detailed = options.explain or options.decisions
    outcomes = Explainer(job, parts).outcomes(selection.plan) if is_detailed else []
    if options.decisions:
        outputs["decisions"] = decision_rows(job, outcomes)
    gets_removed = options.keep_rows or options.given("removed", "removed_table", "in_place")
    if options.explain and not gets_removed:
        job.warnings.append(
            f"{Setting('--explain')} adds columns to the removed rows. Add"
            f" {Setting('--removed', 'FILE')}."
        )
    removed = removed_rows(job, parts, selection, outcomes if options.explain else None)
    both = with_ineligible_rows(job, selection.kept, removed, report.rows_in)
    kept, removed = (_as_read(job, rows) for rows in both)
    outputs |= {"kept": with_flag(job, kept, removed), "removed": removed}
    return Repaired(report=report, kept=kept, outputs=outputs)


def _as_read(job: Job, rows: Rows) -> Rows:
    """The rows without any columns that were joined to them, and in their order again."""
    if (table := job.unjoined) is None:
        return rows
    if rows.mask is not None and not rows.added:
        own = job.engine.verdicts_of(rows.mask, table.rows).rows(kept=True)
    elif job.engine.ordered:
        own = select(rows.relation, *table.cells(), *columns(["row_id", *rows.added]))
        own = own.order_by(exp.column("row_id"), copy=False)
    else:
        own = select(rows.relation, *table.cells(), *columns(rows.added))
    return replace(rows, table=table, relation=own)
