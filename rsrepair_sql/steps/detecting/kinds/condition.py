"""--not-null and --require: rules that each row passes or fails by itself."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import ClassVar, Self

from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, all_of, call, joined_texts, named, select
from rsrepair_sql.errors import RepairError
from rsrepair_sql.report.parts.figures import RowExample, RowRuleCheck
from rsrepair_sql.rules.columns import column_terms, columns_in
from rsrepair_sql.rules.row_rules import Condition
from rsrepair_sql.steps.detecting.groups import Groups
from rsrepair_sql.steps.detecting.kinds.labelling import BARRED_BY, Labelling
from rsrepair_sql.steps.detecting.kinds.row_pairs import RowPairs, pair_texts
from rsrepair_sql.steps.detecting.kinds.rule import (
    EXAMPLES,
    CheckQuery,
    Counts,
    Rule,
    citing,
    one_if,
)
from rsrepair_sql.steps.job import Job


class ConditionRule(Rule):
    section, removes_rows, is_per_row = "row_rules", True, True
    # The conditions that are this kind's.
    bound_type: ClassVar[type[Condition]] = Condition

    def __init__(
        self, job: Job, bound: Condition, given: Counts, tally: Callable[[Counts], dict[str, int]]
    ) -> None:
        self._job, self._given, self._tally = job, given, tally
        self.bound, self.label, self.position = bound, bound.label, bound.position
        # The columns that it reads.
        self._columns = sorted(columns_in([bound.term]))

    @classmethod
    def all_in(cls, job: Job, counts: Counts, groups: Groups) -> list["ConditionRule"]:
        """Make a rule for each of the job's row conditions of this kind; refuse unusable values."""
        conditions = [one for one in job.rules.row_rules.conditions if type(one) is cls.bound_type]
        refuse_values(job, [one for one in conditions if one.is_required])
        tally = cache(partial(_count_failing, job, conditions))
        return [cls(job, bound, counts, tally) for bound in conditions]

    def check(self) -> RowRuleCheck:
        """Report how many rows fail the condition, whether that is allowed, and examples."""
        job, failing = self._job, self.min_removals()
        return RowRuleCheck(
            rule=self.label,
            ok=job.rules.given.allows(failing, self._given.rows),
            rows=failing,
            min_removals=failing,
            columns=tuple(job.table.names[index] for index in self._columns),
            examples=self._examples() if failing else (),
        )

    def _examples(self) -> tuple[RowExample, ...]:
        """Fetch the first few failing rows, with the values that the condition reads."""
        job = self._job
        texts = [job.text_to_show(job.rules.columns[index].value, index) for index in self._columns]
        query = select(job.table.rows, exp.column("row_id"), job.id_text(), *texts)
        first = query.where(self.bound.fails).order_by("row_id").limit(EXAMPLES)
        return tuple(
            RowExample(row=job.position(row_id), id=own_id, values=tuple(values), rows=1)
            for row_id, own_id, *values in job.engine.fetch(first)
        )

    @classmethod
    def sql_checks(cls, query: CheckQuery) -> Iterator[tuple[str, exp.Expr]]:
        """Yield each condition's label and the SQL test for rows that break it too often."""
        for number, condition in enumerate(query.rules.row_rules.conditions):
            if type(condition) is not cls.bound_type:
                continue
            broken = cls.sql_broken(query, condition)
            too_many = query.past_allowance(
                "standalone_row_removals",
                f"c{number}",
                applies=one_if([broken]),
                definitions=[],
                key=[],
                spared=0,
            )
            yield condition.label, all_of([broken, *too_many])

    @classmethod
    def sql_broken(cls, query: CheckQuery, condition: Condition) -> exp.Expr:
        """For `check --sql`: whether a row fails the condition."""
        return exp.paren(query.translated(replace(condition.term, sql=condition.broken)).sql)

    def row_pairs(self) -> RowPairs:
        """List the failing rows as conflicts, each row paired with itself."""
        job = self._job
        read = [job.rules.columns[index].value for index in self._columns]
        ids = named({name: exp.column("row_id") for name in ("row_id", "key_id", "option_id")})
        rows = select(job.table.rows, *ids, *pair_texts(job, exp.convert(""), joined_texts(read)))
        rows = rows.where(self.bound.fails)
        return RowPairs(job, self.label, job.engine.count(rows), rows, is_alone=True)

    @classmethod
    def add_labels(cls, rules: Mapping[int, Self], labelling: Labelling) -> Labelling:
        """A row that fails is barred, so these rules make no conflicts."""
        failing = [
            exp.If(this=rule.bound.broken.copy(), true=exp.convert(number))
            for number, rule in rules.items()
        ]
        otherwise = labelling.marks.get(BARRED_BY, exp.cast(exp.convert(-1), "INT"))
        barred_by = exp.Case(ifs=failing, default=otherwise)
        return replace(labelling, marks={**labelling.marks, BARRED_BY: barred_by})

    def min_removals(self) -> int:
        """The number of rows that fail the condition, all of which must go."""
        return self._tally(self._given)[self.label]

    def broken_beside(self, kept: Relation, query: exp.Select, alias: str) -> exp.Expr:
        """The SQL test that a row fails the condition, whichever other rows are kept."""
        return self.bound.broken

    def reason(self) -> exp.Expr:
        """Build SQL for the text that says why a row went, citing an expression's inputs."""
        terms = column_terms(self._job.rules.columns)
        if self.bound.term.column is not None or not self._columns:
            return exp.convert(self.bound.fault)
        return citing([terms[index] for index in self._columns], self.bound.fault)

    def faults(self, kept: Counts) -> Iterator[str]:
        """Yield a message if any kept row still fails the condition."""
        if self._tally(kept)[self.label]:
            yield f"{self.label} is broken"


def refuse_values(job: Job, required: Sequence[Condition]) -> None:
    """SQL would take the number in `--require "price"` for true unless it is 0."""
    types = [call("typeof", one.term.sql.this) for one in required]
    for found in job.engine.fetch(select(job.table.rows, *types).limit(1)) if types else ():
        for one, kind in zip(required, found, strict=True):
            # A CSV file has its true and false as text.
            if kind.upper() not in ("BOOLEAN", "VARCHAR", "STRING"):
                raise RepairError(
                    f"{one.label} is no condition. Compare it with something, as in:"
                    f" {one.term.label} > 0"
                )


def _count_failing(job: Job, conditions: Sequence[Condition], counts: Counts) -> dict[str, int]:
    """By label, the rows that fail each condition. There may be hundreds, so one scan does all."""
    sums = [exp.Count(this=exp.Case().when(one.broken, "1")) for one in conditions]
    (found,) = job.engine.fetch(select(counts.own_rows, *sums))
    return {one.label: int(count) for one, count in zip(conditions, found, strict=True)}
