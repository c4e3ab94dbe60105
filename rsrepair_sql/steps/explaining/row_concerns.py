"""What a careful analyst would object to in what the row rules remove."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from sqlglot import exp

from rsrepair_sql.engines.templates import as_text, columns, fill, is_missing, select, union_all
from rsrepair_sql.errors import listed, plural
from rsrepair_sql.report.decisions import Concern
from rsrepair_sql.report.figures import GroupLoss
from rsrepair_sql.report.repair import Removal, RepairReport
from rsrepair_sql.report.wording import group_name, percent, values_text
from rsrepair_sql.rules.columns import Term, column_terms, columns_in
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.advising.stricter import try_preserving
from rsrepair_sql.steps.advising.trials import Trials
from rsrepair_sql.steps.explaining.drift import MOST_VALUES, few_valued
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.selecting.class_rows import classified
from rsrepair_sql.steps.selecting.drawing import Selection

# The rows and columns in which to look for a key whose rows differ.
_HEAD_ROWS, _COMPARED_COLUMNS = 20_000, 100
# With no share column, the report shows the groups of so many columns.
_SHOWN_COLUMNS = 3
# A rule is uneven if it takes twice as much of one group as of another, and 5 points more, and the
# gap is 3 standard errors wide. Each group must have 10 rows, and 2% of the table.
_TIMES, _POINTS, _ERRORS = 2, 0.05, 3
_FEWEST_ROWS, _LEAST_PART = 10, 0.02


def differing_duplicates(job: Job, report: RepairReport) -> Iterator[Concern]:
    """A concern for each key whose rows are no copies, if nothing says which of them to keep."""
    row_rules = job.rules.row_rules
    if row_rules.prefer or job.rules.weight is not None:
        return
    removed = {removal.rule: removal.rows for removal in report.removed_by}
    for key in row_rules.keys:
        others = sorted(set(range(len(job.table.names))) - columns_in(key.terms))
        others = [i for i in others if i not in job.table.inexact][:_COMPARED_COLUMNS]
        if not (removed[key.label] and others):
            continue
        varied = [_count_values(job.text_to_show(job.table.cells()[i], i)) for i in others]
        head = select(job.table.rows, exp.Star()).where(row_rules.passes).limit(_HEAD_ROWS)
        keyed = select(head, exp.Star(), *key.definitions).where(key.applies)
        counted = select(keyed, *columns(key.names), exp.alias_(exp.Count(this=exp.Star()), "n"))
        counted = counted.select(*(exp.alias_(one > 1, f"v{i}") for i, one in enumerate(varied)))
        flags = columns(f"v{i}" for i in range(len(others)))
        query = select(counted.group_by(*key.names), *map(as_text, columns(key.names)), *flags)
        query = query.where(exp.or_(*flags)).order_by("n DESC", *key.names).limit(1)
        for row in job.engine.fetch(query):
            values, differs = row[: len(key.terms)], row[len(key.terms) :]
            names = [job.table.names[i] for i, one in zip(others, differs, strict=True) if one]
            keyed_by = ", ".join(term.label for term in key.terms)
            message = (
                f"{key.label} removes {plural(removed[key.label], 'row')}, and not all are copies:"
                f" those with {keyed_by} = {values_text(values)} differ in {listed(names, 3)}. If"
                f" they are versions of one record, choose with {Setting('--prefer')}. If not, the"
                " key lacks a column."
            )
            yield Concern(kind="rows_differ", rows=removed[key.label], message=message)


def _count_values(text: exp.Expr) -> exp.Expr:
    """An aggregate for the number of different texts, of which a missing one is one."""
    has_gap = exp.Max(this=exp.Case().when(is_missing(text), "1").else_("0"))
    return exp.paren(exp.Count(this=exp.Distinct(expressions=[text])) + has_gap)


def with_likely_groups(
    trials: Trials, selection: Selection, report: RepairReport
) -> tuple[RepairReport, list[Term]]:
    """For a job with no shares: each rule's removals by the columns that look like groups.

    It also returns the columns about which it raised a concern.
    """
    job, parts = trials.job, trials.parts
    terms = column_terms(job.rules.columns)
    row_rules = job.rules.row_rules
    in_keys = columns_in(t for key in row_rules.keys if not key.is_whole_row for t in key.terms)
    free = sorted(set(range(len(terms))) - in_keys - row_rules.condition_columns)
    likely = [terms[i] for i in few_valued(job, job.table.plain_columns(free), report.rows_in)]
    losses = _losses(job, parts, selection, likely) if likely else {}
    gaps = sorted(
        (
            (pair, number, term)
            for term, by_rule in losses.items()
            for number, groups in by_rule.items()
            if (pair := _uneven(groups, report.rows_in))
        ),
        key=lambda gap: -_standard_errors(*gap[0]),
    )
    fewest_values = sorted(losses, key=lambda term: len(next(iter(losses[term].values()))))
    shown = list(dict.fromkeys([*(term for *_, term in gaps), *fewest_values]))[:_SHOWN_COLUMNS]
    removals = tuple(
        replace(removal, groups=tuple(g for term in shown for g in losses[term].get(number, ())))
        for number, removal in enumerate(report.removed_by)
    )
    worst = {term: (pair, number) for pair, number, term in reversed(gaps)}
    uneven = [term for term in shown if term in worst]
    concerns = [
        _concern(trials, removals[worst[term][1]], term, *worst[term][0], kept=report.rows_kept)
        for term in uneven
    ]
    return replace(report, removed_by=removals, concerns=(*report.concerns, *concerns)), uneven


def _losses(
    job: Job, parts: Partition, selection: Selection, terms: Sequence[Term]
) -> dict[Term, dict[int, list[GroupLoss]]]:
    """By column, and by the number of each reason that removes rows: every group's loss."""
    verdicts = selection.verdicts
    lost = classified(job, parts, verdicts.rows(kept=False), selection.patterns, ["reason_id"])
    values = [job.text_to_show(term.sql, term.column or 0) for term in terms]
    every = union_all(
        [
            select(
                rows,
                exp.alias_(reason, "reason_id"),
                *(exp.alias_(v, f"v{n}") for n, v in enumerate(values)),
            )
            for rows, reason in ((job.table.rows, exp.convert(-1)), (lost, exp.column("reason_id")))
        ]
    )
    names = [f"v{n}" for n in range(len(terms))]
    counted = select(
        every, *columns(["reason_id", *names]), exp.alias_(exp.Count(this=exp.Star()), "n")
    )
    combinations = job.engine.store("losses", counted.group_by("reason_id", *names))
    cells = [
        select(
            combinations,
            exp.alias_(exp.convert(n), "position"),
            exp.alias_(exp.column(name), "value"),
            *columns(["reason_id", "n"]),
        )
        for n, name in enumerate(names)
    ]
    found = job.engine.fetch(fill("losses_by_value", cells=union_all(cells), most=MOST_VALUES))
    losses = {}
    for position, lines in groupby(found, key=lambda line: line[0]):
        counts = Counter({(value, reason): int(rows) for _, value, reason, rows in lines})
        sizes = {value: rows for (value, reason), rows in counts.items() if reason < 0}
        term = terms[position]
        if 1 < len(sizes) <= parts.findings.rows / 2:
            losses[term] = {
                number: [
                    GroupLoss(
                        column=term.label, value=value, rows=rows, removed=counts[value, number]
                    )
                    for value, rows in sizes.items()
                ]
                for number in {reason for _, reason in counts if reason >= 0}
            }
    return losses


def _rate(group: GroupLoss) -> float:
    return group.removed / group.rows


def _standard_errors(one: GroupLoss, other: GroupLoss) -> float:
    pooled = (one.removed + other.removed) / (one.rows + other.rows)
    error = math.sqrt(pooled * (1 - pooled) * (1 / one.rows + 1 / other.rows))
    return (_rate(one) - _rate(other)) / error


def _uneven(groups: Sequence[GroupLoss], rows: int) -> tuple[GroupLoss, GroupLoss] | None:
    """The groups that lose the largest and the smallest part, if those are far apart."""
    large = [g for g in groups if g.rows >= max(_FEWEST_ROWS, _LEAST_PART * rows)]
    # Gaps in one column go with gaps in another, and that is no news about a group.
    if len(large := [group for group in large if group.value is not None]) < 2:
        return None
    most, least = max(large, key=_rate), min(large, key=_rate)
    is_wide = _rate(most) >= max(_TIMES * _rate(least), _rate(least) + _POINTS)
    return (most, least) if is_wide and _standard_errors(most, least) >= _ERRORS else None


def _concern(
    trials: Trials, removal: Removal, term: Term, most: GroupLoss, least: GroupLoss, *, kept: int
) -> Concern:
    message = (
        f"{removal.rule} takes {percent(most.removed, most.rows)} of {group_name(most)} and"
        f" {percent(least.removed, least.rows)} of {group_name(least)}."
    )
    return try_preserving(trials, term, kept).concern(trials, "uneven", most.removed, message)
