"""Exceptions that another column explains.

A few rows from a second state are scattered over the keys just as typos are. What gives them away
is that nearly every row of that state is an exception.
"""

import numpy as np

from rsrepair_sql.arrays import Ints, factorize, firsts, max_per_id, size_of

# So many rows with one value, of which this part break the rule, are no chance.
_LEAST_ROWS, _LOSING_PART = 10, 0.8


def explaining_column(codes: Ints, left: tuple[int, ...], right: int) -> int | None:
    """In a sample: the column with a value whose rows are nearly all exceptions, if any."""
    codes = codes[(codes[:, [*left, right]] >= 0).all(axis=1)]
    keys = factorize(*codes[:, left].T)
    options = factorize(keys, codes[:, right])
    rows = np.bincount(options)
    top = max_per_id(keys[firsts(options)], rows)[keys]
    voting, losing = top > 1, rows[options] < top
    explained = np.zeros(codes.shape[1])
    for column, values in enumerate(codes.T):
        if column != right and column not in left:
            seen, lost = (
                np.bincount(values[among & (values >= 0)], minlength=size_of(values))
                for among in (voting, losing)
            )
            explained[column] = lost[(seen >= _LEAST_ROWS) & (lost >= _LOSING_PART * seen)].max(
                initial=0
            )
    return int(explained.argmax()) if explained.any() else None
