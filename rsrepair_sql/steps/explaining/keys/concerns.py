"""What a careful analyst would object to in how keys were decided: one concern of each kind."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Bools, max_per_id
from rsrepair_sql.errors import plural, shorten
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.parts.decisions import Concern
from rsrepair_sql.report.parts.wording import contrasted, named_value, same_for, values_text
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.advising.share_cost import Plain
from rsrepair_sql.steps.advising.stricter import try_majority
from rsrepair_sql.steps.advising.trials import Trials
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.explaining.keys.examples import Key, Texts, costliest
from rsrepair_sql.steps.explaining.keys.outcomes import KINDS, KeyOutcomes
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition


@dataclass(frozen=True, kw_only=True)
class _Worst:
    """A costly key of a kind, how many keys there are of it, and the rows that they lose."""

    key: Key
    count: int
    rows: int

    def more(self, ending: str = "") -> str:
        """Say for how many more keys the same holds."""
        return same_for(self.count - 1, "key", ending)


class KeyConcerns:
    def __init__(
        self,
        job: Job,
        parts: Partition,
        plan: Plan,
        all_outcomes: Sequence[KeyOutcomes],
        plain: Plain,
    ) -> None:
        """Pick a costly example key for each kind of decision, and count keys and rows."""
        self._job, self._parts, self._plan = job, parts, plan
        masks = {kind: [outcomes.kinds[kind] for outcomes in all_outcomes] for kind in KINDS}
        for_shares = [self._overruled_for_shares(outcomes, plain) for outcomes in all_outcomes]
        self._for_shares = any(mask.any() for mask in for_shares)
        if self._for_shares:
            masks["overruled"] = for_shares
        masks["tied"] = [self._tied_by_chance(outcomes) for outcomes in all_outcomes]
        self._worst: dict[str, _Worst] = {}
        self.keys: list[Key] = []
        for kind, among in masks.items():
            if found := costliest(all_outcomes, among, 2):
                # A second example tells more than the same key again.
                self.keys.append(key := min(found, key=lambda one: one in self.keys))
                pairs = zip(all_outcomes, among, strict=True)
                rows = sum(int(outcomes.lost[mask].sum()) for outcomes, mask in pairs)
                count = sum(int(mask.sum()) for mask in among)
                self._worst[kind] = _Worst(key=key, count=count, rows=rows)

    def _overruled_for_shares(self, outcomes: KeyOutcomes, plain: Plain) -> Bools:
        """The overruled keys at which the plain repair keeps a larger option."""
        options = outcomes.options
        if not outcomes.kinds["overruled"].any():
            return outcomes.kinds["overruled"]
        plainly = max_per_id(options.keys, options.rows * (options.sum_of(plain.alive * 1) > 0))
        return np.asarray(outcomes.kinds["overruled"] & (plainly > options.rows[outcomes.winner]))

    def _tied_by_chance(self, outcomes: KeyOutcomes) -> Bools:
        """Weights and protection are the user's own reasons to prefer an option."""
        parts, tied = self._parts, outcomes.kinds["tied"]
        if self._job.rules.weight is not None:
            weights = outcomes.options.sum_of(parts.rows * parts.weights.whole)
            tied = tied & (weights[outcomes.winner] <= weights[outcomes.rival])
        if self._job.rules.protect is not None:
            tied = tied & (outcomes.options.sum_of(parts.protected * 1)[outcomes.winner] == 0)
        return tied

    def concerns(
        self, texts: Texts, demands: Sequence[Demand], trials: Trials | None, *, advised: bool
    ) -> Iterator[Concern]:
        """`advised`: a flag for a costly group is given, which these must not compete with."""
        for kind, worst in self._worst.items():
            key, flags = worst.key, None
            loser = _loser(kind, key)
            contest = self._contest(key, texts, loser)
            if kind == "overruled":
                concern = self._overruled(worst, contest, demands, None if advised else trials)
            else:
                if kind == "missing_won":
                    message = _missing_won(worst, contest, advised=advised)
                elif kind == "tied":
                    message = f"{contest} A tie is broken with no evidence for either value."
                    message += worst.more()
                else:
                    message, flags = self._systematic(worst, contest, texts, loser)
                concern = Concern(kind=kind, rows=worst.rows, message=message, flags=flags)
            right = key.outcomes.options.conflicts.rule.right
            columns = [self._job.rules.terms[term].column for term in right]
            lost = tuple(zip(columns, texts.option(key, loser), strict=True))
            yield replace(concern, _lost_values=lost)

    def _contest(self, key: Key, texts: Texts, loser: int) -> str:
        """Such as: Under zip -> city, zip = 10 keeps York (1 row) and loses Leeds (2)."""
        job = self._job
        options, winner = key.outcomes.options, int(key.outcomes.winner[key.number])
        rule = options.conflicts.rule
        left = job.rules.label(tuple(job.named_terms(rule.left)))
        name = f"{shorten(left, 40)} = {values_text(texts.key(key))}" if left else "the table"
        won, lost = contrasted(texts.option(key, winner), texts.option(key, loser))
        return (
            f"Under {rule.label}, {name} keeps {won}"
            f" ({plural(int(options.rows[winner]), 'row')}) and loses"
            f" {lost} ({int(options.rows[loser]):,})."
        )

    def _overruled(
        self, worst: _Worst, contest: str, demands: Sequence[Demand], trials: Trials | None
    ) -> Concern:
        """The concern that a majority lost, with a --majority that prevents it if one was tried."""
        key, options = worst.key, worst.key.outcomes.options
        winner, loser = int(key.outcomes.winner[key.number]), int(key.outcomes.rival[key.number])
        protected = self._parts.protected[options.conflicts.options == winner].any()
        cause = " for a protected row" if protected else ""
        if self._job.rules.unit is not None and not protected:
            cause = ", since units count before rows"
        if self._for_shares:
            cause = f" to hold {self._favoured(key, demands)}"
        others = ", for this or another group" if self._for_shares and len(demands) > 2 else ""
        message = f"{contest} A majority is overruled{cause}.{worst.more(others)}"
        shared = {term for grouping in self._job.rules.groupings for term in grouping}
        if self._for_shares and (dirty := shared.intersection(options.conflicts.rule.right)):
            label = self._job.rules.label(tuple(sorted(dirty)))
            message += f" The shares of {label} count its wrong values too, and so can keep them."
        percent = int(options.rows[loser] * 20 // options.key_rows[key.number]) * 5
        if not trials or percent <= 50 or protected or options.missing[loser]:
            return Concern(kind="overruled", rows=worst.rows, message=message)
        return try_majority(trials, Fraction(percent, 100)).concern(
            trials, "overruled", worst.rows, message
        )

    def _favoured(self, key: Key, demands: Sequence[Demand]) -> str:
        """The floor that gains most, for its size, from this key's winner."""
        parts, outcomes, groups = self._parts, key.outcomes, self._parts.findings.groups
        floors = [demand for demand in demands if not demand.is_ceiling]
        own = outcomes.options.conflicts.options
        won, lost, kept = (
            np.array(groups.counts_for(parts.by_combination(rows), floors))
            for rows in (
                self._plan.kept * (own == outcomes.winner[key.number]),
                parts.rows * (own == outcomes.rival[key.number]),
                self._plan.kept,
            )
        )
        if not (won > lost).any():
            return "the shares"
        return f"the share of {floors[int(np.argmax((won - lost) / np.maximum(kept, 1)))].name}"

    def _systematic(self, worst: _Worst, contest: str, texts: Texts, loser: int) -> tuple[str, str]:
        """The message that the rule may be false, and the narrower rule that it advises."""
        key, rule = worst.key, worst.key.outcomes.options.conflicts.rule
        terms = [*self._job.named_terms(rule.left), *rule.right]
        values = zip(terms, (*texts.key(key), *texts.option(key, loser)), strict=True)
        condition = " OR ".join(self._differs(term, value) for term, value in values)
        given = rule.given
        where = f"({given.where}) AND ({condition})" if given.where else condition
        narrower = Setting("--fd", replace(given, where=where))
        lost = plural(int(key.outcomes.options.rows[loser]), "row")
        value = named_value(
            self._job.rules.label(rule.right), values_text(texts.option(key, loser))
        )
        message = (
            f"{lost} with {value} were removed. That is too many for a typo, so the rule may be"
            f" false. {contest}{worst.more()} If both values are real,"
            f" drop the rule, or spare those rows by writing it as {narrower}"
        )
        return message, narrower.as_flag()

    def _differs(self, number: int, value: str | None) -> str:
        """The condition, as a user would write it, that this term has another value."""
        term = self._job.rules.terms[number]
        if value is None:
            return f"{term.sql_text} IS NOT NULL"
        return f"{term.sql_text} IS DISTINCT FROM {exp.Literal.string(value).sql('duckdb')}"


def _loser(kind: str, key: Key) -> int:
    """The option that a concern of this kind sets against the key's winner."""
    outcomes = key.outcomes
    if kind in ("overruled", "tied"):
        return int(outcomes.rival[key.number])
    among = outcomes.fuller if kind == "missing_won" else outcomes.facts
    return outcomes.largest_of(key.number, among)


def _missing_won(worst: _Worst, contest: str, *, advised: bool) -> str:
    """Say that a missing value wins a key, and hint at --nulls if not yet advised."""
    hint = f" With {Setting('--nulls', 'ignore')}, a missing value conflicts with nothing."
    return f"{contest} A missing value wins.{worst.more()}{'' if advised else hint}"
