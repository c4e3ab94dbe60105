"""An empty local table with the protocol, schema and constraints of a real one.

Writing to it shows, before the real table is touched, whether deltalake can write that table and
whether it takes these rows.
"""

import json
import re
from pathlib import Path
from typing import Any

import pyarrow as pa

from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.places.delta.errors import DeltaError, translated
from rsrepair_sql.tables.places.delta.folder import Folder, commit_file

# The form in which deltalake writes a partition's value, for the types that have several. Without
# its Z, a timestamp is in whatever zone its writer had. A binary value would not even read back.
_PARTITION_FORMS = {
    "timestamp": r".*T.*\.\d{6}Z",
    "timestamp_ntz": r".* .*\.\d{6}",
    "binary": "",
}


def fields_of(handle: Any) -> list[dict[str, Any]]:
    """The columns as the log has them. Arrow's schema cannot tell a variant from a struct."""
    return list(json.loads(handle.schema().to_json())["fields"])


def has_variant(kind: Any) -> bool:
    """Whether a type from the log is a variant, or holds one."""
    if isinstance(kind, str):
        return kind == "variant"
    inner = [kind[key] for key in ("elementType", "keyType", "valueType") if key in kind]
    return any(map(has_variant, [*inner, *(field["type"] for field in kind.get("fields", ()))]))


def make_stand_in(folder: Folder, handle: Any, path: Path) -> Any:
    """Make an empty local table with the real one's protocol, schema and settings."""
    protocol, metadata = handle.protocol(), handle.metadata()
    reader, writer = protocol.min_reader_version, protocol.min_writer_version
    features: dict[str, object] = {"minReaderVersion": reader, "minWriterVersion": writer}
    # From these versions on, a protocol lists its features.
    if reader >= 3:
        features["readerFeatures"] = protocol.reader_features or []
    if writer >= 7:
        features["writerFeatures"] = protocol.writer_features or []
    described = {
        "id": metadata.id,
        "format": {"provider": "parquet", "options": {}},
        "schemaString": handle.schema().to_json(),
        "partitionColumns": metadata.partition_columns,
        "configuration": metadata.configuration,
    }
    actions = {
        "commitInfo": {"inCommitTimestamp": 0, "timestamp": 0},
        "protocol": features,
        "metaData": described,
    }
    with translated(f"write {folder}", path):
        commit_file(path, 0).parent.mkdir(parents=True)
        commit_file(path, 0).write_text("\n".join(json.dumps({k: v}) for k, v in actions.items()))
        return folder.deltalake.DeltaTable(str(path))


def refuse_unwritable(folder: Folder, handle: Any, sample: Any = None) -> None:
    """`sample` has some of the table's own rows, which it must take back."""
    schema = pa.schema(handle.schema().to_arrow())
    stand_in = make_stand_in(folder, handle, folder.scratch_folder())
    try:
        with translated(f"write {folder}"):
            rows = schema.empty_table() if sample is None else sample
            folder.deltalake.write_deltalake(stand_in, rows, mode="append")
    except DeltaError as error:
        if error.is_disk_full:
            raise
        raise _refusal(folder, _what_is_lacking(error)) from None


def _what_is_lacking(error: DeltaError) -> str:
    """Say, from deltalake's error, why it cannot write the table."""
    if found := re.search(r"features required: \[(.*?)\]", error.cause):
        words = re.sub("(?<=[a-z])(?=[A-Z])", " ", found[1]).lower().replace("allow ", "")
        return f"deltalake cannot write a table with this feature: {words}"
    if "failed validation" in error.cause:
        return f"deltalake computes a column or a check in another way: {error.breach}"
    return f"deltalake cannot write it ({shorten(error.cause, 200)})"


def refuse_changing_partitions(folder: Folder, handle: Any, *, rewrites_rows: bool) -> None:
    """Refuse a table whose partition values deltalake would alter by writing them."""
    types = {field["name"]: field["type"] for field in fields_of(handle)}
    for name in handle.metadata().partition_columns:
        if (form := _PARTITION_FORMS.get(types[name])) is None:
            continue
        values = (partition.get(name) for partition in handle.partitions() if rewrites_rows)
        if not form or not all(re.fullmatch(form, value) for value in values if value):
            raise _refusal(
                folder, f"deltalake would change the values of its {types[name]} partition {name}"
            )


def _refusal(folder: Folder, problem: str) -> RepairError:
    return RepairError(
        f"Cannot change {folder}: {problem}. Write a new table with {Setting('-o', 'NAME.delta')}."
    )
