"""What a careful analyst would object to in the repair as a whole."""

from collections.abc import Iterator
from dataclasses import replace

from sqlglot import exp

from rsrepair_sql.engines.templates import as_text, columns, fill, is_missing, select
from rsrepair_sql.errors import listed, plural
from rsrepair_sql.report.parts.decisions import Concern
from rsrepair_sql.report.parts.wording import percent, values_text
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.rules.binding import BoundDependency
from rsrepair_sql.rules.columns import columns_in
from rsrepair_sql.spelling import Setting, command
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.terms import applies, term_columns

# The reverse of a rule is offered if it removes at most this part of what the rule does.
_MUCH_FEWER = 1 / 3
# Where spelling causes less than this part of the removals, each rule's warning will do.
_LARGE_PART = 0.1
# The rows and columns in which to look for a key whose rows differ.
_HEAD_ROWS, _COMPARED_COLUMNS = 20_000, 100


def removed_for_spelling(job: Job, parts: Partition, report: RepairReport) -> Concern | None:
    """A concern if many removed rows differ from kept ones only in case or spaces."""
    found = [one.spellings for one in parts.findings.dependencies if one.spellings]
    flags = list({flag.as_flag(): flag for one in found for flag in one.flags}.values())
    rows = min(max((one.rows for one in found), default=0), report.rows_removed)
    if not (flags and rows) or rows < _LARGE_PART * report.rows_removed:
        return None
    message = (
        f"About {rows:,} of the {report.rows_removed:,} removed rows differ from their key's other"
        f" rows only in case, spaces or Unicode form. To keep them, add {job.pasted(flags)}."
    )
    typed = " ".join(flag.as_flag() for flag in flags)
    return Concern(kind="spellings", rows=rows, message=message, flags=typed)


def most_removed(job: Job, parts: Partition, report: RepairReport) -> Concern | None:
    """A concern if over half of the rows are removed, which names the likely cause."""
    removed = report.rows_removed
    if removed <= report.rows_kept:
        return None
    message = (
        f"Most of the table goes: {removed:,} of {plural(report.rows_in, job.noun)} are removed."
    )
    flags = None
    dependencies = parts.findings.dependencies
    worst = max(dependencies, key=lambda one: one.figures.min_removals, default=None)
    by_row_rules = report.removed_by[: len(job.rules.row_rules.labels)]
    strictest = max(by_row_rules, key=lambda removal: removal.rows, default=None)
    if strictest and strictest.rows >= removed / 2:
        message += f" {strictest.rule} takes {strictest.rows:,}."
    elif worst and (alone := worst.figures.min_removals) >= removed / 2:
        message += f" {worst.label} alone takes {alone:,}"
        reverse, given = _reverse_removals(job, parts, worst.bound), worst.bound.given
        if reverse is not None and reverse <= _MUCH_FEWER * alone:
            turned = Setting("--fd", replace(given, left=given.right, right=given.left))
            message += f". Is its arrow the wrong way round? {turned} alone would take {reverse:,}."
            flags = turned.as_flag()
        else:
            message += f" ({percent(alone, report.rows_in)}), so it may be false."
    elif report.share_cost and not report.weight:
        message += f" At least {report.share_cost:,} of them were removed for the shares."
    else:
        message += f" No one rule explains it; {command('check')} shows what each removes."
    return Concern(kind="most_removed", rows=removed, message=message, flags=flags)


def _reverse_removals(job: Job, parts: Partition, rule: BoundDependency) -> int | None:
    """The rows that the dependency would remove with its sides swapped."""
    if not job.named_terms(rule.left):
        return None
    query = fill(
        "min_removals",
        patterns=parts.findings.patterns,
        applies=applies(rule),
        sides=term_columns(rule.left + rule.right),
        key=term_columns(rule.right),
    )
    return int(job.engine.fetch(query)[0][0])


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
