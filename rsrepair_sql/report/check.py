"""The report of `check`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from rsrepair_sql.errors import plural
from rsrepair_sql.report.base import Report, document_of
from rsrepair_sql.report.parts.figures import (
    NONE,
    CheckedGroup,
    DependencyCheck,
    KeyExample,
    RowExample,
    RowRuleCheck,
)
from rsrepair_sql.report.parts.wording import (
    LOOKS,
    count_bars,
    further_shares,
    group_name,
    options_text,
    percent,
    some_groups,
    values_text,
    worst_keys,
)
from rsrepair_sql.report.render.document import GREY, Bars, Block, Grid, Notice, Space
from rsrepair_sql.rules.allowance import parse_allowance
from rsrepair_sql.rules.theory import CHAIN, MARRIAGE, NP_HARD
from rsrepair_sql.spelling import Setting, command


@dataclass(frozen=True, kw_only=True)
class ShareCheck:
    rule: str
    ok: bool
    rows: int
    # For a column of --target: the group that `rows` is about, and its floor.
    _detail: str = ""


@dataclass(frozen=True, kw_only=True)
class JudgedDependency(DependencyCheck):
    """With the judgement that `suggest` gives. There is no score where nothing could break it."""

    score: float | None = None
    exceptions: str = NONE
    # Where the exceptions look like facts: the key that shows it best.
    counterexample: KeyExample | None = None


@dataclass(frozen=True, repr=False)
class CheckReport(Report):
    """Which rules are broken, where and how badly."""

    ok: bool
    rows: int
    dependencies: tuple[JudgedDependency, ...]
    groups: tuple[CheckedGroup, ...]
    shares: tuple[ShareCheck, ...]
    case: str
    row_rules: tuple[RowRuleCheck, ...] = ()
    # With --unit: how many the table has. `groups` and `shares` then count those.
    units: int | None = None
    # For several tables: each one's own report, with its name.
    tables: tuple["CheckReport", ...] = ()
    table: str | None = None
    # For each rule of any kind, whether it holds.
    _rules_ok: tuple[bool, ...] = ()

    @classmethod
    def of_tables(cls, tables: Sequence["CheckReport"], **provenance: Any) -> "CheckReport":
        """The report on related tables, from their own."""
        return cls(
            **provenance,
            tables=tuple(tables),
            ok=all(tables),
            rows=sum(one.rows for one in tables),
            dependencies=(),
            groups=(),
            shares=(),
            case=max((one.case for one in tables), key=[CHAIN, MARRIAGE, NP_HARD].index),
            _rules_ok=tuple(ok for one in tables for ok in one._rules_ok),
        )

    @property
    def _counted(self) -> int:
        """What the groups are shares of."""
        return self.rows if self.units is None else self.units

    def __bool__(self) -> bool:
        """True if the check passes."""
        return self.ok

    def _blocks(self, space: Space) -> Iterator[Block]:
        """Yield the check's headline and its tables of rules, worst keys and shares."""
        yield _headline(self)
        if self.tables:
            yield from _tables_blocks(self.tables, space)
            return
        yield _limit_is_per_rule(self)
        yield _row_rules_grid(self, space)
        yield _dependencies_grid(self.dependencies, has_limit=self.rules.max_removed is not None)
        yield Notice(
            "These rules may be false, as their exceptions look like facts",
            [
                f"{rule.rule}: {values_text(example.key) or 'the table'} has"
                f" {options_text(example)}."
                for rule in self.dependencies
                if (example := rule.counterexample)
            ],
        )
        yield worst_keys(self.dependencies, space.keys)
        yield Grid(
            "Share rules",
            header=["Share", "Actual", ""],
            rows=[
                [
                    f"{share.rule} ({share._detail})" if share._detail else share.rule,
                    percent(share.rows, self._counted),
                    "holds" if share.ok else "broken",
                ]
                for share in self.shares
            ],
            numbers=range(1, 2),
        )
        yield _groups_grid(self, space)
        yield _outlook(self.case) if any(not rule.ok for rule in self.dependencies) else ""


def _tables_blocks(tables: Sequence[CheckReport], space: Space) -> Iterator[Block]:
    """A line for each table, and then the reports of those that break a rule."""
    yield Grid(
        "Tables",
        header=["Table", "Rows", "Rules", "Broken"],
        rows=[
            [str(t.table), f"{t.rows:,}", f"{len(t._rules_ok):,}", f"{t._rules_ok.count(False):,}"]
            for t in tables
        ],
        numbers=range(1, 4),
    )
    for one in (one for one in tables if space.details or not one.ok):
        headline, *rest = document_of(one, space)
        yield from (f"{one.table}: {headline}", *rest)


def _outlook(case: str) -> str:
    """How hard a repair will be."""
    if case == CHAIN:
        return (
            "The dependencies form an LHS chain (their left sides nest)."
            " A repair is usually proved optimal in seconds."
        )
    with_bound = f"at {Setting('--time-limit')}, with a bound on what it misses."
    if case == MARRIAGE:
        return (
            "The dependencies are tractable only without shares (an LHS marriage). With shares,"
            f" a repair may stop {with_bound}"
        )
    return (
        "Repairing these dependencies is NP-hard. A repair is often still proved optimal;"
        f" otherwise it stops {with_bound}"
    )


def _headline(report: CheckReport) -> str:
    """Say how many rules are broken, or that all hold."""
    broken, total = report._rules_ok.count(False), len(report._rules_ok)
    rows = plural(report.rows, "row")
    removals = [
        rule.min_removals
        for one in report.tables or [report]
        for rules in (one.dependencies, one.row_rules)
        for rule in rules
    ]
    if not broken and any(removals):
        return (
            f"Every rule holds in {rows}, or is within"
            f" {Setting('--max-removed', report.rules.max_removed)}."
        )
    if not broken:
        return f"Every rule holds in {rows}."
    verb = "is" if broken == 1 else "are"
    return f"Checked {plural(total, 'rule')} on {rows}: {broken} {verb} broken."


def _limit_is_per_rule(report: CheckReport) -> str:
    """A word of warning where the rules pass --max-removed one by one, and a repair may not."""
    rules: list[DependencyCheck | RowRuleCheck] = [*report.dependencies, *report.row_rules]
    if report.rules.max_removed is None or not all(rule.ok for rule in rules):
        return ""
    allowed = parse_allowance(report.rules.max_removed).rows_of(report.rows)
    together = min(sum(rule.min_removals for rule in rules), report.rows)
    if together > allowed:
        cause = f"Their removals add up to {together:,}, and it allows {allowed:,}"
    elif together and (report.rules.preserve or report.rules.shares):
        cause = "Holding the shares removes further rows"
    else:
        return ""
    return (
        f"{Setting('--max-removed')} applies here to each rule alone, and in {command('repair')} to"
        f" all together. {cause}, so a repair may exceed the limit."
    )


def _row_rules_grid(report: CheckReport, space: Space) -> Grid:
    """Tabulate each row rule's failing rows, fewest removals and examples."""
    rules = report.row_rules
    if len(rules) > space.keys:
        rules = tuple(rule for rule in rules if rule.rows) or rules[: space.keys]
    rest = len(report.row_rules) - len(rules)
    return Grid(
        "Row rules",
        header=["Row rule", "Rows", "Fewest removals", "", "Examples"],
        rows=[
            [
                rule.rule,
                f"{rule.rows:,}",
                f"{rule.min_removals:,}",
                _verdict(rule),
                row_examples(rule, most=5 if space.details else 2),
            ]
            for rule in rules
        ],
        numbers=range(1, 3),
        footer=f"and {plural(rest, 'more rule')} with no such row" if rest else "",
    )


def row_examples(rule: RowRuleCheck, most: int) -> str:
    """Such as "row 4: -3; row 9: -1", or for a unique key "A17 (3 rows); B2 (2 rows)"."""

    def text(example: RowExample) -> str:
        """Show an example's values, with its count or the row's name."""
        if example.rows > 1:
            return f"{values_text(example.values)} ({example.rows:,} rows)"
        name = example.id or (f"row {example.row:,}" if example.row else "")
        has_values = any(value is not None for value in example.values)
        return ": ".join(filter(None, [name, values_text(example.values) if has_values else ""]))

    return "; ".join(filter(None, map(text, rule.examples[:most])))


def _dependencies_grid(rules: Sequence[JudgedDependency], *, has_limit: bool) -> Grid:
    """Tabulate each dependency's broken keys, fewest removals and score."""
    rows = [
        [
            rule.rule,
            f"{rule.violating_keys:,}",
            f"{rule.rows_involved:,}",
            f"{rule.min_removals:,}",
            "-" if rule.score is None else f"{rule.score:.2f}",
            LOOKS[rule.exceptions],
            _verdict(rule) if has_limit else "",
        ]
        for rule in rules
    ]
    return Grid(
        "Dependencies",
        header=[
            "Dependency",
            "Broken keys",
            "Their rows",
            "Fewest removals",
            "Score",
            "Exceptions",
            "",
        ],
        rows=rows,
        numbers=range(1, 5),
        chart=count_bars({rule.rule: rule.min_removals for rule in rules}),
    )


def _verdict(rule: DependencyCheck | RowRuleCheck) -> str:
    """Call a rule broken, passing within the limit, or holding."""
    return "broken" if not rule.ok else "passes" if rule.min_removals else "holds"


def _groups_grid(report: CheckReport, space: Space) -> Grid:
    """Tabulate and chart each group's size and share."""
    groups, rest = some_groups(report.groups, space.groups)
    parts = [group.rows / max(report._counted, 1) for group in groups]
    further = further_shares(
        {"Target": [g.target for g in groups], "Weighted": [g.weighted for g in groups]}
    )
    return Grid(
        "Shares",
        header=["Group", "Rows" if report.units is None else "Units", "Share", *further],
        rows=[
            [group_name(g), f"{g.rows:,}", percent(g.rows, report._counted), *more]
            for g, *more in zip(groups, *further.values(), strict=True)
        ],
        numbers=range(1, 3 + len(further)),
        footer=rest,
        chart=Bars(
            labels=[group_name(g) for g in groups], series={"": (GREY, parts)}, as_percent=True
        ),
    )
