"""Reducing the table to class counts, which are all that reaches Python."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.algorithms.task import Step
from rsrepair_sql.arrays import Bools, Floats, Ints, factorize, firsts, sum_by
from rsrepair_sql.engines.templates import (
    call,
    columns,
    fill,
    select,
    try_cast,
    union_all,
)
from rsrepair_sql.errors import NotApplicableError, RepairError
from rsrepair_sql.problem import Problem
from rsrepair_sql.rules.binding import BoundDependency
from rsrepair_sql.rules.theory import MARRIAGE, simplify
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.findings import Findings
from rsrepair_sql.steps.detecting.groups import Demand, Groups
from rsrepair_sql.steps.detecting.kinds import KINDS
from rsrepair_sql.steps.detecting.kinds.dependency import conflicts_of, option_label, store_options
from rsrepair_sql.steps.detecting.kinds.labelling import (
    BARRED_BY,
    Choices,
    Conflicts,
    Labelling,
    Labels,
    OptionLabel,
)
from rsrepair_sql.steps.detecting.kinds.majority import outvoted_options
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.conflicts import merge_alike, stack
from rsrepair_sql.steps.partitioning.weights import Weights, has_more_digits
from rsrepair_sql.steps.row_names import name_rows
from rsrepair_sql.steps.terms import term_columns

# Far enough below the largest double for sums over any table to stay finite.
HEAVIEST = 1e290


@dataclass(frozen=True, eq=False)
class Partition:
    """The table as classes. Rows of one class have the same group, weight and conflicts."""

    findings: Findings
    labelling: Labelling
    # Each pattern with the columns of `labels`, which together say what class it is in.
    labelled: exp.Query
    # Each of those columns, by class.
    labels: Labels
    # The arrays go by class: its number of rows, its combination of the share columns' values, ...
    rows: Ints
    combinations: Ints
    weights: Weights
    protected: Bools
    # With --majority: the first conflicts in which each class is outvoted, or -1.
    outvoted_in: Ints
    # One for each rule under which classes conflict, in the order of the rules.
    choices: Sequence[Choices]
    steps: Sequence[Step] | None
    # In a table of units: the number of the rule in whose conflicts a class lost all rows, or -1.
    lost_for: Ints | None = None

    @cached_property
    def conflicts(self) -> list[Conflicts]:
        """The choices whose options are values: those of the broken dependencies."""
        return [one for one in self.choices if isinstance(one, Conflicts)]

    @cached_property
    def other_choices(self) -> list[Choices]:
        """The choices for the solver that are not conflicts of a dependency."""
        return [one for one in self.choices if not isinstance(one, Conflicts)]

    @cached_property
    def barred_by(self) -> Ints:
        """The number of the row rule that removes each class whatever else stays, or -1."""
        return self.labels.get(BARRED_BY, np.full(len(self.rows), -1))

    @cached_property
    def barred(self) -> Bools:
        """For each class of rows, whether some rule bars it outright."""
        return self.barred_by >= 0

    @cached_property
    def outvoted(self) -> Bools:
        """For each class of rows, whether it loses to a majority in some dependency."""
        return self.outvoted_in >= 0

    @cached_property
    def problem(self) -> Problem:
        """The same counts in the form that the algorithms take."""
        groups = self.findings.groups
        choices = [*merge_alike(self.conflicts), *self.other_choices]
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
        """The solver's problem with just these demands on shares."""
        if not demands:
            return self.problem.without_shares()
        return replace(self.problem, shares=self.findings.groups.shares(demands))

    def under_majority_of(self, job: Job) -> "Partition":
        """The same classes under the --majority that the job has now."""
        outvoted_in = _outvoted_in(job, self.findings, self.conflicts, len(self.rows))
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
            choices=[replace(one, options=one.options[former]) for one in self.choices],
            steps=None,
        )


def partition(
    job: Job,
    findings: Findings,
    *,
    for_marriages: bool = False,
    split_by: OptionLabel | None = None,
) -> Partition:
    """Label the rows as each kind of rule says, count the classes in SQL, and fetch those counts.

    `for_marriages` adds the implied dependencies that the paper's dp-baseline recurses on.
    `split_by` is a further label, such as each row's unit.
    """
    job.progress("Counting classes")
    rules = findings.removing_rules
    labelling = Labelling(job=job, groups=findings.groups, rows=job.table.rows)
    labelling = labelling.with_option(split_by) if split_by else labelling
    for kind in reversed(KINDS):
        if own := {number: rule for number, rule in enumerate(rules) if type(rule) is kind}:
            labelling = kind.add_labels(own, labelling)
    steps, implied = _marriage_steps(job) if for_marriages else (), {}
    for number, rule in enumerate((rule for step in steps for rule in step), len(rules)):
        implied[rule] = option_label(rule, store_options(job, findings.patterns, rule), number)
        labelling = labelling.with_option(implied[rule])
    patterns = findings.patterns
    if marks := list(labelling.marks):
        patterns = job.store_patterns(labelling.marked(labelling.rows), "marked", *columns(marks))
    labelled = labelling.labelled(patterns)
    labels = _count_classes(job, findings, labelled, [*labelling.pattern_labels, *marks])
    rows, weights = labels.pop("n"), _usable_weights(job, findings, labels)
    choices = [one for number, rule in enumerate(rules) if (one := rule.choices(number, labels))]
    conflicts = [one for one in choices if isinstance(one, Conflicts)]
    by_rule = {r: conflicts_of(job, r, own.table, labels[own.name]) for r, own in implied.items()}
    return Partition(
        findings=findings,
        labelling=labelling,
        labelled=labelled,
        labels=labels,
        rows=rows,
        combinations=labels["group_id"],
        weights=Weights.of(weights, rows, rounded=has_more_digits(job, findings.patterns)),
        protected=labels["protected"],
        outvoted_in=_outvoted_in(job, findings, conflicts, len(rows)),
        choices=choices,
        steps=[[(by_rule[r].keys, by_rule[r].options) for r in step] for step in steps] or None,
    )


def _count_classes(job: Job, findings: Findings, labelled: exp.Query, labels: list[str]) -> Labels:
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


def _usable_weights(job: Job, findings: Findings, labels: Labels) -> Floats:
    """Each class's weight. A row that fails a condition needs none, and then counts as 0."""
    weights, barred_by = labels["weight"], labels.get(BARRED_BY, np.array(-1))
    is_usable = (weights >= 0) & (weights < HEAVIEST)
    fails = np.isin(
        barred_by, [n for n, rule in enumerate(findings.removing_rules) if rule.is_per_row]
    )
    if not (is_usable | fails).all():
        raise _bad_weight(job)
    return np.where(is_usable, weights, 0)


def _outvoted_in(
    job: Job, findings: Findings, all_conflicts: Sequence[Conflicts], classes: int
) -> Ints:
    """For each class, the first of the conflicts in which --majority outvotes it, or -1."""
    first = np.full(classes, -1)
    for index, conflicts in reversed(
        list(enumerate(all_conflicts if job.rules.given.majority else ()))
    ):
        outvoted = outvoted_options(job, conflicts.rule, conflicts.table, findings.rows)
        first[np.isin(conflicts.options, outvoted)] = index
    return first


def _marriage_steps(job: Job) -> tuple[tuple[BoundDependency, ...], ...]:
    """The dependencies of each step of the paper's simplification, if that takes a marriage."""
    simplified = simplify(job.rules)
    plain = not (job.rules.row_rules.keys or any(r.has_exemptions for r in job.rules.dependencies))
    return simplified.steps if simplified.case == MARRIAGE and plain else ()


def _bad_weight(job: Job) -> RepairError:
    """The error for a weight that cannot be used, which names one such row."""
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
    choices = [*parts.conflicts, *parts.other_choices]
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
