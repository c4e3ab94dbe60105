"""Reading Parquet files in place, and copying their rows without touching their types."""

import glob
import re
from collections.abc import Sequence
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from rsrepair_sql.arrays import Bools
from rsrepair_sql.engines.duck import DuckEngine, identifier, literal
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.duck.catalog import described
from rsrepair_sql.tables.table import ExtraColumn, Table, check_unchanged, distinct_names, stamp_of

Partitions = dict[str, list[str | None]]


def scan_of(files: Sequence[Path]) -> str:
    paths = ", ".join(literal(glob.escape(str(file.resolve()))) for file in files)
    # Without can_have_nan, filters trust statistics that leave NaN out.
    return (
        f"read_parquet([{paths}], hive_partitioning = false, can_have_nan = true,"
        f" union_by_name = {len(files) > 1})"
    )


def read_parquet(engine: DuckEngine, files: Sequence[Path], partitions: Partitions) -> Table:
    """`partitions` gives each partition column's value for each file."""
    stamps = {file: stamp_of(file) for file in files}
    footers = [_footer(engine, file) for file in files]
    schemas = [schema for schema, _ in footers]
    uniform = schemas[0] is not None and all(schema == schemas[0] for schema in schemas)
    names = engine.relation(f"FROM {scan_of(files)}").columns
    if uniform and len(schemas[0].names) == len(names):
        names = schemas[0].names
    real = {name.lower() for name in names}
    extra = {key: _typed(values) for key, values in partitions.items() if key.lower() not in real}
    table = described(engine, _view(engine, files, len(names), footers, extra), [*names, *extra])
    table.stamps, table.from_parquet = stamps, True
    table.scan = None if extra else scan_of(files)
    wide = {f.name for schema in schemas for f in schema or () if "decimal256" in str(f.type)}
    table.rounded = frozenset(
        index for index, name in enumerate(names) if name in wide and "DOUBLE" in table.types[index]
    )
    if uniform:
        table.required = frozenset(n for n, field in enumerate(schemas[0]) if not field.nullable)
    if uniform and not _duckdb_keeps(engine, table, schemas[0]):
        table.copiers["parquet"] = partial(_copy, stamps, extra)
    elif len(files) > 1 and not uniform:
        table.warnings.append("The files' schemas differ, so their columns were merged by name.")
    return table


def _footer(engine: DuckEngine, file: Path) -> tuple[Any, int]:
    """The Arrow schema, or None where Arrow does not know a type, and the number of rows."""
    try:
        with pq.ParquetFile(file) as parquet:
            return parquet.schema_arrow, parquet.metadata.num_rows
    except (pa.ArrowException, OSError):
        pass
    try:
        return None, engine.run(f"SELECT count(*) FROM {scan_of([file])}")[0][0]
    except RepairError:
        raise RepairError(f"{file} is not a valid Parquet file. Check that it is whole.") from None


def _typed(values: list[str | None]) -> list[Any]:
    whole = all(value is None or re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value) for value in values)
    return [value and int(value) for value in values] if whole else list(values)


def _view(
    engine: DuckEngine,
    files: Sequence[Path],
    width: int,
    footers: list[tuple[Any, int]],
    extra: dict[str, list[Any]],
) -> Any:
    def by_file(values: Sequence[Any]) -> str:
        listed = ", ".join("NULL" if value is None else literal(value) for value in values)
        kind = "VARCHAR" if any(isinstance(value, str) for value in values) else "BIGINT"
        return f"CAST([{listed}] AS {kind}[])[CAST(file_index AS BIGINT) + 1]"

    cells = cell_names(width + len(extra))
    added = [
        f"{by_file(v)} AS {cell}" for v, cell in zip(extra.values(), cells[width:], strict=True)
    ]
    starts = [0, *accumulate(rows for _, rows in footers[:-1])]
    position = "file_row_number" + (f" + {by_file(starts)}" if len(files) > 1 else "")
    items = ", ".join([*cells[:width], *added, f"{position} AS row_id"])
    scan = f"{scan_of(files)} AS given({', '.join(cells[:width])})"
    return engine.define("VIEW", "rows", f"SELECT {items} FROM {scan}")


def _duckdb_keeps(engine: DuckEngine, table: Table, schema: Any) -> bool:
    """Whether DuckDB, which is faster, writes this schema back just as it is."""
    if schema.metadata or distinct_names(schema.names) != schema.names:
        return False
    probe = engine.scratch / engine.new_name("probe")
    items = (
        f"{table.parquet_cell(n, f'c{n}')} AS {identifier(name)}"
        for n, name in enumerate(schema.names)
    )
    query = f"SELECT {', '.join(items)} FROM {table.rows} LIMIT {1 if table.required else 0}"
    engine.run(f"COPY ({query}) TO {literal(probe)} (FORMAT parquet)")
    return bool(pq.read_schema(probe) == schema)


def _copy(
    stamps: dict[Path, tuple[int, int]],
    partitions: dict[str, list[Any]],
    mask: Bools,
    out: Path,
    extra: ExtraColumn,
) -> int:
    check_unchanged(stamps)
    files = list(stamps)
    constants = {name: pa.array(values) for name, values in partitions.items()}
    schema = pq.read_schema(files[0])
    for name, values in constants.items():
        schema = schema.append(pa.field(name, values.type))
    schema = schema.append(pa.field(extra[0], pa.string())) if extra else schema
    read = written = 0
    with pq.ParquetWriter(out, schema) as writer:
        for index, file in enumerate(files):
            with pq.ParquetFile(file) as parquet:
                for batch in parquet.iter_batches(batch_size=250_000):
                    chosen = mask[read : read + len(batch)]
                    arrays = [_filter(column, chosen) for column in batch.columns]
                    count = int(chosen.sum())
                    arrays += [pa.repeat(values[index], count) for values in constants.values()]
                    arrays += (
                        [pa.array(extra[1][written : written + count], pa.string())]
                        if extra
                        else []
                    )
                    writer.write_batch(pa.RecordBatch.from_arrays(arrays, schema=schema))
                    read, written = read + len(batch), written + count
    return int(pq.read_metadata(out).num_rows)


def _filter(column: Any, chosen: Bools) -> Any:
    try:
        return column.filter(chosen)
    except pa.ArrowNotImplementedError:  # view types have no filter kernel
        return pa.array(
            [cell for cell, keep in zip(column.to_pylist(), chosen, strict=True) if keep],
            column.type,
        )
