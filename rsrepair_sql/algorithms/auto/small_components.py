"""Small components of the conflict graph become one key each, whose options are their repairs.

A subproblem goes in, and one with the same optimum comes out: a component conflicts with nothing
outside it, and each of its consistent sets lies within a maximal one. If A and C both conflict with
B, on different dependencies, the new key's options are {A, C} and {B}. This often leaves a chain.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from rsrepair_sql.algorithms.common.subproblem import Subproblem
from rsrepair_sql.arrays import Ints, factorize, firsts, size_of
from rsrepair_sql.problem import Problem

# In classes. Each shape's 2**8 subsets are listed, and a class is copied for each repair it is in.
_LARGEST = 8


def components(problem: Problem) -> Ints:
    """Number each class by its connected component of the conflict graph."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    dependencies, classes = np.nonzero(problem.options >= 0)
    size = len(problem) + size_of(problem.keys)
    ends = classes, len(problem) + problem.class_keys[dependencies, classes]
    graph = coo_matrix((np.ones(len(classes), bool), ends), shape=(size, size))
    return factorize(connected_components(graph, directed=False)[1][: len(problem)])


def enumerate_components(sub: Subproblem) -> Subproblem:
    """Replace each small component by one key, whose options are its maximal repairs."""
    problem = sub.problem
    component = components(problem)
    sizes = np.bincount(component)[component]
    small = (sizes > 1) & (sizes <= _LARGEST)
    if not small.any():
        return sub
    order = np.argsort(component, kind="stable")
    found = [
        _repairs(problem, order[sizes[order] == size].reshape(-1, size))
        for size in np.unique(sizes[small])
    ]
    copies, repair = map(np.concatenate, zip(*found, strict=True))
    options = factorize(component[copies], repair)
    keys = np.concatenate(
        [problem.keys, size_of(problem.keys) + component[copies][firsts(options)]]
    )
    originals = np.concatenate([np.flatnonzero(~small), copies])
    table = np.full((len(problem.options) + 1, len(originals)), -1)
    table[:-1, : -len(copies)] = problem.options[:, ~small]
    table[-1, -len(copies) :] = len(problem.keys) + options
    return sub.copied(replace(problem, keys=keys).subset(originals, table), originals)


def _repairs(problem: Problem, members: Ints) -> tuple[Ints, Ints]:
    """For components of one size: the classes of each maximal repair, and that repair's number."""
    size = members.shape[1]
    conflict = np.zeros((len(members), size, size), bool)
    for keys, options in zip(
        problem.class_keys[:, members], problem.options[:, members], strict=True
    ):
        conflict |= (keys[:, :, None] == keys[:, None]) & (options[:, :, None] != options[:, None])
    rivals = conflict @ (1 << np.arange(size))
    shapes = factorize(*rivals.T)
    by_shape = np.split(
        members[np.argsort(shapes, kind="stable")], np.cumsum(np.bincount(shapes))[:-1]
    )
    classes, numbers = [], []
    for example, alike in zip(rivals[firsts(shapes)].tolist(), by_shape, strict=True):
        repair, place = _maximal_sets(tuple(example))
        classes.append(alike[:, place].ravel())
        numbers.append(np.tile(repair, len(alike)))
    return np.concatenate(classes), np.concatenate(numbers)


@lru_cache(maxsize=4096)
def _maximal_sets(rivals: tuple[int, ...]) -> tuple[Ints, ...]:
    subsets = np.arange(1 << len(rivals))[:, None]
    inside = (subsets >> np.arange(len(rivals))) & 1 == 1
    unopposed = subsets & np.array(rivals) == 0
    return np.nonzero(inside[(inside == unopposed).all(axis=1)])
