"""Whether a dependency is chosen, likely or doubted.

Data can show that a rule is exact, or that its exceptions are misspellings, and such a rule is
**chosen**. Other exceptions may fall just as errors do and still be facts. Their rule is
**likely**, and only the user can put it in force. Any other rule is **doubted**.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from sqlglot import exp

from rsrepair_sql.engines.templates import fill, select
from rsrepair_sql.report import suggest as words
from rsrepair_sql.report.parts.figures import SYSTEMATIC
from rsrepair_sql.steps.evidence.error_model import CONVINCING, LEAST_LAMBDA, MANY_ROWS
from rsrepair_sql.steps.evidence.placeholders import find_placeholders
from rsrepair_sql.steps.evidence.sampling import Samples
from rsrepair_sql.steps.evidence.scoring import Judgement, Votes
from rsrepair_sql.steps.evidence.shapes import KeyShapes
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
# With a larger part of its rows wrong, a rule is more likely a tendency than a noisy law.
_MOST_ERRORS = 0.2
# From this lambda in both directions, two columns are a code and its name.
_ONE_TO_ONE = 0.95
# A column with one value in this part of its rows has had few chances to break a rule.
_NEARLY_CONSTANT = 0.95


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """A chosen or likely rule has `evidence`, and any other a `doubt`."""

    evidence: str | None = None
    doubt: str | None = None
    # A column that explains the exceptions, and so may belong on the left side.
    explained_by: int | None = None

    @property
    def is_shown_by_data(self) -> bool:
        """Whether the rule holds exactly or is broken only by misspellings."""
        return self.evidence in (words.EXACT, words.MISSPELLINGS)


class Judge:
    def __init__(
        self,
        job: Job,
        samples: Samples,
        votes: Callable[[tuple[int, ...], int], Votes],
        measurements: Collection[int],
    ) -> None:
        """`measurements` are the terms that hold numbers with fractions."""
        self._job, self._samples, self._votes = job, samples, votes
        self._measurements = measurements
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
        """Where placeholders cause exceptions, the other rows decide. It is at most likely."""
        if votes.judgement.min_removals and any((texts := self.placeholders(votes)).values()):
            known = votes.without(texts)
            if known.judgement.min_removals < votes.judgement.min_removals:
                verdict = self._verdict(known)
                return replace(verdict, evidence=verdict.evidence and words.PLACEHOLDERS)
        return self._verdict(votes)

    def _verdict(self, votes: Votes) -> Verdict:
        """The evidence for a rule, or the first reason to doubt it."""
        judgement = votes.judgement
        if doubt := _doubt_from_counts(judgement, is_wide=len(votes.left) > 1):
            return Verdict(doubt=doubt)
        if not judgement.min_removals:
            doubt = self._doubt_of_exact(votes)
            return Verdict(doubt=doubt, evidence=None if doubt else words.EXACT)
        sample = self._samples.for_key(votes.left)
        if (column := explaining_column(sample, votes.left, votes.right)) is not None:
            label = self._job.rules.terms[column].label
            return Verdict(doubt=words.with_value_of(label), explained_by=column)
        shapes = self._shapes(votes)
        if shapes.are_misspellings:
            return Verdict(evidence=words.MISSPELLINGS)
        is_scattered = judgement.gain >= LEAST_LAMBDA and shapes.log_odds_of_errors >= CONVINCING
        if is_scattered or (shapes.are_lone_strays and self._is_one_to_one(votes)):
            return Verdict(evidence=words.MAJORITIES)
        return Verdict(doubt=words.NO_EVIDENCE)

    def _doubt_of_exact(self, votes: Votes) -> str | None:
        """Why a rule that no row breaks may hold by luck."""
        if any(term in self._measurements for term in votes.left):
            return words.MEASUREMENT
        # A right side that is missing in over half of the rows had few chances to break the rule.
        if 2 * self._samples.present[votes.right] < self._samples.rows:
            return words.MOSTLY_MISSING
        return words.CONSTANT if votes.judgement.commonest_part >= _NEARLY_CONSTANT else None

    def _shapes(self, votes: Votes) -> KeyShapes:
        """Fetch the rule's key sizes, with how many exceptions are misspellings."""
        votes.hold()
        pairs = fill("spelt_exceptions", options=votes.options, key=term_columns(votes.left))
        clean_keys = select(votes.options, exp.alias_(exp.convert(0), "rule"), exp.Star())
        query = fill(
            "key_shapes",
            exceptions=self._job.engine.store("exceptions", fill("near_spellings", pairs=pairs)),
            clean_keys=clean_keys.where("n = key_rows AND n > 1", copy=False),
            key=term_columns(votes.left),
            many=MANY_ROWS,
        )
        return KeyShapes.by_rule(self._job.engine.fetch(query))[0]

    def _is_one_to_one(self, votes: Votes) -> bool:
        """Whether two single terms nearly determine each other."""
        if len(votes.left) > 1 or votes.judgement.gain < _ONE_TO_ONE:
            return False
        return self._votes((votes.right,), votes.left[0]).judgement.gain >= _ONE_TO_ONE


def _doubt_from_counts(judgement: Judgement, *, is_wide: bool) -> str | None:
    """Why the counts cast doubt on a rule, or None if they do not."""
    if judgement.exceptions == SYSTEMATIC:
        return words.FACTS
    if judgement.error_rate > _MOST_ERRORS:
        return words.TOO_MANY
    least = LEAST_REPEATS
    if is_wide:
        least = _WIDE_REPEATS_IF_BROKEN if judgement.min_removals else _WIDE_REPEATS
    is_rare = judgement.repeats < least * judgement.rows
    return words.FEW_ROWS if is_rare or judgement.evidence < CONFLICTS_TO_CHOOSE else None
