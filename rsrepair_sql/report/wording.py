"""The sentences and tables that the terminal and the HTML page both show."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from rsrepair_sql.errors import plural, shorten
from rsrepair_sql.report import model
from rsrepair_sql.rules.theory import CHAIN, MARRIAGE, NP_HARD

Group = TypeVar("Group", model.GroupChange, model.GroupCount)

_CASES = {
    CHAIN: (
        "The dependencies form an LHS chain (their left sides nest)."
        " A repair is usually proved optimal in seconds."
    ),
    MARRIAGE: "The dependencies are tractable only without shares (an LHS marriage). With shares,"
    " a repair may stop at --time-limit, with a bound on what it misses.",
    NP_HARD: "Repairing these dependencies is NP-hard. A repair is often still proved optimal;"
    " otherwise it stops at --time-limit, with a bound on what it misses.",
}


@dataclass(frozen=True)
class Grid:
    """A table of text. `numbers` are the columns to align right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numbers: range
    footer: str = ""


Block = str | Grid


def percent(part: float, whole: float) -> str:
    return f"{part / whole:.1%}" if whole else "-"


def amount(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:,.12g}"


def shown(value: str | None) -> str:
    """A value, in quotes where spaces would hide what sets it apart."""
    if value is None:
        return "NULL"
    return f"'{value}'" if value != value.strip() or value in ("", "NULL") else value


def group_name(group: model.GroupChange | model.GroupCount) -> str:
    return f"{shorten(group.column, 40)} = {shorten(shown(group.value), 40)}"


def describe(report: model.Report, most_groups: int) -> list[Block]:
    """The answer in a sentence, and then the details."""
    blocks: Sequence[Block]
    if isinstance(report, model.RepairReport):
        blocks = _repair(report, most_groups)
    elif isinstance(report, model.CheckReport):
        blocks = _check(report, most_groups)
    elif isinstance(report, model.CostReport):
        blocks = _cost(report, most_groups)
    elif isinstance(report, model.CompareReport):
        blocks = _compare(report)
    else:
        assert isinstance(report, model.ConflictsReport)
        blocks = _conflicts(report)
    return [block for block in blocks if (block.rows if isinstance(block, Grid) else block)]


def _proof(report: model.RepairReport) -> str:
    if report.optimal:
        return f"This is optimal: no valid repair keeps more{' weight' if report.weight else ''}."
    gap = (report.upper_bound - report.objective) / max(report.upper_bound, 1e-300)
    most = (
        f"a weight of {amount(report.upper_bound)}"
        if report.weight
        else f"{report.upper_bound:,} rows"
    )
    size = f"{gap:.2%}" if gap >= 0.0001 else "under 0.01%"
    return f"Not proved the best: no repair keeps more than {most}, a gap of {size}."


def _some_groups(groups: Sequence[Group], most: int) -> tuple[list[Group], str]:
    """The groups that bind and the largest, in their own order, and a note on the rest."""

    def interest(group: Group) -> tuple[bool, int]:
        return (
            (group.binding, group.before)
            if isinstance(group, model.GroupChange)
            else (False, group.rows)
        )

    chosen = set(map(id, sorted(groups, key=interest, reverse=True)[:most]))
    rest = (
        f"and {plural(len(groups) - most, 'smaller group')}; --json lists all"
        if len(groups) > most
        else ""
    )
    return [group for group in groups if id(group) in chosen], rest


def _repair(report: model.RepairReport, most_groups: int) -> list[Block]:
    weight = f", with a weight of {amount(report.objective)}," if report.weight else ""
    headline = (
        f"Kept {report.rows_kept:,} of {plural(report.rows_in, 'row')}{weight} and removed"
        f" {report.rows_removed:,} ({percent(report.rows_removed, report.rows_in or 1)})."
        f" {_proof(report)}"
    )
    groups, rest = _some_groups(report.groups, most_groups)
    shares = [
        [
            group_name(group),
            *(f"{group.before:,}", percent(group.before, report.rows_in)),
            *(f"{group.after:,}", percent(group.after, report.rows_kept)),
            "binds" if group.binding else "",
        ]
        for group in groups
    ]
    removals = [[removal.rule, f"{removal.rows:,}"] for removal in report.removed_by]
    return [
        headline,
        Grid(
            "Shares", ["Group", "Before", "Share", "After", "Share", ""], shares, range(1, 5), rest
        ),
        Grid(
            "Removals",
            ["Removed for", "Rows"],
            removals if report.rows_removed else [],
            range(1, 2),
        ),
        _before_post_clean(report),
        _destinations(report.written) or "Nothing was written; -o FILE saves the kept rows.",
    ]


def _before_post_clean(report: model.RepairReport) -> str:
    plain = report.before_post_clean
    if plain is None or not plain.groups:
        return ""
    groups = sorted(plain.groups, key=lambda group: group.before, reverse=True)[:4]
    shares = ", ".join(f"{group_name(g)} at {percent(g.after, plain.rows_kept)}" for g in groups)
    return (
        f"Before PostClean, {report.algorithm} kept {plural(plain.rows_kept, 'row')},"
        f" with {shares}."
    )


def _destinations(written: Sequence[model.Written]) -> str:
    return " ".join(f"The {item.rows} rows went to {item.to}." for item in reversed(written))


def worst_keys(dependencies: Sequence[model.DependencyCheck], most: int) -> Grid:
    examples = [(rule, example) for rule in dependencies for example in rule.examples]
    examples.sort(key=lambda pair: -pair[1].min_removals)
    rows = [
        [
            rule.rule,
            _values(example.key) or "(all rows)",
            _options(example),
            f"{example.min_removals:,}",
        ]
        for rule, example in examples[:most]
    ]
    return Grid(
        "Worst keys", ["Dependency", "Worst keys", "Values (rows)", "Removals"], rows, range(3, 4)
    )


def _values(values: Sequence[str | None]) -> str:
    return shorten(", ".join(map(shown, values)), 48)


def _options(example: model.KeyExample) -> str:
    listed = [f"{_values(option.values)} ({option.rows:,})" for option in example.options[:3]]
    more = example.option_count - len(listed)
    return "; ".join(listed + [f"{more:,} more"] * (more > 0))


def _check(report: model.CheckReport, most_groups: int) -> list[Block]:
    broken = sum(rule.violating_keys > 0 for rule in report.dependencies)
    broken += sum(not share.ok for share in report.shares)
    total, rows = len(report.dependencies) + len(report.shares), plural(report.rows, "row")
    verb = "is" if broken == 1 else "are"
    headline = (
        f"Checked {plural(total, 'rule')} on {rows}: {broken} {verb} broken."
        if broken
        else f"Every rule holds in {rows}."
    )
    dependencies = [
        [
            rule.rule,
            *(f"{n:,}" for n in (rule.violating_keys, rule.rows_involved, rule.min_removals)),
        ]
        for rule in report.dependencies
    ]
    shares = [
        [s.rule, percent(s.rows, report.rows), "holds" if s.ok else "broken"] for s in report.shares
    ]
    groups, rest = _some_groups(report.groups, most_groups)
    counts = [[group_name(g), f"{g.rows:,}", percent(g.rows, report.rows)] for g in groups]
    return [
        headline,
        Grid(
            "Dependencies",
            ["Dependency", "Broken keys", "Their rows", "Fewest removals"],
            dependencies,
            range(1, 4),
        ),
        worst_keys(report.dependencies, most_groups // 2),
        Grid("Share rules", ["Share", "Actual", ""], shares, range(1, 2)),
        Grid("Shares", ["Group", "Rows", "Share"], counts, range(1, 3), rest),
        _CASES[report.case] if report.dependencies else "",
    ]


def _cost(report: model.CostReport, most_groups: int) -> list[Block]:
    plain, fair = report.without_shares, report.with_shares
    after_plain = {
        id(ours): theirs.after for ours, theirs in zip(fair.groups, plain.groups, strict=True)
    }
    groups, rest = _some_groups(fair.groups, most_groups)
    shares = [
        [
            group_name(group),
            percent(group.before, fair.rows_in),
            percent(after_plain[id(group)], plain.rows_kept),
            percent(group.after, fair.rows_kept),
            "binds" if group.binding else "",
        ]
        for group in groups
    ]
    sizes = [
        [
            name,
            f"{one.rows_kept:,}",
            f"{one.rows_removed:,}",
            percent(one.rows_removed, one.rows_in),
            _status(one),
        ]
        for name, one in (("Without shares", plain), ("With shares", fair))
    ]
    # Once a step keeps as much as no shares at all, the later ones add nothing.
    last = next((n for n, p in enumerate(report.sweep) if p.objective >= plain.objective), 0)
    sweep = [
        [
            f"{point.tolerance * 100:g}%",
            f"{point.rows_kept:,}",
            f"{point.rows_kept - fair.rows_kept:+,}",
            _largest_fall(point, fair.rows_in),
            _status(point),
        ]
        for point in report.sweep[: last + 1]
    ]
    return [
        _overhead(report),
        Grid("Repairs", ["Repair", "Kept", "Removed", "Of input", ""], sizes, range(1, 4)),
        Grid(
            "Shares",
            ["Group", "Input", "Without shares", "With shares", ""],
            shares,
            range(1, 4),
            rest,
        ),
        Grid(
            "Trade-off", ["Tolerance", "Kept", "Gain", "Largest fall in share", ""], sweep, range(3)
        ),
    ]


def _overhead(report: model.CostReport) -> str:
    plain, fair = report.without_shares, report.with_shares
    counts = (
        f"{plural(fair.rows_removed, 'row')} are removed with the shares and"
        f" {plain.rows_removed:,} without"
    )
    counts = counts.replace("1 row are", "1 row is") if fair.rows_removed == 1 else counts
    if report.deletion_overhead is None or report.overhead_range is None:
        return f"{counts}, so the deletion overhead is undefined."
    by_weight = " by weight" if fair.weight else ""
    if report.exact:
        return f"{counts}: a deletion overhead{by_weight} of {report.deletion_overhead:.3f}."
    low, high = report.overhead_range
    span = f"at least {low:.3f}" if high is None else f"between {low:.3f} and {high:.3f}"
    return f"{counts}. Not both are proved optimal, so the deletion overhead{by_weight} is {span}."


def _status(result: model.RepairReport | model.SweepPoint) -> str:
    return "optimal" if result.optimal else f"bound {amount(result.upper_bound)}"


def _largest_fall(point: model.SweepPoint, rows_in: int) -> str:
    if not (point.rows_kept and point.groups):
        return ""
    group = min(point.groups, key=lambda group: group.after / group.before)
    return (
        f"{group_name(group)}: {percent(group.before, rows_in)} to"
        f" {percent(group.after, point.rows_kept)}"
    )


def _compare(report: model.CompareReport) -> list[Block]:
    ran = [result for result in report.results if isinstance(result, model.RatedReport)]
    best = max(ran, key=lambda result: result.objective)
    rows = [
        [
            one.algorithm,
            f"{one.rows_kept:,}",
            f"{one.quality:.1%}",
            f"{one.before_post_clean.rows_kept:,}" if one.before_post_clean else "",
            f"{one.seconds:.2f}",
            "optimal" if one.optimal else "time limit" if one.timed_out else "",
        ]
        for one in ran
    ]
    reasons: dict[str, list[str]] = {}
    for one in report.results:
        if isinstance(one, model.Skipped):
            reasons.setdefault(one.skipped, []).append(one.algorithm)
    return [
        f"The best repair keeps {best.rows_kept:,} of {plural(best.rows_in, 'row')}."
        f" {_proof(best)}",
        Grid(
            "Algorithms",
            ["Algorithm", "Kept", "Quality", "Before PostClean", "Seconds", ""],
            rows,
            range(1, 5),
        ),
        *(f"Skipped {', '.join(names)}: {reason}" for reason, names in reasons.items()),
    ]


def _conflicts(report: model.ConflictsReport) -> list[Block]:
    counts = [[rule.rule, f"{rule.pairs:,}"] for rule in report.dependencies]
    pairs = [
        [
            f"{p.first_row}, {p.second_row}",
            p.dependency,
            *(
                shorten(t if t == "NULL" else shown(t), 48)
                for t in (p.key, p.first_value, p.second_value)
            ),
        ]
        for p in report.pairs
    ]
    more = report.total - len(pairs)
    rest = (
        f"and {more:,} more; raise --limit, or write all with -o FILE"
        if more and not report.written
        else ""
    )
    return [
        f"{plural(report.total, 'conflicting pair')} of rows.",
        Grid("Dependencies", ["Dependency", "Pairs"], counts, range(1, 2)),
        Grid("Pairs", ["Rows", "Dependency", "Key", "First", "Second"], pairs, range(0), rest),
        " ".join(f"All pairs are in {item.to}." for item in report.written),
    ]
