"""What all reports have in common. Their fields are their JSON keys."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from datetime import UTC, datetime
from typing import Any, ClassVar, Self

from rsrepair_sql.errors import listed, plural, shorten
from rsrepair_sql.redacting import redact
from rsrepair_sql.report.parts.decisions import Concern
from rsrepair_sql.report.parts.figures import (
    ONLY_IF_SET,
    ColumnReading,
    RulesInForce,
    UnusedRule,
    ValueLabel,
)
from rsrepair_sql.report.render.document import PAGE, TERMINAL, Block, Grid, Space, is_empty
from rsrepair_sql.report.render.notebook import render_fragment
from rsrepair_sql.report.render.page import render_page
from rsrepair_sql.version import __version__

REPORT_FORMAT = 1


def _plain(value: Any) -> Any:
    """Turn nested dataclasses into dicts and lists for JSON, with secrets hidden."""
    if is_dataclass(value):
        unset = [
            f for f in fields(value) if f.metadata == ONLY_IF_SET and getattr(value, f.name) is None
        ]
        names = [f.name for f in fields(value) if not f.name.startswith("_") and f not in unset]
        return {name: _plain(getattr(value, name)) for name in names}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return redact(str(value)) if isinstance(value, str) else value


@dataclass(frozen=True, repr=False)
class Report:
    format: int = field(default=REPORT_FORMAT, init=False)
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    version: str = field(default=__version__, init=False)
    # The file, table or query, in words. None for data in memory.
    source: str | None = field(default=None, kw_only=True)
    rules: RulesInForce = field(default=RulesInForce(), kw_only=True)
    readings: tuple[ColumnReading, ...] = field(default=(), kw_only=True)
    labels: tuple[ValueLabel, ...] = field(default=(), kw_only=True)
    unused: tuple[UnusedRule, ...] = field(default=(), kw_only=True)

    # Whether its own blocks say that --eligible left rows out.
    _tells_of_eligible: ClassVar[bool] = False

    def __post_init__(self) -> None:
        """Hide secrets in the warnings and the source."""
        object.__setattr__(self, "warnings", tuple(map(redact, self.warnings)))
        object.__setattr__(self, "source", self.source and redact(self.source))

    @property
    def report(self) -> Self:
        """The report itself, so that `.report` works on the result of every function."""
        return self

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return dict(_plain(self))

    def to_html(self) -> str:
        """The page that `--html` writes. It needs the `html` extra."""
        return render_page([*document_of(self, PAGE), _record(self)], other_warnings(self))

    def _blocks(self, space: Space) -> Iterable[Block]:
        """The answer in a sentence, and then the details. Empty ones are left out."""
        raise NotImplementedError

    def _concerns(self) -> Sequence[Concern]:
        """What its blocks lead with."""
        return ()

    def __repr__(self) -> str:
        """Render the report and its warnings as plain text."""
        from rsrepair_sql.report.render.text import as_text  # Rich is slow to load

        return as_text(document_of(self, TERMINAL), other_warnings(self))

    def _repr_html_(self) -> str:
        """Render the report and its warnings as HTML for a notebook."""
        return render_fragment(document_of(self, TERMINAL), other_warnings(self))


def document_of(report: Report, space: Space) -> list[Block]:
    """List the report's non-empty blocks, with the notes that all reports end on."""
    blocks = [*report._blocks(space), _eligibility(report), _readings(report.readings)]
    blocks.append(_labels(report.labels, space))
    # The report on several tables lists those of all.
    blocks.append("" if getattr(report, "table", None) else _unused(report.unused, space))
    return [block for block in blocks if not is_empty(block)]


def _unused(rules: Sequence[UnusedRule], space: Space) -> Grid:
    """Tabulate the rules that were not used, and why."""
    shown = rules if space.details else rules[: space.groups]
    rest = len(rules) - len(shown)
    return Grid(
        "Rules not used",
        header=["Rule not used", "Why", "Rows that break it"],
        rows=[
            [
                f"{one.table}: {one.name}" if one.table else one.name,
                one.why,
                "" if one.rows is None else f"{one.rows:,}",
            ]
            for one in shown
        ],
        numbers=range(2, 3),
        footer=f"and {rest:,} more, which the JSON and the HTML page list" if rest else "",
    )


def _eligibility(report: Report) -> str:
    """Say that the figures cover eligible rows only, unless the report does."""
    if report._tells_of_eligible or not report.rules.eligible:
        return ""
    return f"All figures are of the eligible rows: {' and '.join(report.rules.eligible)}."


def _readings(readings: Sequence[ColumnReading]) -> str:
    """Such as "The rules read net, tax as decimals; day as dates"."""
    by_manner: dict[str, list[str]] = {}
    for reading in readings:
        by_manner.setdefault(reading.read_as, []).append(shorten(reading.column, 40))
    parts = [f"{', '.join(columns)} as {manner}" for manner, columns in by_manner.items()]
    return f"The rules read {'; '.join(parts)}." if parts else ""


def _labels(labels: Sequence[ValueLabel], space: Space) -> str:
    """Such as "The rules see codes, not their labels. In sex, 1 is Male, 2 is Female."."""
    by_column: dict[str, list[str]] = {}
    for one in labels:
        by_column.setdefault(one.column, []).append(f"{one.value} is {shorten(one.label, 40)}")
    keys = [f"In {shorten(c, 40)}, {listed(own, space.keys)}." for c, own in by_column.items()]
    return " ".join(["The rules see codes, not their labels.", *keys[: space.keys]]) if keys else ""


def other_warnings(report: Report) -> list[str]:
    """The warnings that the document does not already have among its concerns."""
    said = {concern.message for concern in report._concerns()}
    return [warning for warning in report.warnings if warning not in said]


def all_warnings(report: Report) -> list[str]:
    """For someone who may never see the document."""
    concerns, names = report._concerns(), [one.name for one in report.unused]
    unused = [f"{plural(len(names), 'rule')} not used: {listed(names, 3)}."] if names else []
    return [*(concern.message for concern in concerns), *other_warnings(report), *unused]


def _record(report: Report) -> Grid:
    """Tabulate the source, the settings, the version and the time of writing."""
    rows = [["source", report.source or "data in memory"]]
    for name, value in vars(report.rules).items():
        if value != getattr(RulesInForce, name) or name == "nulls":
            rows += [[name, str(item)] for item in (value if isinstance(value, tuple) else [value])]
    rows.append(["version", f"rsrepair-sql {report.version}"])
    rows.append(["page written", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"])
    return Grid("Source and rules", header=["Setting", "Value"], rows=rows)
