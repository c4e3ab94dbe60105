"""Moves: some classes come alive, and their live rivals give way.

Under `--unique id`, if a man and a woman share an id and the man stays, keeping the woman instead
is a move. Under two keys, a move can be a long path of such swaps. Moves that use no class and no
key in common can be made together, or any of them alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsrepair_sql.algorithms.common.tie_breaking import make_maximal
from rsrepair_sql.arrays import Bools, Ints, factorize, firsts, size_of
from rsrepair_sql.matrices import alike_rows, connected, sparse
from rsrepair_sql.problem import Problem

# A class with more live rivals than this comes alive only through a whole other repair.
_MOST_RIVALS = 8
# Of more swaps, about so many are drawn at random.
_MOST_SWAPS = 100_000


@dataclass(frozen=True, eq=False)
class Moves:
    """`changes` is a sparse matrix of moves by classes: 1 for one that enters, -1 if it leaves."""

    problem: Problem
    alive: Bools
    changes: Any

    @classmethod
    def around(
        cls,
        problem: Problem,
        alive: Bools,
        random: np.random.Generator,
        others: Sequence[Bools] = (),
    ) -> "Moves":
        """The swaps, and the pieces by which other repairs differ from the live classes."""
        from scipy.sparse import vstack

        parts = [_swaps(problem, alive, random), *(_pieces(problem, alive, o) for o in others)]
        changes = vstack(parts, format="csr")
        return cls(problem, alive, changes[firsts(alike_rows(changes))])

    def __len__(self) -> int:
        return int(self.changes.shape[0])

    def subset(self, wanted: Ints | Bools) -> "Moves":
        return Moves(self.problem, self.alive, self.changes[wanted])

    def having(self, entering: Bools, leaving: Bools) -> Bools:
        """Mark the moves in which one of some classes enters, or one of others leaves."""
        return np.asarray((self.changes > 0) @ entering | (self.changes < 0) @ leaving)

    def uses(self) -> Any:
        """A sparse matrix of moves by what they use. Moves that use the same exclude each other.

        A move uses its classes, and the keys that it decides anew. If it counts on a key to stay
        as it is, it also shares a column of its own with the moves that decide that key.
        """
        from scipy.sparse import hstack

        problem, entering = self.problem, self.changes > 0
        classes = np.unique(entering.indices)
        options, shape = problem.options[:, classes], (len(problem), size_of(problem.keys))
        is_picked = np.append(problem.picked_by(self.alive), False)[options]

        def keys_of_moves(wanted: Bools) -> Any:
            own = classes[np.nonzero(wanted)[1]]
            return (entering @ sparse(own, problem.keys[options[wanted]], 1, shape)).tocsc()

        decided, relied_on = (
            keys_of_moves(~is_picked & (options >= 0)),
            keys_of_moves(is_picked).tocoo(),
        )
        at_risk = np.diff(decided.indptr)[relied_on.col] > 0
        moves, keys = relied_on.row[at_risk], relied_on.col[at_risk]
        pairs = sparse(moves, np.arange(len(moves)), 1, (len(self), len(moves))) + decided[:, keys]
        used: Any = hstack([self.changes, decided, pairs], format="csr")
        return (used != 0).astype(np.int64)

    def independent(self) -> Bools:
        """Mark moves that use nothing in common. Of two that do, the earlier wins."""
        uses = self.uses().tocoo()
        moves, used = uses.row.astype(np.int64), uses.col
        chosen = np.zeros(len(self), bool)
        for _ in range(3):  # later rounds would add few
            first = np.full(uses.shape[1], len(self))
            np.minimum.at(first, used, moves)
            is_beaten = np.bincount(moves[first[used] != moves], minlength=len(self)) > 0
            chosen[moves[~is_beaten[moves]]] = True
            is_taken = np.bincount(used[chosen[moves]], minlength=uses.shape[1]) > 0
            is_out = np.bincount(moves[is_taken[used]], minlength=len(self)) > 0
            moves, used = moves[~is_out[moves]], used[~is_out[moves]]
        return chosen

    def made(self, allowed: Bools | None = None) -> Bools:
        """The live classes after all these moves, with any `allowed` ones that they set free."""
        problem, alive = self.problem, self.alive.copy()
        alive[self.changes.indices] = self.changes.data > 0
        # Rounding a fractional answer can choose moves that clash.
        alive &= self.alive | ~problem.beaten_by(alive).any(axis=0)
        if allowed is None:
            return make_maximal(problem, alive)
        usable = allowed | alive
        alive[usable] = make_maximal(problem.subset(usable), alive[usable])
        return alive


def _swaps(problem: Problem, alive: Bools, random: np.random.Generator) -> Any:
    """A move for each set of dead classes with the same options, if it has few live rivals."""
    dependencies, live = np.nonzero((problem.options >= 0) & alive)
    keys, size = problem.class_keys[dependencies, live], size_of(problem.keys)
    beaten = problem.beaten_by(alive)
    rivals = (np.append(np.bincount(keys, minlength=size), 0)[problem.class_keys] * beaten).sum(
        axis=0
    )
    dead = np.flatnonzero(~alive & (rivals <= _MOST_RIVALS))
    moves = factorize(np.zeros_like(dead), *problem.options[:, dead])
    if size_of(moves) > _MOST_SWAPS:
        is_drawn = (random.random(size_of(moves)) < _MOST_SWAPS / size_of(moves))[moves]
        dead, moves = dead[is_drawn], factorize(moves[is_drawn])
    entering = sparse(moves, dead, 1, (size_of(moves), len(problem)))
    examples = dead[firsts(moves)]
    dependencies, own = np.nonzero(beaten[:, examples])
    blocked = sparse(own, problem.class_keys[dependencies, examples[own]], 1, (len(examples), size))
    return entering - (blocked @ sparse(keys, live, 1, (size, len(problem))) > 0).astype(np.int64)


def _pieces(problem: Problem, alive: Bools, other: Bools) -> Any:
    """A move for each connected piece of the difference between two repairs."""
    classes = np.flatnonzero(alive != other)
    differing = problem.subset(classes)
    dependencies, own = np.nonzero(differing.options >= 0)
    keys = len(classes) + differing.class_keys[dependencies, own]
    size = len(classes) + size_of(differing.keys)
    pieces = factorize(connected(own, keys, size)[: len(classes)])
    return sparse(pieces, classes, np.where(other[classes], 1, -1), (size_of(pieces), len(problem)))
