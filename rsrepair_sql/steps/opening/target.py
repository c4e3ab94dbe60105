"""--target: reading the shares of a reference population, in either of two forms.

margins                     rows
column,value,count          sex,age_band,n
sex,F,510                   F,18-29,110
sex,M,490                   M,18-29,105
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.engines.templates import as_text, call, named, select, try_cast
from rsrepair_sql.errors import Mistakes, RepairError, listed, plural, shorten, suggest
from rsrepair_sql.rules.binding import Terms, bind
from rsrepair_sql.rules.columns import Column, Resolver, column_terms, folded
from rsrepair_sql.rules.meanings.spellings import Kind
from rsrepair_sql.rules.row_rules import bind_eligible
from rsrepair_sql.rules.ruleset import Rules
from rsrepair_sql.rules.shares import parse_group
from rsrepair_sql.rules.syntax import split, unquote
from rsrepair_sql.rules.target import Target, Values, check_shares, common_total, is_near
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.cell_reader import readable_columns
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.further_tables import prefixing_errors, read_further
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.table import Table

# The usual names of a column that says how many people a row stands for, and what part of them.
_COUNT_NAME = re.compile(
    r"(.*[ _.])?(n|counts?|freq(uency)?|pop(ulation)?|total|people|persons|estimate|value|number)"
    r"([ _.0-9].*)?|w|.*(weight|wt|wgt).*|pwgtp"
)
_SHARE_NAME = re.compile(r"share|percent(age)?|pct|prop(ortion)?|%")
_LIKE_A_NUMBER = "^[0-9][0-9,. ]*$"
_Amounts = dict[Terms, defaultdict[Values, Fraction]]


def with_target(job: Job) -> Job:
    """The job with the population that its rules name, if they name one."""
    given = job.rules.given
    if (name := given.target_name) is None:
        return job
    job.progress("Reading the target")
    with prefixing_errors(f"Cannot use {Setting('--target', name)}."):
        _, table = read_further(job.workspace, given.target, ReadRequest())
        job.warnings.extend(w if name in w else f"{name}: {w}" for w in table.warnings)
        names = [folded(own) for own in table.names]
        reader = _Margins if {"column", "value"} <= {*names} else _TargetRows
        amounts, are_shares = reader(job, table, name).amounts()
        sums = {
            job.rules.label(terms): sum(own.values(), Fraction()) for terms, own in amounts.items()
        }
        if not all(sums.values()):
            raise RepairError("It counts nobody. Check that it is the right table.")
        if are_shares:
            check_shares(sums)
        total = None if are_shares else common_total(sums)
    present = {
        terms: {value: amount for value, amount in own.items() if amount}
        for terms, own in amounts.items()
    }
    zeros = {terms: [v for v in own if not own[v]] for terms, own in amounts.items()}
    target = Target(
        name=name, amounts=present, zeros=zeros, is_margins=reader is _Margins, total=total
    )
    return replace(job, target=target)


class _TargetReader:
    def __init__(self, job: Job, table: Table, name: str) -> None:
        self.job, self.table, self.name = job, table, name
        self.columns = readable_columns(job.engine, table, {})
        self.weight = job.rules.given.target_weight

    def number(self, text: str) -> exp.Expr:
        """A column or an expression as a number. A percent sign is left out."""
        if text == "1":
            return exp.cast(exp.convert(1), "DOUBLE")
        with prefixing_errors(
            f"Its amounts must be plain numbers, or {Setting('--target-weight')} must make them so."
        ):
            term = Resolver(list(map(_without_percent, self.columns))).number(text)
        self.job.engine.check_expression(self.table.rows, term.sql, text)
        return try_cast(term.sql, "DOUBLE")

    def sums(
        self, values: Sequence[exp.Expr], weight: str
    ) -> Iterator[tuple[Values, Fraction, int]]:
        """Each combination of the values as texts, with its total weight and its rows."""
        cells = {f"t{n}": value for n, value in enumerate(values)}
        rows = select(self.table.rows, *named({**cells, "w": self.number(weight)}))
        query = select(rows, *(as_text(exp.column(name)) for name in cells))
        query = query.select(
            "sum(w)", "count(*)", "count(CASE WHEN w >= 0 AND w < 1e300 THEN 1 END)"
        )
        found = self.job.engine.fetch(query.group_by(*cells).limit(limits.TARGET_COMBINATIONS + 1))
        if len(found) > limits.TARGET_COMBINATIONS:
            raise RepairError(
                f"It has more than {limits.TARGET_COMBINATIONS:,} combinations of values, the"
                " limit. Preserve fewer columns, or give it as column, value and count."
            )
        for *texts, total, count, usable in sorted(found, key=str):
            if usable < count:
                raise RepairError(
                    f"Its {shorten(weight, 40)} is missing, negative or no number at"
                    f" {shorten(', '.join(text or 'NULL' for text in texts))}. Mend that cell."
                )
            # The last digits of a sum depend on its order.
            yield tuple(texts), Fraction(f"{total:.13g}"), count


def _without_percent(column: Column) -> Column:
    """Strip percent signs and outer spaces from a text column's values."""
    if not column.is_text:
        return column
    return replace(column, value=call("trim", call("replace", column.value, "%", "")))


class _Margins(_TargetReader):
    """A line for each value of each column."""

    def amounts(self) -> tuple[_Amounts, bool]:
        """The amounts of each preserved column, and whether they are shares."""
        rules, names = self.job.rules, [folded(name) for name in self.table.names]
        amount = self.weight or next((name for name in ("count", "share") if name in names), None)
        if amount is None:
            raise RepairError(
                "It has column and value, and neither count nor share. Give one of those names to"
                f" its numbers, or name them with {Setting('--target-weight')}."
            )
        if amount == "1":
            raise RepairError(
                "Its lines have amounts of their own, and are not one person each. Drop"
                f" {Setting('--target-weight', amount)}."
            )
        cells = [self.columns[names.index(name)].value for name in ("column", "value")]
        labels = {
            terms: [folded(rules.terms[t].label) for t in terms] for terms in rules.preserve_terms
        }
        amounts: _Amounts = {terms: defaultdict(Fraction) for terms in labels}
        others: dict[str, None] = {}
        for (column, value), total, lines in self.sums(cells, amount):
            own = _names_in(column or "", labels.values())
            terms = next((terms for terms in labels if sorted(labels[terms]) == sorted(own)), None)
            if terms is None:
                others[column or "NULL"] = None
                continue
            by_name = dict(zip(own, _values_in(column, value, len(own)), strict=True))
            values = tuple(by_name[name] for name in labels[terms])
            # An earlier line may spell the column in another way.
            if (count := lines + (values in amounts[terms])) > 1:
                raise RepairError(f"It has {count} lines for {column} = {value}. Keep one.")
            amounts[terms][values] = total
        for label in (rules.label(terms) for terms, own in amounts.items() if not own):
            raise RepairError(
                f"It has no line for {label}, which is preserved. Add its shares, or drop"
                f" {Setting('--preserve', label)}. {suggest(label, list(others), 'other columns')}"
            )
        if others:
            self.job.warnings.append(
                f"{self.name} also has shares of {listed(list(others), 3)}. To hold those too, add"
                f" {Setting('--preserve')}."
            )
        return amounts, _are_shares(amount, amounts)


def _are_shares(name: str, amounts: _Amounts) -> bool:
    """By their name, or since no population has only one person."""
    total = sum(next(iter(amounts.values())).values(), Fraction())
    return bool(_SHARE_NAME.fullmatch(folded(name))) or is_near(total, 1)


def _names_in(column: str, preserved: Iterable[list[str]]) -> list[str]:
    """The columns of a line, which are several for an intersection such as "race, sex"."""
    if "," not in column or [folded(column)] in preserved:
        return [folded(column)]
    return [folded(unquote(name, '"') or name) for name in split(column, ",")]


def _values_in(column: str | None, value: str | None, count: int) -> Values:
    """Split a target's cell into one value for each column of its group."""
    return (value,) if count == 1 else parse_group(f"{column}:{value}").values


class _TargetRows(_TargetReader):
    """Rows that have the preserved columns: people, or cells of a table of counts."""

    def amounts(self) -> tuple[_Amounts, bool]:
        """The amounts of each preserved column, and whether they are shares."""
        job, mistakes = self.job, Mistakes()
        advice = "A target has the preserved columns, or column, value and count."
        own = bind(self._rules(), self.columns, mistakes, advice)
        mistakes.raise_any()
        for term in (term for term in own.terms if term.column is None):
            job.engine.check_expression(self.table.rows, term.sql, term.label)
        pairs = dict(zip(job.rules.preserve_terms, own.preserve_terms, strict=True))
        amounts: _Amounts = {terms: defaultdict(Fraction) for terms in pairs}
        for texts, total, _ in self.sums([term.sql for term in own.terms], self.weight or "1"):
            for terms, places in pairs.items():
                amounts[terms][tuple(texts[place] for place in places)] += total
        if self.weight is None:
            self._ask_for_weight(own.columns_used, amounts)
        self._warn_of_ineligible_rows()
        return amounts, self.weight is not None and _are_shares(self.weight, amounts)

    def _rules(self) -> Rules:
        """The preserved columns, read as in the source where the target has the same column."""
        given, names = self.job.rules.given, {"*", *map(folded, self.table.names)}

        def is_here(name: str) -> bool:
            """Whether a name, ignoring quotes and case, is * or a column of the target."""
            return folded(unquote(name, '"') or name) in names

        return Rules(
            preserve=given.preserve,
            missing=tuple(group for group in given.missing if is_here(group.columns[0])),
            normalize=tuple(filter(is_here, given.normalize)),
        )

    def _ask_for_weight(self, used: frozenset[int], amounts: _Amounts) -> None:
        """Refuse a table of counts that would be taken for so many single people."""
        is_even = all(len(set(own.values())) == 1 for own in amounts.values())
        for term in column_terms(self.columns):
            assert term.column is not None
            column, name = self.columns[term.column], folded(term.label)
            is_named_so = _COUNT_NAME.fullmatch(name) or _SHARE_NAME.fullmatch(name)
            if term.column not in used and (is_named_so or is_even) and self._has_numbers(column):
                raise RepairError(
                    f"Its column {term.label} may say how many people each row stands for. If so,"
                    f" add {Setting('--target-weight', term.rule_text)}. If each row is one, add"
                    f" {Setting('--target-weight', '1')}."
                )

    def _has_numbers(self, column: Column) -> bool:
        """Also where they cannot be read as they stand, as with "1,200" or beside "(X)"."""
        plain = _without_percent(column)
        meaning = plain.operand().meaning
        if meaning().kind is Kind.NUMBER if meaning else column.is_number:
            return True
        if not column.is_text:
            return False
        digits = exp.RegexpLike(this=plain.value, expression=exp.convert(_LIKE_A_NUMBER))
        return bool(self.job.engine.count(select(self.table.rows, exp.Star()).where(digits)))

    def _warn_of_ineligible_rows(self) -> None:
        """Warn if the target table counts rows that fail an eligibility condition."""
        for text in self.job.rules.given.eligible:
            try:
                condition = bind_eligible(Resolver(self.columns), text)
                self.job.engine.check_expression(self.table.rows, condition.broken, text)
            except RepairError:
                continue  # it is about columns that only the source has
            outside = select(self.table.rows, exp.Star()).where(condition.broken)
            if rows := self.job.engine.count(outside.where(self.number(self.weight or "1") > 0)):
                weight = f"CASE WHEN {text} THEN {self.weight or 1} ELSE 0 END"
                self.job.warnings.append(
                    f"{self.name} counts {plural(rows, 'row')} for which {text} is not true. To"
                    f" leave those out of the target too, use {Setting('--target-weight', weight)}"
                )
