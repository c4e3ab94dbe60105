"""What a careful analyst would object to in the repair as a whole."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from rsrepair_sql.engines.templates import fill
from rsrepair_sql.errors import listed, plural
from rsrepair_sql.report.decisions import Concern
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.report.wording import for_shell, percent, worth
from rsrepair_sql.rules.binding import BoundDependency
from rsrepair_sql.steps.explaining.costly_groups import Advice
from rsrepair_sql.steps.explaining.share_cost import Plain
from rsrepair_sql.steps.groups import Demand
from rsrepair_sql.steps.job import Job, applies, term_columns
from rsrepair_sql.steps.partition import Partition

# The reverse of a rule is offered if it removes at most this part of what the rule does.
_MUCH_FEWER = 1 / 3
_NAMED_GROUPS = 3
_SMALL_TOLERANCES = [Fraction(n, 1000) for n in (1, 2, 5, 10, 20, 30, 50, 100)]
# Fewer rows than this are not worth a flag.
_LEAST_GAIN = 5


def most_removed(job: Job, parts: Partition, report: RepairReport) -> Concern | None:
    removed = report.rows_removed
    if removed <= report.rows_kept:
        return None
    message = f"Most of the table goes: {removed:,} of {plural(report.rows_in, 'row')}."
    flags = None
    pairs = zip(job.rules.dependencies, parts.findings.checks, strict=True)
    rule, check = max(pairs, key=lambda pair: pair[1].min_removals, default=(None, None))
    if rule and check and check.min_removals >= removed / 2:
        message += f" {rule.label} alone takes {check.min_removals:,}"
        reverse = _reverse_removals(job, parts, rule)
        if reverse is not None and reverse <= _MUCH_FEWER * check.min_removals:
            reversed_rule = replace(rule.given, left=rule.given.right, right=rule.given.left)
            flags = f"--fd {for_shell(str(reversed_rule))}"
            message += f". Is its arrow the wrong way round? {flags} alone would take {reverse:,}."
        else:
            message += f" ({percent(check.min_removals, report.rows_in)}), so it may be false."
    elif report.share_cost and not report.weight:
        message += f" At least {report.share_cost:,} of them go for the shares."
    else:
        message += " No one rule explains it; `check` shows what each removes."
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
    gain, flags = value - report.upper_bound, advice.relief.flags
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
    if flags and report.algorithm != "auto":
        flags += " --algorithm auto"
    kept = worth(value, report.weight)
    outcome = f"keeps {'' if advice.optimal else 'at least '}{kept}"
    if flags:
        message += f" {flags} {outcome}. If not, `cost --sweep` shows what a --tolerance would buy."
    else:
        message += f" Dropping {first.rule} {outcome}; `cost --sweep` shows the steps between."
    rows = max(advice.rows - report.rows_kept, 0)
    # With weights the advice is about weight, and promises no number of rows.
    rows_kept = None if report.weight else advice.rows
    return Concern(
        kind="costly_group", rows=rows, message=message, flags=flags, rows_kept=rows_kept
    )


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
        relaxed = [replace(d, tolerance=tolerance) if d.kind == "rounded" else d for d in demands]
        if all(demand.holds(count, total) for demand, count in zip(relaxed, counts, strict=True)):
            flags = f"--tolerance {float(tolerance * 100):g}%"
            flags += "" if report.algorithm == "auto" else " --algorithm auto"
            value = worth(parts.weights.of_rows(kept), report.weight)
            message = (
                f"{gain:,} of the {report.rows_removed:,} removed rows go only to hold the shares"
                f" to the row. {flags} keeps at least {value}."
            )
            rows_kept = None if report.weight else total
            return Concern(
                kind="small_tolerance", rows=gain, message=message, flags=flags, rows_kept=rows_kept
            )
    return None
