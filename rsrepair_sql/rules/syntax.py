"""Splitting rule text around quotes and brackets."""

import re

from rsrepair_sql import limits
from rsrepair_sql.errors import RepairError, shorten

# A quote that follows a letter is an apostrophe, as in: owner's name.
_QUOTED = re.compile(r""""(?:[^"]|"")*"|(?<!\w)'(?:[^']|'')*\'""")


def checked_text(text: object, kind: str) -> str:
    """The text without outer spaces, unless it is no text, too long or not valid."""
    if not isinstance(text, str):
        raise RepairError(
            f"A {kind} is written as text, not as a {type(text).__name__}: for instance"
            ' fds=["zip -> city"], unique="order, line", shares=["sex:F>=40%"], weight="visits".'
        )
    if len(text) > limits.RULE_CHARACTERS:
        raise RepairError(
            f"A {kind} has {len(text):,} characters; the limit is {limits.RULE_CHARACTERS:,}."
            " Shorten it, or compute a column for it in the source."
        )
    if re.search(r"[\x00\ud800-\udfff]", text):
        raise RepairError(f"The {kind} {shorten(text)!r} is not valid text. Type it again.")
    return text.strip()


def _top_level(text: str) -> str:
    """The text with everything inside quotes or brackets blanked, at the same positions."""
    depth, shown = 0, []
    for char in _QUOTED.sub(lambda match: "\0" * len(match[0]), text):
        depth += char in "([{"
        shown.append("\0" if depth else char)
        depth -= depth > 0 and char in ")]}"
    return "".join(shown)


def split(text: str, pattern: str, most: int | None = None) -> list[str]:
    """Split where `pattern` matches outside quotes and brackets."""
    parts, start = [], 0
    for match in list(re.finditer(pattern, _top_level(text), re.IGNORECASE))[:most]:
        parts.append(text[start : match.start()].strip())
        start = match.end()
    return [*parts, text[start:].strip()]


def split_brackets(text: str) -> tuple[str, str | None]:
    """What stands before the round brackets at the end, and what in them if there are any."""
    if not text.endswith(")"):
        return text, None
    blanked, depth = _QUOTED.sub(lambda match: "\0" * len(match[0]), text), 0
    for place in reversed(range(len(text))):
        depth += (blanked[place] == ")") - (blanked[place] == "(")
        if not depth:
            return text[:place].strip(), text[place + 1 : -1]
    return text, None


def unquote(text: str, mark: str) -> str | None:
    """The content of `text` if it is one quoted string, else None."""
    if re.fullmatch(f"{mark}(?:[^{mark}]|{mark}{mark})*{mark}", text):
        return text[1:-1].replace(mark * 2, mark)
    return None


def quote_name(name: str) -> str:
    """Write a column's name so that a rule reads it back."""
    plain = re.fullmatch(r"\w+(?: \w+)*", name) and not re.search(r"(?i)\bwhere\b", name)
    return name if plain else '"' + name.replace('"', '""') + '"'


def quote_value(value: str | None) -> str:
    """Write a value for a rule: NULL for None, bare if plain, else in single quotes."""
    if value is None:
        return "NULL"
    if re.fullmatch(r"\w(?:[\w .\-/]*\w)?", value) and value != "NULL":
        return value
    return "'" + value.replace("'", "''") + "'"


def name_parts(name: str) -> list[str]:
    """The parts of a table's name, such as schema.table, without their quotes."""
    return [unquote(part, '"') or part for part in split(name, r"\.")]
