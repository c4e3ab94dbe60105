"""The edits that are likely but not settled, for a person to decide on."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    Relation,
    aliased,
    as_text,
    call,
    columns,
    looked_up,
    named,
    no_rows,
    select,
    text_or_null,
    union_all,
)
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.changes import content_id, goes_by_content, log_rows
from rsrepair_sql.steps.mending.editing import Mended, Voted, is_changed
from rsrepair_sql.steps.mending.harm import as_it_was, guarded_rules, mark_harm
from rsrepair_sql.steps.mending.reviewing.edit_file import saved_copy
from rsrepair_sql.steps.mending.reviewing.locating import upload_texts
from rsrepair_sql.steps.mending.reviewing.merges import find_merges
from rsrepair_sql.steps.mending.voting.ballots import SimpleRule
from rsrepair_sql.steps.mending.voting.coding import spelt
from rsrepair_sql.steps.mending.voting.doubts import WHY, Doubt
from rsrepair_sql.steps.mending.voting.election import REASONS
from rsrepair_sql.tables.table import Rows

# The row is shown by so many cells of at most so many characters: about two lines.
_SHOWN_CELLS, _SHOWN_CHARACTERS = 10, 60
_TEXTS = ("id", "content", "old", "new", "context", "key_name", "key_text")
_NUMBERS = ("row_id", "place", *REASONS, "doubt", "would_break", "cells")


def _unless_merged(lines: exp.Query, merges: exp.Query) -> exp.Query:
    """The lines for cells, less those whose edit a line for the whole value has too."""
    same_edit = exp.select("1").from_(aliased(merges, "m"))
    same_edit = same_edit.where("m.place = r.place AND m.old = r.old AND m.new = r.new")
    return select(lines, exp.Star()).where(exp.Exists(this=same_edit).not_())


class Proposals:
    """`table` has a line for each proposal, about the rows as `mend` leaves them.

    One about a whole value has no row, and the number of its `cells`.
    """

    def __init__(
        self,
        job: Job,
        mended: Mended,
        rules: Sequence[SimpleRule] = (),
        labels: Sequence[str] = (),
        merged: Mapping[int, int] | None = None,
    ) -> None:
        """`labels` are the rules by number, and `merged` has that number for each column whose
        values may be merged."""
        self._job, self._rules, self._labels, self._has_values = job, rules, labels, bool(merged)
        lines = self._of_last_vote(mended) if isinstance(mended, Voted) else []
        lines += self._of_withdrawn(mended)
        if merges := [q for i, n in (merged or {}).items() if (q := self._of_merges(mended, i, n))]:
            lines = [*merges, *(_unless_merged(one, union_all(merges)) for one in lines)]
        nothing = no_rows(dict.fromkeys(_TEXTS, "VARCHAR") | dict.fromkeys(_NUMBERS, "BIGINT"))
        self.table: Relation = job.engine.store("proposals", union_all(lines)) if lines else nothing
        counted = select(self.table, exp.column("would_break"), exp.Count(this=exp.Star()))
        counts = dict(job.engine.fetch(counted.group_by("would_break"))) if lines else {}
        self.count: int = sum(counts.values())
        counts.pop(None, None)
        # By rule: how many of the proposals would break it where it holds.
        self.breaking = {guarded_rules(job)[n]: counts[n] for n in sorted(counts)}

    def _of_merges(self, mended: Mended, column: int, rule: int) -> exp.Query | None:
        """A line for each value that may be another, with one of its rows as the context."""
        job, is_voted = self._job, isinstance(mended, Voted)
        counted = job
        if mended.columns and (is_voted or mended.withdrawn):  # respelling alone changes no count
            counted = job.on_rows(mended.rows)
        if not (found := find_merges(counted, column)):
            return None
        values: dict[str, list[str | None]] = {
            "old": [one.old.usual for one in found],
            "new": [one.new.usual for one in found],
            "votes": [str(one.new.rows) for one in found],
            "doubt": [str(int(one.doubt)) for one in found],
        }
        cells = {cell.name: cell for cell in job.table.cells("r")}
        cells |= {f"c{column}": exp.column("new"), f"old{column}": exp.column("old")}
        tried = select(
            mended.rows, exp.column("row_id"), *named(cells), *columns(["votes", "doubt"])
        )
        tried = tried.join(aliased(upload_texts(job, values), "m"), on=f"m.old = r.c{column}")
        rows = self._with_harm(mended, tried, [column])
        votes, count = exp.cast(exp.column("votes"), "BIGINT"), exp.Count(this=exp.Star())
        items = dict.fromkeys(_TEXTS, as_text(exp.null())) | {
            "old": exp.column(f"old{column}"),
            "new": exp.column(f"c{column}"),
            "context": exp.Min(this=self._context(job.table.cells(), self._shown_columns(column))),
        }
        numbers = [exp.null(), exp.convert(column), exp.convert(rule), votes, votes + count]
        numbers += [exp.column("doubt"), exp.Min(this=exp.column("would_break")), count]
        items |= {
            name: exp.cast(one, "BIGINT") for name, one in zip(_NUMBERS, numbers, strict=True)
        }
        grouping = [
            exp.column(name, "r") for name in (f"old{column}", f"c{column}", "votes", "doubt")
        ]
        return select(rows, *named(items)).group_by(*grouping)

    def _with_harm(self, mended: Mended, tried: exp.Query, edited: Collection[int]) -> Relation:
        """Rows in which proposals are made, with the rule that each `would_break`."""
        job, stored = self._job, self._job.engine.store("tried", tried)
        original = mended.original if isinstance(mended, Voted) else None
        if marked := mark_harm(job, original, stored, edited, exp.true()):
            return job.engine.store("marked", marked)
        return select(stored, exp.Star()).select("CAST(NULL AS BIGINT) AS would_break")

    def _of_last_vote(self, voted: Voted) -> list[exp.Query]:
        """The proposals for the disputes that the last round of voting left open."""
        job, vote = self._job, voted.vote
        if vote.proposals is None:
            return []
        term_of = {job.rules.terms[term].column or 0: term for term in vote.proposed}
        items: dict[str, exp.Expr] = {"row_id": exp.column("row_id", "r")}
        for column, cell in enumerate(job.table.cells("r")):
            items[cell.name] = cell
            if (term := term_of.get(column)) is not None:
                is_own, new = exp.column("cell", "e").eq(term), spelt(job, term, "d")
                items[cell.name] = exp.Case().when(is_own, new).else_(cell)
                items[f"old{column}"] = cell
        query = select(voted.rows, *named(items), *columns(["cell", *REASONS, "doubt"], "e"))
        query = query.join(aliased(vote.proposals, "e"), on="e.pattern = r.pattern")
        query = query.join(aliased(vote.coding.patterns, "d"), on="d.pattern = e.candidate")
        # A row stands here once for each proposal, with that one made.
        rows = self._with_harm(voted, query, term_of)
        reasons = columns([*REASONS, "doubt"])
        return [
            self._lines(rows, list(term_of), column, reasons).where(exp.column("cell").eq(term))
            for column, term in term_of.items()
        ]

    def _of_withdrawn(self, voted: Mended) -> list[exp.Query]:
        """The proposals for the edits that were taken back, since they would break a rule."""
        if not voted.withdrawn:
            return []
        stored = [
            self._job.engine.store("withdrawn", select(rows, exp.Star()))
            for rows in voted.withdrawn
        ]
        lines: list[exp.Query] = []
        for column in voted.columns:
            reasons = [
                *columns(f"{name}{column}" for name in REASONS),
                exp.convert(int(Doubt.SETTLED)),
            ]
            lines += [
                self._lines(rows, voted.columns, column, reasons).where(is_changed(column))
                for rows in stored
            ]
        return lines

    def _lines(
        self, rows: Relation, edited: Sequence[int], column: int, reasons: list[exp.Expr]
    ) -> exp.Select:
        """The proposals for one column, from rows in which they are made."""
        job = self._job
        cells = [
            exp.column(f"old{i}") if i in edited else c for i, c in enumerate(job.table.cells())
        ]
        shown = self._shown_columns(column)
        texts = [
            as_it_was(job.rules.id.sql, edited) if job.rules.id else exp.null(),
            content_id(job, cells) if goes_by_content(job) else exp.null(),
            exp.column(f"old{column}"),
            exp.column(f"c{column}"),
            self._context(cells, shown),
            exp.convert(job.table.names[shown[0]]) if shown else exp.null(),
            job.text_to_show(cells[shown[0]], shown[0]) if shown else exp.null(),
        ]
        numbers = [exp.column("row_id"), exp.convert(column), *reasons, exp.column("would_break")]
        numbers.append(exp.cast(exp.null(), "BIGINT"))
        items = zip([*_TEXTS, *_NUMBERS], [*map(as_text, texts), *numbers], strict=True)
        return select(rows, *named(dict(items)))

    def _shown_columns(self, column: int) -> list[int]:
        """Those that help to judge an edit: its keys, what it is a key to, and then any others."""
        job, terms = self._job, self._job.rules.terms
        keys = [t for rule in self._rules if terms[rule.right].column == column for t in rule.left]
        near = [
            term
            for rule in self._rules
            if column in (terms[term].column for term in (*rule.left, rule.right))
            for term in (*rule.left, rule.right)
        ]
        wanted = [*(terms[term].column for term in keys + near), *range(len(job.table.names))]
        unfit = (column, *job.table.inexact)
        return [i for i in dict.fromkeys(wanted) if i is not None and i not in unfit][:_SHOWN_CELLS]

    def _context(self, cells: list[exp.Expr], shown: Sequence[int]) -> exp.Expr:
        """Such as `permit = 100; sign = Hill`."""
        job = self._job
        parts = [
            call(
                "concat",
                f"{job.table.names[i]} = ",
                call("left", text_or_null(job.text_to_show(cells[i], i)), _SHOWN_CHARACTERS),
            )
            for i in shown
        ]
        return call("concat_ws", "; ", *parts) if parts else exp.null()

    def rows(self) -> Rows:
        """The lines of --proposals: each edit with its doubt, and the cells to judge it by."""
        job = self._job
        name = looked_up("place", dict(enumerate(job.table.names)))
        breaks = {
            number: f"The edit would break {label} where it holds; check the cells there too."
            for number, label in enumerate(guarded_rules(job))
        }
        why = looked_up("doubt", {int(doubt): text for doubt, text in WHY.items()})
        items = {
            "row": exp.column("row_id") + 1,
            "id": exp.column("id"),
            "column": name,
            "old": exp.column("old"),
            "new": exp.column("new"),
            "rule": looked_up("rule", dict(enumerate(self._labels))),
            "votes": exp.column("votes"),
            "voters": exp.column("voters"),
            "why": call("concat_ws", " ", why, looked_up("would_break", breaks)),
            "context": exp.column("context"),
            "saved": saved_copy(job, name),
        }
        if self._has_values:
            items["cells"] = exp.column("cells")
        if not job.rules.id:
            del items["id"]
        # One vote of doubt each way puts 9 of 10 before 2 of 2.
        order = ["doubt", "(votes + 1) / (voters + 2) DESC", "row_id", "place", "context", "old"]
        return replace(log_rows(self.table, items, order, self.count), for_spreadsheet=True)
