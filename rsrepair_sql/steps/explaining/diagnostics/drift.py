"""Warning that a repair shifts a column which no share protects."""

from collections.abc import Container, Iterator, Mapping, Sequence
from typing import NamedTuple

from rsrepair_sql.errors import shorten
from rsrepair_sql.report.parts.wording import shown
from rsrepair_sql.rules.columns import column_terms
from rsrepair_sql.steps.advising.stricter import try_preserving
from rsrepair_sql.steps.advising.trials import Trials
from rsrepair_sql.steps.comparing.comparison import Comparison
from rsrepair_sql.steps.comparing.hardest_hit import Hit
from rsrepair_sql.steps.comparing.values import ValueCount

# These keep the warning to columns that look like groups.
_MOST_VALUES_IN_RULES = 5
_MOST_WARNINGS = 3
_FEWEST_ROWS = 10


class _Fall(NamedTuple):
    """A value's share of the rows, before and after."""

    value: str | None
    before: float
    after: float

    @property
    def part(self) -> float:
        """The fall from before to after, as a part of before."""
        return 1 - self.after / self.before


def drift_warnings(
    trials: Trials,
    comparison: Comparison,
    hits: Mapping[int, Sequence[Hit]],
    rows_kept: int,
    said: Container[int],
) -> dict[int, str]:
    """By column, a warning for those that shift most beyond chance, but for those in `said`."""
    rules = trials.job.rules
    meant = {rules.terms[term].column for terms in rules.groupings for term in terms}
    meant |= rules.row_rules.condition_columns
    never_missing = {condition.term.column for condition in rules.row_rules.conditions}
    worst = {}
    for column, counts in comparison.groups.items():
        # Where a dependency uses a column of many values, losing some of them is the point.
        has_many = column in rules.columns_used and len(counts) > _MOST_VALUES_IN_RULES
        real = {hit.value for hit in hits.get(column, ())} - (
            {None} if column in never_missing else set()
        )
        falls = [fall for fall in _falls(counts) if fall.value in real]
        if falls and not (has_many or column in meant or column in said):
            worst[column] = max(falls, key=lambda fall: fall.part)
    terms, warnings = column_terms(rules.columns), {}
    for column in sorted(worst, key=lambda column: -worst[column].part)[:_MOST_WARNINGS]:
        term, fall = terms[column], worst[column]
        about = "about " if comparison.columns[column].is_sampled else ""
        message = (
            f"The repair moves {term.label} ="
            f" {shorten(shown(trials.job.with_label(column, fall.value)), 40)} from"
            f" {about}{fall.before:.1%} to {fall.after:.1%} of the rows."
        )
        warnings[column] = try_preserving(trials, term, rows_kept).after(message)
    return warnings


def _falls(counts: Mapping[str | None, ValueCount]) -> Iterator[_Fall]:
    """The values that had a share of 5% or more, and lose 5 points or a quarter of it."""
    rows, kept = sum(c.before for c in counts.values()), sum(c.after for c in counts.values())
    for value, count in counts.items() if kept else ():
        before, after = count.before / rows, count.after / kept
        is_common = count.before >= _FEWEST_ROWS and before >= 0.05
        if is_common and before - after >= min(0.05, before / 4):
            yield _Fall(value, before, after)
