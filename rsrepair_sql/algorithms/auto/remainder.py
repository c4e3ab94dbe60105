"""What is left to search. Each stage of `auto` takes a Remainder and returns the next."""

from dataclasses import dataclass, field
from functools import cached_property

from rsrepair_sql.algorithms.auto.branching import Branching
from rsrepair_sql.algorithms.auto.needs import Pricing
from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.algorithms.common.tree import Tree, reduce_exactly

# The solver ends a program with this many entries in less time than it takes to start.
_SMALL_ENTRIES = 2_000


def is_small(sub: Subproblem) -> bool:
    """Tell whether the solver would finish this subproblem in less time than it takes to start."""
    return sub.problem.entries <= _SMALL_ENTRIES


@dataclass
class Remainder:
    """The part of the problem left to search: `sub` holds a best repair, if any beats the
    incumbent."""

    sub: Subproblem
    pricing: Pricing = field(default_factory=Pricing)
    # A branch and bound that has started on `sub`, or on a little more.
    branching: Branching | None = None

    @cached_property
    def tree(self) -> Tree:
        return reduce_exactly(self.sub.problem)
