"""Files with different schemas, which DuckDB merges by name: refusing a merge that rounds."""

import re
from collections.abc import Sequence

from rsrepair_sql.engines.duck import DuckEngine, identifier
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.formats.parquet.arrow_schema import ARROW_SCHEMA, decode_schema
from rsrepair_sql.tables.formats.parquet.int96 import Int96Survey
from rsrepair_sql.tables.formats.parquet.origin import Part
from rsrepair_sql.tables.formats.parquet.scanning import scan_of
from rsrepair_sql.tables.table import Table

_ADVICE = "Give it one type in all files, or narrow the source with a glob."


def have_one_schema(parts: Sequence[Part]) -> bool:
    if len(_by_schema(parts)) > 1:
        return False
    schemas = _arrow_types(parts)
    return all(types == schemas[0] for types in schemas)


def _by_schema(parts: Sequence[Part]) -> list[list[Part]]:
    groups: dict[str, list[Part]] = {}
    for part in parts:
        key = repr([column.definition() for column in part.outline.columns])
        groups.setdefault(key, []).append(part)
    return list(groups.values())


def _arrow_types(parts: Sequence[Part]) -> list[dict[str, str]]:
    """Each column's type in each Arrow schema, if the files have more than one."""
    stored = {part.metadata[ARROW_SCHEMA] for part in parts if ARROW_SCHEMA in part.metadata}
    schemas = map(decode_schema, sorted(stored)) if len(stored) > 1 else ()
    return [{field.name: str(field.type) for field in schema or ()} for schema in schemas]


def check_merge(
    engine: DuckEngine, parts: Sequence[Part], table: Table, int96: Int96Survey
) -> list[str]:
    """Raise unless every value comes back unchanged from its column's merged type."""
    _refuse_mixed_durations(parts)
    merged = {name.lower(): kind for name, kind in zip(table.names, table.types, strict=True)}
    widened = {}
    for group in _by_schema(parts):
        scan = scan_of(group, int96_as_nanoseconds=int96.as_nanoseconds)
        own = engine.relation(f"FROM {scan}")
        for name, kind in zip(own.columns, map(str, own.types), strict=True):
            common = merged.get(name.lower(), kind)
            if kind == common:
                continue
            if _changes(engine, scan, identifier(name), kind, common):
                raise RepairError(
                    f"The column {name!r} is {kind} in {group[0].path}, and its values would change"
                    f" as the {common} that all the files need. {_ADVICE}"
                )
            widened[name] = f" {name!r} is read as {common}."
    return [
        "The files' schemas differ, so their columns were merged by name."
        + "".join(widened.values())
    ]


def _changes(engine: DuckEngine, scan: str, cell: str, kind: str, common: str) -> bool:
    """Whether any value of the column changes when it is cast from `kind` to `common` and back."""
    back = f"TRY_CAST(TRY_CAST({cell} AS {common}) AS {kind})" if kind != '"NULL"' else "NULL"
    return bool(engine.run(f"SELECT 1 FROM {scan} WHERE {back} IS DISTINCT FROM {cell} LIMIT 1"))


def _refuse_mixed_durations(parts: Sequence[Part]) -> None:
    """To DuckDB a duration is a bare number, whatever its unit."""
    units: dict[str, list[str]] = {}
    for types in _arrow_types(parts):
        for name, kind in types.items():
            own = re.findall(r"duration\[(\w+)\]", kind)
            if own and units.setdefault(name, own) != own:
                raise RepairError(
                    f"The durations in {name!r} have different units in different files. {_ADVICE}"
                )
