"""The reports. Their fields are their JSON keys."""

import html
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, Self

REPORT_FORMAT = 1


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {item.name: _plain(getattr(value, item.name)) for item in fields(value)}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


@dataclass(frozen=True, repr=False)
class Report:
    """What all reports have in common."""

    format: int = field(default=REPORT_FORMAT, init=False)
    warnings: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def report(self) -> Self:
        """The report itself, so that `.report` works on the result of every function."""
        return self

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return dict(_plain(self))

    def to_html(self) -> str:
        """The page that `--html` writes. It needs the `html` extra."""
        from rsrepair_sql.report.render.page import render_page

        return render_page(self)

    def __repr__(self) -> str:
        from rsrepair_sql.report.render.text import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


@dataclass(frozen=True)
class GroupChange:
    column: str
    value: str | None
    before: int
    after: int
    binding: bool = False


@dataclass(frozen=True)
class Removal:
    rule: str
    rows: int


@dataclass(frozen=True)
class OptionCount:
    values: tuple[str | None, ...]
    rows: int


@dataclass(frozen=True)
class KeyExample:
    key: tuple[str | None, ...]
    rows: int
    min_removals: int
    option_count: int
    options: tuple[OptionCount, ...]


@dataclass(frozen=True)
class DependencyCheck:
    rule: str
    violating_keys: int
    rows_involved: int
    min_removals: int
    examples: tuple[KeyExample, ...]


@dataclass(frozen=True)
class GroupCount:
    column: str
    value: str | None
    rows: int


@dataclass(frozen=True)
class ShareCheck:
    rule: str
    ok: bool
    rows: int


@dataclass(frozen=True)
class Written:
    rows: str
    to: str


@dataclass(frozen=True)
class BeforePostClean:
    rows_kept: int
    groups: tuple[GroupChange, ...]


@dataclass(frozen=True, repr=False)
class CheckReport(Report):
    """Which rules are broken, where and how badly."""

    ok: bool
    rows: int
    dependencies: tuple[DependencyCheck, ...]
    groups: tuple[GroupCount, ...]
    shares: tuple[ShareCheck, ...]
    case: str

    def __bool__(self) -> bool:
        return self.ok


@dataclass(frozen=True, repr=False)
class RepairReport(Report):
    """What a repair keeps and removes, and how good it provably is."""

    rows_in: int
    rows_kept: int
    rows_removed: int
    objective: int | float
    upper_bound: int | float
    optimal: bool
    algorithm: str
    seconds: float
    groups: tuple[GroupChange, ...]
    removed_by: tuple[Removal, ...]
    timed_out: bool
    weight: str | None
    before_post_clean: BeforePostClean | None
    dependencies: tuple[DependencyCheck, ...] = ()
    written: tuple[Written, ...] = ()


@dataclass(frozen=True)
class SweepPoint:
    tolerance: float
    rows_kept: int
    objective: int | float
    upper_bound: int | float
    optimal: bool
    groups: tuple[GroupChange, ...]


@dataclass(frozen=True, repr=False)
class CostReport(Report):
    """The best repair with and without the shares."""

    without_shares: RepairReport
    with_shares: RepairReport
    deletion_overhead: float | None
    exact: bool
    overhead_range: tuple[float, float | None] | None
    sweep: tuple[SweepPoint, ...]


@dataclass(frozen=True, repr=False, kw_only=True)
class RatedReport(RepairReport):
    quality: float


@dataclass(frozen=True)
class Skipped:
    algorithm: str
    skipped: str


@dataclass(frozen=True, repr=False)
class CompareReport(Report):
    """Every algorithm side by side."""

    results: tuple[RatedReport | Skipped, ...]
    dependencies: tuple[DependencyCheck, ...]


@dataclass(frozen=True)
class Pair:
    first_row: int
    second_row: int
    dependency: str
    key: str
    first_value: str
    second_value: str


@dataclass(frozen=True)
class PairCount:
    rule: str
    pairs: int


@dataclass(frozen=True, repr=False)
class ConflictsReport(Report):
    """How many pairs of rows conflict, and some of them."""

    total: int
    dependencies: tuple[PairCount, ...]
    pairs: tuple[Pair, ...]
    written: tuple[Written, ...]
