"""From promising dependencies to a short list, each judged on the whole table.

Left sides that determine the most come first, and a candidate that the rules so far already imply
is not even counted. Columns that stand for each other thus fold into a star around one of them.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, islice
from math import comb

import numpy as np

from rsrepair_sql import limits
from rsrepair_sql.arrays import Floats
from rsrepair_sql.errors import RepairError
from rsrepair_sql.rules.theory import closure
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.evidence.sampling import Samples
from rsrepair_sql.steps.evidence.scoring import Judgement, Votes
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.suggesting.screening import Estimates, screen
from rsrepair_sql.steps.suggesting.verdicts import (
    CONFLICTS_TO_CHOOSE,
    LEAST_REPEATS,
    Judge,
    Verdict,
)

# Under this score a key explains less than half of a column's variety.
_LEAST_SCORE = 0.5
# A rule is listed if chance alone would have broken it this many times.
_CONFLICTS_TO_LIST = 10
# A wider left side must leave at most this part of what the best of its parts leaves unexplained,
# and gain this much: any column that splits the keys hides a few conflicts.
_BEATS_ITS_PARTS, _LEAST_GAIN = 0.5, 0.1
# Where one value fills most of a column, typos make up most of its variety, and a true rule scores
# low. It is still judged from this score on, if it has few errors and nearly all are stray values.
_LOW_SCORE, _FEW_ERRORS, _STRAYS = 0.2, 0.05, 0.9
# Each count is a pass over the table. These are for each width of the left side.
_MOST_COUNTS = 150
_MOST_COUNTS_BEHIND_LIKELY = 30
_MOST_DOUBTFUL = 15


@dataclass(frozen=True, eq=False)
class Candidate:
    votes: Votes
    verdict: Verdict
    is_chosen: bool

    @property
    def score(self) -> float:
        """The rule's score, or 0 if it has none."""
        return self.votes.judgement.score or 0


def _has_support(judgement: Judgement) -> bool:
    """Whether enough rows share a key for the rule to be worth a mention."""
    is_rare = judgement.repeats < LEAST_REPEATS * judgement.rows
    return judgement.evidence >= (CONFLICTS_TO_CHOOSE if is_rare else _CONFLICTS_TO_LIST)


def _is_true_despite_score(judgement: Judgement) -> bool:
    """Whether few, mostly stray exceptions speak for a rule with a low score."""
    return (
        (judgement.score or 0) >= _LOW_SCORE
        and judgement.error_rate <= _FEW_ERRORS
        and judgement.stray_part >= _STRAYS
        and judgement.winning_values > 1
    )


def _is_worth_judging(judgement: Judgement) -> bool:
    """Whether a rule has support, and a good score or few stray exceptions."""
    is_strong = (judgement.score or 0) >= _LEAST_SCORE
    return _has_support(judgement) and (is_strong or _is_true_despite_score(judgement))


def _determined(left: Iterable[int], rules: Iterable[Candidate]) -> frozenset[int]:
    """All terms that follow from these through the rules, themselves included."""
    sides = [(frozenset(rule.votes.left), frozenset([rule.votes.right])) for rule in rules]
    return closure(frozenset(left), sides)


class Chooser:
    def __init__(
        self,
        job: Job,
        samples: Samples,
        votes: Callable[[tuple[int, ...], int], Votes],
        judge: Judge,
    ) -> None:
        self._job, self._samples, self._votes, self._judge = job, samples, votes, judge
        # The chosen and the likely ones.
        self._found: list[Candidate] = []
        self._doubtful: list[Candidate] = []
        # For each left side, the best estimated score of it or of any of its parts.
        self._best: dict[tuple[int, ...], Floats] = {}
        # The columns from the most to the least telling, and for each the one that stands for it.
        self._order = self._leaders = list(range(len(samples.variety)))

    def choose(self) -> list[Candidate]:
        """The likely rules, the chosen ones, and then the doubtful ones by falling score."""
        for width in range(1, min(self._job.options.max_left, len(self._order) - 1) + 1):
            self._try_width(width)
        found = sorted(self._found, key=lambda rule: rule.is_chosen)
        for rule in sorted(found, key=lambda rule: (-len(rule.votes.left), rule.score)):
            # The user may turn a likely rule down, so no chosen one is dropped for it.
            others = (r for r in found if r is not rule and (r.is_chosen or not rule.is_chosen))
            if rule.votes.right in _determined(rule.votes.left, others):
                found.remove(rule)
        doubtful: list[Candidate] = []
        for rule in sorted(self._doubtful, key=lambda rule: -rule.score):
            if rule.votes.right not in _determined(rule.votes.left, found + doubtful):
                doubtful.append(rule)
        if len(doubtful) > _MOST_DOUBTFUL:
            self._job.warnings.append(
                f"Only the best {_MOST_DOUBTFUL} of {len(doubtful)} doubtful rules are listed."
                f" Narrow the search with {Setting('--column')} to see others."
            )
        return found + doubtful[:_MOST_DOUBTFUL]

    def _try_width(self, width: int) -> None:
        """Judge the rules with so many columns on the left that the sample does not rule out."""
        found = list(self._screened(width))
        # Rounded, so that among columns that stand for each other the table's order decides.
        found.sort(key=lambda pair: (-round(pair[0].reach(pair[1])), pair[0].left))
        if width == 1:
            self._order = [estimates.left[0] for estimates, _ in found]
        else:
            found.sort(key=lambda pair: -pair[0].scores[pair[1]].max(initial=0))
        counted: set[tuple[frozenset[int], int]] = set()
        implied = []
        for estimates, rights in found:
            for right in sorted(rights, key=self._order.index):
                left = estimates.left
                folded = frozenset(self._leaders[term] for term in left), self._leaders[right]
                if folded in counted or right in _determined(left, self._found):
                    implied.append((estimates.differing[right], left, right))
                    continue
                if len(counted) == _MOST_COUNTS:
                    self._job.warnings.append(
                        "There are too many possible rules to count them all, so some may be"
                        f" missing. Narrow the search with {Setting('--column')}."
                    )
                    return
                counted.add(folded)
                self._job.progress(f"Counting candidate {len(counted)} of width {width}")
                self._count(self._votes(left, right))
        if width == 1:
            self._try_behind_likely([rule[1:] for rule in sorted(implied, key=lambda r: r[0])])

    def _try_behind_likely(self, implied: Iterable[tuple[tuple[int, ...], int]]) -> None:
        """Choose what data shows of the rules that only a likely one implies, since the user may
        turn that down."""

        def is_open(rule: tuple[tuple[int, ...], int]) -> bool:
            """Whether the rules chosen so far do not already imply this one."""
            return rule[1] not in _determined(rule[0], (r for r in self._found if r.is_chosen))

        for left, right in islice(filter(is_open, implied), _MOST_COUNTS_BEHIND_LIKELY):
            votes = self._votes(left, right)
            if (
                _is_worth_judging(votes.judgement)
                and (verdict := self._judge.verdict(votes)).is_shown_by_data
            ):
                self._found.append(Candidate(votes, verdict, is_chosen=True))

    def _screened(self, width: int) -> Iterator[tuple[Estimates, list[int]]]:
        """Each left side, with the right-hand columns that are worth counting."""
        among = [term for term, leader in enumerate(self._leaders) if term == leader]
        if width > 1:
            among = [term for term in among if self._samples.variety[term] > 1]
        if (total := comb(len(among), width)) > limits.LEFT_SIDES:
            raise RepairError(
                f"There are {total:,} left sides of {width} columns, past the limit of"
                f" {limits.LEFT_SIDES:,}. Lower {Setting('--max-left')}, or choose columns with"
                f" {Setting('--column')}."
            )
        for done, estimates in enumerate(screen(self._samples, among, width)):
            if done % 50 == 0:
                self._job.progress(f"Screening left sides of width {width}: {done:,} of {total:,}")
            scores, errors = estimates.scores, estimates.errors
            parts = [self._best[part] for part in combinations(estimates.left, width - 1) if part]
            best_part = np.max([np.zeros(len(scores)), *parts], axis=0)
            self._best[estimates.left] = np.maximum(
                best_part, np.where(errors < 1 / _CONFLICTS_TO_LIST, scores, 0)
            )
            if width == 1:
                is_nearly_pure = (scores >= _LOW_SCORE) & (estimates.differing <= 2 * _FEW_ERRORS)
                promising = (
                    (scores + np.minimum(2 * errors, 0.1) >= _LEAST_SCORE) | is_nearly_pure
                ) & (estimates.by_chance >= _CONFLICTS_TO_LIST / 2)
            else:
                # So many are tried that the best would otherwise be those that the sample favours.
                promising = 1 - scores + errors <= _BEATS_ITS_PARTS * (1 - best_part)
                promising &= scores >= best_part + _LEAST_GAIN
            yield estimates, np.flatnonzero(promising).tolist()

    def _count(self, votes: Votes) -> None:
        """Judge one rule on all rows, and file it as found or doubtful. It may try a wider key."""
        if not _is_worth_judging(votes.judgement):
            return
        verdict = self._judge.verdict(votes)
        if verdict.explained_by is not None and len(votes.left) < self._job.options.max_left:
            wider = tuple(sorted((*votes.left, verdict.explained_by)))
            self._count(self._votes(wider, votes.right))
        if verdict.evidence:
            is_chosen = verdict.is_shown_by_data or self._job.options.choose_likely
            self._found.append(Candidate(votes, verdict, is_chosen))
            if len(votes.left) == 1:
                self._fold()
        elif (votes.judgement.score or 0) >= _LEAST_SCORE:
            self._doubtful.append(Candidate(votes, verdict, is_chosen=False))

    def _fold(self) -> None:
        """Give terms that determine each other one leader, the first in order."""
        reach = [_determined([term], self._found) for term in range(len(self._leaders))]
        self._leaders = [
            next(other for other in self._order if other in own and term in reach[other])
            for term, own in enumerate(reach)
        ]
