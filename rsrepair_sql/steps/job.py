"""What the steps work on: a Workspace for each command, and in it a Job for each table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from sqlglot import exp

from rsrepair_sql.engines.base import Engine
from rsrepair_sql.engines.templates import (
    Relation,
    as_text,
    call,
    fill,
    joined_texts,
    select,
)
from rsrepair_sql.options import Options, ReadOptions
from rsrepair_sql.report.parts.figures import ColumnReading, RulesInForce, UnusedRule, ValueLabel
from rsrepair_sql.report.parts.wording import Code
from rsrepair_sql.rules.binding import BoundRules
from rsrepair_sql.rules.book import ImportedRule
from rsrepair_sql.rules.columns import Column
from rsrepair_sql.rules.references import Reference
from rsrepair_sql.rules.target import Target
from rsrepair_sql.spelling import Setting, as_typed, in_shell
from rsrepair_sql.steps.terms import term_columns
from rsrepair_sql.tables.opening import Source
from rsrepair_sql.tables.table import Table
from rsrepair_sql.tables.writer import Writer


def unused_rule(rule: ImportedRule, table: str | None = None) -> UnusedRule:
    """Make the report's entry for an imported rule that is not applied, with the reason."""
    return UnusedRule(name=rule.label, table=table, why=rule.why, rows=rule.rows)


@dataclass(frozen=True, kw_only=True)
class Workspace:
    """One open engine with its writer. All of a command's tables are read on it, so SQL can join
    them."""

    options: Options
    engine: Engine
    writer: Writer
    # The source that the engine was started for, and whose rows the outputs get.
    source: Source


@dataclass(frozen=True, kw_only=True)
class Parent:
    """A table that another refers to."""

    # What rules call it, as in people.born.
    alias: str
    table: Table
    columns: Sequence[Column]
    # Its name among the tables that the command repairs, if it is one of those. So a table that
    # refers to itself has one.
    member: str | None = None


@dataclass(frozen=True, kw_only=True)
class ForeignKey:
    """A reference on open tables. Both keys are SQL on a row, and equal where they match."""

    reference: Reference
    parent: Parent
    own_key: Sequence[exp.Expr]
    parent_key: Sequence[exp.Expr]
    # Whether a row has all parts of its key. If not, it is exempt.
    applies: exp.Expr
    # The places in the parent of those of its columns that rules name.
    joined: Sequence[int] = ()


@dataclass(frozen=True, kw_only=True)
class Job:
    """One table, bound to its rules. To try other rules or rows, a step makes another Job.

    Steps only add to `warnings` and `readings`, which such jobs share.
    """

    workspace: Workspace
    source: Source
    table: Table
    rules: BoundRules
    # With --eligible, `table` has only the eligible rows of this one.
    unfiltered: Table | None = None
    foreign_keys: Sequence[ForeignKey] = ()
    # If rules name parents' columns, `table` has those too, and this is the table as it was read.
    unjoined: Table | None = None
    # What one row of `table` stands for, in messages: a row, or with --unit a unit.
    noun: str = "row"
    # The population of --target.
    target: Target | None = None
    # The columns that --column names.
    named_columns: Sequence[int] = ()
    warnings: list[str] = field(default_factory=list)
    # For each text column that a rule reads by its meaning: as what, in words.
    readings: dict[str, str] = field(default_factory=dict)

    @property
    def options(self) -> Options:
        return self.workspace.options

    @property
    def engine(self) -> Engine:
        return self.workspace.engine

    @property
    def whole_table(self) -> Table:
        """The table with its ineligible rows too."""
        return self.unfiltered or self.table

    @property
    def source_table(self) -> Table:
        """The table as it was read: all its rows, and only its own columns."""
        return self.unjoined or self.whole_table

    def on_rows(self, rows: Relation) -> "Job":
        """The same rules on other rows that have the table's columns, such as the mended ones."""
        return replace(self, table=replace(self.table, rows=rows))

    def with_settings(self, **settings: Any) -> "Job":
        """The same table under other settings that name no column, as in `tolerance=0`."""
        return replace(self, rules=replace(self.rules, given=replace(self.rules.given, **settings)))

    def progress(self, message: str) -> None:
        """Tell the user what the command is doing now."""
        if self.options.progress:
            self.options.progress(message)

    def provenance(self) -> dict[str, Any]:
        """The fields by which a report says what it is about."""
        options = self.source.options
        reading = options.given(*ReadOptions.__dataclass_fields__)
        flags = [f"{name} = {getattr(options, name)!r}" for name in reading]
        source = ", ".join(filter(None, [self.source.name, *flags])) or None
        readings = tuple(ColumnReading(column=c, read_as=how) for c, how in self.readings.items())
        rules = RulesInForce(**self.rules.given.settings())
        labels = tuple(
            ValueLabel(column=self.table.names[column], value=code, label=label)
            for column in sorted(self.rules.columns_read)
            for code, label in self.value_labels(column).items()
        )
        unused = tuple(unused_rule(one) for one in self.rules.given.imported if one.why)
        return {
            "source": source,
            "rules": rules,
            "readings": readings,
            "labels": labels,
            "unused": unused,
        }

    def pasted(self, flags: Sequence[Setting]) -> str:
        """Flags to add to this job. In Python, a keyword's new list needs its old values too."""
        given, repeated = self.rules.given.settings(), {"--exempt", "--preserve", "--normalize"}
        earlier = [
            Setting(flag, value)
            for flag in sorted(repeated & {setting.flag for setting in flags})
            for value in given[Setting(flag).keyword]
        ]
        return as_typed(flags if in_shell.get() else [*earlier, *flags])

    def allows_keeping(self, kept: int, rows: int) -> bool:
        """Whether a repair of this size stays within --max-removed."""
        limit = self.rules.given.max_removed
        return limit is None or rows - kept <= limit.rows_of(rows)

    @property
    def all_terms(self) -> range:
        """The numbers of all the columns and expressions that the rules use as terms."""
        return range(len(self.rules.terms))

    def definitions(self, terms: Iterable[int]) -> list[exp.Expr]:
        """Select items that compute these terms from a row's cells."""
        return [exp.alias_(self.rules.terms[term].sql, f"t{term}") for term in dict.fromkeys(terms)]

    def counted_rows(self, terms: Iterable[int]) -> exp.Query:
        """The rows in the form of patterns of these terms, each with a count of 1."""
        ones = (exp.alias_(exp.convert(1), name) for name in ("one", "n"))
        return select(self.table.rows, *ones, *self.definitions(terms))

    def store_patterns(self, rows: Relation, purpose: str, *further: exp.Expr) -> exp.Table:
        """Count the combinations of all terms, and of any further columns of the rows."""
        terms, definitions = term_columns(self.all_terms), self.definitions(self.all_terms)
        if not terms:  # SQL cannot select nothing
            terms, definitions = [exp.column("blank")], [exp.alias_(exp.convert(0), "blank")]
        query = fill(
            "patterns", source=rows, terms=[*terms, *further], definitions=[*definitions, *further]
        )
        return self.engine.store(purpose, query)

    def named_terms(self, terms: Iterable[int]) -> list[int]:
        """Leave out the constant that stands for an empty left side."""
        return [term for term in terms if self.rules.terms[term].label]

    def value_labels(self, column: int | None) -> Mapping[str, str]:
        """The label of each of a column's codes, where the source has such."""
        return {} if column is None else self.table.origin.value_labels(column)

    def with_label(self, column: int | None, text: str | None) -> str | None:
        """A value of this column, such that a report shows its label too."""
        label = None if text is None else self.value_labels(column).get(text)
        return text if text is None or label is None else Code.labelled(text, label)

    def text_to_show(self, value: exp.Expr, column: int) -> exp.Expr:
        """A value of this column as text, where it only illustrates and so must not stop a job."""
        # DuckDB 1 cannot print the earliest timestamps that it holds.
        may_fail = "TIMESTAMP" in self.table.types[column]
        return self.engine.or_missing(as_text(value)) if may_fail else as_text(value)

    def draw(self) -> exp.Expr:
        """A row's seeded hash, which decides where the rules leave a choice."""
        engine, seed = self.engine, self.options.seed
        if self.rules.id:
            return engine.draw_by(self.rules.id.sql, seed)
        return engine.draw(self.table.cells(), self.table.types, seed)

    def id_text(self) -> exp.Expr:
        """A row's value of --id as text, which is missing without that flag."""
        return as_text(self.rules.id.sql if self.rules.id else exp.null())

    def position(self, row_id: Any) -> int | None:
        """A row's position from 1, where rows have an order."""
        return row_id + 1 if self.engine.ordered else None

    def joined_text(self, terms: Iterable[int], alias: str | None = None) -> exp.Expr:
        """The values of these terms as one text, with commas between them."""
        return joined_texts(term_columns([term], alias)[0] for term in self.named_terms(terms))

    def named_text(self, terms: Sequence[int], alias: str) -> exp.Expr:
        """The same after the terms' names, such as `state, zip = NY, 10001`."""
        if not (label := self.rules.label(tuple(self.named_terms(terms)))):
            return exp.convert("all rows")
        return call("concat", f"{label} = ", self.joined_text(terms, alias))
