"""What a careful analyst would object to in the repair as a whole."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from rsrepair_sql.engines.templates import fill
from rsrepair_sql.errors import listed, plural
from rsrepair_sql.report.decisions import Concern
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.report.wording import percent, worth
from rsrepair_sql.rules.binding import BoundDependency
from rsrepair_sql.spelling import Setting, as_flags, as_typed, command, either
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.explaining.costly_groups import Advice
from rsrepair_sql.steps.explaining.share_cost import Plain
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.terms import applies, term_columns

# The reverse of a rule is offered if it removes at most this part of what the rule does.
_MUCH_FEWER = 1 / 3
_NAMED_GROUPS = 3
_SMALL_TOLERANCES = [Fraction(n, 1000) for n in (1, 2, 5, 10, 20, 30, 50, 100)]
# Fewer rows than this are not worth a flag.
_LEAST_GAIN = 5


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


def costly_group(parts: Partition, report: RepairReport, advice: Advice) -> Concern:
    value = parts.weights.in_units(advice.value)
    gain, flags = value - report.upper_bound, advice.exemption.flags
    cost = worth(gain, report.weight)
    (first, size), *others = advice.culprits.items()
    if others and flags:
        names = [f"{d.name} ({plural(rows, 'row')})" for d, rows in advice.culprits.items()]
        message = (
            f"The shares of {len(advice.culprits):,} small or missing groups cost at least {cost}:"
            f" {listed(names, _NAMED_GROUPS)}. If they are typos or gaps,"
        )
    else:
        message = f"The share of {first.name} alone costs at least {cost}, for a group of {size:,}."
        message += " If it is a typo or a gap," if flags else ""
    kept = worth(value, report.weight)
    outcome = f"keeps {'' if advice.optimal else 'at least '}{kept}"
    sweep = either(shell="`cost --sweep`", python="cost(sweep=True)")
    if flags:
        flags = _under_auto(flags, report)
        message += (
            f" {as_typed(flags)} {outcome}. If not, {sweep} shows what a"
            f" {Setting('--tolerance')} would buy."
        )
    else:
        message += f" Dropping {first.rule} {outcome}; {sweep} shows the steps between."
    rows = max(advice.rows - report.rows_kept, 0)
    # With weights the advice is about weight, and promises no number of rows.
    rows_kept = None if report.weight else advice.rows
    return Concern(
        kind="costly_group",
        rows=rows,
        message=message,
        flags=as_flags(flags) or None,
        rows_kept=rows_kept,
    )


def _under_auto(flags: list[Setting], report: RepairReport) -> list[Setting]:
    """The advised figures are those of `auto`, which another algorithm may not reach."""
    return flags if report.algorithm == "auto" else [*flags, Setting("--algorithm", "auto")]


def small_tolerance(
    parts: Partition, report: RepairReport, demands: Sequence[Demand], plain: Plain
) -> Concern | None:
    """Where shares cause most removals: the --tolerance under which the plain repair is valid."""
    kept, groups = parts.rows * plain.alive, parts.findings.groups
    total = int(kept.sum())
    gain = total - report.rows_kept
    if not report.share_cost or gain < _LEAST_GAIN or 2 * gain <= report.rows_removed:
        return None
    counts = groups.counts_for(parts.by_combination(kept), demands)
    for tolerance in _SMALL_TOLERANCES:
        relaxed = [demand.with_tolerance(tolerance) for demand in demands]
        if all(demand.holds(count, total) for demand, count in zip(relaxed, counts, strict=True)):
            flags = _under_auto([Setting("--tolerance", f"{float(tolerance * 100):g}%")], report)
            value = worth(parts.weights.of_rows(kept), report.weight)
            message = (
                f"{gain:,} of the {report.rows_removed:,} removed rows had no conflict, and went"
                f" only to hold the shares exactly. {as_typed(flags)} keeps at least {value}."
            )
            rows_kept = None if report.weight else total
            return Concern(
                kind="small_tolerance",
                rows=gain,
                message=message,
                flags=as_flags(flags),
                rows_kept=rows_kept,
            )
    return None
