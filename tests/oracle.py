"""Random small tables with rules, and an independent brute force over all their subsets."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations

import pyarrow as pa
from hypothesis import strategies as st

COLUMNS = ("a", "b", "c", "d", "g", "h", "w", "p")
FRACTIONS = st.sampled_from(
    [Fraction(n, d) for n, d in [(1, 5), (1, 4), (1, 3), (2, 5), (1, 2), (2, 3)]]
)


@dataclass
class Case:
    rows: list
    fds: list
    shares: list = ()
    preserve: list = ()
    tolerance: Fraction = Fraction(0)
    nulls: str = "equal"
    weighted: bool = False
    protecting: bool = False
    min_group: int = 0
    exempt: list = ()
    majority: Fraction | None = None
    by_id: bool = False
    not_null: list = ()
    # Each is a column that must not be 2. A missing value passes.
    require: list = ()
    unique: list = ()
    # Columns, each with whether it sorts downward.
    prefer: list = ()

    def table(self):
        return pa.table(
            {
                name: pa.array([row[name] for row in self.rows], pa.int64())
                for name in ("id", *COLUMNS)
            }
        )

    def rules(self):
        return {
            "fds": [
                f"{', '.join(left)} -> {', '.join(right)}"
                + (f" WHERE {where} = 0" if where else "")
                for left, right, where in self.fds
            ],
            "shares": [
                f"{c}:{'NULL' if v is None else v}{op}{share}" for c, v, op, share in self.shares
            ],
            "preserve": [", ".join(columns) for columns in self.preserve],
            "tolerance": self.tolerance,
            "min_group": self.min_group,
            "exempt": [f"{c}:{'NULL' if v is None else v}" for c, v in self.exempt],
            "majority": self.majority,
            "id": "id" if self.by_id else None,
            "nulls": self.nulls,
            "weight": "w" if self.weighted else None,
            "protect": "p = 1" if self.protecting else None,
            "not_null": list(self.not_null),
            "require": [f"{column} <> 2" for column in self.require],
            "unique": [", ".join(key) for key in self.unique],
            "prefer": ", ".join(c + " DESC" * down for c, down in self.prefer) or None,
        }

    def breaks(self, one, other, fd):
        left, right, where = fd
        if (where and (one[where], other[where]) != (0, 0)) or any(
            one[c] != other[c] for c in left
        ):
            return False
        return any(
            one[column] != other[column]
            and (
                self.nulls == "equal"
                or all(row[c] is not None for row in (one, other) for c in (*left, column))
            )
            for column in right
        )

    def conflict(self, one, other):
        return any(self.breaks(one, other, fd) for fd in self.fds) or any(
            self.share_key(one, other, key) for key in self.unique
        )

    def share_key(self, one, other, key):
        return all(one[c] is not None and one[c] == other[c] for c in key)

    def fails(self, row):
        return any(row[c] is None for c in self.not_null) or any(row[c] == 2 for c in self.require)

    def outranked(self, row):
        def place(one):
            return [
                (one[c] is None, (one[c] or 0) * (-1 if down else 1)) for c, down in self.prefer
            ]

        return any(
            self.share_key(row, other, key) and not self.fails(other) and place(other) < place(row)
            for other in self.rows
            for key in self.unique
        )

    def barred(self, row):
        return self.fails(row) or self.outranked(row)

    def wipes_out_a_group(self):
        floors = [((c,), (v,)) for c, v, op, share in self.shares if op != "<=" and share]
        for columns in self.preserve:
            values = [tuple(row[c] for c in columns) for row in self.rows]
            floors += [
                (columns, value)
                for value in values
                if values.count(value) >= self.min_group
                and not set(zip(columns, value, strict=True)) & set(self.exempt)
            ]
        return any(
            all(self.barred(row) for row in self.rows if tuple(row[c] for c in columns) == value)
            for columns, value in floors
        )

    def is_subject(self, row, left, column, where):
        present = self.nulls == "equal" or all(row[c] is not None for c in (*left, column))
        return present and (not where or row[where] == 0)

    def outvoted(self, row):
        for left, right, where in self.fds if self.majority else ():
            for column in right:
                votes = [
                    other[column]
                    for other in self.rows
                    if self.is_subject(other, left, column, where)
                    and all(other[c] == row[c] for c in left)
                ]
                rivals = set(votes) - {None, row[column]}
                if self.is_subject(row, left, column, where) and any(
                    votes.count(value) >= self.majority * len(votes) for value in rivals
                ):
                    return True
        return False

    def min_removals(self):
        """For each dependency alone, as the product splits them when it ignores missing values."""
        single = [
            (left, some, where)
            for left, right, where in self.fds
            for some in ([(c,) for c in right] if self.nulls == "ignore" else [right])
        ]
        alone = (Case(self.rows, [fd], nulls=self.nulls) for fd in single)
        return [len(self.rows) - case.plain_optimum() for case in alone]

    def without_shares(self):
        return replace(self, shares=(), preserve=(), tolerance=Fraction(0), min_group=0, exempt=())

    def shares_hold(self, kept):
        for column, value, operator, share in self.shares:
            excess = sum(row[column] == value for row in kept) - share * len(kept)
            if (excess < 0 and operator != "<=") or (excess > 0 and operator != ">="):
                return False
        for columns in self.preserve:
            before, after = (
                [tuple(row[c] for c in columns) for row in rows] for rows in (self.rows, kept)
            )
            scale = (1 - self.tolerance) * Fraction(len(kept), max(len(before), 1))
            if any(
                after.count(value) < math.floor(before.count(value) * scale)
                for value in set(before)
                if before.count(value) >= self.min_group
                and not set(zip(columns, value, strict=True)) & set(self.exempt)
            ):
                return False
        return not self.protecting or all(row in kept for row in self.rows if row["p"] == 1)

    def valid(self, kept):
        if any(self.outvoted(row) or self.barred(row) for row in kept):
            return False
        return not any(self.conflict(*pair) for pair in combinations(kept, 2)) and self.shares_hold(
            kept
        )

    def value(self, kept):
        return sum(row["w"] for row in kept) if self.weighted else len(kept)

    def consistent_subsets(self):
        subsets = [[]]
        for row in (row for row in self.rows if not (self.outvoted(row) or self.barred(row))):
            subsets += [
                [*kept, row]
                for kept in subsets
                if not any(self.conflict(row, other) for other in kept)
            ]
        return subsets

    def optimum(self):
        """None if no subset is valid."""
        return max(
            (self.value(kept) for kept in self.consistent_subsets() if self.shares_hold(kept)),
            default=None,
        )

    def most_rows_at(self, value):
        subsets = (kept for kept in self.consistent_subsets() if self.value(kept) == value)
        return max(len(kept) for kept in subsets if self.shares_hold(kept))

    def plain_optimum(self):
        return max(map(len, self.consistent_subsets()))


def units_of(case, unit):
    """A case with a row for each unit, which has its commonest values. Its rows are their ids."""

    def commonest(values):
        known = sorted(
            (v for v in values if v is not None), key=lambda v: (-values.count(v), str(v))
        )
        return known[0] if known else None

    rows = [
        {
            **{c: commonest([row[c] for row in case.rows if row[unit] == own]) for c in "ghw"},
            "id": own,
            "p": max(row["p"] for row in case.rows if row[unit] == own),
        }
        for own in {row[unit] for row in case.rows} - {None}
    ]
    return replace(case, rows=rows)


def repairs_by_units(case, unit):
    """Each valid repair, as the value of its units, their ids, and its number of rows."""
    units = units_of(case, unit)
    protected = [row for row in case.rows if case.protecting and row["p"] == 1]
    for kept in case.consistent_subsets():
        ids = {row[unit] for row in kept}
        own = [row for row in units.rows if row["id"] in ids]
        if units.shares_hold(own) and all(row in kept for row in protected):
            yield units.value(own), ids, len(kept)


def side(least, most):
    return st.lists(st.sampled_from("abcdg"), min_size=least, max_size=most, unique=True).map(tuple)


@st.composite
def chains(draw):
    order, sizes = (
        draw(st.permutations("abcd")),
        draw(st.lists(st.integers(0, 2), min_size=1, max_size=3)),
    )
    return [(tuple(order[:size]), draw(side(1, 2)), None) for size in sizes]


@st.composite
def marriages(draw):
    common = draw(st.sampled_from([(), ("d",)]))
    further = draw(
        st.sampled_from(
            [[], [((*common, "a"), ("c",), None)], [((*common, "b", "c"), ("g",), None)]]
        )
    )
    return [((*common, "a"), ("b",), None), ((*common, "b"), ("a",), None), *further]


def tangles(where=False):
    conditions = st.sampled_from([None, None, "h"] if where else [None])
    left = st.one_of(side(1, 1), side(0, 2))
    return st.lists(st.tuples(left, side(1, 2), conditions), min_size=1, max_size=4)


@st.composite
def cases(draw, fds=None, beyond=False):
    """`beyond` mixes in several share columns, ceilings, weights, protection and exemptions."""
    random, groups = draw(st.randoms(use_true_random=False)), draw(st.integers(1, 4))
    cells = {"g": [0, 1, None, 2][:groups], "h": [0, 1], "w": [0, 1, 2, 5, 9], "p": [0] * 6 + [1]}
    rows = []
    for number in range(draw(st.integers(1, 11))):
        fresh = {name: random.choice(cells.get(name, [0, 0, 1, 1, 2, None])) for name in COLUMNS}
        rows.append(
            {**(random.choice(rows) if rows and random.random() < 0.2 else fresh), "id": number}
        )
    case = Case(rows, draw(tangles(beyond) if fds is None else fds))
    for column in ("g", "h") if beyond else ("g",):
        kind, room = draw(st.sampled_from(["floors", "floors", "preserve", "none"])), Fraction(1)
        case.preserve = [*case.preserve, (column,)] if kind == "preserve" else case.preserve
        for value in dict.fromkeys(row[column] for row in rows) if kind == "floors" else ():
            if draw(st.booleans()):
                share = min(draw(FRACTIONS), room)
                operator = draw(st.sampled_from([">=", ">=", "<=", "="] if beyond else [">="]))
                case.shares, room = [*case.shares, (column, value, operator, share)], room - share
    if beyond:
        case.preserve = [*case.preserve, *draw(st.sampled_from([[], [], [], [("g", "h")]]))]
        case.weighted, case.protecting = draw(st.booleans()), draw(st.booleans())
        case.nulls = draw(st.sampled_from(["equal", "ignore"]))
    if case.preserve:
        case.tolerance = draw(
            st.sampled_from([Fraction(0), Fraction(0), Fraction(1, 10), Fraction(1, 2)])
        )
        case.min_group = draw(st.sampled_from([0, 0, 2, 3]))
        column, row = case.preserve[0][0], random.choice(rows)
        case.exempt = draw(st.sampled_from([[], [], [(column, row[column])]]))
    case.majority = draw(st.sampled_from([None, None, Fraction(51, 100), Fraction(2, 3)]))
    case.by_id = draw(st.booleans())
    return case


@st.composite
def row_rule_cases(draw):
    """Row rules, alone or beside dependencies and every other kind of rule."""
    case = draw(cases(st.one_of(st.just([]), tangles(where=True)), beyond=draw(st.booleans())))
    some = st.lists(st.sampled_from("abcd"), max_size=1)
    case.not_null, case.require = draw(some), draw(some)
    case.unique = draw(
        st.lists(side(1, 2), min_size=0 if case.not_null else 1, max_size=3, unique=True)
    )
    if case.unique:
        order = st.lists(st.tuples(st.sampled_from("cdw"), st.booleans()), min_size=1, max_size=2)
        case.prefer = draw(st.one_of(st.just([]), order))
    return case
