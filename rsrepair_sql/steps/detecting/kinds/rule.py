"""The interface of a rule. A new kind is a subclass, and an entry in KINDS."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

from sqlglot import exp

from rsrepair_sql.arrays import Ints
from rsrepair_sql.engines.templates import Relation, Slot, all_of, call, joined_texts, select
from rsrepair_sql.rules.binding import BoundDependency, BoundRules
from rsrepair_sql.rules.columns import Term
from rsrepair_sql.rules.references import Reference
from rsrepair_sql.rules.shares import Share
from rsrepair_sql.steps.detecting.groups import Groups
from rsrepair_sql.steps.detecting.kinds.labelling import Choices, Labelling, Labels
from rsrepair_sql.steps.detecting.kinds.row_pairs import RowPairs
from rsrepair_sql.steps.job import Job

# How many a rule shows in the report of `check`.
EXAMPLES = 5


@dataclass(frozen=True, eq=False)
class Counts:
    """Some rows as the rules see them: those of the input, or those that a repair keeps."""

    # A row for each combination of the rules' terms, with its number of rows in `n`.
    patterns: Relation
    # The rows of each combination of the share columns' values.
    by_group: Ints
    # All rows of the table, with `is_kept` true for these.
    marked: Relation

    @property
    def own_rows(self) -> Relation:
        """The query for the rows that are marked as kept."""
        return select(self.marked, exp.Star()).where("is_kept")

    @property
    def rows(self) -> int:
        """The number of rows counted, summed over all groups."""
        return int(self.by_group.sum())


class RuleCheck(Protocol):
    """What `check` reports of any rule. Each kind adds figures of its own."""

    @property
    def rule(self) -> str:
        """The label of the rule that was checked."""
        ...

    @property
    def ok(self) -> bool:
        """Whether the table satisfies the rule."""
        ...


class CheckQuery(Protocol):
    """The query of `check --sql` while it is built. It knows the dialect, and the rules do not.

    Conditions are on the row `r`. `alias` is a name for any table that one has to join.
    """

    @property
    def rules(self) -> BoundRules:
        """The rules to check, resolved against the table's columns."""
        ...

    @property
    def source(self) -> Relation:
        """The rows that the check's SQL reads."""
        ...

    def translated(self, term: Term) -> Term:
        """The term in the dialect."""

    def value(self, term: Term) -> exp.Expr:
        """The same, in a form that the dialect can group by."""

    def definitions(self, terms: Sequence[int]) -> list[exp.Expr]:
        """Select items for the values of these terms, named t0, t1, ... by their numbers."""

    def is_repeated(self, values: Sequence[exp.Expr], alias: str) -> exp.Expr:
        """Whether another row has the same values."""

    def has_rival(
        self, rule: BoundDependency, conditions: Sequence[exp.Expr], alias: str
    ) -> exp.Expr:
        """Whether, of the rows that meet the conditions, one has only the left side in common."""

    def has_parent(self, reference: Reference, key: Sequence[Term]) -> exp.Expr:
        """Whether the parent has a row with these values."""

    def is_member(self, share: Share, terms: Sequence[Term]) -> exp.Expr:
        """Whether the row is in the share's group."""

    def excess(self, query: exp.Query, alias: str) -> exp.Expr:
        """The value of a query that has one row, and the one column `excess`."""

    def past_allowance(self, template: str, alias: str, **slots: Slot) -> list[exp.Expr]:
        """With --max-removed: whether the `removals` that a query of sql/ counts are too many."""


class Rule(ABC):
    """One rule on one table. Checking, partitioning, verifying and reasons go by these members."""

    # The key of the report of `check` that lists rules of this kind.
    section: ClassVar[str]
    # Whether a row can be removed for breaking it. It then has a line in `removed_by`.
    removes_rows: ClassVar[bool]
    # Whether each row passes or fails it by itself.
    is_per_row: ClassVar[bool] = False
    # As the user wrote it, and where it stands among the rules that remove rows.
    label: str
    position = 0

    @classmethod
    @abstractmethod
    def all_in(cls, job: Job, counts: Counts, groups: Groups) -> Sequence["Rule"]:
        """The job's rules of this kind, each with what the input's `counts` show of it."""

    # For `check`, `check --sql` and `conflicts`

    @abstractmethod
    def check(self) -> RuleCheck | None:
        """Its figures for `check`, or None for a rule that only a repair can break."""

    @classmethod
    @abstractmethod
    def sql_checks(cls, query: CheckQuery) -> Iterator[tuple[str, exp.Expr]]:
        """For each rule of this kind: its label, and the condition that a row breaks it."""

    def row_pairs(self) -> RowPairs | None:
        """The pairs of rows that conflict under it, or None if it is not about single rows."""
        return None

    # For the search

    @classmethod
    def add_labels(cls, rules: Mapping[int, Self], labelling: Labelling) -> Labelling:
        """Add the labels that tell apart the rows which these rules treat differently.

        A rule's number is its place in `removed_by`. The kinds are asked from the last to the
        first, so that of two rules which bar a row the earlier is blamed.
        """
        return labelling

    def choices(self, number: int, labels: Labels) -> Choices | None:
        """The conflicts between classes under it, from the labels that it added, if it has any."""
        return None

    # For the result

    @abstractmethod
    def faults(self, kept: Counts) -> Iterator[str]:
        """How these rows break it, if they do. This must not rely on the classes or the plan."""

    def min_removals(self) -> int:
        """The fewest rows that it would take if it were the only rule."""
        return 0

    def broken_beside(self, kept: Relation, query: exp.Select, alias: str) -> exp.Expr | None:
        """For the flow: whether a removed row breaks it, alone or with one of the `kept` rows.

        It may join a table of this alias to `query`, which selects those rows. None says that the
        row's class tells.
        """
        return None

    def reason(self) -> exp.Expr | None:
        """For --explain: SQL for the sentence on a row that it removed, if the row alone tells."""
        return None


def one_if(conditions: Sequence[exp.Expr]) -> exp.Expr:
    """1 if all the conditions hold, and else 0. Not every dialect has booleans as values."""
    if not conditions:
        return exp.convert(1)
    return exp.Case().when(all_of(conditions).unnest(), "1").else_("0")


def citing(terms: Sequence[Term], text: str) -> exp.Expr:
    """SQL for a sentence that starts with a row's values, such as `id, day = 7, NULL: text`."""
    names = ", ".join(term.label for term in terms)
    return call("concat", f"{names} = ", joined_texts(term.sql for term in terms), f": {text}")
