"""Sparse matrices of integers. SciPy is loaded on first use, as small jobs never need it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsrepair_sql.arrays import Ints


def sparse(rows: Ints, columns: Ints, values: ArrayLike, shape: tuple[int, int]) -> Any:
    """A matrix with these entries. Those in one place add up."""
    from scipy.sparse import csr_matrix

    return csr_matrix((np.broadcast_to(values, len(rows)), (rows, columns)), shape=shape)


def alike_rows(matrix: Any) -> Ints:
    """Number the rows, the equal ones alike. It goes by a 64-bit hash, so no proof may rest on it.

    >>> ids = alike_rows(sparse(np.arange(3), np.array([0, 1, 0]), 7, (3, 2)))
    >>> bool(ids[0] == ids[2] != ids[1])
    True
    """
    mixers = np.random.default_rng(0).integers(-(2**63), 2**63, matrix.shape[1])
    return np.asarray(np.unique(matrix.astype(np.int64) @ mixers, return_inverse=True)[1])


def connected(ones: Ints, others: Ints, size: int) -> Ints:
    """Number the nodes of a graph by connected component. Its edges join `ones` to `others`.

    >>> connected(np.array([0, 3]), np.array([3, 2]), 4).tolist()
    [0, 1, 0, 0]
    """
    from scipy.sparse.csgraph import connected_components

    graph = sparse(ones, others, True, (size, size))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)
