"""In plain words, the few things in a comparison that matter: hard-hit groups and moved means."""

import math
from collections.abc import Container, Iterator, Mapping, Sequence

from rsrepair_sql.errors import shorten
from rsrepair_sql.report.parts.balance import NOTABLE
from rsrepair_sql.report.parts.decisions import Concern
from rsrepair_sql.report.parts.wording import contrasting_numbers, named_value, percent, shown
from rsrepair_sql.rules.columns import column_terms
from rsrepair_sql.steps.comparing.comparison import Comparison, Quantity
from rsrepair_sql.steps.comparing.hardest_hit import Hit
from rsrepair_sql.steps.job import Job

# A group matters if it loses so many points more than the other rows,
_POINTS = 0.05
# or so many times as much, and a point more.
_TIMES, _LEAST_POINTS = 3, 0.01
_GROUPS_IN_SENTENCE = 3
# The most that a removal which ignores the columns gets a finding on any mean.
_FALSE_ALARMS = 0.005


def hit_concerns(
    job: Job, comparison: Comparison, hits: Mapping[int, Sequence[Hit]], skipped: Container[int]
) -> Iterator[Concern]:
    """A concern for each column with groups that lose far more than the rest, the worst first.

    A numeric column with many values is left to its mean, if that moves. If not, its numbers may
    be codes, as of hospitals. Missing values come last, since gaps in one column go with gaps in
    another, and that is seldom news about a group.
    """
    labels, few = [term.label for term in column_terms(job.rules.columns)], comparison.groups
    chosen, moves = [], _moved_means(comparison)
    for column, own in hits.items():
        is_measure = column in moves and column not in few
        large = [hit for hit in own if _matters(hit)]
        named = [hit for hit in large if hit.value is not None and not is_measure]
        if column not in skipped and (named or any(hit.value is None for hit in large)):
            chosen.append(named[:_GROUPS_IN_SENTENCE] or [h for h in large if h.value is None])
    chosen.sort(key=lambda own: (own[0].value is None, -own[0].part))
    for first, *others in chosen:
        about = "about " if comparison.columns[first.column].is_sampled else ""
        more = [
            f"the value {shorten(shown(job.with_label(h.column, h.value)), 40)} loses"
            f" {percent(h.part, 1)}"
            for h in others
        ]
        message = (
            f"{named_value(labels[first.column], job.with_label(first.column, first.value))} loses"
            f" {about}{first.removed:,} of its {first.rows:,} {job.noun}s"
            f" ({percent(first.part, 1)}),"
            f" where the other {job.noun}s lose"
            f" {percent(first.others_part, 1)}.{f' {_and(more)}.' if more else ''}"
        )
        yield Concern(kind="hardest_hit", rows=first.removed, message=message)


def _and(parts: Sequence[str]) -> str:
    """Join clauses into a sentence that starts "In that column"."""
    return f"In that column, {', and '.join(parts)}"


def _matters(hit: Hit) -> bool:
    """Whether a group loses enough more than the others to be reported."""
    excess = hit.part - hit.others_part
    return excess >= _POINTS or (excess >= _LEAST_POINTS and hit.part >= _TIMES * hit.others_part)


def _moved_means(comparison: Comparison) -> dict[int, float]:
    """By column, the standardised difference of each mean that moves notably and beyond chance."""
    few = comparison.groups
    quantities = {i: own.quantity for i, own in comparison.columns.items() if own.quantity}
    # A normal variable is so many deviations off with at most that chance.
    deviations = math.sqrt(2 * math.log(2 * max(len(quantities), 1) / _FALSE_ALARMS))
    return {
        i: smd
        for i, own in quantities.items()
        if not (i in few and len(few[i]) <= 2)  # such a mean is a share
        and abs(smd := _notable_move(own, deviations)) >= NOTABLE
    }


def mean_concerns(job: Job, comparison: Comparison, skipped: Container[int]) -> Iterator[Concern]:
    """A concern for each mean that moves notably, and beyond chance, the largest first."""
    labels = [term.label for term in column_terms(job.rules.columns)]
    moves = {i: smd for i, smd in _moved_means(comparison).items() if i not in skipped}
    for column in sorted(moves, key=lambda column: -abs(moves[column])):
        figures, about = comparison.columns[column], "about " if comparison.sampled_rows else ""
        own = figures.quantity
        assert own
        before, after = contrasting_numbers(own.before.mean, own.after.mean)
        message = (
            f"The mean of {shorten(labels[column], 40)} {'rises' if moves[column] > 0 else 'falls'}"
            f" from {about}{before} to {after}, by {abs(moves[column]):.2f} standard deviations."
        )
        lost = comparison.rows * (1 - figures.rows_after / figures.rows_before)
        yield Concern(kind="moved_mean", rows=max(round(lost), 0), message=message)


def _notable_move(quantity: Quantity, deviations: float) -> float:
    """The standardised difference, or 0 if to draw that many rows at random could give it."""
    before, after = quantity.before, quantity.after
    if not (after.numbers and before.variance):
        return 0
    move = after.mean - before.mean
    by_chance = math.sqrt(before.variance * abs(1 / after.numbers - 1 / before.numbers))
    is_real = abs(move) > deviations * by_chance
    return move / math.sqrt((before.variance + after.variance) / 2) if is_real else 0
