"""One table and its rules, open on an engine."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from sqlglot import exp

from rsrepair_sql.engines.base import Engine
from rsrepair_sql.engines.templates import Relation, all_of, as_text, columns, fill, is_missing
from rsrepair_sql.errors import shorten
from rsrepair_sql.options import Options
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
    source: Source
    writer: Writer
    warnings: list[str] = field(default_factory=list)

    def progress(self, message: str) -> None:
        if self.options.progress:
            self.options.progress(message)

    @property
    def all_terms(self) -> range:
        return range(len(self.rules.terms))

    def definitions(self, terms: Iterable[int]) -> list[exp.Expr]:
        """Select items that compute these terms from a row's cells."""
        return [exp.alias_(self.rules.terms[term].sql, f"t{term}") for term in dict.fromkeys(terms)]

    def store_patterns(self, rows: Relation, purpose: str, *further: exp.Expr) -> exp.Table:
        """Count the combinations of all terms, and of any further columns of the rows."""
        terms, definitions = term_columns(self.all_terms), self.definitions(self.all_terms)
        query = fill(
            "patterns", source=rows, terms=[*terms, *further], definitions=[*definitions, *further]
        )
        return self.engine.store(purpose, query)

    def shown_cells(self) -> list[exp.Expr]:
        return [as_text(self.table.cells()[index]) for index in self._shown_columns()]

    def name_row(self, row: tuple[Any, ...]) -> str:
        """Word a row's position followed by its `shown_cells`."""
        pairs = zip(self._shown_columns(), row[1:], strict=True)
        cells = ", ".join(
            f"{self.table.names[i]}={'NULL' if c is None else shorten(c, 30)}" for i, c in pairs
        )
        return f"the row ({cells})" if row[0] is None else f"row {row[0] + 1:,} ({cells})"

    def _shown_columns(self) -> list[int]:
        weight = self.rules.weight
        first = [] if weight is None else [self.rules.terms[weight].column or 0]
        return sorted(
            list(dict.fromkeys([0, *first, *sorted(self.rules.columns_used)]))[:_SHOWN_CELLS]
        )
