"""The table of algorithms: each one's name, its function, and what it can take.

Functions are named as text and loaded on use, so that `--help` can list them without NumPy. Each
takes a Search and a Task, and gives the search its repairs and bounds; only a baseline returns
anything.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto
from pkgutil import resolve_name
from typing import Any


class AlgorithmKind(Enum):
    # Proves its repair optimal, unless time runs out.
    EXACT = auto()
    # Offers one repair and ends. It gets a quick bound first, and a greedy repair if time runs out.
    HEURISTIC = auto()
    # Ignores the shares. It returns its rows of each class, and PostClean follows.
    BASELINE = auto()


class Structure(Enum):
    """What the dependencies must be like."""

    NOTHING = auto()
    CHAIN = auto()
    # A chain or an LHS marriage, for which the Task has `steps`.
    TRACTABLE = auto()


@dataclass(frozen=True)
class Algorithm:
    """One algorithm's entry: its function as "module:name", and the inputs that it accepts."""

    function: str
    kind: AlgorithmKind
    _: KW_ONLY
    structure: Structure = Structure.NOTHING
    # Weights, protected rows, shares on several columns and the spread over their combinations,
    # which the paper does not have.
    every_rule: bool = False
    # It solves a program, so `--formulation` and `--solver` apply to the whole of it.
    program: bool = False

    def load(self) -> Callable[..., Any]:
        """Import the function that runs this algorithm."""
        function: Callable[..., Any] = resolve_name(f"{__package__}.{self.function}")
        return function


EXACT, HEURISTIC, BASELINE = AlgorithmKind
ALGORITHMS = {
    "auto": Algorithm("auto.stages:run_auto", EXACT, every_rule=True),
    "lhs-chain-dp": Algorithm(
        "paper.lhs_chain_dp:run_lhs_chain_dp", EXACT, structure=Structure.CHAIN
    ),
    "global-ilp": Algorithm(
        "paper.global_ilp:run_global_ilp", EXACT, every_rule=True, program=True
    ),
    "fd-cleanser": Algorithm("paper.fd_cleanser:run_fd_cleanser", HEURISTIC),
    "lp-greedy-rounding": Algorithm(
        "paper.lp_rounding:run_greedy_rounding", HEURISTIC, program=True
    ),
    "lp-repr-rounding": Algorithm(
        "paper.lp_rounding:run_representation_rounding", HEURISTIC, program=True
    ),
    "ilp-baseline": Algorithm("paper.baselines:run_ilp_baseline", BASELINE, program=True),
    "dp-baseline": Algorithm(
        "paper.baselines:run_dp_baseline", BASELINE, structure=Structure.TRACTABLE
    ),
    "vc-approx-baseline": Algorithm("paper.baselines:run_vertex_cover", BASELINE),
    "muse-baseline": Algorithm("paper.baselines:run_muse", BASELINE),
}
