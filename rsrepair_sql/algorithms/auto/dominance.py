"""Dominance: dropping the options that an obvious winner beats, whatever the other keys pick.

In goes a value for each class; out come the classes that are left, among which is a best repair.
A key is "open" while it has two options or more.
Three rules take turns. Each shows that switching a key to its winner never loses value.

- Alone: a class is "sure" if no other open key touches it. An option goes if a rival's sure classes
  are worth as much as all of its own. One row of Bostn loses to one sure row of Boston.
- Enclosed: as alone, but a class also counts if its one other open key lies wholly within this one,
  as a repeated account does within a zip code. Once the zip code has switched, that key is free.
- Together: each class that is alive when all keys pick their heaviest option splits its value
  among its open keys. If every key of a set gets, from classes whose keys are all in the set, as
  much as any other option of it is worth, the whole set switches. This closes large keys too,
  whose rows are never sure.

A closed key makes more classes sure, so the rules repeat.
"""

import time
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from rsrepair_sql.arrays import (
    Bools,
    Floats,
    Ints,
    argmax_by,
    factorize,
    firsts,
    max_per_id,
    size_of,
)
from rsrepair_sql.matrices import sparse
from rsrepair_sql.problem import Problem

# Sums of values stay below this, so they are exact in 64 bits.
LARGEST_TOTAL = 2**61
# A chain of conflicts can take a round for each link. These rounds end all but such chains.
_ROUNDS = 40
# A round that leaves more than this part of a large problem is the last.
_STALLED, _LARGE = 0.9, 5_000
# Options times kinds of rows, for the sums that compare options under shares: 80 MB.
_LARGEST_TABLE = 10_000_000
# Looking for enclosed keys takes a pass for each pair of dependencies.
_FEW_DEPENDENCIES = 5
# The pairs of rivals are listed for keys of up to this many classes.
_SMALL_KEY = 8


@dataclass(frozen=True)
class Values:
    """What each class is worth: from `least` to `most`. An option must lose at both ends."""

    least: Ints
    most: Ints
    # A winner must be worth as much in each kind of class. Here the kinds go by class, from 0.
    kinds: Ints | None = None
    # The number of kinds.
    width: int = 1
    # A winner must be worth this much more.
    margin: int = 0

    def subset(self, classes: Ints) -> "Values":
        least = self.least[classes]
        most = least if self.most is self.least else self.most[classes]
        kinds = None if self.kinds is None else self.kinds[classes]
        return replace(self, least=least, most=most, kinds=kinds)


def unit_scale(values: Floats) -> float:
    """A power of two that makes whole numbers of the values, with room for sums and margins."""
    return float(2.0 ** np.floor(np.log2(LARGEST_TOTAL / 1024 / (values.sum() + 1))))


def undominated_for_shares(problem: Problem, deadline: float = np.inf) -> Bools:
    """The classes that are left when a winner needs as many rows of each group and weight.

    More rows never hurt a share, floor or ceiling, since a repair need not keep them. Without
    shares, a winner needs only as much weight.
    """
    values, kinds, width = problem.rows * problem.weights, None, 1
    if problem.shares.inequalities and len(problem):
        values, kinds = problem.rows, factorize(problem.groups, problem.weights)
        if (width := size_of(kinds)) * len(problem.keys) > _LARGEST_TABLE:
            return np.ones(len(problem), bool)
    # Larger units lose less where a value is split.
    values = values * max(LARGEST_TOTAL // (int(values.sum()) + 1), 1)
    return undominated(
        problem, Values(least=values, most=values, kinds=kinds, width=width), deadline
    )


def undominated(problem: Problem, values: Values, deadline: float = np.inf) -> Bools:
    """The classes that are left, among which is a best repair.

    With a margin, a repair that has any other class is at least that much worse than the best.
    """
    left, classes = np.ones(len(problem), bool), np.arange(len(problem))
    for _ in range(_ROUNDS):
        before = len(classes), problem.entries
        for find_losers in (_losers_together, _losers_alone, _losers_enclosed):
            if find_losers is _losers_enclosed and problem.entries < _STALLED * before[1]:
                continue  # it is the slowest
            if not len(problem.keys) or time.monotonic() >= deadline:
                return left
            losers = find_losers(problem, values)
            if losers.any():
                alive = problem.alive_under(~losers)
                left[classes[~alive]] = False
                problem, still_open = problem.in_conflict(alive)
                classes, values = classes[still_open], values.subset(still_open)
        if problem.entries >= before[1] * (_STALLED if before[0] > _LARGE else 1):
            break
    return left


def _sum_by(ids: Ints, amounts: Ints, size: int) -> Ints:
    """Sum the amounts by id. `ids` has a row for each dependency, and -1 counts for nothing."""
    sums = np.zeros(size + 1, np.int64)
    for own, own_amounts in zip(ids, np.broadcast_to(amounts, ids.shape), strict=True):
        np.add.at(sums, own, own_amounts)
    return sums[:-1]


def _with_kinds(ids: Ints, kinds: Ints | None, width: int) -> Ints:
    """Number each pair of an id and a kind, so that sums by it make a row for each id."""
    return ids if kinds is None else np.maximum(ids * width + kinds, -1)


def _losers_alone(problem: Problem, values: Values) -> Bools:
    """Mark options whose best case is no better than what their key's winner is sure to keep."""
    width, size = values.width, len(problem.keys) * values.width
    options = _with_kinds(problem.options, values.kinds, width)
    is_sure = np.count_nonzero(options >= 0, axis=0) == 1
    sure = _sum_by(options[:, is_sure], values.least[is_sure], size).reshape(-1, width)
    worth = _sum_by(options, values.most, size).reshape(-1, width)
    winners = argmax_by(problem.keys, sure.sum(axis=1))
    losers = np.asarray((worth + values.margin <= sure[winners][problem.keys]).all(axis=1))
    losers[winners] = False
    return losers


def _losers_enclosed(problem: Problem, values: Values) -> Bools:
    """The rule "Enclosed" above. It does not apply where rows are compared kind by kind."""
    size, keys = len(problem.keys), problem.class_keys
    if values.width > 1 or not 1 < len(keys) <= _FEW_DEPENDENCIES:
        return np.zeros(size, bool)
    touching = np.count_nonzero(keys >= 0, axis=0)
    sure = _sum_by(problem.options[:, touching == 1], values.least[touching == 1], size)
    for outer, inner in permutations(range(len(keys)), 2):
        within = np.flatnonzero(keys[inner] >= 0)
        # The outer key around each inner one: that of any of its classes, or -1 if another differs.
        around = np.empty(size_of(problem.keys), np.int64)
        around[keys[inner, within]] = keys[outer, within]
        around[keys[inner, within[around[keys[inner, within]] != keys[outer, within]]]] = -1
        own = within[(touching[within] == 2) & (around[keys[inner, within]] >= 0)]
        # An option gains one class from each enclosed key.
        pairs = factorize(problem.options[outer, own], keys[inner, own])
        best = np.zeros(size_of(pairs), np.int64)
        np.maximum.at(best, pairs, values.least[own])
        np.add.at(sure, problem.options[outer, own[firsts(pairs)]], best)
    winners = argmax_by(problem.keys, sure)
    losers = (
        _sum_by(problem.options, values.most, size) + values.margin <= sure[winners][problem.keys]
    )
    losers[winners] = False
    # Each switch takes the other keys as they are, so only one dependency's keys switch at once.
    counts = [np.count_nonzero(np.append(losers, False)[options]) for options in problem.options]
    is_own = np.zeros(size + 1, bool)
    is_own[problem.options[np.argmax(counts)]] = True
    return np.asarray(losers & is_own[:-1])


def _losers_together(problem: Problem, values: Values) -> Bools:
    """The classes that lose if every key's most valuable option is picked at once, where that is
    safe."""
    width, size = values.width, len(problem.keys) * values.width
    options = _with_kinds(problem.options, values.kinds, width)
    worth = _sum_by(options, values.most, size).reshape(-1, width)
    is_winner = np.zeros(len(problem.keys), bool)
    is_winner[argmax_by(problem.keys, worth.sum(axis=1))] = True
    needed = max_per_id(problem.keys, worth * ~is_winner[:, None]).ravel() + values.margin

    # The backers are the classes that stay if all winners do. Each pays its value into accounts,
    # of which there is one for each key and kind.
    backers = np.flatnonzero(problem.alive_under(is_winner))
    values = values.subset(backers)
    keys = np.append(problem.keys, -1)[problem.options[:, backers]]
    accounts = _with_kinds(keys, values.kinds, width)
    parts = _split_by_need(values.least, accounts, needed)
    spare = _sum_by(accounts, parts, len(needed)) - needed

    # Start with all keys in the set. Each that falls short leaves it, and takes its classes along.
    in_set, counted = np.ones(len(needed) // width, bool), np.ones(len(backers), bool)
    for _ in range(_ROUNDS):
        short = np.zeros(len(in_set) + 1, bool)
        short[np.flatnonzero(spare < 0) // width] = True
        short[:-1] &= in_set
        if not short.any():
            return np.asarray(in_set[problem.keys] & ~is_winner)
        in_set &= ~short[:-1]
        gone = np.flatnonzero(counted & short[keys].any(axis=0))
        counted[gone] = False
        spare -= _sum_by(accounts[:, gone], parts[:, gone], len(needed))
    return np.zeros(len(problem.keys), bool)


def _split_by_need(values: Ints, accounts: Ints, needed: Ints) -> Ints:
    """Split each class's value among its keys, by the part of its backers that each key needs.

    A key with 2 rows against 1 needs half of them, and one with 100 against 1 a hundredth.
    """
    need = np.append(needed / np.maximum(_sum_by(accounts, values, len(needed)), 1), 0)
    # The parts are rounded down, and must never add up to more than the value.
    scale = values * (1 - 1e-9) / np.maximum(sum(need[own] for own in accounts), 1e-30)
    parts = np.empty_like(accounts)
    for own_parts, own in zip(parts, accounts, strict=True):
        own_parts[:] = need[own] * scale
    return parts


def outdone(problem: Problem, values: Ints) -> Bools:
    """Mark each class that has a rival worth as much, whose other conflicts it has too.

    That settles three rows that pair off on three keys. It holds only without shares.
    """
    dependencies, classes = np.nonzero(problem.options >= 0)
    options, size = problem.options[dependencies, classes], len(problem)
    is_small = (np.bincount(problem.keys[options]) <= _SMALL_KEY)[problem.keys[options]]
    # Conflicts at large keys are not listed, so only a class that has none of those can win.
    can_win = np.bincount(classes[~is_small], minlength=size) == 0
    options, classes = options[is_small], classes[is_small]
    by_key = sparse(classes, problem.keys[options], 1, (size, size_of(problem.keys)))
    by_option = sparse(classes, options, 1, (size, len(problem.keys)))
    rivals = (by_key @ by_key.T - by_option @ by_option.T > 0).astype(np.int64)
    winners, losers = rivals.nonzero()
    counts = np.bincount(winners, minlength=size)
    # One order for all, so that two classes never outdo each other.
    ranks = np.argsort(np.lexsort((-counts, values)))
    is_likely = (
        can_win[winners] & (ranks[winners] > ranks[losers]) & (counts[winners] <= counts[losers])
    )
    winners, losers = winners[is_likely], losers[is_likely]
    in_common = rivals[winners].multiply(rivals[losers]) @ np.ones(size)
    return np.isin(np.arange(size), losers[in_common == counts[winners] - 1])
