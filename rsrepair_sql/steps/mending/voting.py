"""Voting on the patterns, round by round, until no cell is clearly wrong.

Overwriting a right side with its key's winner is wrong whenever the error is in the key, so each
round asks which cell of a disagreeing row is to blame. A round sees nothing but the table as the
last one left it, and a tie means no edit. So neither the order of the rows nor that of the rules
matters, and a second run finds nothing to do. No pattern reaches Python.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    Relation,
    aliased,
    all_of,
    call,
    columns,
    fill,
    left_join,
    select,
)
from rsrepair_sql.steps.exceptions import BULK_ROWS, MANY_ROWS, RIVAL, TIMES_THE_RATE, UNLIKELY
from rsrepair_sql.steps.job import Job, term_columns
from rsrepair_sql.steps.mending.ballots import Ballots

# A key's cell is mended in one round, and what hangs on it in the next. Few tables need over four.
MOST_ROUNDS = 12
# A cell proposes at most this many values for its neighbour, which keeps the joins linear.
_MOST_CHOICES = 20
# The error rate that is allowed for even where most keys have no error.
_LEAST_RATE = 0.01
# Where a key has more gaps than this for each value, the column is sparse there, and not dirty.
_MOST_GAPS = 3
# What is logged of an edit, beside the new value's code.
REASONS = ("rule", "votes", "voters")


@dataclass(frozen=True, kw_only=True)
class Outcome:
    # As sql/mend_patterns.sql gives them.
    patterns: exp.Table
    # Each pattern's codes after the vote, and for each edited term the reasons for its last edit.
    coded: exp.Table
    edited: Sequence[int]
    # The last round's table of sql/mend_accepted.sql.
    accepted: exp.Table
    is_settled: bool


class Election:
    def __init__(self, job: Job, ballots: Ballots, editable: Collection[int]) -> None:
        self._job, self._ballots, self._roles = job, ballots, ballots.roles(editable)

    def run(self, rows: Relation, stale_after: Collection[int]) -> Outcome:
        """An edit of a term in `stale_after` changes an expression, so the vote stops there."""
        job, engine = self._job, self._job.engine
        query = fill(
            "mend_patterns",
            source=rows,
            terms=term_columns(job.all_terms),
            definitions=job.definitions(job.all_terms),
        )
        patterns = engine.store("patterns", query)
        coded, edited = engine.store("coded", self._coded(patterns)), list[int]()
        for turn in range(MOST_ROUNDS):
            job.progress(f"Voting, round {turn + 1}")
            accepted = engine.store("accepted", self._accepted(coded))
            edits = self._edits(coded, accepted)
            terms = [term for (term,) in engine.fetch(select(edits, exp.column("cell")).distinct())]
            if not terms:
                break
            coded = engine.store("coded", self._edited(coded, edits, edited, sorted(terms)))
            edited = sorted({*edited, *terms})
            if any(term in stale_after for term in terms):
                break
        return Outcome(
            patterns=patterns, coded=coded, edited=edited, accepted=accepted, is_settled=not terms
        )

    def _conditions(self) -> list[int]:
        terms = [self._job.rules.protect, *(rule.where for rule in self._ballots.rules)]
        return [term for term in dict.fromkeys(terms) if term is not None]

    def _coded(self, patterns: exp.Table) -> exp.Query:
        query = exp.select("p.pattern", "p.n", *term_columns(self._conditions(), "p")).from_(
            aliased(patterns, "p")
        )
        for term in self._ballots.terms:
            codes = fill("mend_codes", patterns=patterns, term=term_columns([term])[0])
            alias = f"d{term}"
            left_join(
                query, codes, alias, exp.column("value", alias).eq(term_columns([term], "p")[0])
            )
            query.select(
                exp.alias_(call("coalesce", exp.column("code", alias), 0), f"x{term}"), copy=False
            )
        return query

    def _accepted(self, coded: exp.Table) -> exp.Query:
        return fill(
            "mend_accepted",
            ballots=self._ballots.of(coded),
            key=columns(self._ballots.key),
            many=MANY_ROWS,
            most_gaps=_MOST_GAPS,
            bulk=BULK_ROWS,
            rival=exp.convert(RIVAL),
            times=TIMES_THE_RATE,
            unlikely=exp.convert(UNLIKELY),
            least_rate=exp.convert(_LEAST_RATE),
        )

    def _edits(self, coded: exp.Table, accepted: exp.Table) -> exp.Table:
        engine, ballots, key = self._job.engine, self._ballots, self._ballots.key
        query = fill(
            "mend_disputes",
            ballots=ballots.of(coded),
            accepted=accepted,
            same_key=_equal(key, "a", "b"),
        )
        disputes = engine.store("disputes", query)
        is_disputed = exp.column("pattern").isin(query=select(disputes, exp.column("pattern")))
        disputed = engine.store("disputed", select(coded, exp.Star()).where(is_disputed))
        suspects = fill(
            "mend_suspects",
            disputes=disputes,
            roles=self._roles,
            ballots=ballots.of(disputed),
            accepted=accepted,
            own=ballots.own(),
            rest=ballots.rest(),
            rest_names=columns([*key, "value"]),
            same_slot=_equal(["rule", "place", *key, "value"], "s", "f"),
            most=_MOST_CHOICES,
        )
        return engine.store(
            "edits", fill("mend_edits", disputes=disputes, roles=self._roles, suspects=suspects)
        )

    def _edited(
        self, coded: exp.Table, edits: exp.Table, earlier: Sequence[int], terms: Sequence[int]
    ) -> exp.Query:
        query = exp.select("p.pattern", "p.n", *term_columns(self._conditions(), "p")).from_(
            aliased(coded, "p")
        )
        for term in self._ballots.terms:
            alias = f"e{term}"
            if term in terms:
                is_own = all_of(
                    [_equal(["pattern"], "p", alias), exp.column("cell", alias).eq(term)]
                )
                left_join(query, edits, alias, is_own)
            for name, new in (("x", "candidate"), *zip(REASONS, REASONS, strict=True)):
                values = [exp.column(new, alias)] * (term in terms)
                values += [exp.column(f"{name}{term}", "p")] * (name == "x" or term in earlier)
                if values:
                    query.select(exp.alias_(call("coalesce", *values), f"{name}{term}"), copy=False)
        return query


def _equal(names: Sequence[str], one: str, other: str) -> exp.Expr:
    return all_of(exp.column(name, one).eq(exp.column(name, other)) for name in names)
