"""A --not-null or a --require as a Rule."""

from collections.abc import Callable, Iterator
from functools import cache, partial

from sqlglot import exp

from rsrepair_sql.engines.templates import call, select
from rsrepair_sql.errors import RepairError
from rsrepair_sql.report.figures import RowExample, RowRuleCheck
from rsrepair_sql.rules.columns import columns_in
from rsrepair_sql.rules.row_rules import Condition
from rsrepair_sql.steps.detecting.groups import Groups
from rsrepair_sql.steps.detecting.rule import EXAMPLES, Counts, Rule
from rsrepair_sql.steps.job import Job


class ConditionRule(Rule):
    section, removes_rows = "row_rules", True

    def __init__(
        self, job: Job, bound: Condition, given: Counts, tally: Callable[[Counts], dict[str, int]]
    ) -> None:
        self._job, self._given, self._tally = job, given, tally
        self.bound, self.label = bound, bound.label

    @classmethod
    def all_in(cls, job: Job, counts: Counts, groups: Groups) -> list["ConditionRule"]:
        _refuse_values(job)
        tally = cache(partial(_count_failing, job))
        return [cls(job, bound, counts, tally) for bound in job.rules.row_rules.conditions]

    def check(self) -> RowRuleCheck:
        job, failing = self._job, self._tally(self._given)[self.label]
        read = sorted(columns_in([self.bound.term]))
        return RowRuleCheck(
            rule=self.label,
            ok=job.rules.given.allows(failing, self._given.rows),
            rows=failing,
            min_removals=failing,
            columns=tuple(job.table.names[index] for index in read),
            examples=self._examples(read) if failing else (),
        )

    def _examples(self, read: list[int]) -> tuple[RowExample, ...]:
        job = self._job
        texts = [job.text_to_show(job.rules.columns[index].value, index) for index in read]
        query = select(job.table.rows, exp.column("row_id"), job.id_text(), *texts)
        first = query.where(self.bound.fails).order_by("row_id").limit(EXAMPLES)
        return tuple(
            RowExample(row=job.position(row_id), id=own_id, values=tuple(values), rows=1)
            for row_id, own_id, *values in job.engine.fetch(first)
        )

    def faults(self, kept: Counts) -> Iterator[str]:
        if self._tally(kept)[self.label]:
            yield f"{self.label} is broken"


def _refuse_values(job: Job) -> None:
    """SQL would take the number in `--require "price"` for true unless it is 0."""
    required = [one for one in job.rules.row_rules.conditions if isinstance(one.broken, exp.Not)]
    types = [call("typeof", one.broken.this) for one in required]
    for found in job.engine.fetch(select(job.table.rows, *types).limit(1)) if types else ():
        for one, kind in zip(required, found, strict=True):
            # A CSV file has its true and false as text.
            if kind.upper() not in ("BOOLEAN", "VARCHAR", "STRING"):
                raise RepairError(
                    f"{one.label} is no condition. Compare it with something, as in:"
                    f" {one.term.label} > 0"
                )


def _count_failing(job: Job, counts: Counts) -> dict[str, int]:
    """By label, the rows that fail each condition. There may be hundreds, so one scan does all."""
    conditions = job.rules.row_rules.conditions
    sums = [exp.Count(this=exp.Case().when(one.broken, "1")) for one in conditions]
    (found,) = job.engine.fetch(select(counts.own_rows, *sums))
    return {one.label: int(count) for one, count in zip(conditions, found, strict=True)}
