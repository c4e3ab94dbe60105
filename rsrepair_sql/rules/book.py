"""The rules of any number of files, by table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from rsrepair_sql.rules.references import find_name

# Rules under the keywords of Python, as a rules file has them.
Settings = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class ImportedRule:
    """A test of dbt or a constraint of SQL. A section lists those under "imported"."""

    # Its own name. Without one it goes by ours.
    name: str | None = None
    # The rule of ours that it means, if there is one: as written, and as `Rules` holds it.
    keyword: str = ""
    text: str = ""
    parsed: object = None
    # If it is not in force: why, and for a test that only warns, the rows that break it.
    why: str = ""
    rows: int | None = None

    @property
    def label(self) -> str:
        """Give the rule's own name, or else its kind and text."""
        return self.name or f"{self.keyword.replace('_', ' ')}: {self.text}"


@dataclass(frozen=True, kw_only=True)
class RuleFile:
    # For whatever table is read, and for each of several.
    common: Settings = field(default_factory=dict)
    tables: Mapping[str, Settings] = field(default_factory=dict)


@dataclass(frozen=True)
class RuleBook:
    files: Sequence[RuleFile] = ()
    # The tests and constraints whose table the source lacks, each after that table's name.
    absent: Sequence[tuple[str, ImportedRule]] = ()

    @cached_property
    def tables(self) -> list[str]:
        """The tables that have rules, each under the name that the first file gives it."""
        names: list[str] = []
        for file in self.files:
            earlier = list(names)
            names += [name for name in file.tables if find_name(name, earlier) is None]
        return names

    def settings(self, table: str | None) -> list[Settings]:
        """What the files say of this table, in their order."""
        found = []
        for file in self.files:
            own = table and find_name(table, list(file.tables))
            found += [file.common, *([file.tables[own]] if own else [])]
        return found
