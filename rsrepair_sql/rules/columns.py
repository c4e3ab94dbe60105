"""A table's columns as rules see them, and finding the ones that a rule's text names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain

from sqlglot import exp

from rsrepair_sql.errors import Mistakes, RepairError, did_you_mean, listing, shorten
from rsrepair_sql.rules.expressions import (
    NotSqlError,
    as_used,
    identifier_for,
    looks_like_name,
    order_numbers_as_numbers,
    parse_expression,
)
from rsrepair_sql.rules.syntax import checked_text, quote_name, split, unquote
from rsrepair_sql.spelling import Setting

# A few such names still fit the limit on a rule's length.
_LONGEST_NAME = 1_000
_ORDERING = (exp.GT, exp.GTE, exp.LT, exp.LTE, exp.Between, exp.Greatest, exp.Least)
_MATCHING = (
    *(exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.NullSafeNEQ, exp.In, exp.Nullif, exp.Case),
    *(exp.Like, exp.SimilarTo, exp.RegexpLike, exp.RegexpFullMatch),
)


@dataclass(frozen=True)
class Column:
    """A column as the user knows it, and the SQL that gives its value."""

    name: str
    value: exp.Expr
    is_text: bool
    # Text only because its file has no types.
    is_untyped: bool = False
    is_number: bool = False
    # For a text that stands for a value of a server's type, such as interval: that type.
    foreign_type: str | None = None
    # For a text that stands for an ordered category: reads all of them, from first to last.
    categories: Callable[[], Sequence[str]] = tuple

    def holds(self, text: str) -> exp.Expr:
        """The condition that a cell has the value which this text spells."""
        if self.is_number and re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text):
            return self.value.eq(exp.Literal.number(text))
        if self.is_text:
            return self.value.eq(exp.Literal.string(text))
        is_date = re.fullmatch(r"\d{4}-\d\d-\d\d", text)
        spellings = [text, f"{text} 00:00:00", f"{text} 00:00:00+00"] if is_date else [text]
        return exp.cast(self.value, "TEXT").isin(*spellings)


@dataclass(frozen=True)
class Term:
    """A column or an expression that rules use. `column` is None for an expression."""

    sql: exp.Expr
    label: str = field(compare=False)
    column: int | None = field(default=None, compare=False)

    @property
    def rule_text(self) -> str:
        return self.label if self.column is None else quote_name(self.label)

    @property
    def sql_text(self) -> str:
        """How to write the term inside a larger expression."""
        return (
            f"({self.label})" if self.column is None else identifier_for(self.label).sql("duckdb")
        )


def columns_in(terms: Iterable[Term]) -> set[int]:
    """Inside queries, the cells are called c0, c1, ..."""
    return {int(cell.name[1:]) for term in terms for cell in term.sql.find_all(exp.Column)}


def column_terms(columns: Sequence[Column]) -> list[Term]:
    """Each column as a term, under its name, or its position if a rule could not use the name."""
    counts = Counter(column.name for column in columns)

    def label(name: str, position: int) -> str:
        is_usable = counts[name] == 1 and len(name) <= _LONGEST_NAME and "\x00" not in name
        return name if is_usable else f"#{position}"

    return [Term(c.value, label=label(c.name, i + 1), column=i) for i, c in enumerate(columns)]


def find_columns(texts: Sequence[str], columns: Sequence[Column], mistakes: Mistakes) -> list[int]:
    """The columns that these texts name, each alone or in a list with commas."""
    resolver = Resolver(columns)

    def find(text: str) -> list[int]:
        is_whole = any(column.name == text for column in columns)
        names = [quote_name(text)] if is_whole else split(checked_text(text, "column"), ",")
        found = [resolver.resolve(name).column for name in names]
        if None in found:
            raise RepairError(
                f"{Setting('--column')} takes a column's name, not {shorten(text)!r}."
            )
        return [index for index in found if index is not None]

    return list(dict.fromkeys(chain(*mistakes.each(find, texts))))


def folded(name: str) -> str:
    """The text without what people overlook: case, outer spaces and Unicode form."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


class _SpecificError(RepairError):
    """A mistake other than a column that does not exist."""


def _refuse_comparing_as_text(column: Column, node: exp.Expr) -> None:
    """As text, `10 days` is less than `2 days`, and the category `high` less than `low`."""
    stays_text = as_used(column.value, node) is column.value  # `size > 7` makes it a number
    while isinstance(node.parent, exp.Paren | exp.Coalesce):
        node = node.parent
    is_ordered = isinstance(node.parent, _ORDERING)
    name = identifier_for(column.name).sql("duckdb")
    if column.foreign_type and (is_ordered or isinstance(node.parent, _MATCHING)):
        raise _SpecificError(foreign_type_message(column))
    if is_ordered and stays_text and (order := list(column.categories())) != sorted(order):
        raise _SpecificError(
            f"{column.name} has categories with an order of their own, and would be compared as"
            f" text. List those that you mean, as in {name} IN ({order[-1]!r}). If text is meant,"
            f" write {name}::TEXT."
        )


def foreign_type_message(column: Column) -> str:
    name = identifier_for(column.name).sql("duckdb")
    better = {"citext": f"lower({name})", "interval": f"{name}::INTERVAL"}.get(
        str(column.foreign_type), f"{name}::TEXT"
    )
    return (
        f"{column.name} has the type {column.foreign_type} on the server, and here it would be"
        f" compared as text. Say what you mean, as in {better}, or compute it on the server with"
        f" {Setting('--query')}."
    )


class Resolver:
    """Turns names and expressions into terms. `advice` follows a column that does not exist."""

    def __init__(self, columns: Sequence[Column], advice: str = "") -> None:
        self._columns, self._advice = columns, advice
        self._terms = column_terms(columns)
        # The columns that it has been asked for.
        self.used: set[int] = set()
        self._listed = False

    def resolve(self, text: str) -> Term:
        quoted = unquote(text, '"')
        index = self._find(text if quoted is None else quoted)
        if index is not None:
            return self._terms[index]
        if quoted is not None:
            raise self._missing(quoted)
        listed = self._listed
        try:
            sql = self.expression(text)
        except _SpecificError:
            raise
        except RepairError as error:
            if looks_like_name(text) or (isinstance(error, NotSqlError) and "(" not in text):
                self._listed = listed
                raise self._missing(text) from None
            raise
        if not sql.find(exp.Column):
            raise self._missing(text)
        return Term(sql, text)

    def expression(self, text: str) -> exp.Expr:
        holder = exp.Paren(this=parse_expression(text))
        order_numbers_as_numbers(holder, self._is_untyped)
        for node in list(holder.find_all(exp.Column)):
            node.replace(self._value_of(node))
        return holder

    def _is_untyped(self, node: exp.Expr) -> bool:
        index = self._find(node.name)
        return index is not None and self._columns[index].is_untyped

    def _value_of(self, node: exp.Column) -> exp.Expr:
        name, *fields = (part.name for part in node.parts)
        index = self._find(name)
        if index is None and self._is_compared_with_column(node):
            hint = did_you_mean(name, [column.name for column in self._columns]) or ""
            hint = f"If it is a value, put it in single quotes: {shorten(name)!r}. {hint}"
            raise _SpecificError(f"There is no column {shorten(name)!r}. {hint}".strip())
        if index is None:
            raise self._missing(
                name, "A value goes in 'single quotes'." if node.this.args.get("quoted") else ""
            )
        if fields and self._columns[index].is_text:
            raise _SpecificError(f"{name!r} is text. If it is JSON, write {name}->>'{fields[0]}'.")
        _refuse_comparing_as_text(self._columns[index], node)
        value = self._columns[index].value.copy()
        value = as_used(value, node) if self._columns[index].is_text else value
        for part in fields:
            value = exp.Dot(this=value, expression=exp.to_identifier(part, quoted=True))
        return value

    def _is_compared_with_column(self, node: exp.Column) -> bool:
        """Whether it stands where a value would, as Fail does in: results = Fail."""
        return isinstance(node.parent, exp.Predicate) and node.arg_key != "this"

    def _find(self, name: str) -> int | None:
        forms: tuple[Callable[[str], str], ...] = (str, folded)
        for form in forms:
            matches = [i for i, col in enumerate(self._columns) if form(col.name) == form(name)]
            if len(matches) > 1:
                places = " and ".join(str(index + 1) for index in matches)
                raise _SpecificError(
                    f"The name {name!r} is ambiguous: it fits columns {places}."
                    f' Name one by its position, such as "#{matches[0] + 1}" with the double'
                    " quotes."
                )
            if matches:
                self.used.add(matches[0])
                return matches[0]
        if re.fullmatch(r"#[1-9][0-9]{0,5}", name) and int(name[1:]) <= len(self._columns):
            self.used.add(int(name[1:]) - 1)
            return int(name[1:]) - 1
        return None

    def _missing(self, name: str, advice: str = "") -> RepairError:
        names = [column.name for column in self._columns]
        hint = did_you_mean(name, names)
        if len(name.split()) > 1 and set(name.split()) <= set(names):
            hint = "Put commas between columns."
        elif any(" " in other and other in name for other in names):
            hint = 'In an expression, a name with spaces goes in "double quotes".'
        elif hint is None:
            # The list and the advice are long, so they come once.
            hint = "" if self._listed else f"{listing(names, 'columns')} {advice or self._advice}"
            self._listed = True
        return RepairError(f"There is no column {shorten(name)!r}. {hint}".strip())
