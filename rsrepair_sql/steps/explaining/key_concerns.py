"""What a careful analyst would object to in how keys were decided: one concern of each kind."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Bools, max_by
from rsrepair_sql.errors import plural, shorten
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.decisions import Concern
from rsrepair_sql.report.wording import for_shell, same_for, values_text
from rsrepair_sql.steps.explaining.examples import Key, Texts, costliest
from rsrepair_sql.steps.explaining.key_fates import KINDS, KeyFates
from rsrepair_sql.steps.explaining.share_cost import Plain
from rsrepair_sql.steps.groups import Demand
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partition import Partition


@dataclass(frozen=True, kw_only=True)
class _Worst:
    """A costly key of a kind, how many keys there are of it, and the rows that they lose."""

    key: Key
    count: int
    rows: int


class KeyConcerns:
    def __init__(
        self, job: Job, parts: Partition, plan: Plan, all_fates: Sequence[KeyFates], plain: Plain
    ) -> None:
        self._job, self._parts, self._plan = job, parts, plan
        masks = {kind: [fates.kinds[kind] for fates in all_fates] for kind in KINDS}
        for_shares = [self._overruled_for_shares(fates, plain) for fates in all_fates]
        self._for_shares = any(mask.any() for mask in for_shares)
        if self._for_shares:
            masks["overruled"] = for_shares
        masks["tied"] = [self._tied_by_chance(fates) for fates in all_fates]
        self._worst: dict[str, _Worst] = {}
        self.keys: list[Key] = []
        for kind, among in masks.items():
            if found := costliest(all_fates, among, 2):
                # A second example tells more than the same key again.
                self.keys.append(key := min(found, key=lambda one: one in self.keys))
                pairs = zip(all_fates, among, strict=True)
                rows = sum(int(fates.lost[mask].sum()) for fates, mask in pairs)
                count = sum(int(mask.sum()) for mask in among)
                self._worst[kind] = _Worst(key=key, count=count, rows=rows)

    def _overruled_for_shares(self, fates: KeyFates, plain: Plain) -> Bools:
        """The overruled keys at which the plain repair keeps a larger option."""
        options = fates.options
        if not fates.kinds["overruled"].any():
            return fates.kinds["overruled"]
        plainly = max_by(options.keys, options.rows * (options.sum_of(plain.alive * 1) > 0))
        return np.asarray(fates.kinds["overruled"] & (plainly > options.rows[fates.winner]))

    def _tied_by_chance(self, fates: KeyFates) -> Bools:
        """Weights and protection are the user's own reasons to prefer an option."""
        parts, tied = self._parts, fates.kinds["tied"]
        if self._job.rules.weight is not None:
            weights = fates.options.sum_of(parts.rows * parts.weights.whole)
            tied = tied & (weights[fates.winner] <= weights[fates.rival])
        if self._job.rules.protect is not None:
            tied = tied & (fates.options.sum_of(parts.protected * 1)[fates.winner] == 0)
        return tied

    def concerns(
        self, texts: Texts, demands: Sequence[Demand], *, advised: bool
    ) -> Iterator[Concern]:
        """`advised`: a flag for a costly group is given, which these must not compete with."""
        for kind, worst in self._worst.items():
            key, flags = worst.key, None
            if kind == "overruled":
                message = self._overruled(worst, texts, demands, advised=advised)
            elif kind == "missing_won":
                message = self._missing_won(worst, texts, advised=advised)
            elif kind == "tied":
                contest = self._contest(worst, texts, int(key.fates.rival[key.number]))
                message = f"A tie is broken with no evidence for either value. {contest}"
            else:
                message, flags = self._systematic(worst, texts)
            yield Concern(kind=kind, rows=worst.rows, message=message, flags=flags)

    def _contest(self, worst: _Worst, texts: Texts, loser: int, others: str = "") -> str:
        key, job = worst.key, self._job
        options, winner = key.fates.options, int(key.fates.winner[key.number])
        rule = options.layer.rule
        left = job.rules.label(tuple(job.named_terms(rule.left)))
        name = f"{shorten(left, 40)} = {values_text(texts.key(key))}" if left else "the table"
        more = same_for(worst.count - 1, "key", others)
        return (
            f"Under {rule.label}, {name} keeps {values_text(texts.option(key, winner))}"
            f" ({plural(int(options.rows[winner]), 'row')}) and loses"
            f" {values_text(texts.option(key, loser))} ({int(options.rows[loser]):,}).{more}"
        )

    def _overruled(
        self, worst: _Worst, texts: Texts, demands: Sequence[Demand], *, advised: bool
    ) -> str:
        key, options = worst.key, worst.key.fates.options
        winner, loser = int(key.fates.winner[key.number]), int(key.fates.rival[key.number])
        protected = self._parts.protected[options.layer.options == winner].any()
        cause = " for a protected row" if protected else ""
        if self._for_shares:
            cause = f" to hold {self._favoured(key, demands)}"
        others = ", for this or another group" * (self._for_shares and len(demands) > 2)
        message = f"A majority is overruled{cause}. {self._contest(worst, texts, loser, others)}"
        shared = {term for grouping in self._job.rules.groupings for term in grouping}
        if self._for_shares and (dirty := shared.intersection(options.layer.rule.right)):
            label = self._job.rules.label(tuple(sorted(dirty)))
            message += f" The shares of {label} count its wrong values too, and so can keep them."
        percent = int(options.rows[loser] * 20 // options.key_rows[key.number]) * 5
        if percent > 50 and not (advised or protected or options.missing[loser]):
            message += f" --majority {percent}% would forbid it at that key."
        return message

    def _favoured(self, key: Key, demands: Sequence[Demand]) -> str:
        """The floor that gains most, for its size, from this key's winner."""
        parts, fates, groups = self._parts, key.fates, self._parts.findings.groups
        floors = [demand for demand in demands if demand.kind != "ceiling"]
        own = fates.options.layer.options
        won, lost, kept = (
            np.array(groups.counts_for(parts.by_combination(rows), floors))
            for rows in (
                self._plan.kept * (own == fates.winner[key.number]),
                parts.rows * (own == fates.rival[key.number]),
                self._plan.kept,
            )
        )
        if not (won > lost).any():
            return "the shares"
        return f"the share of {floors[int(np.argmax((won - lost) / np.maximum(kept, 1)))].name}"

    def _missing_won(self, worst: _Worst, texts: Texts, *, advised: bool) -> str:
        key = worst.key
        contest = self._contest(worst, texts, key.fates.largest_of(key.number, key.fates.fuller))
        hint = "" if advised else " With --nulls ignore, a missing value conflicts with nothing."
        return f"A missing value wins. {contest}{hint}"

    def _systematic(self, worst: _Worst, texts: Texts) -> tuple[str, str]:
        key, rule = worst.key, worst.key.fates.options.layer.rule
        loser = key.fates.largest_of(key.number, key.fates.facts)
        terms = [*self._job.named_terms(rule.left), *rule.right]
        values = zip(terms, (*texts.key(key), *texts.option(key, loser)), strict=True)
        condition = " OR ".join(self._differs(term, value) for term, value in values)
        given = rule.given
        where = f"({given.where}) AND ({condition})" if given.where else condition
        flags = f"--fd {for_shell(str(replace(given, where=where)))}"
        message = (
            "A value with too many rows for a typo goes, so the rule may be false."
            f" {self._contest(worst, texts, loser)} If both values are real, drop the rule, or"
            f" spare those rows by writing it as {flags}"
        )
        return message, flags

    def _differs(self, number: int, value: str | None) -> str:
        term = self._job.rules.terms[number]
        if value is None:
            return f"{term.sql_text} IS NOT NULL"
        return f"{term.sql_text} IS DISTINCT FROM {exp.Literal.string(value).sql('duckdb')}"
