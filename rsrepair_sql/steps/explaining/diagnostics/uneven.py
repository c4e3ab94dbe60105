"""For row rules with no shares: noticing a rule that takes far more of one group than another."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from rsrepair_sql.report.parts.decisions import Concern
from rsrepair_sql.report.parts.figures import GroupLoss
from rsrepair_sql.report.parts.wording import group_name, percent
from rsrepair_sql.report.repair import Removal, RepairReport
from rsrepair_sql.rules.columns import Term, column_terms, columns_in
from rsrepair_sql.steps.advising.stricter import try_preserving
from rsrepair_sql.steps.advising.trials import Trials
from rsrepair_sql.steps.comparing.comparison import Comparison
from rsrepair_sql.steps.comparing.values import ValueCount
from rsrepair_sql.steps.job import Job

# With no share column, the report shows the groups of so many columns.
_SHOWN_COLUMNS = 3
# A rule is uneven if it takes twice as much of one group as of another, and 5 points more, and the
# gap is so many standard errors wide that chance seldom gives it for any pair of groups. Each
# group must have 10 rows, and 2% of the table.
_TIMES, _POINTS, _FALSE_ALARMS = 2, 0.05, 0.01
_FEWEST_ROWS, _LEAST_PART = 10, 0.02


def likely_groups(job: Job) -> list[int]:
    """The columns that could stand in for groups, if the job has row rules and names no groups."""
    row_rules = job.rules.row_rules
    if not row_rules or job.rules.groupings:
        return []
    in_keys = columns_in(t for key in row_rules.keys if not key.is_whole_row for t in key.terms)
    return sorted(set(range(len(job.table.names))) - in_keys - row_rules.condition_columns)


def with_uneven_losses(
    trials: Trials, comparison: Comparison, candidates: Sequence[int], report: RepairReport
) -> tuple[RepairReport, list[int]]:
    """The report with each rule's removals by a few of the `candidates`, the most uneven first.

    It also returns the columns about which it raised a concern.
    """
    if not candidates:
        return report, []
    terms = column_terms(trials.job.rules.columns)
    groups = {
        column: counts
        for column, counts in comparison.groups.items()
        if column in candidates
        and not comparison.columns[column].is_sampled
        and 1 < len(counts) <= report.rows_in / 2
    }
    losses = {column: _by_reason(terms[column], counts) for column, counts in groups.items()}
    pairs = sum(len(own) * (len(own) - 1) // 2 for by in losses.values() for own in by.values())
    errors = math.sqrt(2 * math.log(max(pairs, 1) / _FALSE_ALARMS))
    gaps = [
        (pair, reason, column)
        for column, by_reason in losses.items()
        for reason, own in by_reason.items()
        if (pair := _uneven(own, report.rows_in, errors))
    ]
    gaps.sort(key=lambda gap: -_standard_errors(*gap[0]))
    fewest_values = sorted(groups, key=lambda column: len(groups[column]))
    shown = list(dict.fromkeys([*(column for *_, column in gaps), *fewest_values]))[:_SHOWN_COLUMNS]
    removals = tuple(
        replace(removal, groups=tuple(g for own in shown for g in losses[own].get(reason, ())))
        for reason, removal in enumerate(report.removed_by)
    )
    worst = {column: (pair, reason) for pair, reason, column in reversed(gaps)}
    uneven = [column for column in shown if column in worst]
    concerns = [
        _concern(trials, removals[reason], terms[column], *pair, kept=report.rows_kept)
        for column in uneven
        for pair, reason in [worst[column]]
    ]
    return replace(report, removed_by=removals, concerns=(*report.concerns, *concerns)), uneven


def _by_reason(term: Term, counts: Mapping[str | None, ValueCount]) -> dict[int, list[GroupLoss]]:
    """For each reason that removes any row: what every value of the column loses for it."""
    return {
        reason: [
            GroupLoss(
                column=term.label, value=value, rows=int(n.before), removed=n.lost.get(reason, 0)
            )
            for value, n in counts.items()
        ]
        for reason in sorted({reason for count in counts.values() for reason in count.lost})
    }


def _rate(group: GroupLoss) -> float:
    """The part of a group's rows that was removed."""
    return group.removed / group.rows


def _standard_errors(one: GroupLoss, other: GroupLoss) -> float:
    """How far apart the parts are that two groups lose, in standard errors."""
    pooled = (one.removed + other.removed) / (one.rows + other.rows)
    error = math.sqrt(pooled * (1 - pooled) * (1 / one.rows + 1 / other.rows))
    return (_rate(one) - _rate(other)) / error


def _uneven(
    groups: Sequence[GroupLoss], rows: int, errors: float
) -> tuple[GroupLoss, GroupLoss] | None:
    """The groups that lose the largest and the smallest part, if those are far apart."""
    large = [g for g in groups if g.rows >= max(_FEWEST_ROWS, _LEAST_PART * rows)]
    # Gaps in one column go with gaps in another, and that is no news about a group.
    if len(large := [group for group in large if group.value is not None]) < 2:
        return None
    most, least = max(large, key=_rate), min(large, key=_rate)
    is_wide = _rate(most) >= max(_TIMES * _rate(least), _rate(least) + _POINTS)
    return (most, least) if is_wide and _standard_errors(most, least) >= errors else None


def _concern(
    trials: Trials, removal: Removal, term: Term, most: GroupLoss, least: GroupLoss, *, kept: int
) -> Concern:
    """Report that a rule hits one group harder than another, and try preserving."""
    message = (
        f"{removal.rule} takes {percent(most.removed, most.rows)} of {group_name(most)} and"
        f" {percent(least.removed, least.rows)} of {group_name(least)}."
    )
    return try_preserving(trials, term, kept).concern(trials, "uneven", most.removed, message)
