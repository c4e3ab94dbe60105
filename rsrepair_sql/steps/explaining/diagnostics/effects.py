"""What a reader of the table would notice: totals that move, and values that are gone."""

from collections.abc import Sequence
from dataclasses import replace

from rsrepair_sql.report.parts.effects import TOTAL, VANISHED, Effect, effect_concerns
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.rules.columns import columns_in
from rsrepair_sql.rules.row_rules import Link
from rsrepair_sql.steps.comparing.comparison import Comparison
from rsrepair_sql.steps.comparing.gone import GoneValue
from rsrepair_sql.steps.job import Job


def effects_in(job: Job, comparison: Comparison) -> tuple[Effect, ...]:
    """The effects for a report, the worst of each kind first."""
    names = job.table.names
    totals = [
        Effect(column=names[total.column], kind=TOTAL, before=total.before, after=total.after)
        for total in comparison.totals
    ]
    return (*totals, *(_as_effect(job, gone) for gone in comparison.gone))


def _as_effect(job: Job, gone: GoneValue) -> Effect:
    """Turn a value that vanished from a column into an effect for the report."""
    return Effect(
        column=job.table.names[gone.column],
        kind=VANISHED,
        value=job.with_label(gone.column, gone.value),
        before=int(gone.count.before),
        after=0,
        _is_misspelt=gone.is_misspelt,
    )


def with_effects(
    job: Job, comparison: Comparison, reasons: Sequence[str], report: RepairReport
) -> RepairReport:
    """The report with the effects, and with concerns about those that it does not yet name.

    `reasons` has the label of each reason for which a row can be removed.
    """
    named = {cell for concern in report.concerns for cell in concern._lost_values}
    # A condition on one column is meant to remove some of its values.
    meant = job.rules.row_rules.condition_columns
    # To lose a unit, or the rows of a parent that went, is no news either.
    links = [one.term for one in job.rules.row_rules.conditions if isinstance(one, Link)]
    keys = columns_in([*links, *(job.rules.terms[t] for t in [job.rules.unit] if t is not None)])
    comparison = replace(
        comparison,
        gone=[one for one in comparison.gone if one.column not in keys],
        totals=[one for one in comparison.totals if one.column not in keys],
    )
    effects = effects_in(job, comparison)
    news = [effect for effect in effects if effect.kind == TOTAL]
    news += [
        replace(_as_effect(job, gone), _removed_for=_main_reason(job, gone, reasons))
        for gone in comparison.gone
        if gone.column not in meant and (gone.column, gone.value) not in named
    ]
    concerns = effect_concerns(news, rows=report.rows_in, removed=report.rows_removed)
    # A value that goes whole and is no misspelling may be a fact, so its rows are not called typos.
    in_doubt = sum(int(gone.count.before) for gone in comparison.gone if not gone.is_misspelt)
    return replace(
        report,
        effects=effects,
        concerns=(*report.concerns, *concerns),
        mendable=report.mendable - in_doubt,
    )


def _main_reason(job: Job, gone: GoneValue, reasons: Sequence[str]) -> str | None:
    """What removed most rows of the value, or None if a dependency did."""
    lost = gone.count.lost
    label = reasons[max(sorted(lost), key=lambda number: lost[number])]
    if label == "majority" or label in {rule.label for rule in job.rules.dependencies}:
        return None
    return "the shares" if label == "share" else label
