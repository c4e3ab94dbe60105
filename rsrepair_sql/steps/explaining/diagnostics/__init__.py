"""What a repair does to the table's other columns, in words. --no-diagnostics skips all of it."""

from dataclasses import replace

from rsrepair_sql.errors import plural
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.advising.trials import Trials
from rsrepair_sql.steps.comparing import compare
from rsrepair_sql.steps.comparing.differences import Removals
from rsrepair_sql.steps.explaining.diagnostics.drift import drift_warnings
from rsrepair_sql.steps.explaining.diagnostics.effects import with_effects
from rsrepair_sql.steps.explaining.diagnostics.uneven import likely_groups, with_uneven_losses
from rsrepair_sql.steps.explaining.removed_rows import removed_sample
from rsrepair_sql.steps.selecting.drawing import Selection


def with_diagnostics(trials: Trials, selection: Selection, report: RepairReport) -> RepairReport:
    """The report with uneven losses, drift and effects from one comparison, and a few lost rows."""
    job, options = trials.job, trials.job.options
    candidates = likely_groups(job) if options.drift else []
    comparison = compare(
        job,
        Removals(selection.verdicts, selection.removed),
        range(len(job.table.names)),
        rows=report.rows_in,
        removed=report.rows_removed,
        exact_groups=candidates,
    )
    if options.drift:
        report, uneven = with_uneven_losses(trials, comparison, candidates, report)
        warnings = drift_warnings(trials, comparison, report.rows_kept, said=uneven)
        if job.table.unread:
            warnings.append(
                f"The table is large, so {plural(len(job.table.unread), 'column')} that no rule"
                " names went unread, and the report does not tell what the repair does to their"
                f" totals and shares. {Setting('--removed', 'FILE')} reads every column."
            )
        report = replace(report, warnings=(*report.warnings, *warnings))
    # A caller who holds the result may ask for its page later. On Spark that is not worth a job.
    if options.html is not None or (options.keep_rows and job.engine.ordered):
        report = replace(report, _removed_rows=removed_sample(job, selection, report.rows_removed))
    return with_effects(job, comparison, selection.reasons.labels, report)
