"""Raking: a factor for each group, such that every margin of a table sums to its target.

A *cell* is a combination of groups, such as Asian women. Its weight is multiplied by the factor of
each group that it is in.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsrepair_sql.arrays import Floats, Ints, float_sum_by

_PRECISION = 1e-11
# Fitting one margin after another is quick where they have little to do with each other. Newton's
# method finishes the rest.
_SWEEPS, _NEWTON_STEPS = 50, 60
# Where the margins hold only if a cell counts for nothing, its factor sinks past any such limit.
LEAST_FACTOR = 1e-8


@dataclass(frozen=True, eq=False)
class Margin:
    """The group of each cell, and each group's target. A group with the target 0 is left alone."""

    groups: Ints
    targets: Floats


def rake(cells: Floats, margins: Sequence[Margin]) -> Floats | None:
    """The factor of each cell, or None if no positive factors meet the margins.

    >>> sex = Margin(groups=np.array([0, 1, 1]), targets=np.array([4.0, 6.0]))
    >>> rake(np.array([1.0, 1.0, 2.0]), [sex]).tolist()
    [4.0, 2.0, 2.0]
    """
    factors = np.ones(len(cells))
    if any((_sums(cells, margin) <= 0)[margin.targets > 0].any() for margin in margins):
        return None
    members = None
    with np.errstate(all="ignore"):
        for step in range(_SWEEPS + _NEWTON_STEPS):
            used = factors[cells > 0]
            is_positive = (used > LEAST_FACTOR * used.max(initial=0)).all()
            if _largest_miss(cells * factors, margins) <= _PRECISION:
                return factors if is_positive else None
            if step >= _SWEEPS:
                if not is_positive:
                    return None
                members = membership(margins) if members is None else members
                factors *= _newton_step(cells * factors, margins, members)
            for margin in margins:
                ratios = margin.targets / _sums(cells * factors, margin)
                factors *= np.where(margin.targets > 0, ratios, 1)[margin.groups]
            if not np.isfinite(factors).all():
                break
    return None


def effective_rows(weights: Floats, rows: Ints) -> float:
    """Kish's measure: how many equally weighted rows would estimate a mean as well.

    >>> effective_rows(np.array([1.0, 3.0]), rows=np.array([3, 1]))
    3.0
    """
    largest = weights[rows > 0].max(initial=0)
    if not largest:
        return 0.0
    scaled = np.where(rows > 0, weights, 0) / largest
    # Rounding makes equal weights count as exactly their number of rows.
    return float(f"{(rows @ scaled) ** 2 / (rows @ scaled**2):.12g}")


def _sums(cells: Floats, margin: Margin) -> Floats:
    return float_sum_by(margin.groups, cells, len(margin.targets))


def _largest_miss(cells: Floats, margins: Sequence[Margin]) -> float:
    """The largest relative gap between a margin's sum and its target."""
    misses = [abs(_sums(cells, one) / one.targets - 1)[one.targets > 0] for one in margins]
    return float(np.concatenate([[0], *misses]).max())


def membership(margins: Sequence[Margin]) -> Any:
    """A sparse matrix: a row for each group with a target, and a 1 for each of its cells."""
    from scipy import sparse

    return sparse.vstack(
        [
            sparse.eye(len(one.targets), format="csc")[:, one.groups].tocsr()[one.targets > 0]
            for one in margins
        ],
        format="csr",
    )


def _newton_step(cells: Floats, margins: Sequence[Margin], members: Any) -> Floats:
    """Further factors, from the linear system that the margins are for small changes."""
    from scipy.sparse.linalg import lsqr

    targets = np.concatenate([one.targets[one.targets > 0] for one in margins])
    # Under this scaling, the least solution changes each cell by the smallest part of itself, and
    # small groups count as much as large ones.
    scale, roots = targets**-0.5, np.sqrt(cells)
    system, misses = members.copy(), scale * (targets - members @ cells)
    system.data = np.repeat(scale, np.diff(members.indptr)) * roots[members.indices]
    change, *_ = lsqr(system, misses, atol=1e-12, btol=1e-12, conlim=1e12)
    logs = np.divide(change, roots, out=np.zeros(len(cells)), where=cells > 0)
    # The system holds only nearby, so no step multiplies a cell by more than e.
    return np.asarray(np.exp(logs / max(abs(logs).max(), 1)))
