"""What a command needs of its source, so that a server or a lake can keep the rest to itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from rsrepair_sql.rules.binding import BoundRules
from rsrepair_sql.rules.columns import Column, Term, columns_in
from rsrepair_sql.tables.table import cell_columns

# Of a larger table, only the columns that the work needs are read.
READ_WHOLE_BYTES = 32 << 20

# The columns on the left and on the right of a dependency.
Sides: TypeAlias = tuple[list[int], list[int]]


@dataclass(frozen=True, kw_only=True)
class ReadRequest:
    # What the rules name, which helps to find a header.
    terms: Sequence[str] = ()
    # Binds the rules to a table's columns. It is None where any column may be compared.
    bind: Callable[[Sequence[Column]], BoundRules] | None = None
    # Whether whole rows pass through the engine, on their way to an output or to the caller.
    whole_rows: bool = False

    def compared(self, names: Sequence[str]) -> list[int]:
        """The columns whose values the work compares."""
        if self.bind is None:
            return list(range(len(names)))
        rules = self.bind(cell_columns(names))
        missing = columns_in(Term(condition, "") for condition in rules.missing.values())
        return sorted(rules.columns_read | missing)

    def to_read(self, names: Sequence[str], size: int) -> list[int]:
        """The columns to read, of a table of `size` bytes. A small one is read whole, so that the
        report can tell what a repair does to its other columns."""
        if self.whole_rows or size <= READ_WHOLE_BYTES:
            return list(range(len(names)))
        return self.compared(names)

    def plain_dependencies(self, names: Sequence[str]) -> dict[str, Sides]:
        """By label, the dependencies that any database reads as we do: between bare columns, and
        with no row exempt."""
        if self.bind is None:
            return {}
        rules = self.bind(cell_columns(names))
        if rules.given.null_text or rules.given.normalize:
            return {}

        def bare(terms: Sequence[int]) -> list[int]:
            """The column positions of those terms that are a column and no expression."""
            found = (rules.terms[term] for term in terms)
            return [t.column for t in found if t.column is not None and t.sql.key == "column"]

        return {
            rule.label: (bare(rule.left), bare(rule.right))
            for rule in rules.dependencies
            if not rule.has_exemptions
            and len(bare(rule.left + rule.right)) == len(rule.left + rule.right)
        }
