"""A --share, or a column of --preserve, as a Rule."""

from collections.abc import Iterator, Sequence

from rsrepair_sql.report.check import ShareCheck
from rsrepair_sql.steps.detecting.groups import Demand, Groups
from rsrepair_sql.steps.detecting.rule import Counts, Rule
from rsrepair_sql.steps.job import Job


class ShareRule(Rule):
    # Rows that go for the shares have one line in `removed_by`, whichever share is the cause.
    section, removes_rows = "shares", False

    def __init__(
        self, label: str, demands: Sequence[Demand], groups: Groups, given: Counts
    ) -> None:
        self.label, self._demands, self._groups, self._given = label, demands, groups, given

    @classmethod
    def all_in(cls, job: Job, counts: Counts, groups: Groups) -> list["ShareRule"]:
        # A share has no demand if it is about a value that no row has. It then holds.
        by_label: dict[str, list[Demand]] = {str(share): [] for share in job.rules.given.shares}
        for demand in groups.demands:
            by_label.setdefault(demand.rule, []).append(demand)
        return [cls(label, demands, groups, counts) for label, demands in by_label.items()]

    def check(self) -> ShareCheck | None:
        if any(demand.kind == "rounded" for demand in self._demands):
            return None  # --preserve asks for the shares that the input has
        rows = self._groups.counts_for(self._given.by_group, self._demands)
        return ShareCheck(rule=self.label, ok=self._holds(self._given), rows=max(rows, default=0))

    def faults(self, kept: Counts) -> Iterator[str]:
        if not self._holds(kept):
            yield f"{self.label} is broken"

    def _holds(self, counts: Counts) -> bool:
        rows, total = self._groups.counts_for(counts.by_group, self._demands), counts.rows
        return all(one.holds(count, total) for one, count in zip(self._demands, rows, strict=True))
