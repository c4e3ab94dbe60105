"""What the counts say about each rule: whether it is noisy, and which of its losers are facts.

A rule is noisy if its exceptions, taken together, fall as errors do. Only then does a majority
overrule a value that is spelt quite differently.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from rsrepair_sql.arrays import Bools, Floats, Ints
from rsrepair_sql.rules.theory import closure
from rsrepair_sql.steps.evidence.error_model import (
    BULK_ROWS,
    CONVINCING,
    LEAST_LAMBDA,
    MANY_ROWS,
    RIVAL,
    too_large_for_typos,
)
from rsrepair_sql.steps.evidence.shapes import KeyShapes
from rsrepair_sql.steps.mending.voting.ballots import SimpleRule

# The error rate that is allowed for even where most keys have no error.
_LEAST_RATE = 0.01
# A fifth of an error in 20 rows keeps a few clean rows from proving a rate of 0.
_PRIOR_ERRORS, _PRIOR_ROWS = 0.2, 20
# Rates go to SQL as whole numbers of this part.
MILLIONTHS = 1_000_000


def is_noisy(shapes: KeyShapes, commonest_part: float) -> bool:
    """`commonest_part` is how often one would be right to guess the column's commonest value."""
    beats_guessing = _error_rate(shapes) <= (1 - LEAST_LAMBDA) * (1 - commonest_part)
    return (
        beats_guessing and not shapes.are_other_amounts and shapes.log_odds_of_errors >= CONVINCING
    )


def _error_rate(shapes: KeyShapes) -> float:
    """Estimate the exceptions per row that shares a key, smoothed by a prior."""
    return (shapes.exceptions + _PRIOR_ERRORS) / (shapes.shared_rows + _PRIOR_ROWS)


def are_facts(shapes: KeyShapes, rows: Floats, top: Floats, key_rows: Floats) -> Bools:
    """Whether losers of so many `rows` are true values: a key's only rival, in bulk, or else too
    large for the rate of errors at the rule's other keys.

    Facts at other keys inflate that rate. So it is estimated in three ways, each of which some
    facts cannot fool, and the lowest is taken.
    """
    other_rows, is_rival = shapes.shared_rows - key_rows + _PRIOR_ROWS, rows >= RIVAL * top
    mean = (shapes.exceptions - (key_rows - top) + _PRIOR_ERRORS) / other_rows
    # The median keeps facts at many keys from hiding each other.
    typical = 2 * _median_rate(shapes) + _PRIOR_ERRORS / other_rows + _LEAST_RATE
    # A rival is measured against the small losers alone, as other rivals may be facts too.
    of_small = (shapes.copies @ shapes.scattered + _PRIOR_ERRORS) / (
        shapes.shared_rows + _PRIOR_ROWS
    )
    rate = np.min([mean, typical, np.where(is_rival, 2 * of_small, 1)], axis=0)
    is_only_rival = is_rival & (rows + top == key_rows) & (rows >= BULK_ROWS)
    return np.asarray(is_only_rival | too_large_for_typos(rows, key_rows, rate))


def _median_rate(shapes: KeyShapes) -> float:
    """The median error rate of the large keys, or 0 if there are none."""
    large = shapes.key_rows >= 2 * MANY_ROWS
    if not large.any():
        return 0.0
    rates = 1 - shapes.top[large] / shapes.key_rows[large]
    order = np.argsort(rates)
    passed = np.cumsum(shapes.copies[large][order])
    middles = [np.searchsorted(passed, passed[-1] / 2, side) for side in ("left", "right")]
    return float(rates[order[middles]].mean())


def rule_table(
    rules: Sequence[SimpleRule],
    shapes: Mapping[int, KeyShapes],
    noisy: set[int],
    commonest: Mapping[int, tuple[int, float]],
) -> dict[str, Ints]:
    """The columns of :rules in sql/mend_disputes.sql."""
    sides = [(frozenset(r.left), frozenset([r.right])) for r in rules if not r.is_witness]
    lefts = [frozenset(rule.left) for rule in rules]
    rows = []
    for number, rule in enumerate(rules):
        code, part = commonest[rule.right]
        rate = _error_rate(shapes[number]) if number in shapes else 1
        rows.append(
            {
                "rule": number,
                "left_side": lefts.index(lefts[number]),
                "is_witness": rule.is_witness,
                "is_noisy": number in noisy,
                "errors_repeat": number in shapes and shapes[number].repeat_often,
                # The rules make the two sides a code and its name.
                "has_reverse": lefts[number] <= closure(frozenset([rule.right]), sides),
                # A value that fills most of its column wins wherever nothing happened, as 0 does.
                "default_value": code if part > 0.5 else 0,
                "error_rate": max(round(rate * MILLIONTHS), 1),
            }
        )
    return {name: np.array([row[name] for row in rows], np.int64) for name in rows[0]}
