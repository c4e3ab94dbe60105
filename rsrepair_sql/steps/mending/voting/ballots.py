"""Rules in the form that the votes take: one right-hand term each, over codes for the values.

With values as whole numbers, all rules share one table of ballots, so a round of voting is a few
statements however many rules there are. Code 0 is a missing value, and a placeholder has a
negative one.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np
from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, all_of, named, select, union_all
from rsrepair_sql.steps.job import Job

# The place of a rule's right side, beside the places 0, 1, ... in its key.
RIGHT = -1
# Of a signed 64-bit number. Any further neighbours of a cell count as one.
_LAST_BIT = 62


@dataclass(frozen=True, kw_only=True)
class SimpleRule:
    left: tuple[int, ...]
    right: int
    where: int | None
    label: str
    # No user's rule, and no cause for an edit: it only tells whether a row belongs to its key.
    is_witness: bool = False


def simple_rules(job: Job) -> list[SimpleRule]:
    """In an order, and with labels, that do not depend on the order in which they were given."""
    found: dict[object, SimpleRule] = {}
    terms = job.rules.terms
    for rule in sorted(job.rules.dependencies, key=lambda rule: rule.label):
        left = tuple(dict.fromkeys(rule.left))
        for right in rule.right:
            label = str(replace(rule.given, right=(terms[right].rule_text,)))
            if right not in left:
                simple = SimpleRule(left=left, right=right, where=rule.where, label=label)
                found.setdefault((frozenset(left), right, rule.where), simple)
    return list(found.values())


def code_of(term: int, alias: str | None = None) -> exp.Column:
    """The SQL column that holds a term's numeric code."""
    return exp.column(f"x{term}", alias)


class Ballots:
    """A ballot is what one pattern says under one rule: the key k0, k1, ... has this `value`."""

    def __init__(self, job: Job, rules: list[SimpleRule]) -> None:
        """Name the key columns and collect the terms that the rules read."""
        self._job, self.rules = job, rules
        self.key = [f"k{place}" for place in range(max(len(rule.left) for rule in rules))]
        self.terms = sorted({term for rule in rules for term in (*rule.left, rule.right)})
        self.users_terms = sorted(
            {term for rule in rules if not rule.is_witness for term in (*rule.left, rule.right)}
        )

    def of(self, coded: Relation, *, with_witnesses: bool = True) -> exp.Query:
        """Query the votes that the coded rows cast under each rule."""
        return union_all(
            [
                self._under(coded, number, rule)
                for number, rule in enumerate(self.rules)
                if with_witnesses or not rule.is_witness
            ]
        )

    def same_key(self, one: str, other: str, *further: str) -> exp.Expr:
        """SQL that matches two aliases on rule, key and any further columns."""
        names = ["rule", *self.key, *further]
        return all_of(exp.column(name, one).eq(exp.column(name, other)) for name in names)

    def _under(self, coded: Relation, number: int, rule: SimpleRule) -> exp.Query:
        """The ballots that the coded patterns cast under one rule."""
        rules = self._job.rules
        key = [*map(code_of, rule.left), *[exp.convert(0)] * (len(self.key) - len(rule.left))]
        items = {
            "rule": exp.convert(number),
            **dict(zip(self.key, key, strict=True)),
            "value": code_of(rule.right),
            "is_whole": all_of(code_of(term) > 0 for term in rule.left),
            "protected": exp.false() if rules.protect is None else exp.column(f"t{rules.protect}"),
        }
        conditions: list[exp.Expr] = [] if rule.where is None else [exp.column(f"t{rule.where}")]
        if rules.given.ignore_nulls:
            conditions += [code_of(term).neq(0) for term in (*rule.left, rule.right)]
        query = select(coded, exp.column("pattern"), exp.column("n"), *named(items))
        return query.where(all_of(conditions), copy=False)

    def roles(self, editable: Collection[int]) -> exp.Table:
        """Each cell of each rule. `neighbour` has one bit set, which stands for the other side."""
        lefts: dict[frozenset[int], int] = {}
        neighbours: dict[int, dict[int, int]] = defaultdict(dict)
        found = []

        def add(rule: int, place: int, cell: int, neighbour: int) -> None:
            """Record a cell's place in a rule, with a bit that stands for its neighbour."""
            bit = neighbours[cell].setdefault(neighbour, len(neighbours[cell]))
            found.append((rule, place, cell, 1 << min(bit, _LAST_BIT)))

        for number, rule in enumerate(self.rules):
            if rule.is_witness:
                continue
            # `a -> b` and `b -> a` are one piece of evidence about either cell.
            wide = lefts.setdefault(frozenset(rule.left), -1 - len(lefts))
            add(number, RIGHT, rule.right, wide if rule.left[1:] else rule.left[0])
            for place, term in enumerate(rule.left):
                add(number, place, term, rule.right)
        columns = dict(
            zip(("rule", "place", "cell", "neighbour"), np.array(found).T.copy(), strict=True)
        )
        columns["editable"] = np.isin(columns["cell"], list(editable)).astype(np.int64)
        return self._job.engine.upload("roles", columns)

    def own(self) -> exp.Expr:
        """For a ballot `b` and a role `r`: the value in the role's place."""
        case = exp.Case()
        for place, name in self._places():
            case = case.when(exp.column("place", "r").eq(place), exp.column(name, "b"))
        return case

    def rest(self) -> list[exp.Expr]:
        """The ballot with a 0 in the role's place."""
        return [
            exp.alias_(
                exp.Case()
                .when(exp.column("place", "r").eq(place), "0")
                .else_(exp.column(name, "b")),
                name,
            )
            for place, name in self._places()
        ]

    def _places(self) -> Iterable[tuple[int, str]]:
        """The position and column name of each key part, and of the value."""
        return [*enumerate(self.key), (RIGHT, "value")]
