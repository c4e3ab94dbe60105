"""Reducing the table to class counts, which are all that reaches Python."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.algorithms.paper.fd_cleanser import cleansing_order
from rsrepair_sql.algorithms.task import Step
from rsrepair_sql.arrays import Bools, Ints, firsts, number, number_where, size_of, sum_by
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
from rsrepair_sql.steps.detection import Findings, store_options
from rsrepair_sql.steps.groups import Demand
from rsrepair_sql.steps.job import Job, applies, term_columns, term_names, term_or
from rsrepair_sql.steps.majority import outvoted_options
from rsrepair_sql.steps.weights import Weights, has_more_digits

# Far enough below the largest double for sums over any table to stay finite.
_HEAVIEST = 1e290


@dataclass(frozen=True, eq=False)
class Layer:
    """The key and the option of each class in one dependency, -1 where it has no conflict."""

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
    findings: Findings
    labelled: exp.Query
    labels: list[str]
    classes: exp.Table
    rows: Ints
    combinations: Ints
    weights: Weights
    protected: Bools
    # With --majority: the first layer in which each class is outvoted, or -1.
    outvoted_in: Ints
    # One for each of the user's dependencies that is broken, by its place among the labels.
    layers: dict[int, Layer]
    steps: Sequence[Step] | None

    @cached_property
    def outvoted(self) -> Bools:
        return self.outvoted_in >= 0

    @cached_property
    def problem(self) -> Problem:
        groups = self.findings.groups
        options, keys = _stack(_merge_alike(list(self.layers.values())), len(self.rows))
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
    """`for_marriages` adds the implied dependencies that the exact S-repair recurses on."""
    job.progress("Counting classes")
    given = zip(job.rules.dependencies, findings.options, findings.checks, strict=True)
    sources = [(rule, table) for rule, table, check in given if check.violating_keys]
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
    layers = [
        Layer(
            rule=rule,
            table=table,
            keys=found[f"k{n}"].astype(np.int64),
            options=found[f"o{n}"].astype(np.int64),
        )
        for n, (rule, table) in enumerate(sources)
    ]
    implied = {layer.rule: (layer.keys, layer.options) for layer in layers[broken:]}
    return Partition(
        findings=findings,
        labelled=labelled,
        labels=labels,
        classes=classes,
        rows=rows,
        combinations=combinations,
        weights=Weights.of(found["weight"], rows, rounded=has_more_digits(job, findings.patterns)),
        protected=found["protected"].astype(bool),
        outvoted_in=_outvoted_in(job, findings, layers[:broken], len(rows)),
        layers=dict(enumerate(layers[:broken])),
        steps=[[implied[rule] for rule in step] for step in steps] or None,
    )


def _outvoted_in(job: Job, findings: Findings, layers: Sequence[Layer], classes: int) -> Ints:
    first = np.full(classes, -1)
    for index, layer in reversed(list(enumerate(layers if job.rules.given.majority else ()))):
        outvoted = outvoted_options(job, layer.rule, layer.table, findings.rows)
        first[np.isin(layer.options, outvoted)] = index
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
        cells=job.shown_cells(),
        most=1,
    )
    term = job.rules.terms[job.rules.weight]
    column = "w" if term.column is None else exp.to_identifier(term.label).sql()
    return RepairError(
        f"The weight {term.label!r} is missing, negative or not a number in"
        f" {job.name_row(job.engine.fetch(query)[0])}. Mend it, or to count such rows as 0 use:"
        f" greatest(TRY_CAST({column} AS DOUBLE), 0)"
    )


def _merge_alike(layers: list[Layer]) -> list[Layer]:
    """Dependencies with one left side and no different exemptions are one."""
    families: dict[object, list[Layer]] = {}
    for layer in layers:
        rule = layer.rule
        families.setdefault((frozenset(rule.left), rule.where, frozenset(rule.needs)), []).append(
            layer
        )
    merged = []
    for family in families.values():
        contested = np.any([layer.keys >= 0 for layer in family], axis=0)
        keys = number_where(contested, *(layer.keys for layer in family))
        merged.append(
            replace(
                family[0],
                keys=keys,
                options=number_where(contested, *(one.options for one in family)),
            )
        )
    return [merged[index] for index in cleansing_order([layer.rule.left for layer in merged])]


def _stack(layers: list[Layer], classes: int) -> tuple[Ints, Ints]:
    """Number options and keys across all dependencies."""
    options, keys = np.full((len(layers), classes), -1), np.zeros(0, np.int64)
    for row, layer in zip(options, layers, strict=True):
        row[:] = np.where(layer.options >= 0, layer.options + len(keys), -1)
        keys = np.append(keys, layer.keys[firsts(layer.options)] + size_of(keys))
    return options, keys


def class_pairs(job: Job, parts: Partition) -> Ints:
    """The conflicting pairs of classes, from a self-join. They are counted first."""
    count = sum(layer.class_pairs() for layer in parts.layers.values())
    if count > limits.CLASS_PAIRS:
        raise NotApplicableError(
            f"The pairs formulation would have {count:,} pairs of classes, past the limit of"
            f" {limits.CLASS_PAIRS:,}. Use --formulation choices, which has the same optimum."
        )
    if not parts.layers:
        return np.zeros((2, 0), np.int64)
    joins = [
        fill(
            "class_pairs",
            classes=parts.classes,
            key=exp.column(f"k{n}"),
            option=exp.column(f"o{n}"),
        )
        for n in parts.layers
    ]
    found = job.engine.arrays(union_all(joins))
    ends = np.sort(np.stack([found["one"], found["other"]]).astype(np.int64), axis=0)
    return ends[:, firsts(number(*ends))]
