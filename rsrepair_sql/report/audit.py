"""The report of `audit`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rsrepair_sql.errors import plural
from rsrepair_sql.report.base import Report
from rsrepair_sql.report.parts.balance import (
    BalanceLine,
    NotCompared,
    balance_blocks,
    not_compared_sentence,
)
from rsrepair_sql.report.parts.decisions import Concern
from rsrepair_sql.report.parts.figures import GroupLoss
from rsrepair_sql.report.parts.flow import FlowStep, flow_grids
from rsrepair_sql.report.parts.wording import percent
from rsrepair_sql.report.render.document import Block, Notice, Space


@dataclass(frozen=True, kw_only=True)
class Gate:
    rule: str
    ok: bool
    # How it is broken, or None.
    message: str | None


@dataclass(frozen=True, repr=False, kw_only=True)
class AuditReport(Report):
    """Whom a cleaning dropped. It is true unless a gate is broken."""

    ok: bool
    rows_in: int
    rows_eligible: int
    # The rows of the last stage.
    rows_kept: int
    gates: tuple[Gate, ...]
    concerns: tuple[Concern, ...]
    flow: tuple[FlowStep, ...]
    balance: tuple[BalanceLine, ...]
    hardest_hit: tuple[GroupLoss, ...]
    not_compared: tuple[NotCompared, ...]
    # With --unit, which the flow, the shares and the hardest hit then count.
    units_in: int | None = None
    units_eligible: int | None = None
    units_kept: int | None = None

    _tells_of_eligible = True

    def __bool__(self) -> bool:
        """True if the audit passes."""
        return self.ok

    def _concerns(self) -> Sequence[Concern]:
        return self.concerns

    def _blocks(self, space: Space) -> Iterator[Block]:
        """Yield the audit's headline, failed gates, findings, flow and balance."""
        yield _headline(self)
        broken = [f"{gate.rule}: {gate.message}" for gate in self.gates if not gate.ok]
        yield Notice("The audit fails", broken)
        yield Notice("Findings", [concern.message for concern in self.concerns])
        if not self.concerns and 0 < self.rows_kept < self.rows_eligible:
            yield (
                "In the columns that were compared, no group loses much more than the others, and"
                " no mean moves far, beyond what chance explains."
            )
        yield from flow_grids(self.flow, space, "row" if self.units_in is None else "unit")
        if space.details:
            yield from balance_blocks(self.balance, self.hardest_hit, space)
        yield not_compared_sentence(self.not_compared, space)


def _headline(report: AuditReport) -> str:
    """Say how many rows the cleaning leaves, and if all gates are passed."""
    rows, fewer = report.rows_eligible, report.rows_eligible - report.rows_kept
    given = plural(rows, "eligible row" if report.rules.eligible else "row")
    change = f"{abs(fewer):,} {'fewer' if fewer > 0 else 'more'} ({percent(abs(fewer), rows)})"
    passed = " Every gate is passed." if report.gates and report.ok else ""
    units = ""
    if report.units_eligible is not None:
        units = f" They are of {report.units_kept:,} of {plural(report.units_eligible, 'unit')}."
    return (
        f"The cleaning leaves {report.rows_kept:,} of {given}{f', {change}' if fewer else ''}."
        f"{units}{passed}"
    )
