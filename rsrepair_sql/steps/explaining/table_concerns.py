"""What a careful analyst would object to in the repair as a whole."""

from dataclasses import replace

from rsrepair_sql.engines.templates import fill
from rsrepair_sql.errors import plural
from rsrepair_sql.report.decisions import Concern
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.report.wording import percent
from rsrepair_sql.rules.binding import BoundDependency
from rsrepair_sql.spelling import Setting, command
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.terms import applies, term_columns

# The reverse of a rule is offered if it removes at most this part of what the rule does.
_MUCH_FEWER = 1 / 3
# Where spelling causes less than this part of the removals, each rule's warning will do.
_LARGE_PART = 0.1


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
    message = f"Most of the table goes: {removed:,} of {plural(report.rows_in, 'row')} are removed."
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
