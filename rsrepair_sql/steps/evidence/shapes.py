"""A dependency's keys, counted by the exceptions that they have, and what those counts show."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsrepair_sql.arrays import Floats
from rsrepair_sql.steps.evidence.error_model import (
    BULK_ROWS,
    Splits,
    log_odds_of_errors,
)

# Some typos are worse than one slip. Up to this part of the exceptions may be such.
_WORSE_TYPOS = 0.25
# Exceptions seldom repeat if this part of them bring a value that is new to their key.
_MOSTLY_NEW = 0.75
# One stray row is weighed only against a winner with this many.
CLEAR_MAJORITY = BULK_ROWS - 1


@dataclass(frozen=True, eq=False)
class KeyShapes:
    """One rule's rows of sql/key_shapes.sql, by column."""

    key_rows: Floats
    top: Floats
    misspelt: Floats
    other_values: Floats
    ties: Floats
    scattered: Floats
    new_numbers: Floats
    copies: Floats

    @classmethod
    def by_rule(cls, found: list[tuple[int, ...]]) -> dict[int, "KeyShapes"]:
        """Group fetched rows of key sizes by rule number."""
        rows = defaultdict(list)
        for rule, *shape in sorted(found):
            rows[rule].append(shape)
        return {rule: cls(*np.array(shapes, float).T) for rule, shapes in rows.items()}

    @cached_property
    def shared_rows(self) -> float:
        """The rows whose key has other rows too."""
        return float(self.copies @ self.key_rows)

    @cached_property
    def exceptions(self) -> float:
        """The number of rows outside their key's commonest value."""
        return float(self.copies @ (self.key_rows - self.top))

    @cached_property
    def _unexplained(self) -> Floats:
        """Each key's exceptions that are no misspellings."""
        return self.key_rows - self.top - self.misspelt

    @property
    def misspelt_part(self) -> float:
        """The part of the exceptions that are misspellings."""
        return float(self.copies @ self.misspelt / max(self.exceptions, 1))

    @property
    def are_misspellings(self) -> bool:
        """Whether enough of the exceptions are misspellings to count as typos."""
        return self.misspelt_part >= 1 - _WORSE_TYPOS

    @property
    def log_odds_of_errors(self) -> float:
        """How far the exceptions, apart from misspellings, fall as errors do and facts do not."""
        splits = Splits(self.top, self._unexplained, self.other_values, self.ties, self.copies)
        return log_odds_of_errors(splits)

    @property
    def are_other_amounts(self) -> bool:
        """Whether most are numbers that neither a slip nor a value from another row would give,
        as a discount gives 153 for 170."""
        return bool(2 * self.copies @ self.new_numbers > self.copies @ self._unexplained)

    @property
    def repeat_often(self) -> bool:
        """Whether it is usual for several exceptions at one key to be equal."""
        return bool(
            self.copies @ self.other_values <= _MOSTLY_NEW * (self.copies @ self._unexplained)
        )

    @property
    def are_lone_strays(self) -> bool:
        """Whether each key has at most one, against a clear majority."""
        lone = (self._unexplained == 1) & (self.top >= CLEAR_MAJORITY)
        return bool((lone | (self._unexplained == 0)).all())
