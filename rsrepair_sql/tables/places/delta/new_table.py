"""Writing a new Delta table, with the types of the Delta table that its rows come from."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from rsrepair_sql.tables.places.delta.folder import commit_file
from rsrepair_sql.tables.places.delta.stand_in import has_variant


def plain_schema(schema: Any) -> Any:
    """A new table has no column mapping and computes nothing. Comments stay."""
    return pa.schema([_without_metadata(field) for field in schema])


def _without_metadata(field: Any) -> Any:
    """The Arrow field with no metadata but comments, at any depth."""
    comment = {key: value for key, value in (field.metadata or {}).items() if key == b"comment"}
    return pa.field(field.name, _plain_type(field.type), field.nullable, comment or None)


def _plain_type(kind: Any) -> Any:
    """The Arrow type with no metadata but comments on its nested fields."""
    if pa.types.is_struct(kind):
        return pa.struct([_without_metadata(field) for field in kind])
    if pa.types.is_map(kind):
        return pa.map_(_without_metadata(kind.key_field), _without_metadata(kind.item_field))
    return pa.list_(_without_metadata(kind.value_field)) if pa.types.is_list(kind) else kind


def write_new(
    library: Any,
    path: Path,
    batches: Any,
    like: Sequence[Mapping[str, Any]],
    *,
    partitions: Sequence[str] = (),
    description: str | None = None,
    notes: Mapping[str, str] | None = None,
) -> None:
    """`like` has the source's columns as its log has them, and `notes` go into the commit."""
    types = {field["name"]: field["type"] for field in like}
    settings = {
        "partition_by": [name for name in partitions if types[name] != "binary"] or None,
        "description": description,
    }
    properties = library.CommitProperties(dict(notes or {}))
    if not any(map(has_variant, types.values())):
        library.write_deltalake(str(path), batches, commit_properties=properties, **settings)
        return
    # From Arrow a variant comes as a struct, so the table is declared first and then filled.
    schema = json.loads(library.Schema.from_arrow(batches.schema).to_json())
    for field in schema["fields"]:
        if has_variant(types.get(field["name"], "")):
            field["type"] = _plain_log_type(types[field["name"]])
    declared = library.Schema.from_json(json.dumps(schema))
    table = library.DeltaTable.create(str(path), declared, **settings)
    library.write_deltalake(table, batches, mode="append", commit_properties=properties)
    _merge_first_commits(path)


def _plain_log_type(kind: Any) -> Any:
    """A type as the Delta log's JSON has it, with every `metadata` emptied."""
    if isinstance(kind, dict):
        return {key: {} if key == "metadata" else _plain_log_type(kind[key]) for key in kind}
    return list(map(_plain_log_type, kind)) if isinstance(kind, list) else kind


def _merge_first_commits(path: Path) -> None:
    """A table of one commit appears on S3 whole or not at all."""
    first, second = commit_file(path, 0), commit_file(path, 1)
    declared = [
        one for one in first.read_text().splitlines() if "commitInfo" not in json.loads(one)
    ]
    first.write_text("\n".join([*second.read_text().splitlines(), *declared]))
    for other in set(first.parent.iterdir()) - {first}:
        other.unlink()
