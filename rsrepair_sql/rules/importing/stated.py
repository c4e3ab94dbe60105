"""Tests and constraints as their files state them, before they meet a source."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from rsrepair_sql.rules.syntax import quote_name


@dataclass(frozen=True)
class TableName:
    name: str
    schema: str | None = None
    # For dbt: its name in the project, which an alias hides, and the Jinja that selects from it.
    model: str | None = field(default=None, compare=False)
    jinja: str | None = field(default=None, compare=False)
    # It only tells namesakes apart, as a source may be a copy under another name.
    database: str | None = None

    @property
    def is_dbt_source(self) -> bool:
        """Tell whether dbt refers to the table by source()."""
        return (self.jinja or "").startswith("{{ source(")

    def __str__(self) -> str:
        return ".".join(map(quote_name, filter(None, [self.schema, self.name])))


# It holds dbt's tests that name no table, or only disabled ones.
NO_TABLE = TableName("")


@dataclass(frozen=True)
class Demanded:
    """One of our rules: its keyword, and its columns or condition in DuckDB's SQL."""

    keyword: str
    terms: tuple[str, ...]
    # For a reference.
    parent: TableName | None = None
    keys: tuple[str, ...] = ()

    def with_parent(self, parent: TableName, keys: tuple[str, ...]) -> "Demanded":
        """Copy this demand with another parent table and parent key."""
        return replace(self, parent=parent, keys=keys)


@dataclass(frozen=True)
class StatedRule:
    """A test or a constraint. One that has no name goes by ours."""

    name: str | None
    # It raises a RepairError that says why it has no rules. It is called late, as a project may
    # have thousands of tests that are about other tables.
    translate: Callable[[], Sequence[Demanded]]
    # If rows that break it are only counted: why.
    leniency: str = ""
    # What to call one that has neither a name nor a rule.
    shown_as: str = "a constraint"
    # For a primary key: its columns, which a foreign key may leave unsaid.
    primary_key: tuple[str, ...] = ()
    # For NOT NULL: its column, by which a later statement may drop it.
    not_null: str | None = None

    @classmethod
    def forbidding_null(cls, name: str | None, column: str) -> "StatedRule":
        """Make the NOT NULL rule for a column."""
        return cls(name, lambda: [Demanded("not_null", (column,))], not_null=column)


StatedTables = dict[TableName, list[StatedRule]]
