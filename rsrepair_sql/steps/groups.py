"""Counting the groups, and turning shares into demands on their counts."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from functools import cached_property

import numpy as np
from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.arrays import Ints, firsts, number, sum_by
from rsrepair_sql.engines.templates import as_text, columns, fill, select
from rsrepair_sql.errors import Mistakes, RepairError, shorten, suggest
from rsrepair_sql.problem import Inequality, Shares
from rsrepair_sql.rules.binding import Terms, folded
from rsrepair_sql.rules.shares import Share
from rsrepair_sql.rules.syntax import quote_value
from rsrepair_sql.steps.job import Job, term_columns

Values = tuple[str | None, ...]
_KINDS = {">=": ("floor",), "<=": ("ceiling",), "=": ("floor", "ceiling")}


@dataclass(frozen=True, eq=False)
class Grouping:
    """A share column or an intersection: its values, and which one each combination has."""

    label: str
    values: list[Values]
    of_combination: Ints

    def totals(self, counts: Ints) -> Ints:
        return sum_by(self.of_combination, counts, len(self.values))

    def text(self, value: int) -> str | None:
        values = self.values[value]
        return values[0] if len(values) == 1 else ", ".join(map(quote_value, values))


@dataclass(frozen=True)
class Demand:
    """One value's floor, ceiling, or for --preserve its "rounded" floor."""

    rule: str
    grouping: Grouping
    value: int
    kind: str
    share: Fraction
    tolerance: Fraction = Fraction(0)

    @property
    def limit(self) -> Fraction:
        if self.kind == "ceiling":
            return self.share + self.tolerance * (1 - self.share)
        return self.share * (1 - self.tolerance)

    def holds(self, count: int, total: int) -> bool:
        if self.kind == "rounded":
            return count >= math.floor(self.limit * total)
        return (
            count <= self.limit * total if self.kind == "ceiling" else count >= self.limit * total
        )

    def relaxed(self, tolerance: Fraction) -> "Demand":
        return replace(self, tolerance=max(self.tolerance, tolerance))


@dataclass(frozen=True, eq=False)
class Groups:
    """`rows` counts each combination of all the share columns' values."""

    table: exp.Table
    terms: Terms
    rows: Ints
    groupings: list[Grouping]
    demands: list[Demand]

    @cached_property
    def merged(self) -> Ints:
        """Combinations that every demand treats alike are one group to the algorithms."""
        named = {grouping: np.full(len(grouping.values), -1) for grouping in self.groupings}
        for demand in self.demands:
            named[demand.grouping][demand.value] = demand.value
        return number(
            np.zeros_like(self.rows), *(ids[g.of_combination] for g, ids in named.items())
        )

    def forced_multiple(self, demands: Sequence[Demand]) -> int:
        """What the shares force the total to be a multiple of, however large the table."""
        return self.shares(demands, total=10**100).step

    def shares(self, demands: Sequence[Demand], total: int | None = None) -> Shares:
        examples, total = firsts(self.merged), total or int(self.rows.sum())
        inequalities = []
        for demand in demands:
            members = np.flatnonzero(demand.grouping.of_combination[examples] == demand.value)
            rule = Inequality.of(members.tolist(), demand.kind, demand.limit, total)
            if rule.share != (rule.sign < 0):
                inequalities.append(rule)
        return Shares(max(len(examples), 1), tuple(dict.fromkeys(inequalities)))

    def counts_for(self, counts: Ints) -> list[int]:
        """Each demand's count, given each combination's."""
        totals = {grouping: grouping.totals(counts).tolist() for grouping in self.groupings}
        return [totals[demand.grouping][demand.value] for demand in self.demands]


def refuse_identifiers(job: Job) -> None:
    for terms in job.rules.groupings:
        query = fill(
            "sample_groups",
            source=job.table.rows,
            terms=term_columns(terms),
            definitions=job.definitions(terms),
        )
        _check_variety(job, terms, job.engine.fetch(query)[0][0])


def _check_variety(job: Job, terms: Terms, count: int) -> None:
    if count > limits.GROUPS:
        raise RepairError(
            f"{job.rules.label(terms)} has more than {limits.GROUPS:,} values,"
            " the limit for shares."
            ' Is it an identifier or a measurement? Group it with an expression such as "age //'
            ' 10".'
        )


def count_groups(job: Job, patterns: exp.Table) -> Groups:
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
            " values,"
            " the limit. Use fewer columns, or group their values with an expression."
        )
    groupings = {terms: _grouping(job, table, terms) for terms in rules.groupings}
    return Groups(
        table=table,
        terms=terms,
        rows=rows,
        groupings=list(groupings.values()),
        demands=_demands(job, groupings, rows) if len(rows) else [],
    )


def _grouping(job: Job, table: exp.Table, terms: Terms) -> Grouping:
    texts = [as_text(column) for column in columns(f"t{term}" for term in terms)]
    found = job.engine.fetch(
        fill("group_values", groups=table, terms=term_columns(terms), texts=texts)
    )
    values = {row[0]: row[1:] for row in reversed(found)}
    _check_variety(job, terms, len(values))
    _warn_of_spellings(job, terms, list(values.values()))
    ids = np.array([row[0] for row in found], np.int64)
    return Grouping(job.rules.label(terms), [values[index] for index in range(len(values))], ids)


def _warn_of_spellings(job: Job, terms: Terms, values: list[Values]) -> None:
    seen: dict[Values, Values] = {}
    for value in values:
        first = seen.setdefault(tuple(part and folded(part).rstrip(".") for part in value), value)
        if first != value:
            one, other = (
                shorten(", ".join(map(repr, spelling)), 40) for spelling in (value, first)
            )
            job.warnings.append(
                f"{one} and {other} are separate groups of {job.rules.label(terms)}, though nearly"
                " the same text. To merge such values, use an expression like lower(trim(...))."
            )
            return


def _demands(job: Job, groupings: dict[Terms, Grouping], rows: Ints) -> list[Demand]:
    given, mistakes, demands = job.rules.given, Mistakes(), []
    for share, terms in zip(given.shares, job.rules.share_terms, strict=True):
        with mistakes.noted():
            value = _find_value(job, share, terms, groupings[terms])
            if value is not None:
                demands += [
                    Demand(
                        rule=str(share),
                        grouping=groupings[terms],
                        value=value,
                        kind=kind,
                        share=share.fraction,
                    )
                    for kind in _KINDS[share.operator]
                ]
    mistakes.raise_any()
    for terms in job.rules.preserve_terms:
        grouping = groupings[terms]
        for value, count in enumerate(grouping.totals(rows).tolist()):
            share_in = Fraction(count, int(rows.sum()))
            demands.append(
                Demand(
                    rule=f"--preserve {grouping.label}",
                    grouping=grouping,
                    value=value,
                    kind="rounded",
                    share=share_in,
                    tolerance=given.tolerance,
                )
            )
    return demands


def _find_value(job: Job, share: Share, terms: Terms, grouping: Grouping) -> int | None:
    sources = [job.rules.terms[term].column for term in terms]
    table = job.table
    # Numbers and booleans of JSON and Excel are held as text, but spelt by us.
    spelt_here = frozenset() if table.origin.all_text else table.untyped
    is_text = [
        i is not None and table.types[i] == "VARCHAR" and i not in spelt_here for i in sources
    ]

    def meaning(values: Values) -> tuple[object, ...]:
        return tuple(map(_meaning, values, is_text))

    if share.values in grouping.values:
        return grouping.values.index(share.values)
    alike = [
        index
        for index, values in enumerate(grouping.values)
        if meaning(values) == meaning(share.values)
    ]
    if len(alike) == 1:
        return alike[0]
    if share.fraction == 0 and share.operator != ">=":
        # This is what a repair under the same rule looks like.
        job.warnings.append(f"No row has the value in {share}, so it holds. Check its spelling.")
        return None
    existing = [", ".join("NULL" if v is None else v for v in values) for values in grouping.values]
    wanted = ", ".join("NULL" if value is None else value for value in share.values)
    raise RepairError(
        f"{grouping.label} has no value {shorten(wanted)!r}. {suggest(wanted, existing, 'values')}"
    )


def _meaning(value: str | None, is_text: bool) -> object:
    """Values of other types have several spellings: 1 and 1.0, true and TRUE."""
    if value is None or is_text:
        return value and unicodedata.normalize("NFC", value)
    try:
        return Decimal(value) if Decimal(value).is_finite() else value.lower()
    except InvalidOperation:
        return value.lower()
