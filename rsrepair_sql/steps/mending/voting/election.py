"""Voting on the patterns, round by round, until the evidence settles no further edit.

A round sees nothing but the table as the last one left it, and a tie means no edit. So neither the
order of the rows nor that of the rules matters, and a second run finds nothing to do. Only counts
reach Python. The package's docstring follows a few rows through a round.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from sqlglot import exp

from rsrepair_sql.engines.templates import (
    Relation,
    aliased,
    all_of,
    as_text,
    call,
    columns,
    fill,
    left_join,
    no_rows,
    select,
)
from rsrepair_sql.steps.evidence.error_model import BULK_ROWS, MANY_ROWS
from rsrepair_sql.steps.evidence.shapes import CLEAR_MAJORITY, KeyShapes
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.voting import weighing
from rsrepair_sql.steps.mending.voting.ballots import Ballots
from rsrepair_sql.steps.mending.voting.coding import Coding, conditions, encode, spelt
from rsrepair_sql.steps.mending.voting.doubts import DOUBT_SLOTS, Doubt

# A key's cell is mended in one round, and what hangs on it in the next. Few tables need over four.
MOST_ROUNDS = 12
# A cell proposes at most this many values for its neighbour, which keeps the joins linear.
_MOST_CHOICES = 20
# Where a key has more gaps than this for each value, the column is sparse there, and not dirty.
_MOST_GAPS = 3
# A row's other differences are taken for errors too only if errors give them this often.
_PLAUSIBLE = 0.05
# What is logged of an edit, beside the new value's code.
REASONS = ("rule", "votes", "voters")


@dataclass(frozen=True, kw_only=True)
class Vote:
    coding: Coding
    # Each pattern's codes after the vote, and for each edited term the reasons for its last edit.
    coded: exp.Table
    edited: Sequence[int]
    # The last round's tables of sql/mend_accepted.sql and sql/mend_edits.sql.
    accepted: exp.Table
    proposals: exp.Table | None
    # The terms for which there are proposals.
    proposed: Sequence[int]
    has_ended: bool


class Election:
    def __init__(self, job: Job, ballots: Ballots, editable: Collection[int]) -> None:
        self._job, self._ballots, self._roles = job, ballots, ballots.roles(editable)
        self._key = columns(ballots.key)
        # A rule stays noisy once the errors that showed it are mended.
        self._noisy: set[int] = set()

    def run(self, rows: Relation, stale_after: Collection[int]) -> Vote:
        """An edit of a term in `stale_after` changes an expression, so the vote stops there."""
        engine, coding = self._job.engine, encode(self._job, self._ballots, rows)
        coded, edited = coding.coded, list[int]()
        for turn in range(MOST_ROUNDS):
            self._job.progress(f"Voting, round {turn + 1}")
            options, keys, losers = self._count(coding, coded)
            shapes = self._shapes(keys, losers)
            accepted = self._accepted(keys, losers, shapes)
            strays = self._stray_placeholders(coding, options, keys)
            edits = self._edits(coding, coded, accepted, losers, strays, shapes)
            kinds = (
                engine.fetch(select(edits, *columns(["cell", "doubt"])).distinct()) if edits else []
            )
            terms = sorted(term for term, doubt in kinds if doubt == Doubt.SETTLED)
            if not (edits and terms):
                break
            coded = engine.store("coded", self._with_edits(coded, edits, edited, terms))
            edited = sorted({*edited, *terms})
            if any(term in stale_after for term in terms):
                break
        return Vote(
            coding=coding,
            coded=coded,
            edited=edited,
            accepted=accepted,
            proposals=edits if kinds and not terms else None,
            proposed=[] if terms else sorted({term for term, _ in kinds}),
            has_ended=not terms,
        )

    def _count(self, coding: Coding, coded: exp.Table) -> tuple[exp.Table, exp.Table, exp.Table]:
        """The votes, each key's winner, and each losing value with what is known against it."""
        engine, ballots = self._job.engine, self._ballots
        options = engine.store(
            "options", fill("mend_options", ballots=ballots.of(coded), key=self._key)
        )
        keys = engine.store("keys", fill("mend_keys", options=options, key=self._key))
        losers = fill(
            "mend_losers",
            options=options,
            keys=keys,
            patterns=coding.patterns,
            own_key=columns(ballots.key, "o"),
            same_key=ballots.same_key("o", "k"),
            many_keys=BULK_ROWS,
            own_text=self._right_text("own"),
            winner_text=self._right_text("won"),
        )
        return options, keys, engine.store("losers", fill("near_spellings", pairs=losers))

    def _stray_placeholders(self, coding: Coding, options: exp.Table, keys: exp.Table) -> Relation:
        """Query the placeholders that stray into keys as values, by rule."""
        if not any(coding.placeholders.values()):
            return no_rows({"rule": "BIGINT", "value": "BIGINT"})
        return fill(
            "mend_stray_placeholders",
            options=options,
            keys=keys,
            patterns=coding.patterns,
            same_key=self._ballots.same_key("l", "k"),
            own_text=self._right_text("own"),
            many_keys=BULK_ROWS,
        )

    def _right_text(self, pattern: str) -> exp.Expr:
        """For a loser `l`: the text that a pattern has on the right side of the loser's rule."""
        texts = [as_text(spelt(self._job, rule.right, pattern)) for rule in self._ballots.rules]
        cases = [exp.If(this=exp.convert(number), true=text) for number, text in enumerate(texts)]
        return exp.Case(this=exp.column("rule", "l"), ifs=cases)

    def _shapes(self, keys: exp.Table, losers: exp.Table) -> dict[int, KeyShapes]:
        """Fetch each rule's summary of key sizes and exceptions."""
        query = fill(
            "key_shapes",
            exceptions=losers,
            clean_keys=select(keys, exp.Star()).where("top = key_rows"),
            key=self._key,
            many=MANY_ROWS,
        )
        return KeyShapes.by_rule(self._job.engine.fetch(query))

    def _accepted(
        self, keys: exp.Table, losers: exp.Table, shapes: Mapping[int, KeyShapes]
    ) -> exp.Table:
        """Store the keys whose vote is accepted, after testing large losers for facts."""
        engine, names = self._job.engine, ["rule", "n", "top", "key_rows"]
        large = select(losers, *columns(names)).where(exp.column("n") >= MANY_ROWS)
        sizes = np.array(engine.fetch(large.distinct()), np.int64).reshape(-1, len(names))
        is_fact = np.zeros(len(sizes), bool)
        for rule in np.unique(sizes[:, 0]).tolist():
            own = sizes[:, 0] == rule
            is_fact[own] = weighing.are_facts(shapes[rule], *sizes[own, 1:].T.astype(float))
        query = fill(
            "mend_accepted",
            keys=keys,
            losers=losers,
            facts=engine.upload("facts", dict(zip(names, sizes[is_fact].T.copy(), strict=True))),
            key=self._key,
            own_key=columns(self._ballots.key, "k"),
            same_key=self._ballots.same_key("k", "c"),
            most_gaps=_MOST_GAPS,
        )
        return engine.store("accepted", query)

    def _edits(
        self,
        coding: Coding,
        coded: exp.Table,
        accepted: exp.Table,
        losers: exp.Table,
        stray_placeholders: Relation,
        shapes: Mapping[int, KeyShapes],
    ) -> exp.Table | None:
        """The edits that the votes favour, each with its doubt. None if all rows agree."""
        engine, ballots = self._job.engine, self._ballots
        query = fill(
            "mend_disputed",
            coded=coded,
            ballots=ballots.of(coded, with_witnesses=False),
            accepted=accepted,
            same_key=ballots.same_key("a", "b"),
        )
        if not engine.count(disputed := engine.store("disputed", query)):
            return None
        own_ballots = engine.store("ballots", ballots.of(disputed))
        query = fill(
            "mend_disputes",
            ballots=own_ballots,
            accepted=accepted,
            losers=losers,
            stray_placeholders=stray_placeholders,
            rules=self._weighed_rules(coding, shapes),
            same_key=ballots.same_key("a", "b"),
            same_loser=ballots.same_key("l", "b", "value"),
            millionths=weighing.MILLIONTHS,
            plausible=exp.convert(_PLAUSIBLE),
            many=MANY_ROWS,
            clear_majority=CLEAR_MAJORITY,
            **DOUBT_SLOTS,
        )
        disputes = engine.store("disputes", query)
        suspects = fill(
            "mend_suspects",
            disputes=disputes,
            roles=self._roles,
            ballots=own_ballots,
            accepted=accepted,
            own=ballots.own(),
            rest=ballots.rest(),
            rest_names=columns([*ballots.key, "value"]),
            same_slot=ballots.same_key("s", "f", "place", "value"),
            most=_MOST_CHOICES,
            past_codes=2**40,
        )
        query = fill(
            "mend_edits", disputes=disputes, roles=self._roles, suspects=suspects, **DOUBT_SLOTS
        )
        return engine.store("edits", query)

    def _weighed_rules(self, coding: Coding, shapes: Mapping[int, KeyShapes]) -> exp.Table:
        """Note which rules are noisy, and upload the table of rule weights."""
        rules = self._ballots.rules
        for number in shapes.keys() - self._noisy:
            if weighing.is_noisy(shapes[number], coding.commonest[rules[number].right][1]):
                self._noisy.add(number)
        found = weighing.rule_table(rules, shapes, self._noisy, coding.commonest)
        return self._job.engine.upload("rules", found)

    def _with_edits(
        self, coded: exp.Table, edits: exp.Table, earlier: Sequence[int], terms: Sequence[int]
    ) -> exp.Query:
        """The codes once the settled edits of `terms` are made. `earlier` terms have reasons."""
        query = exp.select("p.pattern", "p.n", *conditions(self._job, self._ballots))
        query = query.from_(aliased(coded, "p"))
        for term in self._ballots.terms:
            alias = f"e{term}"
            if term in terms:
                is_own = [
                    exp.column("pattern", alias).eq(exp.column("pattern", "p")),
                    exp.column("cell", alias).eq(term),
                    exp.column("doubt", alias).eq(int(Doubt.SETTLED)),
                ]
                left_join(query, edits, alias, all_of(is_own))
            for name, new in (("x", "candidate"), *zip(REASONS, REASONS, strict=True)):
                values = [exp.column(new, alias)] if term in terms else []
                if name == "x" or term in earlier:
                    values.append(exp.column(f"{name}{term}", "p"))
                if values:
                    query.select(exp.alias_(call("coalesce", *values), f"{name}{term}"), copy=False)
        return query
