"""What a repair does to the table's other columns, in words. --no-diagnostics skips all of it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from sqlglot import exp

from rsrepair_sql.errors import plural
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.rules.columns import columns_in
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.advising.trials import Trials
from rsrepair_sql.steps.comparing.balance import balance_of, not_compared, with_weight
from rsrepair_sql.steps.comparing.comparison import Comparison, compare, stride_for
from rsrepair_sql.steps.comparing.differences import Removals, TwoTables
from rsrepair_sql.steps.comparing.hardest_hit import Hit, find_hits, hardest_hit
from rsrepair_sql.steps.explaining.diagnostics.drift import drift_warnings
from rsrepair_sql.steps.explaining.diagnostics.effects import with_effects
from rsrepair_sql.steps.explaining.diagnostics.findings import hit_concerns, mean_concerns
from rsrepair_sql.steps.explaining.diagnostics.uneven import likely_groups, with_uneven_losses
from rsrepair_sql.steps.explaining.removed_rows import removed_sample
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.selecting.drawing import Selection

# The report leads with so many columns' groups.
_HIT_COLUMNS = 2


def with_diagnostics(trials: Trials, selection: Selection, report: RepairReport) -> RepairReport:
    """The report with all that one comparison gives, and with a few removed rows for its page."""
    job, options = trials.job, trials.job.options
    candidates = likely_groups(job) if options.drift and report.rows_removed else []
    comparison = compare(
        job,
        Removals(selection.verdicts, selection.removed),
        range(len(job.table.names)),
        rows=report.rows_in,
        removed=report.rows_removed,
        exact_groups=candidates,
    )
    hits = find_hits(comparison)
    report = replace(
        report,
        balance=balance_of(job, comparison, _weighted(job, selection, report)),
        hardest_hit=hardest_hit(job, hits),
        not_compared=tuple(not_compared(job, comparison, {})),
        sampled_rows=comparison.sampled_rows,
    )
    if not report.rows_removed:
        return report
    if options.drift:
        report = _with_shifts(trials, comparison, hits, candidates, report)
    # A caller who holds the result may ask for its page later. On Spark that is not worth a job.
    if options.html is not None or (options.keep_rows and job.engine.ordered):
        report = replace(report, _removed_rows=removed_sample(job, selection, report.rows_removed))
    return with_effects(job, comparison, selection.reasons.labels, report)


def _with_shifts(
    trials: Trials,
    comparison: Comparison,
    hits: dict[int, list[Hit]],
    candidates: Sequence[int],
    report: RepairReport,
) -> RepairReport:
    """Say which groups lose most. A column is named once, and with advice if it has few values."""
    job = trials.job
    report, uneven = with_uneven_losses(trials, comparison, candidates, report)
    drifts = drift_warnings(trials, comparison, hits, report.rows_kept, said=uneven)
    # That a rule takes more of some values of its own columns is its point.
    meant = job.rules.columns_used | columns_in(
        [*job.rules.row_rules.terms, *filter(None, [job.rules.id])]
    )
    said = {*uneven, *drifts, *meant, *(gone.column for gone in comparison.gone)}
    concerns = (
        *islice(hit_concerns(job, comparison, hits, said), _HIT_COLUMNS),
        *islice(mean_concerns(job, comparison, said), 1),
    )
    warnings = list(drifts.values())
    if job.table.unread:
        warnings.append(
            f"The table is large, so {plural(len(job.table.unread), 'column')} that no rule"
            " names went unread, and the report does not tell what the repair does to their"
            f" totals and shares. {Setting('--removed', 'FILE')} reads every column."
        )
    return replace(
        report, concerns=(*report.concerns, *concerns), warnings=(*report.warnings, *warnings)
    )


def _weighted(job: Job, selection: Selection, report: RepairReport) -> TwoTables | None:
    """The rows before and after with their weights, if any. After, those are of --reweight."""
    kept = selection.kept
    if job.rules.weight is None and not kept.added:
        return None
    given = exp.convert(1) if job.rules.weight is None else job.rules.terms[job.rules.weight].sql
    tables = TwoTables(
        with_weight(job.table.rows, given),
        with_weight(kept.relation, exp.column(kept.added[0]) if kept.added else given),
        has_weights=True,
    )
    if (stride := stride_for(report.rows_in)) == 1:
        return tables
    return tables.sampled(job, job.table.plain_columns(range(len(job.table.names))), stride)
