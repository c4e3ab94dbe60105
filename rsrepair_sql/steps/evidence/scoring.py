"""How well a dependency holds, and whether its exceptions look like typos or like facts.

SQL counts the options of each shape, and all else is arithmetic on those counts. Rows with a
missing value on either side are left out.

The score is mu+ (Parciak et al., "Measuring Approximate Functional Dependencies: a Comparative
Study"): how much less often two rows of one key differ than any two rows do. No threshold on it
tells true rules from false ones, as noise takes true ones down to where false ones live. The shape
of the exceptions does: typos are scattered, and facts come in bulk.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Bools, Floats
from rsrepair_sql.engines.base import Engine
from rsrepair_sql.engines.templates import Relation, all_of, any_of, as_text, fill, is_missing, same
from rsrepair_sql.report.parts.figures import NONE, SCATTERED, SYSTEMATIC, KeyExample, OptionCount
from rsrepair_sql.steps.evidence.error_model import (
    MANY_ROWS,
    RIVAL,
    error_rate,
    too_large_for_typos,
)
from rsrepair_sql.steps.terms import term_columns, term_names

# Rivals are facts once they hold this part of the rows that share a key, beyond what noise gives.
_RIVAL_ROWS = 0.003
# More wrong rows than this are not taken for noise.
_MOST_NOISE = 0.1
# In larger keys, that much noise all but never makes a rival.
_LARGEST_NOISY_KEY = 400
_EXAMPLE_OPTIONS = 4


@dataclass(frozen=True, eq=False)
class Judgement:
    """The columns of sql/option_shapes.sql."""

    n: Floats
    key_rows: Floats
    top: Floats
    wins: Floats
    copies: Floats
    value_rows: Floats
    value_parts: Floats
    commonest: Floats

    @cached_property
    def _keys(self) -> Floats:
        """The options of a key add up to one key."""
        return self.copies * self.n / self.key_rows

    @cached_property
    def _loses(self) -> Bools:
        """Mark the values that hold at most half of their key's rows."""
        return 2 * self.n <= self.key_rows

    @cached_property
    def rows(self) -> int:
        """The number of rows that the rule was judged on."""
        return round(math.fsum(self.copies * self.n))

    @cached_property
    def repeats(self) -> int:
        """The rows beyond each key's first: only those can break the rule."""
        return self.rows - round(math.fsum(self._keys))

    @cached_property
    def min_removals(self) -> int:
        """The rows outside their key's commonest value, which must go."""
        return round(math.fsum(self._keys * (self.key_rows - self.top)))

    @cached_property
    def variety(self) -> float:
        """The chance that two rows have different values."""
        return 1 - math.fsum(self.n * self.value_rows) / max(self.rows, 1) ** 2

    @cached_property
    def score(self) -> float | None:
        """None where no key repeats or there is only one value, so that nothing could break it."""
        if not self.repeats or round(math.fsum(self.value_parts)) < 2:
            return None
        impurity = math.fsum(self.copies * self.n * (1 - self.n / self.key_rows)) / self.rows
        # The last digits depend on the order of the sums, and so on the engine.
        return max(0.0, round(1 - impurity / self.variety * (self.rows - 1) / self.repeats, 12))

    @property
    def evidence(self) -> float:
        """How many more conflicts there would be if the key said nothing about the value."""
        return (self.score or 0) * self.repeats * self.variety

    @cached_property
    def error_rate(self) -> float:
        """The fewest removals as a part of the rows that share a key."""
        return self.min_removals / max(self._shared_rows, 1)

    @cached_property
    def _shared_rows(self) -> float:
        """The number of rows whose key has more than one row."""
        return math.fsum((self.copies * self.n)[self.key_rows > 1])

    @property
    def commonest_part(self) -> float:
        """The part of the rows that have the right side's commonest value."""
        return float(self.commonest.max(initial=0) / max(self.rows, 1))

    @property
    def gain(self) -> float:
        """Goodman and Kruskal's lambda: the part of the wrong guesses that the key spares someone
        who would otherwise always guess the commonest value."""
        return 1 - self.error_rate / max(1 - self.commonest_part, 1e-12)

    @property
    def winning_values(self) -> int:
        """The number of different values that win a key."""
        return round(math.fsum(self.value_parts * self.wins))

    @property
    def stray_part(self) -> float:
        """The part of the losing rows whose value wins nowhere."""
        losing = self.copies * self.n * self._loses
        return math.fsum(losing * (1 - self.wins)) / max(math.fsum(losing), 1)

    @cached_property
    def exceptions(self) -> str:
        """Class the rule's exceptions as none, scattered or systematic."""
        if not self.min_removals:
            return NONE
        allowed = max(_RIVAL_ROWS * self._shared_rows + self._rival_rows_by_chance(), MANY_ROWS)
        has_rivals = self._rival_rows() > allowed
        return SYSTEMATIC if has_rivals or self._has_outlier() else SCATTERED

    def _has_outlier(self) -> bool:
        """Whether some losing value has too many rows to be typos."""
        some = self._loses & (self.n >= MANY_ROWS)
        key_rows, own_errors = self.key_rows[some], (self.key_rows - self.top)[some]
        rate = error_rate(self.min_removals - own_errors, self._shared_rows - key_rows)
        tests = math.fsum(self._keys[self.key_rows >= 2 * MANY_ROWS])
        return bool(too_large_for_typos(self.n[some], key_rows, rate, tests=tests).any())

    def _rival_rows(self) -> float:
        """Count the rows of large values that rival their key's commonest."""
        large = (self.n >= MANY_ROWS) & (self.n >= RIVAL * self.top)
        return math.fsum(self.copies * self.n * large) - math.fsum(
            self._keys * self.top * (self.top >= MANY_ROWS)
        )

    def _rival_rows_by_chance(self) -> float:
        """What noise may give, at two standard deviations over its mean. Where a column has few
        values, errors often fall on the same one."""
        others = max(self.variety / (1 - self.variety), 1)
        rate, mean, variance = min(self.error_rate, _MOST_NOISE) / others, 0.0, 0.0
        for size in map(int, np.unique(self.key_rows[self.key_rows <= _LARGEST_NOISY_KEY])):
            keys = math.fsum(self._keys[self.key_rows == size])
            for rows in range(max(MANY_ROWS, math.ceil(size * RIVAL / (1 + RIVAL))), size // 2 + 1):
                rivals = (
                    keys * others * math.comb(size, rows) * rate**rows * (1 - rate) ** (size - rows)
                )
                mean, variance = mean + rivals * rows, variance + rivals * rows**2
        return mean + 2 * math.sqrt(variance)


class Votes:
    """One dependency with one right-hand term, on `rows` that have its terms and a count `n`."""

    def __init__(
        self,
        engine: Engine,
        rows: Relation,
        left: tuple[int, ...],
        right: int,
        where: exp.Expr | None = None,
    ) -> None:
        """Build the query that counts each key's values, without missing ones."""
        self._engine, self._rows, self.left, self.right = engine, rows, left, right
        present = [is_missing(term).not_() for term in term_columns((*left, right), "p")]
        self.options: Relation = fill(
            "voted_options",
            rows=rows,
            key=term_columns(left),
            value=term_columns([right])[0],
            counts=all_of([*present, where or exp.true()]),
            same_key=same(term_names(left), "o", "k"),
        )

    @cached_property
    def judgement(self) -> Judgement:
        """Query the sizes of the keys' values, from which the rule is scored."""
        shapes = self._engine.arrays(fill("option_shapes", options=self.options))
        return Judgement(**{name: values.astype(float) for name, values in shapes.items()})

    def without(self, texts: Mapping[int, Sequence[str]]) -> "Votes":
        """The votes of the rows that have none of these texts, which go by term."""
        found = [as_text(term_columns([t], "p")[0]).isin(*own) for t, own in texts.items() if own]
        return Votes(self._engine, self._rows, self.left, self.right, any_of(found).not_())

    def hold(self) -> None:
        """Store the options, for a caller who will read them several times."""
        if isinstance(self.options, exp.Query):
            self.options = self._engine.store("options", self.options)

    def examples(self, keys: int) -> list[KeyExample]:
        """The keys with the largest exceptions. Only the first may be one without any."""
        texts = [*term_columns(self.left, "o"), exp.column("y", "o")]
        query = fill(
            "example_keys",
            options=self.options,
            key=term_columns(self.left),
            same_key=same(term_names(self.left), "o", "k"),
            texts=list(map(as_text, texts)),
            keys=keys,
            most=_EXAMPLE_OPTIONS,
        )
        found = [list(own) for _, own in groupby(self._engine.fetch(query), lambda row: row[0])]
        examples = [
            KeyExample(
                key=own[0][5:-1],
                rows=own[0][1],
                min_removals=own[0][1] - own[0][2],
                option_count=own[0][3],
                options=tuple(OptionCount(values=row[-1:], rows=row[4]) for row in own),
            )
            for own in found
        ]
        return examples[:1] + [one for one in examples[1:] if one.min_removals]
