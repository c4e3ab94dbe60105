"""--share and --preserve. The search gets them as demands on groups, and not as conflicts."""

from collections.abc import Iterator, Sequence

from sqlglot import exp

from rsrepair_sql.engines.templates import all_of, any_of, call, fill
from rsrepair_sql.report.check import ShareCheck
from rsrepair_sql.report.parts.wording import percent
from rsrepair_sql.steps.detecting.groups import Demand, Groups
from rsrepair_sql.steps.detecting.kinds.rule import CheckQuery, Counts, Rule, one_if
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
        """Make a rule for each share, gathering the demands on groups that come from it."""
        # A share has no demand if it is about a value that no row has. It then holds.
        by_label: dict[str, list[Demand]] = {str(share): [] for share in job.rules.given.shares}
        for demand in groups.demands:
            by_label.setdefault(demand.rule, []).append(demand)
        return [cls(label, demands, groups, counts) for label, demands in by_label.items()]

    def check(self) -> ShareCheck | None:
        """Report whether the share holds; None for a preserved share with no target to miss."""
        demands, ok = self._demands, self._holds(self._given)
        rows = self._groups.counts_for(self._given.by_group, demands)
        if not any(demand.from_preserve for demand in demands):
            return ShareCheck(rule=self.label, ok=ok, rows=max(rows, default=0))
        if not self._groups.target_shares or not any(demand.limit for demand in demands):
            return None  # --preserve asks for the shares that the input has, or for none
        # The group that is furthest under its floor stands for its column.
        count, worst = min(
            zip(rows, demands, strict=True), key=lambda pair: (pair[0] + 1) / pair[1].limit
        )
        floor = f"{worst.name} needs {percent(float(worst.limit), 1)}"
        return ShareCheck(rule=f"target: {worst.grouping.label}", ok=ok, rows=count, _detail=floor)

    @classmethod
    def sql_checks(cls, query: CheckQuery) -> Iterator[tuple[str, exp.Expr]]:
        """A broken floor returns the rows outside its group, and a broken ceiling those inside."""
        rules = query.rules
        for number, share in enumerate(rules.given.shares):
            terms = [rules.terms[term] for term in rules.share_terms[number]]
            member = one_if([query.is_member(share, terms)])
            counts = fill(
                "standalone_counts",
                source=query.source,
                member=member,
                numerator=share.fraction.numerator,
                denominator=share.fraction.denominator,
            )
            excess = query.excess(counts, f"s{number}")
            outside = all_of([excess < 0, member.eq(0)])
            inside = all_of([excess > 0, member.eq(1)])
            broken = {">=": [outside], "<=": [inside], "=": [outside, inside]}
            yield str(share), any_of(broken[share.operator])

    def faults(self, kept: Counts) -> Iterator[str]:
        """Yield a message if the kept rows do not have the required share."""
        if not self._holds(kept):
            yield f"{self.label} is broken"

    def _holds(self, counts: Counts) -> bool:
        """Whether these counts of rows by group meet every demand of the rule."""
        rows, total = self._groups.counts_for(counts.by_group, self._demands), counts.rows
        return all(one.holds(count, total) for one, count in zip(self._demands, rows, strict=True))


def share_reason(job: Job) -> exp.Expr:
    """For --explain: SQL for the sentence on a pattern `p` whose rows no rule removed."""
    if job.rules.unit is not None:
        unit = job.named_text([job.rules.unit], "p")
        return call("concat", unit, ": in no conflict, but this unit went to hold the shares")
    if not job.rules.groupings:
        return exp.convert("in no conflict with a kept row, but the heuristic dropped it")
    how = "drawn from the lightest rows" if job.rules.weight is not None else "drawn"
    groups = call("concat_ws", "; ", *(job.named_text(terms, "p") for terms in job.rules.groupings))
    return call("concat", groups, f": in no conflict, but {how} to hold the shares")
