"""Putting the rows that --eligible left out back into a repair's outputs and report, as removed."""

from dataclasses import replace

from sqlglot import exp

from rsrepair_sql.engines.templates import columns, looked_up, named, select, union_all
from rsrepair_sql.errors import NoRepairError, plural
from rsrepair_sql.report.repair import Removal, RepairReport
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.explaining.removed_rows import DETAIL_COLUMN, ROW_COLUMN
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.eligibility import first_unmet, refuse_no_eligible_row
from rsrepair_sql.steps.verifying import refuse_faults
from rsrepair_sql.tables.table import REASON_COLUMN, Rows


def _ineligible_rows(job: Job) -> exp.Select:
    """The rows outside the study, with the number of the first condition that each fails."""
    numbered = named({"reason_id": first_unmet(job.rules.eligible)})
    rows = select(job.whole_table.rows, exp.Star(), *numbered)
    return select(rows, exp.Star()).where("reason_id >= 0", copy=False)


def refuse_harmful_eligibility(job: Job) -> None:
    """Refuse conditions that leave no row, or that leave out a protected one."""
    rules, flag = job.rules, Setting("--eligible")
    if not rules.eligible:
        return
    if not job.options.allow_empty:
        refuse_no_eligible_row(job, NoRepairError)
    if rules.protect is not None:
        protected = select(_ineligible_rows(job), exp.Star()).where(rules.terms[rules.protect].sql)
        if lost := job.engine.count(protected):
            raise NoRepairError(
                f"{flag} would remove {plural(lost, 'protected row')}. Narrow"
                f" {Setting('--protect')}, or widen {flag}."
            )


def with_ineligible_rows(job: Job, kept: Rows, removed: Rows, rows_in: int) -> tuple[Rows, Rows]:
    """Both outputs as rows of the whole table, which has `rows_in`, so that each row is in one."""
    if not job.rules.eligible:
        return kept, removed
    conditions, table, outside = job.rules.eligible, job.whole_table, _ineligible_rows(job)
    added = {
        REASON_COLUMN: looked_up("reason_id", dict(enumerate(c.label for c in conditions))),
        ROW_COLUMN: exp.column("row_id") + 1,
        DETAIL_COLUMN: looked_up("reason_id", dict(enumerate(c.fault for c in conditions))),
    }
    cells = [
        *table.cells(),
        exp.column("row_id") if job.engine.ordered else exp.alias_(exp.null(), "row_id"),
    ]
    both = union_all(
        [
            select(outside, *cells, *named({name: added[name] for name in removed.added})),
            select(removed.relation, *cells, *columns(removed.added)),
        ]
    )
    query, mask = select(both, exp.Star()), None
    if kept.mask is not None:
        query, mask = query.order_by("row_id", copy=False), kept.mask.copy()
        mask[job.engine.arrays(select(outside, exp.column("row_id")))["row_id"]] = False
        refuse_faults([] if mask.sum() == kept.count else ["the eligible rows have changed"])
    return replace(kept, table=table, mask=mask), replace(
        removed,
        table=table,
        relation=query,
        count=rows_in - kept.count,
        mask=None if mask is None else ~mask,
    )


def with_ineligible_counts(job: Job, report: RepairReport) -> RepairReport:
    """The report with those rows among the input and the removed. Its flow has them already."""
    steps, rows_in = report.flow[1 : 1 + len(job.rules.eligible)], report.flow[0].rows
    return replace(
        report,
        rows_in=rows_in,
        rows_removed=rows_in - report.rows_kept,
        removed_by=(*(Removal(rule=s.step, rows=s.removed) for s in steps), *report.removed_by),
    )
