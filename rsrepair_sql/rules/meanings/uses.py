"""Giving each text column in an expression its typed value, unless the expression wants its text.

Values that meet are *peers*: the sides of a comparison, or the branches of a CASE or a coalesce.
Peers are read alike. In `x BETWEEN lo AND coalesce(hi, 9)` all are numbers, because 9 is one. In
`a <= b` they are whatever both columns mean. Text functions, and keys, get the text.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from sqlglot import exp

from rsrepair_sql.errors import shorten
from rsrepair_sql.rules.meanings.meaning import Meaning, UnreadableError
from rsrepair_sql.rules.meanings.spellings import ISO_DATE, PLAIN_NUMBER, QUANTITY, TIMES, Kind

_ORDERINGS = (exp.GT, exp.GTE, exp.LT, exp.LTE, exp.Between)
_EQUALITIES = (exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.NullSafeNEQ, exp.In)
_EXTREMES = (exp.Greatest, exp.Least)
# Operators and functions by sqlglot's names for them, or by their own where it has none.
_ON_NUMBERS = frozenset(
    [
        "mul",
        "div",
        "intdiv",
        "mod",
        "neg",
        "pow",
        "round",
        "floor",
        "ceil",
        "abs",
        "sqrt",
        "cbrt",
        "ln",
        "log",
        "exp",
        "sign",
        "trunc",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "isnan",
        "isinf",
        "isfinite",
        "even",
        "round_even",
        "datefromparts",
        "unixtotime",
    ]
)
_ON_DATES = frozenset(
    [
        "year",
        "quarter",
        "month",
        "week",
        "day",
        "hour",
        "minute",
        "second",
        "dayofweek",
        "dayofweekiso",
        "dayofmonth",
        "dayofyear",
        "weekofyear",
        "extract",
        "datediff",
        "date_diff",
        "date_sub",
        "timetounix",
        "century",
        "decade",
        "isodow",
        "isoyear",
        "weekday",
        "yearweek",
        "date_part",
        "datepart",
        "timestamptrunc",
        "datetrunc",
        "dateadd",
        "date_add",
        "lastday",
        "datebin",
        "timetostr",
        "dayname",
        "monthname",
    ]
)
_GIVING_DATES = frozenset(
    [
        "timestamptrunc",
        "datetrunc",
        "dateadd",
        "date_add",
        "lastday",
        "datebin",
        "strtotime",
        "try_strptime",
        "datefromparts",
        "unixtotime",
    ]
)
_GIVING_TEXT = frozenset(["timetostr", "dayname", "monthname"])
_GIVING_NUMBERS = _ON_NUMBERS | _ON_DATES | {"length", "strposition", "levenshtein", "strlen"}
# What a cell that is no number counts as where numbers are only looked up. No rule lists it.
_NO_NUMBER = "-1e300"


@dataclass(frozen=True, kw_only=True)
class Operand:
    """A column as an expression sees it."""

    label: str
    sql_text: str
    value: exp.Expr
    # What its type says. It is None for text, and for any other type than a number or a date.
    kind: Kind | None = None
    # For text: finds its meaning.
    meaning: Callable[[], Meaning] | None = None
    # Is told when that meaning is put to use.
    on_use: Callable[[], None] = lambda: None


def typed_values(tree: exp.Expr, operands: dict[int, Operand]) -> dict[int, exp.Expr]:
    """The typed SQL for each column of the tree that needs it. Both go by the `id` of its node."""
    typing = _Typing(operands)
    if any(operand.meaning for operand in operands.values()):
        for node in tree.walk():
            typing.visit(node)
    return typing.values


def _name(node: exp.Expr) -> str:
    return node.name.lower() if isinstance(node, exp.Anonymous) else node.key


def _branches(node: exp.Expr) -> list[exp.Expr] | None:
    """The values of which the node gives one, if it is such a node."""
    if isinstance(node, (exp.Paren, exp.Coalesce, exp.Nullif, *_EXTREMES)):
        return list(node.iter_expressions())
    if isinstance(node, exp.Case):
        return [
            *(one.args["true"] for one in node.args["ifs"]),
            *filter(None, [node.args.get("default")]),
        ]
    if isinstance(node, exp.If) and not isinstance(node.parent, exp.Case):
        return list(filter(None, [node.args["true"], node.args.get("false")]))
    return None


def _leaves(nodes: Sequence[exp.Expr]) -> Iterator[exp.Expr]:
    for node in nodes:
        yield from _leaves(branches) if (branches := _branches(node)) else [node]


def _is_ordered(nodes: Sequence[exp.Expr]) -> bool:
    return any(isinstance(n, _EXTREMES) or _is_ordered(_branches(n) or []) for n in nodes)


def _kind_of_literal(text: str) -> Kind:
    fitting = (one.kind for one in (PLAIN_NUMBER, ISO_DATE, TIMES) if re.match(one.regex, text))
    return next(fitting, Kind.DATE if re.match(r"\d{4}-\d\d-\d\d[ T]\d", text) else Kind.WORDS)


def _kind_of_type(to: exp.DataType) -> Kind | None:
    if to.is_type(*exp.DataType.NUMERIC_TYPES):
        return Kind.NUMBER
    if to.is_type(*exp.DataType.TEXT_TYPES):
        return Kind.WORDS
    return (
        Kind.TIME
        if to.is_type("TIME")
        else Kind.DATE
        if to.is_type(*exp.DataType.TEMPORAL_TYPES)
        else None
    )


class _Typing:
    def __init__(self, operands: dict[int, Operand]) -> None:
        self._operands, self.values = operands, dict[int, exp.Expr]()

    def visit(self, node: exp.Expr) -> None:
        """Type the sets of peers that are this node's arguments."""
        arguments, name = list(node.iter_expressions()), _name(node)
        if isinstance(node, _ORDERINGS + _EQUALITIES):
            self._compare(arguments, is_ordered=isinstance(node, _ORDERINGS))
        elif isinstance(node, exp.Case) and node.this:
            self._compare([node.this, *(one.this for one in node.args["ifs"])], is_ordered=False)
        elif isinstance(node, exp.Add | exp.Sub):
            for argument in arguments:
                self._read_as(self._summed_kind(argument, node), [argument])
        elif name in _ON_NUMBERS or name in _ON_DATES:
            self._read_as(Kind.NUMBER if name in _ON_NUMBERS else Kind.DATE, arguments)
        elif isinstance(node, exp.Cast) and (kind := _kind_of_type(node.to)) in (
            Kind.NUMBER,
            Kind.DATE,
        ):
            # SQL casts the plain spelling itself, and the user may know better than we do.
            for leaf, meaning in self._texts([node.this]):
                if meaning.kind is kind and meaning.spelling not in (PLAIN_NUMBER, ISO_DATE):
                    self._use(leaf, meaning)
        elif node.parent is None or (_branches(node) is None and not isinstance(node, exp.If)):
            for argument in arguments:
                if _is_ordered([argument]) or self._known_kind([argument]) in (
                    Kind.NUMBER,
                    Kind.DATE,
                ):
                    self._compare([argument], is_ordered=True)

    def _texts(self, nodes: Sequence[exp.Expr]) -> list[tuple[exp.Expr, Meaning]]:
        """The text columns among these peers, with their meanings."""
        found = [(leaf, self._operands.get(id(leaf))) for leaf in _leaves(nodes)]
        return [(leaf, operand.meaning()) for leaf, operand in found if operand and operand.meaning]

    def _known_kind(self, nodes: Sequence[exp.Expr]) -> Kind | None:
        """The kind of the first peer that is neither a text column nor a text in quotes."""
        return next(filter(None, map(self._kind_of, _leaves(nodes))), None)

    def _kind_of(self, leaf: exp.Expr) -> Kind | None:
        if operand := self._operands.get(id(leaf)):
            return operand.kind
        if isinstance(leaf, exp.Cast):
            return _kind_of_type(leaf.to)
        if isinstance(leaf, exp.Add | exp.Sub):
            dates = [self._summed_kind(side, leaf) is Kind.DATE for side in (leaf.left, leaf.right)]
            return Kind.DATE if sum(dates) == 1 else Kind.NUMBER  # one date less another is days
        name = _name(leaf)
        if name in _GIVING_DATES or name in _GIVING_TEXT:
            return Kind.DATE if name in _GIVING_DATES else Kind.WORDS
        return Kind.NUMBER if leaf.is_number or name in _GIVING_NUMBERS else None

    def _summed_kind(self, side: exp.Expr, node: exp.Binary) -> Kind:
        """What one side of a sum or a difference is: a date, a time, or else a number."""
        if known := self._known_kind([side]):
            return known
        for _, meaning in self._texts([side]):
            if kinds := {one.kind for one in (meaning.spelling, *meaning.rivals) if one}:
                return kinds.pop()
        other = node.right if side is node.left else node.left
        return Kind.DATE if isinstance(other, exp.Interval) else Kind.NUMBER

    def _compare(self, nodes: Sequence[exp.Expr], *, is_ordered: bool) -> None:
        is_ordered, known = is_ordered or _is_ordered(nodes), self._known_kind(nodes)
        literals = [leaf.name for leaf in _leaves(nodes) if leaf.is_string]
        kinds = set(map(_kind_of_literal, literals))
        if known:
            if known is not Kind.WORDS:
                self._read_as(known, nodes, is_lookup=not is_ordered)
        elif Kind.WORDS in kinds or len(kinds) > 1:
            self._refuse_odd_literals(nodes, literals if is_ordered else [])
        elif is_ordered and Kind.DATE in kinds:
            self._read_as(Kind.DATE, nodes)
        elif texts := [(leaf, one) for leaf, one in self._texts(nodes) if not one.is_empty]:
            kinds |= {meaning.kind for _, meaning in texts}
            # A code equals another only as text, and one in quotes asks for the order of texts.
            is_code = any(one.is_code for _, one in texts) and (literals or not is_ordered)
            is_computed = any(
                not (leaf.is_string or id(leaf) in self._operands or isinstance(leaf, exp.Null))
                for leaf in _leaves(nodes)
            )
            if len(kinds) == 1 and Kind.WORDS not in kinds and not (is_code or is_computed):
                self._read_as(kinds.pop(), nodes)
            elif not is_code:
                self._refuse_quantities(texts, is_ordered=is_ordered)

    def _refuse_odd_literals(self, nodes: Sequence[exp.Expr], literals: Sequence[str]) -> None:
        """As text, `seen >= '03/04/2024'` would go by the first digits."""
        for text in (text for text in literals if re.match(QUANTITY, text)):
            for leaf, meaning in self._texts(nodes):
                if meaning.rivals:
                    raise self._refusal(leaf, meaning, None)
                is_prefix = meaning.spelling is ISO_DATE and re.fullmatch(r"\d{4}-\d\d", text)
                if meaning.spelling and not is_prefix:
                    form = "'2024-03-25'" if meaning.kind is Kind.DATE else "1200.50"
                    raise UnreadableError(
                        f"{self._operands[id(leaf)].label} has {meaning.description}. Write"
                        f" {shorten(text, 40)!r} as SQL does, such as {form}."
                    )

    def _refuse_quantities(
        self, texts: list[tuple[exp.Expr, Meaning]], *, is_ordered: bool
    ) -> None:
        """These peers stay text, which is wrong for an order of numbers, and for 10.5 and 10.50."""
        if is_ordered or any(meaning.decimals for _, meaning in texts):
            for leaf, meaning in sorted(texts, key=lambda pair: pair[1].spelling is not None):
                if meaning.example is not None and (is_ordered or not meaning.spelling):
                    raise self._refusal(leaf, meaning, None)

    def _read_as(self, kind: Kind, nodes: Sequence[exp.Expr], *, is_lookup: bool = False) -> None:
        for leaf, meaning in self._texts(nodes):
            text = self._operands[id(leaf)].value
            is_loose = kind is Kind.NUMBER and meaning.has_only_plain_numbers and not meaning.rivals
            if meaning.kind is kind or (meaning.kind, kind) == (Kind.TIME, Kind.DATE):
                self._use(leaf, meaning)
            elif meaning.is_empty or (
                is_loose and not is_lookup and leaf.find_ancestor(exp.Case, exp.If)
            ):
                # Under a condition, the cast may never meet the cells that it would fail on.
                self.values[id(leaf)] = exp.cast(
                    text, "DOUBLE" if kind is Kind.NUMBER else "TIMESTAMP"
                )
            elif is_loose and is_lookup:
                number = exp.TryCast(this=text.copy(), to=exp.DataType.build("DOUBLE"), safe=True)
                either = exp.Coalesce(this=number, expressions=[exp.Literal.number(_NO_NUMBER)])
                self.values[id(leaf)] = exp.Case().when(text.is_(exp.null()).not_(), either)
            else:
                raise self._refusal(leaf, meaning, kind)

    def _use(self, leaf: exp.Expr, meaning: Meaning) -> None:
        operand = self._operands[id(leaf)]
        value = meaning.value(operand.value, wide=bool(leaf.find_ancestor(exp.Mul)))
        if isinstance(leaf.parent, exp.IntDiv) and meaning.decimals:
            value = exp.cast(exp.Floor(this=value), "BIGINT")  # else // would be plain division
        self.values[id(leaf)] = value
        operand.on_use()

    def _refusal(self, leaf: exp.Expr, meaning: Meaning, wanted: Kind | None) -> UnreadableError:
        operand = self._operands[id(leaf)]
        return meaning.refusal(operand.label, operand.sql_text, wanted)
