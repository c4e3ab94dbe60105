"""A table's columns as rules see them, and finding the ones that a rule's text names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from itertools import chain
from typing import Protocol

from sqlglot import exp

from rsrepair_sql.errors import Mistakes, RepairError, did_you_mean, listing, shorten
from rsrepair_sql.rules.expressions import (
    NotSqlError,
    identifier_for,
    looks_like_name,
    parse_expression,
)
from rsrepair_sql.rules.meanings.meaning import Meaning, UnreadableError
from rsrepair_sql.rules.meanings.spellings import PLAIN_NUMBER, Kind
from rsrepair_sql.rules.meanings.uses import Operand, typed_values
from rsrepair_sql.rules.normalizing import Normalizer, compared_with, normal_form, normalizer
from rsrepair_sql.rules.syntax import checked_text, quote_name, split, unquote
from rsrepair_sql.spelling import Setting

# A few such names still fit the limit on a rule's length.
_LONGEST_NAME = 1_000
_ORDERING = (exp.GT, exp.GTE, exp.LT, exp.LTE, exp.Between, exp.Greatest, exp.Least)
_MATCHING = (
    *(exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.NullSafeNEQ, exp.In, exp.Nullif, exp.Case),
    *(exp.Like, exp.SimilarTo, exp.RegexpLike, exp.RegexpFullMatch),
)
_ON_DUCKDB = normalizer("duckdb")


class Reader(Protocol):
    def meaning(self, value: exp.Expr) -> Meaning: ...

    def note_use(self) -> None: ...


@dataclass(frozen=True)
class Column:
    """A column as the user knows it, and the SQL that gives its value."""

    name: str
    value: exp.Expr
    is_text: bool
    is_number: bool = False
    is_date: bool = False
    # For a DECIMAL: its scale.
    decimals: int | None = None
    # For text: finds what its cells mean, given `value`, and notes that a rule reads them so.
    reader: "Reader | None" = None
    # For a text that stands for a value of a server's type, such as interval: that type.
    foreign_type: str | None = None
    # For a text that stands for an ordered category: reads all of them, from first to last.
    categories: Callable[[], Sequence[str]] = tuple
    # Whether --normalize names it, and the SQL that does so where the rules run.
    is_normalized: bool = False
    normalizer: Normalizer = _ON_DUCKDB
    # Whether it is a parent's column, under a name such as people.born.
    is_joined: bool = False

    @property
    def compared(self) -> exp.Expr:
        """What keys, dependencies and shares compare."""
        return self.normal_form_of(self.value) if self.is_normalized else self.value

    def normal_form_of(self, text: exp.Expr) -> exp.Expr:
        """What is missing in one spelling is so in all: `" "` as `""`, and `na` as `NA`."""
        normal = self.normalizer(text if self.is_text else exp.cast(text, "TEXT"))
        for blank in self.value.find_all(exp.Nullif):
            missing = exp.Literal.string(normal_form(blank.expression.name))
            normal = exp.Nullif(this=normal, expression=missing)
        return normal

    def holds(self, text: str) -> exp.Expr:
        """The condition that a cell has the value which this text spells."""
        if self.is_normalized and not _same_numbers(text):
            return self.compared.eq(self.normalizer(exp.Literal.string(text)))
        if self.is_number and re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text):
            return self.value.eq(exp.Literal.number(text))
        if self.is_text:
            others = _same_numbers(text)
            return (
                self.value.isin(text, *others)
                if others
                else self.value.eq(exp.Literal.string(text))
            )
        is_date = re.fullmatch(r"\d{4}-\d\d-\d\d", text)
        spellings = [text, f"{text} 00:00:00", f"{text} 00:00:00+00"] if is_date else [text]
        return exp.cast(self.value, "TEXT").isin(*spellings)

    def means(self, text: str) -> exp.Expr | None:
        """The condition that a cell spells this number or date otherwise, as 9,999 does 9999."""
        is_number = re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?", text)
        if self.reader is None or not (is_number or re.fullmatch(r"\d{4}-\d\d-\d\d", text)):
            return None
        meaning = self.reader.meaning(self.value)
        if meaning.kind is not (Kind.NUMBER if is_number else Kind.DATE) or meaning.is_code:
            return None
        if not is_number:
            try:
                date.fromisoformat(text)
            except ValueError:  # such as 0000-00-00
                return None
        literal = exp.Literal.number(text) if is_number else exp.Literal.string(text)
        # `mend` and a stored query can meet cells that were not there when the column was read.
        typed = meaning.value(self.value)
        return exp.TryCast(this=typed.this, to=typed.args["to"], safe=True).eq(literal)

    def operand(self) -> Operand:
        """The column as a part of an expression. A text's meaning is read only if that needs it."""
        kind = Kind.NUMBER if self.is_number else Kind.DATE if self.is_date else None
        name = identifier_for(self.name).sql("duckdb")
        operand = Operand(label=self.name, sql_text=name, value=self.value, kind=kind)
        if self.reader is None:
            return operand
        meaning = partial(self.reader.meaning, self.value)
        return replace(operand, meaning=meaning, on_use=self.reader.note_use)


def _same_numbers(text: str) -> list[str]:
    """The same number with other zeros at its end, or with a decimal comma. Not so a code.

    Three decimals are left out, as they could be thousands.
    """
    if not (number := re.fullmatch(r"(-?(?:0|[1-9][0-9]*))(?:[.,]([0-9]*?)0*)?", text)):
        return []
    whole, decimals = number[1], number[2] or ""
    sizes = [
        size
        for size in (1, 2, 4, 5, 6)
        if size >= len(decimals) and len(text.partition(",")[2]) != 3
    ]
    longer = [f"{whole}{mark}{decimals.ljust(size, '0')}" for size in sizes for mark in ".,"]
    return [
        other for other in (*longer, *([whole] if sizes and not decimals else [])) if other != text
    ]


@dataclass(frozen=True)
class Term:
    """A column or an expression that rules use. `column` is None for an expression."""

    sql: exp.Expr
    label: str = field(compare=False)
    column: int | None = field(default=None, compare=False)

    @property
    def rule_text(self) -> str:
        """Write the term as it would stand in a rule, quoting a column's name if needed."""
        return self.label if self.column is None else quote_name(self.label)

    @property
    def sql_text(self) -> str:
        """How to write the term inside a larger expression."""
        return (
            f"({self.label})" if self.column is None else identifier_for(self.label).sql("duckdb")
        )


def columns_in(terms: Iterable[Term]) -> set[int]:
    """The places of the table's columns that these terms read."""
    places = (place_of(node) for term in terms for node in term.sql.find_all(exp.Column))
    return {place for place in places if place is not None}


def place_of(node: exp.Expr) -> int | None:
    """The place of the column, if the node is a cell. Inside queries those are c0, c1, ..."""
    is_cell = isinstance(node, exp.Column) and node.name[:1] == "c" and node.name[1:].isdigit()
    return int(node.name[1:]) if is_cell else None


def column_terms(columns: Sequence[Column], *, as_compared: bool = False) -> list[Term]:
    """Each column as a term, under its name, or its position if a rule could not use the name.

    `as_compared` gives those of --normalize in their normal form.
    """
    counts = Counter(column.name for column in columns)

    def label(name: str, position: int) -> str:
        """Give a column's name, or #position if the name is repeated or unusable."""
        is_usable = counts[name] == 1 and len(name) <= _LONGEST_NAME and "\x00" not in name
        return name if is_usable else f"#{position}"

    return [
        Term(one.compared if as_compared else one.value, label=label(one.name, i + 1), column=i)
        for i, one in enumerate(columns)
    ]


def find_columns(texts: Sequence[str], columns: Sequence[Column], mistakes: Mistakes) -> list[int]:
    """The columns that these texts name, each alone or in a list with commas."""
    resolver = Resolver(columns)

    def find(text: str) -> list[int]:
        """Find the indexes of the columns that one --column value names."""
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


def _refuse_comparing_as_text(column: Column, node: exp.Expr, *, stays_text: bool) -> None:
    """As text, `10 days` is less than `2 days`, and the category `high` less than `low`."""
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


def _parenthesized(node: exp.Expr) -> exp.Paren:
    """Put a node in parentheses within its tree, and return the parentheses."""
    holder = exp.Paren()
    node.replace(holder)
    holder.set("this", node)
    return holder


def foreign_type_message(column: Column) -> str:
    """Explain that a server's column type would compare as text, and suggest an expression."""
    name = identifier_for(column.name).sql("duckdb")
    better = {
        "citext": f"lower({name})",
        "interval": f"{name}::INTERVAL",
        "numeric": f"{name}::DOUBLE",
        "money": f"regexp_replace({name}, '[^-0-9.]', '', 'g')::DECIMAL(18, 2)",
    }.get(str(column.foreign_type), f"{name}::TEXT")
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

    def compared(self, text: str) -> Term:
        """As `resolve`, for a key, a dependency or a share."""
        term = self.resolve(text)
        return (
            term if term.column is None else replace(term, sql=self._columns[term.column].compared)
        )

    def resolve(self, text: str) -> Term:
        """The term for a column's name, or else for an expression that reads some column."""
        quoted = unquote(text, '"')
        index = self._find(text if quoted is None else quoted)
        if index is not None:
            return self._terms[index]
        if quoted is not None:
            raise self._missing(quoted)
        listed = self._listed
        try:
            sql = self.expression(text)
        except (_SpecificError, UnreadableError):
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
        """Parse a user's SQL, and put in each column's cell, typed by its meaning where need be."""
        holder = exp.Paren(this=parse_expression(text))
        self._name_parents_columns(holder)
        nodes = list(holder.find_all(exp.Column))
        columns = {id(node): self._column_of(node) for node in nodes}
        for node in nodes:
            if columns[id(node)].foreign_type:
                _refuse_comparing_as_text(columns[id(node)], node, stays_text=True)
        whole = [node for node in nodes if len(node.parts) == 1]
        typed = typed_values(holder, {id(node): columns[id(node)].operand() for node in whole})
        for literal in [one for one in holder.find_all(exp.Literal) if id(one) in typed]:
            literal.replace(typed[id(literal)])
        normalized = [n for n in whole if columns[id(n)].is_normalized and id(n) not in typed]
        # Each side goes in parentheses, which keep its place while its columns are replaced.
        sides = {id(side): (side, node) for node in normalized for side in compared_with(node)}
        held = [(_parenthesized(side), columns[id(node)]) for side, node in sides.values()]
        for node in nodes:
            column = columns[id(node)]
            _refuse_comparing_as_text(column, node, stays_text=id(node) not in typed)
            value = typed.get(id(node)) or column.value.copy()
            if column.decimals is not None and node.find_ancestor(exp.Mul):
                # DuckDB keeps a product of narrow decimals narrow, and overflows.
                value = exp.cast(value, f"DECIMAL(38, {column.decimals})")
            for part in node.parts[1:]:
                value = exp.Dot(this=value, expression=exp.to_identifier(part.name, quoted=True))
            node.replace(value)
        for side, column in reversed(held):
            value = side.this if side.this.is_string else exp.cast(side.this, "TEXT")
            side.replace(column.normalizer(value))
        return holder

    def _name_parents_columns(self, tree: exp.Expr) -> None:
        """Take people.born for one name, where a parent has that column."""
        joined = {folded(column.name) for column in self._columns if column.is_joined}
        for node in list(tree.find_all(exp.Column)) if joined else ():
            if folded(name := ".".join(part.name for part in node.parts)) in joined:
                node.replace(exp.column(name, quoted=True))

    def number(self, text: str) -> Term:
        """As `resolve`, for a term that SQL will cast to a number."""
        term = self.resolve(text)
        if term.column is None or not (operand := self._columns[term.column].operand()).meaning:
            return term
        meaning = operand.meaning()
        if meaning.rivals or not (meaning.spelling or meaning.has_only_plain_numbers):
            raise meaning.refusal(operand.label, operand.sql_text, Kind.NUMBER)
        if meaning.kind is not Kind.NUMBER:
            return term
        operand.on_use()
        return (
            term if meaning.spelling is PLAIN_NUMBER else Term(meaning.value(term.sql), term.label)
        )

    def _column_of(self, node: exp.Column) -> Column:
        """The column that a name in an expression means, or an error with the likely mistake."""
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
        return self._columns[index]

    def _is_compared_with_column(self, node: exp.Column) -> bool:
        """Whether it stands where a value would, as Fail does in: results = Fail."""
        return isinstance(node.parent, exp.Predicate) and node.arg_key != "this"

    def _find(self, name: str) -> int | None:
        """The place of the column with this name, exactly or but for case, or at `#3`. Or None."""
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
        """Make the error for an unknown column, with the most fitting hint."""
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
