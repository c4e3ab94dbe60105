"""One table and its rules, open on an engine."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlglot import exp

from rsrepair_sql.engines.base import Engine
from rsrepair_sql.engines.templates import (
    Relation,
    all_of,
    as_text,
    call,
    columns,
    fill,
    is_missing,
    select,
    text_or_null,
)
from rsrepair_sql.errors import shorten
from rsrepair_sql.options import Options, ReadOptions
from rsrepair_sql.report.figures import RulesInForce
from rsrepair_sql.rules.binding import BoundDependency, BoundRules
from rsrepair_sql.tables.base import Source, Writer
from rsrepair_sql.tables.table import Table

# Enough cells to recognise a row in a message, on about one line.
_SHOWN_CELLS = 6


def term_names(terms: Iterable[int]) -> list[str]:
    return [f"t{term}" for term in dict.fromkeys(terms)]


def term_columns(terms: Iterable[int], alias: str | None = None) -> list[exp.Expr]:
    return columns(term_names(terms), alias)


def term_or(term: int | None, default: exp.Expr) -> exp.Expr:
    return default if term is None else term_columns([term], "p")[0]


def applies(dependency: BoundDependency) -> exp.Expr:
    """Whether a pattern `p` is subject to the dependency."""
    present = [is_missing(term).not_() for term in term_columns(dependency.needs, "p")]
    return all_of([term_or(dependency.where, exp.true()), *present])


@dataclass(kw_only=True)
class Job:
    options: Options
    engine: Engine
    table: Table
    rules: BoundRules
    # The columns that --column names.
    named_columns: Sequence[int] = ()
    source: Source
    writer: Writer
    warnings: list[str] = field(default_factory=list)

    def progress(self, message: str) -> None:
        if self.options.progress:
            self.options.progress(message)

    def provenance(self) -> dict[str, Any]:
        """The fields by which a report says what it is about."""
        reading = self.options.given(*ReadOptions.__dataclass_fields__)
        flags = [f"{name} = {getattr(self.options, name)!r}" for name in reading]
        source = ", ".join(filter(None, [self.source.name, *flags])) or None
        return {"source": source, "rules": RulesInForce(**self.rules.given.settings())}

    @property
    def all_terms(self) -> range:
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

    def shown_cells(self) -> list[exp.Expr]:
        cells = [self.table.cells()[index] for index in self._shown_columns()]
        return [
            as_text(cell) for cell in (self.rules.id.sql if self.rules.id else exp.null(), *cells)
        ]

    def name_row(self, row: tuple[Any, ...]) -> str:
        """Word a row's position followed by its `shown_cells`."""
        position, own_id, *values = (row[0], *("NULL" if c is None else c for c in row[1:]))
        pairs = zip(self._shown_columns(), values, strict=True)
        cells = ", ".join(f"{self.table.names[i]}={shorten(cell, 30)}" for i, cell in pairs)
        if self.rules.id:
            return f"the row with {self.rules.id.label} = {shorten(own_id, 60)} ({cells})"
        return f"the row ({cells})" if position is None else f"row {position + 1:,} ({cells})"

    def named_terms(self, terms: Iterable[int]) -> list[int]:
        """Leave out the constant that stands for an empty left side."""
        return [term for term in terms if self.rules.terms[term].label]

    def text_to_show(self, value: exp.Expr, column: int) -> exp.Expr:
        """A value of this column as text, where it only illustrates and so must not stop a job."""
        # DuckDB 1 cannot print the earliest timestamps that it holds.
        may_fail = "TIMESTAMP" in self.table.types[column]
        return self.engine.or_missing(as_text(value)) if may_fail else as_text(value)

    def joined_text(self, terms: Iterable[int], alias: str | None = None) -> exp.Expr:
        """The values of these terms as one text, with commas between them."""
        texts = [text_or_null(term_columns([term], alias)[0]) for term in self.named_terms(terms)]
        return call("concat_ws", ", ", *texts) if texts else exp.convert("")

    def _shown_columns(self) -> list[int]:
        weight = self.rules.weight
        first = [] if weight is None else [self.rules.terms[weight].column or 0]
        own_id = self.rules.id.column if self.rules.id else None
        wanted = dict.fromkeys([0, *first, *sorted(self.rules.columns_used)])
        return sorted([index for index in wanted if index != own_id][:_SHOWN_CELLS])
