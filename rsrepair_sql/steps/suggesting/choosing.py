"""From likely dependencies to a short list, each judged on the whole table.

Left sides that determine the most come first, and a candidate that the chosen rules already imply
is not even counted. Columns that stand for each other thus fold into a star around one of them.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from rsrepair_sql import limits
from rsrepair_sql.arrays import Floats
from rsrepair_sql.errors import RepairError
from rsrepair_sql.report.figures import SYSTEMATIC
from rsrepair_sql.report.suggest import FACTS, FEW_ROWS, TOO_MANY
from rsrepair_sql.rules.theory import closure
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.judging import Judgement, Votes
from rsrepair_sql.steps.suggesting.clusters import explaining_column
from rsrepair_sql.steps.suggesting.sampling import Samples
from rsrepair_sql.steps.suggesting.screening import Estimates, screen

# Under this score a key explains less than half of a column's variety.
_LEAST_SCORE = 0.5
# In conflicts that chance would have caused. A few repeated keys agree by luck; with thousands of
# candidates tried, a rule to be chosen needs far more than one to be listed.
_EVIDENCE_TO_LIST, _EVIDENCE_TO_CHOOSE = 10, 20
# A left side in which fewer rows than this repeat is an identifier, and its repeats are duplicates.
_LEAST_REPEATS = 0.02
# With a larger part of its rows wrong, a rule is more likely a tendency than a noisy law.
_MOST_ERRORS = 0.2
# A rule is doubted if more than this part of its removals are at keys with no clear favourite,
# unless it is all but exact on a good part of the table.
_MOST_UNDECIDED, _NEGLIGIBLE, _MANY_REPEATS = 0.5, 0.01, 0.1
# A wider left side must leave at most this part of what the best of its parts leaves unexplained,
# and gain this much: any column that splits the keys hides a few conflicts.
_BEATS_ITS_PARTS, _LEAST_GAIN = 0.5, 0.1
# Where one value fills most of a column, typos make up most of its variety, and a true rule scores
# low. It is still chosen from this score on, if it has few errors and nearly all are stray values.
_LOW_SCORE, _FEW_ERRORS, _STRAYS = 0.2, 0.05, 0.9
# Each count is a pass over the table. These are for each width of the left side.
_MOST_COUNTS = 150
_MOST_DOUBTFUL = 15


@dataclass(frozen=True, eq=False)
class Candidate:
    votes: Votes
    # Why it is not chosen, if it is not.
    doubt: str | None

    @property
    def score(self) -> float:
        return self.votes.judgement.score or 0


def _doubt_about(judgement: Judgement) -> str | None:
    if judgement.exceptions == SYSTEMATIC:
        return FACTS
    if judgement.error_rate > _MOST_ERRORS:
        return TOO_MANY
    is_rare = judgement.repeats < _LEAST_REPEATS * judgement.rows
    # In a key of two rows, a typo and a fact look the same.
    is_unclear = judgement.undecided_part > _MOST_UNDECIDED and (
        judgement.error_rate > _NEGLIGIBLE or judgement.repeats < _MANY_REPEATS * judgement.rows
    )
    return FEW_ROWS if judgement.evidence < _EVIDENCE_TO_CHOOSE or is_rare or is_unclear else None


def _determined(left: Iterable[int], rules: Iterable[Candidate]) -> frozenset[int]:
    sides = [(frozenset(rule.votes.left), frozenset([rule.votes.right])) for rule in rules]
    return closure(frozenset(left), sides)


class Chooser:
    def __init__(
        self, job: Job, samples: Samples, votes: Callable[[tuple[int, ...], int], Votes]
    ) -> None:
        self._job, self._samples, self._votes = job, samples, votes
        self._chosen: list[Candidate] = []
        self._doubtful: list[Candidate] = []
        # For each left side, the best estimated score of it or of any of its parts.
        self._best: dict[tuple[int, ...], Floats] = {}
        # The columns from the most to the least telling, and for each the one that stands for it.
        self._order = self._leaders = list(range(len(samples.variety)))

    def choose(self) -> list[Candidate]:
        """The chosen rules, and then the doubtful ones by falling score."""
        for width in range(1, min(self._job.options.max_left, len(self._order) - 1) + 1):
            self._try_width(width)
        chosen = list(self._chosen)
        for rule in sorted(chosen, key=lambda rule: (-len(rule.votes.left), rule.score)):
            if rule.votes.right in _determined(
                rule.votes.left, (r for r in chosen if r is not rule)
            ):
                chosen.remove(rule)
        doubtful: list[Candidate] = []
        for rule in sorted(self._doubtful, key=lambda rule: -rule.score):
            if rule.votes.right not in _determined(rule.votes.left, chosen + doubtful):
                doubtful.append(rule)
        if len(doubtful) > _MOST_DOUBTFUL:
            self._job.warnings.append(
                f"Only the best {_MOST_DOUBTFUL} of {len(doubtful)} doubtful rules are listed."
                f" Narrow the search with --column to see others."
            )
        return chosen + doubtful[:_MOST_DOUBTFUL]

    def _try_width(self, width: int) -> None:
        found = list(self._screened(width))
        # Rounded, so that among columns that stand for each other the table's order decides.
        found.sort(key=lambda pair: (-round(pair[0].scores[pair[1]].sum()), pair[0].left))
        if width == 1:
            self._order = [estimates.left[0] for estimates, _ in found]
        else:
            found.sort(key=lambda pair: -pair[0].scores[pair[1]].max(initial=0))
        counted: set[tuple[frozenset[int], int]] = set()
        for estimates, rights in found:
            for right in sorted(rights, key=self._order.index):
                left = estimates.left
                folded = frozenset(self._leaders[term] for term in left), self._leaders[right]
                if folded in counted or right in _determined(left, self._chosen):
                    continue
                if len(counted) == _MOST_COUNTS:
                    self._job.warnings.append(
                        "There are too many likely rules to count them all, so some may be"
                        " missing. Narrow the search with --column."
                    )
                    return
                counted.add(folded)
                self._job.progress(f"Counting candidate {len(counted)} of width {width}")
                self._count(self._votes(left, right))

    def _screened(self, width: int) -> Iterator[tuple[Estimates, list[int]]]:
        """Each left side, with the right-hand columns that are worth counting."""
        among = [term for term, leader in enumerate(self._leaders) if term == leader]
        if width > 1:
            among = [term for term in among if self._samples.variety[term] > 1]
        if (total := comb(len(among), width)) > limits.LEFT_SIDES:
            raise RepairError(
                f"There are {total:,} left sides of {width} columns, past the limit of"
                f" {limits.LEFT_SIDES:,}. Lower --max-left, or choose columns with --column."
            )
        for done, estimates in enumerate(screen(self._samples, among, width)):
            if done % 50 == 0:
                self._job.progress(f"Screening left sides of width {width}: {done:,} of {total:,}")
            scores, errors = estimates.scores, estimates.errors
            parts = [self._best[part] for part in combinations(estimates.left, width - 1) if part]
            best_part = np.max([np.zeros(len(scores)), *parts], axis=0)
            self._best[estimates.left] = np.maximum(
                best_part, np.where(errors < 1 / _EVIDENCE_TO_LIST, scores, 0)
            )
            if width == 1:
                is_nearly_pure = (scores >= _LOW_SCORE) & (estimates.differing <= 2 * _FEW_ERRORS)
                likely = (
                    (scores + np.minimum(2 * errors, 0.1) >= _LEAST_SCORE) | is_nearly_pure
                ) & (errors < 0.5)
            else:
                # So many are tried that the best would otherwise be those that the sample favours.
                likely = 1 - scores + errors <= _BEATS_ITS_PARTS * (1 - best_part)
                likely &= scores >= best_part + _LEAST_GAIN
            yield estimates, np.flatnonzero(likely).tolist()

    def _count(self, votes: Votes) -> None:
        judgement = votes.judgement
        score, doubt = judgement.score or 0, _doubt_about(judgement)
        is_true_despite_score = (
            score >= _LOW_SCORE
            and doubt is None
            and judgement.error_rate <= _FEW_ERRORS
            and judgement.stray_part >= _STRAYS
            and judgement.winning_values > 1
        )
        if judgement.evidence < _EVIDENCE_TO_LIST or not (
            score >= _LEAST_SCORE or is_true_despite_score
        ):
            return
        if (
            judgement.repeats < _LEAST_REPEATS * judgement.rows
            and judgement.evidence < _EVIDENCE_TO_CHOOSE
        ):
            return
        finest = max(votes.left, key=self._samples.variety.__getitem__)
        if not doubt and judgement.min_removals:
            column = explaining_column(self._samples.around(finest), votes.left, votes.right)
            if column is not None:
                doubt = f"its exceptions go with a value of {self._job.rules.terms[column].label}"
                if len(votes.left) < self._job.options.max_left:
                    self._count(self._votes(tuple(sorted((*votes.left, column))), votes.right))
        (self._doubtful if doubt else self._chosen).append(Candidate(votes, doubt))
        if not doubt and len(votes.left) == 1:
            self._fold()

    def _fold(self) -> None:
        reach = [_determined([term], self._chosen) for term in range(len(self._leaders))]
        self._leaders = [
            next(other for other in self._order if other in own and term in reach[other])
            for term, own in enumerate(reach)
        ]
