"""Binding the terms of rules to the columns of one table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from sqlglot import exp

from rsrepair_sql.errors import Mistakes, RepairError
from rsrepair_sql.rules.columns import Column, Resolver, Term, columns_in
from rsrepair_sql.rules.dependencies import Dependency
from rsrepair_sql.rules.row_rules import Condition, RowRules, bind_eligible, bind_row_rules
from rsrepair_sql.rules.ruleset import Rules
from rsrepair_sql.rules.shares import Group
from rsrepair_sql.spelling import Setting

Terms = tuple[int, ...]


@dataclass(frozen=True)
class BoundDependency:
    """A dependency over term numbers.

    It applies to a row if the term `where` is true, and none of the terms in `non_null` is missing.
    """

    left: Terms
    right: Terms
    where: int | None = None
    non_null: Terms = ()
    # As the user wrote it. One that is only implied has no sides.
    given: Dependency = field(default=Dependency((), ()), compare=False)
    # Its place among all rules, as the user wrote them.
    position: int = field(default=0, compare=False)

    @property
    def label(self) -> str:
        return str(self.given)

    @property
    def has_exemptions(self) -> bool:
        """Tell whether some rows may be exempt, by a WHERE condition or by missing values."""
        return self.where is not None or bool(self.non_null)


@dataclass(frozen=True)
class BoundRules:
    given: Rules
    # The table's columns, in which the values of --missing are NULL.
    columns: tuple[Column, ...]
    # For each value of --missing: the condition that a row has it.
    missing: Mapping[Group, exp.Expr]
    terms: tuple[Term, ...]
    columns_used: frozenset[int]
    dependencies: tuple[BoundDependency, ...]
    share_terms: tuple[Terms, ...]
    preserve_terms: tuple[Terms, ...]
    exempt_terms: tuple[Terms, ...]
    weight: int | None
    protect: int | None
    # It is not among `terms`, as it would give every row a pattern of its own.
    id: Term | None
    # Nor are the terms of these, for the same reason.
    row_rules: RowRules
    eligible: tuple[Condition, ...]
    by: tuple[tuple[Term, ...], ...]
    unit: int | None = None
    # By name: further terms, of whole numbers, in which all rows of a class must agree.
    class_labels: Mapping[str, int] = field(default_factory=dict)

    @property
    def groupings(self) -> tuple[Terms, ...]:
        """The columns, or intersections of columns, that have shares."""
        return tuple(dict.fromkeys(self.share_terms + self.preserve_terms))

    @property
    def shown_groupings(self) -> list[tuple[Term, ...]]:
        """Those and the ones of --by, whose groups a flow shows at each step."""
        with_shares = [tuple(self.terms[term] for term in terms) for terms in self.groupings]
        return list(dict.fromkeys([*with_shares, *self.by]))

    @property
    def further_terms(self) -> list[Term]:
        """All terms that are not among `terms`, but for the id."""
        shown = [term for terms in self.by for term in terms]
        return [*self.row_rules.terms, *(one.term for one in self.eligible), *shown]

    @property
    def spared_columns(self) -> set[int]:
        """Those that a share, the weight or the id is about, which `mend` edits only if asked."""
        terms = [term for grouping in self.groupings for term in grouping]
        terms += [] if self.weight is None else [self.weight]
        return columns_in([*(self.terms[term] for term in terms), *filter(None, [self.id])])

    @property
    def columns_read(self) -> frozenset[int]:
        """`columns_used`, and those of the `further_terms`."""
        return self.columns_used | columns_in(self.further_terms)

    def after(self, first: Sequence[Term]) -> "BoundRules":
        """Rules that only preserve columns, with these terms put before their own."""
        moved = tuple(tuple(term + len(first) for term in terms) for terms in self.preserve_terms)
        return replace(self, terms=(*first, *self.terms), preserve_terms=moved)

    def with_term(self, term: Term) -> tuple["BoundRules", int]:
        """The rules with a further term, and its number."""
        return replace(self, terms=(*self.terms, term)), len(self.terms)

    def with_conditions(self, conditions: Sequence[Condition]) -> "BoundRules":
        """Copy the rules with their per-row conditions replaced."""
        return replace(self, row_rules=replace(self.row_rules, conditions=tuple(conditions)))

    def label(self, terms: Terms) -> str:
        """Join the labels of the numbered terms with commas."""
        return ", ".join(self.terms[term].label for term in terms)


def bind(
    rules: Rules, columns: Sequence[Column], mistakes: Mistakes, advice: str = ""
) -> BoundRules:
    """Resolve every term, as -1 where it is a mistake. `advice` follows a missing column."""
    columns = _with_normalized(rules.normalize, columns, mistakes)
    columns, missing = _with_missing(rules.missing, columns, mistakes)
    binder = _Binder(columns, mistakes, advice)
    dependencies = [
        replace(
            binder.dependency(replace(rule, right=right), rules.ignore_nulls),
            position=rules.position("fds", rule),
        )
        for rule in rules.dependencies
        for right in ([(one,) for one in rule.right] if rules.ignore_nulls else [rule.right])
    ]
    shares = tuple(binder.terms(share.columns) for share in rules.shares)
    preserve = tuple(dict.fromkeys(map(binder.terms, rules.preserve)))
    weight = None if rules.weight is None else binder.term(rules.weight, binder.number)
    protect = binder.condition(rules.protect)
    unit = None if rules.unit is None else binder.term(rules.unit)
    exempt = tuple(binder.terms(group.columns) for group in rules.exempt)
    for group, terms in zip(rules.exempt, exempt, strict=True):
        preserved = any(set(terms) <= set(other) or -1 in other for other in preserve)
        if preserve and -1 not in terms and not preserved:
            mistakes.add(
                f"{Setting('--exempt', group)} is not about a preserved column. Add"
                f" {Setting('--preserve')}, or drop it."
            )
    ids = mistakes.each(binder.resolve, [] if rules.id is None else [rules.id])
    row_rules = bind_row_rules(rules, columns, mistakes, advice)
    apart = Resolver(columns, advice)
    return BoundRules(
        given=rules,
        columns=tuple(columns),
        missing=missing,
        terms=tuple(binder.found),
        columns_used=frozenset(binder.used),
        dependencies=tuple(dict.fromkeys(dependencies)),
        share_terms=shares,
        preserve_terms=preserve,
        exempt_terms=exempt,
        id=ids[0] if ids else None,
        weight=weight,
        protect=protect,
        unit=unit,
        row_rules=row_rules,
        eligible=tuple(mistakes.each(partial(bind_eligible, apart), rules.eligible)),
        by=tuple(mistakes.each(lambda texts: tuple(map(apart.compared, texts)), rules.by)),
    )


def _with_normalized(
    names: Sequence[str], columns: Sequence[Column], mistakes: Mistakes
) -> list[Column]:
    """A column that holds no text has one spelling for each value anyway."""
    resolver = Resolver(columns)

    def find(name: str) -> int:
        """Find the index of a column named by --normalize, refusing an expression."""
        if (index := resolver.resolve(name).column) is None:
            raise RepairError(f"{Setting('--normalize')} takes a column's name, not {name!r}.")
        return index

    named = set(mistakes.each(find, [name for name in names if name != "*"]))
    return [
        replace(one, is_normalized=True) if one.is_text and ("*" in names or i in named) else one
        for i, one in enumerate(columns)
    ]


def _with_missing(
    values: Sequence[Group], columns: Sequence[Column], mistakes: Mistakes
) -> tuple[list[Column], dict[Group, exp.Expr]]:
    """The columns with these values turned into NULL, and the condition that finds each value."""
    resolver, result = Resolver(columns), list(columns)
    conditions: dict[Group, exp.Expr] = {}
    by_column: dict[int, list[Group]] = {}
    for group in values:
        with mistakes.noted():
            if (index := resolver.resolve(group.columns[0]).column) is None:
                raise RepairError(
                    f"{Setting('--missing')} takes a column's name, not {group.columns[0]!r}."
                )
            conditions[group] = columns[index].holds(str(group.values[0]))
            by_column.setdefault(index, []).append(group)
    for index, groups in by_column.items():
        # The other cells say what the column means, and so which of them spell these values too.
        others = _without(columns[index], [conditions[group] for group in groups])
        for group in groups:
            if (means_it := others.means(str(group.values[0]))) is not None:
                conditions[group] = exp.or_(conditions[group], means_it)
        result[index] = _without(columns[index], [conditions[group] for group in groups])
    return result, conditions


def _without(column: Column, conditions: Sequence[exp.Expr]) -> Column:
    """Copy a column so that it reads as NULL wherever one of the conditions holds."""
    cases = [exp.If(this=condition.copy(), true=exp.null()) for condition in conditions]
    return replace(column, value=exp.Case(ifs=cases, default=column.value.copy()))


class _Binder(Resolver):
    """Numbers the terms as it finds them."""

    def __init__(self, columns: Sequence[Column], mistakes: Mistakes, advice: str) -> None:
        super().__init__(columns, advice)
        self._mistakes = mistakes
        self.found: list[Term] = []

    def dependency(self, rule: Dependency, ignore_nulls: bool) -> BoundDependency:
        """Resolve a dependency's sides and condition against the table's columns."""
        # A consensus dependency has one key, which a constant stands for.
        left = self.terms(rule.left) or (self._number(Term(exp.true(), "")),)
        right = self.terms(rule.right)
        where = self.condition([rule.where] if rule.where else [])
        return BoundDependency(
            left, right, where=where, non_null=left + right if ignore_nulls else (), given=rule
        )

    def terms(self, texts: Sequence[str]) -> Terms:
        """Resolve each text to the number of its term."""
        return tuple(map(self.term, texts))

    def term(self, text: str, resolve: Callable[[str], Term] | None = None) -> int:
        """Resolve a text to its term's number, or record the mistake and give -1."""
        with self._mistakes.noted():
            return self._number((resolve or self.compared)(text))
        return -1

    def condition(self, texts: Sequence[str]) -> int | None:
        """A term that is true where any of the conditions holds, and never missing."""
        parts = self._mistakes.each(self.expression, texts)
        if not parts:
            return None
        holds = exp.Case().when(exp.or_(*parts), exp.true()).else_(exp.false())
        return self._number(Term(holds, " OR ".join(texts)))

    def _number(self, term: Term) -> int:
        """The term's number among all that the rules use. A new term gets the next."""
        if term not in self.found:
            self.found.append(term)
        return self.found.index(term)
