"""Offering moves to a program, with as few variables as will do.

Moves that have the same effect, and use nothing that another uses, are one *family*. It has one
variable, for how many of them are made. Any other move has a variable of its own, and a row keeps
it apart from those that use the same class or key.
"""

from typing import Any

import numpy as np

from rsrepair_sql.algorithms.common.moves import Moves
from rsrepair_sql.arrays import Floats, Ints, factorize, firsts, running_sum_by
from rsrepair_sql.matrices import alike_rows
from rsrepair_sql.solvers.model import ModelBuilder


class MoveChoice:
    """`effects` is a sparse matrix: what one move of each family does."""

    def __init__(self, moves: Moves, effects: Any, most: int) -> None:
        """`moves` come best first, and `effects` has a row for each class that comes alive.

        There are at most `most` families.
        """
        results = (moves.changes @ effects).tocsr()
        results.eliminate_zeros()
        matters = np.diff(results.indptr) > 0
        moves, results = moves.subset(matters), results[matters]
        kinds = alike_rows(results)
        if len(moves) > most:
            wanted = moves.independent()
            # A family ranks as its best move does.
            ranks = np.sort(np.flatnonzero(wanted)[firsts(factorize(kinds[wanted]))])
            wanted &= np.isin(kinds, kinds[ranks[:most]])
            # Each further move takes some two others out of their families.
            wanted[np.flatnonzero(~wanted)[: max(most - len(ranks), 0) // 3]] = True
            moves, results, kinds = moves.subset(wanted), results[wanted], kinds[wanted]
        users = moves.uses().T.tocsr()
        users = users[np.diff(users.indptr) > 1]
        self.moves, self._clashes = moves, users[firsts(alike_rows(users))].tocoo()
        is_alone = np.bincount(users.indices, minlength=len(moves)) == 0
        self._families = factorize(np.where(is_alone, kinds, -1 - np.arange(len(moves))))
        self.effects = results[firsts(self._families)]

    def add_to(self, builder: ModelBuilder, objective: Ints | int) -> Ints:
        """Add the families' variables and return them."""
        variables = builder.variables(np.bincount(self._families), objective)
        rows = builder.rows(np.ones(self._clashes.shape[0]))
        builder.add(rows[self._clashes.row], variables[self._families[self._clashes.col]], 1)
        return variables

    def chosen(self, counts: Floats | Ints) -> Moves:
        """The first so many moves of each family, to the nearest whole number."""
        order = np.argsort(self._families, kind="stable")
        families = self._families[order]
        earlier = running_sum_by(families, np.ones_like(families))
        return self.moves.subset(order[earlier + 0.5 < counts[families]])
