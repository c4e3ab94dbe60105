"""The tests in dbt's manifest.json, which has them with the whole project's configuration."""

import json
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from rsrepair_sql import limits
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import PathLike
from rsrepair_sql.rules.files import read_bytes
from rsrepair_sql.rules.importing.dbt_tests import DbtTest, jinja_for, jinja_of_table, parse_call
from rsrepair_sql.rules.importing.stated import NO_TABLE, StatedRule, StatedTables, TableName
from rsrepair_sql.rules.importing.translating import DIALECTS, refuse

Node = Mapping[str, Any]
_ADAPTERS = {"sqlserver": "tsql", "synapse": "tsql", "glue": "spark"}


def read_manifest(path: PathLike, dialect: str) -> StatedTables:
    """`dialect` is for an adapter that sqlglot does not know."""
    try:
        manifest = json.loads(read_bytes(path, limits.MANIFEST_BYTES))
        adapter = manifest["metadata"].get("adapter_type")
        adapter = _ADAPTERS.get(adapter, adapter)
        return _tests(manifest, adapter if adapter in DIALECTS else dialect)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise RepairError(
            f"{path} is no manifest of dbt. Run dbt parse, and give target/manifest.json."
        ) from None


def _tests(manifest: Node, dialect: str) -> StatedTables:
    """Collect a dbt manifest's tests as stated rules, by the table that they test."""
    nodes = {**manifest["nodes"], **manifest.get("sources", {})}
    tables = {
        key: _table_name(node)
        for key, node in nodes.items()
        if node["resource_type"] in ("model", "seed", "snapshot", "source")
    }
    stated: StatedTables = {table: [] for table in tables.values()}
    by_jinja = {table.jinja: table for table in tables.values()}
    disabled = [node for own in (manifest.get("disabled") or {}).values() for node in own]
    for node in (one for one in (*nodes.values(), *disabled) if one["resource_type"] == "test"):
        used = [tables[key] for key in node.get("depends_on", {}).get("nodes", []) if key in tables]
        used = used or [by_jinja[call] for call in _calls(node) if call in by_jinja]
        if not (generic := node.get("test_metadata")):
            rule = StatedRule(node["name"], partial(refuse, "It is a query, which is not run."))
            for table in used or [NO_TABLE]:
                stated.setdefault(table, []).append(rule)
            continue
        arguments = {"column_name": node.get("column_name"), **generic.get("kwargs", {})}
        attached = node.get("attached_node")
        owner = tables.get(attached) if attached else _tested(arguments, used)
        test = DbtTest(
            name=node["name"],
            package=generic.get("namespace") or _defining_package(node, generic["name"]),
            kind=generic["name"],
            arguments=arguments,
            config=node.get("config", {}),
            dialect=dialect,
            find_table=partial(_find, used),
        )
        stated.setdefault(owner or NO_TABLE, []).append(test.stated())
    return stated


def _calls(test: Node) -> list[str]:
    """Its ref() and source() calls. dbt does not resolve those of a disabled test."""
    refs = [one["name"] if isinstance(one, dict) else one[-1] for one in test.get("refs", [])]
    calls = [jinja_for("ref", [name]) for name in refs]
    return calls + [jinja_for("source", names) for names in test.get("sources", [])]


def _defining_package(test: Node, kind: str) -> str | None:
    """A project may have a test of its own under a name that we know."""
    macros = (key.split(".") for key in test.get("depends_on", {}).get("macros", []))
    return next((parts[1] for parts in macros if parts[-1] == f"test_{kind}"), None)


def _table_name(node: Node) -> TableName:
    """Give a dbt node's table name, with the ref() or source() call that means it."""
    is_source = node["resource_type"] == "source"
    names = [node["source_name"], node["name"]] if is_source else [node["name"]]
    jinja = jinja_for("source" if is_source else "ref", names)
    if node.get("version") != node.get("latest_version"):  # a plain ref() means the latest
        jinja = f"{{{{ ref({node['name']!r}, v={node.get('version')!r}) }}}}"
    return TableName(
        name=str(node.get("identifier") or node.get("alias") or node["name"]),
        schema=node.get("schema"),
        model=node["name"],
        jinja=jinja,
        database=str(node.get("database") or "").casefold() or None,
    )


def _tested(arguments: Node, used: Sequence[TableName]) -> TableName | None:
    """The table that a test is on, for a source and in manifests that do not say."""
    inner = str(arguments.get("model", "")).partition("get_where_subquery(")[2].rpartition(")")[0]
    if len(used) > 1 and (call := parse_call(inner)):
        return _find(used, *call)
    return used[-1] if used else None


def _find(used: Sequence[TableName], function: str, names: Sequence[str]) -> TableName:
    """Which of the tables that a test depends on a ref() or a source() means."""
    jinja = jinja_of_table(function, names)
    found = [table for table in used if table.jinja == jinja]
    return found[0] if found else TableName(names[-1], jinja=jinja)
