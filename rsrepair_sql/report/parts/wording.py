"""The phrases, tables and charts that several reports share."""

import math
import re
import sys
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import TypeVar

from rsrepair_sql.errors import plural, shorten
from rsrepair_sql.report.parts.figures import (
    NONE,
    SCATTERED,
    SYSTEMATIC,
    DependencyCheck,
    GroupChange,
    GroupCount,
    KeyExample,
    Written,
)
from rsrepair_sql.report.render.document import BLUE, Bars, Grid
from rsrepair_sql.spelling import json_lists_all

Group = TypeVar("Group", bound=GroupChange | GroupCount)
# The characters shown on either side of the first difference between two long values.
_CONTEXT = 5
LOOKS = {NONE: "none", SCATTERED: "like typos", SYSTEMATIC: "like facts"}


def percent(part: float, whole: float) -> str:
    """Format part of whole as a percentage, or a dash if the whole is zero."""
    if not whole:
        return "-"
    return "<0.1%" if 0 < part / whole < 0.0005 else f"{part / whole:.1%}"


def is_small(rows: int, total: int) -> bool:
    """Whether one decimal of a percentage says too little about a group."""
    return rows < total / 100


def amount(value: float) -> str:
    """Format a number with thousands separators, a float to 12 significant digits."""
    return f"{value:,}" if isinstance(value, int) else f"{value:,.12g}"


def rough(value: float, digits: int = 4) -> str:
    """A number to so many digits, but with all before the point: 1,234,568 or 0.01235."""
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:.{digits}g}"


def contrasting_numbers(one: float, other: float) -> tuple[str, str]:
    """Two numbers, with enough digits to show their difference.

    >>> contrasting_numbers(1934.26, 1937.71), contrasting_numbers(24.504, 12.6)
    (('1934.3', '1937.7'), ('24.5', '12.6'))
    """
    size, gap = max(abs(one), abs(other)), abs(one - other)
    digits = min(max(math.ceil(math.log10(size / gap)) + 2 if gap else 3, 3), 12)
    return rough(one, digits), rough(other, digits)


def worth(value: float, weight: str | None, noun: str = "row") -> str:
    """So many rows or, where they have weights, so much weight."""
    return f"a weight of {amount(value)}" if weight else plural(int(value), noun)


def same_for(more: int, noun: str, ending: str = "") -> str:
    """Say that the same holds for so many more, or nothing if there are none."""
    return f" The same holds for {plural(more, f'more {noun}')}{ending}." if more else ""


def some_of(texts: Sequence[str], total: int) -> str:
    """The options of a key that are shown, and how many others it has."""
    return "; ".join([*texts, f"{total - len(texts):,} more"] if total > len(texts) else texts)


def destinations(written: Sequence[Written], kept: str | None = None) -> list[str]:
    """A sentence for each output. `kept` takes the place of "The kept rows"."""
    nouns = {name: f"The {name}" for name in ("decisions", "changes", "proposals")}
    nouns |= {"kept": kept} if kept else {}
    return [
        f"The rows that were there before are now in {item.to}."
        if item.rows.startswith("older ")
        else f"{nouns.get(item.rows, f'The {item.rows} rows')} went to {item.to}."
        for item in reversed(written)
    ]


class Code(str):
    """A value for which a survey's file has a label. It equals the code, and is shown with both."""

    label: str

    @classmethod
    def labelled(cls, text: str, label: str) -> "Code":
        """Make a code text that carries a label."""
        code = cls(text)
        code.label = label
        return code


def shown(value: str | None) -> str:
    """A value, in quotes where spaces would hide what sets it apart, and with any label."""
    if value is None:
        return "NULL"
    if isinstance(value, Code):
        return f"{value} ({value.label})"
    return f"'{value}'" if value != value.strip() or value in ("", "NULL") else value


def group_name(group: GroupChange | GroupCount) -> str:
    """Label a group as "column = value"."""
    return named_value(group.column, group.value)


def named_value(column: str, value: str | None) -> str:
    """Write "column = value", each side shortened to 40 characters."""
    return f"{shorten(column, 40)} = {shorten(shown(value), 40)}"


def some_groups(groups: Sequence[Group], most: int) -> tuple[list[Group], str]:
    """The groups that bind and the largest, in their own order, and a note on the rest."""

    def interest(group: Group) -> tuple[bool, int]:
        """Rank a group by whether its share binds, then by its size."""
        return (
            (group.binding, group.before) if isinstance(group, GroupChange) else (False, group.rows)
        )

    chosen = set(map(id, sorted(groups, key=interest, reverse=True)[:most]))
    rest = (
        f"and {plural(len(groups) - most, 'smaller group')}; {json_lists_all()}"
        if len(groups) > most
        else ""
    )
    return [group for group in groups if id(group) in chosen], rest


def worst_keys(dependencies: Sequence[DependencyCheck], most: int) -> Grid:
    """Tabulate the broken keys that force the most removals."""
    examples = [(rule, example) for rule in dependencies for example in rule.examples]
    examples.sort(key=lambda pair: -pair[1].min_removals)
    rows = [
        [
            rule.rule,
            values_text(example.key) or "(all rows)",
            options_text(example),
            f"{example.min_removals:,}",
        ]
        for rule, example in examples[:most]
    ]
    return Grid(
        "Worst keys",
        header=["Dependency", "Worst keys", "Values (rows)", "Removals"],
        rows=rows,
        numbers=range(3, 4),
    )


def values_text(values: Sequence[str | None], width: int = 48) -> str:
    """Join values with commas and shorten the result to a width."""
    return shorten(", ".join(map(shown, values)), width)


def told_apart(texts: Sequence[str], width: int = 48) -> list[str]:
    """The texts cut to a width so that the difference between the first two can be seen.

    >>> told_apart(["EAST  80 STREET", "EAST 80 STREET"])
    ['EAST··80·STREET', 'EAST·80·STREET']
    >>> told_apart(["The Royal Free Hospital, Ward A", "The Royal Free Hospital, Ward B"], 20)
    ['...Ward A', '...Ward B']
    """
    if len(texts) > 1 and texts[0] != texts[1] and texts[0].split() == texts[1].split():
        texts = [
            re.sub(r"\s", lambda space: "·" if space[0] == " " else ascii(space[0])[1:-1], text)
            for text in texts
        ]
    alike = len(list(takewhile(bool, map(str.__eq__, *texts[:2])))) if texts[1:] else 0
    if alike > width - 2 * _CONTEXT and max(map(len, texts)) > width:
        start = texts[0][: alike - _CONTEXT]
        texts = [f"...{text[len(start) :]}" if text.startswith(start) else text for text in texts]
    return [shorten(text, width) for text in texts]


def contrasted(*values: Sequence[str | None], width: int = 48) -> list[str]:
    """As `values_text` for each, with the first two told apart."""
    return told_apart([values_text(own, sys.maxsize) for own in values], width)


def options_text(example: KeyExample, most: int = 3, width: int = 48) -> str:
    """List a key's first few competing values with their row counts."""
    options = example.options[:most]
    texts = contrasted(*(option.values for option in options), width=width)
    listed = [f"{text} ({option.rows:,})" for text, option in zip(texts, options, strict=True)]
    return some_of(listed, example.option_count)


def further_shares(columns: Mapping[str, Sequence[float | None]]) -> dict[str, list[str]]:
    """As percentages, those columns of a table of groups that have any figure."""
    return {
        title: ["" if share is None else percent(share, 1) for share in shares]
        for title, shares in columns.items()
        if any(share is not None for share in shares)
    }


def group_note(group: GroupChange) -> str:
    """Mark a group as "binds" or "exempt", if it is either."""
    return "binds" if group.binding else "exempt" if group.exempt else ""


def count_bars(counts: Mapping[str, int]) -> Bars | None:
    """Make a bar chart of the counts, or None if all are zero."""
    if not any(counts.values()):
        return None
    return Bars(labels=list(counts), series={"": (BLUE, list(counts.values()))}, as_percent=False)
