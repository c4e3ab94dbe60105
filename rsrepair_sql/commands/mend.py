"""`mend`: vote or read the edits, make them, verify and write. No row is removed."""

import os
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rsrepair_sql.commands.result import MendResult
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.report.mend import MendReport
from rsrepair_sql.report.parts.effects import effect_concerns
from rsrepair_sql.report.parts.figures import RowRuleCheck, Written
from rsrepair_sql.rules.ruleset import Rules
from rsrepair_sql.spelling import Setting, command
from rsrepair_sql.steps.comparing.comparison import compare
from rsrepair_sql.steps.detecting.findings import detect
from rsrepair_sql.steps.detecting.groups import groups_alone
from rsrepair_sql.steps.explaining.diagnostics.effects import effects_in
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.changes import ChangeLog
from rsrepair_sql.steps.mending.editing import (
    Mended,
    Voted,
    editable_columns,
    mend_rows,
    without_harm,
)
from rsrepair_sql.steps.mending.respelling import respell, respelling_label
from rsrepair_sql.steps.mending.reviewing.applying import apply_edits
from rsrepair_sql.steps.mending.reviewing.edit_file import EditFile, read_edits
from rsrepair_sql.steps.mending.reviewing.proposals import Proposals
from rsrepair_sql.steps.mending.verifying import verify
from rsrepair_sql.steps.mending.voting.ballots import Ballots, simple_rules
from rsrepair_sql.steps.mending.voting.leftovers import left_alone, remaining, warn_of_placeholders
from rsrepair_sql.steps.mending.voting.witnesses import with_witnesses
from rsrepair_sql.steps.opening.foreign_keys import names_parents_columns
from rsrepair_sql.steps.opening.open_job import open_job
from rsrepair_sql.steps.opening.parents import alias_of
from rsrepair_sql.tables.addresses import Destinations
from rsrepair_sql.tables.table import Rows

Outputs = dict[str, Rows]


def run_mend(source: Any, options: Options) -> MendResult:
    """Edit cells by the rules or by the file in --apply, and write the rows and the changes."""
    started, options = time.monotonic(), replace(options, backup_role="changes")
    file = None if options.apply is None else _read_edits(options)
    if file and options.id is None:
        options = replace(options, id=file.id_from)
    needs_rules = file is None and options.rules is None and not options.normalize
    with open_job(
        source,
        options,
        needs_rules=needs_rules,
        compares_any_column=True,
        adapt=_sparing_ineligible,
    ) as job:
        report, outputs = _by_file(job, file) if file else _by_rules(job)
        snapshot = job.source.snapshot(outputs) if options.keep_rows else None
        job.progress("Writing")
        job.workspace.writer.write(outputs, job.progress)
    written = [
        Written(rows="mended" if role == "kept" else role, to=to)
        for role, to in job.workspace.writer.written
    ]
    report = replace(
        report,
        seconds=round(time.monotonic() - started, 3),
        warnings=(*dict.fromkeys(job.warnings), *job.workspace.writer.warnings),
        written=tuple(written),
    )
    return MendResult(report, snapshot)


def _sparing_ineligible(rules: Rules) -> Rules:
    """No row is removed here, so an ineligible one is protected, and subject to no dependency."""
    rules = rules.for_rows_alone()
    if names_parents_columns(rules, [alias_of(one.parent) for one in rules.references]):
        raise RepairError(
            f"{command('mend')} cannot take a rule that names a parent's column. Give it the other"
            " rules, and keep that one for the repair."
        )
    if not rules.eligible:
        return rules
    inside = " AND ".join(f"({condition})" for condition in rules.eligible)
    return replace(
        rules,
        eligible=(),
        protect=(*rules.protect, f"({inside}) IS NOT TRUE"),
        dependencies=tuple(
            replace(rule, where=f"({rule.where}) AND {inside}" if rule.where else inside)
            for rule in rules.dependencies
        ),
    )


def _read_edits(options: Options) -> EditFile:
    """Read the file in --apply, after refusing options that contradict or would overwrite it."""
    if options.columns or options.proposals is not None:
        flag = Setting("--column") if options.columns else Setting("--proposals")
        raise RepairError(f"{Setting('--apply')} makes exactly the edits of its file. Drop {flag}.")
    if isinstance(options.apply, str | os.PathLike):
        outputs = [options.html, *(one.location for one in Destinations.of(options).addresses)]
        if Path(options.apply).resolve() in [Path(path).resolve() for path in outputs if path]:
            raise RepairError(f"{options.apply} holds the edits. Give the output another name.")
    return read_edits(options.apply)


def _by_file(job: Job, file: EditFile) -> tuple[MendReport, Outputs]:
    """Make and verify the file's edits, and return the report and the rows to write."""
    mended, labels = apply_edits(job, file)
    log = ChangeLog(job, mended, labels)
    verify(job, mended, log, set(mended.columns))
    report = replace(_report(job, mended, log), _is_applied=True)
    return report, _outputs(job, mended, log, Proposals(job, mended), report.rows)


def _by_rules(job: Job) -> tuple[MendReport, Outputs]:
    """Respell, vote, verify the edits, and gather the proposals."""
    rules = simple_rules(job)
    if not (rules or job.rules.given.normalize):
        _note_idle(job)
    open_columns, normalized = editable_columns(job, rules)
    voting, rules = with_witnesses(job, rules)
    labels = [*(rule.label for rule in rules), *(respelling_label(job, i) for i in normalized)]
    rule_numbers = {column: number for number, column in enumerate(normalized, len(rules))}
    mended = respell(job, rule_numbers)
    if rules:
        mended = mend_rows(voting, ballots := Ballots(voting, rules), open_columns, mended)
    else:
        mended = without_harm(job, None, mended)
    log = ChangeLog(job, mended, labels)
    proposals = Proposals(voting, mended, rules, labels, rule_numbers)
    verify(job, mended, log, {*open_columns, *normalized})
    report = replace(
        _report(job, mended, log),
        proposed=proposals.count,
        _breaking=tuple(proposals.breaking.items()),
    )
    if isinstance(mended, Voted):
        plain = [t for n in ballots.users_terms if (t := job.rules.terms[n]).column is not None]
        report = replace(
            report,
            left_alone=left_alone(job, ballots, mended.vote),
            spared=tuple(term.label for term in plain if term.column not in open_columns),
            _all_columns=", ".join(term.rule_text for term in plain),
        )
        warn_of_placeholders(job, mended.vote, report.dependencies)
    return report, _outputs(job, mended, log, proposals, report.rows)


def _note_idle(job: Job) -> None:
    """`suggest` may well put no dependency in force, and the commands after it must still run."""
    if job.options.rules is None:
        raise RepairError(
            f"mend goes by dependencies. Add one, such as {Setting('--fd', 'zip -> city')}, or"
            f" {Setting('--normalize', 'COLUMN')}."
        )
    job.warnings.append(
        "No dependency is in force in the rules, so the table stays as it is. Add or uncomment"
        " those that you know to be true."
    )


def _outputs(job: Job, mended: Mended, log: ChangeLog, proposals: Proposals, count: int) -> Outputs:
    """The mended rows, the log of changes and the proposals, each under its destination's role."""
    rows = Rows(job.table, mended.rows, count=count)
    if job.engine.ordered:
        rows = replace(rows, mask=np.ones(count, bool), copies=log.copies())
    return {"kept": rows, "changes": log.rows(), "proposals": proposals.rows()}


def _report(job: Job, mended: Mended, log: ChangeLog) -> MendReport:
    """What was edited, and what the rules still find in the mended rows."""
    rows_edited, groups = log.by_group(groups_alone(job))
    after = job.on_rows(mended.rows)
    findings = detect(after)
    edited = list(log.counts) if job.options.diagnostics else []
    effects = effects_in(job, compare(job, log.difference(), edited, rows=findings.rows))
    checks = [rule.check() for rule in findings.rules if rule.section == "row_rules"]
    return MendReport(
        **job.provenance(),
        rows=findings.rows,
        edits=sum(log.counts.values()),
        rows_edited=rows_edited,
        thin_edits=log.thin_edits(),
        columns=log.by_column(),
        groups=groups,
        commonest=log.commonest(),
        left_alone=(),
        spared=(),
        dependencies=findings.dependency_checks,
        row_rules=tuple(check for check in checks if isinstance(check, RowRuleCheck)),
        repair_removes=remaining(after, findings),
        effects=effects,
        concerns=effect_concerns(effects, rows=findings.rows, edited=rows_edited),
    )
