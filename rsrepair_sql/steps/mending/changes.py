"""The log of the edits, and what it adds up to."""

from collections.abc import Mapping, Sequence

import numpy as np
from sqlglot import exp

from rsrepair_sql.engines.templates import (
    Relation,
    aliased,
    as_text,
    call,
    cell_names,
    columns,
    looked_up,
    named,
    no_rows,
    select,
    union_all,
)
from rsrepair_sql.report.mend import Change, ColumnEdits, GroupEdits
from rsrepair_sql.steps.comparing.differences import Edits
from rsrepair_sql.steps.detecting.groups import Groups
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.editing import Mended, has_edit, is_changed
from rsrepair_sql.tables.table import Copies, Rows, Table

_NUMBERS = ("row", "votes", "voters", "cells")
_COMMONEST = 30


def goes_by_content(job: Job) -> bool:
    """Whether a later run must find a row by its cells, as it has no id and keeps no position."""
    return not job.rules.id and not (job.engine.ordered and job.workspace.writer.keeps_order)


def content_id(job: Job, cells: Sequence[exp.Expr]) -> exp.Expr:
    """A hash of a row's cells, but for those that the source computes anew after an edit."""
    own = [cell for index, cell in enumerate(cells) if index not in job.table.origin.generated]
    hashes = [call("coalesce", call("md5", as_text(cell)), "-") for cell in own]
    return call("md5", call("concat", *hashes))


def log_rows(
    lines: Relation, items: Mapping[str, exp.Expr], order: Sequence[str], count: int
) -> Rows:
    """Rows to write, with a column for each item."""
    query = select(lines, *map(exp.alias_, items.values(), cell_names(len(items))))
    query = query.order_by(*order, copy=False)
    types = ["BIGINT" if name in _NUMBERS else "VARCHAR" for name in items]
    return Rows(Table(query, names=list(items), types=types), query, count=count, names_rows=True)


class ChangeLog:
    """`table` has a line for each changed cell: `row_id`, `id`, `content`, `place`, `old`, `new`,
    `donor`, and the reasons.
    """

    def __init__(self, job: Job, mended: Mended, labels: Sequence[str]) -> None:
        """`labels` are the rules, by the numbers that the reasons have."""
        self._job, self._mended, self._labels = job, mended, labels
        self._has_content = job.engine.ordered and goes_by_content(job)
        lines = [self._of_column(column) for column in mended.columns]
        self.table = job.engine.store("changes", union_all(lines) if lines else _no_lines())
        counted = select(self.table, exp.column("place"), exp.Count(this=exp.Star())).group_by(
            "place"
        )
        self.counts: dict[int, int] = dict(sorted(job.engine.fetch(counted)))

    def _of_column(self, column: int) -> exp.Query:
        """The log's lines for the edits of one column."""
        job, own_id = self._job, self._job.rules.id
        content = content_id(job, job.table.cells()) if self._has_content else exp.null()
        items = {
            "row_id": exp.column("row_id"),
            "id": as_text(own_id.sql if own_id else exp.null()),
            "content": as_text(content),
            "place": exp.convert(column),
            "old": as_text(exp.column(f"old{column}")),
            "new": as_text(exp.column(f"c{column}")),
            **{
                name: exp.column(f"{name}{column}") for name in ("donor", "rule", "votes", "voters")
            },
        }
        return select(self._mended.rows, *named(items)).where(is_changed(column))

    def rows(self) -> Rows:
        """What --changes gets."""
        items = {
            "row": exp.column("row_id") + 1,
            "id": exp.column("id"),
            "column": looked_up("place", {i: self._job.table.names[i] for i in self.counts}),
            "old": exp.column("old"),
            "new": exp.column("new"),
            "rule": looked_up("rule", dict(enumerate(self._labels))),
            "votes": exp.column("votes"),
            "voters": exp.column("voters"),
        }
        if not self._job.rules.id:
            del items["id"]
        if self._has_content:
            items["content"] = exp.column("content")
        return log_rows(self.table, items, ["row_id", "place"], sum(self.counts.values()))

    def copies(self) -> dict[int, Copies]:
        """By column: the edits, for a writer that copies cells from the source."""
        found = self._job.engine.arrays(
            select(self.table, *columns(["place", "row_id", "donor"])).order_by("place", "row_id")
        )
        unseen = select(self.table, *columns(["place", "row_id", "new"])).where("donor < 0")
        texts = self._job.engine.fetch(unseen) if (found["donor"] < 0).any() else []
        return {
            column: Copies(
                rows=found["row_id"][found["place"] == column],
                donors=found["donor"][found["place"] == column],
                texts={row: text for place, row, text in texts if place == column},
            )
            for column in self.counts
        }

    def by_column(self) -> tuple[ColumnEdits, ...]:
        """The number of edits in each edited column."""
        names = self._job.table.names
        return tuple(
            ColumnEdits(column=names[column], edits=count) for column, count in self.counts.items()
        )

    def thin_edits(self) -> int:
        """Count the edits that have at most two votes."""
        return self._job.engine.count(select(self.table, exp.Star()).where("votes <= 2"))

    def commonest(self) -> tuple[Change, ...]:
        """The most frequent edits, grouped by column, old value and new value."""
        names = ["place", "old", "new"]
        query = select(
            self.table,
            *columns(names),
            exp.alias_(exp.Count(this=exp.Star()), "n"),
            exp.Min(this=exp.column("rule")),
        )
        found = self._job.engine.fetch(
            query.group_by(*names).order_by("n DESC", *names).limit(_COMMONEST)
        )
        return tuple(
            Change(
                column=self._job.table.names[place],
                old=old,
                new=new,
                rows=rows,
                rule=self._labels[rule],
            )
            for place, old, new, rows, rule in found
        )

    def difference(self) -> Edits:
        """How the mended rows differ from the table, for a comparison."""
        changed = self._mended.columns
        old_cells = {
            i: exp.column(f"old{i}" if i in changed else f"c{i}")
            for i in range(len(self._job.table.names))
        }
        return Edits(rows=self._mended.rows, old_cells=old_cells, is_edited=has_edit(changed))

    def by_group(self, groups: Groups) -> tuple[int, tuple[GroupEdits, ...]]:
        """The rows with an edit: in all, and by the groups that they were in before."""
        job, changed = self._job, self._mended.columns
        edited = np.zeros_like(groups.rows)
        if changed:
            before = self.difference().lost
            terms = select(
                before, exp.alias_(exp.convert(1), "one"), *job.definitions(groups.terms)
            )
            query = exp.select("g.group_id", "count(*) AS n").from_(aliased(terms, "p"))
            query = query.join(aliased(groups.table, "g"), on=groups.match())
            edited = groups.totals(job.engine.arrays(query.group_by("g.group_id")))
        pairs = zip(groups.counts(), groups.by_value(edited), strict=True)
        return int(edited.sum()), tuple(
            GroupEdits(**vars(group), rows_edited=count) for group, count in pairs
        )


def _no_lines() -> exp.Query:
    """An empty query with the change log's columns."""
    texts = ("id", "content", "old", "new")
    numbers = ("row_id", "place", "donor", "rule", "votes", "voters")
    return no_rows(dict.fromkeys(texts, "VARCHAR") | dict.fromkeys(numbers, "BIGINT"))
