"""Reading Parquet files in place, as one table."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

from rsrepair_sql.engines.duck import DuckEngine, literal
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.tables.formats.base import Reading
from rsrepair_sql.tables.formats.parquet import merging, misreads
from rsrepair_sql.tables.formats.parquet.categories import category_order
from rsrepair_sql.tables.formats.parquet.footer import read_outline
from rsrepair_sql.tables.formats.parquet.int96 import survey_int96
from rsrepair_sql.tables.formats.parquet.origin import Files, Part, stamp_of
from rsrepair_sql.tables.formats.parquet.range_index import find_range_index
from rsrepair_sql.tables.formats.parquet.scanning import path_literal, scan_of
from rsrepair_sql.tables.materializing import described
from rsrepair_sql.tables.table import Table


def read(reading: Reading) -> Table:
    """Define a view of the files and their partition columns, and note what DuckDB misreads."""
    engine = reading.engine
    parts = [_open(engine, file.content.absolute()) for file in reading.files]
    origin = Files(parts=parts, uniform=merging.have_one_schema(parts))
    int96 = survey_int96(engine, parts)
    scan = scan_of(parts, int96_as_nanoseconds=int96.as_nanoseconds)
    bound = engine.relation(f"FROM {scan}")
    names = [c.name for c in parts[0].outline.columns] if origin.uniform else bound.columns
    types = list(map(str, bound.types))
    found = misreads.find_misreads(parts, names, types, int96)

    partitions = reading.partitions_beside(names)
    origin.partitions = {key: _typed(values) for key, values in partitions.items()}
    origin.index = find_range_index(parts, taken=[*names, *origin.partitions])
    origin.read_order = partial(category_order, origin)
    derived = _derived_cells(origin)
    cells = [
        f"CAST(NULL AS {types[index]})" if index in found.unreadable else cell
        for index, cell in enumerate(cell_names(len(names)))
    ]
    table = described(engine, _view(engine, parts, scan, cells, derived), [*names, *derived])
    table.origin, table.rounded, table.warnings = origin, found.refusals, found.warnings
    if not derived and all(part.readable == part.path for part in parts):
        origin.scan = scan
    if not origin.uniform:
        table.refuse_rounded(found.unreadable)
        table.warnings += merging.check_merge(engine, parts, table, int96)
    return table


def _open(engine: DuckEngine, file: Path) -> Part:
    """Read one file's footer and metadata, and make a mended copy if DuckDB needs one."""
    stamp, outline = stamp_of(file), read_outline(file)
    readable = misreads.readable_copy(engine, file, outline)
    pairs = engine.run(f"SELECT key, value FROM parquet_kv_metadata({path_literal(readable)})")
    metadata = {key: value or b"" for key, value in pairs}
    return Part(path=file, readable=readable, stamp=stamp, outline=outline, metadata=metadata)


def _typed(values: list[str | None]) -> list[Any]:
    """Partition values as integers if all are plain whole numbers, else as the texts they are."""
    whole = all(value is None or re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value) for value in values)
    return [value and int(value) for value in values] if whole else list(values)


def _by_file(values: Sequence[Any]) -> str:
    """SQL that gives each row the one of `values` that belongs to its file."""
    listed = ", ".join("NULL" if value is None else literal(value) for value in values)
    kind = "VARCHAR" if any(isinstance(value, str) for value in values) else "BIGINT"
    return f"CAST([{listed}] AS {kind}[])[CAST(file_index AS BIGINT) + 1]"


def _derived_cells(origin: Files) -> dict[str, str]:
    """SQL for each column that the files imply and do not store."""
    cells = {name: _by_file(values) for name, values in origin.partitions.items()}
    if index := origin.index:
        start = _by_file([ids.start for ids in index.ranges])
        step = _by_file([ids.step for ids in index.ranges])
        cells[index.column] = f"{start} + {step} * file_row_number"
    return cells


def _view(
    engine: DuckEngine,
    parts: Sequence[Part],
    scan: str,
    stored: Sequence[str],
    derived: dict[str, str],
) -> Any:
    """Create a view of the stored and derived cells, with a `row_id` that runs across files."""
    cells = [*stored, *derived.values()]
    names = cell_names(len(cells))
    starts = [0, *accumulate(part.outline.rows for part in parts[:-1])]
    position = "file_row_number" + (f" + {_by_file(starts)}" if len(parts) > 1 else "")
    items = ", ".join(f"{cell} AS {name}" for cell, name in zip(cells, names, strict=True))
    given = f"{scan} AS given({', '.join(names[: len(stored)])})"
    return engine.define("VIEW", "rows", f"SELECT {items}, {position} AS row_id FROM {given}")
