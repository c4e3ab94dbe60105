"""Whether a dependency is chosen, and on what evidence; or else why it is doubted.

An exception is a fact until there is evidence that it is an error. Each test below is something
that errors do under the model of steps/evidence/error_model.py, and that facts need not do.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from sqlglot import exp

from rsrepair_sql.engines.templates import any_of, as_text, fill, select
from rsrepair_sql.errors import shorten
from rsrepair_sql.report import suggest as words
from rsrepair_sql.report.figures import SYSTEMATIC
from rsrepair_sql.steps.evidence.error_model import BULK_ROWS, CONVINCING, LEAST_LAMBDA, MANY_ROWS
from rsrepair_sql.steps.evidence.placeholders import find_placeholders
from rsrepair_sql.steps.evidence.sampling import Samples
from rsrepair_sql.steps.evidence.scoring import Judgement, Votes
from rsrepair_sql.steps.evidence.shapes import KeyShapes
from rsrepair_sql.steps.evidence.witnesses import part_of_strangers
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.suggesting.clusters import explaining_column
from rsrepair_sql.steps.terms import term_columns

# In conflicts that chance would have caused. A few repeated keys agree by luck, and thousands of
# candidates are tried.
CONFLICTS_TO_CHOOSE = 20
# A left side in which fewer rows than this repeat is an identifier, and its repeats are duplicates.
LEAST_REPEATS = 0.02
# Two columns, such as a day and a zip code, tell most rows apart and meet again by coincidence. So
# a wider left side must repeat in more of its rows.
_WIDE_REPEATS, _WIDE_REPEATS_IF_BROKEN = 0.5, 0.8
# No one has vouched for a rule that is found by trying many, so it needs ten times the odds, unless
# half of its exceptions are misspellings.
_CONVINCING_UNASKED = CONVINCING + math.log(10)
# With a larger part of its rows wrong, a rule is more likely a tendency than a noisy law.
_MOST_ERRORS = 0.2
# From this lambda in both directions, two columns are a code and its name.
_ONE_TO_ONE = 0.95
# A wrong key makes a row a stranger and a wrong value does not, so errors give about half.
_MOST_STRANGERS = 0.75


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """A chosen rule has `evidence`, and any other a `doubt`."""

    evidence: str | None = None
    doubt: str | None = None
    # A column that explains the exceptions, and so may belong on the left side.
    explained_by: int | None = None


class Judge:
    def __init__(
        self,
        job: Job,
        samples: Samples,
        votes: Callable[[tuple[int, ...], int], Votes],
    ) -> None:
        self._job, self._samples, self._votes = job, samples, votes
        self._placeholders: dict[int, list[str]] = {}

    def placeholders(self, votes: Votes) -> dict[int, list[str]]:
        """For each of the rule's terms, the texts that look like placeholders."""
        values = {term: term_columns([term])[0] for term in votes.left}
        values[votes.right] = exp.column("y")
        if new := [term for term in values if term not in self._placeholders]:
            votes.hold()
            found = find_placeholders(self._job.engine, votes.options, [values[t] for t in new])
            self._placeholders.update(zip(new, found, strict=True))
        return {term: self._placeholders[term] for term in values}

    def verdict(self, votes: Votes) -> Verdict:
        judgement = votes.judgement
        if doubt := _doubt_from_counts(judgement, is_wide=len(votes.left) > 1):
            return Verdict(doubt=doubt)
        if not judgement.min_removals:
            return Verdict(evidence=words.EXACT)
        sample = self._samples.for_key(votes.left)
        if (column := explaining_column(sample, votes.left, votes.right)) is not None:
            label = self._job.rules.terms[column].label
            return Verdict(doubt=words.with_value_of(label), explained_by=column)
        verdict = self._from_exceptions(votes)
        if (
            verdict.evidence
            and part_of_strangers(sample, votes.left, votes.right) > _MOST_STRANGERS
        ):
            return Verdict(doubt=words.OTHER_ENTITIES)
        return verdict

    def _from_exceptions(self, votes: Votes) -> Verdict:
        engine = self._job.engine
        votes.hold()
        pairs = fill("spelt_exceptions", options=votes.options, key=term_columns(votes.left))
        exceptions = engine.store("exceptions", fill("near_spellings", pairs=pairs))
        clean_keys = select(votes.options, exp.alias_(exp.convert(0), "rule"), exp.Star())
        query = fill(
            "key_shapes",
            exceptions=exceptions,
            clean_keys=clean_keys.where("n = key_rows AND n > 1", copy=False),
            key=term_columns(votes.left),
            many=MANY_ROWS,
            is_placeholder=self._rests_on_placeholder(votes),
        )
        shapes = KeyShapes.by_rule(engine.fetch(query))[0]
        if shapes.has_placeholder.any():
            return Verdict(doubt=words.PLACEHOLDER)
        if shapes.are_misspellings:
            return Verdict(evidence=words.MISSPELLINGS)
        if shapes.are_other_amounts:
            return Verdict(doubt=words.OTHER_AMOUNTS)
        odds = CONVINCING if shapes.misspelt_part >= 0.5 else _CONVINCING_UNASKED
        is_scattered = votes.judgement.gain >= LEAST_LAMBDA and shapes.log_odds_of_errors >= odds
        if not (is_scattered or (shapes.are_lone_strays and self._is_one_to_one(votes))):
            return Verdict(doubt=words.NO_EVIDENCE)
        query = fill("rare_value", exceptions=exceptions, many_keys=BULK_ROWS, many=MANY_ROWS)
        if rare := engine.fetch(query):
            return Verdict(doubt=words.rare_value(shorten(rare[0][0], 30)))
        if self._sides_are_mostly_equal(votes):
            return Verdict(doubt=words.TWIN_COLUMNS)
        return Verdict(evidence=words.MAJORITIES)

    def _sides_are_mostly_equal(self, votes: Votes) -> bool:
        """As the planned and the actual day are, or the town for the bill and for the parcel."""
        right = as_text(exp.column("y"))
        is_equal = any_of(as_text(term).eq(right) for term in term_columns(votes.left))
        query = select(votes.options, exp.Sum(this=exp.column("n"))).where(is_equal)
        return bool(2 * (self._job.engine.fetch(query)[0][0] or 0) > votes.judgement.rows)

    def _rests_on_placeholder(self, votes: Votes) -> exp.Expr:
        """For a losing option: whether its key or its winner is a placeholder."""
        texts = {term: as_text(term_columns([term])[0]) for term in votes.left}
        texts[votes.right] = exp.column("winner_text")
        found = self.placeholders(votes)
        return any_of(text.isin(*found[term]) for term, text in texts.items() if found[term])

    def _is_one_to_one(self, votes: Votes) -> bool:
        if len(votes.left) > 1 or votes.judgement.gain < _ONE_TO_ONE:
            return False
        return self._votes((votes.right,), votes.left[0]).judgement.gain >= _ONE_TO_ONE


def _doubt_from_counts(judgement: Judgement, *, is_wide: bool) -> str | None:
    if judgement.exceptions == SYSTEMATIC:
        return words.FACTS
    if judgement.error_rate > _MOST_ERRORS:
        return words.TOO_MANY
    least = LEAST_REPEATS
    if is_wide:
        least = _WIDE_REPEATS_IF_BROKEN if judgement.min_removals else _WIDE_REPEATS
    is_rare = judgement.repeats < least * judgement.rows
    return words.FEW_ROWS if is_rare or judgement.evidence < CONFLICTS_TO_CHOOSE else None
