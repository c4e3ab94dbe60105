"""Foreign keys as users write them."""

from dataclasses import dataclass
from pathlib import PurePath

from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.redacting import redact
from rsrepair_sql.rules.dependencies import ARROW
from rsrepair_sql.rules.shares import parse_columns
from rsrepair_sql.rules.syntax import checked_text, name_parts, split, split_brackets

_FORM = 'Write it as "team -> teams(id)", or "year, team -> teams.csv(year, id)".'


@dataclass(frozen=True)
class Reference:
    """A row's `columns` must be the `keys` of some row of `parent`: a table's name, or a file."""

    columns: tuple[str, ...]
    parent: str
    keys: tuple[str, ...]

    def __str__(self) -> str:
        return f"{', '.join(self.columns)} -> {redact(self.parent)}({', '.join(self.keys)})"


def parse_reference(text: str) -> Reference:
    """
    >>> parse_reference("year, team -> teams(year, id)").keys
    ('year', 'id')
    >>> str(parse_reference("team -> teams"))
    'team -> teams(team)'
    """
    text = checked_text(text, "reference")
    left, *rest = split(text, ARROW, most=1)
    parent, inside = split_brackets(rest[0]) if rest else ("", None)
    if not (left and parent):
        raise RepairError(f"The reference {shorten(text)!r} cannot be read. {_FORM}")
    columns = parse_columns(left)
    keys = columns if inside is None else parse_columns(inside)
    if len(keys) != len(columns):
        raise RepairError(
            f"The reference {shorten(text)!r} needs as many columns on each side. {_FORM}"
        )
    return Reference(columns, parent, keys)


def file_stem(path: str) -> str:
    """The name of a file without its folder and suffixes."""
    return PurePath(path).name.split(".")[0]


def find_name(name: str, known: list[str]) -> str | None:
    """The one known table that a name means. Case is ignored, and a schema that one side lacks.

    >>> find_name("People", ["raw.people", "raw.visits"])
    'raw.people'
    """
    if name in known:
        return name
    wanted = [part.casefold() for part in name_parts(name)]
    parts = {one: [part.casefold() for part in name_parts(one)] for one in known}
    found = [one for one, own in parts.items() if own == wanted] or [
        one for one, own in parts.items() if own[-len(wanted) :] == wanted[-len(own) :]
    ]
    return found[0] if len(found) == 1 else None
