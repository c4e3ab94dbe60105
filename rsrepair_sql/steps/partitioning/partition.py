"""Reducing the table to class counts, which are all that reaches Python."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.algorithms.task import Step
from rsrepair_sql.arrays import Bools, Floats, Ints, factorize, firsts, sum_by
from rsrepair_sql.engines.templates import (
    all_of,
    call,
    columns,
    fill,
    left_join,
    same,
    select,
    try_cast,
    union_all,
)
from rsrepair_sql.errors import NotApplicableError, RepairError
from rsrepair_sql.problem import Problem
from rsrepair_sql.rules.binding import BoundDependency
from rsrepair_sql.rules.theory import MARRIAGE, simplify
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.dependency_rule import store_options
from rsrepair_sql.steps.detecting.findings import Findings
from rsrepair_sql.steps.detecting.groups import Demand, Groups
from rsrepair_sql.steps.detecting.majority import outvoted_options
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.conflicts import Choices, Conflicts, merge_alike, stack
from rsrepair_sql.steps.partitioning.marks import BARRED_BY, Marks, mark_rows
from rsrepair_sql.steps.partitioning.weights import Weights, has_more_digits
from rsrepair_sql.steps.row_names import name_rows
from rsrepair_sql.steps.terms import applies, term_columns, term_names, term_or

# Far enough below the largest double for sums over any table to stay finite.
HEAVIEST = 1e290


@dataclass(frozen=True, eq=False)
class Partition:
    """The table as classes. Rows of one class have the same group, weight and conflicts."""

    findings: Findings
    # Each pattern with the columns of `labels`, which together say what class it is in.
    labelled: exp.Query
    # Each of those columns, by class.
    labels: dict[str, NDArray[Any]]
    # The arrays go by class: its number of rows, its combination of the share columns' values, ...
    rows: Ints
    combinations: Ints
    weights: Weights
    protected: Bools
    # With --majority: the first conflicts in which each class is outvoted, or -1.
    outvoted_in: Ints
    # One for each of the user's dependencies that is broken, by its place among the labels.
    conflicts: dict[int, Conflicts]
    steps: Sequence[Step] | None
    marks: Marks
    # One for each unique key that is broken, by the name of its mark.
    duplicates: dict[str, Choices]

    @cached_property
    def barred_by(self) -> Ints:
        """The number of the row rule that removes each class whatever else stays, or -1."""
        return self.labels.get(BARRED_BY, np.full(len(self.rows), -1))

    @cached_property
    def barred(self) -> Bools:
        return self.barred_by >= 0

    @cached_property
    def outvoted(self) -> Bools:
        return self.outvoted_in >= 0

    @cached_property
    def problem(self) -> Problem:
        """The same counts in the form that the algorithms take."""
        groups = self.findings.groups
        choices = [*merge_alike(list(self.conflicts.values())), *self.duplicates.values()]
        options, keys = stack(choices, len(self.rows))
        merged = groups.merged[self.combinations]
        return Problem.of(
            rows=self.rows,
            weights=self.weights.whole,
            groups=merged,
            options=options,
            keys=keys,
            shares=groups.shares(groups.demands),
        )

    def by_combination(self, rows: Ints) -> Ints:
        """Sum rows of each class over each combination of the share columns' values."""
        return sum_by(self.combinations, rows, len(self.findings.groups.rows))

    def problem_for(self, demands: Sequence[Demand]) -> Problem:
        if not demands:
            return self.problem.without_shares()
        return replace(self.problem, shares=self.findings.groups.shares(demands))

    def under_majority_of(self, job: Job) -> "Partition":
        """The same classes under the --majority that the job has now."""
        conflicts = list(self.conflicts.values())
        outvoted_in = _outvoted_in(job, self.findings, conflicts, len(self.rows))
        return replace(self, outvoted_in=outvoted_in)

    def split(self, former: Ints, rows: Ints, combinations: Ints, groups: Groups) -> "Partition":
        """Finer classes, each part of a former one. They serve searches, and not SQL."""
        weights = self.weights
        return replace(
            self,
            findings=replace(self.findings, groups=groups),
            labels={name: values[former] for name, values in self.labels.items()},
            rows=rows,
            combinations=combinations,
            weights=replace(weights, given=weights.given[former], whole=weights.whole[former]),
            protected=self.protected[former],
            outvoted_in=self.outvoted_in[former],
            conflicts={n: replace(c, options=c.options[former]) for n, c in self.conflicts.items()},
            steps=None,
            duplicates={
                n: replace(c, options=c.options[former]) for n, c in self.duplicates.items()
            },
        )


def partition(job: Job, findings: Findings, *, for_marriages: bool = False) -> Partition:
    """Count the classes in SQL, and fetch those counts.

    `for_marriages` adds the implied dependencies that the paper's dp-baseline recurses on.
    """
    job.progress("Counting classes")
    sources = [
        (one.bound, one.options) for one in findings.dependencies if one.figures.violating_keys
    ]
    broken, steps = len(sources), _marriage_steps(job) if for_marriages else ()
    sources += [
        (rule, store_options(job, findings.patterns, rule)) for step in steps for rule in step
    ]
    labelled = _labelled(job, findings, findings.patterns, sources)
    names = ["group_id", "weight", "protected", *(f"o{n}" for n in range(len(sources)))]
    marks = mark_rows(job, findings, labelled, names)
    if marks.values:
        marked = job.store_patterns(
            marks.added_to(job.table.rows), "marked", *columns(marks.values)
        )
        labelled = _labelled(job, findings, marked, sources)
    labels = _count_classes(job, findings, labelled, [*names, *marks.values])
    rows, weights = labels.pop("n"), _usable_weights(job, labels)
    all_conflicts = [
        Conflicts(
            label=rule.label,
            rule=rule,
            table=table,
            options=labels[f"o{n}"],
            option_keys=_option_keys(job, table),
        )
        for n, (rule, table) in enumerate(sources)
    ]
    implied = {
        conflicts.rule: (conflicts.keys, conflicts.options) for conflicts in all_conflicts[broken:]
    }
    return Partition(
        findings=findings,
        labelled=labelled,
        labels=labels,
        rows=rows,
        combinations=labels["group_id"],
        weights=Weights.of(weights, rows, rounded=has_more_digits(job, findings.patterns)),
        protected=labels["protected"],
        outvoted_in=_outvoted_in(job, findings, all_conflicts[:broken], len(rows)),
        conflicts=dict(enumerate(all_conflicts[:broken])),
        steps=[[implied[rule] for rule in step] for step in steps] or None,
        marks=marks,
        duplicates={
            f"u{number}": Choices.of_unique(label, labels[f"u{number}"])
            for number, label in enumerate(job.rules.row_rules.labels)
            if f"u{number}" in labels
        },
    )


def _count_classes(
    job: Job, findings: Findings, labelled: exp.Query, labels: list[str]
) -> dict[str, NDArray[Any]]:
    """Each class's labels and its `n` rows, in the order of the labels."""
    engine = job.engine
    query = fill("classes", labelled=labelled, labels=columns(labels))
    if findings.rows > engine.class_limit:
        stored = engine.store("classes", query)
        if (count := engine.count(stored)) > engine.class_limit:
            raise RepairError(
                f"The table has {count:,} classes of rows, past the limit of"
                f" {engine.class_limit:,}. Repair it in parts that share no key, or round the"
                " weights."
            )
        query = select(stored, exp.Star())
    found = engine.arrays(query)
    found["weight"] = weights = found["weight"].astype(float) + 0.0  # -0.0 becomes 0.0
    # The bits of doubles from 0 up sort as the doubles do.
    order = firsts(
        factorize(*(weights.view(np.int64) if name == "weight" else found[name] for name in labels))
    )
    types = {"weight": float, "protected": bool}
    return {
        name: found.pop(name)[order].astype(types.get(name, np.int64), copy=False)
        for name in list(found)
    }


def _usable_weights(job: Job, labels: dict[str, NDArray[Any]]) -> Floats:
    """Each class's weight. A row that fails a condition needs none, and then counts as 0."""
    weights, barred_by = labels["weight"], labels.get(BARRED_BY, np.array(-1))
    is_usable = (weights >= 0) & (weights < HEAVIEST)
    fails = (barred_by >= 0) & (barred_by < len(job.rules.row_rules.conditions))
    if not (is_usable | fails).all():
        raise _bad_weight(job)
    return np.where(is_usable, weights, 0)


def _option_keys(job: Job, options: exp.Table) -> Ints:
    found = job.engine.arrays(select(options, exp.column("key_id")))
    return np.sort(found["key_id"].astype(np.int64))


def _outvoted_in(
    job: Job, findings: Findings, all_conflicts: Sequence[Conflicts], classes: int
) -> Ints:
    first = np.full(classes, -1)
    for index, conflicts in reversed(
        list(enumerate(all_conflicts if job.rules.given.majority else ()))
    ):
        outvoted = outvoted_options(job, conflicts.rule, conflicts.table, findings.rows)
        first[np.isin(conflicts.options, outvoted)] = index
    return first


def _marriage_steps(job: Job) -> tuple[tuple[BoundDependency, ...], ...]:
    simplified = simplify(job.rules)
    plain = not (job.rules.row_rules.keys or any(r.has_exemptions for r in job.rules.dependencies))
    return simplified.steps if simplified.case == MARRIAGE and plain else ()


def _labelled(
    job: Job,
    findings: Findings,
    patterns: exp.Table,
    sources: Sequence[tuple[BoundDependency, exp.Table]],
) -> exp.Query:
    choices = [
        exp.alias_(call("coalesce", exp.column("option_id", f"d{n}"), -1), f"o{n}")
        for n in range(len(sources))
    ]
    query = fill(
        "labelled",
        patterns=patterns,
        groups=findings.groups.table,
        same_group=findings.groups.match(),
        weight=term_or(job.rules.weight, exp.convert(1)),
        protected=term_or(job.rules.protect, exp.false()),
        choices=choices,
    )
    assert isinstance(query, exp.Select)
    for n, (rule, options) in enumerate(sources):
        matches = all_of([same(term_names(rule.left + rule.right), "p", f"d{n}"), applies(rule)])
        left_join(query, options, f"d{n}", matches)
    return query


def _bad_weight(job: Job) -> RepairError:
    assert job.rules.weight is not None
    weight = try_cast(term_columns([job.rules.weight])[0], "DOUBLE")
    usable = call("coalesce", exp.and_(weight >= 0, weight < HEAVIEST), exp.false())
    passing = select(job.table.rows, exp.Star()).where(job.rules.row_rules.passes)
    (row,) = name_rows(job, passing, usable.not_(), most=1)
    term = job.rules.terms[job.rules.weight]
    column = "w" if term.column is None else exp.to_identifier(term.label).sql()
    return RepairError(
        f"The weight {term.label!r} is missing, negative or not a number in"
        f" {row}. Mend it, or to count such rows as 0 use:"
        f" greatest(TRY_CAST({column} AS DOUBLE), 0)"
    )


def class_pairs(job: Job, parts: Partition) -> Ints:
    """The conflicting pairs of classes, from a self-join. They are counted first."""
    choices = [*parts.conflicts.values(), *parts.duplicates.values()]
    count = sum(one.class_pairs() for one in choices)
    if count > limits.CLASS_PAIRS:
        raise NotApplicableError(
            f"The pairs formulation would have {count:,} pairs of classes, past the limit of"
            f" {limits.CLASS_PAIRS:,}. Use {Setting('--formulation', 'choices')}, which has the"
            " same optimum."
        )
    if not count:
        return np.zeros((2, 0), np.int64)
    options = {f"o{n}": one.options for n, one in enumerate(choices)}
    classes = job.engine.upload("classes", {"class_id": np.arange(len(parts.rows)), **options})
    joins = []
    for name, one in zip(options, choices, strict=True):
        if len(keys := one.option_keys):
            own = job.engine.upload("options", {"option_id": np.arange(len(keys)), "key_id": keys})
            joins.append(fill("class_pairs", classes=classes, options=own, option=exp.column(name)))
    found = job.engine.arrays(union_all(joins))
    ends = np.sort(np.stack([found["one"], found["other"]]).astype(np.int64), axis=0)
    return ends[:, firsts(factorize(*ends))]
