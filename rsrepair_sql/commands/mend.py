"""`mend`: vote, edit, verify and write. No row is removed."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from rsrepair_sql.commands.result import MendResult
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.report.figures import Written
from rsrepair_sql.report.mend import MendReport
from rsrepair_sql.steps.detection import detect
from rsrepair_sql.steps.groups import groups_alone
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.ballots import Ballots, simple_rules
from rsrepair_sql.steps.mending.changes import ChangeLog
from rsrepair_sql.steps.mending.editing import Mended, editable_terms, mend_rows
from rsrepair_sql.steps.mending.leftovers import left_alone, remaining
from rsrepair_sql.steps.mending.verifying import verify
from rsrepair_sql.steps.opening import open_job
from rsrepair_sql.tables.table import Rows


def run_mend(source: Any, options: Options) -> MendResult:
    started = time.monotonic()
    with open_job(source, replace(options, backup_role="changes")) as job:
        if not (rules := simple_rules(job)):
            raise RepairError('mend goes by dependencies. Add one, such as --fd "zip -> city".')
        ballots = Ballots(job, rules)
        editable = editable_terms(job, ballots)
        mended = mend_rows(job, ballots, editable)
        log = ChangeLog(job, mended, rules)
        verify(job, mended, log, {job.rules.terms[term].column or 0 for term in editable})
        report = _report(job, ballots, editable, mended, log)
        outputs = {"kept": _rows(job, mended, log, report.rows), "changes": log.rows()}
        snapshot = job.source.snapshot(outputs) if options.keep_rows else None
        job.progress("Writing")
        job.writer.write(outputs, job.progress)
    written = [
        Written(rows="mended" if role == "kept" else role, to=to) for role, to in job.writer.written
    ]
    report = replace(
        report,
        seconds=round(time.monotonic() - started, 3),
        warnings=(*dict.fromkeys(job.warnings), *job.writer.warnings),
        written=tuple(written),
    )
    return MendResult(report, snapshot)


def _rows(job: Job, mended: Mended, log: ChangeLog, count: int) -> Rows:
    if not job.engine.ordered:
        return Rows(job.table, mended.rows, count=count)
    return Rows(job.table, mended.rows, count=count, mask=np.ones(count, bool), copies=log.copies())


def _report(
    job: Job, ballots: Ballots, editable: list[int], mended: Mended, log: ChangeLog
) -> MendReport:
    rows_edited, groups = log.by_group(groups_alone(job))
    log.warn_of_placeholders()
    after = replace(job, table=replace(job.table, rows=mended.rows))
    findings, terms = detect(after), job.rules.terms
    return MendReport(
        **job.provenance(),
        rows=findings.rows,
        edits=sum(log.counts.values()),
        rows_edited=rows_edited,
        thin_edits=log.thin_edits(),
        _all_columns=", ".join(
            terms[t].rule_text for t in ballots.terms if terms[t].column is not None
        ),
        columns=log.by_column(),
        groups=groups,
        commonest=log.commonest(),
        left_alone=left_alone(job, ballots, mended.outcome),
        spared=tuple(
            terms[t].label
            for t in ballots.terms
            if t not in editable and terms[t].column is not None
        ),
        dependencies=findings.checks,
        repair_removes=remaining(after, findings),
    )
