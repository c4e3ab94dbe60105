"""The log of the edits, and what it adds up to."""

from collections.abc import Sequence

import numpy as np
from sqlglot import exp

from rsrepair_sql.engines.templates import (
    aliased,
    any_of,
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
from rsrepair_sql.errors import plural
from rsrepair_sql.report.mend import Change, ColumnEdits, GroupEdits
from rsrepair_sql.report.wording import for_shell
from rsrepair_sql.steps.groups import Groups
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.ballots import SimpleRule
from rsrepair_sql.steps.mending.editing import Mended, is_changed
from rsrepair_sql.tables.table import PLACEHOLDERS, Copies, Rows, Table

_COLUMNS = {
    "row": "BIGINT",
    "id": "VARCHAR",
    "column": "VARCHAR",
    "old": "VARCHAR",
    "new": "VARCHAR",
    "rule": "VARCHAR",
    "votes": "BIGINT",
    "voters": "BIGINT",
}
_COMMONEST = 30


class ChangeLog:
    """`table` has a line for each changed cell: `row_id`, `id`, `place`, `old`, `new`, `donor`, and
    the reasons.
    """

    def __init__(self, job: Job, mended: Mended, rules: Sequence[SimpleRule]) -> None:
        self._job, self._mended, self._labels = job, mended, [rule.label for rule in rules]
        lines = [self._of_column(column) for column in mended.columns]
        self.table = job.engine.store("changes", union_all(lines) if lines else _no_lines())
        counted = select(self.table, exp.column("place"), exp.Count(this=exp.Star())).group_by(
            "place"
        )
        self.counts: dict[int, int] = dict(sorted(job.engine.fetch(counted)))

    def _of_column(self, column: int) -> exp.Query:
        own_id = self._job.rules.id
        items = {
            "row_id": exp.column("row_id"),
            "id": as_text(own_id.sql if own_id else exp.null()),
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
        query = select(self.table, *map(exp.alias_, items.values(), cell_names(len(items))))
        query = query.order_by("row_id", "place")
        types = [_COLUMNS[name] for name in items]
        return Rows(
            Table(query, names=list(items), types=types), query, count=sum(self.counts.values())
        )

    def copies(self) -> dict[int, Copies]:
        found = self._job.engine.arrays(
            select(self.table, *columns(["place", "row_id", "donor"])).order_by("place", "row_id")
        )
        return {
            column: Copies(
                rows=found["row_id"][found["place"] == column],
                donors=found["donor"][found["place"] == column],
            )
            for column in self.counts
        }

    def by_column(self) -> tuple[ColumnEdits, ...]:
        names = self._job.table.names
        return tuple(
            ColumnEdits(column=names[column], edits=count) for column, count in self.counts.items()
        )

    def thin_edits(self) -> int:
        return self._job.engine.count(select(self.table, exp.Star()).where("votes <= 2"))

    def warn_of_placeholders(self) -> None:
        is_placeholder = call("lower", call("trim", exp.column("new"))).isin("", *PLACEHOLDERS)
        found = select(self.table, exp.Count(this=exp.Star()), exp.Min(this=exp.column("new")))
        ((count, text),) = self._job.engine.fetch(found.where(is_placeholder))
        if count:
            self._job.warnings.append(
                f"{plural(count, 'edit')} put a value such as {text!r} in place of another. If it"
                f" stands for a missing one, add --null-text {for_shell(text)}."
            )

    def commonest(self) -> tuple[Change, ...]:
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

    def by_group(self, groups: Groups) -> tuple[int, tuple[GroupEdits, ...]]:
        """The rows with an edit: in all, and by the groups that they were in before."""
        job, changed = self._job, self._mended.columns
        edited = np.zeros_like(groups.rows)
        if changed:
            cells = [
                exp.alias_(exp.column(f"old{i}" if i in changed else f"c{i}"), f"c{i}")
                for i in range(len(job.table.names))
            ]
            before = select(self._mended.rows, *cells).where(any_of(map(is_changed, changed)))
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
    texts, numbers = ("id", "old", "new"), ("row_id", "place", "donor", "rule", "votes", "voters")
    return no_rows(dict.fromkeys(texts, "VARCHAR") | dict.fromkeys(numbers, "BIGINT"))
