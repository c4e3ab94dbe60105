"""Functional dependencies as users write them."""

from dataclasses import dataclass

from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.rules.syntax import checked_text, split

ARROW = "-?->(?!>)|=>|\u2192|\u21d2|\u27f6"
_FORM = 'Write it as "a, b -> c, d", and put odd column names in "double quotes".'


@dataclass(frozen=True)
class Dependency:
    left: tuple[str, ...]
    right: tuple[str, ...]
    where: str | None = None

    def __str__(self) -> str:
        text = f"{', '.join(self.left)} -> {', '.join(self.right)}".lstrip()
        return f"{text} WHERE {self.where}" if self.where else text


def parse_dependency(text: str) -> Dependency:
    """Parse "a, b -> c", with an optional WHERE condition, into a dependency."""
    text = checked_text(text, "dependency")
    left, *rest = split(text, ARROW, most=1)
    if not rest:
        advice = "In a shell, put the whole rule in quotes." if text.endswith("-") else _FORM
        raise RepairError(f"The dependency {shorten(text)!r} has no arrow. {advice}")
    right, *where = split(rest[0], r"(?<=[^\s,])\s+where\b(?!\s*,)", most=1)
    if len(split(right, ARROW)) > 1:
        raise RepairError(f"The dependency {shorten(text)!r} has two arrows. Give it as two rules.")
    if where == [""]:
        raise RepairError(f"The dependency {shorten(text)!r} needs a condition after WHERE.")
    sides = () if left in ("", "\u2205") else tuple(split(left, ",")), tuple(split(right, ","))
    if "" in sides[0] + sides[1]:
        raise RepairError(f"The dependency {shorten(text)!r} lacks a column. {_FORM}")
    return Dependency(*sides, where=where[0] if where else None)
