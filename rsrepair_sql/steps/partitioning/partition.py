"""Reducing the table to class counts, which are all that reaches Python."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.algorithms.paper.fd_cleanser import cleansing_order
from rsrepair_sql.algorithms.task import Step
from rsrepair_sql.arrays import Bools, Ints, factorize, factorize_where, firsts, size_of, sum_by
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
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.detecting.majority import outvoted_options
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.weights import Weights, has_more_digits
from rsrepair_sql.steps.row_names import name_row, shown_cells
from rsrepair_sql.steps.terms import applies, term_columns, term_names, term_or

# Far enough below the largest double for sums over any table to stay finite.
_HEAVIEST = 1e290


@dataclass(frozen=True, eq=False)
class Conflicts:
    """One dependency's conflicts: each class's key and option, or -1 where it is in none.

    Two classes conflict if they have the same key and different options.
    """

    rule: BoundDependency
    # The options with their values, as sql/options.sql gives them.
    table: exp.Table
    keys: Ints
    options: Ints

    def beaten_by(self, kept: Bools) -> Bools:
        """The classes that conflict with a kept one."""
        picked = np.full(size_of(self.keys) + 1, -1)
        picked[self.keys[kept]] = self.options[kept]
        return np.asarray((picked[self.keys] >= 0) & (picked[self.keys] != self.options))

    def class_pairs(self) -> int:
        contested = self.keys >= 0
        squares = [
            int((np.bincount(ids[contested]) ** 2).sum()) for ids in (self.keys, self.options)
        ]
        return (squares[0] - squares[1]) // 2


@dataclass(frozen=True, eq=False)
class Partition:
    """The table as classes. Rows of one class have the same group, weight and conflicts."""

    findings: Findings
    # Each pattern with the columns `labels`, which together say what class it is in.
    labelled: exp.Query
    labels: list[str]
    classes: exp.Table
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

    @cached_property
    def outvoted(self) -> Bools:
        return self.outvoted_in >= 0

    @cached_property
    def problem(self) -> Problem:
        """The same counts in the form that the algorithms take."""
        groups = self.findings.groups
        options, keys = _stack(_merge_alike(list(self.conflicts.values())), len(self.rows))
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
    labelled = _labelled(job, findings, sources)
    labels = [
        "group_id",
        "weight",
        "protected",
        *(f"{side}{n}" for n in range(len(sources)) for side in "ko"),
    ]
    classes = job.engine.store(
        "classes", fill("classes", labelled=labelled, labels=columns(labels))
    )
    if (count := job.engine.count(classes)) > job.engine.class_limit:
        raise RepairError(
            f"The table has {count:,} classes of rows,"
            f" past the limit of {job.engine.class_limit:,}."
            " Repair it in parts that share no key, or round the weights."
        )
    found = job.engine.arrays(select(classes, exp.Star()).order_by("class_id"))
    if not ((found["weight"] >= 0) & (found["weight"] < _HEAVIEST)).all():
        raise _bad_weight(job)
    rows, combinations = found["n"].astype(np.int64), found["group_id"].astype(np.int64)
    all_conflicts = [
        Conflicts(
            rule=rule,
            table=table,
            keys=found[f"k{n}"].astype(np.int64),
            options=found[f"o{n}"].astype(np.int64),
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
        classes=classes,
        rows=rows,
        combinations=combinations,
        weights=Weights.of(found["weight"], rows, rounded=has_more_digits(job, findings.patterns)),
        protected=found["protected"].astype(bool),
        outvoted_in=_outvoted_in(job, findings, all_conflicts[:broken], len(rows)),
        conflicts=dict(enumerate(all_conflicts[:broken])),
        steps=[[implied[rule] for rule in step] for step in steps] or None,
    )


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
    plain = not any(rule.has_exemptions for rule in job.rules.dependencies)
    return simplified.steps if simplified.case == MARRIAGE and plain else ()


def _labelled(
    job: Job, findings: Findings, sources: Sequence[tuple[BoundDependency, exp.Table]]
) -> exp.Query:
    choices = [
        exp.alias_(call("coalesce", exp.column(column, f"d{n}"), -1), f"{column[0]}{n}")
        for n in range(len(sources))
        for column in ("key_id", "option_id")
    ]
    query = fill(
        "labelled",
        patterns=findings.patterns,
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
    usable = call("coalesce", exp.and_(weight >= 0, weight < _HEAVIEST), exp.false())
    query = fill(
        "rows_where",
        source=job.table.rows,
        definitions=job.definitions([job.rules.weight]),
        condition=usable.not_(),
        cells=shown_cells(job),
        most=1,
    )
    term = job.rules.terms[job.rules.weight]
    column = "w" if term.column is None else exp.to_identifier(term.label).sql()
    return RepairError(
        f"The weight {term.label!r} is missing, negative or not a number in"
        f" {name_row(job, job.engine.fetch(query)[0])}. Mend it, or to count such rows as 0 use:"
        f" greatest(TRY_CAST({column} AS DOUBLE), 0)"
    )


def _merge_alike(all_conflicts: list[Conflicts]) -> list[Conflicts]:
    """Dependencies with one left side and no different exemptions are one."""
    families: dict[object, list[Conflicts]] = {}
    for conflicts in all_conflicts:
        rule = conflicts.rule
        families.setdefault((frozenset(rule.left), rule.where, frozenset(rule.needs)), []).append(
            conflicts
        )
    merged = []
    for family in families.values():
        contested = np.any([conflicts.keys >= 0 for conflicts in family], axis=0)
        keys = factorize_where(contested, *(conflicts.keys for conflicts in family))
        merged.append(
            replace(
                family[0],
                keys=keys,
                options=factorize_where(contested, *(one.options for one in family)),
            )
        )
    return [
        merged[index] for index in cleansing_order([conflicts.rule.left for conflicts in merged])
    ]


def _stack(all_conflicts: list[Conflicts], classes: int) -> tuple[Ints, Ints]:
    """Number options and keys across all dependencies."""
    options, keys = np.full((len(all_conflicts), classes), -1), np.zeros(0, np.int64)
    for row, conflicts in zip(options, all_conflicts, strict=True):
        row[:] = np.where(conflicts.options >= 0, conflicts.options + len(keys), -1)
        keys = np.append(keys, conflicts.keys[firsts(conflicts.options)] + size_of(keys))
    return options, keys


def class_pairs(job: Job, parts: Partition) -> Ints:
    """The conflicting pairs of classes, from a self-join. They are counted first."""
    count = sum(conflicts.class_pairs() for conflicts in parts.conflicts.values())
    if count > limits.CLASS_PAIRS:
        raise NotApplicableError(
            f"The pairs formulation would have {count:,} pairs of classes, past the limit of"
            f" {limits.CLASS_PAIRS:,}. Use {Setting('--formulation', 'choices')}, which has the"
            " same optimum."
        )
    if not parts.conflicts:
        return np.zeros((2, 0), np.int64)
    joins = [
        fill(
            "class_pairs",
            classes=parts.classes,
            key=exp.column(f"k{n}"),
            option=exp.column(f"o{n}"),
        )
        for n in parts.conflicts
    ]
    found = job.engine.arrays(union_all(joins))
    ends = np.sort(np.stack([found["one"], found["other"]]).astype(np.int64), axis=0)
    return ends[:, firsts(factorize(*ends))]
