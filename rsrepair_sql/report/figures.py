"""The figures that several reports hold. Their fields are their JSON keys."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class GroupChange:
    column: str
    value: str | None
    before: int
    after: int
    binding: bool = False


@dataclass(frozen=True, kw_only=True)
class GroupCount:
    column: str
    value: str | None
    rows: int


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
    violating_keys: int
    rows_involved: int
    min_removals: int
    examples: tuple[KeyExample, ...]


@dataclass(frozen=True, kw_only=True)
class Written:
    rows: str
    to: str
