"""How hard a set of dependencies is, by the simplifications of Livshits, Kimelfeld and Roy."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, combinations

from rsrepair_sql.rules.binding import BoundDependency, BoundRules

Attributes = frozenset[int]
Sides = tuple[Attributes, Attributes]

CHAIN, MARRIAGE, NP_HARD = "lhs-chain", "tractable-without-shares", "np-hard"


@dataclass(frozen=True)
class Simplification:
    """The case, and unless it is NP-hard an equivalent set of dependencies in nested steps.

    A step is one dependency, or the two of an LHS marriage. Every left side holds all terms
    of the earlier steps.
    """

    case: str
    steps: tuple[tuple[BoundDependency, ...], ...] = ()


def closure(attributes: Attributes, dependencies: Sequence[Sides]) -> Attributes:
    """Give the attributes and all that they determine through the dependencies."""
    while True:
        grown = attributes.union(*(right for left, right in dependencies if left <= attributes))
        if grown == attributes:
            return attributes
        attributes = grown


def simplify(rules: BoundRules) -> Simplification:
    """Apply common LHS, consensus and LHS marriage until none is left. Exemptions are ignored."""
    constant = frozenset(index for index, term in enumerate(rules.terms) if not term.label)
    given = [(frozenset(rule.left), frozenset(rule.right)) for rule in rules.dependencies]
    given += _keys_as_dependencies(rules)
    settled: Attributes = constant
    steps: list[tuple[BoundDependency, ...]] = []
    while rest := _without(settled, given):
        common = frozenset.intersection(*(left for left, _ in rest))
        agreed = closure(frozenset(), rest)
        if common:
            settled |= common
        elif agreed:
            steps.append((_dependency(settled, agreed),))
            settled |= agreed
        elif couple := _marriage(rest):
            one, other = couple
            steps.append((_dependency(settled | one, other), _dependency(settled | other, one)))
            settled |= one | other
        else:
            return Simplification(NP_HARD)
    return Simplification(MARRIAGE if any(len(step) > 1 for step in steps) else CHAIN, tuple(steps))


def _keys_as_dependencies(rules: BoundRules) -> list[Sides]:
    """A unique key determines every term, and the row itself, for which -1 stands."""
    keys = [key.terms for key in rules.row_rules.keys]
    terms = list(dict.fromkeys(chain(rules.terms, *keys)))
    everything = frozenset(range(-1, len(terms)))
    return [(frozenset(map(terms.index, key)), everything) for key in keys]


def _without(settled: Attributes, dependencies: Sequence[Sides]) -> list[Sides]:
    """Take settled attributes out of the dependencies, dropping those that become trivial."""
    reduced = ((left - settled, right - settled - left) for left, right in dependencies)
    return [(left, right) for left, right in reduced if right]


def _marriage(dependencies: Sequence[Sides]) -> Sides | None:
    """Find two left sides with equal closures such that every left side holds one, or None."""
    lefts = list(dict.fromkeys(left for left, _ in dependencies))
    for one, other in combinations(lefts, 2):
        covers = all(one <= left or other <= left for left in lefts)
        if covers and closure(one, dependencies) == closure(other, dependencies):
            return one, other
    return None


def _dependency(left: Attributes, right: Attributes) -> BoundDependency:
    """Make a bound dependency from two sets of attributes, each sorted."""
    return BoundDependency(tuple(sorted(left)), tuple(sorted(right)))
