"""What is left to search. Each stage of `auto` takes a Remainder and returns the next."""

from dataclasses import dataclass
from functools import cached_property

from rsrepair_sql.algorithms.common.lagrangian import LagrangianBound
from rsrepair_sql.algorithms.common.program import EASY_ENTRIES, Program
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.tree import Tree, reduce_exactly


@dataclass(frozen=True)
class Pruned:
    """The classes that can reach `target`, and their program unless that is out of reach."""

    target: int
    sub: Subproblem
    program: Program | None


@dataclass
class Remainder:
    """`sub` holds every repair that beats the incumbent. `bound` goes by its classes."""

    sub: Subproblem
    bound: LagrangianBound | None = None
    pruned: Pruned | None = None

    @cached_property
    def tree(self) -> Tree:
        return reduce_exactly(self.sub.problem)

    @property
    def is_easy(self) -> bool:
        """Whether the solver can take what is left without help."""
        program = self.pruned.program if self.pruned else None
        return program is not None and len(program.model.columns) <= EASY_ENTRIES
