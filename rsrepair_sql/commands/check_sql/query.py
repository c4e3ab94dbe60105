"""The query: each row of the table with the first rule that it breaks.

Each kind of rule gives its own conditions. The two classes here are the `CheckQuery` that it builds
them with, one with window functions and one with joins.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from sqlglot import exp

from rsrepair_sql.commands.check_sql.dialects import HAS_NO_BOOLEAN_VALUES, JOINS_MISSING_KEYS
from rsrepair_sql.commands.check_sql.members import is_member
from rsrepair_sql.commands.check_sql.parents import PARENT_ALIAS
from rsrepair_sql.commands.check_sql.target import QueriedTable
from rsrepair_sql.commands.check_sql.translating import doubt_about, is_condition, translate
from rsrepair_sql.engines.templates import Slot, aliased, all_of, any_of, fill, named, select
from rsrepair_sql.errors import RepairError
from rsrepair_sql.rules.binding import BoundDependency
from rsrepair_sql.rules.columns import Term
from rsrepair_sql.rules.references import Reference
from rsrepair_sql.rules.shares import Share
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.kinds import KINDS
from rsrepair_sql.steps.detecting.kinds.rule import one_if
from rsrepair_sql.steps.terms import term_columns


def violating_rows(target: QueriedTable) -> tuple[exp.Query, list[str]]:
    """The query, and warnings of the expressions that the dialect may read differently."""
    target, doubts = _only_eligible(target)
    query = _Joins(target) if target.dialect in JOINS_MISSING_KEYS else _Windows(target)
    if not (checks := [check for kind in KINDS for check in kind.sql_checks(query)]):
        raise RepairError(
            f"{Setting('--preserve')} always holds on its own input. Add {Setting('--fd')},"
            f" {Setting('--unique')} or another rule to get a query."
        )
    cases = [exp.If(this=broken.copy(), true=exp.convert(label)) for label, broken in checks]
    reason = exp.alias_(exp.Case(ifs=cases), target.reason_column)
    rows = query.rows_with(reason, [broken for _, broken in checks])
    return rows, list(dict.fromkeys([*doubts, *query.warnings]))


def _only_eligible(target: QueriedTable) -> tuple[QueriedTable, list[str]]:
    """The target with the eligible rows as its table, and any warnings about those conditions."""
    terms = [replace(one.term, sql=one.term.sql.this) for one in target.rules.eligible]
    if not terms:
        return target, []
    conditions = all_of(translate(term, target.dialect).sql for term in terms)
    rows = select(target.relation, exp.Star()).where(conditions)
    doubts = [doubt for term in terms if (doubt := doubt_about(term, target.dialect))]
    return replace(target, relation=rows), doubts


class _Windows:
    """Sorts the rows once or twice for each dependency, whatever the planner guesses of them."""

    def __init__(self, target: QueriedTable) -> None:
        self._target, self.rules, self.source = target, target.rules, target.relation
        self.warnings: list[str] = []

    def rows_with(self, reason: exp.Expr, broken: list[exp.Expr]) -> exp.Query:
        """The rows for which any condition in `broken` holds, with their `reason`."""
        return fill(
            "standalone_rows",
            source=self.source,
            reason=reason,
            reason_column=exp.column(reason.alias),
        )

    def translated(self, term: Term) -> Term:
        """Translate a term to the target dialect, noting any doubt as a warning."""
        self.warnings += filter(None, [doubt_about(term, self._target.dialect)])
        return translate(term, self._target.dialect)

    def value(self, term: Term) -> exp.Expr:
        """Give a term's SQL in the dialect, with conditions as 1 or 0 where it has no booleans."""
        if not term.label:  # the constant that stands for an empty left side
            return exp.convert(1)
        sql = self.translated(term).sql
        if self._target.dialect in HAS_NO_BOOLEAN_VALUES and is_condition(sql):
            return exp.Case().when(sql, "1").when(exp.not_(sql), "0")
        return sql.copy()

    def definitions(self, terms: Sequence[int]) -> list[exp.Expr]:
        """Give the terms' SQL as select items named t0, t1 and so on by term number."""
        return named({f"t{term}": self.value(self.rules.terms[term]) for term in terms})

    def is_repeated(self, values: Sequence[exp.Expr], alias: str) -> exp.Expr:
        """Build a window test of whether another row has the same values."""
        return _count_over(values) > 1

    def has_rival(
        self, rule: BoundDependency, conditions: Sequence[exp.Expr], alias: str
    ) -> exp.Expr:
        """Whether the row's key has more rows than its option."""
        left, right = ([self.rules.terms[t] for t in side] for side in (rule.left, rule.right))
        key = [self.value(term) for term in left if term.label]
        key += [one_if(conditions)] if conditions else []
        return _count_over(key) > _count_over([*key, *map(self.value, right)])

    def has_parent(self, reference: Reference, key: Sequence[Term]) -> exp.Expr:
        """Build an EXISTS test of whether the parent table has the row's key."""
        parent = self._target.parents[reference]
        pairs = zip(parent.own_key or map(self.value, key), parent.key, strict=True)
        equal = all_of(exp.EQ(this=theirs, expression=exp.paren(ours)) for ours, theirs in pairs)
        rows = exp.select("1").from_(aliased(parent.relation, PARENT_ALIAS)).where(equal)
        return exp.Exists(this=rows)

    def is_member(self, share: Share, terms: Sequence[Term]) -> exp.Expr:
        """Build SQL that tests whether a row is in the share's group."""
        return is_member(self._target, share, [self.translated(term) for term in terms])

    def excess(self, query: exp.Query, alias: str) -> exp.Expr:
        """Use the query for removals beyond the allowance as a scalar subquery."""
        # Joined to the rows, it might be computed again for each.
        return query.subquery()

    def past_allowance(self, template: str, alias: str, **slots: Slot) -> list[exp.Expr]:
        """Build the test that removals exceed --max-removed; empty if there is no such limit."""
        if not (allowance := self.rules.given.max_removed):
            return []
        limit, removals, total = allowance.amount, exp.column("removals"), exp.column("total")
        if isinstance(limit, int):
            excess = removals - limit
        else:
            excess = removals * limit.denominator - total * limit.numerator
        query = fill(template, source=self.source, excess=excess, **slots)
        return [self.excess(query, f"{alias}_all") > 0]


class _Joins(_Windows):
    """Joins the rows to their contested keys, which needs no sort."""

    def __init__(self, target: QueriedTable) -> None:
        super().__init__(target)
        self._joins: list[exp.Join] = []

    def rows_with(self, reason: exp.Expr, broken: list[exp.Expr]) -> exp.Query:
        """Build the query for rows that meet any broken-rule condition, with their reason."""
        query = exp.select("r.*", reason).from_(aliased(self.source, "r"))
        query.set("joins", self._joins)
        return query.where(any_of(broken).unnest())

    def is_repeated(self, values: Sequence[exp.Expr], alias: str) -> exp.Expr:
        """Join the counts of repeated keys, and return the test that the row's key repeats."""
        by_name = {f"t{place}": value for place, value in enumerate(values)}
        keys = fill(
            "standalone_repeats",
            source=self.source,
            definitions=named(by_name),
            key=term_columns(range(len(values))),
        )
        self._join(keys, alias, by_name.items())
        return exp.column("copies", alias) > 1

    def has_rival(
        self, rule: BoundDependency, conditions: Sequence[exp.Expr], alias: str
    ) -> exp.Expr:
        """Join a summary of each key, and return the test that the row's key has a conflict."""
        keys = fill(
            "standalone_keys",
            source=self.source,
            applies=all_of(conditions),
            key=term_columns(rule.left),
            definitions=self.definitions(rule.left + rule.right),
        )
        if not conditions:  # that subquery has slots, so `fill` made it for this query alone
            keys.args["from_"].this.this.set("where", None)
        self._join(keys, alias, [(f"t{t}", self.value(self.rules.terms[t])) for t in rule.left])
        return exp.column("choices", alias) > 1

    def _join(self, keys: exp.Query, alias: str, on: Iterable[tuple[str, exp.Expr]]) -> None:
        """Join each row to its line of `keys`: `on` pairs their columns with the row's values."""
        equal = [
            exp.NullSafeEQ(this=value.copy(), expression=exp.column(name, alias))
            for name, value in on
        ]
        self._joins.append(exp.Join(this=aliased(keys, alias), on=all_of(equal), side="LEFT"))

    def excess(self, query: exp.Query, alias: str) -> exp.Expr:
        """Cross join the query for removals beyond the allowance, and return its column."""
        # Each condition stands in the query twice, and so would a subquery.
        self._joins.append(exp.Join(this=aliased(query, alias), kind="CROSS"))
        return exp.column("excess", alias)


def _count_over(partition: Iterable[exp.Expr]) -> exp.Expr:
    """SQL for the number of rows that have the same values as this one."""
    rows = exp.Count(this=exp.Star(), big_int=True)
    return exp.Window(this=rows, partition_by=[part.copy() for part in dict.fromkeys(partition)])
