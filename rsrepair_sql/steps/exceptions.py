"""Telling the exceptions to a dependency that look like facts from those that look like typos.

Typos are scattered: few rows share one, and every key has about the same rate of them. An option
that is far too large for the error rate of the rule's other keys is more likely a second true
value, such as a small town that shares its zip code with a large one.
"""

import numpy as np

from rsrepair_sql.arrays import Bools, Floats, Ints

# Fewer equal rows than this are easily one typo, copied.
MANY_ROWS = 3
# From this many rows on, a rival is taken for a fact whatever the error rate.
BULK_ROWS = 5
# A losing option with this part of the winner's rows is its rival.
RIVAL = 1 / 5
# With thousands of options tested, this keeps false alarms below one a table.
UNLIKELY = 1e-4
# With more tests than this, the level falls in proportion.
MANY_TESTS = 100
# In a huge table any difference is significant, so the option must also be this far over the rate.
TIMES_THE_RATE = 2


def too_large_for_typos(
    option_rows: Ints | Floats,
    key_rows: Ints | Floats,
    other_errors: Ints | Floats,
    other_rows: Ints | Floats,
    *,
    tests: float = 1,
) -> Bools:
    """Whether the binomial chance of so many errors among the key's rows is negligible, at the
    rate of the other keys. sql/mend_accepted.sql has the same test, for options that stay in SQL.
    """
    # One error more in two rows more keeps a few clean rows from proving a rate of 0.
    error_rate = (other_errors + 1) / (other_rows + 2)
    part = np.clip(option_rows / key_rows, 1e-300, 1 - 1e-9)
    rate = np.clip(error_rate, 1e-300, 1 - 1e-9)
    divergence = part * np.log(part / rate) + (1 - part) * np.log((1 - part) / (1 - rate))
    # Stirling's formula for the first term of the tail, doubled for the rest: at twice the rate,
    # each term is under half the last. It spares loading SciPy.
    log_tail = np.log(2 / np.sqrt(2 * np.pi * key_rows * part * (1 - part))) - key_rows * divergence
    return np.asarray(
        (part >= TIMES_THE_RATE * rate) & (log_tail < np.log(UNLIKELY / max(tests / MANY_TESTS, 1)))
    )
