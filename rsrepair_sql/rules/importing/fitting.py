"""Matching the tables of tests and constraints to a source's, and making rules files of them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from rsrepair_sql.errors import RepairError, listing
from rsrepair_sql.rules.book import ImportedRule
from rsrepair_sql.rules.importing.dbt_tests import jinja_of_table, parse_call
from rsrepair_sql.rules.importing.stated import Demanded, StatedRule, TableName
from rsrepair_sql.rules.references import parse_reference
from rsrepair_sql.rules.shares import parse_columns
from rsrepair_sql.rules.syntax import name_parts
from rsrepair_sql.spelling import Setting

# A definition may be written for one database and used on another.
_DEFAULT_SCHEMAS = ("main", "public", "dbo")


@dataclass(frozen=True)
class Present:
    """A table of the source. A file or a frame has no schema."""

    name: str
    schema: str | None = None
    is_in_default_schema: bool = True


class SourceTables:
    def __init__(self, tables: Iterable[Present]) -> None:
        """Index the tables by name, ignoring case."""
        self._by_name: dict[str, list[Present]] = {}
        for table in tables:
            self._by_name.setdefault(table.name.casefold(), []).append(table)

    def find(self, wanted: TableName) -> Present | None:
        """The table that a test or a constraint means. One in another schema is not it."""
        named = self._by_name.get(wanted.name.casefold(), [])
        if not named:  # a file may be named as the model, whatever its alias
            named = [
                t for t in self._by_name.get((wanted.model or "").casefold(), []) if not t.schema
            ]
        named = [table for table in named if table.name == wanted.name] or named
        schema = (wanted.schema or "").casefold()
        found = [table for table in named if (table.schema or schema).casefold() == schema]
        if not found and schema in ("", *_DEFAULT_SCHEMAS):
            found = [table for table in named if table.is_in_default_schema]
        found = found or ([] if schema else named)
        return found[0] if len(found) == 1 else None

    def name_of(self, table: Present) -> str:
        """What to call it: with its schema only where the name alone could mean another."""
        if table.schema is None:
            return table.name
        is_plain = table.is_in_default_schema and len(self._by_name[table.name.casefold()]) == 1
        return str(TableName(table.name, None if is_plain else table.schema))


def stated_table(wanted: str, tables: Sequence[TableName]) -> TableName | None:
    """The table that the user means by a name, or by dbt's ref() or source()."""
    if call := parse_call(wanted):
        function, names = call
        jinja = jinja_of_table(function, names)
        found = [table for table in tables if table.jinja == jinja]
        return found[0] if found else stated_table(str(TableName(names[-1])), tables)
    *schema, name = (part.casefold() for part in name_parts(wanted)[-2:])
    named = [table for table in tables if table.name.casefold() == name]
    named = named or [table for table in tables if (table.model or "").casefold() == name]
    found = [table for table in named if schema == [(table.schema or "").casefold()]] or named
    found = [table for table in found if table.name == name_parts(wanted)[-1]] or found
    if len(found) > 1:  # a model is often named as the source that it is made from
        found = [table for table in found if not table.is_dbt_source] or found
    if len(found) > 1:
        raise RepairError(
            f"The rules have several tables {name!r}. Say which with {Setting('--table')}."
            f" {listing(told_apart(found), 'tables')}"
        )
    return found[0] if found else None


def told_apart(tables: Sequence[TableName]) -> list[str]:
    """Names for --table. Namesakes in two databases go by their ref() or source()."""
    counts = Counter(map(str, tables))
    return [(counts[str(one)] > 1 and one.jinja) or str(one) for one in tables]


class TableRules(Mapping[str, Any]):
    """One table's section of a rules file. Its tests are translated when it is first read."""

    def __init__(
        self, stated: Sequence[StatedRule], name_parent: Callable[[TableName], str | None]
    ) -> None:
        self._stated, self._name_parent = stated, name_parent

    @cached_property
    def _settings(self) -> dict[str, list[Any]]:
        """Translate the stated rules into settings by keyword, with all under "imported"."""
        imported = list(_with_distinct_names(r for one in self._stated for r in self._rules(one)))
        settings: dict[str, list[Any]] = {"imported": imported}
        for rule in (one for one in imported if not one.why):
            settings.setdefault(rule.keyword, []).append(rule.text)
        return settings

    def _rules(self, stated: StatedRule) -> list[ImportedRule]:
        """Translate a stated rule into imported rules, or into one that says why it is unused."""
        try:
            first, *others = map(self._rule, stated.translate())
        except RepairError as error:
            # The advice on how to rewrite an expression is for rules that were typed here.
            why = str(error).partition(" If it is a column,")[0]
            return [ImportedRule(name=stated.name or stated.shown_as, why=why)]
        # A primary key is a unique key and also forbids missing values.
        others = [replace(r, name=stated.name and f"{stated.name} ({r.label})") for r in others]
        return [
            replace(r, why=stated.leniency) for r in (replace(first, name=stated.name), *others)
        ]

    def _rule(self, demanded: Demanded) -> ImportedRule:
        """Turn a demand into a parsed rule, finding any parent table in the source."""
        text = ", ".join(demanded.terms)
        if demanded.parent:
            if (parent := self._name_parent(demanded.parent)) is None:
                raise RepairError(f"The source has no table {demanded.parent}.")
            reference = parse_reference(f"{text} -> {parent}({', '.join(demanded.keys)})")
            return ImportedRule(keyword="references", text=str(reference), parsed=reference)
        parsed = parse_columns(text) if demanded.keyword == "unique" else text
        return ImportedRule(keyword=demanded.keyword, text=text, parsed=parsed)

    def __getitem__(self, key: str) -> Any:
        return self._settings[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._settings)

    def __len__(self) -> int:
        return len(self._settings)


def _with_distinct_names(rules: Iterable[ImportedRule]) -> Iterator[ImportedRule]:
    """dbt gives one name to two tests that differ only in their `where`."""
    seen: Counter[str | None] = Counter()
    for rule in dict.fromkeys(rules):
        seen[rule.name] += 1
        count = seen[rule.name] if rule.name else 1
        yield rule if count == 1 else replace(rule, name=f"{rule.name} ({count})")
