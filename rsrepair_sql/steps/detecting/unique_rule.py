"""A --unique, with its --prefer, as a Rule."""

from collections.abc import Iterator

from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, as_text, columns, fill, select
from rsrepair_sql.report.figures import RowExample, RowRuleCheck
from rsrepair_sql.rules.row_rules import UniqueKey
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.groups import Groups
from rsrepair_sql.steps.detecting.preference import is_outranked, preferred_order
from rsrepair_sql.steps.detecting.rule import EXAMPLES, Counts, Rule
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.spellings import as_spelt


class UniqueRule(Rule):
    section, removes_rows = "row_rules", True

    def __init__(self, job: Job, bound: UniqueKey, given: Counts, order: list[exp.Expr]) -> None:
        self._job, self._given = job, given
        self.bound, self.label = bound, bound.label
        # What --prefer sorts by. It is empty without that flag.
        self.order = order

    @classmethod
    def all_in(cls, job: Job, counts: Counts, groups: Groups) -> list["UniqueRule"]:
        order = preferred_order(job)
        return [cls(job, bound, counts, order) for bound in job.rules.row_rules.keys]

    def check(self) -> RowRuleCheck:
        job = self._job
        repeated = job.engine.store("repeated", repeated_keys(self.bound, job.table.rows))
        totals = select(repeated, exp.Count(this=exp.Star()), exp.Sum(this=exp.column("n")))
        keys, rows = (int(total or 0) for total in job.engine.fetch(totals)[0])
        return RowRuleCheck(
            rule=self.label,
            ok=job.rules.given.allows(rows - keys, self._given.rows),
            rows=rows,
            min_removals=rows - keys,
            columns=tuple(term.label for term in self.bound.terms),
            examples=self._examples(repeated) if keys else (),
        )

    def _examples(self, repeated: exp.Table) -> tuple[RowExample, ...]:
        job, key = self._job, columns(self.bound.names)
        query = select(repeated, *columns(["first_row", "n"]), *map(as_text, key))
        worst = query.order_by("n DESC", "first_row", *key).limit(EXAMPLES)
        found = job.engine.fetch(worst)
        values = as_spelt(job, self.bound.terms, [row[2:] for row in found])
        return tuple(
            RowExample(row=job.position(first), id=None, values=own, rows=rows)
            for (first, rows, *_), own in zip(found, values, strict=True)
        )

    def faults(self, kept: Counts) -> Iterator[str]:
        job, key = self._job, self.bound
        if job.engine.count(repeated_keys(key, kept.own_rows)):
            yield f"{self.label} is broken"
        if not self.order:
            return
        outranked = exp.alias_(is_outranked(key, self.order), "is_outranked")
        ranked = select(kept.marked, exp.column("is_kept"), outranked)
        ranked = ranked.where(job.rules.row_rules.passes)
        if job.engine.count(select(ranked, exp.Star()).where("is_kept AND is_outranked")):
            yield f"{self.label} keeps a row against {Setting('--prefer')}"


def repeated_keys(key: UniqueKey, rows: Relation) -> exp.Query:
    """The values of a key that several of these rows have."""
    return fill(
        "repeated_keys",
        source=rows,
        applies=key.applies,
        definitions=key.definitions,
        key=columns(key.names),
    )
