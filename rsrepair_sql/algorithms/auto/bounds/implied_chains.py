"""Pruning by needs: drop each class under which some need cannot be met.

Out come the classes that may still be in a better repair, and a bound goes to the search. Every
repair satisfies each chain that the dependencies imply, so a chain's best choice for one need
bounds what that need can get, with and without each class alive. Dropped classes count as worthless
in the next chain, which is sound for the same reason.

An option that gains one group a little and wipes out another blends well, which keeps any priced
bound high. Taking each need alone shows that no good repair has it.
"""

from collections.abc import Iterator

import numpy as np

from rsrepair_sql.algorithms.auto.needs import Needs, last_true
from rsrepair_sql.algorithms.common.search import Search
from rsrepair_sql.algorithms.common.tree import Tree, implied_chain
from rsrepair_sql.arrays import Bools
from rsrepair_sql.problem import Problem

# Each level of each chain is a sort of all classes, so with hundreds of dependencies only the
# coarsest are used. Deeper levels add little, as their nodes hold few classes.
_CHAINS = 5
_CHAIN_LENGTH = 6
# Each need costs a pass over every chain, so only those with the fewest rows to spare are tried:
# as many as make this many classes in all, but at least a few.
_CLASSES_PER_CHAIN, _FEWEST_NEEDS = 150_000, 3
# The tree's sums err by less than this part, even with 10^7 terms.
_ERROR = 1e-8


def _implied_chains(problem: Problem) -> Iterator[Tree]:
    """A chain under each of the dependencies with the fewest keys, and so the heaviest options."""
    keys = [np.count_nonzero(np.bincount(own + 1)) for own in problem.class_keys]
    coarsest = sorted(range(len(keys)), key=keys.__getitem__)
    for top in coarsest[:_CHAINS]:
        others = [dependency for dependency in coarsest if dependency != top]
        yield implied_chain(problem, [top, *others][:_CHAIN_LENGTH])


def viable_in_chains(search: Search, problem: Problem, needs: Needs) -> Bools:
    """Mark the classes that may still be in a better repair, and tighten the search's bound."""
    wanted, viable = needs.of_value(search.target), np.ones(len(problem), bool)
    most = needs.supply(np.arange(len(problem)), np.ones(len(problem))) * (1 + _ERROR)
    tightest = np.argsort(-wanted / np.maximum(most, 1), kind="stable")
    tightest = tightest[: max(_CLASSES_PER_CHAIN // (len(problem) + 1), _FEWEST_NEEDS)]
    for tree in _implied_chains(problem):
        for need in tightest[wanted[tightest] > 0]:
            search.spend(2 * problem.options.size)
            choice = tree.best(needs.worth(1.0 * (np.arange(len(wanted)) == need)) * viable)
            reach = choice.value * (1 + _ERROR)
            viable &= reach - choice.reduced_costs >= wanted[need]
            most[need] = min(most[need], reach)
        search.tighten_bound(
            last_true(
                lambda values: (needs.of_values(values) <= most).all(axis=1),
                search.target,
                search.bound,
            )
        )
        search.stop_if_done()
    return viable
