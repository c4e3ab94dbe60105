"""The report of `suggest`, and the rules file that it stands for."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rsrepair_sql.errors import listed, plural, printable, shorten
from rsrepair_sql.report.base import Report
from rsrepair_sql.report.parts.figures import (
    SYSTEMATIC,
    GroupCount,
    GroupLoss,
    KeyExample,
    OptionCount,
    Written,
)
from rsrepair_sql.report.parts.wording import (
    LOOKS,
    group_name,
    options_text,
    percent,
    values_text,
)
from rsrepair_sql.report.render.document import Block, Grid, Space
from rsrepair_sql.rules.toml_file import RULES_FORMAT
from rsrepair_sql.spelling import Setting, as_typed, json_lists_all
from rsrepair_sql.tables.addresses import STDOUT_NAME

_NAMED_GROUPS = 3
# The evidence for a rule, and what it means. Two kinds choose it, and two make it likely.
EXACT, MISSPELLINGS, MAJORITIES, PLACEHOLDERS = (
    "exact",
    "misspellings",
    "majorities",
    "placeholders",
)
_EVIDENCE = {
    EXACT: "no row breaks it",
    MISSPELLINGS: "its exceptions are misspellings",
    MAJORITIES: "its exceptions are strays against clear majorities",
    PLACEHOLDERS: 'its exceptions are strays, or seem to stand for "not known"',
}
# The reasons to doubt a rule, and their short forms for a table.
FACTS = "its exceptions look like facts"
TOO_MANY = "it has too many exceptions for typos"
FEW_ROWS = "few rows share a key"
NO_EVIDENCE = "nothing shows that its exceptions are errors"
MEASUREMENT = "its key is a measurement"
CONSTANT = "its right side is nearly constant"
MOSTLY_MISSING = "its right side is mostly missing"
_DOUBTS = {
    FACTS: LOOKS[SYSTEMATIC],
    TOO_MANY: "too many",
    FEW_ROWS: "too few rows to tell",
    NO_EVIDENCE: "may be facts",
    MEASUREMENT: "none; key is a measurement",
    CONSTANT: "none; nearly constant",
    MOSTLY_MISSING: "none; mostly missing",
}
# The reason not to normalize a column.
CODES = "its values are short or look like codes, so their case may matter"


# The kinds of row rule that are suggested, by their keys in a rules file, and the doubts of them.
UNIQUE, NOT_NULL = "unique", "not_null"
BROKEN = "some rows break it"
FEW_VALUES = "so few values may differ by chance"
TIMES = "two rows may yet have the same time"
HIDDEN_GAPS = 'some values may stand for "not known"'


def with_value_of(column: str) -> str:
    """Word the doubt that a rule's exceptions go with a value of this column."""
    return f"its exceptions go with a value of {column}"


@dataclass(frozen=True, kw_only=True)
class Suggestion:
    rule: str
    left: tuple[str, ...]
    right: str
    score: float
    min_removals: int
    exceptions: str
    chosen: bool
    # A rule with evidence that is not chosen is likely. One without has a doubt.
    evidence: str | None
    doubt: str | None
    examples: tuple[KeyExample, ...]
    # With --preserve: the groups that it would take rows from, the hardest hit first.
    groups: tuple[GroupLoss, ...] = ()
    # The values of --missing that its evidence takes for granted.
    missing: tuple[str, ...] = ()

    @property
    def _standing(self) -> str:
        """Class the rule as "chosen", "likely" or "doubted"."""
        return "chosen" if self.chosen else "likely" if self.evidence else "doubted"


@dataclass(frozen=True, kw_only=True)
class NormalizeSuggestion:
    """A column in which `values` have several spellings, and `cells` a rarer one."""

    column: str
    values: int
    cells: int
    chosen: bool
    doubt: str | None
    example: tuple[OptionCount, ...]
    # The column as a rule must spell it.
    _text: str

    @property
    def _spellings(self) -> str:
        """List the example's spellings with their row counts."""
        return "; ".join(f"{shorten(repr(o.values[0]), 30)} ({o.rows:,})" for o in self.example)


@dataclass(frozen=True, kw_only=True)
class RowRuleSuggestion:
    rule: str
    kind: str
    column: str
    min_removals: int
    chosen: bool
    doubt: str | None
    # The column as a rule must spell it.
    _text: str


@dataclass(frozen=True, repr=False)
class SuggestReport(Report):
    """Dependencies that the table nearly satisfies. `rules` has the chosen ones."""

    rows: int
    columns: int
    suggestions: tuple[Suggestion, ...]
    # The columns that no chosen rule has on its right side.
    unchecked: tuple[str, ...] = ()
    groups: tuple[GroupCount, ...] = ()
    _null_text: tuple[str, ...] = ()
    # Values in the listed rules' columns that may stand for "not known", as --missing takes them.
    _placeholders: tuple[str, ...] = ()
    written: tuple[Written, ...] = ()
    # The columns that are unique or complete, or nearly so.
    row_rules: tuple[RowRuleSuggestion, ...] = ()
    # The columns whose values differ in case, spaces or Unicode form.
    spellings: tuple[NormalizeSuggestion, ...] = ()

    def to_toml(self) -> str:
        """The rules file that `-o` writes."""
        return "".join(f"{line}\n" for line in _toml_lines(self))

    def _blocks(self, space: Space) -> Iterator[Block]:
        """Yield the likely, chosen and doubted rules, who loses rows, and the next step."""
        likely, chosen, doubtful = (
            [one for one in self.suggestions if one._standing == standing]
            for standing in ("likely", "chosen", "doubted")
        )
        table = f"{plural(self.rows, 'row')} of {plural(self.columns, 'column')}"
        if self.suggestions:
            noun = "dependency" if len(chosen) == 1 else "dependencies"
            middle = f", {len(likely):,} likely" if likely else ""
            yield (
                f"{len(chosen):,} {noun} chosen{middle} and {len(doubtful):,} doubted, in {table}."
            )
        else:
            yield f"No dependency shows in {table}. That takes keys that repeat and agree."
        yield _spellings_grid(self.spellings)
        yield _likely_grid(likely)
        yield _rules_grid("Chosen", "Evidence", chosen)
        yield _rules_grid("Doubted", "Exceptions", doubtful)
        yield from _row_rules(self.row_rules, space)
        yield Grid(
            "Who would lose rows",
            header=["Rule", "Hardest hit"],
            rows=[
                [
                    one.rule + f" ({one._standing})" * (not one.chosen),
                    _hardest_hit(self, one, most=3 if space.details else 1),
                ]
                for one in self.suggestions
                if one.groups
            ],
        )
        yield _floors_dropped(self)
        if chosen and self.unchecked:
            names = shorten(", ".join(self.unchecked), 300)
            yield f"No chosen rule checks {names}, so errors there stay."
        if self.suggestions or self.row_rules:
            yield "The data cannot show that a rule is true. Drop any that a real row could break."
        yield _next_step(
            self, has_rules=bool(chosen or self.rules.normalize) or self.rules._has_row_rules
        )


def _spellings_grid(spellings: Sequence[NormalizeSuggestion]) -> Grid:
    """Tabulate the columns that spell one value in several ways."""
    flags = as_typed(Setting("--normalize", one._text) for one in spellings if one.chosen)
    sentences = [f"The rules count these as one value, as with {flags}."] * bool(flags)
    sentences += [f"{one.column} is left as it is: {one.doubt}." for one in spellings if one.doubt]
    return Grid(
        "Several spellings",
        header=["Several spellings", "Values", "Cells", "Example (rows)"],
        rows=[
            [one.column, f"{one.values:,}", f"{one.cells:,}", one._spellings] for one in spellings
        ],
        numbers=range(1, 3),
        footer=" ".join(sentences),
    )


def _likely_grid(likely: Sequence[Suggestion]) -> Grid:
    """A line for each of a rule's worst exceptions."""
    rows = []
    for one in likely:
        first, *more = _examples(one, most=3, width=24)
        rows += [[one.rule, f"{one.score:.2f}", f"{one.min_removals:,}", first]]
        rows += [["", "", "", text] for text in more]
    missing = as_typed(
        Setting("--missing", v) for v in dict.fromkeys(sum((s.missing for s in likely), ()))
    )
    return Grid(
        "Likely",
        header=["Likely", "Score", "Removes", "Worst exceptions (rows)"],
        rows=rows,
        numbers=range(1, 3),
        footer="These are not in force: only you can tell whether their exceptions are errors. If"
        f" so, remove the # before the rule in the rules file, or add it with {Setting('--fd')}."
        + f" Some hold only with {missing}."
        * bool(missing),
    )


def _rules_grid(title: str, reason: str, suggestions: Sequence[Suggestion]) -> Grid:
    """Tabulate suggested rules with score, removals, reason and an example."""
    rows = [
        [
            one.rule,
            f"{one.score:.2f}",
            f"{one.min_removals:,}",
            _DOUBTS.get(one.doubt, one.doubt.removeprefix("its exceptions "))
            if one.doubt
            else str(one.evidence),
            "".join(_examples(one, most=2, width=20)[:1]),
        ]
        for one in suggestions
    ]
    return Grid(
        title,
        header=[title, "Score", "Removes", reason, "Example (rows)"],
        rows=rows,
        numbers=range(1, 3),
    )


def _row_rules(rules: Sequence[RowRuleSuggestion], space: Space) -> Iterator[Block]:
    """A sentence on the chosen row rules, and a table of the doubted ones."""
    sentences = [
        f"{title}, and chosen as such: {listed(names, space.groups)}."
        for kind, title in ((UNIQUE, "Unique"), (NOT_NULL, "Never missing"))
        if (names := [shorten(one.column, 40) for one in rules if one.chosen and one.kind == kind])
    ]
    yield " ".join(sentences)
    doubted = [one for one in rules if not one.chosen]
    rest = len(doubted) - space.keys
    yield Grid(
        "Doubted row rules",
        header=["Doubted row rule", "Removes", "Why"],
        rows=[[one.rule, f"{one.min_removals:,}", str(one.doubt)] for one in doubted[: space.keys]],
        numbers=range(1, 2),
        footer=f"and {rest:,} more; {json_lists_all()}" if rest > 0 else "",
    )


def _examples(suggestion: Suggestion, *, most: int = 3, width: int = 48) -> list[str]:
    """List a suggested rule's broken keys, each with its competing values."""
    return [
        f"{values_text(one.key, width)}: {options_text(one, most, width)}"
        for one in suggestion.examples
    ]


def _hardest_hit(
    report: SuggestReport, suggestion: Suggestion, *, most: int = _NAMED_GROUPS
) -> str:
    """Say how many rows the hardest-hit groups would lose to a rule."""
    # Tiny groups get no floor, and would crowd out those that do.
    ranked = sorted(suggestion.groups, key=lambda group: group.rows < report.rules.min_group)
    return "; ".join(
        f"{group_name(group)} loses {group.removed:,} of {group.rows:,}"
        f" ({percent(group.removed, group.rows)})"
        for group in ranked[:most]
    )


def _floors_dropped(report: SuggestReport) -> str:
    """The sentences on the groups that the suggested settings leave without a floor."""
    tiny = [group for group in report.groups if group.rows < report.rules.min_group]
    tiny.sort(key=lambda group: -group.rows)
    names = listed([f"{group_name(g)} ({g.rows:,})" for g in tiny], 2 * _NAMED_GROUPS)
    sentences = []
    if tiny:
        sentences.append(
            f"min_group = {report.rules.min_group} gives no floor to {names}."
            f" Lower it if one is a real minority."
        )
    if report.rules.exempt:
        sentences.append(f"{', '.join(report.rules.exempt)}: exempt, as a gap or a likely mistake.")
    return " ".join(sentences)


def _next_step(report: SuggestReport, *, has_rules: bool) -> str:
    """Tell the user how to save the suggested rules or use the saved file."""
    if not report.written:
        return (
            f"To save these as a rules file, add {Setting('-o', 'rules.toml')}."
            if report.suggestions or report.row_rules or report.spellings
            else ""
        )
    if (place := report.written[0].to) == STDOUT_NAME:
        return ""
    if has_rules:
        return (
            f"Read the rules in {place}, then pass it to check, mend or repair with"
            f" {Setting('--rules')}."
        )
    return f"{place} has no rule in force. Add or uncomment those that you know to be true."


def _toml_lines(report: SuggestReport) -> Iterator[str]:
    """Yield the rules file's lines, with rules not chosen commented out."""
    rules = report.rules
    yield _comment(
        f"Suggested for {report.source or 'data in memory'}, {plural(report.rows, 'row')}."
    )
    yield _comment(
        "Drop any rule that a real row could break. To put another in force, remove its #."
    )
    yield f"format = {RULES_FORMAT}"
    if rules.normalize or report.spellings:
        yield from ("\nnormalize = [", *_normalize_lines(report), "]")
    yield "\nfds = ["
    for one in report.suggestions:
        verdict = f"{one._standing.title()}, as {one.doubt or _EVIDENCE[str(one.evidence)]}"
        yield "  " + _comment(
            f"Score {one.score:.2f}, removes {plural(one.min_removals, 'row')}. {verdict}."
        )
        yield from ("  " + _comment(f"For example {text}") for text in _examples(one))
        if one.missing:
            yield "  " + _comment(
                f"It goes with these in `missing` below: {', '.join(one.missing)}"
            )
        if one.groups:
            yield "  " + _comment(_hardest_hit(report, one))
        yield f"  {'' if one.chosen else '# '}{_string(one.rule)},\n"
    yield "]"
    for kind in (UNIQUE, NOT_NULL):
        if own := [rule for rule in report.row_rules if rule.kind == kind]:
            yield from (f"\n{kind} = [", *map(_row_rule_line, own), "]")
    if rules.nulls != "equal":
        yield "\n" + _comment(
            "Rows with a missing value were left out of the figures, and are left alone."
        )
        yield _comment("Without this line, mend fills such gaps and repair removes the rest.")
        yield f"nulls = {_string(rules.nulls)}"
    if rules.missing or report._placeholders:
        yield "\nmissing = ["
        yield from (f"  {_string(value)}," for value in rules.missing)
        if unsure := [value for value in report._placeholders if value not in rules.missing]:
            yield "  " + _comment('These may stand for "not known". Put those that do in force.')
            yield from (f"  # {_string(value)}," for value in unsure)
        yield "]"
    if report._null_text:
        yield f"\nnull_text = [{', '.join(map(_string, report._null_text))}]"
    if rules.preserve:
        yield f"\npreserve = [{', '.join(map(_string, rules.preserve))}]"
    if rules.min_group or rules.exempt:
        yield _comment(_floors_dropped(report))
    if rules.min_group:
        yield f"min_group = {rules.min_group}"
    if rules.exempt:
        yield f"exempt = [{', '.join(map(_string, rules.exempt))}]"


def _normalize_lines(report: SuggestReport) -> Iterator[str]:
    """Yield the rules file's normalize entries, those not chosen commented out."""
    found = {one._text for one in report.spellings}
    yield from (f"  {_string(text)}," for text in report.rules.normalize if text not in found)
    for one in report.spellings:
        why = (
            f"Doubted, as {one.doubt}"
            if one.doubt
            else f"mend respells {plural(one.cells, 'cell')}"
        )
        line = f"{_string(one._text)},  {_comment(f'{why}. For example {one._spellings}')}"
        yield f"  {'' if one.chosen else '# '}{line}"


def _row_rule_line(rule: RowRuleSuggestion) -> str:
    """Write a row rule for the rules file, commented out with why if not chosen."""
    if rule.chosen:
        return f"  {_string(rule._text)},"
    why = (
        f"Removes {plural(rule.min_removals, 'row')}"
        if rule.min_removals
        else f"Doubted, as {rule.doubt}"
    )
    return f"  # {_string(rule._text)},  {_comment(f'{why}.')}"


def _comment(text: str) -> str:
    """Make a printable TOML comment of the text."""
    return f"# {printable(text)}"


def _string(text: str) -> str:
    """Quote and escape text as a TOML string."""
    # JSON's escapes are TOML's too, and only this control character is left to do.
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
