"""What an algorithm is asked to do."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from rsrepair_sql.arrays import Bools, Ints
from rsrepair_sql.problem import Plan, Problem

# For each of a simplification step's one or two dependencies, the key and the option of each class.
Step = Sequence[tuple[Ints, Ints]]


@dataclass(frozen=True)
class Task:
    """A problem, the algorithm to run on it, and the limits and hints for that run."""

    problem: Problem
    algorithm: str = "auto"
    _: KW_ONLY
    seconds: float = np.inf
    seed: int = 0
    # The classes that must stay whole.
    protected: Bools | None = None
    # The classes that must go. None of them is protected.
    excluded: Bools | None = None
    # The conflicting pairs of classes. Giving them selects the `pairs` formulation.
    pairs: Ints | None = None
    # For dependencies that need an LHS marriage: their simplification, step by step.
    steps: Sequence[Step] | None = None
    # A repair to beat.
    start: Plan | None = None
    # A bound that is already proved.
    bound: int | None = None
    # Lesser repairs are of no use: the search gives up once its bound is below this value.
    useful_from: int = 0
    # The search ends once its repair lacks at most this part of the bound.
    gap: float = 0.0
    # A cap on the work of each solve, for a search that needs no proof.
    effort: float | None = None
    # Whether to choose among equally good repairs with care, as for one that will be written.
    polish: bool = True
    # The classes whose value looks like a slip for a commoner one. They lose a tie.
    slips: Bools | None = None
    # The child rows, in other tables, of one row of each class. Those with more win a tie.
    children: Ints | None = None
    # Sets of groups that should not lose their last row for nothing.
    wanted_groups: Sequence[tuple[int, ...]] = ()
    # Each class's combination of the share columns' values, to spread the kept rows over.
    combinations: Ints | None = None
    # Called with the incumbent's value and the bound, whenever either may have changed.
    listener: Callable[[int | None, int], None] | None = None

    @property
    def fixed(self) -> Bools:
        """The protected classes, which may be none."""
        return np.zeros(len(self.problem), bool) if self.protected is None else self.protected
