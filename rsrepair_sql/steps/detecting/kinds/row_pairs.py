"""The pairs of rows that conflict under a rule, for `conflicts`."""

from dataclasses import dataclass
from typing import Any

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    fill,
    named,
    select,
)
from rsrepair_sql.steps.job import Job


@dataclass(frozen=True)
class RowPairs:
    job: Job
    label: str
    count: int
    # The rows that are in a pair, as sql/row_pairs.sql takes them.
    conflicting: exp.Query
    # A row that fails a condition conflicts with itself.
    is_alone: bool = False

    def every(self) -> exp.Query:
        """A query for all the pairs."""
        return self._pairs(self.conflicting)

    def first(self, wanted: int) -> list[tuple[Any, ...]]:
        """Fetch up to so many pairs, without making all of them."""
        engine = self.job.engine
        if self.is_alone:
            some = select(self.conflicting, exp.Star()).order_by("row_id").limit(wanted)
            return engine.fetch(self._pairs(some).order_by("first_row"))
        query = fill("first_pairs_rows", conflicting=self.conflicting, most=wanted)
        rows = engine.store("few", query)
        # Widen the rows joined until they give enough pairs, so that the join stays small.
        size, available = 2 * int(wanted**0.5) + 2, engine.count(rows)
        while True:
            some = select(rows, exp.Star()).order_by("key_id", "place", "option_place").limit(size)
            pairs = self._pairs(some).order_by("first_row", "second_row")
            found = engine.fetch(pairs.limit(wanted))
            if len(found) == wanted or size >= available:
                return found
            size *= 4

    def _pairs(self, conflicting: exp.Query) -> exp.Query:
        """Build the query that pairs up the conflicting rows, with their ids if --id is given."""
        one, other = (exp.column("option_id", alias) for alias in "ab")
        query = fill(
            "row_pairs",
            conflicting=conflicting,
            rule=exp.convert(self.label),
            is_pair=one.eq(other) if self.is_alone else one < other,
        )
        if not self.job.rules.id:
            query.set("expressions", query.expressions[:-2])
        return query


def pair_texts(job: Job, key: exp.Expr, value: exp.Expr) -> list[exp.Expr]:
    """The select items by which a pair shows each of its rows."""
    return named({"key_text": key, "value_text": value, "own_id": job.id_text()})
