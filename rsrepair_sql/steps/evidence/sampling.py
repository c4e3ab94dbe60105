"""Samples in which to look for dependencies. They only point the way: no figure comes from them.

A dependency shows in rows that share a key, and a sample of rows would part nearly all of those
where keys are small. So a column with many values gets a sample of its own, which draws whole keys.
"""

from collections.abc import Sequence

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Ints, factorize_where
from rsrepair_sql.engines.templates import call, fill, is_missing, select
from rsrepair_sql.rules.columns import Term
from rsrepair_sql.steps.job import Job

# Each left side costs a sort of the sample, and there may be thousands of them.
_ROWS = 20_000
# Keys are drawn only as far as about this many of them are left to vote.
_KEYS = 500


class Samples:
    """A sample has a column for each term, with a code for each value and -1 for none."""

    def __init__(self, job: Job, terms: Sequence[Term]) -> None:
        """Query the row count and each term's present and approximate distinct values."""
        self._job, self._terms = job, terms
        # Hashes can be counted whatever the type.
        counts = [call("approx_count_distinct", job.engine.draw_by(term.sql, 0)) for term in terms]
        present = [exp.Count(this=term.sql.copy()) for term in terms]
        query = select(job.table.rows, exp.Count(this=exp.Star()), *counts, *present)
        self.rows, *found = map(int, job.engine.fetch(query)[0])
        # By term: about how many values it has, and exactly how many rows have one.
        self.variety, self.present = found[: len(terms)], found[len(terms) :]
        self._held: dict[int | None, Ints] = {}

    def for_key(self, left: Sequence[int]) -> Ints:
        """A sample in which this left side's keys are whole, as far as can be."""
        return self.around(max(left, key=self.variety.__getitem__))

    def around(self, term: int) -> Ints:
        """A sample for left sides in which this term has the most values."""
        stride = -(-self.rows // _ROWS) or 1
        key_stride = max(min(self.variety[term] // _KEYS, stride), 1)
        own = term if key_stride > 1 else None
        if own not in self._held:
            is_drawn = (self._job.engine.draw_by(self._terms[term].sql, 1) % key_stride).eq(0)
            self._held[own] = self._fetch(
                stride // key_stride, exp.true() if own is None else is_drawn
            )
        return self._held[own]

    def _fetch(self, row_stride: int, key_drawn: exp.Expr) -> Ints:
        """A sample of rows with a whole number for each value, and -1 for a missing one."""
        engine, table = self._job.engine, self._job.table

        def code(place: int, value: exp.Expr) -> exp.Expr:
            """SQL that hashes a value to a whole number, or -1 if it is missing."""
            hashed = exp.cast(engine.draw_by(value, 0) % 2**62, "BIGINT")
            return exp.alias_(exp.Case().when(is_missing(value), "-1").else_(hashed), f"h{place}")

        query = fill(
            "sampled_codes",
            source=table.rows,
            codes=[code(place, term.sql) for place, term in enumerate(self._terms)],
            draw=engine.draw(table.cells(), table.types, 0),
            row_stride=row_stride,
            key_drawn=key_drawn,
            most=2 * _ROWS,
        )
        hashes = engine.arrays(query).values()
        return np.column_stack([factorize_where(column >= 0, column) for column in hashes]).astype(
            np.int32
        )
