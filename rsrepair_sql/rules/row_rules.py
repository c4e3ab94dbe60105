"""--not-null, --require, --references, --unique and --prefer, bound to the columns of one table."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlglot import exp

from rsrepair_sql.errors import Mistakes
from rsrepair_sql.redacting import redact
from rsrepair_sql.rules.columns import Column, Resolver, Term, column_terms, columns_in
from rsrepair_sql.rules.references import Reference
from rsrepair_sql.rules.ruleset import WHOLE_ROW, Rules


@dataclass(frozen=True)
class Condition:
    """A rule that each row passes or fails by itself: --not-null, --require or --eligible."""

    label: str
    # What the user's text computes.
    term: Term
    # True for a row that fails. It may be unknown, and the row then passes.
    broken: exp.Expr
    # What is wrong with such a row, in words.
    fault: str
    # Its place among all rules, as the user wrote them.
    position: int = 0

    @property
    def is_required(self) -> bool:
        """Whether it is the negation of a user's expression, as for --require."""
        return isinstance(self.broken, exp.Not)

    @property
    def fails(self) -> exp.Expr:
        """`broken`, but never unknown."""
        return exp.Case().when(self.broken, exp.true()).else_(exp.false())


@dataclass(frozen=True)
class Link(Condition):
    """A condition that other rows decide: those of a parent, or of a table that refers to this."""

    # The row's own columns in the key, and the rule if the user wrote it as a reference.
    key: tuple[Term, ...] = ()
    reference: Reference | None = None
    # For `referenced_by`: the table that it names.
    child: str = ""
    # For rows that go because other rows did: the table of those.
    cause: str | None = None


@dataclass(frozen=True)
class UniqueKey:
    label: str
    terms: tuple[Term, ...]
    is_whole_row: bool = False
    position: int = 0

    @property
    def values(self) -> list[exp.Expr]:
        """Give a copy of the SQL of each of the key's terms."""
        return [term.sql.copy() for term in self.terms]

    @property
    def names(self) -> list[str]:
        """What the key's values are called in a query."""
        return [f"k{place}" for place in range(len(self.terms))]

    @property
    def definitions(self) -> list[exp.Expr]:
        """Give the key's terms as named select items."""
        return [
            exp.alias_(value, name) for value, name in zip(self.values, self.names, strict=True)
        ]

    @property
    def applies(self) -> exp.Expr:
        """Whether a row is subject to the rule. A key with a missing part is exempt."""
        if self.is_whole_row:
            return exp.true()
        return has_whole_key(self.terms)


@dataclass(frozen=True)
class RowRules:
    # Any links come last.
    conditions: tuple[Condition, ...] = ()
    keys: tuple[UniqueKey, ...] = ()
    # The terms of --prefer, each with whether it sorts downward.
    prefer: tuple[tuple[Term, bool], ...] = ()

    def __bool__(self) -> bool:
        """Tell whether there is any condition or unique key."""
        return bool(self.conditions or self.keys)

    @property
    def labels(self) -> list[str]:
        """A rule's number is its place here. A row that breaks several is blamed on the first."""
        return [rule.label for rules in (self.conditions, self.keys) for rule in rules]

    @property
    def terms(self) -> list[Term]:
        """List every term used by the conditions, the keys and the order of preference."""
        in_keys = [term for key in self.keys for term in key.terms]
        in_order = [term for term, _ in self.prefer]
        return [*(condition.term for condition in self.conditions), *in_keys, *in_order]

    @property
    def required(self) -> list[Condition]:
        """The conditions of --require."""
        return [one for one in self.conditions if type(one) is Condition and one.is_required]

    @property
    def condition_columns(self) -> set[int]:
        """The columns whose values a condition picks among, so that to lose some is its point."""
        read = [columns_in([one.term]) for one in self.conditions if one.term.column is None]
        return {column for columns in read if len(columns) == 1 for column in columns}

    @property
    def passes(self) -> exp.Expr:
        """Whether a row meets every condition."""
        if not self.conditions:
            return exp.true()
        cases = [exp.If(this=one.broken.copy(), true=exp.false()) for one in self.conditions]
        return exp.Case(ifs=cases, default=exp.true())


def bind_row_rules(
    rules: Rules, columns: Sequence[Column], mistakes: Mistakes, advice: str
) -> RowRules:
    """Resolve the not-null, require, reference, unique and prefer rules against the columns."""
    resolver = Resolver(columns, advice)

    def not_null(text: str) -> Condition:
        """Make the condition that a row breaks when the term is missing."""
        term, position = resolver.compared(text), rules.position("not_null", text, "*")
        fault = f"{term.label} is missing"
        label = rules.name_of("not_null", text) or f"not null: {text}"
        return Condition(label, term, _is_null(term), fault, position)

    def require(text: str) -> Condition:
        """Make the condition that a row breaks when the expression is false."""
        broken, position = exp.Not(this=resolver.expression(text)), rules.position("require", text)
        label = rules.name_of("require", text) or f"require: {text}"
        return Condition(label, Term(broken, text), broken, f"{text} is false", position)

    def unique(texts: tuple[str, ...]) -> UniqueKey:
        """Resolve a unique key's terms, with * standing for the whole row."""
        is_whole_row = texts == WHOLE_ROW
        terms = (
            column_terms(columns, as_compared=True)
            if is_whole_row
            else map(resolver.compared, texts)
        )
        label = rules.name_of("unique", texts) or f"unique: {', '.join(texts)}"
        position = rules.position("unique", texts)
        return UniqueKey(label, tuple(terms), is_whole_row, position)

    def link(reference: Reference) -> Link:
        """No row breaks it until the parent has been read."""
        key = tuple(map(resolver.compared, reference.columns))
        return Link(
            label=rules.name_of("references", reference) or f"references: {reference}",
            term=Term(has_whole_key(key), ", ".join(reference.columns)),
            broken=exp.false(),
            fault=f"{redact(reference.parent)} has no such row",
            position=rules.position("references", reference),
            key=key,
            reference=reference,
        )

    every_column = [
        term.rule_text for term in column_terms([c for c in columns if not c.is_joined])
    ]
    complete = [one for text in rules.not_null for one in (every_column if text == "*" else [text])]
    return RowRules(
        conditions=(
            *mistakes.each(not_null, list(dict.fromkeys(complete))),
            *mistakes.each(require, rules.require),
            *mistakes.each(link, rules.references),
        ),
        keys=tuple(mistakes.each(unique, rules.unique)),
        prefer=tuple(mistakes.each(lambda one: (resolver.resolve(one[0]), one[1]), rules.prefer)),
    )


def bind_eligible(resolver: Resolver, text: str) -> Condition:
    """Unlike --require, a row fails it also where the condition is unknown."""
    is_false = exp.Not(this=resolver.expression(text))
    broken = (
        exp.Case().when(is_false, exp.true()).when(is_false.this, exp.false()).else_(exp.true())
    )
    return Condition(f"eligible: {text}", Term(is_false, text), broken, f"{text} is not true")


def has_whole_key(terms: Sequence[Term]) -> exp.Expr:
    """Whether none of these is missing."""
    return exp.paren(exp.and_(*(_is_null(term).not_() for term in terms)))


def _is_null(term: Term) -> exp.Expr:
    """Build the SQL test that a term is missing."""
    return exp.Is(this=term.sql.copy(), expression=exp.Null())
