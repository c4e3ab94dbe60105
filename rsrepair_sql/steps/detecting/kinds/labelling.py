"""The labels that put each row in a class, and the conflicts between those classes.

Every row has a group, a weight and whether it is protected. The rules add labels of two sorts:

    options   follow from a row's pattern, as its city does under zip -> city
    marks     are of the single row: whether it fails a condition, or repeats a unique key

Under `--not-null income --unique id --preserve sex`, the marks are:

    row  id  sex  income  barred_by  u1
    1    7   F    NULL    0          -1   fails the first rule
    2    7   F    10      -1         -1   is the only contender for its id
    3    8   F    20      -1         0    competes with row 5, and the search decides
    4    8   F    30      1          -1   could do no better than row 3
    5    8   M    40      -1         0
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sqlglot import exp

from rsrepair_sql.arrays import Bools, Ints, size_of
from rsrepair_sql.engines.templates import Relation, call, fill, left_join, named, select
from rsrepair_sql.rules.binding import BoundDependency
from rsrepair_sql.steps.detecting.groups import Groups
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.terms import term_or

# The mark that has the number of the rule which removes a row whatever else stays, or -1.
BARRED_BY = "barred_by"

# By the name of a label: the value that each class has.
Labels: TypeAlias = dict[str, NDArray[Any]]


class OptionLabel(NamedTuple):
    """A label whose value is the `option_id` of a pattern's line in `table`, or else -1."""

    name: str
    table: exp.Table
    # What the table is called in `matches`, the condition that joins a pattern `p` to its line.
    alias: str
    matches: exp.Expr


@dataclass(frozen=True, kw_only=True)
class Labelling:
    """How SQL gets from a row to its labels."""

    job: Job
    groups: Groups
    # The table's rows. With a `mark_table`, they have a `row_id` on Spark too.
    rows: Relation
    options: tuple[OptionLabel, ...] = ()
    # By name: SQL on a row `r` and on its line `m` in `mark_table`, which goes by `marked_id`.
    marks: Mapping[str, exp.Expr] = field(default_factory=dict)
    mark_table: exp.Table | None = None

    @property
    def pattern_labels(self) -> list[str]:
        """The names of all labels but the marks."""
        further = [*self.job.rules.class_labels, *(option.name for option in self.options)]
        return ["group_id", "weight", "protected", *further]

    def with_option(self, option: OptionLabel) -> "Labelling":
        """Return a copy with one more label for the competing value that a row has."""
        return replace(self, options=(*self.options, option))

    def labelled(self, patterns: Relation) -> exp.Select:
        """These patterns, each with its `pattern_labels`."""
        rules = self.job.rules
        ids = {o.name: call("coalesce", exp.column("option_id", o.alias), -1) for o in self.options}
        ids |= {name: term_or(term, exp.null()) for name, term in rules.class_labels.items()}
        query = fill(
            "labelled",
            patterns=patterns,
            groups=self.groups.table,
            same_group=self.groups.match(),
            weight=term_or(rules.weight, exp.convert(1)),
            protected=term_or(rules.protect, exp.false()),
            choices=named(ids),
        )
        assert isinstance(query, exp.Select)
        for option in self.options:
            left_join(query, option.table, option.alias, option.matches.copy())
        return query

    def marked(self, rows: Relation) -> Relation:
        """Some of the `rows`, each with its marks."""
        if not self.marks:
            return rows
        every_column = exp.Column(this=exp.Star(), table=exp.to_identifier("r"))
        query = select(rows, every_column, *named(self.marks))
        if self.mark_table:
            is_own_line = exp.column("marked_id", "m").eq(exp.column("row_id", "r"))
            left_join(query, self.mark_table, "m", is_own_line)
        return query


@dataclass(frozen=True, eq=False, kw_only=True)
class Choices:
    """One rule's choices. Two classes conflict if they have the same key and different options."""

    label: str
    # The option of each class, or -1 where it has no conflict.
    options: Ints
    # The key of each option. It is sorted.
    option_keys: Ints

    @property
    def keys(self) -> Ints:
        """The key of each class, or -1."""
        return np.append(self.option_keys, -1)[self.options]

    def beaten_by(self, kept: Bools) -> Bools:
        """The classes that conflict with a kept one."""
        is_picked = np.zeros(len(self.option_keys) + 1, bool)
        is_picked[self.options[kept]] = True
        picks = np.bincount(self.option_keys[is_picked[:-1]], minlength=size_of(self.option_keys))
        has_picked_rival = picks[self.option_keys] > is_picked[:-1]
        return np.append(has_picked_rival, False)[self.options]

    def class_pairs(self) -> int:
        """Count the pairs of classes that conflict."""
        contested = self.options >= 0
        squares = [
            int((np.bincount(ids[contested]) ** 2).sum()) for ids in (self.keys, self.options)
        ]
        return (squares[0] - squares[1]) // 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Conflicts(Choices):
    """The choices under a dependency, whose options are values."""

    rule: BoundDependency
    # The options with their values, as sql/options.sql gives them.
    table: exp.Table
