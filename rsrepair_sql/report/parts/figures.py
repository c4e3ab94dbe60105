"""The figures that several reports hold. Their fields are their JSON keys."""

from dataclasses import dataclass, field

# What a dependency's exceptions look like: there are none, typos, or facts.
NONE, SCATTERED, SYSTEMATIC = "none", "scattered", "systematic"

# For a field that the JSON leaves out while it is None.
ONLY_IF_SET = {"only_if_set": True}


@dataclass(frozen=True, kw_only=True)
class GroupChange:
    column: str
    value: str | None
    before: int
    after: int
    binding: bool = False
    # --preserve sets no floor for it.
    exempt: bool = False
    # Its share of the population of --target.
    target: float | None = None
    # Its share of the weight: of --weight before, and after it of --reweight if there is that.
    weighted_before: float | None = None
    weighted_after: float | None = None


@dataclass(frozen=True, kw_only=True)
class GroupCount:
    column: str
    value: str | None
    rows: int


@dataclass(frozen=True, kw_only=True)
class CheckedGroup(GroupCount):
    # Its share of the population of --target, and of the table's --weight.
    target: float | None = field(default=None, metadata=ONLY_IF_SET)
    weighted: float | None = field(default=None, metadata=ONLY_IF_SET)


@dataclass(frozen=True, kw_only=True)
class GroupLoss(GroupCount):
    removed: int


@dataclass(frozen=True, kw_only=True)
class OptionCount:
    values: tuple[str | None, ...]
    rows: int


@dataclass(frozen=True, kw_only=True)
class KeyExample:
    key: tuple[str | None, ...]
    rows: int
    min_removals: int
    option_count: int
    options: tuple[OptionCount, ...]


@dataclass(frozen=True, kw_only=True)
class DependencyCheck:
    rule: str
    # Whether it holds, or is within `max_removed`.
    ok: bool
    violating_keys: int
    rows_involved: int
    min_removals: int
    examples: tuple[KeyExample, ...]


@dataclass(frozen=True, kw_only=True)
class RowExample:
    """A row that fails a condition, or the first of the `rows` that share a key."""

    # The position from 1. Rows have none on Spark.
    row: int | None
    # The row's value of --id.
    id: str | None
    # In the rule's `columns`.
    values: tuple[str | None, ...]
    rows: int


@dataclass(frozen=True, kw_only=True)
class RowRuleCheck:
    rule: str
    # Whether it holds, or is within `max_removed`.
    ok: bool
    # The rows that fail it, or that share their key with another.
    rows: int
    min_removals: int
    columns: tuple[str, ...]
    examples: tuple[RowExample, ...]


@dataclass(frozen=True, kw_only=True)
class ColumnReading:
    """A text column, and what the rules took its cells for."""

    column: str
    read_as: str


@dataclass(frozen=True, kw_only=True)
class ValueLabel:
    """What a code means, in a column that a rule uses."""

    column: str
    value: str
    label: str


@dataclass(frozen=True, kw_only=True)
class Written:
    rows: str
    to: str


@dataclass(frozen=True, kw_only=True)
class UnusedRule:
    """A test of dbt or a constraint of SQL that removes nothing, and fails no check."""

    name: str
    # In a report on several tables: its own.
    table: str | None
    why: str
    # For a test that only warns: the rows that break it.
    rows: int | None


@dataclass(frozen=True, kw_only=True)
class RulesInForce:
    """Every rule from flags and files, under the keywords that would set it again."""

    fds: tuple[str, ...] = ()
    shares: tuple[str, ...] = ()
    preserve: tuple[str, ...] = ()
    tolerance: str = "0%"
    min_group: int = 0
    exempt: tuple[str, ...] = ()
    nulls: str = "equal"
    majority: str | None = None
    weight: str | None = None
    protect: tuple[str, ...] = ()
    max_removed: int | str | None = None
    id: str | None = None
    missing: tuple[str, ...] = ()
    not_null: tuple[str, ...] = ()
    require: tuple[str, ...] = ()
    unique: tuple[str, ...] = ()
    prefer: str | None = None
    normalize: tuple[str, ...] = ()
    eligible: tuple[str, ...] = ()
    references: tuple[str, ...] = ()
    unit: str | None = None
    target: str | None = None
    target_weight: str | None = None

    @property
    def _has_row_rules(self) -> bool:
        """Whether any not-null, require, unique or reference rule is in force."""
        return bool(self.not_null or self.require or self.unique or self.references)
