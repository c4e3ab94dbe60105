"""`audit`: compare a table with later stages of it. It writes nothing but its report."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any

from rsrepair_sql import limits
from rsrepair_sql.errors import Mistakes, RepairError, listed, listing
from rsrepair_sql.options import Options
from rsrepair_sql.report.audit import AuditReport
from rsrepair_sql.report.parts.balance import NotCompared
from rsrepair_sql.report.parts.flow import FlowStep
from rsrepair_sql.rules.columns import columns_in
from rsrepair_sql.rules.ruleset import Rules, gather_rules
from rsrepair_sql.spelling import Setting, command
from rsrepair_sql.steps.auditing.aligning import Aligned, align
from rsrepair_sql.steps.auditing.counting import LaterStage, flow_through, rows_whose_id_stays
from rsrepair_sql.steps.auditing.gates import check_gates
from rsrepair_sql.steps.auditing.stages import about_stage, read_stage, stage_name
from rsrepair_sql.steps.comparing.balance import balance_of, not_compared, with_weight
from rsrepair_sql.steps.comparing.comparison import Comparison, compare_exactly
from rsrepair_sql.steps.comparing.differences import TwoTables
from rsrepair_sql.steps.comparing.hardest_hit import find_hits, hardest_hit, rows_gained
from rsrepair_sql.steps.explaining.diagnostics.findings import hit_concerns, mean_concerns
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.eligibility import only_eligible
from rsrepair_sql.steps.opening.open_job import bind_job, check_terms, open_workspace
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.table import Table

# The text leads with so many columns' groups, and so many means.
_HIT_COLUMNS, _MEANS = 3, 2


def run_audit(source: Any, options: Options) -> AuditReport:
    given = list(options.after) if isinstance(options.after, list | tuple) else [options.after]
    if not 0 < len(given) <= limits.STAGES:
        raise RepairError(
            f"Give the cleaned table, as in {Setting('--after', 'clean.csv')}, or up to"
            f" {limits.STAGES} stages of it in their order."
        )
    mistakes, names = Mistakes(), [stage_name(one, n) for n, one in enumerate(given, start=1)]
    rules = _for_audit(gather_rules(options, mistakes, required=False))
    with open_workspace(source, replace(options, null_text=rules.null_text)) as workspace:
        tables = [workspace.source.read(ReadRequest(terms=rules.term_texts()))]
        workspace.writer.prepare(tables[0])
        for name, one in zip(names, given, strict=True):
            with about_stage(name):
                tables.append(read_stage(workspace, one))
        aligned = align(workspace.engine, tables)
        job = bind_job(workspace, workspace.source, aligned.table, rules, mistakes)
        stages = [
            _stage(job, name, table, LaterStage(name=name, rows=rows, lacking=lacking))
            for name, table, rows, lacking in zip(
                names, tables[1:], aligned.later, aligned.lacking, strict=True
            )
        ]
        return _report(job, aligned, stages)


def _for_audit(rules: Rules) -> Rules:
    """Leave out the rules that remove rows, which a rules file may have for other commands."""
    if not (rules.dependencies or rules.has_row_rules):
        return rules
    note = f"{command('audit')} does not test dependencies and row rules. {command('check')} does."
    return replace(
        rules,
        dependencies=(),
        not_null=(),
        require=(),
        unique=(),
        prefer=(),
        warnings=(*rules.warnings, note),
    )


def _stage(job: Job, name: str, table: Table, stage: LaterStage) -> LaterStage:
    """Refuse a stage that cannot be compared, and else leave out its ineligible rows."""
    rules, names = job.rules, job.table.names
    job.warnings.extend(w if name in w else f"{name}: {w}" for w in table.warnings)
    grouping = [term for terms in rules.shown_groupings for term in terms]
    needed = columns_in([*grouping, *filter(None, [rules.id])])
    with about_stage(name):
        if len(stage.lacking) == len(names):
            raise RepairError(
                f"It has no column of the source, such as {listed(names, 3)}. Check that it is the"
                f" right table, and has a header. {listing(table.names, 'columns')}"
            )
        if absent := [names[i] for i in sorted(needed & stage.lacking)]:
            raise RepairError(
                f"It lacks {listed(absent, 3)}, by which rows are grouped or named. Keep that in"
                " the stage, or drop the flag that names it."
            )
        testable = tuple(c for c in rules.eligible if not columns_in([c.term]) & stage.lacking)
        own = replace(job.on_rows(stage.rows), rules=replace(rules, eligible=testable, weight=None))
        check_terms(own, mistakes := Mistakes(), skipped=stage.lacking)
        mistakes.raise_any()
    for condition in (c for c in rules.eligible if c not in testable):
        job.warnings.append(
            f"{name} lacks a column of {condition.label}, so all its rows are taken to meet that."
        )
    return replace(stage, rows=only_eligible(own).table.rows)


def _report(job: Job, aligned: Aligned, stages: Sequence[LaterStage]) -> AuditReport:
    flow, last, table = flow_through(job, stages), stages[-1], job.table
    start, gates = flow[len(job.rules.eligible)], tuple(check_gates(job, flow))
    _warn_of_odd_sizes(job, flow[len(job.rules.eligible) :])
    shared = [i for i in range(len(table.names)) if i not in last.lacking]
    columns = table.plain_columns(shared, most=limits.AUDITED_COLUMNS)
    rows = max(start.rows, flow[-1].rows)
    comparison = compare_exactly(job, TwoTables(table.rows, last.rows), columns, rows=rows)
    of_losses, reasons = comparison, dict.fromkeys(last.lacking, "not in the last stage")
    if any(step.added or step.changed for step in flow):
        # The ids tell whom the stages dropped, whatever they did to the other rows.
        stayed = TwoTables(table.rows, rows_whose_id_stays(job, last))
        of_losses = compare_exactly(job, stayed, columns, rows=start.rows)
    else:
        reasons |= _edited_columns(job, comparison)
    hits = find_hits(of_losses)
    # The mean of an id is no quantity.
    skipped = columns_in(filter(None, [job.rules.id]))
    concerns = (
        *islice(hit_concerns(job, of_losses, hits, skipped), _HIT_COLUMNS),
        *islice(mean_concerns(job, comparison, skipped), _MEANS),
    )
    return AuditReport(
        **job.provenance(),
        ok=all(gate.ok for gate in gates),
        rows_in=flow[0].rows,
        rows_eligible=start.rows,
        rows_kept=flow[-1].rows,
        gates=gates,
        concerns=concerns,
        flow=flow,
        balance=balance_of(job, comparison, _weighted(job, last)),
        hardest_hit=hardest_hit(job, hits),
        not_compared=(
            *not_compared(job, comparison, reasons),
            *(NotCompared(column=name, reason="not in the source") for name in aligned.gained),
        ),
        warnings=tuple(dict.fromkeys(job.warnings)),
    )


def _warn_of_odd_sizes(job: Job, flow: Sequence[FlowStep]) -> None:
    """`flow` starts with the eligible rows of the source."""
    if not flow[0].rows:
        job.warnings.append("The source has no row to compare. Check it, and any conditions.")
    for before, step in pairwise(flow):
        if step.rows > before.rows and step.added is None:
            job.warnings.append(
                f"{step.step} has {step.rows - before.rows:,} more rows than the stage before it."
                f" Check their order. With {Setting('--id')}, new rows are counted apart."
            )


def _edited_columns(job: Job, comparison: Comparison) -> dict[int, str]:
    """The columns in which a value has more rows than before, as a reason for `not_compared`."""
    reason = f"edited or new values, which can hide a loss unless {Setting('--id')} is given"
    return {i: reason for i, own in comparison.columns.items() if rows_gained(own)}


def _weighted(job: Job, last: LaterStage) -> TwoTables | None:
    if job.rules.weight is None:
        return None
    term = job.rules.terms[job.rules.weight]
    if columns_in([term]) & last.lacking:
        job.warnings.append(f"{last.name} lacks the weight {term.label}, so no figure is weighted.")
        return None
    before, after = (with_weight(rows, term.sql) for rows in (job.table.rows, last.rows))
    return TwoTables(before, after, has_weights=True)
