"""Counting the groups, and what is demanded of their counts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.arrays import Floats, Ints, factorize, firsts, float_sum_by, sum_by
from rsrepair_sql.engines.templates import Relation, as_text, columns, fill, named, same, select
from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.problem import Inequality, Shares
from rsrepair_sql.report.parts.figures import GroupCount
from rsrepair_sql.report.parts.wording import Code, named_value
from rsrepair_sql.rules.binding import Terms
from rsrepair_sql.rules.columns import folded
from rsrepair_sql.rules.syntax import quote_value
from rsrepair_sql.rules.target import Values as Values
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.spellings import as_spelt
from rsrepair_sql.steps.terms import term_columns, term_names


@dataclass(frozen=True, eq=False)
class Grouping:
    """A share column or an intersection: its values, and which one each combination has."""

    label: str
    terms: Terms
    values: list[Values]
    of_combination: Ints

    def totals(self, counts: Ints) -> Ints:
        """Add up counts by combination of groups into one total for each value of this grouping."""
        return sum_by(self.of_combination, counts, len(self.values))

    def values_of(self, terms: Terms) -> list[Values]:
        """Each group's values in some of the columns."""
        places = [self.terms.index(term) for term in terms]
        return [tuple(values[place] for place in places) for values in self.values]

    def text(self, value: int) -> str | None:
        """The text to show for the group with this number."""
        return group_text(self.values[value])


def group_text(values: Values) -> str | None:
    """A group's value as reports give it. An intersection's are one text, such as `Asian, F`."""
    if len(values) == 1:
        return values[0]
    text = ", ".join(map(quote_value, values))
    labels = [one.label for one in values if isinstance(one, Code)]
    return Code.labelled(text, ", ".join(labels)) if labels else text


@dataclass(frozen=True, kw_only=True)
class Demand:
    """A floor or a ceiling on one group's share of the kept rows."""

    # The rule as the user wrote it.
    rule: str
    # The group: a share column, and the place of one of its values.
    grouping: Grouping
    value: int
    # The target, and by what part of it the group may miss that.
    share: Fraction
    tolerance: Fraction = Fraction(0)
    is_ceiling: bool = False
    # Whether a floor of 3.7 rows is met by 3. If not, it takes 4.
    rounds_down: bool = False
    # Whether --preserve made it, so that --tolerance, --exempt and --reweight apply to it.
    from_preserve: bool = False

    @property
    def name(self) -> str:
        """The grouping's label and the group's value, as messages show them."""
        return named_value(self.grouping.label, self.grouping.text(self.value))

    @property
    def limit(self) -> Fraction:
        """The share with the tolerance applied."""
        if self.is_ceiling:
            return self.share + self.tolerance * (1 - self.share)
        return self.share * (1 - self.tolerance)

    def holds(self, count: int, total: int) -> bool:
        """Whether `count` rows of the group, among `total` kept rows, meet the demand."""
        rows = self.limit * total
        if self.is_ceiling:
            return count <= rows
        return count >= (math.floor(rows) if self.rounds_down else rows)

    def as_inequality(self, members: Sequence[int], rows: int) -> Inequality:
        """The demand in whole numbers, on the groups in `members`, for totals of up to `rows`."""
        kind = "ceiling" if self.is_ceiling else "rounded" if self.rounds_down else "floor"
        return Inequality.of(members, kind, self.limit, rows)

    def with_tolerance(self, tolerance: Fraction) -> "Demand":
        """As under this --tolerance, which is for --preserve alone."""
        return replace(self, tolerance=tolerance) if self.from_preserve else self

    def relaxed(self, tolerance: Fraction) -> "Demand":
        """As at a step of a sweep, which loosens every share."""
        return replace(self, tolerance=max(self.tolerance, tolerance))


@dataclass(frozen=True, eq=False)
class Groups:
    """`rows` counts each combination of all the share columns' values."""

    table: exp.Table
    terms: Terms
    rows: Ints
    groupings: list[Grouping]
    demands: list[Demand]
    # With --target: each preserved value's share, by its column's terms, and the people in all.
    target_shares: Mapping[Terms, Sequence[Fraction]] = field(default_factory=dict)
    population: float | None = None

    @cached_property
    def merged(self) -> Ints:
        """Combinations that every demand treats alike are one group to the algorithms."""
        ids_in = {grouping: np.full(len(grouping.values), -1) for grouping in self.groupings}
        for demand in self.demands:
            ids_in[demand.grouping][demand.value] = demand.value
        return factorize(
            np.zeros_like(self.rows), *(ids[g.of_combination] for g, ids in ids_in.items())
        )

    @cached_property
    def _examples(self) -> Ints:
        """The position of the first combination in each set of merged combinations."""
        return firsts(self.merged)

    def refined(self, former: Ints, rows: Ints) -> "Groups":
        """The same groups on finer combinations, which `table` lacks. Each lies in a former one."""
        finer = {g: replace(g, of_combination=g.of_combination[former]) for g in self.groupings}
        demands = [replace(demand, grouping=finer[demand.grouping]) for demand in self.demands]
        return replace(self, rows=rows, groupings=list(finer.values()), demands=demands)

    def counts(self) -> tuple[GroupCount, ...]:
        """The number of rows for each value of each grouping, for the report."""
        return tuple(
            GroupCount(column=grouping.label, value=grouping.text(value), rows=count)
            for grouping in self.groupings
            for value, count in enumerate(grouping.totals(self.rows).tolist())
        )

    def targets(self) -> list[float | None]:
        """Each group's share of the target, in the order of `counts`."""
        return [
            float(own[value]) if (own := self.target_shares.get(grouping.terms)) else None
            for grouping in self.groupings
            for value in range(len(grouping.values))
        ]

    def weighted_shares(self, totals: Floats | None) -> list[float | None]:
        """Each group's share of the weight, from each combination's total if there are weights."""
        if totals is None or not totals.sum():
            return [None for grouping in self.groupings for _ in grouping.values]
        sums = (float_sum_by(g.of_combination, totals, len(g.values)) for g in self.groupings)
        return [share for own in sums for share in (own / totals.sum()).tolist()]

    def by_value(self, counts: Ints) -> list[int]:
        """From a count for each combination, one for each group, in the order of `counts`."""
        return [count for grouping in self.groupings for count in grouping.totals(counts).tolist()]

    def match(self) -> exp.Expr:
        """The condition that joins a pattern `p` to its combination `g` in `table`."""
        return same(term_names(self.terms), "p", "g")

    def totals(self, found: Mapping[str, NDArray[Any]]) -> Ints:
        """Each combination's rows, from a query with the columns `group_id` and `n`."""
        return sum_by(found["group_id"].astype(np.int64), found["n"], len(self.rows))

    def members(self, demand: Demand) -> tuple[int, ...]:
        """The merged groups that a demand is about."""
        values = demand.grouping.of_combination[self._examples]
        return tuple(np.flatnonzero(values == demand.value).tolist())

    def forced_multiple(self, demands: Sequence[Demand]) -> int:
        """What the shares force the total to be a multiple of, however large the table."""
        return self.shares(demands, total=10**100).step

    def shares(self, demands: Sequence[Demand], total: int | None = None) -> Shares:
        """Turn demands on shares into the solver's inequalities, dropping trivial ones."""
        total = total or int(self.rows.sum())
        inequalities = []
        for demand in demands:
            rule = demand.as_inequality(self.members(demand), total)
            if rule.share != (rule.sign < 0):
                inequalities.append(rule)
        return Shares(max(len(self._examples), 1), tuple(dict.fromkeys(inequalities)))

    def counts_for(self, counts: Ints, demands: Sequence[Demand]) -> list[int]:
        """Each demand's count, given each combination's."""
        totals = {grouping: grouping.totals(counts).tolist() for grouping in self.groupings}
        return [totals[demand.grouping][demand.value] for demand in demands]


def refuse_identifiers(job: Job) -> None:
    """Refuse a share or --by column whose first rows already have too many values."""
    if job.table.row_count is not None and job.table.row_count <= limits.GROUPS:
        return
    for terms in job.rules.shown_groupings:
        query = fill(
            "sample_groups",
            source=job.table.rows,
            terms=term_columns(range(len(terms))),
            definitions=named({f"t{place}": term.sql for place, term in enumerate(terms)}),
        )
        if job.engine.fetch(query)[0][0] > limits.GROUPS:
            raise too_many_groups(", ".join(term.label for term in terms))


def too_many_groups(label: str) -> RepairError:
    """Make the error for a grouping that has more values than the limit allows."""
    return RepairError(
        f"{label} has more than {limits.GROUPS:,} values, the limit for groups."
        ' Is it an identifier or a measurement? Group it with an expression such as "age // 10".'
    )


def count_groups(job: Job, patterns: Relation) -> Groups:
    """Count each combination of the share columns' values. The demands come later."""
    engine, rules = job.engine, job.rules
    terms = tuple(dict.fromkeys(term for grouping in rules.groupings for term in grouping))
    table = engine.store("groups", fill("groups", patterns=patterns, terms=term_columns(terms)))
    counted = (
        select(table, exp.column("n")).order_by("group_id").limit(limits.GROUP_COMBINATIONS + 1)
    )
    rows = engine.arrays(counted)["n"].astype(np.int64)
    if len(rows) > limits.GROUP_COMBINATIONS:
        raise RepairError(
            f"The share columns have more than {limits.GROUP_COMBINATIONS:,} combinations of"
            " values, the limit. Use fewer columns, or group their values with an expression."
        )
    return Groups(
        table=table,
        terms=terms,
        rows=rows,
        groupings=[_grouping(job, table, own) for own in rules.groupings],
        demands=[],
    )


def groups_alone(job: Job) -> Groups:
    """Count the groups in a pass of their own, which spares counting all patterns."""
    terms = [term for grouping in job.rules.groupings for term in grouping]
    return count_groups(job, job.counted_rows(terms))


def _grouping(job: Job, table: exp.Table, terms: Terms) -> Grouping:
    """The values of one share column or intersection, from the `table` of all combinations."""
    texts = [as_text(column) for column in columns(f"t{term}" for term in terms)]
    found = job.engine.fetch(
        fill("group_values", groups=table, terms=term_columns(terms), texts=texts)
    )
    values = {row[0]: row[1:] for row in reversed(found)}
    if len(values) > limits.GROUPS:
        raise too_many_groups(job.rules.label(terms))
    spelt = as_spelt(job, [job.rules.terms[t] for t in terms], [values[i] for i in sorted(values)])
    _warn_of_spellings(job, terms, spelt)
    ids = np.array([row[0] for row in found], np.int64)
    return Grouping(
        label=job.rules.label(terms),
        terms=terms,
        values=spelt,
        of_combination=ids,
    )


def _warn_of_spellings(job: Job, terms: Terms, values: list[Values]) -> None:
    """Warn of the first two groups whose values are nearly the same text."""
    seen: dict[Values, Values] = {}
    for value in values:
        first = seen.setdefault(tuple(part and folded(part).rstrip(".") for part in value), value)
        if first != value:
            one, other = (
                shorten(", ".join(map(repr, spelling)), 40) for spelling in (value, first)
            )
            own = job.rules.terms[
                next(t for t, a, b in zip(terms, value, first, strict=True) if a != b)
            ]
            is_enough = own.column is not None and one.count(".") == other.count(".")
            advice = (
                Setting("--normalize", own.rule_text) if is_enough else "mend, or an expression"
            )
            job.warnings.append(
                f"{one} and {other} are separate groups of {job.rules.label(terms)}, though nearly"
                f" the same text. To merge such values, use {advice}."
            )
            return
