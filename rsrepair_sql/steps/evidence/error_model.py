"""The model by which a dependency's exceptions are taken for errors or for facts.

An exception is a row whose value differs from the one that most rows of its key have.

- **Errors strike cells.** Each cell is wrong with about the same small chance, whatever its key and
  its row. So a key with twice the rows has twice the errors, and the rest of the row is in order.
- **Facts strike keys.** Some keys have further true values, each in any number of their rows.

`log_odds_of_errors` weighs the two for a whole rule, and `too_large_for_typos` for one value.
"""

import math
from dataclasses import dataclass

import numpy as np

from rsrepair_sql.arrays import Bools, Floats, Ints

# The exceptions count as errors once that is 1,000 times as likely as facts.
CONVINCING = math.log(1000)
# With a lower lambda (Goodman and Kruskal), the key tells too little beyond the commonest value.
LEAST_LAMBDA = 0.7
# Fewer equal rows than this are easily one typo, copied.
MANY_ROWS = 3
# From this many rows on, a rival is taken for a fact whatever the error rate.
BULK_ROWS = 5
# A losing option with this part of the winner's rows is its rival.
RIVAL = 1 / 5
# With thousands of options tested, this keeps false alarms below one a table.
_UNLIKELY = 1e-4
# With more tests than this, the level falls in proportion.
_MANY_TESTS = 100
# In a huge table any difference is significant, so the option must also be this far over the rate.
_TIMES_THE_RATE = 2
# Shapes of the beta distribution of the keys' error rates: about equal, and most uneven.
_EVEN_RATES, _UNEVEN_RATES = (100, 4), (0.5, 0.1)

_log_gamma = np.vectorize(math.lgamma, otypes=[float])


@dataclass(frozen=True, eq=False)
class Splits:
    """How keys split their rows among values. Each position stands for `keys` such keys."""

    # The rows of the commonest value, and of all others.
    top: Floats
    exceptions: Floats
    # How many other values there are, and how many of them are as common as the commonest.
    other_values: Floats
    ties: Floats
    keys: Floats


def log_odds_of_errors(splits: Splits) -> float:
    """How much better errors explain the exceptions than facts do, as a log-likelihood ratio.

    Among 100 keys of 20 rows, ten with one exception each speak for errors. One key with ten rows
    of a second value does not:

    >>> def odds(*kinds):
    ...     return log_odds_of_errors(Splits(*np.array(kinds, float).T))
    >>> odds((20, 0, 0, 0, 90), (19, 1, 1, 0, 10)) > CONVINCING
    True
    >>> odds((20, 0, 0, 0, 99), (10, 10, 1, 1, 1)) < 0
    True
    """
    if not splits.exceptions.any():
        return 0.0
    even = _fit_of_rates(splits, _EVEN_RATES)
    if (against_uneven := even - _fit_of_rates(splits, _UNEVEN_RATES)) < -CONVINCING:
        return against_uneven  # they depend on the key, as errors do not
    return even + _fit_of_wrong_values(splits) - _fit_of_facts(splits)


def _fit_of_rates(splits: Splits, shapes: tuple[float, ...]) -> float:
    """The log-likelihood of which rows are exceptions, if each key draws a rate of errors."""
    mean = (splits.keys @ splits.exceptions) / (splits.keys @ (splits.top + splits.exceptions))
    fits = []
    # A key whose rows are all wrong still shows a winner, so the true rate may be higher.
    for rate in (rate for rate in mean * np.array([1, 1.25, 1.5]) if rate < 1):
        for alpha in shapes:
            beta = alpha * (1 - rate) / rate
            chance = _log_beta(splits.exceptions + alpha, splits.top + beta)
            fits.append(float(splits.keys @ (chance - _log_beta(alpha, beta))))
    return max(fits)


def _log_beta(one: Floats | float, other: Floats | float) -> Floats:
    """The logarithm of the beta function, element by element."""
    return np.asarray(_log_gamma(one) + _log_gamma(other) - _log_gamma(one + other))


def _fit_of_wrong_values(splits: Splits) -> float:
    """The log-likelihood of which errors are equal. They may all differ, or be one typo, copied."""
    novelty = np.geomspace(0.01, 100, 15)[:, None]
    chance = splits.other_values * np.log(novelty)
    chance += _log_gamma(novelty) - _log_gamma(novelty + splits.exceptions)
    return float((chance @ splits.keys).max() + np.log1p(splits.ties) @ splits.keys)


def _fit_of_facts(splits: Splits) -> float:
    """The log-likelihood if, at some of the keys, each row repeats an earlier row's value or else
    brings a new one (Ewens' sampling formula). A term that errors have too is left out of both."""
    novelty = np.geomspace(1e-4, 2, 30)[:, None]
    chance = splits.other_values * np.log(novelty) + _log_gamma(splits.top)
    chance += _log_gamma(novelty + 1) - _log_gamma(novelty + splits.top + splits.exceptions)
    fits = [chance]
    for part in (0.5, 0.2, 0.05, 0.01):
        or_single = np.log(1 - part + part * np.exp(chance))
        fits.append(np.where(splits.exceptions > 0, chance + math.log(part), or_single))
    return float((np.array(fits) @ splits.keys).max())


def error_rate(errors: Ints | Floats, rows: Ints | Floats) -> Floats:
    """One error more in two rows more keeps a few clean rows from proving a rate of 0."""
    return np.asarray((errors + 1) / (rows + 2))


def too_large_for_typos(
    option_rows: Ints | Floats, key_rows: Ints | Floats, rate: Floats, *, tests: float = 1
) -> Bools:
    """Whether the binomial chance of so many errors among the key's rows is negligible.

    >>> too_large_for_typos(np.array([2, 9]), np.array([30, 30]), np.array(0.02)).tolist()
    [False, True]
    """
    part = np.clip(option_rows / key_rows, 1e-300, 1 - 1e-9)
    rate = np.clip(rate, 1e-300, 1 - 1e-9)
    divergence = part * np.log(part / rate) + (1 - part) * np.log((1 - part) / (1 - rate))
    # Stirling's formula for the first term of the tail, doubled for the rest: at twice the rate,
    # each term is under half the last. It spares loading SciPy.
    log_tail = np.log(2 / np.sqrt(2 * np.pi * key_rows * part * (1 - part))) - key_rows * divergence
    level = _UNLIKELY / max(tests / _MANY_TESTS, 1)
    return np.asarray((part >= _TIMES_THE_RATE * rate) & (log_tail < np.log(level)))
