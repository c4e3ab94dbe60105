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
from rsrepair_sql.rules.meanings.spellings import (
    ISO_DATE,
    PLAIN_NUMBER,
    QUANTITY,
    TIMES,
    ZONE,
    Kind,
)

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
# In `sex IN (1, 2)`, the cell X must be false and not unknown. So it counts as this number, which
# no rule lists.
_NO_NUMBER = ("DOUBLE", "-1e300")
# A double cannot tell long ids apart.
_NO_LONG_NUMBER = ("DECIMAL(38, 9)", "-987654321.123456789")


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
    """The typed SQL for each column or literal that needs it. Both go by the `id` of its node."""
    typing = _Typing(operands)
    if any(operand.meaning for operand in operands.values()):
        for node in tree.walk():
            typing.visit(node)
    return typing.values


def _name(node: exp.Expr) -> str:
    """Give a node's function or operator name in lower case."""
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
    """The expressions, with each that has branches, as CASE does, replaced by those."""
    for node in nodes:
        yield from _leaves(branches) if (branches := _branches(node)) else [node]


def _is_ordered(nodes: Sequence[exp.Expr]) -> bool:
    """Whether any of the expressions, or of their branches, picks a least or greatest value."""
    return any(isinstance(n, _EXTREMES) or _is_ordered(_branches(n) or []) for n in nodes)


def _is_guarded(leaf: exp.Expr) -> bool:
    """Under a condition, a cast may never meet the cells that it would fail on."""
    return leaf.find_ancestor(exp.Case, exp.If) is not None


def _kind_of_literal(text: str) -> Kind:
    """Whether a quoted constant spells a number, a date, a time or only words."""
    fitting = (one.kind for one in (PLAIN_NUMBER, ISO_DATE, TIMES) if re.match(one.regex, text))
    return next(fitting, Kind.DATE if re.match(r"\d{4}-\d\d-\d\d[ T]\d", text) else Kind.WORDS)


def _may_hide_equal_values(meanings: list[Meaning]) -> bool:
    """Whether cells of these columns may be equal in value and differ in text."""
    if all(one.example for one in meanings) and any(one.hides_equal_values for one in meanings):
        return len(meanings) > 1
    spelt = [(one, one.spelling) for one in meanings if one.spelling]
    return any(one.decimals or spelling is not PLAIN_NUMBER for one, spelling in spelt) or (
        bool(spelt) and any(one.rivals for one in meanings)
    )


def _kind_of_type(to: exp.DataType) -> Kind | None:
    """Class a SQL type as number, words, time or date; None for any other."""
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
        if isinstance(node, _ORDERINGS + _EQUALITIES) and all(
            isinstance(one.unnest(), exp.Tuple | exp.Array) for one in arguments
        ):
            for peers in zip(*(one.unnest().expressions for one in arguments), strict=False):
                self._compare(peers, is_ordered=isinstance(node, _ORDERINGS))
        elif isinstance(node, _ORDERINGS + _EQUALITIES):
            self._compare(arguments, is_ordered=isinstance(node, _ORDERINGS))
        elif isinstance(node, exp.Case) and node.this:
            self._compare([node.this, *(one.this for one in node.args["ifs"])], is_ordered=False)
        elif isinstance(node, exp.Add | exp.Sub):
            for argument in arguments:
                self._read_as(self._summed_kind(argument, node), [argument])
            self._count_days(node)
        elif name in _ON_NUMBERS or name in _ON_DATES:
            self._read_as(Kind.NUMBER if name in _ON_NUMBERS else Kind.DATE, arguments)
        elif type(node) is exp.Cast:  # TRY_CAST asks about the text itself
            self._cast(node)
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
        """The kind of value that an expression gives, or None if that is not known."""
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

    def _count_days(self, node: exp.Binary) -> None:
        """DuckDB adds an INT to a date, but no BIGINT."""
        if self._kind_of(node) is Kind.DATE:
            for leaf, meaning in self._texts([node.left, node.right]):
                if meaning.kind is Kind.NUMBER and not (meaning.decimals or meaning.is_float):
                    self.values[id(leaf)] = exp.cast(self.values[id(leaf)], "INT")

    def _cast(self, node: exp.Cast) -> None:
        """SQL casts the plain spellings itself, and where we have no meaning, the user may know.

        But SQL would drop an offset or a PM, and take 15/03/24 for a day in the year 15.
        """
        if (kind := _kind_of_type(node.to)) in (None, Kind.WORDS):
            return
        for leaf, meaning in self._texts([node.this]):
            is_plain = meaning.spelling in (PLAIN_NUMBER, ISO_DATE) and not meaning.has_zone
            if meaning.kind is kind or (kind is Kind.TIME and meaning.has_time):
                if not is_plain:
                    self._use(leaf, meaning)
            elif kind is Kind.DATE and meaning.has_short_years and not _is_guarded(leaf):
                raise self._refusal(leaf, meaning, kind)

    def _compare(self, nodes: Sequence[exp.Expr], *, is_ordered: bool) -> None:
        """Peers are read as the first of these says: a typed peer, a text in quotes, the cells."""
        is_ordered = is_ordered or _is_ordered(nodes)
        if known := self._known_kind(nodes):
            if known is not Kind.WORDS:
                self._read_as(known, nodes, is_lookup=not is_ordered)
        elif literals := [leaf for leaf in _leaves(nodes) if leaf.is_string]:
            self._compare_with_literals(nodes, literals, is_ordered=is_ordered)
        else:
            self._compare_columns(nodes, is_ordered=is_ordered)

    def _compare_columns(self, nodes: Sequence[exp.Expr], *, is_ordered: bool) -> None:
        """Decide how to read texts that are compared with each other, and with no constant."""
        texts = [(leaf, one) for leaf, one in self._texts(nodes) if not one.is_empty]
        meanings, kinds = [one for _, one in texts], {one.kind for _, one in texts}
        if not is_ordered and any(one.is_code for one in meanings):
            return  # codes are equal only as text
        are_columns = all(
            id(leaf) in self._operands or isinstance(leaf, exp.Null) for leaf in _leaves(nodes)
        )
        if are_columns and len(kinds) == 1 and Kind.WORDS not in kinds:
            self._read_as(kinds.pop(), nodes)
        # They stay text. That is wrong for an order of quantities, and for equality where one side
        # has a meaning with several spellings, as 10.5 and 10.50 have, and the other is in doubt.
        elif is_ordered:
            self._refuse_quantities(texts)
        elif _may_hide_equal_values(meanings):
            for leaf, one in texts:
                if one.example is not None and not one.spelling:
                    operand = self._operands[id(leaf)]
                    raise one.refusal(operand.label, operand.sql_text, None, "compared by value")

    def _compare_with_literals(
        self, nodes: Sequence[exp.Expr], literals: list[exp.Expr], *, is_ordered: bool
    ) -> None:
        """Decide how to read texts that are compared with quoted constants, by what those spell."""
        kinds = {_kind_of_literal(leaf.name) for leaf in literals}
        if (kind := kinds.pop() if len(kinds) == 1 else Kind.WORDS) is Kind.WORDS:
            if is_ordered:
                self._check_order_of_words(nodes)
            else:
                self._refuse_other_dates(nodes, literals)
            return
        texts = [(leaf, one) for leaf, one in self._texts(nodes) if not one.is_empty]
        if kind is Kind.DATE:
            if is_ordered or any(one.kind is kind or one.has_other_dates for _, one in texts):
                self._read_as(kind, nodes)
                self._keep_times_of(literals if texts else [])
            return
        is_year = all(re.fullmatch(r"\d{4}", leaf.name) for leaf in literals)
        if is_year and all(one.spelling is ISO_DATE for _, one in texts):
            return  # as text, a year comes before its days
        self._refuse_other_dates(nodes, literals)
        is_code = (
            any(re.match(r"\s*0\d|.*[a-zA-Z]", leaf.name) for leaf in literals)
            and kind is Kind.NUMBER
        )
        if not texts or any(one.is_code for _, one in texts) or (is_code and not is_ordered):
            return  # text is meant
        if all(one.kind is kind for _, one in texts):
            self._read_as(kind, nodes)
            for leaf in literals if kind is Kind.NUMBER and not is_code else ():
                # In quotes, 5.4 would be rounded to the column's type.
                leaf.set("this", leaf.name.strip())
                leaf.set("is_string", False)
            for leaf in literals if kind is Kind.TIME else ():
                self.values[id(leaf)] = exp.cast(TIMES.plain(leaf.copy()), "TIME")
        elif is_ordered:
            self._refuse_quantities(texts)

    def _refuse_other_dates(self, nodes: Sequence[exp.Expr], literals: list[exp.Expr]) -> None:
        """As text, no cell of a column of dates is a date that is spelt otherwise."""
        for leaf, meaning in self._texts(nodes):
            if meaning.spelling and meaning.kind is Kind.DATE:
                for text in (one.name for one in literals if re.match(QUANTITY, one.name)):
                    if not meaning.spelling.count_fitting([text]):
                        label = self._operands[id(leaf)].label
                        raise UnreadableError(
                            f"{label} has {meaning.description}, which cannot be compared with"
                            f" {shorten(text, 40)!r} here. Compare it only with dates written as"
                            " SQL does, such as '2024-03-25'."
                        )

    def _keep_times_of(self, literals: list[exp.Expr]) -> None:
        """Beside a column of dates, SQL would drop the time of '2024-03-25 12:00'."""
        for leaf in literals:
            if ":" in leaf.name:
                has_zone = re.search(rf":\d\d(\.\d+)?{ZONE}$", leaf.name)
                self.values[id(leaf)] = exp.cast(
                    leaf.copy(), "TIMESTAMPTZ" if has_zone else "TIMESTAMP"
                )

    def _check_order_of_words(self, nodes: Sequence[exp.Expr]) -> None:
        """`name < 'M'` asks for the order of texts. `coalesce(a, '') < b` does not."""
        sides = [node.unnest().name for node in nodes if node.unnest().is_string]
        if not (words := [text for text in sides if _kind_of_literal(text) is Kind.WORDS]):
            self._refuse_quantities(self._texts(nodes))
        # As text, `seen >= '03/04/2024'` would go by the first digits.
        for text in (text for text in words if re.match(QUANTITY, text)):
            for leaf, meaning in self._texts(nodes):
                if meaning.rivals:
                    raise self._refusal(leaf, meaning, None)
                is_month = meaning.spelling is ISO_DATE and re.fullmatch(r"\d{4}-\d\d", text)
                if meaning.spelling and not is_month:
                    form = "'2024-03-25'" if meaning.kind is Kind.DATE else "1200.50"
                    raise UnreadableError(
                        f"{self._operands[id(leaf)].label} has {meaning.description}. Write"
                        f" {shorten(text, 40)!r} as SQL does, such as {form}."
                    )

    def _refuse_quantities(self, texts: list[tuple[exp.Expr, Meaning]]) -> None:
        """Raise for a column that has any, first for one that has no meaning."""
        for leaf, meaning in sorted(texts, key=lambda pair: pair[1].spelling is not None):
            if meaning.example is not None:
                raise self._refusal(leaf, meaning, None)

    def _read_as(self, kind: Kind, nodes: Sequence[exp.Expr], *, is_lookup: bool = False) -> None:
        """Give each text column in these nodes its value of this kind, or refuse if it has none."""
        for leaf, meaning in self._texts(nodes):
            text = self._operands[id(leaf)].value
            is_loose = kind is Kind.NUMBER and meaning.has_only_plain_numbers and not meaning.rivals
            if meaning.kind is kind or (meaning.kind, kind) == (Kind.TIME, Kind.DATE):
                self._use(leaf, meaning)
            elif meaning.is_empty or (is_loose and not is_lookup and _is_guarded(leaf)):
                self.values[id(leaf)] = exp.cast(
                    text, "DOUBLE" if kind is Kind.NUMBER else "TIMESTAMP"
                )
            elif is_loose and is_lookup:
                is_long = any(one.is_int and len(one.name) > 15 for one in _leaves(nodes))
                to, other = _NO_LONG_NUMBER if is_long else _NO_NUMBER
                number = exp.TryCast(this=text.copy(), to=exp.DataType.build(to), safe=True)
                either = exp.Coalesce(this=number, expressions=[exp.Literal.number(other)])
                self.values[id(leaf)] = exp.Case().when(text.is_(exp.null()).not_(), either)
            else:
                raise self._refusal(leaf, meaning, kind)

    def _use(self, leaf: exp.Expr, meaning: Meaning) -> None:
        """Note in `values` the SQL that reads this column by its meaning, and report that use."""
        operand = self._operands[id(leaf)]
        products, parent = 0, leaf.parent
        while parent:
            products, parent = products + isinstance(parent, exp.Mul), parent.parent
        value = meaning.value(operand.value, factors=products + 1)
        if isinstance(leaf.parent, exp.IntDiv) and leaf.parent.right.is_int and meaning.decimals:
            # `age // 10` makes bands. On decimals, // would be plain division.
            value = exp.cast(exp.Floor(this=value), "BIGINT")
        self.values[id(leaf)] = value
        operand.on_use()

    def _refusal(self, leaf: exp.Expr, meaning: Meaning, wanted: Kind | None) -> UnreadableError:
        """The error for a column whose text cannot be read as the kind that the rule needs."""
        operand = self._operands[id(leaf)]
        return meaning.refusal(operand.label, operand.sql_text, wanted)
