"""The interface of a rule. A new kind is a subclass, and a line in KINDS of findings.py."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

from sqlglot import exp

from rsrepair_sql.arrays import Ints
from rsrepair_sql.engines.templates import Relation, select
from rsrepair_sql.steps.detecting.groups import Groups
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
        return select(self.marked, exp.Star()).where("is_kept")

    @property
    def rows(self) -> int:
        return int(self.by_group.sum())


class RuleCheck(Protocol):
    """What `check` reports of any rule. Each kind adds figures of its own."""

    @property
    def rule(self) -> str: ...

    @property
    def ok(self) -> bool: ...


class Rule(ABC):
    """One rule on one table. `check`, the verifier and the reports go by these members alone."""

    # The key of the report of `check` that lists rules of this kind.
    section: ClassVar[str]
    # Whether a row can be removed for breaking it. It then has a line in `removed_by`.
    removes_rows: ClassVar[bool]
    # As the user wrote it.
    label: str

    @classmethod
    @abstractmethod
    def all_in(cls, job: Job, counts: Counts, groups: Groups) -> Sequence["Rule"]:
        """The job's rules of this kind, each with what the input's `counts` show of it."""

    @abstractmethod
    def check(self) -> RuleCheck | None:
        """Its figures for `check`, or None for a rule that only a repair can break."""

    @abstractmethod
    def faults(self, kept: Counts) -> Iterator[str]:
        """How these rows break it, if they do. This must not rely on the classes or the plan."""
