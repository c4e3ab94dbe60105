"""One of several related tables, and its job when some of its rows must go for other rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Bools, Ints
from rsrepair_sql.engines.templates import any_of, call, columns, left_join, named, select
from rsrepair_sql.errors import RepairError
from rsrepair_sql.rules.columns import Term, columns_in
from rsrepair_sql.rules.references import Reference, find_name
from rsrepair_sql.rules.row_rules import Condition, Link, RowRules
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.eligibility import first_unmet, only_eligible
from rsrepair_sql.steps.opening.foreign_keys import ambiguity, with_parents_columns
from rsrepair_sql.steps.relating.keys import rows_where, size_of_table
from rsrepair_sql.steps.relating.needs import RowNeed


@dataclass(eq=False)
class Member:
    """All arrays go by `row_id`, over the whole table."""

    name: str
    job: Job
    # Its own needs: for parents, and for children.
    needs: Sequence[RowNeed]
    # The rows whose parent is not eligible.
    outside: dict[RowNeed, Bools] = field(default_factory=dict)
    # The rows that must stay for a protected row of another table.
    needed: Bools | None = None
    # Each row's children that may stay, if they can break a tie.
    children: Ints | None = None

    def __post_init__(self) -> None:
        """Set up the mask of all rows, and note whether any parent key is ambiguous."""
        job, self._tests = self.job, dict[bytes, exp.Expr]()
        self._rows = job.whole_table.rows
        self.everything = np.ones(size_of_table(job), bool)
        # Where parents with one key differ, a rule on their columns must wait for their repair.
        self._is_unsure = any(
            ambiguity(job.engine, k, k.parent.table.rows) for k in job.foreign_keys
        )

    def eligible_by_itself(self) -> Bools:
        """Mark the rows that meet this table's own eligibility conditions."""
        if not (conditions := self.job.rules.eligible):
            return self.everything
        if not all(map(self._is_sure, conditions)):
            self.check_parents({})
        return ~rows_where(self.job, self._rows, first_unmet(conditions) >= 0)

    def passing(self) -> Bools:
        """The rows that meet every condition which no other table's repair can change."""
        own = [
            c
            for c in self.job.rules.row_rules.conditions
            if self._is_sure(c) and not self._need_of(c)
        ]
        if not own:
            return self.everything
        return ~rows_where(self.job, self._rows, RowRules(tuple(own)).passes.not_())

    def protected(self) -> Bools:
        """Mark the rows that meet the table's --protect condition; none if it has none."""
        rules = self.job.rules
        if rules.protect is None:
            return ~self.everything
        return rows_where(self.job, self._rows, rules.terms[rules.protect].sql)

    def _is_sure(self, condition: Condition) -> bool:
        """Whether a condition can be judged now: it reads no joined column that is in doubt."""
        read = columns_in([condition.term])
        return not (self._is_unsure and any(self.job.rules.columns[i].is_joined for i in read))

    def _need_of(self, condition: Condition) -> RowNeed | None:
        """The need that a condition states, if it is about one of the related tables."""
        if not isinstance(condition, Link):
            return None
        for need in self.needs:
            is_own_parent = need.key and need.key.reference == condition.reference
            if is_own_parent or (not need.key and find_name(condition.child, [need.other])):
                return need
        return None

    def is_in(self, rows: Bools) -> exp.Expr:
        """SQL for whether a row is one of these."""
        if not rows.any():
            return exp.false()
        if (known := np.packbits(rows).tobytes()) not in self._tests:
            test = self.job.engine.verdicts_of(rows, self._rows).is_kept
            self._tests[known] = exp.Paren(this=test)
        return self._tests[known]

    def check_parents(self, kept: Mapping[Reference, exp.Expr]) -> None:
        """Refuse parents whose kept rows leave it open which value a rule means."""
        for key in self.job.foreign_keys if self._is_unsure else ():
            rows = select(key.parent.table.rows, exp.Star()).where(
                kept.get(key.reference, exp.true())
            )
            if sentence := ambiguity(self.job.engine, key, rows):
                raise RepairError(f"{sentence} Make that key unique there first.")

    def job_without(
        self,
        lost: Mapping[RowNeed, Bools],
        pinned: Mapping[str, Bools],
        kept_parents: Mapping[Reference, exp.Expr],
    ) -> Job:
        """The job in which these rows fail a condition.

        `lost` has the rows whose need is unmet, and `pinned` those that an earlier pass removed,
        by its reason. `kept_parents` tells which rows of a parent stay.
        """
        job = replace(self.job, table=self.job.whole_table, unfiltered=None)
        if self._is_unsure:
            self.check_parents(kept_parents)
            joined = with_parents_columns(
                job.engine, job.source_table, job.foreign_keys, kept_parents
            )
            job = job.on_rows(joined.rows)
        conditions = [one for c in job.rules.row_rules.conditions for one in self._split(c, lost)]
        conditions += [self._pinning(reason, rows) for reason, rows in pinned.items()]
        outside = [
            self._ineligible(need, rows) for need, rows in self.outside.items() if rows.any()
        ]
        rules = replace(
            job.rules.with_conditions(conditions), eligible=(*job.rules.eligible, *outside)
        )
        return only_eligible(self._with_children(self._with_needed(replace(job, rules=rules))))

    def _split(self, condition: Condition, lost: Mapping[RowNeed, Bools]) -> list[Condition]:
        """A link as two: for the rows that never had the other row, and for those that lost it."""
        if not isinstance(condition, Link) or not (need := self._need_of(condition)):
            return [condition]
        never = need.unmet(np.ones(len(need.others_keys[0]), bool))
        if need.key:
            label, fault = f"parent removed: {need.key.reference}", f"its row in {need.other} went"
        else:
            label, fault = f"children removed: {need.other}", f"its rows in {need.other} went"
        went = lost[need] & ~never
        later = replace(
            condition, label=label, fault=fault, broken=self.is_in(went), cause=need.other
        )
        return [replace(condition, broken=self.is_in(never)), *([later] if went.any() else [])]

    def _pinning(self, reason: str, rows: Bools) -> Link:
        """Make a rule that keeps out the rows that went for this reason in an earlier pass."""
        fault = f"it went for {reason} in an earlier pass, and other rows went with it"
        label, position = f"earlier pass: {reason}", len(self.job.rules.given.written)
        return Link(label, Term(exp.true(), ""), self.is_in(rows), fault, position)

    def _ineligible(self, need: RowNeed, rows: Bools) -> Condition:
        """Make a condition that fails these rows because their parent is not eligible."""
        assert need.key
        label, fault = f"eligible: {need.key.reference}", f"its row in {need.other} is not eligible"
        return Condition(label, Term(exp.true(), ""), self.is_in(rows), fault)

    def _with_needed(self, job: Job) -> Job:
        """Return the job with the rows that protected rows depend on protected too."""
        if self.needed is None or not self.needed.any():
            return job
        own = [] if job.rules.protect is None else [job.rules.terms[job.rules.protect].sql]
        term = Term(
            any_of([*own, self.is_in(self.needed)]), "that it is protected or such a row's parent"
        )
        rules, number = job.rules.with_term(term)
        return replace(job, rules=replace(rules, protect=number))

    def _with_children(self, job: Job) -> Job:
        """The job with each row's number of children as a term."""
        if self.children is None:
            return job
        some = np.flatnonzero(self.children)
        counts = job.engine.upload("children", {"own_id": some, "n": self.children[some]})
        number = call("coalesce", exp.column("n", "k"), 0)
        rows = select(
            job.table.rows,
            *job.table.cells("r"),
            *columns(["row_id"], "r"),
            *named({"child_rows": number}),
        )
        left_join(rows, counts, "k", exp.column("own_id", "k").eq(exp.column("row_id", "r")))
        rules, term = job.rules.with_term(Term(exp.column("child_rows"), ""))
        return replace(
            job.on_rows(rows),
            rules=replace(rules, class_labels={"children": term}),
            unjoined=job.source_table,
        )
