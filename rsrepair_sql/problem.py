"""What algorithms take and give: class counts in, rows to keep per class out."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsrepair_sql.arrays import (
    Bools,
    Floats,
    Ints,
    factorize,
    size_of,
    sum_by,
)


@dataclass(frozen=True)
class Inequality:
    """One share as an integer inequality on `count`, the kept rows of the groups in `members`.

    It reads `sign * (denominator * count - numerator * total) + slack >= 0`, where `total` is all
    kept rows, and `sign` is 1 for a floor and -1 for a ceiling.
    """

    members: tuple[int, ...]
    sign: int
    numerator: int
    denominator: int
    slack: int = 0

    @classmethod
    def of(cls, members: Sequence[int], kind: str, share: Fraction, rows: int) -> "Inequality":
        """Make a "floor", "ceiling" or "rounded" (down) floor, exact for totals of up to `rows`.

        >>> third, totals = Fraction(1, 3), np.array([9, 10])
        >>> Inequality.of([0], "floor", third, rows=100).limit(totals).tolist()
        [3, 4]
        >>> Inequality.of([0], "rounded", third, rows=100).limit(totals).tolist()
        [3, 3]
        """
        # No ratio of such totals lies between the share and its neighbour, so the swap is exact.
        below, above = _neighbours(share, max(rows, 1))
        share = above if kind == "floor" else below
        slack = share.denominator - 1 if kind == "rounded" else 0
        return cls(
            members=tuple(members),
            sign=-1 if kind == "ceiling" else 1,
            numerator=share.numerator,
            denominator=share.denominator,
            slack=slack,
        )

    @property
    def share(self) -> Fraction:
        return Fraction(self.numerator, self.denominator)

    def approximated(self, denominator: int) -> "Inequality":
        """Nearly the same inequality with at most this denominator."""
        kind = "ceiling" if self.sign < 0 else "rounded" if self.slack else "floor"
        return self.of(self.members, kind, self.share, denominator)

    def margin(self, count: int, total: int) -> int:
        """Evaluate the left side, which is 0 or more if the inequality holds."""
        return self.sign * (self.denominator * count - self.numerator * total) + self.slack

    def limit(self, totals: Ints) -> Ints:
        """The fewest rows that a floor needs, or the most that a ceiling allows, at each total."""
        return InequalityBatch([self]).limits(totals)[:, 0]


class InequalityBatch:
    """Several floors or ceilings as arrays, so that their limits are computed all at once."""

    def __init__(self, rules: Sequence[Inequality]) -> None:
        """Pack the inequalities into arrays, of Python integers if they could overflow."""
        self.groups = np.array([rule.members[0] for rule in rules], np.int64)
        self._largest = max((rule.denominator for rule in rules), default=1)
        terms = [(rule.sign, rule.numerator, rule.denominator, rule.slack) for rule in rules]
        self._terms = np.array(terms, np.int64 if self._largest < 2**62 else object).reshape(-1, 4)

    def limits(self, totals: Ints) -> Ints:
        """`Inequality.limit` for each total (rows) and inequality (columns)."""
        exact: NDArray[Any] = totals[:, None]
        if self._largest * (int(totals.max(initial=0)) + 1) >= 2**62:
            exact = exact.astype(object)
        sign, numerator, denominator, slack = self._terms.T
        return np.asarray(-sign * ((slack - sign * numerator * exact) // denominator), np.int64)


def _neighbours(share: Fraction, most: int) -> tuple[Fraction, Fraction]:
    """The nearest fractions at or below and at or above with a denominator of up to `most`."""
    near = share.limit_denominator(most)
    if near == share:
        return share, share
    side = 1 if near < share else -1
    # Farey neighbours a/b and c/d satisfy |cb - ad| = 1.
    a, b = near.as_integer_ratio()
    d = -side * pow(a, -1, b) % b
    d += (most - d) // b * b
    other = Fraction((a * d + side) // b, d)
    return min(near, other), max(near, other)


@dataclass(frozen=True, eq=False)
class Shares:
    """All inequalities over the kept counts of `groups` groups."""

    groups: int
    inequalities: tuple[Inequality, ...] = ()

    @cached_property
    def separate(self) -> bool:
        """Whether each inequality is about one group, as with shares on one column."""
        return all(len(rule.members) == 1 for rule in self.inequalities)

    @cached_property
    def tightest(self) -> tuple[list[Fraction], list[Fraction]]:
        """Each group's highest floor and lowest ceiling, if the shares are `separate`."""
        floors, ceilings = [Fraction(0)] * self.groups, [Fraction(1)] * self.groups
        for rule in self.inequalities:
            ends, pick = (floors, max) if rule.sign > 0 else (ceilings, min)
            ends[rule.members[0]] = pick(ends[rule.members[0]], rule.share)
        return floors, ceilings

    @cached_property
    def sides(self) -> tuple[list[InequalityBatch], list[InequalityBatch]]:
        """The floors and the ceilings of `separate` shares, in sets that name no group twice."""
        sets: dict[tuple[int, int], list[Inequality]] = defaultdict(list)
        seen: Counter[tuple[int, int]] = Counter()
        for rule in self.inequalities:
            seen[rule.sign, rule.members[0]] += 1
            sets[rule.sign, seen[rule.sign, rule.members[0]]].append(rule)
        floors = [InequalityBatch(rules) for (sign, _), rules in sets.items() if sign > 0]
        return floors, [InequalityBatch(rules) for (sign, _), rules in sets.items() if sign < 0]

    @cached_property
    def contradiction_cap(self) -> float:
        """The largest total at which contradictory `separate` shares might hold, or infinity.

        Such shares hold only thanks to rounding, which gives each less than one row.
        """
        floors, ceilings = self.tightest
        excesses = [(f - c, 1) for f, c in zip(floors, ceilings, strict=True) if f > c]
        excesses.append((sum(floors, Fraction(-1)), len(floors)))
        return min((slack // excess for excess, slack in excesses if excess > 0), default=math.inf)

    @cached_property
    def step(self) -> int:
        """A number that divides every valid total: a share of exactly 2/5 needs a multiple of 5."""
        strict = [rule for rule in self.inequalities if not rule.slack]
        floors = {(rule.members, rule.share) for rule in strict if rule.sign > 0}
        pinned = [r.share for r in strict if r.sign < 0 and (r.members, r.share) in floors]
        if self.separate:
            limits = Shares(self.groups, tuple(strict)).tightest
            pinned += [share for ends in limits if sum(ends) == 1 for share in ends]
        return math.lcm(*(share.denominator for share in pinned))

    @property
    def capped_step(self) -> int:
        """`step`, capped to fit 64 bits. A step above the table's size allows only 0 rows."""
        return min(self.step, 2**60)

    def hold(self, counts: Ints) -> bool:
        """Tell whether these kept rows of each group meet every inequality, in exact arithmetic."""
        rows, total = counts.tolist(), int(counts.sum())
        return all(
            rule.margin(sum(rows[group] for group in rule.members), total) >= 0
            for rule in self.inequalities
        )

    @cached_property
    def slopes(self) -> Floats:
        """How far one more row of each group moves each inequality, in rows."""
        slopes = np.zeros((len(self.inequalities), self.groups))
        for row, rule in zip(slopes, self.inequalities, strict=True):
            row[:] = -rule.sign * float(rule.share)
            row[list(rule.members)] = rule.sign * float(1 - rule.share)
        return slopes

    @cached_property
    def required_fractions(self) -> Floats:
        """The fraction of rows that each share needs inside (floor) or outside (ceiling) it."""
        parts = [rule.share if rule.sign > 0 else 1 - rule.share for rule in self.inequalities]
        return np.array(parts, float)

    @cached_property
    def slacks(self) -> Floats:
        """Each inequality's slack, in rows."""
        return np.array([rule.slack / rule.denominator for rule in self.inequalities], float)


@dataclass(frozen=True, eq=False)
class Problem:
    """A repair problem, as classes of interchangeable rows.

    `rows`, `weights` (of one row) and `groups` have an entry for each class. `options[d, c]` is the
    option of class `c` in dependency `d`, or -1 if it has no conflict there. `keys[o]` is the key
    of option `o`; it is sorted, and every key has two options or more. Rows that must stay are in
    no class: `fixed_rows` counts them by group, and `fixed_value` is their weight.
    """

    rows: Ints
    weights: Ints
    groups: Ints
    options: Ints
    keys: Ints
    shares: Shares
    fixed_rows: Ints
    fixed_value: int = 0

    @classmethod
    def of(
        cls, rows: Ints, weights: Ints, groups: Ints, options: Ints, keys: Ints, shares: Shares
    ) -> "Problem":
        """Make a problem from any numbering of options and keys."""
        fixed = np.zeros(shares.groups, np.int64)
        options, keys = _renumber(options, keys)
        return cls(
            rows=rows,
            weights=weights,
            groups=groups,
            options=options,
            keys=keys,
            shares=shares,
            fixed_rows=fixed,
        )

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def weighted(self) -> bool:
        """Whether a repair's value can differ from its number of rows."""
        return bool((self.weights != 1).any() or self.fixed_value != self.fixed_rows.sum())

    @cached_property
    def entries(self) -> int:
        """About how many terms the integer program has."""
        return int(np.count_nonzero(self.options >= 0)) + len(self)

    @cached_property
    def by_weight(self) -> Ints:
        """The classes by group, heaviest rows first."""
        return np.argsort(factorize(self.groups, -self.weights), kind="stable")

    @cached_property
    def class_keys(self) -> Ints:
        """The key of each entry of `options`, or -1."""
        return np.append(self.keys, -1)[self.options]

    def supply(self, alive: Bools) -> Ints:
        """Count the rows that each group could keep: those of live classes, plus fixed ones."""
        return self.fixed_rows + sum_by(self.groups, self.rows * alive, self.shares.groups)

    def picked_by(self, alive: Bools) -> Bools:
        """Mark the options that any live class has."""
        picked = np.zeros(len(self.keys) + 1, bool)
        picked[self.options[:, alive]] = True
        return picked[:-1]

    def alive_under(self, picked: Bools) -> Bools:
        """The classes whose options are all picked."""
        return np.asarray(np.append(picked, True)[self.options].all(axis=0))

    def beaten_by(self, alive: Bools) -> Bools:
        """For each dependency and class, whether the class conflicts with a live one."""
        picked = self.picked_by(alive)
        rivals = np.bincount(self.keys[picked], minlength=size_of(self.keys))[self.keys] - picked
        return np.append(rivals > 0, False)[self.options]

    def subset(self, classes: Ints | Bools, options: Ints | None = None) -> "Problem":
        """Restrict the problem to these classes. `options`, if given, replaces theirs."""
        options, keys = _renumber(
            self.options[:, classes] if options is None else options, self.keys
        )
        rows, weights, groups = self.rows[classes], self.weights[classes], self.groups[classes]
        return replace(self, rows=rows, weights=weights, groups=groups, options=options, keys=keys)

    def in_conflict(self, alive: Bools) -> tuple["Problem", Ints]:
        """The problem of the live classes that still conflict with each other, and their places."""
        live = np.flatnonzero(alive)
        options = self.options[:, live]
        is_open = np.append(_contested(options, self.keys), False)[options].any(axis=0)
        return self.subset(live[is_open]), live[is_open]

    def shuffled(self, random: np.random.Generator) -> "Problem":
        """The same with each key's options in a random order, as the first tends to win a tie."""
        order = np.argsort(self.keys + random.random(len(self.keys)))
        places = np.full(len(order) + 1, -1)
        places[order] = np.arange(len(order))
        return replace(self, options=places[self.options])

    def without_shares(self) -> "Problem":
        """The same problem with one group and no inequalities."""
        fixed = self.fixed_rows.sum(keepdims=True)
        return replace(self, groups=np.zeros_like(self.groups), shares=Shares(1), fixed_rows=fixed)


def _contested(options: Ints, keys: Ints) -> Bools:
    """Mark the options that a class has, at keys with two or more of those."""
    used = np.zeros(len(keys) + 1, bool)
    used[options] = True
    return np.asarray(used[:-1] & (np.bincount(keys[used[:-1]], minlength=size_of(keys)) > 1)[keys])


def _renumber(options: Ints, keys: Ints) -> tuple[Ints, Ints]:
    """Drop unused options, keys with one option and dependencies with no key."""
    contested = np.flatnonzero(_contested(options, keys))
    in_order = contested[np.argsort(keys[contested], kind="stable")]
    new = np.full(len(keys) + 1, -1)
    new[in_order] = np.arange(len(in_order))
    options = new[options]
    has_key = options.max(axis=1, initial=-1) >= 0
    return options if has_key.all() else options[has_key], factorize(keys[in_order])


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """The rows to keep of each class, their value, and a proved bound on any repair's value."""

    kept: Ints
    # The classes that conflict with no kept row. The shares may leave some of them no rows.
    alive: Bools
    value: int
    bound: int
    timed_out: bool = False
    # The search ended short of a proof, as it had come within the task's `gap`.
    within_gap: bool = False
    # Why the solver could not be used, if the search ended for that.
    solver_failure: str | None = None
    # A repair that keeps more was passed over, as no weights on it restore the shares.
    gave_way_to_weights: bool = False
    # The bound is of a repair that kept rows which then lost their parent or their last child.
    gave_way_to_relations: bool = False
    # For a baseline: the rows of each class before PostClean.
    before_shares: Ints | None = None

    def mapped(self, convert: Callable[[NDArray[Any]], NDArray[Any]]) -> "Plan":
        """The same plan for another numbering of the classes."""
        plain = None if self.before_shares is None else convert(self.before_shares)
        return replace(
            self, kept=convert(self.kept), alive=convert(self.alive), before_shares=plain
        )
