"""`audit`: compare a table with later stages of it. It writes nothing but its report."""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any

from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.commands.result import RepairResult
from rsrepair_sql.engines.templates import Relation, named, select
from rsrepair_sql.errors import Mistakes, RepairError, listed, listing
from rsrepair_sql.options import Options
from rsrepair_sql.redacting import redact
from rsrepair_sql.report.audit import AuditReport
from rsrepair_sql.report.parts.balance import NotCompared
from rsrepair_sql.report.parts.flow import FlowStep
from rsrepair_sql.rules.columns import columns_in, folded
from rsrepair_sql.rules.ruleset import Rules
from rsrepair_sql.spelling import Setting, command
from rsrepair_sql.steps.auditing.aligning import AlignedStage, Alignment, align, compared_cells
from rsrepair_sql.steps.auditing.by_units import with_audited_units
from rsrepair_sql.steps.auditing.counting import flow_through
from rsrepair_sql.steps.auditing.gates import check_gates
from rsrepair_sql.steps.auditing.ids import eligible_by_id, staying_rows
from rsrepair_sql.steps.comparing.balance import balance_of, not_compared, with_weight
from rsrepair_sql.steps.comparing.comparison import Comparison, compare_exactly
from rsrepair_sql.steps.comparing.differences import WEIGHT, TwoTables
from rsrepair_sql.steps.comparing.hardest_hit import find_hits, hardest_hit, rows_gained
from rsrepair_sql.steps.explaining.diagnostics.findings import hit_concerns, mean_concerns
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.eligibility import only_eligible, refuse_no_eligible_row
from rsrepair_sql.steps.opening.further_tables import is_database, prefixing_errors, read_further
from rsrepair_sql.steps.opening.open_job import bind_job, check_terms, open_workspace, read_job
from rsrepair_sql.steps.opening.scope import scope_of
from rsrepair_sql.steps.units.table import by_rows
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.table import Table

# The text leads with so many columns' groups, and so many means.
_HIT_COLUMNS, _MEANS = 3, 2


def run_audit(source: Any, options: Options) -> AuditReport:
    """Compare the source with each cleaned stage in --after, and report what the cleaning did."""
    given = list(options.after) if isinstance(options.after, list | tuple) else [options.after]
    if not 0 < len(given) <= limits.STAGES:
        raise RepairError(
            f"Give the cleaned table, as in {Setting('--after', 'clean.csv')}, or up to"
            f" {limits.STAGES} stages of it in their order."
        )
    names, own = [_stage_name(one, n) for n, one in enumerate(given, start=1)], options
    if any(map(is_database, given)) and not is_database(source) and options.connection is None:
        own = replace(options, table=None)  # it names the table of those stages
    scope = scope_of(source, own)
    rules = _for_audit(scope.rules(scope.mistakes, required=False).as_gates())
    with open_workspace(
        scope.source, replace(scope.options, null_text=rules.null_text)
    ) as workspace:
        job = read_job(workspace, rules, scope.mistakes, compares_any_column=True)
        refuse_no_eligible_row(job, RepairError)
        tables = []
        for name, one in zip(names, given, strict=True):
            with _about_stage(name):
                table = read_further(workspace, one, ReadRequest(), options.table)[1]
                flag = one._flag if isinstance(one, RepairResult) else None
                tables.append(_only_flagged(job, table, flag or rules.flag))
            job.warnings.extend(w if name in w else f"{name}: {w}" for w in tables[-1].warnings)
        alignment = align(job, tables, names)
        first, *later = alignment.stages
        stages = [replace(first, rows=only_eligible(job.on_rows(first.rows)).table.rows)]
        stages += [_usable(job, first, *pair) for pair in zip(later, tables, strict=True)]
        if job.rules.unit is None:
            return _report(job, alignment, stages)
        row_job = by_rows(job)
        row_job = replace(row_job, rules=replace(row_job.rules, weight=job.rules.weight))
        return with_audited_units(job, stages, _report(row_job, alignment, stages))


def _only_flagged(job: Job, stage: Table, flag: str | None) -> Table:
    """The rows that a stage keeps, if it has all rows and a column that says which."""
    places = [n for n, name in enumerate(stage.names) if flag and folded(name) == folded(flag)]
    if not places:
        return stage
    is_kept = exp.cast(stage.cells()[places[0]], "BOOLEAN")
    job.engine.check_expression(stage.rows, is_kept, str(flag))
    return replace(stage, rows=select(stage.rows, exp.Star()).where(is_kept), row_count=None)


def _stage_name(given: Any, number: int) -> str:
    return redact(os.fspath(given)) if isinstance(given, str | os.PathLike) else f"stage {number}"


def _about_stage(name: str) -> AbstractContextManager[None]:
    """A context in which every error begins by naming this stage."""
    return prefixing_errors(f"Cannot compare {Setting('--after', name)}.")


def _for_audit(rules: Rules) -> Rules:
    """Leave out the rules that remove rows, which a rules file may have for other commands."""
    if not (rules.dependencies or rules.has_row_rules or rules.imported):
        return rules
    note = f"{command('audit')} does not test dependencies and row rules. {command('check')} does."
    return replace(
        rules,
        dependencies=(),
        not_null=(),
        require=(),
        unique=(),
        references=(),
        referenced_by=(),
        prefer=(),
        imported=(),
        warnings=(*rules.warnings, note),
    )


def _usable(job: Job, source: AlignedStage, stage: AlignedStage, table: Table) -> AlignedStage:
    """Refuse a later stage that cannot be compared, and else leave out its ineligible rows."""
    rules, names, name = job.rules, job.table.names, stage.name
    grouping = [term for terms in rules.shown_groupings for term in terms]
    grouping += [] if rules.unit is None else [rules.terms[rules.unit]]
    needed = columns_in([*grouping, *filter(None, [rules.id])])
    with _about_stage(name):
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
    if rules.eligible and rules.id:
        return replace(stage, rows=eligible_by_id(job, source.rows, stage.rows, testable))
    for condition in (c for c in rules.eligible if c not in testable):
        job.warnings.append(
            f"{name} lacks a column of {condition.label}, so all its rows are taken to meet that."
        )
    return replace(stage, rows=only_eligible(own).table.rows)


def _report(job: Job, alignment: Alignment, stages: Sequence[AlignedStage]) -> AuditReport:
    """Count the stages, test the gates, and compare the first stage with the last."""
    flow, (first, *_, last) = flow_through(job, stages), stages
    start, gates = flow[len(job.rules.eligible)], tuple(check_gates(job, flow))
    _warn_of_odd_sizes(job, flow[len(job.rules.eligible) :])
    every = range(len(job.table.names))
    shared = [i for i in every if i not in last.lacking]
    columns = job.table.plain_columns(shared, most=limits.AUDITED_COLUMNS)
    weight, cells = _weight(job, last), compared_cells(job, every)

    def as_compared(rows: Relation) -> Relation:
        """Select the rows' cells as rules compare them, with `row_id` and any weight."""
        items = named({f"c{i}": cell for i, cell in cells.items()})
        if weight is None:
            return select(rows, *items, exp.column("row_id"))
        return select(with_weight(rows, weight), *items, exp.column("row_id"), exp.column(WEIGHT))

    # The comparison has a job of its own: the canonical cells, under no rule.
    tables = TwoTables(as_compared(first.rows), as_compared(last.rows))
    table = replace(job.table, rows=tables.before, types=alignment.types, missing_texts=())
    plain = bind_job(job.workspace, job.source, table, Rules(), Mistakes())
    comparison = compare_exactly(plain, tables, columns, rows=max(start.rows, flow[-1].rows))
    of_losses, reasons = comparison, dict.fromkeys(last.lacking, "not in the last stage")
    if any(step.added or step.changed for step in flow):
        # The ids tell whom the stages dropped, whatever they did to the other rows.
        stayed = as_compared(staying_rows(job, first.rows, last.rows))
        of_losses = compare_exactly(plain, replace(tables, last=stayed), columns, rows=start.rows)
    else:
        reasons |= _edited_columns(comparison)
    hits = find_hits(of_losses)
    # The mean of an id is no quantity.
    skipped = columns_in(filter(None, [job.rules.id]))
    concerns = (
        *islice(hit_concerns(plain, of_losses, hits, skipped), _HIT_COLUMNS),
        *islice(mean_concerns(plain, comparison, skipped), _MEANS),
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
        balance=balance_of(
            plain, comparison, replace(tables, has_weights=True) if weight else None
        ),
        hardest_hit=hardest_hit(job, hits),
        not_compared=(
            *not_compared(job, comparison, reasons),
            *(NotCompared(column=name, reason="not in the source") for name in alignment.gained),
        ),
        warnings=tuple(dict.fromkeys(job.warnings)),
    )


def _warn_of_odd_sizes(job: Job, flow: Sequence[FlowStep]) -> None:
    """`flow` starts with the eligible rows of the source."""
    if not flow[0].rows:
        job.warnings.append("The source has no rows. Check it.")
    elif job.rules.eligible and not flow[-1].rows:
        job.warnings.append(
            f"No row of {flow[-1].step} is eligible. If it has other values for those columns, give"
            f" {Setting('--id')}, so that the source decides who is."
        )
    for before, step in pairwise(flow):
        if step.rows > before.rows and step.added is None:
            job.warnings.append(
                f"{step.step} has {step.rows - before.rows:,} more rows than the stage before it."
                f" Check their order. With {Setting('--id')}, new rows are counted apart."
            )


def _edited_columns(comparison: Comparison) -> dict[int, str]:
    """The columns in which a value has more rows than before, as a reason for `not_compared`."""
    reason = f"edited or new values, which can hide a loss unless {Setting('--id')} is given"
    return {
        i: reason
        for i, own in comparison.columns.items()
        if own.values.is_complete and rows_gained(own)
    }


def _weight(job: Job, last: AlignedStage) -> exp.Expr | None:
    """SQL for a row's weight, if there is one and the last stage has it."""
    if job.rules.weight is None:
        return None
    term = job.rules.terms[job.rules.weight]
    if columns_in([term]) & last.lacking:
        job.warnings.append(f"{last.name} lacks the weight {term.label}, so no figure is weighted.")
        return None
    return term.sql
