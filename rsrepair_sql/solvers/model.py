"""A linear model with integer data: maximise `objective . x` where `A x <= limits`, `x >= 0`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rsrepair_sql.arrays import Floats, Ints, float_sum_by
from rsrepair_sql.matrices import connected

DUAL_SIMPLEX = "dual-simplex"


@dataclass(frozen=True)
class Model:
    """Row `r` of `A` is `columns` and `factors` from `starts[r]` to `starts[r + 1]`."""

    upper: Ints
    objective: Ints
    starts: Ints
    columns: Ints
    factors: Ints
    limits: Ints

    def matrix(self) -> Any:
        """Give the constraints' factors as a SciPy sparse matrix."""
        from scipy.sparse import csr_matrix

        shape = len(self.limits), len(self.upper)
        return csr_matrix((self.factors.astype(float), self.columns, self.starts), shape=shape)

    def largest_activity(self) -> float:
        """The most that any row's terms, or the objective's, can add up to in size."""
        sizes = np.abs(self.factors) * self.upper[self.columns].astype(float)
        objective = np.abs(self.objective) @ self.upper.astype(float)
        return float(np.bincount(self._entry_rows, sizes).max(initial=objective))

    @cached_property
    def _entry_rows(self) -> Ints:
        """Give the constraint number of each stored factor."""
        return np.repeat(np.arange(len(self.limits)), np.diff(self.starts))

    def activities(self, point: NDArray[Any]) -> NDArray[Any]:
        """The left side of each row at this point, exactly if that is whole."""
        terms = np.append(self.factors * point[self.columns], 0)
        return np.add.reduceat(terms, self.starts[:-1]) * (np.diff(self.starts) > 0)

    def reduced_costs(self, duals: Floats) -> Floats:
        """What one more of each variable gains, after paying for the rows that it uses."""
        prices = self.factors * duals[self._entry_rows]
        return self.objective - float_sum_by(self.columns, prices, len(self.upper))

    def bound_from(self, duals: Floats) -> float:
        """A bound on the objective, which holds however inexact the dual values are."""
        duals = np.maximum(duals, 0)
        bound = duals @ self.limits + np.maximum(self.reduced_costs(duals), 0) @ self.upper
        return float(bound + 1e-13 * (abs(self.objective) @ self.upper.astype(float) + abs(bound)))

    def connected_parts(self) -> tuple[Ints, Ints]:
        """Number the rows, and the variables, by the independent part of the model they are in."""
        rows = len(self.limits)
        parts = connected(self._entry_rows, rows + self.columns, rows + len(self.upper))
        return parts[:rows], parts[rows:]

    def restricted(self, base: Ints, free: Ints, upper: Ints) -> "ModelBuilder":
        """The model of what may be added to the `free` variables of `base`, up to `upper`."""
        position = np.full(len(base), -1)
        position[free] = np.arange(len(free))
        entries = np.flatnonzero(position[self.columns] >= 0)
        builder = ModelBuilder()
        builder.variables(upper, self.objective[free])
        builder.rows(self.limits - self.activities(base))
        builder.add(
            self._entry_rows[entries], position[self.columns[entries]], self.factors[entries]
        )
        return builder


@dataclass(frozen=True)
class Request:
    """One solve. `effort` caps the work in a repeatable way, in units of roughly a second."""

    model: Model
    relaxed: bool
    effort: float | None
    seconds: float
    seed: int
    # A value of --solver, or DUAL_SIMPLEX.
    solver: str
    # Whether errors should name flags, and not keywords.
    in_shell: bool = False


@dataclass(frozen=True, kw_only=True)
class Growth:
    """More rows for the linear program of this `number`: minimise `costs . x` within bounds."""

    number: int
    costs: Floats
    lower: Floats
    upper: Floats
    # Each says that `factors . x` is from a least to a most.
    rows: list[tuple[Floats, float, float]]
    # Whether these are its first rows.
    is_new: bool = True
    seconds: float = 0


# The best point, its cost, and each row's dual value.
LinearSolution = tuple[Floats, float, Floats]


@dataclass(frozen=True)
class Outcome:
    """The best point so far and a proved bound: -inf if there is no point, inf if unknown."""

    point: NDArray[Any] | None = None
    bound: float = np.inf
    # From `Solver.relax`: what one more unit of each row's limit would add to the objective.
    duals: Floats | None = None


Report: TypeAlias = Callable[[Outcome], None]


class ModelBuilder:
    def __init__(self) -> None:
        self._variables: list[tuple[Ints, ...]] = []
        self._limits: list[Ints] = []
        self._entries: list[tuple[Ints, ...]] = []

    def variables(self, upper: ArrayLike, objective: ArrayLike = 0) -> Ints:
        """Add a variable for each upper bound, and return their numbers."""
        first = sum(len(block[0]) for block in self._variables)
        self._variables.append(_aligned(upper, objective))
        return first + np.arange(len(self._variables[-1][0]))

    def rows(self, limits: ArrayLike) -> Ints:
        """Add an empty row for each limit, and return their numbers."""
        first = sum(map(len, self._limits))
        self._limits.append(_aligned(limits)[0])
        return first + np.arange(len(self._limits[-1]))

    def add(self, rows: ArrayLike, variables: ArrayLike, factors: ArrayLike) -> None:
        """Add terms to rows. Terms of the same variable in a row add up."""
        self._entries.append(_aligned(rows, variables, factors))

    def build(self) -> Model:
        """Assemble the sparse model, summing repeated entries and dropping zeros."""
        upper, objective = map(np.concatenate, zip(*self._variables, strict=True))
        rows, columns, factors = map(np.concatenate, zip(*self._entries, strict=True))
        limits = np.concatenate(self._limits)
        places, merged = np.unique(rows * len(upper) + columns, return_inverse=True)
        sums = np.zeros(len(places), np.int64)
        np.add.at(sums, merged, factors)
        rows, columns = np.divmod(places[sums != 0], len(upper))
        starts = np.searchsorted(rows, np.arange(len(limits) + 1))
        return Model(
            upper=upper,
            objective=objective,
            starts=starts,
            columns=columns,
            factors=sums[sums != 0],
            limits=limits,
        )


def _aligned(*parts: ArrayLike) -> tuple[Ints, ...]:
    """Broadcast numbers and arrays to integer arrays of one shape."""
    return tuple(np.broadcast_arrays(*(np.atleast_1d(np.asarray(p, np.int64)) for p in parts)))
