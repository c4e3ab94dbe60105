"""The tests in the YAML files of a dbt project."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from rsrepair_sql import limits
from rsrepair_sql.errors import RepairError, require, shorten
from rsrepair_sql.rules.files import read_text
from rsrepair_sql.rules.importing.dbt_tests import BUILT_IN, DbtTest, jinja_for, jinja_of_table
from rsrepair_sql.rules.importing.stated import StatedRule, StatedTables, TableName
from rsrepair_sql.rules.importing.translating import JINJA, column_name, refuse

Entry = Mapping[str, Any]
_SUFFIXES = (".yml", ".yaml")
# dbt takes these beside a test's arguments too.
_CONFIG = (
    *("severity", "where", "enabled", "error_if", "warn_if", "fail_calc", "limit", "tags", "meta"),
    *("store_failures", "store_failures_as", "alias", "schema", "database"),
)
_NOT_ARGUMENTS = (*_CONFIG, "config", "name", "description", "test_name", "arguments")
# What dbt keeps beside a project's own files.
_OTHER_FOLDERS = {"dbt_packages", "dbt_modules", "target", "site-packages"}


def read_yaml(path: Path, dialect: str) -> StatedTables:
    """Read a file, or all in a folder."""
    files = _files_in(path) if path.is_dir() else [path]
    found = [one for file in files for one in _tables(_load(file))]
    if not found:
        raise RepairError(
            f"{path} has no models, seeds or sources of dbt. Give the YAML that has their tests, or"
            " target/manifest.json."
        )
    by_jinja = {table.jinja: table for table, _, _ in found}

    def find_table(function: str, names: Sequence[str]) -> TableName:
        """Find the table that a ref() or source() call means, or make a name for it."""
        is_source = function == "source"
        jinja = jinja_of_table(function, names)
        return by_jinja.get(jinja) or TableName(
            names[-1], names[0] if is_source else None, jinja=jinja
        )

    stated: StatedTables = {}
    for table, source, entry in found:
        own = stated.setdefault(table, [])
        for test, column in _tests_of(entry):
            kind, settings = _kind_and_settings(test)
            package, _, kind = kind.rpartition(".")
            settings = {**settings, **_mapping(settings.get("arguments"))}
            arguments = {k: v for k, v in settings.items() if k not in _NOT_ARGUMENTS} | column
            name = settings.get("name") or _dbt_name(package, kind, source, entry, arguments)
            if why := _why_unusable(entry, package, kind):
                own.append(StatedRule(str(name), partial(refuse, why)))
                continue
            config = {k: v for k, v in settings.items() if k in _CONFIG}
            found_test = DbtTest(
                name=str(name),
                package=package or None,
                kind=kind,
                arguments=arguments,
                config=config | _mapping(settings.get("config")),
                dialect=dialect,
                find_table=find_table,
            )
            own.append(found_test.stated())
    return stated


def _why_unusable(table: Entry, package: str, kind: str) -> str | None:
    """Say why a test in dbt's YAML cannot be used, or give None."""
    if _mapping(table.get("config")).get("enabled") is False:
        return "Its table is disabled."
    if "versions" in table:
        return "Its model has versions. Give target/manifest.json."
    if not package and kind not in BUILT_IN:
        return f"{shorten(kind)} names no package, so it is taken for the project's own test."
    return None


def _files_in(folder: Path) -> list[Path]:
    """List the YAML files under a folder, skipping hidden paths and dbt's other folders."""
    return sorted(
        file
        for suffix in _SUFFIXES
        for file in folder.rglob(f"*{suffix}")
        if not any(
            part in _OTHER_FOLDERS or part.startswith(".")
            for part in file.relative_to(folder).parts
        )
    )


def _load(path: Path) -> Entry:
    """Load a YAML file safely as a mapping, with a clear error if it is malformed."""
    yaml = require("yaml", "dbt", "Reading dbt's YAML")
    text, loader = (
        read_text(path, limits.SCHEMA_BYTES),
        getattr(yaml, "CSafeLoader", yaml.SafeLoader),
    )
    try:
        _refuse_bombs(yaml, yaml.parse(text, loader), path)
        return _mapping(yaml.load(text, loader))
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        cause = shorten(str(getattr(error, "problem", None) or error))
        raise RepairError(f"{path}{place} is no YAML: {cause}. Mend it.") from None


def _refuse_bombs(yaml: Any, events: Iterator[Any], path: Path) -> None:
    """Measure the document with its aliases written out, before any of it is built."""
    size, most = 0, limits.SCHEMA_BYTES
    sizes: dict[str, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in events:
        if isinstance(event, yaml.AliasEvent):
            # One that stands inside what it names has no end.
            is_endless = any(anchor == event.anchor for anchor, _ in opened)
            size += most + 1 if is_endless else sizes.get(event.anchor, 0)
        elif isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor] = len(event.value) + 1
            size += sizes[event.anchor]
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, size))
            size += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor or ""] = size - start
        if size > most or len(opened) > limits.EXPRESSION_DEPTH:
            raise RepairError(
                f"With its aliases written out, {path} is over the limit of {most:,} bytes or"
                f" {limits.EXPRESSION_DEPTH} levels. Give target/manifest.json."
            )


def _mapping(value: Any) -> dict[str, Any]:
    """Give a dict with its keys as text, or an empty one for any other value."""
    return {str(key): item for key, item in value.items()} if isinstance(value, dict) else {}


def _named(entries: Any) -> list[Entry]:
    """The entries of a list of models, tables or columns."""
    listed = entries if isinstance(entries, list) else []
    return [one for one in listed if isinstance(one, dict) and one.get("name") is not None]


def _plain(value: Any) -> str | None:
    """A name, unless Jinja computes it."""
    return None if value is None or JINJA.search(str(value)) else str(value)


def _tables(document: Entry) -> Iterator[tuple[TableName, str | None, Entry]]:
    """Each table, with the name of its source if it has one, and what the file says of it."""
    for kind in ("models", "seeds", "snapshots"):
        for entry in _named(document.get(kind)):
            name, alias = str(entry["name"]), _plain(_mapping(entry.get("config")).get("alias"))
            yield TableName(alias or name, None, name, jinja_for("ref", [name])), None, entry
    for source in _named(document.get("sources")):
        schema = _plain(source.get("schema", source["name"]))
        # If Jinja hides the schema, the source's name keeps its tables apart from models.
        place = _plain(source.get("database")) if schema else str(source["name"])
        database = place and place.casefold()
        for entry in _named(source.get("tables")):
            names = [str(source["name"]), str(entry["name"])]
            stored = _plain(entry.get("identifier")) or names[1]
            jinja = jinja_for("source", names)
            yield TableName(stored, schema, names[1], jinja, database), names[0], entry


def _tests_of(table: Entry) -> Iterator[tuple[Any, dict[str, str]]]:
    """Each test of a table, with its column_name if it stands under a column."""
    places: list[tuple[Entry, dict[str, str]]] = [(table, {})]
    for column in _named(table.get("columns")):
        name = str(column["name"])
        places.append((column, {"column_name": column_name(name) if column.get("quote") else name}))
    for entry, argument in places:
        for tests in filter(None, (entry.get("tests"), entry.get("data_tests"))):
            yield from ((one, argument) for one in (tests if isinstance(tests, list) else [tests]))


def _kind_and_settings(test: Any) -> tuple[str, Entry]:
    """Split a test's YAML entry, in any of dbt's forms, into its kind and settings."""
    if not isinstance(test, dict) or not test:
        return str(test), {}
    if "test_name" in test:
        return str(test["test_name"]), _mapping(test)
    kind, *others = test
    # Settings that are indented too little stand beside the kind.
    return str(kind), _mapping(test[kind]) | {str(key): test[key] for key in others}


def _dbt_name(package: str, kind: str, source: str | None, table: Entry, arguments: Entry) -> str:
    """The name that dbt makes up for a test, such as accepted_values_people_sex__F__M."""
    values = [
        re.sub(r"[^0-9a-zA-Z_]+", "_", str(item))
        for _, value in sorted(arguments.items())
        for item in (
            value.values()
            if isinstance(value, dict)
            else value
            if isinstance(value, list)
            else [value]
        )
    ]
    parts = [package, source and "source", kind, source, str(table["name"])]
    return "_".join([*filter(None, parts), "__".join(values)])
