"""The query: each row of the table with the first rule that it breaks."""

from collections.abc import Iterable

from sqlglot import exp

from rsrepair_sql.commands.check_sql.dialects import HAS_NO_BOOLEAN_VALUES, JOINS_MISSING_KEYS
from rsrepair_sql.commands.check_sql.members import is_member
from rsrepair_sql.commands.check_sql.target import Target
from rsrepair_sql.commands.check_sql.translating import is_condition
from rsrepair_sql.engines.templates import aliased, all_of, any_of, fill, is_missing
from rsrepair_sql.errors import RepairError
from rsrepair_sql.rules.allowance import Allowance
from rsrepair_sql.rules.binding import BoundDependency, Terms
from rsrepair_sql.rules.columns import Term
from rsrepair_sql.rules.row_rules import Condition, UniqueKey
from rsrepair_sql.rules.shares import Share
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.terms import term_columns


def violating_rows(target: Target) -> exp.Query:
    rules = target.rules
    form = _Joins(target) if target.dialect in JOINS_MISSING_KEYS else _Windows(target)
    faults = [
        (one.label, form.breaks_condition(one, f"c{number}"))
        for number, one in enumerate(rules.row_rules.conditions)
    ]
    faults += [
        (key.label, form.breaks_key(key, f"u{number}"))
        for number, key in enumerate(rules.row_rules.keys)
    ]
    faults += [
        (rule.label, form.breaks_dependency(rule, f"d{number}"))
        for number, rule in enumerate(rules.dependencies)
    ]
    shares = zip(rules.given.shares, rules.share_terms, strict=True)
    faults += [
        (str(share), form.breaks_share(share, terms, f"s{number}"))
        for number, (share, terms) in enumerate(shares)
    ]
    if not faults:
        raise RepairError(
            f"{Setting('--preserve')} always holds on its own input. Add {Setting('--fd')},"
            f" {Setting('--unique')} or another rule to get a query."
        )
    cases = [exp.If(this=fault.copy(), true=exp.convert(label)) for label, fault in faults]
    reason = exp.alias_(exp.Case(ifs=cases), target.reason_column)
    return form.rows_with(reason, [fault for _, fault in faults])


class _Windows:
    """Sorts the rows once or twice for each dependency, whatever the planner guesses of them."""

    def __init__(self, target: Target) -> None:
        self._target = target

    def rows_with(self, reason: exp.Expr, faults: list[exp.Expr]) -> exp.Query:
        return fill(
            "standalone_rows",
            source=self._target.relation,
            reason=reason,
            reason_column=exp.column(reason.alias),
        )

    def breaks_condition(self, condition: Condition, alias: str) -> exp.Expr:
        broken = exp.paren(condition.broken)
        return all_of([broken, *self._past_allowance([broken], [], alias)])

    def breaks_key(self, key: UniqueKey, alias: str) -> exp.Expr:
        """Every row of a repeated key is returned."""
        values = [self._plain(term) for term in key.terms]
        needed = [] if key.is_whole_row else values
        present: list[exp.Expr] = [is_missing(value).not_() for value in needed]
        is_repeated = self._is_repeated(values, alias)
        return all_of([is_repeated, *present, *self._past_allowance(present, values, alias)])

    def _is_repeated(self, values: list[exp.Expr], alias: str) -> exp.Expr:
        return _count_over(values) > 1

    def _past_allowance(
        self, conditions: list[exp.Expr], key: list[exp.Expr], alias: str
    ) -> list[exp.Expr]:
        """With --max-removed: the condition that a row rule takes more rows than that."""
        if not (allowance := self._target.rules.given.max_removed):
            return []
        query = fill(
            "standalone_row_removals",
            source=self._target.relation,
            applies=_one_if(conditions) if conditions else 1,
            definitions=_numbered(key),
            key=term_columns(range(len(key))),
            spared=1 if key else 0,
            excess=_over(allowance),
        )
        return [self._excess(query, f"{alias}_all") > 0]

    def breaks_dependency(self, rule: BoundDependency, alias: str) -> exp.Expr:
        parts = [self._has_rival(rule, alias), *self._conditions(rule)]
        if allowance := self._target.rules.given.max_removed:
            parts.append(self._excess(self._removals(rule, allowance), f"{alias}_all") > 0)
        return all_of(parts)

    def breaks_share(self, share: Share, terms: Terms, alias: str) -> exp.Expr:
        """A broken floor returns the rows outside its group, and a broken ceiling those inside."""
        member = _one_if([is_member(self._target, share, terms)])
        counts = fill(
            "standalone_counts",
            source=self._target.relation,
            member=member,
            numerator=share.fraction.numerator,
            denominator=share.fraction.denominator,
        )
        excess = self._excess(counts, alias)
        outside, inside = all_of([excess < 0, member.eq(0)]), all_of([excess > 0, member.eq(1)])
        return any_of({">=": [outside], "<=": [inside], "=": [outside, inside]}[share.operator])

    def _has_rival(self, rule: BoundDependency, alias: str) -> exp.Expr:
        """Whether the row's key has more rows than its option."""
        conditions = self._conditions(rule)
        key = [self._value(term) for term in rule.left if self._target.rules.terms[term].label]
        key += [_one_if(conditions)] if conditions else []
        return _count_over(key) > _count_over([*key, *map(self._value, rule.right)])

    def _excess(self, query: exp.Query, alias: str) -> exp.Expr:
        """The one value of a query. Joined to the rows, it might be computed again for each."""
        return query.subquery()

    def _removals(self, rule: BoundDependency, allowance: Allowance) -> exp.Query:
        conditions = self._conditions(rule)
        return fill(
            "standalone_removals",
            source=self._target.relation,
            applies=_one_if(conditions) if conditions else 1,
            sides=term_columns(rule.left + rule.right),
            key=term_columns(rule.left),
            definitions=self._definitions(rule),
            excess=_over(allowance),
        )

    def _conditions(self, rule: BoundDependency) -> list[exp.Expr]:
        """What a row must meet to be subject to the dependency."""
        conditions: list[exp.Expr] = [is_missing(self._value(term)).not_() for term in rule.needs]
        if rule.where is not None:
            # The bound term is CASE WHEN condition THEN true ELSE false END.
            conditions.append(self._value(rule.where).args["ifs"][0].this)
        return conditions

    def _definitions(self, rule: BoundDependency) -> list[exp.Expr]:
        terms = dict.fromkeys(rule.left + rule.right)
        return [exp.alias_(self._value(term), f"t{term}") for term in terms]

    def _value(self, number: int) -> exp.Expr:
        term = self._target.rules.terms[number]
        return self._plain(term) if term.label else exp.convert(1)

    def _plain(self, term: Term) -> exp.Expr:
        """The term as a value that the dialect can group by."""
        if self._target.dialect in HAS_NO_BOOLEAN_VALUES and is_condition(term.sql):
            return exp.Case().when(term.sql, "1").when(exp.not_(term.sql), "0")
        return term.sql.copy()


class _Joins(_Windows):
    """Joins the rows to their contested keys, which needs no sort."""

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self._joins: list[exp.Join] = []

    def rows_with(self, reason: exp.Expr, faults: list[exp.Expr]) -> exp.Query:
        query = exp.select("r.*", reason).from_(aliased(self._target.relation, "r"))
        query.set("joins", self._joins)
        return query.where(any_of(faults).unnest())

    def _has_rival(self, rule: BoundDependency, alias: str) -> exp.Expr:
        conditions = self._conditions(rule)
        keys = fill(
            "standalone_keys",
            source=self._target.relation,
            applies=all_of(conditions),
            key=term_columns(rule.left),
            definitions=self._definitions(rule),
        )
        if not conditions:
            keys.args["from_"].this.this.set("where", None)
        equal = [
            exp.NullSafeEQ(this=self._value(term), expression=exp.column(f"t{term}", alias))
            for term in rule.left
        ]
        self._joins.append(exp.Join(this=aliased(keys, alias), on=all_of(equal), side="LEFT"))
        return exp.column("choices", alias) > 1

    def _is_repeated(self, values: list[exp.Expr], alias: str) -> exp.Expr:
        key = term_columns(range(len(values)))
        keys = fill(
            "standalone_repeats",
            source=self._target.relation,
            definitions=_numbered(values),
            key=key,
        )
        equal = [
            exp.NullSafeEQ(this=value.copy(), expression=exp.column(name.name, alias))
            for value, name in zip(values, key, strict=True)
        ]
        self._joins.append(exp.Join(this=aliased(keys, alias), on=all_of(equal), side="LEFT"))
        return exp.column("copies", alias) > 1

    def _excess(self, query: exp.Query, alias: str) -> exp.Expr:
        # Each fault stands in the query twice, and so would a subquery.
        self._joins.append(exp.Join(this=aliased(query, alias), kind="CROSS"))
        return exp.column("excess", alias)


def _over(allowance: Allowance) -> exp.Expr:
    """A number that is above 0 if `removals` of `total` rows are more than is allowed."""
    limit, removals, total = allowance.amount, exp.column("removals"), exp.column("total")
    if isinstance(limit, int):
        return removals - limit
    return removals * limit.denominator - total * limit.numerator


def _numbered(values: list[exp.Expr]) -> list[exp.Expr]:
    return [exp.alias_(value, f"t{place}") for place, value in enumerate(values)]


def _one_if(conditions: list[exp.Expr]) -> exp.Expr:
    return exp.Case().when(all_of(conditions).unnest(), "1").else_("0")


def _count_over(partition: Iterable[exp.Expr]) -> exp.Expr:
    rows = exp.Count(this=exp.Star(), big_int=True)
    return exp.Window(this=rows, partition_by=[part.copy() for part in dict.fromkeys(partition)])
