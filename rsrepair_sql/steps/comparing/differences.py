"""How the table after a cleaning differs from the table before, as SQL."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sqlglot import exp

from rsrepair_sql.engines.base import Verdicts
from rsrepair_sql.engines.templates import Relation, named, select
from rsrepair_sql.steps.job import Job

# The column of a row's weight, where rows have one.
WEIGHT = "row_weight"


class Difference(ABC):
    """`after` is `before` less the `lost` rows and with the `gained`. All have cells c0, c1, ...

    An edited row is both lost, as it was, and gained, as it is. If `lost` is None, no row is known
    to stay, and all of `after` is gained.
    """

    has_weights = False

    @property
    @abstractmethod
    def before(self) -> Relation:
        """The rows as they were before the change."""
        ...

    @property
    @abstractmethod
    def after(self) -> Relation:
        """The rows as they are after the change."""
        ...

    @property
    @abstractmethod
    def lost(self) -> Relation | None:
        """The rows that the change took away, or None if they are not known."""
        ...

    @property
    def gained(self) -> Relation | None:
        """The rows that the change brought in, or None if there are none."""
        return None

    @property
    def lost_with_reasons(self) -> Relation | None:
        """The lost rows, each with a `reason_id`. It is 0 where no reasons are known."""
        lost = self.lost
        return lost and select(lost, exp.Star(), exp.alias_(exp.convert(0), "reason_id"))

    @abstractmethod
    def sampled(self, job: Job, columns: Sequence[int], stride: int) -> "Difference":
        """The same on one row in `stride`, from one scan of these columns."""


@dataclass(frozen=True)
class Removals(Difference):
    verdicts: Verdicts
    # The removed rows with their `reason_id`, which takes a join.
    with_reasons: Relation | None = None

    @property
    def before(self) -> Relation:
        """All the rows of the source, kept or removed."""
        return self.verdicts.source

    @property
    def after(self) -> Relation:
        """The rows that the repair keeps."""
        return self.verdicts.rows(kept=True)

    @property
    def lost(self) -> Relation:
        """The rows that the repair removes."""
        return self.verdicts.rows(kept=False)

    @property
    def lost_with_reasons(self) -> Relation | None:
        """The removed rows with why each went, if that is known."""
        return self.with_reasons or super().lost_with_reasons

    def sampled(self, job: Job, columns: Sequence[int], stride: int) -> "Removals":
        """The same removals on a stored sample of about one row in `stride`."""
        # A bitmap of verdicts is paid for by the vector of rows, so it is asked after the draw.
        verdict = exp.column("is_kept" if self.verdicts.is_kept is None else "row_id")
        drawn = select(self.before, verdict, *_cells(columns)).where(job.engine.one_in(stride))
        return Removals(replace(self.verdicts, source=job.engine.store("sample", drawn), mask=None))


@dataclass(frozen=True, kw_only=True)
class Edits(Difference):
    # The table as it is now. On it, `old_cells` give each column's cell as it was.
    rows: Relation
    old_cells: Mapping[int, exp.Expr]
    is_edited: exp.Expr

    @property
    def before(self) -> exp.Select:
        """All the rows, with the values that they had before the edits."""
        return select(self.rows, *named({f"c{i}": cell for i, cell in self.old_cells.items()}))

    @property
    def after(self) -> exp.Select:
        """All the rows, with the values that they have after the edits."""
        return select(self.rows, *_cells(list(self.old_cells)))

    @property
    def lost(self) -> Relation:
        """The edited rows, with their old values."""
        return self.before.where(self.is_edited)

    @property
    def gained(self) -> Relation:
        """The edited rows, with their new values."""
        return self.after.where(self.is_edited)

    def sampled(self, job: Job, columns: Sequence[int], stride: int) -> "Edits":
        """The same edits on a stored sample of about one row in `stride`."""
        old = {f"old{i}": self.old_cells[i] for i in columns}
        drawn = select(self.rows, *_cells(columns), *named({**old, "is_edited": self.is_edited}))
        return Edits(
            rows=job.engine.store("sample", drawn.where(job.engine.one_in(stride))),
            old_cells={i: exp.column(f"old{i}") for i in columns},
            is_edited=exp.column("is_edited"),
        )


@dataclass(frozen=True)
class TwoTables(Difference):
    """Any two tables with the same columns."""

    first: Relation
    last: Relation
    has_weights: bool = False

    @property
    def before(self) -> Relation:
        """The rows of the first table."""
        return self.first

    @property
    def after(self) -> Relation:
        """The rows of the second table."""
        return self.last

    @property
    def lost(self) -> None:
        """None: the two tables' rows are not matched, so no row is known to be lost."""
        return None

    @property
    def gained(self) -> Relation:
        """All the rows of the second table, since they are not matched to the first."""
        return self.last

    def sampled(self, job: Job, columns: Sequence[int], stride: int) -> "TwoTables":
        """The two tables, each cut to a stored sample of about one row in `stride`."""
        items = [*_cells(columns), *([exp.column(WEIGHT)] if self.has_weights else [])]
        first, last = (
            job.engine.store("sample", select(rows, *items).where(job.engine.one_in(stride)))
            for rows in (self.first, self.last)
        )
        return replace(self, first=first, last=last)


def _cells(columns: Sequence[int]) -> list[exp.Expr]:
    """Build SQL references to the columns at these positions, named c0, c1 and so on."""
    return [exp.column(f"c{column}") for column in columns]
